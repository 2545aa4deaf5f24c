"""Tables of other libraries, such as polars and Arrow, as pandas tables."""

from typing import Any

import narwhals.stable.v1 as nw
import pandas as pd

from pyomo_wdro._errors import DataError


def from_other_library(table: Any) -> pd.DataFrame | None:
    """The table in pandas, or None if it is no table. Decimals become floats, and categories stay categories."""
    frame = nw.from_native(table, pass_through=True)
    if isinstance(frame, nw.LazyFrame):
        raise DataError("the table is lazy. Pass table.collect().")
    if not isinstance(frame, nw.DataFrame):
        return None
    return pd.DataFrame({name: _values(frame.get_column(name)) for name in frame.columns})


def _values(column: Any) -> Any:
    """A narwhals column as something that pandas takes for a column."""
    if column.dtype == nw.Enum:
        return pd.Categorical(column.to_list(), column.cat.get_categories().to_list())
    if column.dtype == nw.Categorical:
        return pd.Categorical(column.to_list())
    if column.dtype == nw.Decimal:
        return column.cast(nw.Float64).to_numpy()
    return pd.Series(column.to_list(), dtype=object) if column.dtype.is_nested() else column.to_numpy()
