"""A loss as the maximum of smooth pieces, since Newton's method cannot see a kink inside one cut."""

from functools import cached_property

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.problem._losses import SMOOTH, Loss, PiecewiseAffine

# A jump in slope below this fraction of the modulus passes for smooth.
_LEAST_JUMP = 1e-6
# The step, in typical arguments, of the difference quotient that stands for a user's second derivative.
_DIFFERENCE = 1e-5
# Halvings that take an interval of the search grid down to rounding.
_HALVINGS = 50
# How often the second tangent of a mixture may move four times as far out.
_WIDENINGS = 12
# A tangent this many typical arguments out stands for an asymptote. Farther out, its intercept would lose its digits.
_FAR = 1e6


class Pieces:
    """Piece i is the loss between its kinks i - 1 and i, and its tangents beyond them.

    `unit` is a typical size of the loss's argument.
    """

    def __init__(self, loss: Loss, unit: float) -> None:
        self._loss, self._unit = loss, unit
        self.are_lines = isinstance(loss, PiecewiseAffine)
        smooth = self.are_lines or type(loss) in SMOOTH
        before, after = (np.empty(0), np.empty(0)) if smooth else _kinks(loss, unit)
        self._low, self._high = np.append(-np.inf, after), np.append(before, np.inf)

    def __len__(self) -> int:
        return len(self._loss.slopes if isinstance(self._loss, PiecewiseAffine) else self._low)

    @cached_property
    def asymptotes(self) -> FloatArray:
        """The slopes, and then the intercepts, of the loss's tangents far to the left and far to the right."""
        far = np.array([-_FAR, _FAR]) * self._unit
        slopes = self._loss.subgradient(far)
        return np.array([slopes, self._loss.value(far) - slopes * far])

    def touching(self, argument: FloatArray, slope: FloatArray) -> IntArray:
        """The pieces that hold the tangents of these slopes at these arguments."""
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
            return self._loss._curvature(argument)  # type: ignore[attr-defined]
        step = _DIFFERENCE * self._unit
        return np.maximum(self.slope(piece, argument + step) - self.slope(piece, argument - step), 0) / (2 * step)

    def tangent(self, piece: IntArray, argument: FloatArray, turn: FloatArray, shift: FloatArray) -> FloatArray:
        """The value at `argument` and the slope of lines below the pieces, steeper than they are there by `turn`.

        Each line mixes the tangent at `argument` with one that is a multiple of `shift` away, so the loss's
        conjugate is not needed. Where no tangent is steep enough, the line turns less.
        """
        value, slope = self.value(piece, argument), self.slope(piece, argument)
        lines, pending = np.array([value, slope]), np.flatnonzero(turn)
        for widening in range(_WIDENINGS):
            distance = 2 * 4**widening * shift[pending]
            far = argument[pending] + distance
            far_slope = self.slope(piece[pending], far)
            far_value = self.value(piece[pending], far) - far_slope * distance
            turned = far_slope - slope[pending]
            share = np.divide(turn[pending], turned, out=np.full(len(far), np.inf), where=turned != 0)
            used = share.clip(0, 1)
            lines[0, pending] = value[pending] + used * np.minimum(far_value - value[pending], 0)
            lines[1, pending] = slope[pending] + used * turned
            pending = pending[(share > 1) & (np.abs(turn[pending]) > 1e-14 * self._loss.lipschitz)]
            if not len(pending):
                break
        return lines

    def _inside(self, piece: IntArray, argument: FloatArray) -> FloatArray:
        return argument if len(self) == 1 else argument.clip(self._low[piece], self._high[piece])


def _kinks(loss: Loss, unit: float) -> tuple[FloatArray, FloatArray]:
    """Points just before and just after each jump of the slope, by bisection on a grid."""
    reach = np.geomspace(1e-6 * min(unit, 1), 1e4 * max(unit, 1), 1000)
    grid = np.concatenate([-reach[::-1], reach])
    before, after = grid[:-1], grid[1:]
    for _ in range(_HALVINGS):
        middle = (before + after) / 2
        left = 2 * loss.subgradient(middle) > loss.subgradient(before) + loss.subgradient(after)
        before, after = np.where(left, before, middle), np.where(left, middle, after)
    # At the kink itself the subgradient may be any slope between those of the two sides.
    margin = 1e-12 * (unit + np.abs(before))
    before, after = before - margin, after + margin
    jumps = np.flatnonzero(loss.subgradient(after) - loss.subgradient(before) > _LEAST_JUMP * loss.lipschitz)
    jumps = jumps[np.append(True, before[jumps[1:]] > after[jumps[:-1]])[: len(jumps)]]
    return before[jumps], after[jumps]
