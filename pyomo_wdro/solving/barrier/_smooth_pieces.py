"""A loss as the maximum of smooth pieces, since Newton's method cannot see a kink inside one cut."""

from functools import cached_property

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.problem._losses import SMOOTH, Loss, PiecewiseAffine, second_derivative

# A jump in slope below this fraction of the modulus passes for smooth.
_LEAST_JUMP = 1e-6
# The step, in typical arguments, of the difference quotient that stands for a user's second derivative.
_DIFFERENCE = 1e-5
# Halvings that take an interval of the search grid down to rounding.
_HALVINGS = 50
# How often the second tangent in `line_below` may move four times as far out.
_WIDENINGS = 12
# A change of slope below this fraction of the modulus is rounding error.
_NEGLIGIBLE_SLOPE = 1e-14
# A tangent this many typical arguments out stands for an asymptote. Farther out, its intercept would lose its digits.
_FAR = 1e6


class SmoothPieces:
    """Piece i is the loss between its kinks i - 1 and i, and its tangents beyond them.

    The methods take an array of pieces, and an array with an argument for each.

    Parameters
    ----------
    unit
        A typical size of the loss's argument.

    Attributes
    ----------
    are_lines
        Whether the loss is piecewise affine. The pieces are then its lines.
    """

    def __init__(self, loss: Loss, unit: float) -> None:
        self._loss = loss
        self._unit = unit
        self.are_lines = isinstance(loss, PiecewiseAffine)
        # The interval on which each piece is the loss.
        self._low = np.array([-np.inf])
        self._high = np.array([np.inf])
        if not self.are_lines and type(loss) not in SMOOTH:
            before, after = _find_kinks(loss, unit)
            self._low = np.append(-np.inf, after)
            self._high = np.append(before, np.inf)

    def __len__(self) -> int:
        return len(self._loss.slopes if isinstance(self._loss, PiecewiseAffine) else self._low)

    @cached_property
    def asymptotes(self) -> FloatArray:
        """The slopes, and then the intercepts, of the loss's tangents far to the left and far to the right."""
        far = np.array([-_FAR, _FAR]) * self._unit
        slopes = self._loss.subgradient(far)
        return np.array([slopes, self._loss.value(far) - slopes * far])

    def touching(self, argument: FloatArray, slope: FloatArray) -> IntArray:
        """For each argument, the piece that touches the loss there with the given slope."""
        if isinstance(self._loss, PiecewiseAffine):
            return np.searchsorted(self._loss.slopes, slope)
        return np.searchsorted(self._high, argument)

    def value(self, piece: IntArray, argument: FloatArray) -> FloatArray:
        if isinstance(self._loss, PiecewiseAffine):
            return self._loss.slopes[piece] * argument + self._loss.intercepts[piece]
        if len(self) == 1:
            return self._loss.value(argument)
        inside = self._inside(piece, argument)
        return self._loss.value(inside) + self._loss.subgradient(inside) * (argument - inside)

    def slope(self, piece: IntArray, argument: FloatArray) -> FloatArray:
        if isinstance(self._loss, PiecewiseAffine):
            return self._loss.slopes[piece]
        return self._loss.subgradient(self._inside(piece, argument))

    def curvature(self, piece: IntArray, argument: FloatArray) -> FloatArray:
        if self.are_lines:
            return np.zeros(len(piece))
        if type(self._loss) in SMOOTH:
            return second_derivative(self._loss, argument)  # type: ignore[arg-type]
        step = _DIFFERENCE * self._unit
        return np.maximum(self.slope(piece, argument + step) - self.slope(piece, argument - step), 0) / (2 * step)

    def line_below(
        self, piece: IntArray, argument: FloatArray, slope_change: FloatArray, shift: FloatArray
    ) -> tuple[FloatArray, FloatArray]:
        """Lines below the pieces, whose slopes exceed those of the pieces at `argument` by `slope_change`.

        Each line mixes the tangent at `argument` with one that is a multiple of `shift` away, so the loss's
        conjugate is not needed. Where no tangent is steep enough, the slope changes less.

        Returns the lines' values at `argument`, and their slopes.
        """
        value = self.value(piece, argument)
        slope = self.slope(piece, argument)
        line_value, line_slope = np.array([value, slope])
        pending = np.flatnonzero(slope_change)
        for widening in range(_WIDENINGS):
            wanted = slope_change[pending]
            distance = 2 * 4**widening * shift[pending]
            far = argument[pending] + distance
            far_slope = self.slope(piece[pending], far)
            far_value = self.value(piece[pending], far) - far_slope * distance
            full_change = far_slope - slope[pending]
            needed = np.divide(wanted, full_change, out=np.full(len(far), np.inf), where=full_change != 0)
            fraction = needed.clip(0, 1)
            line_value[pending] = value[pending] + fraction * np.minimum(far_value - value[pending], 0)
            line_slope[pending] = slope[pending] + fraction * full_change
            pending = pending[(needed > 1) & (np.abs(wanted) > _NEGLIGIBLE_SLOPE * self._loss.lipschitz)]
            if not len(pending):
                break
        return line_value, line_slope

    def _inside(self, piece: IntArray, argument: FloatArray) -> FloatArray:
        """The nearest arguments at which the pieces are the loss."""
        return argument if len(self) == 1 else argument.clip(self._low[piece], self._high[piece])


def _find_kinks(loss: Loss, unit: float) -> tuple[FloatArray, FloatArray]:
    """Points just before and just after each jump of the slope, by bisection in each interval of a grid."""
    positive = np.geomspace(1e-6 * min(unit, 1), 1e4 * max(unit, 1), 1000)
    grid = np.concatenate([-positive[::-1], positive])
    before = grid[:-1]
    after = grid[1:]
    for _ in range(_HALVINGS):
        middle = (before + after) / 2
        # Keep the half in which the slope grows more.
        is_left = 2 * loss.subgradient(middle) > loss.subgradient(before) + loss.subgradient(after)
        before = np.where(is_left, before, middle)
        after = np.where(is_left, middle, after)
    # At the kink itself the subgradient may be any slope between those of the two sides.
    margin = 1e-12 * (unit + np.abs(before))
    before = before - margin
    after = after + margin
    jumps = np.flatnonzero(loss.subgradient(after) - loss.subgradient(before) > _LEAST_JUMP * loss.lipschitz)
    # Both neighbouring intervals find a kink that is on the grid.
    is_distinct = np.append(True, before[jumps[1:]] > after[jumps[:-1]])[: len(jumps)]
    return before[jumps[is_distinct]], after[jumps[is_distinct]]
