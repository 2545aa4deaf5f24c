"""Newton's equations in the shared variables, factorised once a step."""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.programs._affine import with_empty_rows
from pyomo_wdro.programs._factors import LONG_ROW, Breakdown, fill_reducing_order, sparse_solver
from pyomo_wdro.solving.barrier._form import StandardForm
from pyomo_wdro.solving.barrier._products import SMALL_ORDER, dense

# Added to the equilibrated diagonal, so that dependent columns or equations leave no zero pivot.
_JITTER = 1e-14
# The least curvature, in natural units, that the equilibration assumes of a column.
_LEAST_CURVATURE = 1e-2
# In the equilibration, a column is at most this many times slacker than the rest of an equation that holds it.
_FAR_STIFFER = 1e6
# A sparse factorisation does not pivot, so it needs a larger shift, which refinement undoes.
_SHIFT = 1e-10
# Rounds of iterative refinement for the equations of a dense system.
_REFINEMENTS = 3
# Beyond this share of non-zeros, LAPACK beats a sparse factorisation.
_DENSE_SHARE = 0.08


class NewtonSystem:
    """``[H  A'; A  -diag(compliance)]``, in the free columns.

    ``H`` holds the curvature of the objective, the cone and the samples. ``A`` holds the equations and the risks' rows.
    """

    def __init__(self, form: StandardForm, lifts: list[Any]) -> None:
        self._form, free = form, form.free
        self._hessian, self._equations = form.hessian[free][:, free], form.equations[:, free]
        self._matrix = form.matrix[:, free]
        self._is_small = len(free) + len(form.targets) <= SMALL_ORDER
        long = (np.diff(self._matrix.indptr) > LONG_ROW) & (not self._is_small)
        self._long = np.flatnonzero(long[: form.cone.linear])
        self._long_rows = self._matrix[self._long]
        self._matrix = with_empty_rows(self._matrix, np.isin(np.arange(len(long)), self._long))
        self._transposed = self._matrix.T.tocsr()
        self._lifts = [lift[:, free].T.tocsr() for lift in lifts]
        self._compact_lifts = list(map(_compact, self._lifts))
        # A column that only equations hold has next to nothing on the diagonal, which says nothing of its scale.
        self._floor = _LEAST_CURVATURE / form.program.scale[free] ** 2
        self._order: IntArray | None = None

    def factorise(
        self, scaling: Any, curvatures: list[Any], rows: FloatArray, compliance: FloatArray, damping: FloatArray
    ) -> None:
        """`scaling` is the cone's. `rows` are the risks', and `damping` joins the diagonal of ``H``.

        `compliance` has an entry for each equation and each risk.
        """
        free = self._form.free
        hessian = self._hessian + self._transposed @ (scaling @ self._matrix) + sparse.diags_array(damping[free])
        compliance = np.append(compliance, 1 / scaling.diagonal()[self._long])
        pairs = list(zip(self._lifts, curvatures, strict=True))
        entries = hessian.nnz + sum(_entries(lift, curvature) for lift, curvature in pairs if not self._is_small)
        if self._is_small or entries > _DENSE_SHARE * (len(free) + len(compliance)) ** 2:
            hessian = hessian.toarray()
            for (place, lift), curvature in zip(self._compact_lifts, curvatures, strict=True):
                hessian[place] += lift @ np.ascontiguousarray((lift @ dense(curvature)).T)
            border = np.vstack([self._equations.toarray(), rows[:, free], self._long_rows.toarray()])
            self._scale = _equilibration(self._stiffness(hessian.diagonal()), border**2, compliance)
            matrix = np.block([[hessian, border.T], [border, -np.diag(compliance)]])
            self._solve = _dense_solver(matrix, self._scale, len(free), len(self._form.targets))
        else:
            hessian = sum((lift @ sparse.csr_array(curvature) @ lift.T for lift, curvature in pairs), hessian)
            border = sparse.vstack([self._equations, sparse.csr_array(rows[:, free]), self._long_rows], format="csr")
            self._scale = _equilibration(self._stiffness(hessian.diagonal()), border.power(2), compliance)
            matrix = sparse.block_array([[hessian, border.T], [border, sparse.diags_array(-compliance)]], format="csr")
            self._solve = self._sparse_solver(matrix, len(free))

    def solve(self, by_column: FloatArray, by_row: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The step in all columns, and the multipliers of the equations and the risks' rows."""
        free = self._form.free
        right = np.concatenate([by_column[free], by_row, np.zeros(len(self._long))])
        solution = self._scale * self._solve(self._scale * right)
        if not np.isfinite(solution).all():
            raise Breakdown
        step = np.zeros(len(by_column))
        step[free] = solution[: len(free)]
        return step, solution[len(free) : len(free) + len(by_row)]

    def _stiffness(self, diagonal: FloatArray) -> FloatArray:
        """The curvature by which each column is equilibrated: its own, or far more if an equation passes that on.

        Two equations that tie one slack column to two very stiff ones would otherwise look like the same equation.
        """
        stiffness, entries = diagonal + self._floor, self._equations.tocoo()
        give = entries.data**2 / stiffness[entries.col]
        most = np.zeros(entries.shape[0])
        np.maximum.at(most, entries.row, give)
        is_most = give == most[entries.row]
        others = np.bincount(entries.row, give * ~is_most, len(most))[entries.row]
        takes_it = is_most & (others > 0) & (give > _FAR_STIFFER * others)
        np.maximum.at(stiffness, entries.col[takes_it], entries.data[takes_it] ** 2 / others[takes_it] / _FAR_STIFFER)
        return stiffness

    def _sparse_solver(self, matrix: Any, columns: int) -> Callable[[FloatArray], FloatArray]:
        """A quasi-definite matrix needs no pivoting, so one fill-reducing order serves all steps."""
        scale = sparse.diags_array(self._scale, format="csr")
        matrix = scale @ matrix @ scale
        if self._order is None:
            self._order = fill_reducing_order(matrix)
        return sparse_solver(matrix, columns, _SHIFT, self._order)


def _compact(lift: Any) -> tuple[Any, Any]:
    """The part of the Hessian that a lift reaches, and its rows there. Picking entries pays only for a small part."""
    used = np.flatnonzero(np.diff(lift.indptr))
    return (np.ix_(used, used), lift[used]) if 3 * len(used) < lift.shape[0] else (..., lift)


def _entries(lift: Any, curvature: Any) -> float:
    """About how many non-zeros a lifted curvature has."""
    filled = curvature.nnz if sparse.issparse(curvature) else np.count_nonzero(curvature)
    return filled * (lift.nnz / lift.shape[1]) ** 2


def _equilibration(diagonal: FloatArray, squares: Any, compliance: FloatArray) -> FloatArray:
    """Scales that give ``H`` a unit diagonal, and the rows below it unit length."""
    return 1 / np.sqrt(np.append(diagonal, squares @ (1 / diagonal) + compliance))


def _dense_solver(
    matrix: FloatArray, scale: FloatArray, columns: int, equations: int
) -> Callable[[FloatArray], FloatArray]:
    matrix *= scale
    matrix *= scale[:, None]
    span = slice(columns, columns + equations)
    rows = matrix[span].copy()
    matrix.flat[:: len(matrix) + 1] += np.where(np.arange(len(matrix)) < columns, _JITTER, -_JITTER)
    factors, pivots, _ = lapack.dgetrf(matrix.T, overwrite_a=True)

    def solve(right: FloatArray) -> FloatArray:
        solution, residual = lapack.dgetrs(factors, pivots, right)[0], np.zeros(len(right))
        # The jitter leaves equations unmet, and most of all one that ties a slope far from zero to an intercept.
        for _ in range(_REFINEMENTS if equations > 1 else 0):
            residual[span] = right[span] - rows @ solution
            solution += lapack.dgetrs(factors, pivots, residual)[0]
        return solution

    return solve
