"""The bound that a solver's multipliers prove. Its objective value proves none: a method may stop early.

Multipliers turn a convex program into an affine function that is below the objective on the feasible set: the
Lagrangian. Its least value within the variables' bounds is a bound, wherever the optimum lies. But that value is
minus infinity if any slope is left on a free variable, however small. So slopes are not charged for, but removed, by
correcting the multipliers until only rounding error is left.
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
# A slope that pushes against a bound may stay if it lowers the bound by less than this fraction of the objective.
_AFFORDABLE = 1e-9
# Corrections of the multipliers, after which the slopes that are left are taken to be real.
_MOST_CORRECTIONS = 8
# A multiplier that a correction shrinks to less than this fraction of itself is meant to be zero.
_VANISHED = 1e-6
# After a correction, a slope above this fraction of its terms shows that they cannot cancel and must all be zero.
_UNCANCELLED = 1e-4
# Added to the equilibrated diagonal of a correction's equations, which are often singular.
_SHIFT = 1e-14


def is_rounding_error(sums: FloatArray, terms: FloatArray) -> BoolArray:
    """Which sums are zero but for rounding. `terms` holds the sums of their terms' absolute values."""
    return np.abs(sums) <= ROUNDING * terms


def greatest_decreases(
    slopes: FloatArray, terms: FloatArray, x: FloatArray, lower: FloatArray, upper: FloatArray
) -> FloatArray:
    """How far an affine function can fall from the point `x` along each variable, within the bounds.

    A slope that is only rounding error of its `terms` has no direction. It counts for what it adds at `x`.
    """
    distance = np.where(slopes > 0, x - lower, upper - x)
    distance = np.where(is_rounding_error(slopes, terms), np.minimum(distance, np.abs(x)), distance)
    return np.abs(slopes) * distance


def with_exact_zeros(new: FloatArray, old: FloatArray) -> FloatArray:
    """Corrected multipliers, with exact zeros where the correction was meant to cancel the old ones."""
    return np.where(np.abs(new) > _VANISHED * np.abs(old), new, 0.0)


def is_uncancelled(slopes: FloatArray, terms: FloatArray) -> BoolArray:
    """After a correction, the slopes whose terms cannot cancel. Only dropping their multipliers removes them."""
    return np.abs(slopes) > _UNCANCELLED * terms


# The point or the multipliers of a failed solve may overflow. They then prove no bound.
@np.errstate(over="ignore", invalid="ignore")
def certified(
    program: Program, x: FloatArray, multipliers: FloatArray, lower: FloatArray, upper: FloatArray
) -> Solution:
    """The solution of a convex program, with the least value of its Lagrangian as the bound.

    All arguments are in the solver's units. The `multipliers` are those of the rows, then of the cones' entries.
    The rows are ours, so a coefficient that the solver dropped still counts.
    """
    lagrangian = _Lagrangian(program, x, lower, upper)
    best = latest = lagrangian.at(multipliers, x)
    for _ in range(_MOST_CORRECTIONS):
        if not latest.is_unwanted.any():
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
class _DualPoint:
    """Valid multipliers, and what they prove.

    Attributes
    ----------
    touch
        Where the tangent to a quadratic objective touches it.
    slopes
        The Lagrangian's gradient: the reduced costs.
    terms
        For each slope, the sum of its terms' absolute values.
    is_held, is_unwanted
        The slopes that push against a near bound, and those that neither do so nor are rounding error.
    """

    multipliers: FloatArray
    touch: FloatArray
    slopes: FloatArray
    terms: FloatArray
    is_held: BoolArray
    is_unwanted: BoolArray
    bound: float


