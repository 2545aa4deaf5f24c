"""The target column, read as numbers or as two classes according to the loss."""

from typing import Any, Literal

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Message, Option
from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import DataError
from pyomo_wdro._wording import listing
from pyomo_wdro.problem import _columns

Task = Literal["regression", "classification"]


def classes(column: pd.Series, positive: Any) -> tuple[Any, Any]:
    """The labels of the -1 and the +1 class. If several classes are not positive, they become "not <positive>"."""
    observed = _columns.factorize(column)[1]
    present = set(observed)
    labels = [label for label in _columns.in_order(column, observed) if label in present]
    if len(labels) < 2 or (positive is None and len(labels) > 2):
        advice = Message("Name one with ", Option("positive"), ", or use a regression loss.")
        raise DataError(
            f"classification needs two classes, but target {column.name!r} has {len(labels)}: {listing(labels)}. ",
            advice if len(labels) > 1 else Message("Add the other."),
        )
    place = 1 if positive is None else _columns.positions([positive], labels)[0]
    if place < 0:
        raise DataError(
            f"the positive class {positive!r} is not in target {column.name!r}. Choose one of: {listing(labels)}."
        )
    return labels[1 - place] if len(labels) == 2 else f"not {labels[place]}", labels[place]


def response(column: pd.Series, positive: Any, task: Task) -> FloatArray:
    """The paper's y: the column's values for regression, and -1 or +1 for classification."""
    if task == "classification":
        return np.where((column == classes(column, positive)[1]).to_numpy(dtype=bool), 1.0, -1.0)
    if positive is not None:
        raise DataError(
            f"target {column.name!r} has a positive class, but the loss is a regression loss. Drop ",
            Option("positive"),
            ", or use a classification loss.",
        )
    return _columns.to_numbers(column, "Correct it, or use a classification loss.")


def response_of(column: pd.Series, training: pd.Series, positive: Any, task: Task) -> FloatArray:
    """The paper's y for new rows, with the classes of the `training` column. The new rows may hold one class only."""
    if (is_missing := column.isna().to_numpy()).any():
        raise DataError(
            f"column {column.name!r} has a missing value ({_columns.first_row(column, is_missing)}). Fill it in."
        )
    if task == "regression":
        return response(column, positive, task)
    labels = _columns.factorize(training)[1]
    codes = _columns.recode(column, *_columns.factorize(column), labels)
    return np.where(codes == labels.index(classes(training, positive)[1]), 1.0, -1.0)


def label_array(labels: tuple[Any, Any]) -> Any:
    """Two labels as an array that keeps the type of each."""
    has_numpy_type = type(labels[0]) is type(labels[1]) and isinstance(labels[0], int | float)
    return np.array(labels, dtype=None if has_numpy_type else object)
