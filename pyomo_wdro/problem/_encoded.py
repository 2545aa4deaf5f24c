"""The arrays behind a `MixedData`, as the rest of the package reads them."""

from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro._errors import DataError, ModelError
from pyomo_wdro.problem import _columns, _target
from pyomo_wdro.problem._schema import Schema


@dataclass(frozen=True, eq=False)
class EncodedData:
    """A table in read-only arrays. `dataclasses.replace` makes a variant, and works out `values` and `weights` again.

    Attributes
    ----------
    raw_values, values : (rows, numeric features)
        The numbers with NaN where they are missing, and with the medians filled in.
    codes : (rows, categorical features)
        The place of each row's level among its feature's levels.
    raw_weights, weights : (rows,)
        The rows' weights as given, and scaled to add up to 1.
    target
        The target column. Without a target it is empty, and still holds the rows' labels.
    positive
        The class that the user named as +1, or None.
    positions : (rows,)
        Each row's position in the user's table.
    imputes
        Whether missing numbers are filled in with the medians of these rows.
    ordered
        The features that are ordered pandas Categoricals.
    """

    schema: Schema
    raw_values: FloatArray
    codes: IntArray
    raw_weights: FloatArray
    target: pd.Series
    positive: Any
    positions: IntArray
    imputes: bool
    ordered: tuple[Hashable, ...] = ()
    values: FloatArray = field(init=False)
    weights: FloatArray = field(init=False)

    def __post_init__(self) -> None:
        if not self.raw_weights.any():
            raise DataError("all row weights are zero. At least one must be positive.")
        object.__setattr__(self, "weights", self.raw_weights / self.raw_weights.sum())
        object.__setattr__(self, "values", self.raw_values)
        if self.imputes:
            self._impute()
        for array in (self.raw_values, self.values, self.codes, self.raw_weights, self.weights, self.positions):
            array.flags.writeable = False

    def _impute(self) -> None:
        """Fill missing numbers with their column's median, and keep the medians in the schema for new rows."""
        names = self.schema.numeric
        is_missing = np.isnan(self.raw_values)
        if (empty := is_missing.all(axis=0)).any():
            raise DataError(f"column {names[empty.argmax()]!r} has only missing values. Leave it out.")
        medians = [float(np.nanmedian(column)) for column in self.raw_values.T]
        object.__setattr__(self, "values", np.where(is_missing, medians, self.raw_values))
        object.__setattr__(self, "schema", replace(self.schema, fill=dict(zip(names, medians, strict=True))))

    def take(self, rows: IntArray) -> "EncodedData":
        """The rows at these positions."""
        return replace(
            self,
            raw_values=self.raw_values[rows],
            codes=self.codes[rows],
            raw_weights=self.raw_weights[rows],
            target=self.target.iloc[rows],
            positions=self.positions[rows],
        )

    def arranged_like(self, template: "EncodedData") -> "EncodedData":
        """These rows in the layout of `template`, which must have the same columns and every level that these have."""
        name = template.target.name
        if self.target.name != name or (self.numeric_target() is None) != (template.numeric_target() is None):
            raise DataError(f"the new data must have the same target, {name!r}, and hold the same kind in it.")
        wanted = template.schema
        # Called for its errors, on other features or unknown levels. It compares the original columns, so that the
        # new rows need not have been combined.
        _uncombined(wanted).places_of(_uncombined(self.schema))
        codes_by_column = {
            column: np.array(_columns.positions(levels, wanted.original_levels[column]))[codes]
            for column, levels, codes in self.schema.original_codes(self.codes)
        }
        codes = np.empty((len(self.weights), len(wanted.levels)), dtype=np.int32, order="F")
        for m, parts in enumerate(map(wanted.parts_of, wanted.levels)):
            codes[:, m] = np.ravel_multi_index(
                [codes_by_column[part] for part in parts], list(map(len, parts.values()))
            )
        raw_values = self.raw_values[:, list(map(self.schema.numeric.index, wanted.numeric))]
        return replace(self, schema=replace(wanted, fill={}), raw_values=raw_values, codes=codes)

    def response(self, task: _target.Task) -> FloatArray:
        """The paper's y: the target's values, or -1 and +1 for its classes."""
        self._check_target()
        return _target.response(self.target, self.positive, task)

    def numeric_target(self) -> FloatArray | None:
        """The target's values, or None if there is no target or it holds classes."""
        if self.target.name is None:
            return None
        try:
            return self.response("regression")
        except DataError:
            return None

    def classes(self, task: _target.Task) -> tuple[Any, Any] | None:
        """The labels of the -1 and the +1 class, or None for regression."""
        if task == "regression":
            return None
        self._check_target()
        return _target.classes(self.target, self.positive)

    def decoded(self, values: FloatArray, codes: IntArray, target: Any) -> pd.DataFrame:
        """Arrays in this table's layout as a DataFrame in the user's columns and labels."""
        columns: dict[Hashable, Any] = dict(zip(self.schema.numeric, values.T, strict=True))
        for name, levels, own_codes in self.schema.original_codes(codes):
            columns[name] = pd.Series(levels).array.take(own_codes)
        if self.target.name is not None:
            columns[self.target.name] = target
        return pd.DataFrame(columns, pd.RangeIndex(len(values)), copy=True)

    def _check_target(self) -> None:
        if self.target.name is None:
            raise ModelError("the data has no target to predict. Name one, as in MixedData(frame, target).")


def _uncombined(schema: Schema) -> Schema:
    """The schema with each combined feature split into its original columns."""
    return Schema(schema.numeric, schema.original_levels, readings=schema.readings)
