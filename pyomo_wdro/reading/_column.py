"""One column of cells, held as its distinct values so that each is examined once."""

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

# If half of all rows pass a test, fewer than a quarter of this many do with a chance below 1e-20.
_DRAWS = 400
# No usual marker of a missing value is longer, and most IDs are.
_SHORT = 4


@dataclass(frozen=True)
class Column:
    """Distinct `values`, and each row's place among them, or -1 if it is missing."""

    name: str
    values: list[str]
    codes: IntArray
    lines: Sequence[int] | IntArray

    @classmethod
    def of(cls, name: str, cells: Any, lines: Sequence[int] | IntArray) -> "Column":
        """The column of these strings."""
        codes, values = pd.factorize(np.asarray(cells, dtype=object))
        return cls(name, values.tolist(), codes, lines)

    def without(self, markers: Collection[str]) -> "Column":
        """The same column, with these values missing."""
        if self.short_values.isdisjoint(markers) and all(len(marker) <= _SHORT for marker in markers):
            return self
        return self._only(np.array([value not in markers for value in self.values]))

    @cached_property
    def short_values(self) -> frozenset[str]:
        """The values that are short enough to be usual markers of a missing value."""
        return frozenset([value for value in self.values if len(value) <= _SHORT])

    def take(self, rows: BoolArray) -> "Column":
        """Some rows, with only the values that they have."""
        part = Column(self.name, self.values, self.codes[rows], np.asarray(self.lines)[rows])
        return part._only(part.counts > 0)

    def _only(self, keep: BoolArray) -> "Column":
        places = np.append(np.where(keep, keep.cumsum() - 1, -1), -1).astype(self.codes.dtype)
        return Column(self.name, list(compress(self.values, keep)), places[self.codes], self.lines)

    @cached_property
    def counts(self) -> IntArray:
        """How many rows have each value."""
        return np.bincount(self.codes + 1, minlength=len(self.values) + 1)[1:]

    def mostly(self, marked: BoolArray) -> bool:
        """Whether the marked values fill at least half of the cells that are not missing."""
        return bool(marked.any() and 2 * self.counts[marked].sum() >= self.counts.sum())

    def seldom(self, test: Callable[[str], bool]) -> bool:
        """Whether a draw of rows rules out that half of them pass. This spares a test of each of a million IDs."""
        if len(self.values) < _DRAWS:
            return False
        drawn = np.random.default_rng(0).choice(self.codes[self.codes >= 0], _DRAWS)
        return 4 * sum(test(self.values[code]) for code in drawn) < _DRAWS

    def spread(self, converted: Any) -> pd.Series:
        """One converted value for each distinct value, as one for each row."""
        return pd.Series(pd.Series(converted).array.take(self.codes, allow_fill=True))

    def line(self, place: int) -> int:
        """The first line that has a value."""
        return int(self.lines[int(np.argmax(self.codes == place))])

    def error(self, place: int, *problem: str | Option) -> DataError:
        """An error about one value."""
        cell = f"column {self.name!r} has {self.values[place][:60]!r} on line {self.line(place)}, "
        return DataError(Message(cell, *problem))
