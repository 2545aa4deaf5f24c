"""The statement of a problem: data, losses, the ground metric, supports and the predictor. Imports no Pyomo."""
