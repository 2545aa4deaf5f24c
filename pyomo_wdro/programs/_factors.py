"""Solving sparse symmetric systems that are positive definite in their first columns and negative in the rest."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_wdro._arrays import FloatArray, IntArray

# A row with more entries than this would fill a sparse Hessian in, so it stays an equation of its own.
LONG_ROW = 100
# Rounds of iterative refinement, which undo the shift.
_REFINEMENTS = 3


class Breakdown(ArithmeticError):
    """A factorisation, or the method that needs it, has run out of digits."""


def sparse_solver(matrix: Any, columns: int, shift: float, order: IntArray) -> Callable[[FloatArray], FloatArray]:
    """Factorise an equilibrated matrix in this `order`, without pivoting, since that would fill it in.

    The diagonal moves `shift` away from zero: up in the first `columns`, and down in the rest.
    """
    signs = np.where(np.arange(matrix.shape[0]) < columns, 1.0, -1.0)
    shifted = (matrix + sparse.diags_array(shift * signs)).tocsr()
    back = np.argsort(order)
    try:
        factors = _factors(shifted[order][:, order], "NATURAL")
    except RuntimeError:
        raise Breakdown from None

    def solve(right: FloatArray) -> FloatArray:
        solution = factors.solve(right[order])[back]
        for _ in range(_REFINEMENTS):
            solution += factors.solve((right - matrix @ solution)[order])[back]
        return solution

    return solve


def fill_reducing_order(matrix: Any) -> IntArray:
    """Minimum degree, which is slow on crowded rows. Those go last."""
    pattern = (abs(matrix) + sparse.eye_array(matrix.shape[0])).sign().tocsr()
    counts = np.diff(pattern.indptr)
    crowded = counts > max(LONG_ROW, 5 * np.median(counts))
    rest = np.flatnonzero(~crowded)
    dominant = pattern[rest][:, rest] + len(rest) * sparse.eye_array(len(rest))
    return np.append(rest[np.argsort(_factors(dominant, "MMD_AT_PLUS_A").perm_c)], np.flatnonzero(crowded))


def _factors(matrix: Any, order: str) -> Any:
    return splu(matrix.tocsc(), order, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
