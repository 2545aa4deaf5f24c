"""Thin layers on the blocks and on `solve`."""
