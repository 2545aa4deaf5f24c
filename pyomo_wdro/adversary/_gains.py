"""What the adversary gains by changing categories: the sorting of the paper's Algorithm 2."""

from collections.abc import Callable

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray

_CHUNK = 1 << 16


class Categories:
    """The categorical features and the cost of changing them.

    Attributes
    ----------
    cells : (samples, features)
        Each sample's own cell.
    feature, weight : (cells,)
        The feature of each cell and its ``w_m``, which is infinite if it cannot change.
    movable
        The features that can change. `movable_cells` are their cells.
    """

    def __init__(self, cells: IntArray, starts: IntArray, weights: FloatArray, kappa: float, p: float) -> None:
        sizes = np.diff(starts)
        self.cells, self.starts, self.sizes = cells, starts[:-1], sizes
        self.weights = np.where((sizes > 1) & np.isfinite(kappa), weights, np.inf)
        self.kappa = kappa if np.isfinite(kappa) else 1.0
        self.feature = np.repeat(np.arange(len(sizes)), sizes)
        self.weight = self.weights[self.feature]
        self.movable = np.flatnonzero(np.isfinite(self.weights))
        self.movable_cells = np.flatnonzero(np.isfinite(self.weight))
        self.p = p if len(self.movable) else 1

    def cost(self, weight: FloatArray) -> FloatArray:
        """The cost of changing features whose weights add up to `weight`."""
        return self.kappa * (weight if self.p == 1 else weight ** (1 / self.p))

    def distance(self, samples: IntArray, cells: IntArray) -> FloatArray:
        """The cost of moving `samples` to `cells`."""
        return self.cost(np.where(cells != self.cells[samples], self.weights, 0).sum(axis=1))


class Gains:
    """How far one change of category can lower (row 0) or raise (row 1) the score.

    A gain depends on the cell alone, so one table and one sort serve all samples. The best set of
    changes is always a prefix of a sample's cells in that order: those whose rank is below a *depth*.

    Parameters
    ----------
    peaks : (2, features)
        Upper bounds on each feature's negated effects and on its effects, in place of their maxima.

    Attributes
    ----------
    gain, ratio, rank : (2, cells)
        The gain, the gain per unit of weight, and the place in the order of falling ratios.
    best : (2, features)
        The cell that a change moves to.
    """

    def __init__(self, categories: Categories, effects: FloatArray, peaks: FloatArray | None = None) -> None:
        self.categories = categories
        signed = np.array([-effects, effects])
        self.best = np.array([np.lexsort((-row, categories.feature))[categories.starts] for row in signed])
        highest = np.take_along_axis(signed, self.best, axis=1)
        peak = (highest if peaks is None else np.maximum(peaks, highest))[:, categories.feature]
        self.gain = np.where(np.isfinite(categories.weight), peak - signed, 0.0)
        self.ratio = self.gain / categories.weight
        self._order = np.argsort(-self.ratio, axis=1, kind="stable")
        self.rank = np.argsort(self._order, axis=1).astype(np.int32)

    def depth(self, up: int, slope: float, price: float) -> int:
        """How many cells may be worth leaving for a loss no steeper than `slope`. Exact for a line if p = 1."""
        hurdle = price * self.categories.kappa if self.categories.p == 1 else 0.0
        return int(np.count_nonzero(slope * self.ratio[up] > hurdle))

    def changed(self, samples: IntArray, up: IntArray, depth: IntArray) -> BoolArray:
        """Which features each sample changes: (samples, features)."""
        return self.rank[up[:, None], self.categories.cells[samples]] < depth[:, None]

    def destinations(self, samples: IntArray, up: IntArray, depth: IntArray) -> IntArray:
        """The cells that each sample moves to: (samples, features)."""
        return np.where(self.changed(samples, up, depth), self.best[up], self.categories.cells[samples])

    def prefixes(self, samples: IntArray, up: int, depth: int) -> tuple[IntArray, FloatArray, FloatArray]:
        """The depth, the change of score and the cost of each non-empty prefix: (samples, prefixes) each.

        Only cells ranked below `depth` count. A sample with fewer of them repeats its last prefix.
        """
        order = self._order[up, :depth]
        features = np.unique(self.categories.feature[order])
        ranks = np.minimum(self.rank[up], depth)[self.categories.cells[samples[:, None], features]]
        ranks.sort(axis=1)
        ranks = ranks[:, : np.count_nonzero(ranks.min(axis=0, initial=depth) < depth)]
        gain = np.append(self.gain[up, order], 0)[ranks].cumsum(axis=1)
        weight = np.append(self.categories.weight[order], 0)[ranks].cumsum(axis=1)
        return np.minimum(ranks + 1, depth), gain if up else -gain, self.categories.cost(weight)

    def best_prefix(
        self,
        samples: IntArray,
        up: int,
        depth: int,
        price: float,
        loss: Callable[[IntArray, FloatArray], FloatArray],
    ) -> tuple[IntArray, FloatArray, FloatArray]:
        """Each sample's non-empty prefix with the largest ``loss(samples, change of score) - price * cost``."""
        found = np.zeros((3, len(samples)))
        step = max(1, _CHUNK // max(1, len(self.categories.movable)))
        for first in range(0, len(samples), step):
            part = samples[first : first + step]
            table = self.prefixes(part, up, depth)
            if table[0].shape[1]:
                winner = (loss(part, table[1]) - price * table[2]).argmax(axis=1)
                found[:, first : first + step] = [column[np.arange(len(part)), winner] for column in table]
        return found[0].astype(np.int32), found[1], found[2]
