"""Parsing the cells below the header into columns, with pyarrow, one batch of rows at a time."""

import csv
import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute
import pyarrow.csv

from pyomo_wdro._arrays import BoolArray, IntArray
from pyomo_wdro.reading._grid import Grid
from pyomo_wdro.reading._layout import Layout
from pyomo_wdro.reading._text_column import Column

# The Arrow type of a column of text: its distinct strings, and an index into them for each row.
_TEXT = pa.dictionary(pa.int32(), pa.string())


@dataclass(frozen=True)
class PlainColumns:
    """The columns that pyarrow may convert itself, since their first cells are plain numbers or ISO dates.

    Attributes
    ----------
    places
        The positions of those columns.
    whole
        The positions of those that may be converted only while they hold integers. They have shown no decimal
        mark yet, and in this file a later 1.234 could have a thousands mark.
    dates
        The NumPy type of each of those that holds dates, by position.
    mark
        The decimal mark.
    missing
        The spellings of a missing value.
    """

    places: frozenset[int]
    whole: frozenset[int]
    dates: dict[int, Any]
    mark: str
    missing: frozenset[str]


@dataclass(frozen=True)
class Cells:
    """The body of a table: each column as a `Column` of text or an array of numbers or dates, and each row's line."""

    columns: list[Any]
    lines: IntArray

    def take(self, rows: BoolArray) -> "Cells":
        """Only the rows that the mask selects."""
        return Cells(
            [each.take(rows) if isinstance(each, Column) else each[rows] for each in self.columns], self.lines[rows]
        )


class Sheet(Protocol):
    """A table in a file of any format.

    Attributes
    ----------
    names
        The name that the header gives each column. It may be empty.
    sample
        The first cells of each column.
    separator
        The character between cells, or None if the file is not text.
    """

    names: list[str]
    sample: list[Column]
    separator: str | None

    @property
    def layout(self) -> Layout | None:
        """Where the header is, or None if the format stores the names apart from the rows."""

    def read(self, plain: PlainColumns) -> Cells:
        """All rows of data, with the `plain` columns converted where every cell allows it."""

    def stores_fractions(self, place: int) -> bool:
        """Whether the file stores a column's decimals as numbers, so that their decimal mark is certain."""

    def stored(self, place: int, lines: IntArray) -> pd.Series | None:
        """A column's cells on these lines in the types that the file stores, or None if it stores only text."""


@dataclass(frozen=True)
class Batch:
    """Consecutive rows of a table, parsed.

    Attributes
    ----------
    arrays
        For each column, a NumPy array of numbers or dates, or an Arrow array of text. It is None for a column that
        was expected to be plain and is not.
    lines
        The line of each row.
    """

    arrays: list[Any]
    lines: IntArray

    @classmethod
    def of_grid(cls, grid: Grid, plain: PlainColumns) -> "Batch":
        """Parse rows that are already split, by writing them as CSV so that pyarrow's rules apply to them too."""
        text = io.StringIO()
        csv.writer(text, quoting=csv.QUOTE_ALL).writerows(grid.rows)
        return cls(parse(text.getvalue().encode(), ",", len(grid.rows[0]), plain)[0], np.array(grid.lines))


def parse(raw: bytes, separator: str, fields: int, plain: PlainColumns) -> tuple[list[Any], int]:
    """The `Batch.arrays` of some CSV, and its number of rows. A row without `fields` fields raises ArrowInvalid."""
    types = {str(k): _TEXT for k in range(fields) if k not in plain.places}
    table = pa.csv.read_csv(
        pa.BufferReader(raw),
        pa.csv.ReadOptions(column_names=list(map(str, range(fields))), use_threads=False, block_size=len(raw) + 1),
        pa.csv.ParseOptions(delimiter=separator),
        pa.csv.ConvertOptions(column_types=types, null_values=list(plain.missing), decimal_point=plain.mark),
    )
    columns = [column.chunk(0) for column in table.combine_chunks().columns]
    arrays = [_converted(column, k, plain) if k in plain.places else column for k, column in enumerate(columns)]
    return arrays, len(table)


def _converted(cells: Any, place: int, plain: PlainColumns) -> Any:
    """A column that was expected to be plain as a NumPy array, or None if pyarrow has inferred another type."""
    kind = cells.type
    if pa.types.is_null(kind):
        return np.full(len(cells), None, plain.dates.get(place, float))
    if place in plain.dates:
        fits = pa.types.is_date(kind) or (pa.types.is_timestamp(kind) and kind.tz is None)
        values = cells.to_numpy(zero_copy_only=False)
        return values.astype(plain.dates[place]) if fits and not _beyond_nanoseconds(values) else None
    if kind == pa.int64() or (kind == pa.float64() and place not in plain.whole):
        values = cells.to_numpy(zero_copy_only=False)
        return None if kind == pa.float64() and np.isinf(values).any() else values
    return None


def _beyond_nanoseconds(dates: Any) -> bool:
    """Whether a date, such as 9999-12-31, would overflow in the unit of pandas 2."""
    return bool(((dates < np.datetime64("1678")) | (dates > np.datetime64("2262"))).any())


def gather(batches: Callable[[PlainColumns], Iterable[Batch]], layout: Layout, plain: PlainColumns) -> Cells:
    """Join all batches of a file. If a column is not plain throughout, read them again with that column as text."""
    columns: list[Any] = [_GrowingArray() if k in plain.places else [] for k in range(len(layout.header))]
    lines_of_batches: list[IntArray] = []
    not_plain: set[int] = set()
    for batch in batches(plain):
        not_plain |= {k for k, array in enumerate(batch.arrays) if array is None}
        # After a failure in the first batch it is cheap to start again. After a later one, look for more first.
        if not_plain and not lines_of_batches:
            break
        lines_of_batches.append(batch.lines)
        if not not_plain:
            for column, array in zip(columns, batch.arrays, strict=False):
                column.append(array)
    if not_plain:
        columns.clear()
        return gather(batches, layout, replace(plain, places=plain.places - not_plain))
    if not lines_of_batches:
        raise layout.no_rows()
    lines = np.concatenate(lines_of_batches)
    for k, name in enumerate(layout.names):
        columns[k] = columns[k].values() if k in plain.places else _text_column(name, columns[k], lines)
    return Cells(columns, lines)


class _GrowingArray:
    """An array that grows in place, so that a column is never held twice."""

    def __init__(self) -> None:
        self._bytes = bytearray()
        self._type = np.dtype(np.int64)

    def append(self, array: Any) -> None:
        """Add values at the end. The array holds integers until it is given another type."""
        if self._type == np.int64 and array.dtype != np.int64:
            self._bytes = bytearray(self.values().astype(array.dtype).tobytes())
            self._type = array.dtype
        self._bytes += array.astype(self._type, copy=False).view(np.uint8).data

    def values(self) -> Any:
        return np.frombuffer(self._bytes, self._type)


def _text_column(name: str, arrays: list[Any], lines: IntArray) -> Column:
    """One column from the Arrow arrays of all batches, each of which numbers its distinct strings in its own way."""
    texts = pa.chunked_array([array.dictionary for array in arrays])
    distinct = pa.compute.utf8_trim_whitespace(texts.cast(pa.large_string())).combine_chunks().dictionary_encode()
    recodings = np.split(distinct.indices.to_numpy(), np.cumsum([len(array.dictionary) for array in arrays]))
    codes = np.concatenate(
        [new_codes.take(array.indices.to_numpy()) for new_codes, array in zip(recodings, arrays, strict=False)]
    )
    return Column(name, distinct.dictionary.to_numpy(zero_copy_only=False).tolist(), codes, lines)
