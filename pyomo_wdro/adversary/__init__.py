"""The sorting oracle, the exact risk and the worst-case distribution. Imports no Pyomo."""
