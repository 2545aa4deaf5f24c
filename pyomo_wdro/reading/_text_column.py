"""One column of text cells, held as its distinct values so that each is examined only once."""

from collections.abc import Callable, Collection, Sequence
from dataclasses import dataclass
from functools import cached_property
from itertools import compress
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Message, Option
from pyomo_wdro._arrays import BoolArray, IntArray
from pyomo_wdro._errors import DataError

# How many rows `mostly_fails` draws. If half of all rows pass a test, the chance that fewer than a quarter of the drawn
# ones do is below 1e-20.
_DRAWS = 400
# The length of the longest usual marker of a missing value. Most IDs are longer, so they need no look-up.
_LONGEST_MARKER = 4


@dataclass(frozen=True)
class Column:
    """A column of text.

    Attributes
    ----------
    name
        The column's name, for messages.
    values
        The distinct strings.
    codes
        For each row, the index of its string in `values`, or -1 if it is missing.
    lines
        For each row, its line in the file.
    """

    name: str
    values: list[str]
    codes: IntArray
    lines: Sequence[int] | IntArray

    @classmethod
    def of(cls, name: str, cells: Any, lines: Sequence[int] | IntArray) -> "Column":
        """The column that holds these strings, one for each row."""
        codes, values = pd.factorize(np.asarray(cells, dtype=object))
        return cls(name, values.tolist(), codes, lines)

    def without(self, markers: Collection[str]) -> "Column":
        """The same column, with these values missing."""
        if self.short_values.isdisjoint(markers) and all(len(marker) <= _LONGEST_MARKER for marker in markers):
            return self
        return self._with_values(np.array([value not in markers for value in self.values]))

    @cached_property
    def short_values(self) -> frozenset[str]:
        """The values that are short enough to be usual markers of a missing value."""
        return frozenset([value for value in self.values if len(value) <= _LONGEST_MARKER])

    def take(self, rows: BoolArray) -> "Column":
        """The rows that the mask selects. Values that none of them has are dropped."""
        part = Column(self.name, self.values, self.codes[rows], np.asarray(self.lines)[rows])
        return part._with_values(part.counts > 0)

    def _with_values(self, keep: BoolArray) -> "Column":
        """The same rows, with only the values that the mask `keep` selects. The others become missing."""
        places = np.append(np.where(keep, keep.cumsum() - 1, -1), -1).astype(self.codes.dtype)
        return Column(self.name, list(compress(self.values, keep)), places[self.codes], self.lines)

    @cached_property
    def counts(self) -> IntArray:
        """How many rows have each value."""
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]

    def mostly(self, marked: BoolArray) -> bool:
        """Whether the marked values fill at least half of the cells that are not missing."""
        return bool(marked.any() and 2 * self.counts[marked].sum() >= self.counts.sum())

    def mostly_fails(self, test: Callable[[str], bool]) -> bool:
        """Whether a random sample shows that fewer than half of the rows pass the test.

        It saves testing each of a million IDs. False proves nothing, and is always the answer for few values.
        """
        if len(self.values) < _DRAWS:
            return False
        drawn = np.random.default_rng(0).choice(self.codes[self.codes >= 0], _DRAWS)
        return 4 * sum(test(self.values[code]) for code in drawn) < _DRAWS

    def per_row(self, converted: Any) -> pd.Series:
        """Expand `converted`, which has an entry for each distinct value, to an entry for each row."""
        return pd.Series(pd.Series(converted).array.take(self.codes, allow_fill=True))

    def line(self, place: int) -> int:
        """The first line on which ``values[place]`` occurs."""
        return int(self.lines[int(np.argmax(self.codes == place))])

    def error(self, place: int, *problem: str | Option) -> DataError:
        """An error that names the column, ``values[place]`` and its line. `problem` completes the sentence."""
        cell = f"column {self.name!r} has {self.values[place][:60]!r} on line {self.line(place)}, "
        return DataError(Message(cell, *problem))
