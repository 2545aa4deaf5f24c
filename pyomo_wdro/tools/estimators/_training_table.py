"""From the arguments of an estimator's ``fit`` to `MixedData`."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from sklearn.utils import check_array, check_consistent_length, column_or_1d

from pyomo_wdro._advice import Option
from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import DataError
from pyomo_wdro._wording import listing
from pyomo_wdro.problem import _columns
from pyomo_wdro.problem._data import MixedData, as_mixed_data, encoded
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.problem._spellings import holds_numbers
from pyomo_wdro.problem._target import Task
from pyomo_wdro.reading._frames import from_other_library


@dataclass(frozen=True)
class TrainingTable:
    """The rows of a fit whose weight is not zero.

    Attributes
    ----------
    frame
        The features, the target and the weights.
    y, weights : (rows,)
        The last two as arrays.
    options
        The arguments of `MixedData` that say what each column is and how to read it.
    """

    frame: pd.DataFrame
    y: Any
    weights: FloatArray
    options: dict[str, Any]

    @classmethod
    def of(
        cls,
        features: pd.DataFrame,
        y: Any,
        sample_weight: Any,
        *,
        categorical: list[Hashable],
        one_hot: Any,
        missing: str,
    ) -> "TrainingTable":
        """Check the target and the weights, and put them beside the features under names of their own."""
        names = list(features.columns)
        given_name = getattr(y, "name", None)
        target = _unused_name("target" if given_name is None else given_name, names)
        weight = _unused_name("weight", [*names, target])
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True)
        check_consistent_length(features, y)
        weights = _checked_weights(sample_weight, len(y))
        has_weight = weights != 0
        if missing == "error":
            _refuse_missing_values(features, has_weight)

        frame = features.copy()
        frame[target] = y
        frame[weight] = weights
        folded = [name for members in (one_hot or {}).values() for name in members]
        options = {
            "target": target,
            "weight": weight,
            "numeric": [name for name in names if name not in categorical and name not in folded],
            "categorical": [name for name in categorical if name not in folded],
            "one_hot": one_hot,
            "missing": missing,
        }
        return cls(frame[has_weight], y[has_weight], weights[has_weight], options)

    def data(self, positive: Any) -> MixedData:
        """The rows, with `positive` as the class to tell from the others. For regression it is None."""
        return MixedData(self.frame, positive=positive, **self.options)


def in_pandas(X: Any) -> Any:
    """A polars or Arrow table as a DataFrame, which keeps the types that an array would lose. Other input as it is."""
    table = None if isinstance(X, pd.DataFrame | np.ndarray) else from_other_library(X)
    return X if table is None else table


def categorical_columns(features: pd.DataFrame, categorical: Any, level_costs: Any, *, by_type: bool) -> list[Hashable]:
    """The columns that are listed in `categorical` or have level costs, and with `by_type` those that hold labels."""
    names = list(features.columns)
    if categorical is None:
        categorical = []
    keys = [categorical] if isinstance(categorical, str | int) else map(_columns.plain, categorical)
    declared = list(GroundMetric(level_costs=level_costs).level_costs or ())
    declared += [_column_name(key, names) for key in keys]
    return [name for name, column in features.items() if name in declared or (by_type and _holds_labels(column))]


def distinct_rows(data: MixedData, weights: FloatArray, task: Task) -> MixedData:
    """The distinct rows in sorted order, each with its total weight.

    Which of the points within the gap a solve returns depends on the rows' order and repeats. A fit must not.
    """
    rows = encoded(data)
    contents = np.column_stack([rows.values, rows.codes, rows.response(task)])
    _, first, group = np.unique(contents, axis=0, return_index=True, return_inverse=True)
    totals = np.bincount(group.ravel(), weights).astype(float)[group.ravel()]
    # The imputed medians are those of all the rows, so they must not be taken again.
    merged = replace(rows, raw_values=rows.values, imputes=False, raw_weights=totals)
    return as_mixed_data(merged.take(first))


def _column_name(key: Any, names: list[Hashable]) -> Hashable:
    """The column that an entry of `categorical` means. A name comes before a position."""
    if not isinstance(key, bool) and key in names:
        return key
    if type(key) is int and 0 <= key < len(names):
        return names[key]
    raise DataError(
        f"categorical lists {key!r}, which is not the name or the position of a column. "
        f"The columns are: {listing(names)}."
    )


def _holds_labels(column: pd.Series) -> bool:
    """Whether a column holds neither numbers nor dates nor durations."""
    return column.dtype.kind not in "iufcMm" and not holds_numbers(column)


def _checked_weights(sample_weight: Any, rows: int) -> FloatArray:
    weights = np.ones(rows) if sample_weight is None else np.asarray(sample_weight, dtype=float)
    if weights.shape != (rows,):
        raise DataError(f"sample_weight needs one number for each of {rows} rows, not {weights.shape}.")
    if not weights.any():
        raise DataError("every sample weight is zero. At least one must be positive.")
    return weights


def _refuse_missing_values(features: pd.DataFrame, has_weight: Any) -> None:
    for name, column in features.items():
        is_missing = column.isna().to_numpy() & has_weight
        if is_missing.any():
            raise DataError(
                f"column {name!r} has {is_missing.sum()} missing value(s), first in "
                f"{_columns.first_row(column, is_missing)}. Fill them in, or pass ",
                Option("missing", "impute"),
                ".",
            )


def _unused_name(name: Hashable, taken: list[Hashable]) -> Hashable:
    while name in taken:
        name = f"{name}_"
    return name
