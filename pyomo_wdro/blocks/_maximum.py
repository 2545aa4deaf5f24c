"""`maximum` and `minimum`, of terms of the row, of decisions, of numbers and of arrays of those."""

from collections.abc import Iterable
from numbers import Real
from typing import Any

import numpy as np
from pyomo.core.expr import is_potentially_variable
from pyomo.core.expr.numeric_expr import MaxExpression, NPV_MaxExpression

from pyomo_wdro._errors import ModelError
from pyomo_wdro.problem._symbols import as_term, largest
from pyomo_wdro.problem._term_array import elementwise, is_array


def maximum(*terms: Any) -> Any:
    """The largest of some terms, for the ``cost`` or ``holds`` of a block, an Objective or a Constraint.

    A maximum is convex. So add it to a cost, times something that is at least 0, and put it on the smaller side of
    an inequality. Any other use is refused when the block is built or the model is solved. Only `solve` can read
    a maximum of variables in an Objective or a Constraint.

    Parameters
    ----------
    *terms
        Terms of the row, Pyomo expressions and numbers, one by one or as one iterable. They may hold maxima.
        If one of several arguments is an array, the maximum is taken entry by entry, as by ``np.maximum``.

    Returns
    -------
    term, Pyomo expression, number or array
        A term if some argument depends on the row, and a plain number if all are numbers.

    Raises
    ------
    ModelError
        If there is no term, or one is not an amount, such as a categorical column.

    Examples
    --------
    >>> import pandas as pd, pyomo.environ as pyo, pyomo_wdro as wdro
    >>> days = wdro.MixedData(pd.DataFrame({"demand": [8.0, 10, 12, 14, 16]}))
    >>> m = pyo.ConcreteModel()
    >>> m.stock = pyo.Var(initialize=11)
    >>> m.unmet = wdro.WorstCaseCost(cost=lambda m, row: wdro.maximum(row["demand"] - m.stock, 0), data=days, radius=0)
    >>> m.unmet.realized(days).tolist()
    [0.0, 0.0, 1.0, 3.0, 5.0]
    """
    options = _listed(terms, "maximum")
    if any(map(is_array, options)):
        result = elementwise(_largest, *options)
        is_numeric = all(isinstance(entry, Real) for entry in result.flat)
        return np.array(result, dtype=float) if is_numeric else result
    return _largest(*options)


def minimum(*terms: Any) -> Any:
    """The smallest of some terms, for the ``cost`` or ``holds`` of a block, an Objective or a Constraint.

    A minimum is concave. So subtract it from a cost, as revenue is, and put it on the larger side of an inequality.

    Parameters
    ----------
    *terms
        As in `maximum`.

    Returns
    -------
    term, Pyomo expression, number or array
        A term if some argument depends on the row, and a plain number if all are numbers.

    Raises
    ------
    ModelError
        If there is no term, or one is not an amount, such as a categorical column.

    Examples
    --------
    >>> import pandas as pd, pyomo.environ as pyo, pyomo_wdro as wdro
    >>> days = wdro.MixedData(pd.DataFrame({"demand": [8.0, 10, 12, 14, 16]}))
    >>> m = pyo.ConcreteModel()
    >>> m.stock = pyo.Var(initialize=11)
    >>> def loss(m, row):
    ...     return m.stock - 3 * wdro.minimum(m.stock, row["demand"])
    >>> m.day = wdro.WorstCaseCost(cost=loss, data=days, radius=0)
    >>> m.day.realized(days).tolist()
    [-13.0, -19.0, -22.0, -22.0, -22.0]
    """
    return -maximum(-term for term in _listed(terms, "minimum"))


def _largest(*options: Any) -> Any:
    if all(isinstance(option, Real) for option in options):
        return max(options)
    terms = list(map(as_term, options))
    constants = [term.parts.get((), 0.0) for term in terms]
    if any(term.depends_on_row for term in terms) or all(isinstance(constant, Real) for constant in constants):
        return largest(terms)
    if len(constants) == 1:
        return constants[0]
    kind = MaxExpression if any(map(is_potentially_variable, constants)) else NPV_MaxExpression
    return kind(tuple(constants))


def _listed(terms: tuple[Any, ...], name: str) -> list[Any]:
    """The arguments of the function `name`, whether they were given one by one or as one iterable."""
    is_one_iterable = len(terms) == 1 and isinstance(terms[0], Iterable) and not hasattr(terms[0], "is_numeric_type")
    options = list(terms[0] if is_one_iterable else terms)
    if is_one_iterable and isinstance(terms[0], np.ndarray):
        options = list(terms[0].flat)
    if not options:
        raise ModelError(f"{name} needs at least one term.")
    return options
