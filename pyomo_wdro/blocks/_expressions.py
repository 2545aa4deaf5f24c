"""From sparse rows to Pyomo expressions, and back."""

import math
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.errors import PyomoException
from pyomo.core.expr import InequalityExpression
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression
from pyomo.repn import generate_standard_repn

from pyomo_wdro._errors import ModelError
from pyomo_wdro.programs._program import Rows

# What Pyomo raises for a missing value, a complex or infinite one, or a node that it cannot expand.
_UNREADABLE = (ValueError, ArithmeticError, TypeError, AttributeError, RecursionError, PyomoException)


@contextmanager
def evaluating(describe: Callable[[], str]) -> Iterator[None]:
    """Turn a failure to evaluate an expression into an error that names it. The name is made only then."""
    try:
        yield
    except ModelError:
        raise
    except _UNREADABLE as error:
        raise ModelError(f"{describe()} cannot be evaluated: {error}") from error


def expanded(expression: Any, *, quadratic: bool) -> Any:
    """Pyomo's standard representation of an expression, with the present values of its Params and fixed variables."""
    parts = generate_standard_repn(expression, compute_values=True, quadratic=quadratic)
    if not all(map(math.isfinite, (parts.constant, *parts.linear_coefs, *parts.quadratic_coefs))):
        raise ValueError("it has a coefficient that is infinite or not a number.")
    return parts


def linear_expressions(matrix: Any, variables: Sequence[Any], factor: Any = None) -> list[Any]:
    """``matrix @ (factor * variables)``, row by row. An empty row is zero times a variable."""
    data = matrix.data if factor is None else matrix.data * factor[matrix.indices]
    # Tables repeat their values, so rows share their terms. Pyomo never changes an expression in place.
    values, distinct = pd.factorize(data)
    places, pairs = pd.factorize(values * len(variables) + matrix.indices)
    numbers = distinct[pairs // len(variables)].tolist()
    columns = (pairs % len(variables)).tolist()
    monomials = map(MonomialTermExpression, zip(numbers, map(variables.__getitem__, columns), strict=True))
    terms = np.fromiter(monomials, object, len(pairs))[places].tolist()
    nothing = MonomialTermExpression((0, variables[0]))
    return [LinearExpression(terms[start:end] or [nothing]) for start, end in pairwise(matrix.indptr.tolist())]


def row_relations(rows: Rows, variables: Sequence[Any], factor: Any = None) -> list[Any]:
    """Each row in a form that a Pyomo constraint accepts."""
    bodies = linear_expressions(rows.matrix, variables, factor)
    return list(map(_relation, rows.lower.tolist(), bodies, rows.upper.tolist()))


def constraints(relations: list[Any]) -> Any:
    """A Constraint indexed from 1. It is built several times as fast as a ConstraintList."""
    return pyo.Constraint(pyo.RangeSet(len(relations)), rule=partial(_next_relation, relations[::-1]))


def _next_relation(remaining: list[Any], block: Any, index: int) -> Any:
    """The list ends up empty, so a clone or a pickle of the rule costs nothing."""
    return remaining.pop()


def _relation(low: float, body: Any, high: float) -> Any:
    if low == -np.inf:
        return InequalityExpression((body, high), False)
    return body == high if low == high else (low, body, None if high == np.inf else high)
