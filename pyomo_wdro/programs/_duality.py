"""The lower bound that a solver's multipliers prove. Its objective value proves none, since it may stop early.

Multipliers turn a convex program into an affine function that is below the objective on the feasible set: the
Lagrangian. Its least value within the variables' bounds is a bound, wherever the optimum lies. But that value is
minus infinity if any slope is left on a free variable, however small. So the multipliers are corrected until only
rounding error is left of such slopes.
"""

import math
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import BoolArray, FloatArray
from pyomo_wdro.programs._affine import scale_rows
from pyomo_wdro.programs._factors import LONG_ROW, Breakdown, fill_reducing_order, sparse_solver
from pyomo_wdro.programs._program import Program, Rows, Solution

# A sum is zero if it is below this fraction of the terms that cancel in it. Changing each term in its twelfth digit
# would make it exactly zero.
ROUNDING = 1e-12
# A slope towards a finite bound may stay if it lowers the bound by less than this fraction of the objective.
_AFFORDABLE = 1e-9
# Corrections of the multipliers, after which the slopes that are left are taken to be real.
_MOST_CORRECTIONS = 8
# A multiplier that a correction shrinks to less than this fraction of itself is meant to be zero.
_VANISHED = 1e-6
# After a correction, a slope above this fraction of its terms shows that they cannot cancel and must all be zero.
_UNCANCELLED = 1e-4
# Added to the equilibrated diagonal of a correction's equations, which are often singular.
_SHIFT = 1e-14


def is_rounding_error(sums: FloatArray, term_sizes: FloatArray) -> BoolArray:
    """Which sums are zero but for rounding. `term_sizes` has the sums of their terms' absolute values."""
    return np.abs(sums) <= ROUNDING * term_sizes


def greatest_decreases(
    slopes: FloatArray, term_sizes: FloatArray, x: FloatArray, lower: FloatArray, upper: FloatArray
) -> FloatArray:
    """How far an affine function with these slopes can fall from the point `x` along each variable, within the bounds.

    A slope that is only rounding error has no reliable sign. It counts for no more than what it adds at `x`.
    """
    distance = np.where(slopes > 0, x - lower, upper - x)
    distance = np.where(is_rounding_error(slopes, term_sizes), np.minimum(distance, np.abs(x)), distance)
    return np.abs(slopes) * distance


def with_exact_zeros(new: FloatArray, old: FloatArray) -> FloatArray:
    """Corrected multipliers, with exact zeros where the correction was meant to cancel the old ones."""
    return np.where(np.abs(new) > _VANISHED * np.abs(old), new, 0.0)


def is_uncancelled(slopes: FloatArray, term_sizes: FloatArray) -> BoolArray:
    """After a correction, the slopes whose terms cannot cancel. Only dropping their multipliers removes them."""
    return np.abs(slopes) > _UNCANCELLED * term_sizes


# The point or the multipliers of a failed solve may overflow. They then prove no bound.
@np.errstate(over="ignore", invalid="ignore")
def certified(
    program: Program, x: FloatArray, multipliers: FloatArray, lower: FloatArray, upper: FloatArray
) -> Solution:
    """The solution of a convex program, with the least value of its Lagrangian as the bound.

    All arguments are in the solver's units. The `multipliers` are those of the rows, then of the cones' entries.
    The Lagrangian is built from the program's own rows, so a tiny coefficient that the solver dropped still counts.
    """
    lagrangian = _Lagrangian(program, x, lower, upper)
    best = lagrangian.at(multipliers, x)
    latest = best
    for _ in range(_MOST_CORRECTIONS):
        if not latest.needs_correction.any():
            break
        try:
            latest = lagrangian.corrected(latest)
        except Breakdown:
            break
        if latest.bound > best.bound:
            best = latest
    of_rows, of_cones = np.split(best.multipliers, [program.height])
    solution = program.solution("optimal", x, best.bound, of_rows, best.slopes)
    return replace(solution, cone_duals=program.objective_unit * of_cones) if program.cones else solution


