"""Splitting a sum of maxima into parts that the adversary can work on one by one.

Under the 1-norm in a box, and with p = 1, the cost of a move is a sum over the columns. Maxima that have no movable
column in common then share nothing but the price of transport. So k maxima of two take about k rows, and not 2^k.

A few *shared* columns do not prevent this. A convex function is worst where each number is at its own value or at an
end of its range. A *scenario* makes that choice for each shared number, and chooses a level of each shared feature.
Within one scenario, the parts separate.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._cost import MAX_PIECES, Cost


@dataclass(frozen=True, eq=False)
class CostParts:
    """The parts of a cost. Here a *piece* belongs to one part, and takes one form from each of that part's maxima.

    The cost's affine form is divided among the parts, so that each movable column which is not shared is in only one.
    What remains of that form is the last part, which has one piece.

    Attributes
    ----------
    parts
        For each part, the forms of each of its maxima.
    owners : (entries,)
        The part that takes each entry of the affine form.
    is_shared : (columns,)
        Whether scenarios set each column. The coordinates come first, and then the categorical features.
    """

    parts: tuple[tuple[IntArray, ...], ...]
    owners: IntArray
    is_shared: BoolArray

    def __deepcopy__(self, memo: dict[int, Any]) -> "CostParts":
        return self

    def __getstate__(self) -> dict[str, Any]:
        """A pickle leaves out what is derived from the fields."""
        return {"parts": self.parts, "owners": self.owners, "is_shared": self.is_shared}

    @cached_property
    def sizes(self) -> list[int]:
        """The number of pieces of each part."""
        return [math.prod(map(len, maxima)) for maxima in self.parts]

    @cached_property
    def part(self) -> IntArray:
        """The part of each piece. The pieces of one part are next to each other."""
        return np.repeat(np.arange(len(self.parts)), self.sizes)

    @cached_property
    def starts(self) -> IntArray:
        """The first piece of each part."""
        return np.cumsum([0, *self.sizes[:-1]])

    @cached_property
    def _forms_of_pieces(self) -> Any:
        """A sparse matrix with a 1 for each form that a piece has, other than the affine one: (pieces, forms)."""
        choices = [choice for maxima in self.parts for choice in product(*maxima)]
        pointers = np.cumsum([0, *map(len, choices)])
        forms = np.array([form for choice in choices for form in choice], dtype=int)
        return sparse.csr_array((np.ones(len(forms)), forms, pointers))

    def pieces(self, forms: FloatArray) -> FloatArray:
        """The entries of the pieces, given those of the forms: (pieces, entries)."""
        return self._forms_of_pieces @ forms + (self.part[:, None] == self.owners) * forms[0]

    def summands(self, is_used: BoolArray) -> tuple[IntArray, IntArray, IntArray]:
        """The piece, the form and the entry of each of the forms' used entries, once for every piece that has it."""
        choices = self._forms_of_pieces.tocoo()
        choice, entries = np.nonzero(is_used[choices.col])
        affine_pieces, affine_entries = np.nonzero((self.part[:, None] == self.owners) & is_used[0])
        return (
            np.append(choices.row[choice], affine_pieces),
            np.append(choices.col[choice], 0 * affine_pieces),
            np.append(entries, affine_entries),
        )

    def largest(self, by_piece: Any) -> Any:
        """The largest of each part's rows of an array: (parts, ...)."""
        return np.maximum.reduceat(by_piece, self.starts, axis=0)

    def best_pieces(self, by_piece: FloatArray) -> IntArray:
        """For values of the pieces at some samples, the highest piece of each part: (parts, samples)."""
        is_best = by_piece >= self.largest(by_piece)[self.part]
        pieces = np.arange(len(self.part))[:, None]
        return np.minimum.reduceat(np.where(is_best, pieces, len(self.part) - 1), self.starts, axis=0)

    def shared_entries(self, ball: Ball) -> BoolArray:
        """Whether each entry of a form belongs to a shared column."""
        return np.append(False, self.is_shared[_columns_of_entries(ball)])

    def scenario_count(self, ball: Ball) -> int:
        return math.prod(_choices(ball)[self.is_shared].tolist())

    def rows_per_sample(self, ball: Ball) -> int:
        """In each scenario, the hull has a row for every piece but the first of each part, and one for their sum."""
        return self.scenario_count(ball) * (sum(self.sizes) - len(self.parts) + 1)


