"""The cells below the header, column by column. pyarrow parses them, a part of the file at a time."""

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
from pyomo_wdro.reading._column import Column
from pyomo_wdro.reading._grid import Grid
from pyomo_wdro.reading._layout import Layout

_TEXT = pa.dictionary(pa.int32(), pa.string())


@dataclass(frozen=True)
class Plain:
    """The columns whose first cells are plain numbers, which the parser may convert by itself.

    Attributes
    ----------
    places
        Those columns.
    whole
        The ones that have shown no decimal mark, in a file where one could also group thousands.
    dates
        The type of those among them that hold ISO dates instead.
    """

    places: frozenset[int]
    whole: frozenset[int]
    dates: dict[int, Any]
    mark: str
    missing: frozenset[str]


@dataclass(frozen=True)
class Cells:
    """Each column as text or as an array of numbers or dates, and the line of each row."""

    columns: list[Any]
    lines: IntArray

    def take(self, rows: BoolArray) -> "Cells":
        return Cells(
            [each.take(rows) if isinstance(each, Column) else each[rows] for each in self.columns], self.lines[rows]
        )


class Sheet(Protocol):
    """A table in a file of any format."""

    names: list[str]
    sample: list[Column]
    separator: str | None

    @property
    def layout(self) -> Layout | None: ...

    def read(self, plain: Plain) -> Cells: ...

    def stores_fractions(self, place: int) -> bool:
        """Whether a column has decimals that are stored as numbers, so that their mark is not in doubt."""

    def stored(self, place: int, lines: IntArray) -> pd.Series | None:
        """A column's cells on these lines in the types that the file stores, or None if it stores only text."""


@dataclass(frozen=True)
class Part:
    """Some rows: for each column a NumPy array, or Arrow's coded text, or None if it is not plain after all."""

    pieces: list[Any]
    lines: IntArray

    @classmethod
    def of_grid(cls, grid: Grid, plain: Plain) -> "Part":
        text = io.StringIO()
        csv.writer(text, quoting=csv.QUOTE_ALL).writerows(grid.rows)
        return cls(parse(text.getvalue().encode(), ",", len(grid.rows[0]), plain)[0], np.array(grid.lines))


def parse(raw: bytes, separator: str, fields: int, plain: Plain) -> tuple[list[Any], int]:
    """The pieces of a part, and the number of rows. A row with other than `fields` fields raises ArrowInvalid."""
    types = {str(k): _TEXT for k in range(fields) if k not in plain.places}
    table = pa.csv.read_csv(
        pa.BufferReader(raw),
        pa.csv.ReadOptions(column_names=list(map(str, range(fields))), use_threads=False, block_size=len(raw) + 1),
        pa.csv.ParseOptions(delimiter=separator),
        pa.csv.ConvertOptions(column_types=types, null_values=list(plain.missing), decimal_point=plain.mark),
    )
    columns = [column.chunk(0) for column in table.combine_chunks().columns]
    return [_plain(each, k, plain) if k in plain.places else each for k, each in enumerate(columns)], len(table)


def _plain(cells: Any, place: int, plain: Plain) -> Any:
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


def gather(parts: Callable[[Plain], Iterable[Part]], layout: Layout, plain: Plain) -> Cells:
    """All the parts joined. If a column is not plain throughout, they are read again with that one as text."""
    stores: list[Any] = [_Array() if k in plain.places else [] for k in range(len(layout.header))]
    numbered: list[IntArray] = []
    misfits: set[int] = set()
    for part in parts(plain):
        misfits |= {k for k, piece in enumerate(part.pieces) if piece is None}
        if misfits and not numbered:
            break
        numbered.append(part.lines)
        for store, piece in zip(stores, () if misfits else part.pieces, strict=False):
            store.append(piece)
    if misfits:
        stores.clear()
        return gather(parts, layout, replace(plain, places=plain.places - misfits))
    if not numbered:
        raise layout.no_rows()
    lines = np.concatenate(numbered)
    for k, name in enumerate(layout.names):
        stores[k] = stores[k].values() if k in plain.places else _joined(name, stores[k], lines)
    return Cells(stores, lines)


class _Array:
    """An array that grows in place, so that a column is never held twice."""

    def __init__(self) -> None:
        self._bytes, self._type = bytearray(), np.dtype(np.int64)

    def append(self, piece: Any) -> None:
        if self._type == np.int64 and piece.dtype != np.int64:
            self._bytes, self._type = bytearray(self.values().astype(piece.dtype).tobytes()), piece.dtype
        self._bytes += piece.astype(self._type, copy=False).view(np.uint8).data

    def values(self) -> Any:
        return np.frombuffer(self._bytes, self._type)


def _joined(name: str, pieces: list[Any], lines: IntArray) -> Column:
    texts = pa.chunked_array([piece.dictionary for piece in pieces])
    distinct = pa.compute.utf8_trim_whitespace(texts.cast(pa.large_string())).combine_chunks().dictionary_encode()
    places = np.split(distinct.indices.to_numpy(), np.cumsum([len(piece.dictionary) for piece in pieces]))
    codes = np.concatenate([own.take(piece.indices.to_numpy()) for own, piece in zip(places, pieces, strict=False)])
    return Column(name, distinct.dictionary.to_numpy(zero_copy_only=False).tolist(), codes, lines)