@dataclass(frozen=True)
class _DualBound:
    """Multipliers with valid signs, and the bound that they prove.

    Attributes
    ----------
    tangent_point
        The point whose tangent stands for a quadratic objective.
    slopes
        The Lagrangian's gradient: the reduced costs.
    term_sizes
        For each slope, the sum of its terms' absolute values.
    is_at_bound
        Which slopes are the multipliers of bounds that are all but tight.
    needs_correction
        Which slopes are neither that nor rounding error.
    """

    multipliers: FloatArray
    tangent_point: FloatArray
    slopes: FloatArray
    term_sizes: FloatArray
    is_at_bound: BoolArray
    needs_correction: BoolArray
    bound: float


class _Lagrangian:
    """The objective less ``multipliers @ (matrix @ x - limits)``, with a row for each entry of a cone too."""

    def __init__(self, program: Program, x: FloatArray, lower: FloatArray, upper: FloatArray) -> None:
        self._x = x
        self._lower = lower
        self._upper = upper
        self._cones = program.cones
        self._height = program.height
        self._cost = program.scaled_cost()
        self._hessian = program.scaled_hessian().tocsr()
        # Each entry of a cone is an equation with a slack, and the slacks lie in the cone.
        entries = [program.scaled(batch.entries, 1.0, lower=0.0) for batch in program.cones]
        self._rows = Rows.stack([*program.rows, *entries], program.width)
        self._magnitudes = abs(self._rows.matrix)

    def at(self, multipliers: FloatArray, tangent_point: FloatArray) -> _DualBound:
        """Make the multipliers valid, since they may have wrong signs, and work out the bound that they prove."""
        rows = self._rows
        x = self._x
        limits = np.where(multipliers > 0, rows.lower, rows.upper)
        multipliers = self._inside_dual_cones(np.where(np.isfinite(limits), multipliers, 0.0))
        limits = np.where(np.isfinite(limits), limits, 0.0)

        quadratic_slopes = self._hessian @ tangent_point
        slopes = self._cost + quadratic_slopes - multipliers @ rows.matrix
        term_sizes = np.abs(self._cost) + abs(self._hessian) @ np.abs(tangent_point)
        term_sizes += np.abs(multipliers) @ self._magnitudes
        objective = self._cost @ x + quadratic_slopes @ (x - tangent_point / 2)
        decreases = greatest_decreases(slopes, term_sizes, x, self._lower, self._upper)
        bound = float(objective - multipliers @ (rows.matrix @ x - limits) - decreases.sum())
        if not math.isfinite(bound):
            bound = -math.inf

        is_zero = is_rounding_error(slopes, term_sizes)
        is_at_bound = ~is_zero & (decreases <= _AFFORDABLE * max(abs(objective), 1.0))
        return _DualBound(multipliers, tangent_point, slopes, term_sizes, is_at_bound, ~is_at_bound & ~is_zero, bound)

    def corrected(self, dual: _DualBound) -> _DualBound:
        """Remove the slopes by weighted least squares. Each multiplier changes in proportion to its size."""
        free = np.flatnonzero(self._lower < self._upper)
        matrix = self._rows.matrix[:, free]
        weights = self._weights(dual.multipliers)
        # The multiplier of a bound is a slope that need not vanish. It may change in proportion to its size too.
        bound_weights = sparse.diags_array(np.where(dual.is_at_bound, np.abs(dual.slopes), 0.0)[free])
        residual = np.where(dual.is_at_bound, 0.0, dual.slopes)[free]
        step = np.zeros(len(self._x))
        step[free] = _solve_normal_equations(matrix, weights, self._hessian[free][:, free] + bound_weights, residual)
        multipliers = with_exact_zeros(dual.multipliers + weights @ (matrix @ step[free]), dual.multipliers)
        tangent_point = with_exact_zeros(dual.tangent_point - step, dual.tangent_point)
        return self._pruned(self.at(multipliers, tangent_point))

    def _pruned(self, dual: _DualBound) -> _DualBound:
        """Drop the multipliers on variables that cost nothing and are in no tight row. They are noise."""
        is_noisy = dual.needs_correction & is_uncancelled(dual.slopes, dual.term_sizes) & (self._cost == 0)
        if not is_noisy.any():
            return dual
        return self.at(np.where(self._magnitudes @ is_noisy > 0, 0.0, dual.multipliers), dual.tangent_point)

    def _weights(self, multipliers: FloatArray) -> Any:
        """The sparse matrix of the least squares' weights, which say how freely each multiplier may change."""
        blocks = [sparse.diags_array(np.abs(multipliers[: self._height]))]
        for kind, by_cone in self._by_cone(multipliers):
            if kind == "exponential":
                blocks.append(sparse.diags_array((np.abs(by_cone) * [1, 0, 1]).ravel()))
                continue
            # With the arrow matrix, a second-order cone's multipliers move along its boundary and not across it.
            size = by_cone.shape[1]
            places = np.arange(by_cone.size).reshape(by_cone.shape)
            heads = np.repeat(places[:, 0], size - 1)
            tails = places[:, 1:].ravel()
            first_rows = sparse.coo_array((by_cone[:, 1:].ravel(), (heads, tails)), (by_cone.size, by_cone.size))
            blocks.append(sparse.diags_array(np.repeat(by_cone[:, 0], size)) + first_rows + first_rows.T)
        return sparse.block_diag(blocks, format="csr")

    def _inside_dual_cones(self, multipliers: FloatArray) -> FloatArray:
        """Move the cones' multipliers into the dual cones, in place, and return all the multipliers."""
        for kind, by_cone in self._by_cone(multipliers):
            if kind == "second_order":
                by_cone[by_cone[:, 0] <= 0] = 0
                by_cone[:, 0] = np.maximum(by_cone[:, 0], np.linalg.norm(by_cone[:, 1:], axis=1))
                continue
            # The middle entry of our exponential cones is a constant, so its multiplier can be the least one allowed.
            by_cone[:, 2] = np.maximum(by_cone[:, 2], 0)
            by_cone[:, 0] = np.where(by_cone[:, 2] > 0, np.minimum(by_cone[:, 0], 0), 0)
            ratios = np.divide(by_cone[:, 2], -by_cone[:, 0], out=np.ones(len(by_cone)), where=by_cone[:, 0] < 0)
            by_cone[:, 1] = by_cone[:, 0] * (1 + np.log(ratios))
        return multipliers

    def _by_cone(self, multipliers: FloatArray) -> list[tuple[str, FloatArray]]:
        """For each batch of cones, its kind and a view of its multipliers with a row per cone."""
        starts = self._height + np.cumsum([0, *(len(batch.entries) for batch in self._cones)])
        return [
            (batch.kind, multipliers[start : start + len(batch.entries)].reshape(-1, batch.size))
            for batch, start in zip(self._cones, starts, strict=False)
        ]


