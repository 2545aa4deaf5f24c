"""Solving sparse symmetric systems that are positive definite in their first columns and negative in the rest."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

from pyomo_wdro._arrays import FloatArray, IntArray

# Eliminating a row with more entries than this would fill a sparse Hessian in, so it stays a row of the system.
LONG_ROW = 100
# Rounds of iterative refinement, which undo the shift of the diagonal.
_REFINEMENTS = 3
# A long row is ordered last if it also has this many times the entries of the median row.
_CROWDED = 5


class Breakdown(ArithmeticError):
    """A factorisation, or the method that needs it, has run out of digits."""


def sparse_solver(matrix: Any, columns: int, shift: float, order: IntArray) -> Callable[[FloatArray], FloatArray]:
    """Factorise an equilibrated matrix in this `order`, without pivoting, since that would fill it in.

    The diagonal moves `shift` away from zero: up in the first `columns`, and down in the rest.
    Returns a function that solves the system for a right side.
    """
    signs = np.where(np.arange(matrix.shape[0]) < columns, 1.0, -1.0)
    shifted = (matrix + sparse.diags_array(shift * signs)).tocsr()
    inverse_order = np.argsort(order)
    try:
        factors = _factors(shifted[order][:, order], "NATURAL")
    except RuntimeError:
        raise Breakdown from None

    def solve(right: FloatArray) -> FloatArray:
        solution = factors.solve(right[order])[inverse_order]
        for _ in range(_REFINEMENTS):
            solution += factors.solve((right - matrix @ solution)[order])[inverse_order]
        return solution

    return solve


def fill_reducing_order(matrix: Any) -> IntArray:
    """A minimum-degree order of the rows. Rows with very many entries would make that slow to find, and go last."""
    pattern = (abs(matrix) + sparse.eye_array(matrix.shape[0])).sign().tocsr()
    counts = np.diff(pattern.indptr)
    crowded = counts > max(LONG_ROW, _CROWDED * np.median(counts))
    rest = np.flatnonzero(~crowded)
    # SciPy finds an order only while it factorises, so it gets a diagonally dominant matrix with the same pattern.
    dominant = pattern[rest][:, rest] + len(rest) * sparse.eye_array(len(rest))
    return np.append(rest[np.argsort(_factors(dominant, "MMD_AT_PLUS_A").perm_c)], np.flatnonzero(crowded))


def _factors(matrix: Any, order: str) -> Any:
    """SuperLU's factors with pivots on the diagonal. `order` names its rule for ordering the columns."""
    return splu(matrix.tocsc(), order, diag_pivot_thresh=0.0, options={"SymmetricMode": True})
