"""The cells below the header, column by column. pandas parses them, a part of the file at a time."""

import csv
import io
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any, Protocol

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import BoolArray, IntArray
from pyomo_wdro.reading._column import Column
from pyomo_wdro.reading._grid import Grid
from pyomo_wdro.reading._layout import Layout

# Before 3.1, pandas rounds the last digits of a long number wrongly unless it is told not to.
_EXACT = {"float_precision": "round_trip"} if tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1) else {}


@dataclass(frozen=True)
class Plain:
    """The columns whose first cells are plain numbers, which the parser may convert by itself.

    Attributes
    ----------
    places
        Those columns.
    whole
        The ones that have shown no decimal mark, in a file where one could also group thousands.
    """

    places: frozenset[int]
    whole: frozenset[int]
    mark: str
    missing: frozenset[str]


@dataclass(frozen=True)
class Cells:
    """Each column as text or as an array of numbers, and the line of each row."""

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

    def read(self, plain: Plain) -> Cells: ...


@dataclass(frozen=True)
class Part:
    """Some rows: for each column its numbers, or its codes and distinct texts, or None if it is not plain after all."""

    pieces: list[Any]
    lines: IntArray

    @classmethod
    def of_text(cls, text: str, separator: str, plain: Plain, fields: int, lines: IntArray) -> "Part":
        frame = pd.read_csv(
            io.BytesIO(text.encode()),
            sep=separator,
            header=None,
            dtype={k: object for k in range(fields) if k not in plain.places},
            decimal=plain.mark,
            keep_default_na=False,
            na_values=dict.fromkeys(plain.places, plain.missing),
            skipinitialspace=True,
            skip_blank_lines=False,
            low_memory=False,
            **_EXACT,
        )
        pieces = [
            _numbers(cells, k in plain.whole) if k in plain.places else _texts(cells) for k, cells in frame.items()
        ]
        return cls(pieces, lines if len(frame) == len(lines) else lines[:0])

    @classmethod
    def of_grid(cls, grid: Grid, plain: Plain) -> "Part":
        text = io.StringIO()
        csv.writer(text, quoting=csv.QUOTE_ALL).writerows(grid.rows)
        return cls.of_text(text.getvalue(), ",", plain, len(grid.rows[0]), np.array(grid.lines))


def _numbers(cells: pd.Series, whole: bool) -> Any:
    if cells.dtype == np.int64 or (cells.dtype == np.float64 and not whole and not np.isinf(cells.to_numpy()).any()):
        return cells.to_numpy()
    return None


def _texts(cells: pd.Series) -> tuple[Any, Any]:
    codes, values = pd.factorize(cells.to_numpy(), use_na_sentinel=False)
    return codes.astype(np.min_scalar_type(len(values))), values


def gather(parts: Callable[[Plain], Iterable[Part]], layout: Layout, plain: Plain) -> Cells:
    """All the parts joined. If a column is not plain throughout, they are read again with that one as text."""
    pieces: list[list[Any]] = [[] for _ in layout.header]
    numbered, misfits = [], set()
    for part in parts(plain):
        misfits |= {k for k, piece in enumerate(part.pieces) if piece is None}
        if misfits and not numbered:
            break
        numbered.append(part.lines)
        for own, piece in zip(pieces, part.pieces, strict=False):
            own.append(piece)
    if misfits:
        pieces.clear()
        return gather(parts, layout, replace(plain, places=plain.places - misfits))
    if not numbered:
        raise layout.no_rows()
    lines, columns = np.concatenate(numbered), []
    for k, (name, own) in enumerate(zip(layout.names, pieces, strict=True)):
        columns.append(np.concatenate(own) if k in plain.places else _joined(name, own, lines))
        own.clear()
    return Cells(columns, lines)


def _joined(name: str, pieces: list[tuple[Any, Any]], lines: IntArray) -> Column:
    distinct = Column.of(name, [value.strip() for _, values in pieces for value in values], lines)
    places = np.split(distinct.codes.astype(np.int32), np.cumsum([len(values) for _, values in pieces]))
    return replace(
        distinct, codes=np.concatenate([own[codes] for own, (codes, _) in zip(places, pieces, strict=False)])
    )
