"""Array types, and the checks on numbers that every layer shares."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_wdro._errors import ModelError

# Arrays of any shape. Docstrings give the shapes.
FloatArray = NDArray[np.float64]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]

# A standard deviation below this share of the mean is only rounding error.
_CONSTANT_TOLERANCE = 1e-12


def number(name: str, value: Any, *, positive: bool = False, infinite: bool = False) -> float:
    """`value` as a finite float that is at least zero. Anything else raises a `ModelError` that calls it `name`.

    `positive` refuses zero too, and `infinite` allows infinity.
    """
    if isinstance(value, Real) and not isinstance(value, bool):
        result = float(value)
        if (result > 0 if positive else result >= 0) and (infinite or math.isfinite(result)):
            return result
    kind = ("positive" if positive else "non-negative") + (" number" if infinite else " finite number")
    raise ModelError(f"{name} must be a {kind}, not {value!r}.")


def finite_array(name: str, value: Any, dimensions: int) -> FloatArray:
    """A read-only copy of `value` as floats. If it is empty, misshapen or not finite, a `ModelError` names it."""
    try:
        array = np.array(value, dtype=float)
    except (TypeError, ValueError) as error:
        raise ModelError(f"{name} must hold numbers in a regular shape: {error}") from None
    if array.ndim != dimensions or not array.size:
        kind = "list" if dimensions == 1 else "matrix"
        raise ModelError(f"{name} must be a non-empty {kind} of numbers, but has shape {array.shape}.")
    if not np.isfinite(array).all():
        raise ModelError(f"{name} must hold finite numbers only.")
    array.flags.writeable = False
    return array


def spread(values: FloatArray, weights: FloatArray, otherwise: Any = 1.0) -> Any:
    """The standard deviation of each column under weights that sum to 1, or `otherwise` for a constant column."""
    mean = weights @ values
    deviation = np.sqrt(weights @ (values - mean) ** 2)
    return np.where(deviation > _CONSTANT_TOLERANCE * np.abs(mean), deviation, otherwise)
