"""The user's model as arrays: reading it, preparing it for solvers, judging points by it, and loading the answer."""
