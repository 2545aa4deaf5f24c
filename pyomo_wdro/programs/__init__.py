"""Optimisation problems as sparse arrays: the one form that every solver is given. Imports no Pyomo."""
