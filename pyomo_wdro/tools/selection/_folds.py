"""Splitting the data, and scoring a predictor on the rows that were held out."""

from collections import Counter
from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from functools import cached_property
from numbers import Integral
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Message, parts_of
from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import DataError, ModelError, require
from pyomo_wdro.problem._data import MixedData, as_mixed_data, encoded
from pyomo_wdro.problem._losses import Loss
from pyomo_wdro.problem._predictor import LinearPredictor, schema_of, scores_of
from pyomo_wdro.problem._target import Task

Scoring = str | Callable[[LinearPredictor, MixedData], float]
_SCORES = {"classification": ("loss", "error_rate"), "regression": ("loss", "squared_error")}


@dataclass(frozen=True)
class Fold:
    """One split. `y` is the validation target as the whole table codes it: a fold may hold one class."""

    training: MixedData
    validation: MixedData
    y: FloatArray

    @cached_property
    def _frame(self) -> pd.DataFrame:
        return self.validation.frame

    def changed_in(self, data: MixedData) -> list[Hashable]:
        """The columns that are new or hold other values, if `data` has the training rows."""
        if data is self.training or len(data) != len(self.training):
            return []
        own, given = data.frame.drop(columns=list(encoded(data).schema.indicators)), self.training.frame
        return [name for name in own if name not in given or Counter(own[name]) != Counter(given[name])]

    def score(self, predictor: LinearPredictor, loss: Loss, scoring: Scoring) -> float:
        if callable(scoring):
            score = float(scoring(predictor, self.validation))
            if not np.isfinite(score):
                raise ModelError(f"scoring returned {score}. It must return a finite number.")
            return score
        if schema_of(predictor) is encoded(self.training).schema:
            predicted = scores_of(predictor, encoded(self.validation).values, encoded(self.validation).codes)
        else:
            predicted = predictor.decision_function(self._frame)
        if scoring == "error_rate":
            values: Any = (predicted > 0) != (self.y > 0)
        elif scoring == "squared_error":
            values = (predicted - self.y) ** 2
        else:
            values = loss.value(predicted - self.y if loss.task == "regression" else predicted * self.y)
        return float(self.validation.weights @ values)


def check_scoring(scoring: Scoring, task: Task | None) -> None:
    names = (*_SCORES.get(task or "", ()), "objective")
    if task is None and scoring != "objective":
        raise ModelError("cross_validate needs loss=..., unless it scores a model of your own by scoring='objective'.")
    if not callable(scoring) and scoring not in names:
        raise ModelError(
            f"scoring for {task} must be {', '.join(map(repr, names))} or a function of a predictor "
            f"and the validation data, not {scoring!r}."
        )


def split(data: MixedData, task: Task | None, cv: Any, groups: Any, seed: int) -> list[Fold]:
    """The folds, with missing numbers filled in from each training part alone."""
    y = np.zeros(len(data)) if task is None else encoded(data).response(task)
    folds = []
    for place, (train, test) in enumerate(_positions(y, task, cv, groups, seed)):
        try:
            training, filled = data.subset(train), data
            encoded(training).classes(task or "regression")
            if medians := encoded(training).schema.fill:
                gaps = np.isnan(encoded(data).raw_values)
                values = np.where(gaps, list(medians.values()), encoded(data).raw_values)
                filled = as_mixed_data(replace(encoded(data), raw_values=values))
            folds.append(Fold(training, filled.subset(test), y[test]))
        except DataError as error:
            raise DataError(
                f"fold {place} cannot be used, so choose other folds: ", Message(*parts_of(error))
            ) from None
    if not folds:
        raise ModelError("cv gave no splits. A generator can be used only once: pass the splitter itself.")
    return folds


def _positions(y: FloatArray, task: Task | None, cv: Any, groups: Any, seed: int) -> list[tuple[Any, Any]]:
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
            stratified = selection.StratifiedKFold if task == "classification" else selection.KFold
            kind = stratified if groups is None else selection.GroupKFold
            cv = kind(cv, shuffle=True, random_state=seed)
        splitter = selection.check_cv(cv)
        return [(train, test) for train, test in splitter.split(np.empty((len(y), 1)), y, groups)]
    except (TypeError, ValueError) as error:
        raise ModelError(f"cannot split {len(y):,} rows into folds: {error}") from None
