"""One column of cells, held as its distinct values so that each is examined once."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import BoolArray, IntArray
from pyomo_wdro._errors import DataError


@dataclass(frozen=True)
class Column:
    """Distinct `values` in order of appearance, and each row's place among them, or -1 if it is missing."""

    name: str
    values: list[str]
    codes: IntArray
    lines: Sequence[int]

    @classmethod
    def of(cls, name: str, cells: Any, lines: Sequence[int]) -> "Column":
        """The column of an object array of strings."""
        codes, values = pd.factorize(cells)
        return cls(name, values.tolist(), codes, lines)

    def without(self, markers: Collection[str]) -> "Column":
        """The same column, with these values missing."""
        if frozenset(markers).isdisjoint(self.values):
            return self
        keep = np.array([value not in markers for value in self.values])
        places = np.append(np.where(keep, keep.cumsum() - 1, -1), -1)
        values = [value for value in self.values if value not in markers]
        return Column(self.name, values, places[self.codes], self.lines)

    @property
    def counts(self) -> IntArray:
        """How many rows have each value."""
        return np.bincount(self.codes[self.codes >= 0], minlength=len(self.values))

    def mostly(self, marked: BoolArray) -> bool:
        """Whether the marked values fill at least half of the cells that are not missing."""
        counts = self.counts
        return bool(marked.any() and 2 * counts[marked].sum() >= counts.sum())

    def spread(self, converted: Any) -> pd.Series:
        """One converted value for each distinct value, as one for each row."""
        return pd.Series(pd.Series(converted).array.take(self.codes, allow_fill=True))

    def line(self, place: int) -> int:
        """The first line that has a value."""
        return self.lines[int(np.argmax(self.codes == place))]

    def error(self, place: int, problem: str) -> DataError:
        """An error about one value."""
        return DataError(f"column {self.name!r} has {self.values[place][:60]!r} on line {self.line(place)}, {problem}")