class _Lagrangian:
    """The objective less ``multipliers @ (matrix @ x - limits)``, with a row for each entry of a cone too."""

    def __init__(self, program: Program, x: FloatArray, lower: FloatArray, upper: FloatArray) -> None:
        self._x, self._lower, self._upper = x, lower, upper
        self._cones, self._height = program.cones, program.height
        self._cost = program.scaled_cost()
        self._hessian = program.scaled_hessian().tocsr()
        # Each entry of a cone is an equation with a slack, which the cone holds.
        entries = [program.scaled(batch.entries, 1.0, lower=0.0) for batch in program.cones]
        self._rows = Rows.stack([*program.rows, *entries], program.width)
        self._magnitudes = abs(self._rows.matrix)

    def at(self, multipliers: FloatArray, touch: FloatArray) -> _DualPoint:
        """The dual point nearest to these multipliers, which may have wrong signs."""
        rows, x = self._rows, self._x
        limits = np.where(multipliers > 0, rows.lower, rows.upper)
        multipliers = self._inside_dual_cones(np.where(np.isfinite(limits), multipliers, 0.0))
        limits = np.where(np.isfinite(limits), limits, 0.0)

        curved = self._hessian @ touch
        slopes = self._cost + curved - multipliers @ rows.matrix
        terms = np.abs(self._cost) + abs(self._hessian) @ np.abs(touch) + np.abs(multipliers) @ self._magnitudes
        objective = self._cost @ x + curved @ (x - touch / 2)
        falls = greatest_decreases(slopes, terms, x, self._lower, self._upper)
        bound = float(objective - multipliers @ (rows.matrix @ x - limits) - falls.sum())

        is_settled = is_rounding_error(slopes, terms)
        is_held = ~is_settled & (falls <= _AFFORDABLE * max(abs(objective), 1.0))
        bound = bound if math.isfinite(bound) else -math.inf
        return _DualPoint(multipliers, touch, slopes, terms, is_held, ~is_held & ~is_settled, bound)

    def corrected(self, point: _DualPoint) -> _DualPoint:
        """Remove the slopes by weighted least squares. Each multiplier changes in proportion to its size."""
        movable = np.flatnonzero(self._lower < self._upper)
        matrix, hessian = self._rows.matrix[:, movable], self._hessian[movable][:, movable]
        weights = self._weights(point.multipliers)
        # A held slope is the multiplier of a bound, and may change in the same way.
        held = sparse.diags_array(np.where(point.is_held, np.abs(point.slopes), 0.0)[movable])
        step = np.zeros(len(self._x))
        step[movable] = _normal_solution(
            matrix, weights, hessian + held, np.where(point.is_held, 0.0, point.slopes)[movable]
        )
        multipliers = point.multipliers + weights @ (matrix @ step[movable])
        touch = with_exact_zeros(point.touch - step, point.touch)
        return self._pruned(self.at(with_exact_zeros(multipliers, point.multipliers), touch))

    def _pruned(self, point: _DualPoint) -> _DualPoint:
        """Drop the multipliers on variables that cost nothing and that no tight row holds. They are noise."""
        is_noisy = point.is_unwanted & is_uncancelled(point.slopes, point.terms) & (self._cost == 0)
        if not is_noisy.any():
            return point
        return self.at(np.where(self._magnitudes @ is_noisy > 0, 0.0, point.multipliers), point.touch)

    def _weights(self, multipliers: FloatArray) -> Any:
        """How freely the multipliers may change. Those of a second-order cone move along its boundary, not across."""
        blocks = [sparse.diags_array(np.abs(multipliers[: self._height]))]
        for kind, own in self._by_cone(multipliers):
            if kind == "exponential":
                blocks.append(sparse.diags_array((np.abs(own) * [1, 0, 1]).ravel()))
                continue
            places = np.arange(own.size).reshape(own.shape)
            heads, tails = np.repeat(places[:, 0], own.shape[1] - 1), places[:, 1:].ravel()
            arms = sparse.coo_array((own[:, 1:].ravel(), (heads, tails)), (own.size, own.size))
            blocks.append(sparse.diags_array(np.repeat(own[:, 0], own.shape[1])) + arms + arms.T)
        return sparse.block_diag(blocks, format="csr")

    def _inside_dual_cones(self, multipliers: FloatArray) -> FloatArray:
        for kind, own in self._by_cone(multipliers):
            if kind == "second_order":
                own[own[:, 0] <= 0] = 0
                own[:, 0] = np.maximum(own[:, 0], np.linalg.norm(own[:, 1:], axis=1))
                continue
            # The middle entry of our exponential cones is a constant, so its multiplier can be the least one allowed.
            own[:, 2] = np.maximum(own[:, 2], 0)
            own[:, 0] = np.where(own[:, 2] > 0, np.minimum(own[:, 0], 0), 0)
            ratios = np.divide(own[:, 2], -own[:, 0], out=np.ones(len(own)), where=own[:, 0] < 0)
            own[:, 1] = own[:, 0] * (1 + np.log(ratios))
        return multipliers

    def _by_cone(self, multipliers: FloatArray) -> list[tuple[str, FloatArray]]:
        """For each batch of cones, its kind and a view of its multipliers with a row per cone."""
        starts = self._height + np.cumsum([0, *(len(batch.entries) for batch in self._cones)])
        return [
            (batch.kind, multipliers[start : start + len(batch.entries)].reshape(-1, batch.size))
            for batch, start in zip(self._cones, starts, strict=False)
        ]


def _normal_solution(matrix: Any, weights: Any, hessian: Any, right: FloatArray) -> FloatArray:
    """Solve ``(hessian + matrix.T @ weights @ matrix) @ step = right``, with long rows kept out of the product."""
    weights.eliminate_zeros()
    is_long = (np.diff(matrix.indptr) > LONG_ROW) & (np.diff(weights.indptr) == 1)
    short = scale_rows(matrix, 1.0 * ~is_long)
    border = scale_rows(matrix, np.sqrt(weights.diagonal()))[is_long]
    normal = hessian + short.T @ (weights @ short)
    diagonal = normal.diagonal() + border.power(2).sum(axis=0)
    scale = np.append(1 / np.sqrt(np.where(diagonal > 0, diagonal, np.inf)), np.ones(border.shape[0]))
    system = sparse.block_array([[normal, border.T], [border, -sparse.eye_array(border.shape[0])]], format="csr")
    system = sparse.diags_array(scale) @ system @ sparse.diags_array(scale)
    solve = sparse_solver(system, len(right), _SHIFT, fill_reducing_order(system))
    solution = scale * solve(scale * np.append(right, np.zeros(border.shape[0])))
    if not np.isfinite(solution).all():
        raise Breakdown
    return solution[: len(right)]
