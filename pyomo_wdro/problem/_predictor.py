"""The fitted linear predictor."""

import os
import textwrap
from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import FloatArray, IntArray, finite_array
from pyomo_wdro._errors import DataError, ModelError, warn
from pyomo_wdro._wording import listing
from pyomo_wdro.problem import _saved
from pyomo_wdro.problem._columns import first_row, positions
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._prediction import prediction
from pyomo_wdro.problem._schema import Schema, as_table
from pyomo_wdro.problem._target import Task, label_array


class LinearPredictor:
    """A fitted linear model, whose coefficients are in the units of the user's columns.

    The score of a row is ``intercept + Σ slope[feature] * value + Σ effect[feature, level]``. Get a predictor from
    ``block.predictor()``, `load` or `from_coefficients`.

    It remembers how its columns were read: their units, decimal marks and missing codes. New rows are read the same
    way, or refused.

    Examples
    --------
    >>> import pyomo_wdro as wdro
    >>> data = wdro.MixedData({"price": [4.0, 6.0], "sky": ["sun", "rain"], "sales": [30, 12]}, "sales")
    >>> predictor = wdro.LinearPredictor.from_coefficients(
    ...     data, task="regression", intercept=42, slope={"price": -5}, effect={("sky", "sun"): 8}
    ... )
    >>> predictor.predict({"price": [5.0, 5.0], "sky": ["rain", "sun"]})
    array([17., 25.])
    >>> predictor.save("sales.json")
    >>> wdro.LinearPredictor.load("sales.json").slope
    {'price': -5.0}
    """

    _schema: Schema
    _target: Hashable
    _classes: tuple[Any, Any] | None
    _beta: FloatArray
    # Notes from the block that made the predictor, which are printed below the coefficients. `save` leaves them out.
    _remarks: tuple[str, ...] = ()

    @classmethod
    def from_coefficients(
        cls,
        data: MixedData,
        *,
        task: Task,
        intercept: float = 0.0,
        slope: Mapping[Any, float] | None = None,
        effect: Mapping[Any, float] | None = None,
    ) -> "LinearPredictor":
        """A predictor with given coefficients. Those that are not given are zero.

        Parameters
        ----------
        data
            It supplies the features, their levels and the target.
        task
            ``"regression"`` or ``"classification"``.
        intercept
            The constant term.
        slope
            Coefficients by numeric feature.
        effect
            Coefficients by ``(feature, level)``.

        Returns
        -------
        LinearPredictor
            A predictor on the features of `data`.

        Raises
        ------
        DataError
            If a key is not a feature or a level of `data`, or a target to classify does not have two classes.
        ModelError
            If `task` is unknown, or a coefficient is not finite.
        """
        if task not in ("regression", "classification"):
            raise ModelError(f"task must be 'regression' or 'classification', not {task!r}.")
        beta = [intercept]
        for given, keys in ((slope or {}, data.numeric), (effect or {}, encoded(data).schema.cells)):
            if unknown := [key for key in given if key not in keys]:
                raise DataError(f"the data has no coefficient {unknown[0]!r}. Choose from: {listing(keys)}.")
            beta += [given.get(key, 0.0) for key in keys]
        return _initialized(cls(), encoded(data).schema, data.target, encoded(data).classes(task), beta)

    @property
    def task(self) -> Task:
        """``"regression"`` or ``"classification"``."""
        return "regression" if self._classes is None else "classification"

    @property
    def target(self) -> Hashable:
        """The name of the predicted column."""
        return self._target

    @property
    def classes(self) -> tuple[Any, Any] | None:
        """The labels of the negative and the positive class, or None for regression."""
        return self._classes

    @property
    def intercept(self) -> float:
        """The constant term."""
        return float(self._beta[0])

    @property
    def slope(self) -> dict[Hashable, float]:
        """The slope of each numeric feature."""
        return dict(zip(self._schema.numeric, self._beta[1:].tolist(), strict=False))

    @property
    def effect(self) -> dict[tuple[Hashable, Any], float]:
        """The effect of each (feature, level)."""
        return dict(zip(self._schema.cells, self._beta[1 + len(self._schema.numeric) :].tolist(), strict=True))

    @property
    def coefficients(self) -> pd.DataFrame:
        """A row per coefficient, with columns ``feature``, ``level`` and ``coefficient``."""
        names = [("(intercept)", None), *((name, None) for name in self._schema.numeric), *self._schema.cells]
        return pd.DataFrame(names, columns=["feature", "level"], dtype=object).assign(coefficient=self._beta)

    def decision_function(self, frame: pd.DataFrame) -> FloatArray:
        """The linear score of each row.

        Parameters
        ----------
        frame
            A table that has every feature. Other columns are ignored.

        Returns
        -------
        numpy.ndarray
            A score per row. After a fit with ``missing="drop"``, a row with a missing value gets NaN, and a warning
            counts such rows.

        Raises
        ------
        DataError
            If a feature is absent, a level is unknown, a column has another unit than in the fit, or a value is
            missing and the fit neither dropped nor imputed such values.
        """
        schema = self._schema
        table = schema.as_fitted(as_table(frame))
        if not schema.drops_incomplete_rows or not (incomplete := schema.incomplete_rows(table)).any():
            return scores_of(self, *schema.arrays(table))
        scores = np.full(len(table), np.nan)
        scores[~incomplete] = scores_of(self, *schema.arrays(table[~incomplete]))
        warn(
            f"{incomplete.sum():,} of {len(table):,} rows have a missing value and get no prediction, first "
            f"{first_row(table, incomplete)}. The fit dropped such rows too."
        )
        return scores

    def predict(self, frame: pd.DataFrame) -> Any:
        """The predicted value or class of each row.

        Parameters
        ----------
        frame
            A table that has every feature. Other columns are ignored.

        Returns
        -------
        numpy.ndarray
            The scores for regression. For classification the labels: the positive class where the score is above
            zero. A row that has no score gets NaN, or None in place of a label.

        Raises
        ------
        DataError
            As `decision_function` does.
        """
        return predictions_from(self, self.decision_function(frame))

    def expression(self, row: Mapping[Any, Any]) -> Any:
        """The score of one row, for use in a Pyomo model.

        Parameters
        ----------
        row
            A value for each feature, where a numeric one may be a Pyomo expression. Or the symbolic row that a block
            passes to its rule.

        Returns
        -------
        expression
            The score, which is linear in the row's numeric entries.
        """
        return prediction(self._schema, row, self._beta.tolist())

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write the predictor as versioned JSON. The file is replaced completely or not at all.

        Parameters
        ----------
        path
            The file to write.
        """
        document = _saved.as_document(
            self._schema, self._target, self._classes, self.intercept, self.slope, self.effect
        )
        _saved.write(path, document)

    @classmethod
    def load(cls, path: str | os.PathLike[str]) -> "LinearPredictor":
        """Read a predictor that `save` wrote, in this release or an earlier one.

        Parameters
        ----------
        path
            The JSON file.

        Returns
        -------
        LinearPredictor
            A predictor that gives the same predictions as the saved one.

        Raises
        ------
        DataError
            If the file cannot be read, is not a predictor, is damaged, or has the format of a later release.
        """
        document = _saved.read(path)
        try:
            return _initialized(cls(), *_saved.from_document(document))
        except (KeyError, TypeError, ValueError) as error:
            raise DataError(f"{os.fspath(path)} is damaged ({error!r}). Save the predictor again.") from None

    def __repr__(self) -> str:
        table = self.coefficients.fillna("").to_string(index=False, max_rows=40)
        remarks = [textwrap.fill(remark, 100, break_on_hyphens=False) for remark in self._remarks]
        return "\n\n".join([f"LinearPredictor for {self._target!r} ({self.task})\n{table}", *remarks])


def scores_of(predictor: LinearPredictor, values: FloatArray, codes: IntArray) -> FloatArray:
    """The scores of rows that are encoded as numeric `values` and level `codes` in the predictor's schema."""
    first_effect = 1 + values.shape[1]
    effects = predictor._beta[first_effect + predictor._schema.starts[:-1] + codes].sum(axis=1)
    return predictor._beta[0] + values @ predictor._beta[1:first_effect] + effects


