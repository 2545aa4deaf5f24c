"""From a Pyomo model to a certified result."""
