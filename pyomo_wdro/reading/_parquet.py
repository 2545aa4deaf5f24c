"""A Parquet file, which pyarrow parses."""

from dataclasses import replace
from decimal import Decimal
from typing import IO, Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.parquet

from pyomo_wdro._arrays import IntArray
from pyomo_wdro._errors import DataError
from pyomo_wdro.reading._cells import Cells, PlainColumns
from pyomo_wdro.reading._limits import TABLE
from pyomo_wdro.reading._options import ReadingOptions, tidy_names
from pyomo_wdro.reading._text_column import Column
from pyomo_wdro.reading._workbook import spelled


class Parquet:
    """The `Sheet` of a Parquet file.

    Numbers stay as they are stored. Other values are spelled as in a CSV file, so that the same rules read them.
    The line of a row is its position, counted from 1. `categorical` names the columns that are stored as categories.
    """

    separator: str | None = None
    layout = None

    def __init__(self, file: IO[bytes], options: ReadingOptions) -> None:
        try:
            source = pa.parquet.ParquetFile(file)
            metadata = source.metadata
            size = sum(metadata.row_group(k).total_byte_size for k in range(metadata.num_row_groups))
            TABLE.check(size=size, cells=metadata.num_rows * metadata.num_columns)
            stored = [name for name in source.schema_arrow.names if not name.startswith("__index_level_")]
            self._frame = source.read(stored).to_pandas(ignore_metadata=True)
        except pa.ArrowException as error:
            raise DataError(f"the Parquet file is damaged or cut short ({error}). Save it again.") from error
        if self._frame.empty:
            raise DataError("the file is empty. It needs at least one row.")
        self._decimal = options.decimal or "."
        self.names = tidy_names(stored)
        # An empty sample makes every column count as plain. `read` then goes by the stored types.
        self.sample = [Column.of(name, [], []) for name in self.names]
        self.categorical = [
            name for name, kind in zip(self.names, self._frame.dtypes, strict=True) if kind == "category"
        ]

    def read(self, plain: PlainColumns) -> Cells:
        lines = np.arange(1, len(self._frame) + 1)
        columns = []
        for k, (name, (_, cells)) in enumerate(zip(self.names, self._frame.items(), strict=True)):
            if k in plain.places and cells.dtype.kind in "if" and not np.isinf(cells).any():
                columns.append(cells.to_numpy(np.int64 if cells.dtype.kind == "i" else float, copy=True))
            else:
                columns.append(self._text_column(name, cells, lines))
        return Cells(columns, lines)

    def stores_fractions(self, place: int) -> bool:
        cells = self._frame.iloc[:, place]
        return cells.dtype.kind == "f" or any(isinstance(cell, Decimal) for cell in cells.dropna().head(1))

    def stored(self, place: int, lines: IntArray) -> pd.Series:
        return self._frame.iloc[lines - 1, place].reset_index(drop=True)

    def _text_column(self, name: str, cells: pd.Series, lines: Any) -> Any:
        """A stored column as a `Column` of text, with empty text for a missing value."""
        try:
            codes, values = pd.factorize(cells)
        except TypeError:  # Lists and records.
            codes, values = pd.factorize(cells.map(str, na_action="ignore"))
        texts = [spelled(value, self._decimal) for value in values]
        if (codes < 0).any():
            # A missing value has the code -1, which selects this last entry.
            texts.append("")
        distinct = Column.of(name, texts, lines)
        return replace(distinct, codes=distinct.codes[codes])
