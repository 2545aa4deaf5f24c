"""Finding rows that add up other rows. A label such as "Total" makes a row a candidate, and its numbers decide."""

import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import reduce

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.reading._text_column import Column

# Words for a sum, in several languages.
_SUMS = "total totaal sum somme gesamt ergebnis razem итого всего 合计 合計 总计 小计 all"
# Words for a mean.
_MEANS = ("average", "avg", "mean", "mittelwert", "durchschnitt", "moyenne")
# Every word that may label a total.
_WORDS = (*_SUMS.split(), *_MEANS)
# One of those words standing by itself in lower-case text, perhaps with a usual prefix or ending.
_LABEL = re.compile(
    rf"(?<![^\W_])(?:grand |sub-? ?|sous-|zwischen|ins|over)?(?:{'|'.join(_WORDS)})"
    r"(?:s|e|a|t|m[ea]|summe|ergebnis)?(?![^\W_])"
)
# Labels that mark a total whatever the row's numbers are.
_CERTAIN = re.compile(r"(grand |sub-?)total:?|zwischensumme:?")
# Text of this many characters or more is not taken for the label of a total.
_LONGEST_LABEL = 80
# The multiplier of a hash that combines the codes of several columns. It is a large odd number.
_HASH_MULTIPLIER = 6364136223846793005
# The relative tolerance of a sum or a mean. Printed totals are rounded, and so are their terms.
_ROUNDING = 1e-3
# A label that recurs, as the name of a firm does, marks totals only if this share of its rows add up.
_LEAST_SHARE = 0.75


@dataclass(frozen=True)
class Totals:
    """Two masks of rows.

    Attributes
    ----------
    sure
        The totals.
    doubtful
        A first or last row that is labelled as a total, and adds up in too few of its columns to be sure.
    """

    sure: BoolArray
    doubtful: BoolArray


def find_totals(labels: Sequence[Column], numbers: Callable[[], list[FloatArray]], rows: int, bare_end: bool) -> Totals:
    """The rows that are sums or means of other rows.

    Parameters
    ----------
    labels
        The columns of text.
    numbers
        Gives the columns of numbers. It is called only if some row is a candidate.
    rows
        The number of rows.
    bare_end
        Whether the last row has a blank in a column that has no other, so that it may be a total with no label.
    """
    found = Totals(np.zeros(rows, dtype=bool), np.zeros(rows, dtype=bool))
    labelled = [
        (column, np.flatnonzero(marks[column.codes])) for column in labels if (marks := _total_labels(column)).any()
    ]
    # A declared level may have no rows.
    labelled = [(column, candidates) for column, candidates in labelled if len(candidates)]
    if rows < 3 or not (labelled or bare_end):
        return found
    values = numbers()
    is_sample = np.ones(rows, dtype=bool)
    for _, candidates in labelled:
        is_sample[candidates] = False
    for column, candidates in labelled:
        checks = [
            _SumCheck(values, candidates, is_sample, groups, candidate_groups)
            for groups, candidate_groups in _groupings(column, labels, candidates)
        ]
        found.sure[candidates[_are_totals(column, candidates, checks)]] = True

    # A total at either end may include real samples that are called "Total", so compare it with all other rows.
    one_group = np.zeros(rows, dtype=int)
    for row in (rows - 1, 0):
        is_labelled = not is_sample[row]
        if not found.sure[row] and (is_labelled or (bare_end and row > 0)):
            others = ~found.sure & (np.arange(rows) != row)
            check = _SumCheck(values, np.array([row]), others, one_group, one_group[:1])
            has_long_sum = check.terms[0] > 2
            found.sure[row] = check.adds_up[0] and (is_labelled or has_long_sum)
            found.doubtful[row] = is_labelled and has_long_sum and not found.sure[row]
    return found


def _are_totals(column: Column, candidates: IntArray, checks: list["_SumCheck"]) -> BoolArray:
    """Which of the rows that `column` labels as totals are so, given a check for each of the `_groupings`."""
    whole_table = checks[0]
    proven = np.any([check.adds_up for check in checks], axis=0)
    if proven.sum() == 1:
        # A single row may fit some columns of a small group by chance.
        proven &= whole_table.adds_up | np.any([check.adds_up & check.all_fit for check in checks], axis=0)
    codes = column.codes[candidates]
    is_called_mean = _label_passes(column, codes, lambda label: any(word in label for word in _MEANS))
    proven |= whole_table.all_means & is_called_mean
    if proven.any():
        # In a table with totals, the total of a group of one row just repeats that row.
        proven |= np.any([check.all_sums for check in checks], axis=0)
    proven &= np.bincount(codes, proven)[codes] >= _LEAST_SHARE * np.bincount(codes)[codes]
    return proven | _label_passes(column, codes, _CERTAIN.fullmatch)


