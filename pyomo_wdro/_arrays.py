"""Array types, and the checks on numbers that every layer shares."""

import math
from numbers import Real
from typing import Any

import numpy as np
from numpy.typing import NDArray

from pyomo_wdro._errors import ModelError

FloatArray = NDArray[np.float64]
IntArray = NDArray[np.integer[Any]]
BoolArray = NDArray[np.bool_]


def number(name: str, value: Any, *, positive: bool = False, infinite: bool = False) -> float:
    """`value` as a float that is at least zero, or an error that names it."""
    if isinstance(value, Real) and not isinstance(value, bool):
        result = float(value)
        if (result > 0 if positive else result >= 0) and (infinite or math.isfinite(result)):
            return result
    kind = ("positive" if positive else "non-negative") + (" number" if infinite else " finite number")
    raise ModelError(f"{name} must be a {kind}, not {value!r}.")


def finite_array(name: str, value: Any, dimensions: int) -> FloatArray:
    """A read-only copy of `value`, or an error that names it."""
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
    """Weighted standard deviation down the rows, with `otherwise` for a constant column."""
    mean = weights @ values
    deviation = np.sqrt(weights @ (values - mean) ** 2)
    return np.where(deviation > 1e-12 * np.abs(mean), deviation, otherwise)
