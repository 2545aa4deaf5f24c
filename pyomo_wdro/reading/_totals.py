"""Rows that add up other rows. A label only makes a row a suspect: the arithmetic decides."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.reading._column import Column

_SUMS = "total totaal sum somme gesamt ergebnis razem итого всего 合计 合計 总计 小计 all"
_MEANS = ("average", "avg", "mean", "mittelwert", "durchschnitt", "moyenne")
_WORDS = (*_SUMS.split(), *_MEANS)
_LABEL = re.compile(
    rf"(?<![^\W_])(?:grand |sub-? ?|sous-|zwischen|ins|over)?(?:{'|'.join(_WORDS)})"
    r"(?:s|e|a|t|m[ea]|summe|ergebnis)?(?![^\W_])"
)
_CERTAIN = re.compile(r"(grand |sub-?)total:?|zwischensumme:?")
_LONGEST_LABEL = 80
_HASH = 6364136223846793005
# Printed totals are rounded, and so are their terms.
_ROUNDING = 1e-3
# A label that recurs, as the name of a firm does, marks totals only if this share of its rows add up.
_SHARE = 0.75


@dataclass(frozen=True)
class Totals:
    """The rows that are totals, and those that are called so and add up too few of their columns to be sure."""

    sure: BoolArray
    doubtful: BoolArray


def find_totals(labels: Sequence[Column], numbers: Callable[[], list[FloatArray]], rows: int, bare_end: bool) -> Totals:
    """`numbers` gives the columns of numbers, if a row is suspect. A `bare_end` is a last row that lacks a label."""
    found = Totals(np.zeros(rows, dtype=bool), np.zeros(rows, dtype=bool))
    named = [(column, np.flatnonzero(marks[column.codes])) for column in labels if (marks := _named(column)).any()]
    # A declared level may have no rows.
    named = [(column, suspects) for column, suspects in named if len(suspects)]
    if rows < 3 or not (named or bare_end):
        return found
    values, samples = numbers(), np.ones(rows, dtype=bool)
    for _, suspects in named:
        samples[suspects] = False
    for column, suspects in named:
        tests = [_Test(values, suspects, samples, *scope) for scope in _scopes(column, labels, suspects)]
        proven = np.any([test.adds_up for test in tests], axis=0)
        if proven.sum() == 1:
            # By itself, a row may fit part of a small group by chance.
            proven &= tests[0].adds_up | np.any([test.adds_up & test.complete for test in tests], axis=0)
        codes = column.codes[suspects]
        proven |= tests[0].averages & _has(column, codes, lambda label: any(word in label for word in _MEANS))
        if proven.any():
            proven |= np.any([test.repeats for test in tests], axis=0)
        proven &= np.bincount(codes, proven)[codes] >= _SHARE * np.bincount(codes)[codes]
        found.sure[suspects[proven | _has(column, codes, _CERTAIN.fullmatch)]] = True

    # A total at either end may cover real samples that are called "Total".
    everyone = np.zeros(rows, dtype=int)
    for row in (rows - 1, 0):
        if not found.sure[row] and (not samples[row] or (bare_end and row > 0)):
            test = _Test(values, np.array([row]), ~found.sure & (np.arange(rows) != row), everyone, everyone[:1])
            found.sure[row] = test.adds_up[0] and (not samples[row] or test.terms[0] > 2)
            found.doubtful[row] = not (samples[row] or found.sure[row]) and test.terms[0] > 2
    return found


def _named(column: Column) -> BoolArray:
    """Which values speak of a total, with a last entry for missing cells."""
    marks, joined = np.zeros(len(column.values) + 1, dtype=bool), "\n".join(column.values).lower()
    letters = {letter for letter in set("".join(_WORDS)) if letter in joined}
    if any(letters.issuperset(word) and word in joined for word in _WORDS):
        marks[:-1] = [len(value) < _LONGEST_LABEL and bool(_LABEL.search(value.lower())) for value in column.values]
    return marks


def _has(column: Column, codes: IntArray, test: Callable[[str], object]) -> BoolArray:
    distinct, places = np.unique(codes, return_inverse=True)
    return np.array([bool(test(column.values[code].lower())) for code in distinct])[places]


def _scopes(column: Column, labels: Sequence[Column], suspects: IntArray) -> Iterator[tuple[IntArray, IntArray]]:
    """Ways to group the rows, each with the group that a suspect would add up."""
    rows = len(column.codes)
    yield np.zeros(rows, dtype=int), np.zeros(len(suspects), dtype=int)
    # The rows above it, and those below it, up to the next suspect.
    runs = np.searchsorted(suspects, np.arange(rows))
    yield runs, np.arange(len(suspects))
    yield runs, np.arange(len(suspects)) + 1
    # The rows with the label that it names, as "East" in "East Total".
    places = {value.lower(): place for place, value in enumerate(column.values)}
    codes, own = np.unique(column.codes[suspects], return_inverse=True)
    rests = [_LABEL.sub("", column.values[code].lower()).strip(" :-()").removeprefix("for ") for code in codes]
    named = np.array([places.get(rest, code) for rest, code in zip(rests, codes, strict=True)])
    yield column.codes + 1, named[own] + 1
    # The rows that share its other labels.
    if others := [other.codes for other in labels if other is not column]:
        # One hash of all the codes is far quicker than grouping by each.
        shared = pd.factorize(reduce(lambda key, codes: key * _HASH + codes, others, np.zeros(rows, np.int64)))[0]
        yield shared, shared[suspects]


class _Test:
    """How the numbers of some rows compare with the samples in each one's group.

    Attributes
    ----------
    adds_up
        One is a sum of several terms, and at least half are sums or means.
    complete, repeats, averages
        All are sums or means; all are sums, if only of one row; all are means.
    terms
        The most terms in a sum that fits.
    """

    def __init__(
        self, values: list[FloatArray], rows: IntArray, samples: BoolArray, group: IntArray, own: IntArray
    ) -> None:
        size = max(group.max(), own.max()) + 1
        filled, sums, means, either, self.terms = np.zeros((5, len(rows)))
        for column in values:
            known = samples & np.isfinite(column)
            total, count, terms = (
                np.bincount(group[known], weights, size)[own] for weights in (column[known], None, column[known] != 0)
            )
            value, mean = column[rows], total / np.maximum(count, 1)
            telling = np.isfinite(value) & ((value != 0) | (total != 0))
            is_sum = telling & np.isclose(value, total, rtol=_ROUNDING, atol=0)
            rounded = [(value == mean.round(digits)) & (abs(value) >= 10.0 ** (1 - digits)) for digits in range(4)]
            is_mean = (
                telling & (count > 1) & (np.any(rounded, axis=0) | np.isclose(value, mean, rtol=_ROUNDING, atol=0))
            )
            filled, sums, means, either = filled + telling, sums + is_sum, means + is_mean, either + (is_sum | is_mean)
            self.terms = np.maximum(self.terms, terms * is_sum)
        self.adds_up = (self.terms > 1) & (2 * either >= filled)
        self.complete = either == filled
        self.repeats = (filled > 0) & (sums == filled)
        self.averages = (filled > 1) & (means == filled)
