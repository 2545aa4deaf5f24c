"""The two Pyomo components."""