class Scenarios:
    """Where the scenarios take the samples.

    Attributes
    ----------
    distance : (scenarios, samples)
        The cost of getting there, which is infinite if that is not allowed.
    """

    def __init__(self, ball: Ball, separation: CostParts) -> None:
        self._ball = ball
        numeric = ball.numeric
        categories = ball.categories
        is_shared = separation.is_shared & _is_movable(ball)
        self._coordinates = np.flatnonzero(is_shared[: len(ball.origin)])
        self._features = np.flatnonzero(is_shared[len(ball.origin) :])
        # NaN leaves a number at each sample's own value.
        values = [[math.nan, *numeric.ends[_usable_faces(ball) & (numeric.faces == k)]] for k in self._coordinates]
        cells = [categories.starts[m] + np.arange(categories.sizes[m]) for m in self._features]
        self._values, self._cells = np.hsplit(np.array(list(product(*values, *cells)), dtype=float), [len(values)])

        samples = np.arange(len(ball))
        self.distance = np.zeros((len(self._values), len(ball)))
        for scenario in range(len(self)):
            points, own_cells = self.rows(np.full(len(ball), scenario), samples)
            self.distance[scenario] = numeric.distance(points - numeric.points) + categories.distance(
                samples, own_cells
            )

    def __len__(self) -> int:
        return len(self._values)

    def rows(self, scenarios: IntArray, samples: IntArray) -> tuple[FloatArray, IntArray]:
        """The coordinates and the cells of each of `samples` in its entry of `scenarios`."""
        points = self._ball.numeric.points[samples]
        cells = self._ball.categories.cells[samples]
        values = self._values[scenarios]
        points[:, self._coordinates] = np.where(np.isnan(values), points[:, self._coordinates], values)
        cells[:, self._features] = self._cells[scenarios]
        return points, cells


def has_additive_moves(ball: Ball) -> bool:
    """Whether each number moves within a range of its own, and at a cost that is added to that of the others."""
    return ball.numeric.separable and ball.numeric.additive


def best_separation(cost: Cost, ball: Ball, most_scenarios: int) -> CostParts | None:
    """The separation with the fewest rows that a greedy search finds. None if listing the pieces takes no more."""
    if not has_additive_moves(ball):
        return None
    is_movable = _is_movable(ball)
    uses = _columns_of_maxima(cost, ball) & is_movable
    choices = _choices(ball)
    users = uses.sum(axis=0)
    # A number without bounds adds no scenario. With p > 1, the features' costs do not add up.
    is_shared = (users > 1) & (choices == 1)
    if ball.categories.p > 1:
        is_shared[len(ball.origin) :] = is_movable[len(ball.origin) :]

    found = [_separated(cost, ball, uses, is_shared)]
    for column in np.lexsort((choices, -users)):
        if users[column] > 1 and not is_shared[column] and found[-1].scenario_count(ball) <= most_scenarios:
            is_shared = is_shared | (np.arange(len(users)) == column)
            found.append(_separated(cost, ball, uses, is_shared))
    small = [each for each in found if max(each.sizes) <= MAX_PIECES and each.scenario_count(ball) <= most_scenarios]
    best = min(small, key=lambda each: each.rows_per_sample(ball), default=None)
    return best if best is not None and best.rows_per_sample(ball) < cost.count else None


def _columns_of_maxima(cost: Cost, ball: Ball) -> BoolArray:
    """Whether each maximum, other than the cost's affine form, depends on each column: (maxima, columns)."""
    is_used = cost.is_used[:, 1:]
    columns = _columns_of_entries(ball)
    uses = np.zeros((len(cost.maxima) - 1, len(ball.origin) + len(ball.categories.sizes)), dtype=bool)
    for own, forms in zip(uses, cost.maxima[1:], strict=True):
        own[columns[is_used[forms].any(axis=0)]] = True
    return uses


def _separated(cost: Cost, ball: Ball, uses: BoolArray, is_shared: BoolArray) -> CostParts:
    """The finest parts in which any two maxima that use the same column are together, unless that column is shared."""
    ties = sparse.csr_array(uses & ~is_shared, dtype=int)
    count, part_of_maximum = connected_components(ties @ ties.T, directed=False)
    parts = [tuple(cost.maxima[1 + k] for k in np.flatnonzero(part_of_maximum == part)) for part in range(count)]
    part_of_column = np.full(len(is_shared), count)
    maxima, columns = ties.nonzero()
    part_of_column[columns] = part_of_maximum[maxima]
    return CostParts((*parts, ()), np.append(count, part_of_column[_columns_of_entries(ball)]), is_shared)


def _columns_of_entries(ball: Ball) -> IntArray:
    """The column of each entry of a form but the constant."""
    return np.append(np.arange(len(ball.origin)), len(ball.origin) + ball.categories.feature)


def _is_movable(ball: Ball) -> BoolArray:
    return np.isfinite(np.append(ball.numeric.cost, ball.categories.weights))


def _usable_faces(ball: Ball) -> BoolArray:
    """The faces of the box that some sample is not yet on."""
    return np.count_nonzero(ball.numeric.room, axis=0) > 0


def _choices(ball: Ball) -> IntArray:
    """The number of values that scenarios would give each column."""
    ends = np.bincount(ball.numeric.faces[_usable_faces(ball)], minlength=len(ball.origin))
    return np.where(_is_movable(ball), np.append(1 + ends, ball.categories.sizes), 1)
