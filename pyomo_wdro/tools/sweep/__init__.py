"""Solving one model at many settings and on many folds. The other tools share this."""
