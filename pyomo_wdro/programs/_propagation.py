"""Bounds on variables that follow from linear rows, one row at a time."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.programs._program import Rows

# A bound travels one row a round. Rounds end after this many, or once they have read this many entries.
_MOST_ROUNDS = 300
_MOST_ENTRIES = 3_000_000
# Another round is worth its time if some bound has moved by this fraction of itself.
_PROGRESS = 0.01
# A derived bound is loosened by this fraction of the terms that it comes from, which covers their rounding.
_MARGIN = 1e-12
# Bounds contradict each other if they cross by this fraction of their size, or of 1 if that is more.
_CROSSED = 1e-6
# Bounds that grow beyond this come from rows that feed each other without end.
_RUNAWAY = 1e25


@dataclass(frozen=True)
class Inequalities:
    """``matrix @ x <= limits`` in COO form. `sources` holds the two-sided row of each, and `signs` its side."""

    matrix: sparse.coo_array
    limits: FloatArray
    sources: IntArray
    signs: FloatArray

    @classmethod
    def of(cls, rows: Rows) -> "Inequalities":
        above, below = np.flatnonzero(rows.upper < np.inf), np.flatnonzero(rows.lower > -np.inf)
        matrix = sparse.vstack([rows.matrix[above], -rows.matrix[below]], format="coo")
        matrix.eliminate_zeros()
        signs = np.repeat([1.0, -1.0], [len(above), len(below)])
        return cls(matrix, np.append(rows.upper[above], -rows.lower[below]), np.append(above, below), signs)

    def thresholds(self, low: FloatArray, high: FloatArray, outward: float) -> FloatArray:
        """For each entry, the value of its variable at which the row is tight if the other terms are at their least.

        With `low` and `high` exchanged they are at their greatest. Rounding error moves the row's limit `outward`.
        """
        row, column, factor = self.matrix.row, self.matrix.col, self.matrix.data
        terms = factor * np.where(factor > 0, low[column], high[column])
        is_endless = np.isinf(terms)
        finite = np.where(is_endless, 0.0, terms)
        count = len(self.limits)
        margin = _MARGIN * (np.bincount(row, np.abs(finite), count) + np.abs(self.limits))
        room = (self.limits + outward * margin - np.bincount(row, finite, count))[row] + finite
        others_are_endless = np.bincount(row, is_endless, count)[row] > is_endless
        return np.where(others_are_endless, outward * np.inf, room) / factor


@dataclass(frozen=True)
class Bounds:
    """`is_settled` says that propagation came to rest, and `is_empty` that no point satisfies the rows."""

    lower: FloatArray
    upper: FloatArray
    is_settled: bool
    is_empty: bool


def propagated(
    rows: Rows | Inequalities,
    lower: FloatArray,
    upper: FloatArray,
    integer: BoolArray,
    preferred: BoolArray | None = None,
) -> Bounds:
    """Bounds that every point of the rows satisfies.

    Parameters
    ----------
    preferred : (2, columns)
        The variables that lose nothing by falling, and by rising, as far as these rows let them. Each then goes no
        farther the other way than some row may need. Such bounds keep an optimal point, but not every one.
    """
    inequalities = Inequalities.of(rows) if isinstance(rows, Rows) else rows
    column, is_positive = inequalities.matrix.col, inequalities.matrix.data > 0
    for _ in range(int(np.clip(_MOST_ENTRIES // max(len(column), 1), 3, _MOST_ROUNDS))):
        low, high = lower.copy(), upper.copy()
        allowed = inequalities.thresholds(lower, upper, outward=1)
        np.minimum.at(high, column[is_positive], allowed[is_positive])
        np.maximum.at(low, column[~is_positive], allowed[~is_positive])
        low, high = _whole(low, high, integer)
        if (low - high > _CROSSED * np.maximum(np.minimum(np.abs(low), np.abs(high)), 1)).any():
            return Bounds(low, high, is_settled=False, is_empty=True)
        if (low > high).any() or max(low.max(initial=0), -high.min(initial=0)) > _RUNAWAY:
            break
        if preferred is not None:
            low, high = _needed(inequalities, low, high, integer, preferred)
        has_moved = _has_moved(lower, low) or _has_moved(upper, high)
        lower, upper = low, high
        if not has_moved:
            return Bounds(lower, upper, is_settled=True, is_empty=False)
    return Bounds(lower, upper, is_settled=False, is_empty=False)


def _needed(
    inequalities: Inequalities, lower: FloatArray, upper: FloatArray, integer: BoolArray, preferred: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Bounds that end where every row that pushes a variable against its preference holds, whatever the others do."""
    column, is_positive = inequalities.matrix.col, inequalities.matrix.data > 0
    safe = inequalities.thresholds(upper, lower, outward=-1)
    # A variable without a bound on its preferred side can rest at zero, if no row wants it elsewhere.
    highest = np.where(np.isfinite(lower), lower, np.minimum(upper, 0))
    np.maximum.at(highest, column[~is_positive], safe[~is_positive])
    upper = np.where(preferred[0], np.minimum(upper, np.where(integer, np.ceil(highest), highest)), upper)
    lowest = np.where(np.isfinite(upper), upper, np.maximum(lower, 0))
    np.minimum.at(lowest, column[is_positive], safe[is_positive])
    lower = np.where(preferred[1], np.maximum(lower, np.where(integer, np.floor(lowest), lowest)), lower)
    return lower, upper


def _whole(lower: FloatArray, upper: FloatArray, integer: BoolArray) -> tuple[FloatArray, FloatArray]:
    return np.where(integer, np.ceil(lower - _CROSSED), lower), np.where(integer, np.floor(upper + _CROSSED), upper)


def _has_moved(old: FloatArray, new: FloatArray) -> bool:
    changed = old != new
    return bool((np.abs(new[changed] - old[changed]) > _PROGRESS * np.abs(new[changed])).any())