def predictions_from(predictor: LinearPredictor, scores: FloatArray) -> Any:
    """The predictions for these scores: the scores themselves for regression, and class labels for classification."""
    if predictor._classes is None:
        return scores
    labels = label_array(predictor._classes)[(scores > 0).astype(int)]
    if (unscored := np.isnan(scores)).any():
        labels = labels.astype(object)
        labels[unscored] = None
    return labels


def aligned_coefficients(predictor: LinearPredictor, data: MixedData, task: Task) -> FloatArray:
    """The predictor's coefficients in the layout of `data`, whose levels may be fewer or in another order.

    A DataError is raised if the predictor has another task, or another positive class.
    """
    classes = encoded(data).classes(task)
    beta = predictor._beta[predictor._schema.places_of(encoded(data).schema)]
    if task != predictor.task or (classes and predictor._classes and positions(classes[1:], predictor._classes) != [1]):
        raise DataError(
            f"the predictor is for {predictor.task} (classes: {predictor._classes}), but the loss and data are for "
            f"{task} (classes: {classes}). Use the same kind of loss and the same positive class."
        )
    return beta


def make_predictor(
    schema: Schema, target: Hashable, classes: tuple[Any, Any] | None, beta: Any, remarks: Sequence[str] = ()
) -> LinearPredictor:
    """A predictor with the coefficients `beta` in the order of the schema's keys. `remarks` are printed below them."""
    predictor = _initialized(LinearPredictor(), schema, target, classes, beta)
    predictor._remarks = tuple(remarks)
    return predictor


def _initialized(
    predictor: LinearPredictor, schema: Schema, target: Hashable, classes: tuple[Any, Any] | None, beta: Any
) -> LinearPredictor:
    """Set the fields of an empty predictor, and return it. The class has no public constructor that takes them."""
    predictor._schema = schema
    predictor._target = target
    predictor._classes = classes
    predictor._beta = finite_array("the coefficients", beta, 1)
    return predictor


def schema_of(predictor: LinearPredictor) -> Schema:
    """The predictor's features, and how their columns are read."""
    return predictor._schema


def coefficients_of(predictor: LinearPredictor) -> FloatArray:
    """The predictor's coefficients in the order of its schema's keys."""
    return predictor._beta


def remarks_of(predictor: LinearPredictor) -> tuple[str, ...]:
    """The notes from the block that made the predictor, which are printed below its coefficients."""
    return predictor._remarks
