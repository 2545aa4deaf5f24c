"""What the adversary gains by changing categories: the sorting of the paper's Algorithm 2."""

from collections.abc import Callable

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.adversary._categories import Categories

_CHUNK = 1 << 16
# Stands for the weight of a free change, so that its gain per unit of weight is huge but finite.
_FREE = 1e-150


class Gains:
    """How far changes of category can lower (row 0) or raise (row 1) the score.

    Plot the levels that a cell can go to as (weight, gain). Only those on the upper concave envelope matter, and a
    *step* leads from one to the next: a plain feature has one. Steps depend on the cell alone, so one table and one
    sort serve all samples. The best changes are always a prefix of a sample's steps in that order: those whose rank
    is below a *depth*.

    Parameters
    ----------
    peaks : (2, features)
        Upper bounds on each plain feature's negated effects and on its effects, in place of their maxima.

    Attributes
    ----------
    gain, weight, goal : (2, steps, cells)
        What each step adds, and the cell that it reaches.
    ratio, rank : (2, steps, cells)
        The gain per unit of weight, and the place in the order of falling ratios.
    """

    def __init__(self, categories: Categories, effects: FloatArray, peaks: FloatArray | None = None) -> None:
        self.categories = categories
        signed, plain = np.array([-effects, effects]), categories.plain_cells
        cells, steps = categories.options[0], _envelopes(categories, signed)
        shape = 2, max(len(steps), 1), len(effects)
        self.gain, self.weight, self.goal = np.zeros(shape), np.zeros(shape), np.zeros(shape, dtype=np.int32)
        for step, found in enumerate(steps):
            self.gain[:, step, cells], self.weight[:, step, cells], self.goal[:, step, cells] = found

        best = np.array([np.lexsort((-row, categories.feature))[categories.starts] for row in signed])
        highest = np.take_along_axis(signed, best, axis=1)
        peak = highest if peaks is None else np.maximum(peaks, highest)
        self.gain[:, 0, plain] = peak[:, categories.feature[plain]] - signed[:, plain]
        self.weight[:, 0, plain], self.goal[:, 0, plain] = categories.weight[plain], best[:, categories.feature[plain]]

        self.ratio = np.minimum.accumulate(self.gain / np.maximum(self.weight, _FREE), axis=1)
        self._order = np.argsort(-self.ratio.reshape(2, -1), axis=1, kind="stable")
        self.rank = np.argsort(self._order, axis=1).astype(np.int32).reshape(shape)

    def depth(self, up: int, slope: float, price: float) -> int:
        """How many steps may be worth taking for a loss no steeper than `slope`. Exact for a line if p = 1."""
        hurdle = price * self.categories.kappa if self.categories.p == 1 else 0.0
        return int(np.count_nonzero(slope * self.ratio[up] > hurdle))

    def totals(self, up: int, depth: int) -> tuple[FloatArray, FloatArray]:
        """The gain and the weight of each cell's steps below `depth`."""
        taken = self.rank[up] < depth
        return (taken * self.gain[up]).sum(axis=0), (taken * self.weight[up]).sum(axis=0)

    def changed(self, samples: IntArray, up: IntArray, depth: IntArray) -> BoolArray:
        """Which features each sample changes: (samples, features)."""
        return self.rank[:, 0][up[:, None], self.categories.cells[samples]] < depth[:, None]

    def destinations(self, samples: IntArray, up: IntArray, depth: IntArray) -> IntArray:
        """The cells that each sample moves to: (samples, features)."""
        own = reached = self.categories.cells[samples]
        for rank, goal in zip(self.rank.swapaxes(0, 1), self.goal.swapaxes(0, 1), strict=True):
            reached = np.where(rank[up[:, None], own] < depth[:, None], goal[up[:, None], own], reached)
        return reached

    def prefixes(self, samples: IntArray, up: int, depth: int) -> tuple[IntArray, FloatArray, FloatArray]:
        """The depth, the change of score and the cost of each non-empty prefix: (samples, prefixes) each.

        Only steps ranked below `depth` count. A sample with fewer of them repeats its last prefix.
        """
        categories, order = self.categories, self._order[up, :depth]
        cells, features = max(len(categories.feature), 1), max(len(categories.sizes), 1)
        step, feature = np.divmod(np.unique(order // cells * features + categories.feature[order % cells]), features)
        places = categories.cells[samples[:, None], feature] + (cells * step).astype(np.int32)
        ranks = np.minimum(self.rank[up], depth).ravel()[places]
        ranks.sort(axis=1)
        ranks = ranks[:, : np.count_nonzero(ranks.min(axis=0, initial=depth) < depth)]
        gain = np.append(self.gain[up].ravel()[order], 0)[ranks].cumsum(axis=1)
        weight = np.append(self.weight[up].ravel()[order], 0)[ranks].cumsum(axis=1)
        return np.minimum(ranks + 1, depth), gain if up else -gain, categories.cost(weight)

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

    def along_line(self, slope: float, price: float) -> FloatArray | None:
        """Each sample's best depth, change of score and cost for a line of signed `slope`. None if nothing pays."""
        categories, up = self.categories, int(slope > 0)
        depth = self.depth(up, abs(slope), price)
        if not depth:
            return None
        if categories.p > 1:
            everyone = np.arange(len(categories.cells))
            change = np.array(self.best_prefix(everyone, up, depth, price, lambda _, shift: slope * shift))
            return change * (slope * change[1] > price * change[2])
        # With p = 1 each step pays for itself or not, so nothing needs sorting.
        gain, weight = map(categories.totals, self.totals(up, depth))
        return np.array([np.full(len(gain), depth), np.sign(slope) * gain, categories.cost(weight)])


def _envelopes(categories: Categories, signed: FloatArray) -> list[tuple[FloatArray, FloatArray, IntArray]]:
    """The gain, the weight and the goal of each step of the cells that have a table: (2, cells) each."""
    cells, ends, weights = categories.options
    steps: list[tuple[FloatArray, FloatArray, IntArray]] = []
    rows, offers = np.arange(len(cells)), signed[:, ends]
    height, paid = signed[:, cells], np.zeros((2, len(cells)))
    while len(cells):
        ratio = (offers - height[:, :, None]) / np.maximum(weights - paid[:, :, None], _FREE)
        is_live, choice = ratio.max(axis=2) > 0, ratio.argmax(axis=2)
        if not is_live.any():
            break
        goal = ends[rows, choice]
        higher = np.where(is_live, np.take_along_axis(signed, goal, axis=1), height)
        dearer = np.where(is_live, weights[rows, choice], paid)
        steps.append((higher - height, dearer - paid, goal))
        height, paid = higher, dearer
    return steps
