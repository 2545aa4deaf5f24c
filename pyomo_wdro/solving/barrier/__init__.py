"""The barrier method: arrays in, a point and a bound out. Imports no Pyomo."""