def _total_labels(column: Column) -> BoolArray:
    """For each distinct value, whether it has a word for a total. An extra last entry, False, serves the code -1."""
    marks = np.zeros(len(column.values) + 1, dtype=bool)
    # Searching all the values at once rules out most columns quickly.
    joined = "\n".join(column.values).lower()
    letters = {letter for letter in set("".join(_WORDS)) if letter in joined}
    if any(letters.issuperset(word) and word in joined for word in _WORDS):
        marks[:-1] = [len(value) < _LONGEST_LABEL and bool(_LABEL.search(value.lower())) for value in column.values]
    return marks


def _label_passes(column: Column, codes: IntArray, test: Callable[[str], object]) -> BoolArray:
    """For each of these codes, whether its label passes the test in lower case."""
    distinct, places = np.unique(codes, return_inverse=True)
    return np.array([bool(test(column.values[code].lower())) for code in distinct])[places]


def _groupings(column: Column, labels: Sequence[Column], candidates: IntArray) -> Iterator[tuple[IntArray, IntArray]]:
    """The ways to group the rows that a total may add up. Each gives the group of every row and of every candidate."""
    rows = len(column.codes)
    # The whole table.
    yield np.zeros(rows, dtype=int), np.zeros(len(candidates), dtype=int)
    # The rows above a candidate, and then those below it, as far as the next candidate.
    runs = np.searchsorted(candidates, np.arange(rows))
    yield runs, np.arange(len(candidates))
    yield runs, np.arange(len(candidates)) + 1
    # The rows with the label that a candidate names, as "East Total" names "East".
    places = {value.lower(): place for place, value in enumerate(column.values)}
    codes, inverse = np.unique(column.codes[candidates], return_inverse=True)
    rests = [_LABEL.sub("", column.values[code].lower()).strip(" :-()").removeprefix("for ") for code in codes]
    named = np.array([places.get(rest, code) for rest, code in zip(rests, codes, strict=True)])
    yield column.codes + 1, named[inverse] + 1
    # The rows that share a candidate's other labels.
    if others := [other.codes for other in labels if other is not column]:
        # One hash of all the codes is far quicker than grouping by each.
        shared = pd.factorize(
            reduce(lambda key, codes: key * _HASH_MULTIPLIER + codes, others, np.zeros(rows, np.int64))
        )[0]
        yield shared, shared[candidates]


class _SumCheck:
    """How the numbers of candidate rows compare with the sums and means of the samples in their groups.

    Parameters
    ----------
    values
        The columns of numbers.
    candidates
        The rows to check.
    is_sample
        For every row, whether it counts towards the sums.
    groups, candidate_groups
        The group of every row, and the group that each candidate would add up.

    Attributes
    ----------
    adds_up
        For each candidate, whether one of its numbers is a sum of several terms, and at least half are sums or means.
    all_fit
        Whether all its numbers are sums or means.
    all_sums
        Whether all its numbers are sums, if only of one row.
    all_means
        Whether it has several numbers, and all are means.
    terms
        The most terms other than zero in a sum that one of its numbers equals.
    """

    def __init__(
        self,
        values: list[FloatArray],
        candidates: IntArray,
        is_sample: BoolArray,
        groups: IntArray,
        candidate_groups: IntArray,
    ) -> None:
        group_count = max(groups.max(), candidate_groups.max()) + 1
        # For each candidate, how many of its numbers are compared, and how many of them are sums, means or either.
        compared = np.zeros(len(candidates))
        sums = np.zeros(len(candidates))
        means = np.zeros(len(candidates))
        fitting = np.zeros(len(candidates))
        self.terms = np.zeros(len(candidates))
        for column in values:
            known = is_sample & np.isfinite(column)
            group = groups[known]
            total = np.bincount(group, column[known], group_count)[candidate_groups]
            count = np.bincount(group, None, group_count)[candidate_groups]
            terms = np.bincount(group, column[known] != 0, group_count)[candidate_groups]
            value = column[candidates]
            # A zero that equals a sum of zero is no evidence.
            is_compared = np.isfinite(value) & ((value != 0) | (total != 0))
            is_sum = is_compared & np.isclose(value, total, rtol=_ROUNDING, atol=0)
            is_mean = is_compared & (count > 1) & _equals_mean(value, total / np.maximum(count, 1))
            compared += is_compared
            sums += is_sum
            means += is_mean
            fitting += is_sum | is_mean
            self.terms = np.maximum(self.terms, terms * is_sum)
        self.adds_up = (self.terms > 1) & (2 * fitting >= compared)
        self.all_fit = fitting == compared
        self.all_sums = (compared > 0) & (sums == compared)
        self.all_means = (compared > 1) & (means == compared)


def _equals_mean(value: FloatArray, mean: FloatArray) -> BoolArray:
    """Whether each value is close to its mean, or is that mean rounded to at least two significant digits."""
    rounded = [(value == mean.round(digits)) & (abs(value) >= 10.0 ** (1 - digits)) for digits in range(4)]
    return np.any(rounded, axis=0) | np.isclose(value, mean, rtol=_ROUNDING, atol=0)
