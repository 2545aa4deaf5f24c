"""NumPy arrays whose entries are terms of the symbolic row, or Pyomo expressions."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd

_COMPARISONS = (np.less, np.less_equal, np.greater, np.greater_equal, np.equal, np.not_equal)


def _reflected(ufunc: Any) -> Callable[[Any, Any], Any]:
    return lambda array, other: array.__array_ufunc__(ufunc, "__call__", other, array)


class TermArray(np.ndarray):
    """An array of objects. Comparing it gives an array of inequalities, where NumPy would ask for truth values."""

    # NumPy would let a Pyomo operand on the left make the result, as an array of Pyomo's that cannot be summed.
    __radd__ = _reflected(np.add)
    __rsub__ = _reflected(np.subtract)
    __rmul__ = _reflected(np.multiply)
    __rmatmul__ = _reflected(np.matmul)

    def __array_ufunc__(self, ufunc: Any, method: str, *inputs: Any, **options: Any) -> Any:
        if ufunc in _COMPARISONS:
            options["dtype"] = object
        if "out" in options:
            options["out"] = tuple(map(np.asarray, options["out"]))
        return _wrapped(getattr(ufunc, method)(*map(_of_objects, inputs), **options))


def is_array(value: Any) -> bool:
    """Whether this is an array or a Series, to whose entries an operation applies one by one."""
    return isinstance(value, np.ndarray | pd.Series) and value.ndim > 0


def term_array(entries: list[Any]) -> TermArray:
    return np.fromiter(entries, object, len(entries)).view(TermArray)


def elementwise(function: Callable[..., Any], *operands: Any) -> Any:
    """Apply a function to the entries of arrays and scalars, which broadcast against each other."""
    entries = np.broadcast_arrays(*map(_of_objects, operands))
    results = [function(*each) for each in zip(*(array.flat for array in entries), strict=True)]
    return term_array(results).reshape(entries[0].shape)


def _of_objects(operand: Any) -> Any:
    """An operand as a plain array of objects. NumPy itself would give a scalar Pyomo component a dimension."""
    if hasattr(operand, "is_numeric_type") and operand.is_numeric_type():
        return np.fromiter([operand], object, 1).reshape(())
    return np.asarray(operand, dtype=object)


def _wrapped(result: Any) -> Any:
    return result.view(TermArray) if isinstance(result, np.ndarray) else result
