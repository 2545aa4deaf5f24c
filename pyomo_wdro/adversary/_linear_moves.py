"""The samples' best moves along many affine functions of the row at once."""

from dataclasses import replace
from functools import cached_property

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._outcome import Atoms
from pyomo_wdro.adversary._stage import StageForms


class LinearMoves:
    """The moves that gain most along a form, net of their price. Numbers go to an end of their box, or stay.

    They are the best ones if p = 1 or transport is free. Otherwise they are the best of a few.

    Attributes
    ----------
    design : (samples, entries)
        The samples as they are.
    """

    def __init__(self, ball: Ball, forms: StageForms) -> None:
        self.ball = ball
        self.design = forms.design(ball.numeric.points, ball.categories.cells)
        self._first_cell = 1 + len(forms.origin)

    def scores(self, forms: FloatArray, price: float) -> FloatArray:
        """What each sample reaches along each form, less the price of its move: (forms, samples)."""
        numeric = self.ball.numeric
        categories = self.ball.categories
        _, slopes, effects = np.split(forms, [1, self._first_cell], axis=1)
        scores = forms @ self.design.T + numeric.multipliers(slopes, price) @ numeric.room.T
        has_cell = self.design[:, self._first_cell :].T
        best = np.zeros(scores.shape)
        for rate in self._rates:
            goals, weights = self._changes(effects, price * rate)
            gains = (np.take_along_axis(effects, goals, axis=1) - effects) @ has_cell
            np.maximum(best, gains - price * categories.cost(weights @ has_cell), out=best)
        return scores + best

    def moves(self, forms: FloatArray, samples: IntArray, price: float) -> Atoms:
        """Each of the `samples` at its move along a form of its own."""
        numeric = self.ball.numeric
        categories = self.ball.categories
        _, slopes, effects = np.split(forms, [1, self._first_cell], axis=1)
        atoms = Atoms.empirical(self.ball)[samples]
        movers, faces = np.nonzero(numeric.multipliers(slopes, price) > 0)
        atoms.points[movers, numeric.faces[faces]] = numeric.ends[faces]

        cells = atoms.cells
        best = np.take_along_axis(effects, cells, axis=1).sum(axis=1)
        for rate in self._rates:
            goals, weights = self._changes(effects, price * rate)
            goals = np.take_along_axis(goals, atoms.cells, axis=1)
            weights = np.take_along_axis(weights, atoms.cells, axis=1)
            net = np.take_along_axis(effects, goals, axis=1).sum(axis=1) - price * categories.cost(weights.sum(axis=1))
            cells = np.where((net > best)[:, None], goals, cells)
            best = np.maximum(net, best)
        return replace(atoms, cells=cells)

    @cached_property
    def _rates(self) -> list[float]:
        """Costs per unit of weight at which to try changes of level. Beyond p = 1, later changes cost less."""
        categories = self.ball.categories
        if not len(categories.movable):
            return []
        if categories.p == 1:
            return [categories.kappa]
        doublings = 2.0 ** np.arange(len(categories.movable).bit_length() + 1)
        weights = np.append(0, categories.weights.min() * doublings)
        return np.unique(np.diff(categories.cost(weights)) / np.diff(weights)).tolist()

    @cached_property
    def _plain_cells(self) -> list[IntArray]:
        """The cells of the features with one weight for all changes, by their number of levels: (levels, features)."""
        categories = self.ball.categories
        sizes = categories.sizes[categories.plain]
        starts = categories.starts[categories.plain]
        return [np.arange(size)[:, None] + starts[sizes == size] for size in np.unique(sizes)]

    def _changes(self, effects: FloatArray, charge: float) -> tuple[IntArray, FloatArray]:
        """Where each cell goes if a unit of weight costs `charge`, and the weight of that: (forms, cells) each."""
        categories = self.ball.categories
        goals = np.tile(np.arange(effects.shape[1]), (len(effects), 1))
        weights = np.zeros(effects.shape)
        for cells in self._plain_cells:
            own = effects[:, cells]
            weight = categories.weight[cells]
            pays = own.max(axis=1, keepdims=True) - own > charge * weight
            goals[:, cells] = np.where(pays, cells[0] + own.argmax(axis=1, keepdims=True), cells)
            weights[:, cells] = pays * weight
        for feature, table in categories.tables.items():
            first = categories.starts[feature]
            own = effects[:, first : first + len(table)]
            for level, to_each in enumerate(table):
                allowed = np.flatnonzero(np.isfinite(to_each))
                chosen = allowed[(own[:, allowed] - charge * to_each[allowed]).argmax(axis=1)]
                goals[:, first + level] = first + chosen
                weights[:, first + level] = to_each[chosen]
        return goals, weights
