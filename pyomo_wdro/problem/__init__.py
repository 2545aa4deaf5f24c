"""What is asked: data, losses, the ground metric, supports and the predictor. Imports no Pyomo."""
