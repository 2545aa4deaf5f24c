"""Splitting a table into training rows and validation rows."""

from collections import Counter
from collections.abc import Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Message, parts_of
from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro._errors import DataError, ModelError, require
from pyomo_wdro.problem._data import MixedData, as_mixed_data, encoded
from pyomo_wdro.problem._target import Task


@dataclass(frozen=True)
class Fold:
    """One split of a table.

    Attributes
    ----------
    y : (validation rows,)
        The validation target, coded as in the whole table. The validation rows alone may hold only one class.
    training_positions, validation_positions
        The places of the two parts' rows in the whole table.
    """

    training: MixedData
    validation: MixedData
    y: FloatArray
    training_positions: IntArray
    validation_positions: IntArray

    @cached_property
    def validation_frame(self) -> pd.DataFrame:
        return self.validation.frame

    def columns_changed_in(self, data: MixedData) -> list[Hashable]:
        """The columns of `data` that the training rows lack or have other values in. Empty if the lengths differ."""
        if data is self.training or len(data) != len(self.training):
            return []
        theirs = data.frame.drop(columns=list(encoded(data).schema.indicators))
        ours = self.training.frame
        return [name for name in theirs if name not in ours or Counter(theirs[name]) != Counter(ours[name])]


def split(data: MixedData, task: Task | None, cv: Any, groups: Any, seed: int) -> list[Fold]:
    """The folds that the arguments of `cross_validate` describe."""
    y = np.zeros(len(data)) if task is None else encoded(data).response(task)
    everywhere = np.arange(len(data))
    folds = []
    for place, (train, test) in enumerate(_positions(y, task, cv, groups, seed)):
        try:
            training = data.subset(train)
            # This refuses training rows of only one class.
            encoded(training).classes(task or "regression")
            validation = _imputed_like(training, data).subset(test)
            folds.append(Fold(training, validation, y[test], everywhere[train], everywhere[test]))
        except DataError as error:
            cause = Message(*parts_of(error))
            raise DataError(f"fold {place} cannot be used, so choose other folds: ", cause) from None
    if not folds:
        raise ModelError("cv gave no splits. A generator can be used only once: pass the splitter itself.")
    return folds


def in_sorted_order(data: MixedData, task: Task) -> MixedData:
    """The rows sorted by their contents, so that shuffled folds do not depend on the order in which they came."""
    rows = encoded(data)
    return data.subset(np.lexsort([rows.weights, rows.response(task), *rows.codes.T, *rows.values.T]))


def _imputed_like(training: MixedData, data: MixedData) -> MixedData:
    """`data` with the medians of `training` for its missing numbers, so that the validation rows have no say."""
    medians = encoded(training).schema.fill
    if not medians:
        return data
    raw_values = encoded(data).raw_values
    filled = np.where(np.isnan(raw_values), list(medians.values()), raw_values)
    return as_mixed_data(replace(encoded(data), raw_values=filled))


def _positions(y: FloatArray, task: Task | None, cv: Any, groups: Any, seed: int) -> list[tuple[Any, Any]]:
    """The positions of each fold's training rows and validation rows."""
    selection = require("sklearn.model_selection", "sklearn")
    if groups is not None and np.shape(groups) != y.shape:
        raise DataError(
            f"groups needs a label for each of the {len(y):,} rows that the data kept, but has shape "
            f"{np.shape(groups)}. Take them with frame.loc[data.frame.index, column]."
        )
    if groups is not None and not (isinstance(cv, Integral) or hasattr(cv, "split")):
        raise ModelError("groups has no effect on ready-made splits. Drop it, or pass a splitter as cv.")
    try:
        if isinstance(cv, Integral):
            ungrouped = selection.StratifiedKFold if task == "classification" else selection.KFold
            kind = ungrouped if groups is None else selection.GroupKFold
            cv = kind(cv, shuffle=True, random_state=seed)
        splitter = selection.check_cv(cv)
        return [(train, test) for train, test in splitter.split(np.empty((len(y), 1)), y, groups)]
    except (TypeError, ValueError) as error:
        raise ModelError(f"cannot split {len(y):,} rows into folds: {error}") from None
