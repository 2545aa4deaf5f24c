"""Derivatives by central differences, for checking the ones that the package works out."""

import numpy as np


def jacobian(function, x, step=1e-6):
    """The derivatives of a number or a vector, with the variables along the last axis."""
    columns = [(function(x + step * unit) - function(x - step * unit)) / (2 * step) for unit in np.eye(len(x))]
    return np.stack(columns, axis=-1)
