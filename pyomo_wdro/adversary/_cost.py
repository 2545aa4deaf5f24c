"""A cost that is a sum of maxima of affine functions of the row, and its oracle.

An affine function is a *form*: a constant, a slope per coordinate and an effect per cell. Choosing one form from
each maximum and adding them up gives a *piece*, and the cost is the maximum of its pieces.
"""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._gains import Gains
from pyomo_wdro.adversary._outcome import Atoms, Line, Outcome
from pyomo_wdro.programs._affine import Affine

# Pieces that differ by less than this factor count as being on one scale.
_MOST_OVER_LEAST = 30


@dataclass(frozen=True, eq=False)
class Cost:
    """Some entries of the forms are numbers, and the others are *coefficients* that the decisions set.

    Attributes
    ----------
    numbers, places : (forms, entries)
        An entry is the coefficient at its place, or its number where the place is -1. Places rise row by row.
    maxima
        The forms of each maximum.
    origin : (coordinates,)
        The point from which the slopes count.
    ceiling
        The most that `variation` may be.
    """

    numbers: FloatArray
    places: IntArray
    maxima: tuple[IntArray, ...]
    origin: FloatArray
    ceiling: float = math.inf

    def __deepcopy__(self, memo: dict[int, Any]) -> "Cost":
        return self

    @property
    def count(self) -> int:
        """The number of pieces."""
        return math.prod(map(len, self.maxima))

    @cached_property
    def pieces(self) -> IntArray:
        """The forms of each piece: (pieces, maxima)."""
        return np.array(list(product(*self.maxima)))

    @property
    def is_used(self) -> BoolArray:
        """The entries that are not plainly zero."""
        return (self.places >= 0) | (self.numbers != 0)

    def scales(self, spread: FloatArray, unit: float) -> FloatArray:
        """The size at which each coefficient changes the cost by `unit`."""
        by_entry = np.ones(self.places.shape[1])
        by_entry[1 : 1 + len(spread)] = spread
        return unit / by_entry[np.nonzero(self.places >= 0)[1]]

    def forms(self, coefficients: FloatArray) -> FloatArray:
        """The entries at these values of the coefficients."""
        return self.numbers + np.append(coefficients, 0.0)[self.places]

    def total(self, forms: IntArray, columns: IntArray) -> Affine:
        """The entries of a sum of forms, with the coefficients in these columns of a program."""
        places = self.places[forms]
        entries, used = np.nonzero(places >= 0)[1], places[places >= 0]
        return Affine(entries, columns[used], np.ones(len(used)), self.numbers[forms].sum(axis=0))

    def each(self, forms: FloatArray, points: FloatArray, cells: IntArray) -> FloatArray:
        """Some forms at some rows: (rows, forms)."""
        constant, slopes, effects = np.split(forms.T, [1, 1 + len(self.origin)])
        return constant + (points - self.origin) @ slopes + sum(effects[own] for own in cells.T)

    def values(self, forms: FloatArray, points: FloatArray, cells: IntArray) -> FloatArray:
        """The cost of some rows."""
        each = self.each(forms, points, cells)
        return np.sum([each[:, maximum].max(axis=1) for maximum in self.maxima], axis=0)

    def variation(self, forms: FloatArray, ball: Ball) -> float:
        """About how much the cost differs from row to row."""
        return min(float(sum(each.max() for each in self._variations(forms, ball))), self.ceiling)

    def capped(self, forms: FloatArray, ball: Ball) -> "Cost":
        """The cost with a `ceiling` from these forms. A huge penalty must not loosen the tolerance on the rest."""
        least = sum(each[each > 0].min() for each in self._variations(forms, ball) if each.any())
        return replace(self, ceiling=_MOST_OVER_LEAST * float(least) or math.inf)

    def _variations(self, forms: FloatArray, ball: Ball) -> list[FloatArray]:
        """That of each form, by maximum."""
        _, slopes, effects = np.split(forms, [1, 1 + len(self.origin)], axis=1)
        each = np.abs(slopes) @ ball.spread
        if effects.size:
            starts = ball.categories.starts
            each += (np.maximum.reduceat(effects, starts, 1) - np.minimum.reduceat(effects, starts, 1)).sum(axis=1) / 2
        return [each[maximum] for maximum in self.maxima]


