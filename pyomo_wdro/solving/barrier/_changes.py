"""The distinct changes of category among a pool's cuts. Many samples make the same one."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.formulations._loss_term import LossTerm
from pyomo_wdro.programs._affine import Affine


@dataclass(frozen=True)
class Changes:
    """A table of changes. Its first row is no change.

    Attributes
    ----------
    matrix
        A row per change, whose product with the term's columns is the shift of the score.
    keys
        A change is known by the sum of `marks`, which are random, over the cells that it leaves.
    """

    term: LossTerm
    matrix: Any
    keys: IntArray
    marks: IntArray

    @classmethod
    def none(cls, term: LossTerm) -> "Changes":
        marks = np.random.default_rng(0).integers(2**64, size=(4, term.adversary.size), dtype=np.uint64)
        return cls(term, sparse.csr_array((1, len(term.columns))), np.zeros(1, dtype=np.uint64), marks)

    def __len__(self) -> int:
        return len(self.keys)

    def with_moves(
        self, samples: IntArray, up: IntArray, changed: BoolArray, goals: IntArray
    ) -> tuple["Changes", IntArray]:
        """A table that has the changes in which `samples` move these features, and their rows.

        A plain feature goes to its peak, and another to its cell in `goals`.
        """
        term, adversary = self.term, self.term.adversary
        cells, named = adversary.categories.cells[samples], list(adversary.categories.tables)
        marks = self.marks[up[:, None], cells] * changed
        marks[:, named] *= self.marks[3, goals[:, named]]
        keys, rows, new = self._look_up(marks.sum(axis=1, dtype=np.uint64))
        which, features = np.nonzero(changed[new])
        movers, absent, effects = new[which], np.full(cells.shape[1], -1), term.effects
        peaks = np.array([term.peaks.get(sign, absent) for sign in (-1.0, 1.0)])[up[movers], features]
        ends = np.where(peaks < 0, effects[goals[movers, features]], peaks)
        shifts = Affine.of(ends, np.where(peaks < 0, 1, 2.0 * up[movers] - 1))
        shifts -= Affine.of(effects[cells[movers, features]])
        return self._extended(keys, shifts.into(which, len(new))), rows

    def with_everything(self, samples: IntArray, up: IntArray) -> tuple["Changes", IntArray, FloatArray]:
        """The same for changes of every feature, and their costs.

        With the shared hull's variables, a change that does not pay counts as one that just breaks even. The cut
        then stands for all sets of changes at once on the loss's asymptote, and ties among them need no other.
        Without them, only the plain features change.
        """
        term, categories = self.term, self.term.adversary.categories
        own, features = categories.cells[samples], categories.movable if term.surpluses else categories.plain
        cells = own[:, features]
        costs = categories.cost(categories.weight[cells].sum(axis=1))
        if not term.surpluses:
            changed = np.tile(np.isin(np.arange(own.shape[1]), features), (len(samples), 1))
            return *self.with_moves(samples, up, changed, own), costs
        keys, rows, new = self._look_up(
            (self.marks[up[:, None], cells] * self.marks[2, cells]).sum(axis=1, dtype=np.uint64)
        )
        slopes = min(term.surpluses), max(term.surpluses)
        surpluses = np.array([term.surpluses[slope] for slope in slopes])[up[new, None], cells[new]]
        shifts = (Affine.of(surpluses) + term.priced(costs[new])) * (1 / np.array(slopes)[up[new]])
        return self._extended(keys, shifts), rows, costs

    def only(self, used: IntArray) -> tuple["Changes", IntArray]:
        """A table without the other rows, and where these are in it."""
        kept = np.bincount(np.append(0, used), minlength=len(self)) > 0
        return replace(self, matrix=self.matrix[kept], keys=self.keys[kept]), (np.cumsum(kept) - 1)[used]

    def nearest_in_a_column(self, distance: FloatArray) -> BoolArray:
        """Which changes have the least distance of all that share some column with them."""
        columns, rows = self.matrix.indices, np.repeat(np.arange(len(self)), np.diff(self.matrix.indptr))
        least = np.full(self.matrix.shape[1], np.inf)
        np.minimum.at(least, columns, distance[rows])
        return np.bincount(rows[distance[rows] == least[columns]], minlength=len(self)) > 0

    def _look_up(self, keys: IntArray) -> tuple[IntArray, IntArray, IntArray]:
        """All keys with these added, the row of each of these, and one place among them for each new row."""
        rows, every = pd.factorize(np.append(self.keys, keys))
        rows, examples = rows[len(self) :], np.empty(len(every), dtype=int)
        examples[rows] = np.arange(len(rows))
        return every, rows, examples[len(self) :]

    def _extended(self, keys: IntArray, shifts: Affine) -> "Changes":
        added = self.term.portable(shifts).matrix(len(self.term.columns))
        return replace(self, matrix=sparse.vstack([self.matrix, added], format="csr"), keys=keys)
