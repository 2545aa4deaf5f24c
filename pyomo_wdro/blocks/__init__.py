"""The Pyomo components."""
