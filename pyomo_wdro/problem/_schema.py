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


@dataclass(frozen=True)
class Schema:
    """Names and levels of the features.

    Attributes
    ----------
    fill
        What stands in for a missing number, by feature. Empty unless the data imputes.
    one_hot
        The levels of categorical features that `as_numeric` turned into numeric columns.
    """

    numeric: tuple[Hashable, ...]
    levels: dict[Hashable, tuple[Any, ...]]
    fill: dict[Hashable, float] = field(default_factory=dict)
    one_hot: dict[Hashable, tuple[Any, ...]] = field(default_factory=dict)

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
                values[:, k] = _codes(frame, feature, self.one_hot[feature]) == place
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
            codes[:, m] = _codes(frame, feature, levels)
        return values, codes

    def prediction(self, row: Any, coefficients: Sequence[Any]) -> Any:
        """The prediction for one row, where numeric entries and coefficients may be Pyomo expressions."""
        if isinstance(row, pd.DataFrame) or not hasattr(row, "keys"):
            raise DataError(
                f"a row must be a mapping or a Series, not a {type(row).__name__}. "
                "Take one row of a table with frame.iloc[i]."
            )
        entries = dict(row.items())
        symbolic = {name: value for name, value in entries.items() if hasattr(value, "is_expression_type")}
        if discrete := [name for name in symbolic if name in self.levels or name in self.one_hot]:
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


def _codes(frame: pd.DataFrame, feature: Hashable, levels: Sequence[Any]) -> IntArray:
    column = _columns.select(frame, feature)
    return _columns.recode(column, *_columns.factorize(column), levels)


def as_table(frame: Any) -> pd.DataFrame:
    """A DataFrame, or a mapping of columns, as a DataFrame."""
    if isinstance(frame, pd.DataFrame):
        return frame
    if isinstance(frame, Mapping):
        try:
            return pd.DataFrame(frame)
        except ValueError as error:
            raise DataError(f"the columns do not form a table: {error}.") from None
    raise DataError(f"expected a pandas DataFrame, not a {type(frame).__name__}.")