class CostOutcome(Outcome):
    """`forms` are the cost's entries at fixed decisions."""

    def __init__(self, ball: Ball, cost: Cost, forms: FloatArray) -> None:
        self.ball, self._cost, self._forms = ball, cost, forms
        self._pieces: FloatArray = forms[cost.pieces].sum(axis=1)
        _, self.slopes, self._effects = np.split(self._pieces, [1, 1 + len(cost.origin)], axis=1)

    @cached_property
    def values(self) -> FloatArray:
        """Each piece at each sample: (pieces, samples)."""
        return self._cost.each(self._pieces, self.ball.numeric.points, self.ball.categories.cells).T

    @cached_property
    def unit(self) -> float:  # type: ignore[override]
        return float(np.ptp(self.values)) + self._cost.variation(self._forms, self.ball) or 1.0

    @cached_property
    def gains(self) -> list[Gains]:
        return [Gains(self.ball.categories, effects) for effects in self._effects]

    @cached_property
    def _rays(self) -> FloatArray:
        return np.array([self.ball.numeric.escapes(slopes)[1] for slopes in self.slopes])

    @property
    def lowest_prices(self) -> FloatArray:
        """What an endless move earns along each piece."""
        return (self._rays * self.slopes).sum(axis=1)

    @property
    def has_oracle(self) -> bool:
        return self.ball.numeric.has_closed_form

    def size(self, risk: float) -> float:
        """A cost may be near zero by accident."""
        return max(abs(risk), self._cost.variation(self._forms, self.ball))

    def on(self, ball: Ball) -> "CostOutcome":
        return CostOutcome(ball, self._cost, self._forms)

    def of(self, atoms: Atoms) -> FloatArray:
        return self._cost.values(self._forms, atoms.points, atoms.cells)

    def respond(self, price: float) -> "CostResponse":
        return CostResponse(self, price)

    def lowest_price(self) -> float:
        return float(self.lowest_prices.max())

    def escapes(self) -> FloatArray:
        return np.unique(self._rays[self.lowest_prices >= (1 - 1e-9) * self.lowest_price()], axis=0)

    def lines(self) -> Iterator[Line]:
        ones = np.ones(len(self.ball))
        for value, slopes, gains in zip(self.values, self.slopes, self.gains, strict=True):
            yield Line(value, ones, 0 * ones, ones, slopes, gains)


class CostResponse:
    """Each piece's best move is known in closed form, and each sample takes its best piece.

    Attributes
    ----------
    by_piece : (pieces, samples)
        Each piece's largest value minus priced transport.
    """

    def __init__(self, outcome: CostOutcome, price: float) -> None:
        ball = outcome.ball
        self._outcome, self.price = outcome, price
        multipliers = ball.numeric.multipliers(outcome.slopes, price)
        self.by_piece = outcome.values + multipliers @ ball.numeric.room.T
        self._depth, self._cost = np.zeros((2, *self.by_piece.shape))
        for j, gains in enumerate(outcome.gains if len(ball.categories.movable) else ()):
            if (change := gains.along_line(1.0, price)) is not None:
                self._depth[j], self._cost[j] = change[0], change[2]
                self.by_piece[j] += change[1] - price * change[2]
        for j, slopes in enumerate(outcome.slopes if ball.numeric.boxed else ()):
            moves, unpaid = ball.numeric.joint_moves(slopes, price)
            self._cost[j] += ball.numeric.distance(moves)
            self.by_piece[j] += (unpaid * np.abs(moves)).sum(axis=1)
        self._choice = self.by_piece.argmax(axis=0), np.arange(len(ball))
        self.value: FloatArray = self.by_piece[self._choice]
        self._hits = multipliers[self._choice[0]] > 0

    def spent(self) -> FloatArray:
        return self._cost[self._choice] + self._outcome.ball.numeric.spent(self._hits)

    def atoms(self) -> Atoms:
        ball, (pieces, _) = self._outcome.ball, self._choice
        points, cells = ball.numeric.moved(self._hits), ball.categories.cells.copy()
        for j in np.unique(pieces):
            samples = np.flatnonzero(pieces == j)
            up = np.ones(len(samples), dtype=int)
            cells[samples] = self._outcome.gains[j].destinations(samples, up, self._depth[j, samples].astype(int))
            if ball.numeric.boxed:
                points[samples] += ball.numeric.joint_moves(self._outcome.slopes[j], self.price)[0][samples]
        return replace(Atoms.empirical(ball), points=points, cells=cells)
