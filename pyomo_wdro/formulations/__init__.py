"""The risk as sparse rows and cones, which blocks and solvers both consume. Imports no Pyomo."""
