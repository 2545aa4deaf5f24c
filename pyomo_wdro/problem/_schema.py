"""The features of a predictor, and how a table or a single row maps onto its coefficients.

Every coefficient vector in the package has one layout: the intercept, a slope per numeric feature,
then an effect per *cell*. A cell is a (feature, level) pair, reference levels included.
"""

from collections.abc import Hashable, Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro._errors import DataError
from pyomo_wdro.problem import _columns
from pyomo_wdro.problem._one_hot import OneHot
from pyomo_wdro.reading._frames import from_other_library


@dataclass(frozen=True)
class Schema:
    """Names and levels of the features.

    Attributes
    ----------
    fill
        What stands in for a missing number, by feature. Empty unless the data imputes.
    one_hot
        The levels of categorical features that `as_numeric` turned into numeric columns.
    folded
        The opposite: the 0/1 columns from which a categorical feature was made.
    """

    numeric: tuple[Hashable, ...]
    levels: dict[Hashable, tuple[Any, ...]]
    fill: dict[Hashable, float] = field(default_factory=dict)
    one_hot: dict[Hashable, tuple[Any, ...]] = field(default_factory=dict)
    folded: dict[Hashable, OneHot] = field(default_factory=dict)

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the later fields."""
        vars(self).update({"folded": {}} | state)

    @property
    def cells(self) -> list[tuple[Hashable, Any]]:
        return [(feature, level) for feature, levels in self.levels.items() for level in levels]

    @property
    def starts(self) -> IntArray:
        """The first cell of each categorical feature, then the number of cells."""
        return np.cumsum([0, *map(len, self.levels.values())])

    @property
    def indicators(self) -> dict[Hashable, tuple[Hashable, int]]:
        """The feature and the level's place behind each one-hot column."""
        return {
            f"{feature}={level}": (feature, place)
            for feature, levels in self.one_hot.items()
            for place, level in enumerate(levels)
            if place
        }

    def encode(self, frame: pd.DataFrame) -> tuple[FloatArray, IntArray]:
        """The numeric values (rows, numeric) and level codes (rows, categorical) of a table."""
        indicators = self.indicators
        values = np.empty((len(frame), len(self.numeric)), order="F")
        for k, name in enumerate(self.numeric):
            if name in indicators and name not in frame.columns:
                feature, place = indicators[name]
                values[:, k] = self._codes(frame, feature, self.one_hot[feature]) == place
                continue
            column = _columns.select(frame, name)
            values[:, k] = _columns.to_numbers(column, "Correct it.")
            if (missing := np.isnan(values[:, k])).any():
                if name not in self.fill:
                    raise DataError(
                        f"column {name!r} has a missing value ({_columns.first_row(column, missing)}). "
                        "Fill it in, or train with missing='impute'."
                    )
                values[missing, k] = self.fill[name]
        codes = np.empty((len(frame), len(self.levels)), dtype=np.int32, order="F")
        for m, (feature, levels) in enumerate(self.levels.items()):
            codes[:, m] = self._codes(frame, feature, levels)
        return values, codes

    def _codes(self, frame: pd.DataFrame, feature: Hashable, levels: Sequence[Any]) -> IntArray:
        folded = self.folded.get(feature)
        column = folded.column(frame, feature, levels) if folded else _columns.select(frame, feature)
        return _columns.recode(column, *_columns.factorize(column), levels)

    def prediction(self, row: Any, coefficients: Sequence[Any]) -> Any:
        """The prediction for one row, where numeric entries and coefficients may be Pyomo expressions."""
        if isinstance(row, pd.DataFrame) or not hasattr(row, "keys"):
            raise DataError(
                f"a row must be a mapping or a Series, not a {type(row).__name__}. "
                "Take one row of a table with frame.iloc[i]."
            )
        entries = dict(row.items())
        symbolic = {name: value for name, value in entries.items() if hasattr(value, "is_expression_type")}
        labels = {*self.levels, *self.one_hot, *(name for each in self.folded.values() for name in each.levels)}
        if discrete := [name for name in symbolic if name in labels]:
            raise DataError(
                f"feature {discrete[0]!r} is categorical, so it takes a level and not a Pyomo expression. "
                "To choose a level, weigh the effects by binary variables."
            )
        known = {**entries, **dict.fromkeys(symbolic, 0.0)}
        table = pd.DataFrame([list(known.values())], [getattr(row, "name", None) or 0], list(known), object)
        values, codes = self.encode(table)
        total = coefficients[0]
        for k, name in enumerate(self.numeric):
            total = total + symbolic.get(name, float(values[0, k])) * coefficients[1 + k]
        for cell in self.starts[:-1] + codes[0]:
            total = total + coefficients[1 + len(self.numeric) + int(cell)]
        return total


def as_table(frame: Any) -> pd.DataFrame:
    """A table of pandas, polars or Arrow, or a mapping of columns, as a DataFrame."""
    if isinstance(frame, pd.DataFrame):
        return frame
    if isinstance(frame, Mapping):
        try:
            return pd.DataFrame(frame)
        except ValueError as error:
            raise DataError(f"the columns do not form a table: {error}.") from None
    if (table := from_other_library(frame)) is None:
        raise DataError(f"expected a pandas DataFrame, or a polars or Arrow table, not a {type(frame).__name__}.")
    return table
