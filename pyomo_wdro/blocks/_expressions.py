"""Sparse rows as Pyomo expressions."""

from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from pyomo_wdro.programs._program import Rows


def linear_expressions(matrix: Any, variables: Sequence[Any], factor: Any = None) -> list[Any]:
    """``matrix @ (factor * variables)``, row by row. An empty row is zero times a variable."""
    data = matrix.data if factor is None else matrix.data * factor[matrix.indices]
    terms = [
        MonomialTermExpression((a, variables[j])) for a, j in zip(data.tolist(), matrix.indices.tolist(), strict=True)
    ]
    nothing = MonomialTermExpression((0, variables[0]))
    return [LinearExpression(terms[start:end] or [nothing]) for start, end in pairwise(matrix.indptr.tolist())]


def row_relations(rows: Rows, variables: Sequence[Any], factor: Any = None) -> list[Any]:
    """Each row in a form that a Pyomo constraint accepts."""
    bodies = linear_expressions(rows.matrix, variables, factor)
    return [
        body == high if low == high else (None if low == -np.inf else low, body, None if high == np.inf else high)
        for low, body, high in zip(rows.lower.tolist(), bodies, rows.upper.tolist(), strict=True)
    ]
