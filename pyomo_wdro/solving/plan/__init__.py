"""Choosing the routes that a solve tries."""
