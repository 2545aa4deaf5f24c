"""Cells that lie absurdly far from the rest of their column, as a code such as 999999999 does."""

import re

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray

# An outlier is more than this many times as far from the median as a typical other cell.
_TYPICAL_DISTANCES = 1000
# It is also this many times as far as every ordinary cell. A heavy tail thins out, but leaves no such gap.
_GAP = 100
# A run of nines is a usual code for a missing value, so this smaller gap is enough to make it an outlier.
_GAP_BEFORE_NINES = 10
# Six or more nines, as a float prints them.
_NINES = re.compile(r"-?9{6,}\.0")
# More different values than this are a second group of samples, not missing codes or typing errors.
_MOST_VALUES = 10
# Ordinary cells off the median must outnumber the outliers this many times, or they say little about the spread.
_MAJORITY = 3
# About this many rows of a long column are tested first, to see whether it can have an outlier at all.
_SAMPLED_ROWS = 2000
# Values that differ by less than this share of their size differ only by rounding.
_ROUNDING = 1e-12


def outliers(column: FloatArray) -> FloatArray:
    """The distinct values that lie absurdly far from the others. Missing cells are NaN."""
    if _is_compact(column):
        return np.empty(0)
    values, counts = np.unique(column[~np.isnan(column)], return_counts=True)
    if len(values) < 2:
        return np.empty(0)
    median = _median(values, counts)
    # Cells at the median say nothing of the spread, and a column may be mostly zeros.
    is_off_median = np.abs(values - median) > _ROUNDING * abs(median)
    values = values[is_off_median]
    order = np.argsort(np.abs(values - median))
    values = values[order]
    counts = counts[is_off_median][order]
    distances = np.abs(values - median)

    for first in range(max(0, len(values) - _MOST_VALUES), len(values)):
        farthest_ordinary = distances[first - 1] if first else 0.0
        if _NINES.fullmatch(str(values[first])) and distances[first] > _GAP_BEFORE_NINES * farthest_ordinary:
            return values[first:]
        has_gap = distances[first] > _GAP * farthest_ordinary
        if has_gap and counts[:first].sum() >= _MAJORITY * counts[first:].sum():
            typical = _median(distances[:first], counts[:first])
            if distances[first] > _TYPICAL_DISTANCES * typical:
                return values[first:]
    return np.empty(0)


def _is_compact(column: FloatArray) -> bool:
    """Whether a sample of the rows is so spread out that no cell can be an outlier. This spares sorting the column."""
    seen = np.unique(column[:: max(1, len(column) // _SAMPLED_ROWS)])
    seen = seen[~np.isnan(seen)]
    if len(seen) <= 2 * _MOST_VALUES:
        return False
    # Whichever values are outliers, these two are ordinary. One is at least half their distance from the median.
    ordinary_range = seen[-1 - _MOST_VALUES] - seen[_MOST_VALUES]
    return bool(np.nanmax(column) - np.nanmin(column) <= _GAP_BEFORE_NINES * ordinary_range / 2)


def _median(ascending: FloatArray, counts: IntArray) -> float:
    """The lower median of values that each occur some number of times."""
    return float(ascending[np.searchsorted(np.cumsum(counts), counts.sum() / 2)])