def _solve_normal_equations(matrix: Any, weights: Any, hessian: Any, right: FloatArray) -> FloatArray:
    """Solve ``(hessian + matrix.T @ weights @ matrix) @ step = right``, with long rows kept out of the product."""
    weights.eliminate_zeros()
    is_long = (np.diff(matrix.indptr) > LONG_ROW) & (np.diff(weights.indptr) == 1)
    short = scale_rows(matrix, np.where(is_long, 0.0, 1.0))
    border = scale_rows(matrix, np.sqrt(weights.diagonal()))[is_long]
    normal = hessian + short.T @ (weights @ short)
    # Equilibrate by the diagonal that the product would have with the long rows in it.
    diagonal = normal.diagonal() + border.power(2).sum(axis=0)
    scale = np.append(1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf)), np.ones(border.shape[0]))
    system = sparse.block_array([[normal, border.T], [border, -sparse.eye_array(border.shape[0])]], format="csr")
    system = sparse.diags_array(scale) @ system @ sparse.diags_array(scale)
    solve = sparse_solver(system, len(right), _SHIFT, fill_reducing_order(system))
    solution = scale * solve(scale * np.append(right, np.zeros(border.shape[0])))
    if not np.isfinite(solution).all():
        raise Breakdown
    return solution[: len(right)]
