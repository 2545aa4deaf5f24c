"""A Pyomo model into arrays, and a verified point back into it."""
