"""The distinct changes of category among a pool's cuts. Many samples make the same one.

A *cell* is one level of one feature. A *plain* feature has no level costs, so a change takes it to its *peak*, the
column that bounds its effects. `formulations._term` defines peaks and surpluses.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.formulations._loss_term import LossTerm
from pyomo_wdro.programs._affine import Affine

# Rows 0 and 1 of `Changes.hashes` stand for leaving a cell downwards and upwards. This one is for using its surplus.
_BY_SURPLUS = 2
# The row of `Changes.hashes` for arriving in a cell.
_ARRIVING = 3


@dataclass(frozen=True)
class Changes:
    """A table of changes. Its first row is no change.

    Attributes
    ----------
    matrix : (changes, the term's columns)
        The product of a row with those columns is the shift of the score.
    keys : (changes,)
        The sum of a change's `hashes` over the features that it moves, by which it is recognised.
    hashes : (4, cells)
        Random 64-bit numbers.
    """

    term: LossTerm
    matrix: Any
    keys: IntArray
    hashes: IntArray

    @classmethod
    def none(cls, term: LossTerm) -> "Changes":
        """The table that has only its first row."""
        hashes = np.random.default_rng(0).integers(2**64, size=(4, term.adversary.size), dtype=np.uint64)
        return cls(term, sparse.csr_array((1, len(term.columns))), np.zeros(1, dtype=np.uint64), hashes)

    def __len__(self) -> int:
        return len(self.keys)

    def with_moves(
        self, samples: IntArray, up: IntArray, is_changed: BoolArray, destinations: IntArray
    ) -> tuple["Changes", IntArray]:
        """A table that also has the changes of these moves, and the row of each move in it.

        Parameters
        ----------
        samples, up : (moves,)
            Each move's sample, and 1 if it raises the score or 0 if it lowers it.
        is_changed, destinations : (moves, features)
            Which features change, and the cells to which those with level costs go.
        """
        term = self.term
        categories = term.adversary.categories
        cells = categories.cells[samples]
        with_level_costs = list(categories.tables)
        hashes = self.hashes[up[:, None], cells] * is_changed
        hashes[:, with_level_costs] *= self.hashes[_ARRIVING, destinations[:, with_level_costs]]
        keys, rows, new_moves = self._look_up(hashes.sum(axis=1, dtype=np.uint64))

        # From here on there is an entry for each changed feature of each new row.
        new_rows, features = np.nonzero(is_changed[new_moves])
        moves = new_moves[new_rows]
        no_peaks = np.full(cells.shape[1], -1)
        peaks = np.array([term.peaks.get(sign, no_peaks) for sign in (-1.0, 1.0)])[up[moves], features]
        columns = np.where(peaks < 0, term.effects[destinations[moves, features]], peaks)
        # The peak of a downward move bounds minus the effects.
        signs = np.where(peaks < 0, 1, 2.0 * up[moves] - 1)
        shifts = Affine.of(columns, signs) - Affine.of(term.effects[cells[moves, features]])
        return self._extended(keys, shifts.into(new_rows, len(new_moves))), rows

    def with_all_features(self, samples: IntArray, up: IntArray) -> tuple["Changes", IntArray, FloatArray]:
        """Like `with_moves`, for moves that change every feature. Also returns their transport costs.

        With the shared hull's surpluses, a change that does not pay counts as one that just breaks even. The cut
        then stands for all sets of changes at once on the loss's asymptote, and ties among them need no other.
        Without surpluses, only the plain features change.
        """
        term = self.term
        categories = term.adversary.categories
        features = categories.movable if term.surpluses else categories.plain
        all_cells = categories.cells[samples]
        cells = all_cells[:, features]
        costs = categories.cost(categories.weight[cells].sum(axis=1))
        if not term.surpluses:
            is_changed = np.tile(np.isin(np.arange(all_cells.shape[1]), features), (len(samples), 1))
            table, rows = self.with_moves(samples, up, is_changed, all_cells)
            return table, rows, costs

        hashes = self.hashes[up[:, None], cells] * self.hashes[_BY_SURPLUS, cells]
        keys, rows, new_moves = self._look_up(hashes.sum(axis=1, dtype=np.uint64))
        slopes = (min(term.surpluses), max(term.surpluses))
        surpluses = np.array([term.surpluses[slope] for slope in slopes])[up[new_moves, None], cells[new_moves]]
        shifts = (Affine.of(surpluses) + term.priced(costs[new_moves])) * (1 / np.array(slopes)[up[new_moves]])
        return self._extended(keys, shifts), rows, costs

    def only(self, used: IntArray) -> tuple["Changes", IntArray]:
        """A table with only the first row and the `used` ones, and the new numbers of the used ones."""
        is_kept = np.bincount(np.append(0, used), minlength=len(self)) > 0
        return replace(self, matrix=self.matrix[is_kept], keys=self.keys[is_kept]), (np.cumsum(is_kept) - 1)[used]

    def is_tightest_in_a_column(self, slack: FloatArray) -> BoolArray:
        """Given a slack for each change, which of them have the least slack among the changes in some column."""
        columns = self.matrix.indices
        rows = np.repeat(np.arange(len(self)), np.diff(self.matrix.indptr))
        least = np.full(self.matrix.shape[1], np.inf)
        np.minimum.at(least, columns, slack[rows])
        return np.bincount(rows[slack[rows] == least[columns]], minlength=len(self)) > 0

    def _look_up(self, keys: IntArray) -> tuple[IntArray, IntArray, IntArray]:
        """For the keys of some moves: the extended table's keys, each move's row, and one move for each new row."""
        all_rows, all_keys = pd.factorize(np.append(self.keys, keys))
        rows = all_rows[len(self) :]
        move_of_row = np.empty(len(all_keys), dtype=int)
        move_of_row[rows] = np.arange(len(rows))
        return all_keys, rows, move_of_row[len(self) :]

    def _extended(self, keys: IntArray, shifts: Affine) -> "Changes":
        """The table with a new row for each of the `shifts`. The `keys` are those of all its rows."""
        added = self.term.portable(shifts).matrix(len(self.term.columns))
        return replace(self, matrix=sparse.vstack([self.matrix, added], format="csr"), keys=keys)
