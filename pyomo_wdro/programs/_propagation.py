"""Bounds on variables that follow from linear rows, one row at a time."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.programs._program import Rows

# A bound travels one row in a round. Propagation ends after this many rounds.
_MOST_ROUNDS = 300
# It ends sooner once its rounds have read this many entries of the matrix.
_MOST_ENTRIES = 3_000_000
# Even a huge matrix is allowed this many rounds.
_FEWEST_ROUNDS = 3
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
    """``matrix @ x <= limits``, with the matrix in COO form.

    Attributes
    ----------
    sources, signs
        For each inequality, the two-sided row that it comes from, and 1 for that row's upper limit or -1 for its lower.
    """

    matrix: sparse.coo_array
    limits: FloatArray
    sources: IntArray
    signs: FloatArray

    @classmethod
    def of(cls, rows: Rows) -> "Inequalities":
        """An inequality for each finite limit of the rows."""
        above = np.flatnonzero(rows.upper < np.inf)
        below = np.flatnonzero(rows.lower > -np.inf)
        matrix = sparse.vstack([rows.matrix[above], -rows.matrix[below]], format="coo")
        matrix.eliminate_zeros()
        signs = np.repeat([1.0, -1.0], [len(above), len(below)])
        return cls(matrix, np.append(rows.upper[above], -rows.lower[below]), np.append(above, below), signs)

    def thresholds(self, low: FloatArray, high: FloatArray, outward: float) -> FloatArray:
        """For each entry, the value of its variable at which the row is tight if the other terms are at their least.

        With the bounds `low` and `high` exchanged, the other terms are at their greatest. To cover rounding error,
        the row is loosened a little if `outward` is 1, and tightened if it is -1.
        """
        row = self.matrix.row
        column = self.matrix.col
        factor = self.matrix.data
        terms = factor * np.where(factor > 0, low[column], high[column])
        is_infinite = np.isinf(terms)
        finite = np.where(is_infinite, 0.0, terms)
        count = len(self.limits)
        margin = _MARGIN * (np.bincount(row, np.abs(finite), count) + np.abs(self.limits))
        room = (self.limits + outward * margin - np.bincount(row, finite, count))[row] + finite
        others_are_infinite = np.bincount(row, is_infinite, count)[row] > is_infinite
        return np.where(others_are_infinite, outward * np.inf, room) / factor


@dataclass(frozen=True)
class Bounds:
    """The bounds that propagation found.

    Attributes
    ----------
    is_settled
        Whether the last round changed next to nothing.
    is_empty
        Whether the bounds crossed, so that no point satisfies the rows.
    """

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
    """Tighten the bounds `lower` and `upper`, without losing any point that satisfies the rows and the integrality.

    Parameters
    ----------
    preferred : (2, columns)
        Which variables can fall, and which can rise, at no loss as far as these rows let them. Each is then bounded on
        its other side by the most that some row may need of it. Such bounds keep an optimal point, but not every one.
    """
    inequalities = Inequalities.of(rows) if isinstance(rows, Rows) else rows
    column = inequalities.matrix.col
    is_positive = inequalities.matrix.data > 0
    rounds = int(np.clip(_MOST_ENTRIES // max(len(column), 1), _FEWEST_ROUNDS, _MOST_ROUNDS))
    for _ in range(rounds):
        low = lower.copy()
        high = upper.copy()
        allowed = inequalities.thresholds(lower, upper, outward=1)
        np.minimum.at(high, column[is_positive], allowed[is_positive])
        np.maximum.at(low, column[~is_positive], allowed[~is_positive])
        low, high = _rounded(low, high, integer)
        if (low - high > _CROSSED * np.maximum(np.minimum(np.abs(low), np.abs(high)), 1)).any():
            return Bounds(low, high, is_settled=False, is_empty=True)
        if (low > high).any() or max(low.max(initial=0), -high.min(initial=0)) > _RUNAWAY:
            break
        if preferred is not None:
            low, high = _bounded_by_preference(inequalities, low, high, integer, preferred)
        has_moved = _has_moved(lower, low) or _has_moved(upper, high)
        lower = low
        upper = high
        if not has_moved:
            return Bounds(lower, upper, is_settled=True, is_empty=False)
    return Bounds(lower, upper, is_settled=False, is_empty=False)


def _bounded_by_preference(
    inequalities: Inequalities, lower: FloatArray, upper: FloatArray, integer: BoolArray, preferred: BoolArray
) -> tuple[FloatArray, FloatArray]:
    """Bound each variable with a preferred direction where the rows that oppose it hold, whatever the others do."""
    column = inequalities.matrix.col
    is_positive = inequalities.matrix.data > 0
    safe = inequalities.thresholds(upper, lower, outward=-1)
    # A variable without a bound on its preferred side can rest at zero, if no row wants it elsewhere.
    highest = np.where(np.isfinite(lower), lower, np.minimum(upper, 0))
    np.maximum.at(highest, column[~is_positive], safe[~is_positive])
    upper = np.where(preferred[0], np.minimum(upper, np.where(integer, np.ceil(highest), highest)), upper)
    lowest = np.where(np.isfinite(upper), upper, np.maximum(lower, 0))
    np.minimum.at(lowest, column[is_positive], safe[is_positive])
    lower = np.where(preferred[1], np.maximum(lower, np.where(integer, np.floor(lowest), lowest)), lower)
    return lower, upper


def _rounded(lower: FloatArray, upper: FloatArray, integer: BoolArray) -> tuple[FloatArray, FloatArray]:
    """The bounds, with those of the integer variables rounded inwards."""
    return np.where(integer, np.ceil(lower - _CROSSED), lower), np.where(integer, np.floor(upper + _CROSSED), upper)


def _has_moved(old: FloatArray, new: FloatArray) -> bool:
    """Whether some bound has changed enough for another round to be worth its time."""
    changed = old != new
    return bool((np.abs(new[changed] - old[changed]) > _PROGRESS * np.abs(new[changed])).any())
