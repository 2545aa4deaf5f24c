"""The features of a predictor, and how a table or a single row maps onto its coefficients.

Every coefficient vector in the package has one layout: the intercept, a slope per numeric feature,
then an effect per *cell*. A cell is a (feature, level) pair, reference levels included.
"""

from collections.abc import Collection, Hashable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Option
from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro._errors import DataError
from pyomo_wdro._wording import listing
from pyomo_wdro.problem import _columns
from pyomo_wdro.problem._combined import Combined
from pyomo_wdro.problem._one_hot import OneHot
from pyomo_wdro.problem._readings import Reading, check_same_unit, needs_reading, numbers_as_fitted
from pyomo_wdro.problem._symbols import Key
from pyomo_wdro.reading._frames import from_other_library
from pyomo_wdro.reading._notation import attached


@dataclass(frozen=True)
class Schema:
    """Names and levels of the features.

    Attributes
    ----------
    numeric
        The names of the numeric features.
    levels
        The levels of each categorical feature, reference level first.
    fill
        The value that replaces a missing number, by feature. Empty unless the data imputes.
    one_hot
        The levels of categorical features that `as_numeric` turned into numeric columns.
    folded
        The 0/1 columns from which a categorical feature was made, for each feature that was.
    combined
        The original columns of each feature that `combine` made.
    readings
        How the fit read the original columns that came from a file or from text.
    drops_incomplete_rows
        Whether the fit dropped rows with missing values, so that such rows get no prediction.
    """

    numeric: tuple[Hashable, ...]
    levels: dict[Hashable, tuple[Any, ...]]
    fill: dict[Hashable, float] = field(default_factory=dict)
    one_hot: dict[Hashable, tuple[Any, ...]] = field(default_factory=dict)
    folded: dict[Hashable, OneHot] = field(default_factory=dict)
    combined: dict[Hashable, Combined] = field(default_factory=dict)
    readings: dict[Hashable, Reading] = field(default_factory=dict)
    drops_incomplete_rows: bool = False

    def __setstate__(self, state: dict[str, Any]) -> None:
        """A pickle from an earlier release lacks the later fields."""
        vars(self).update({"folded": {}, "combined": {}, "readings": {}, "drops_incomplete_rows": False} | state)

    @property
    def cells(self) -> list[tuple[Hashable, Any]]:
        """Every (feature, level) pair, in the order of the effects."""
        return [(feature, level) for feature, levels in self.levels.items() for level in levels]

    @property
    def keys(self) -> list[Key]:
        """What each coefficient multiplies: ``()`` for the intercept, ``(feature,)`` or ``(feature, level)``."""
        return [(), *((name,) for name in self.numeric), *self.cells]

    @property
    def starts(self) -> IntArray:
        """The index of each categorical feature's first cell, followed by the number of cells."""
        return np.cumsum([0, *map(len, self.levels.values())])

    @property
    def indicators(self) -> dict[Hashable, tuple[Hashable, int]]:
        """For each 0/1 column that `as_numeric` made, its categorical feature and the place of its level."""
        return {
            f"{feature}={level}": (feature, place)
            for feature, levels in self.one_hot.items()
            for place, level in enumerate(levels)
            if place
        }

    @property
    def original_levels(self) -> dict[Hashable, tuple[Any, ...]]:
        """The levels of each categorical column, with every combined feature split into its original columns."""
        return {name: levels for feature in self.levels for name, levels in self.parts_of(feature).items()}

    def parts_of(self, feature: Hashable) -> dict[Hashable, tuple[Any, ...]]:
        """The levels of the original columns behind a categorical feature."""
        return self.combined[feature].parts if feature in self.combined else {feature: self.levels[feature]}

    def original_codes(self, codes: IntArray) -> Iterator[tuple[Hashable, tuple[Any, ...], IntArray]]:
        """The name, the levels and the codes of each original column, from codes (rows, categorical)."""
        for feature, feature_codes in zip(self.levels, codes.T, strict=True):
            parts = self.parts_of(feature)
            yield from zip(
                parts, parts.values(), np.unravel_index(feature_codes, list(map(len, parts.values()))), strict=True
            )

    def without(self, features: Collection[Hashable]) -> "Schema":
        """This schema without the given features."""
        levels = {name: each for name, each in self.levels.items() if name not in features}
        return replace(
            self,
            numeric=tuple(name for name in self.numeric if name not in features),
            levels=levels,
            combined={name: each for name, each in self.combined.items() if name in levels},
        )

    def places_of(self, other: "Schema") -> list[int]:
        """For each coefficient of the `other` schema, its index among the coefficients of this one.

        The other's levels may be fewer or in another order. Other features, units or levels raise a DataError.
        """
        if set(self.numeric) != set(other.numeric) or set(self.levels) != set(other.levels):
            raise DataError(
                f"the predictor's features (numeric: {listing(self.numeric)}; categorical: {listing(self.levels)}) "
                f"differ from the data's (numeric: {listing(other.numeric)}; categorical: "
                f"{listing(other.levels)}). Use the same features in both."
            )
        for name, reading in self.readings.items():
            check_same_unit(name, reading.unit, other.readings.get(name, reading).unit)
        order = [0, *(1 + self.numeric.index(name) for name in other.numeric)]
        starts = dict(zip(self.levels, (1 + len(self.numeric) + self.starts).tolist(), strict=False))
        for feature, levels in other.levels.items():
            places = _columns.positions(levels, self.levels[feature])
            if -1 in places:
                raise DataError(
                    f"feature {feature!r} has level {levels[places.index(-1)]!r}, which has no coefficient. "
                    f"Declare the same levels for both tables with levels={{{feature!r}: [...]}}."
                )
            order += [starts[feature] + place for place in places]
        return order

    def encode(self, frame: pd.DataFrame) -> tuple[FloatArray, IntArray]:
        """The numeric values (rows, numeric) and level codes (rows, categorical) of a table."""
        return self.arrays(self.as_fitted(frame))

    def as_fitted(self, frame: pd.DataFrame) -> pd.DataFrame:
        """The table with its features read as the fit read them: text as numbers, and missing codes as missing."""
        notations = attached(frame)
        table = frame.copy(deep=False)
        for name in self.numeric:
            if name not in frame.columns:
                continue
            column = _columns.select(frame, name)
            fitted = self.readings.get(name, Reading())
            if needs_reading(column, fitted, notations.get(name)):
                table[name] = numbers_as_fitted(column, fitted, notations.get(name))
        for name, reading in self.readings.items():
            if name in frame.columns and name not in self.numeric:
                table[name] = reading.without_codes(_columns.select(frame, name)).array
        return table

    def incomplete_rows(self, table: pd.DataFrame) -> BoolArray:
        """Which rows lack the value of some feature, in a table that `as_fitted` returned."""
        indicators = self.indicators
        numeric = [indicators[name][0] if name in indicators and name not in table else name for name in self.numeric]
        labels = [part for name in self.levels for part in ([name] if name in table else self.parts_of(name))]
        incomplete = np.zeros(len(table), dtype=bool)
        for name in dict.fromkeys([*numeric, *labels]):
            is_one_hot = name in self.folded and (name not in table or name in self.folded[name].levels)
            column = self.folded[name].fold(table, name) if is_one_hot else _columns.select(table, name)
            incomplete |= column.isna().to_numpy()
        return incomplete

    def arrays(self, frame: pd.DataFrame) -> tuple[FloatArray, IntArray]:
        """The numeric values and the level codes of a table that `as_fitted` returned."""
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
                        "Fill it in, or train with ",
                        Option("missing", "impute"),
                        ".",
                    )
                values[missing, k] = self.fill[name]
        codes = np.empty((len(frame), len(self.levels)), dtype=np.int32, order="F")
        for m, (feature, levels) in enumerate(self.levels.items()):
            codes[:, m] = self._codes(frame, feature, levels)
        return values, codes

    def _codes(self, frame: pd.DataFrame, feature: Hashable, levels: Sequence[Any]) -> IntArray:
        """Each row's place among a feature's `levels`, from its column, its one-hot columns or its combined parts."""
        if feature in self.combined and feature not in frame.columns:
            parts = self.combined[feature].parts
            part_codes = [self._codes(frame, *part) for part in parts.items()]
            return np.ravel_multi_index(part_codes, list(map(len, parts.values())))
        folded = self.folded.get(feature)
        column = folded.column(frame, feature, levels) if folded else _columns.select(frame, feature)
        return _columns.recode(column, *_columns.factorize(column), levels)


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
