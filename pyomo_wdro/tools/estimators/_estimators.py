"""The scikit-learn estimators. Importing this module needs scikit-learn."""

import math
import warnings
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any, Literal, Self

import numpy as np
import pandas as pd
from scipy.special import log_expit, softmax
from sklearn.base import BaseEstimator, ClassifierMixin, RegressorMixin
from sklearn.utils import check_array, check_consistent_length, column_or_1d
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted, validate_data

from pyomo_wdro._advice import Option
from pyomo_wdro._arrays import FloatArray, number
from pyomo_wdro._errors import DataError, ModelError
from pyomo_wdro._wording import listing
from pyomo_wdro.problem import _columns
from pyomo_wdro.problem._data import MixedData, as_mixed_data, encoded
from pyomo_wdro.problem._losses import Logistic, Loss
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.problem._predictor import LinearPredictor, schema_of
from pyomo_wdro.problem._spellings import holds_numbers
from pyomo_wdro.problem._target import Task
from pyomo_wdro.reading._frames import from_other_library
from pyomo_wdro.tools._fitting import as_loss, attempt, bare_model, check_optimal, warn_if_separable
from pyomo_wdro.tools.selection._tuning import Choice, tune

_PARAMETERS = """
    radius
        The radius of the Wasserstein ball. 0 is the nominal model. ``"auto"`` chooses it by cross-validation.
    alpha, l1_ratio
        The objective gains `alpha` times ``block.penalty(l1_ratio)``: squares of the coefficients at 0, and absolute
        values at 1. With `standardize`, slopes count per standard deviation. `alpha` may be ``"auto"`` too.
    norm, kappa_z, kappa_y, p, feature_weights, level_costs, frozen
        As in `GroundMetric`, whose ``weights`` are `feature_weights`.
    standardize
        Measure moves in standard deviations of the training rows. Coefficients stay in the data's units.
    support
        As in `MixedWassersteinRisk`.
    categorical
        More categorical features, by name or position. A DataFrame's columns are typed as in `MixedData`.
        The columns of an array are called ``x0``, ``x1`` and so on.
    one_hot
        As in `MixedData`.
    missing
        ``"error"``, or ``"impute"`` as in `MixedData`.
    handle_unknown
        A level that the training rows lack takes its feature's mean effect over those rows, or under
        absolute values their centre, with ``"warn"`` or silently with ``"ignore"``.
        ``"error"`` refuses it.
    solver, time_limit
        As in `solve`. A solve that does not end as optimal raises `SolverError`.
    """


class _Estimator(BaseEstimator):
    """Tables in and scores out, for one predictor or for one per class."""

    _task: Task
    # For estimators that were pickled without them.
    l1_ratio: float = 0.0
    level_costs: Mapping[Any, Any] | None = None
    frozen: Iterable[Hashable] | None = None
    _is_centred = False
    one_hot: Mapping[Any, Iterable[Hashable]] | None = None

    def __init__(
        self,
        loss: Loss | str = "auto",
        *,
        radius: float | str = 0.01,
        alpha: float | str = 0.0,
        norm: float = 1,
        kappa_z: float = 1.0,
        kappa_y: float = math.inf,
        p: float = 1,
        feature_weights: Mapping[Any, float] | None = None,
        standardize: bool = True,
        support: Any = None,
        categorical: Iterable[Hashable] | None = None,
        missing: Literal["error", "impute"] = "error",
        handle_unknown: Literal["warn", "ignore", "error"] = "warn",
        solver: Any = "auto",
        time_limit: float | None = None,
        one_hot: Mapping[Any, Iterable[Hashable]] | None = None,
        l1_ratio: float = 0.0,
        level_costs: Mapping[Any, Any] | None = None,
        frozen: Iterable[Hashable] | None = None,
    ) -> None:
        self.loss, self.radius, self.alpha = loss, radius, alpha
        self.norm, self.kappa_z, self.kappa_y, self.p = norm, kappa_z, kappa_y, p
        self.feature_weights, self.standardize, self.support = feature_weights, standardize, support
        self.categorical, self.missing, self.handle_unknown = categorical, missing, handle_unknown
        self.solver, self.time_limit, self.one_hot = solver, time_limit, one_hot
        self.l1_ratio, self.level_costs, self.frozen = l1_ratio, level_costs, frozen

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "impute"
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return bool(getattr(self, "_predictors", None))

    def _loss(self) -> Loss:
        usual = "logistic" if self._task == "classification" else "pinball:0.5"
        loss = as_loss(usual if self.loss == "auto" else self.loss)
        if loss.task != self._task:
            raise ModelError(f"{type(self).__name__} needs a {self._task} loss such as {usual!r}, not {loss}.")
        return loss

    def _table(self, X: Any, *, reset: bool) -> pd.DataFrame:
        """`X` under the column names of the fit. As everywhere in scikit-learn, position decides."""
        if isinstance(X, pd.DataFrame):
            validate_data(self, X, reset=reset, skip_check_array=True)
            names = list(X.columns)
        else:
            labelled = (self.categorical is not None or bool(self.level_costs)) if reset else bool(self._shares)
            finite = False if labelled else "allow-nan" if self.missing == "impute" else True
            dtype = object if labelled else float
            X = pd.DataFrame(validate_data(self, X, reset=reset, dtype=dtype, ensure_all_finite=finite))
            names = list(getattr(self, "feature_names_in_", [f"x{k}" for k in range(X.shape[1])]))
        if reset:
            self._names = names
        return X.set_axis(self._names, axis=1)

    def _training(self, X: Any, y: Any, sample_weight: Any) -> tuple[pd.DataFrame, Any, dict[str, Any]]:
        """The rows that have weight, their targets, and the arguments of `MixedData`."""
        self._predictors: list[LinearPredictor] = []
        self._choices: list[Choice] = []
        if self.missing not in ("error", "impute"):
            raise ModelError(f"missing must be 'error' or 'impute', not {self.missing!r}.")
        if self.handle_unknown not in ("warn", "ignore", "error"):
            raise ModelError(f"handle_unknown must be 'warn', 'ignore' or 'error', not {self.handle_unknown!r}.")
        if y is None:
            raise DataError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        X = _in_pandas(X)
        table = self._table(X, reset=True)
        self._importances = np.zeros(table.shape[1])
        labels = self._categorical(table, typed=isinstance(X, pd.DataFrame))
        name = getattr(y, "name", None)
        target = _unused("target" if name is None else name, self._names)
        weight = _unused("weight", [*self._names, target])
        y = column_or_1d(check_array(y, ensure_2d=False, dtype=None, input_name="y"), warn=True)
        weights = np.ones(len(y)) if sample_weight is None else np.asarray(sample_weight, dtype=float)
        check_consistent_length(table, y)
        if weights.shape != y.shape:
            raise DataError(f"sample_weight needs one number for each of {len(y)} rows, not {weights.shape}.")
        if not weights.any():
            raise DataError("every sample weight is zero. At least one must be positive.")
        table = table.copy()
        table[target], table[weight] = y, weights
        members = [name for names in (self.one_hot or {}).values() for name in names]
        numeric = [name for name in self._names if name not in labels and name not in members]
        labels = [name for name in labels if name not in members]
        for name in self._names if self.missing == "error" else ():
            if (gaps := table[name].isna().to_numpy() & (weights != 0)).any():
                raise DataError(
                    f"column {name!r} has {gaps.sum()} missing value(s), first in "
                    f"{_columns.first_row(table[name], gaps)}. Fill them in, or pass ",
                    Option("missing", "impute"),
                    ".",
                )
        roles = {"target": target, "weight": weight, "numeric": numeric, "categorical": labels}
        return table[weights != 0], y[weights != 0], roles

    def _categorical(self, table: pd.DataFrame, *, typed: bool) -> list[Hashable]:
        given: Any = [] if self.categorical is None else self.categorical
        declared = list(GroundMetric(level_costs=self.level_costs).level_costs or ())
        for key in [given] if isinstance(given, str | int) else map(_columns.plain, given):
            is_position = type(key) is int and key not in self._names and 0 <= key < len(self._names)
            if isinstance(key, bool) or not (is_position or key in self._names):
                raise DataError(
                    f"categorical lists {key!r}, which is not the name or the position of a column. "
                    f"The columns are: {listing(self._names)}."
                )
            declared.append(self._names[int(key)] if is_position else key)
        return [
            name
            for name, column in table.items()
            if name in declared or (typed and column.dtype.kind not in "iufcMm" and not holds_numbers(column))
        ]

    def _model(self, data: MixedData, radius: float = 0.0, alpha: float | None = None) -> Any:
        options = self.norm, self.kappa_z, self.kappa_y, self.p, self.feature_weights
        moves: dict[str, Any] = {"level_costs": self.level_costs, "frozen": self.frozen}
        metric = (
            GroundMetric.standardized(data, *options, **moves) if self.standardize else GroundMetric(*options, **moves)
        )
        penalty: dict[str, Any] = {"alpha": alpha, "l1_ratio": self.l1_ratio}
        return bare_model(data, loss=self._loss(), radius=radius, metric=metric, support=self.support, **penalty)

    def _choice(self, data: MixedData) -> Choice:
        radius, alpha = (
            None if isinstance(given, str) and given == "auto" else number(name, given)
            for name, given in (("radius", self.radius), ("alpha", self.alpha))
        )
        if radius is not None and alpha is not None:
            return Choice(radius, alpha)
        build = partial(self._model, alpha=0.0 if alpha == 0 else None)
        options = {"solver": self.solver, "time_limit": self.time_limit}
        return tune(data, build, radius, alpha, self.l1_ratio, **options)

    def _solve(self, table: pd.DataFrame, roles: dict[str, Any], positive: Any = None) -> LinearPredictor:
        data = MixedData(table, **roles, positive=positive, missing=self.missing, one_hot=self.one_hot)
        choice = self._choice(data)
        data = _canonical(data, table[roles["weight"]].to_numpy(), self._task)
        model = self._model(data, choice.radius, choice.alpha)
        result = attempt(model, solver=self.solver, time_limit=self.time_limit)
        warn_if_separable(model.fit, choice.alpha)
        check_optimal(result)
        self._choices.append(choice)
        self._is_centred = self.l1_ratio > 0 and choice.alpha > 0
        self._shares: dict[Hashable, Any] = {
            name: np.bincount(codes, data.weights, len(levels))
            for (name, levels), codes in zip(data.levels.items(), encoded(data).codes.T, strict=True)
        }
        predictor = model.fit.predictor()
        terms = {
            name: predictor.slope[name] * column
            for name, column in zip(data.numeric, encoded(data).values.T, strict=True)
        }
        for (name, levels), codes in zip(data.levels.items(), encoded(data).codes.T, strict=True):
            terms[name] = np.array([predictor.effect[name, level] for level in levels])[codes]
        for feature, folded in encoded(data).schema.folded.items():
            column = encoded(data).codes[:, data.categorical.index(feature)]
            whole = terms[feature] - np.average(terms[feature], weights=data.weights)
            for name, level in folded.levels.items():
                terms[name] = whole * (column == data.levels[feature].index(level))
        self._importances += [math.sqrt(np.cov(terms[name], aweights=data.weights, ddof=0)) for name in self._names]
        return predictor

    def _scores(self, X: Any) -> FloatArray:
        """The score of each row under each predictor: (rows, predictors)."""
        check_is_fitted(self)
        table = self._table(_in_pandas(X), reset=False).copy()
        offsets = np.zeros((len(table), len(self._predictors)))
        schema = schema_of(self._predictors[0])
        for name, levels in schema.levels.items():
            if name in schema.folded:
                continue
            if name in schema.readings:
                table[name] = schema.readings[name].without_codes(table[name]).array
            codes, observed = _columns.factorize(table[name])
            places = np.array(_columns.positions([*observed, _columns.MISSING_LEVEL], levels))[codes]
            unknown = (places < 0) & ((codes >= 0) | (self.missing == "impute"))
            if not unknown.any():
                continue
            fact = f"column {name!r} has levels that the training rows lack: {listing(table[name][unknown].unique())}."
            if self.handle_unknown == "error":
                raise DataError(f"{fact} Make it a pandas Categorical with all its levels before fitting.")
            if self.handle_unknown == "warn":
                warnings.warn(
                    f"{fact} They take the column's {'central' if self._is_centred else 'mean'} effect.",
                    UserWarning,
                    stacklevel=3,
                )
            # The reference level has no effect, so the offset takes its place.
            table[name] = table[name].astype(object).mask(unknown, levels[0])
            effects = [[each.effect[name, level] for level in levels] for each in self._predictors]
            offsets[unknown] += (
                np.median(effects, axis=1) if self._is_centred else np.array(effects) @ self._shares[name]
            )
        return offsets + np.column_stack([each.decision_function(table) for each in self._predictors])

    @property
    def predictor_(self) -> LinearPredictor:
        """The fitted predictor."""
        check_is_fitted(self)
        if len(self._predictors) > 1:
            raise AttributeError("with more than two classes there is a predictor for each: use predictors_.")
        return self._predictors[0]

    @property
    def radius_(self) -> Any:
        """The radius of the fit, or with more than two classes an array with one for each."""
        return self._chosen("radius")

    @property
    def alpha_(self) -> Any:
        """The same for `alpha`."""
        return self._chosen("alpha")

    def _chosen(self, name: str) -> Any:
        check_is_fitted(self)
        values = [getattr(each, name) for each in vars(self).get("_choices", [self] * len(self._predictors))]
        return values[0] if len(values) == 1 else np.array(values)

    @property
    def coef_(self) -> FloatArray:
        """The slopes in the data's units: (columns,), or for a classifier (predictors, columns)."""
        check_is_fitted(self)
        if self._shares:
            raise AttributeError(
                f"column {next(iter(self._shares))!r} is categorical, so it has no one coefficient. "
                "Use predictor_.coefficients, or feature_importances_."
            )
        slopes = np.array([[predictor.slope[name] for name in self._names] for predictor in self._predictors])
        return slopes if self._task == "classification" else slopes[0]

    @property
    def intercept_(self) -> Any:
        """The intercept: a number, or for a classifier (predictors,)."""
        check_is_fitted(self)
        intercepts = np.array([predictor.intercept for predictor in self._predictors])
        return intercepts if self._task == "classification" else float(intercepts[0])

    @property
    def feature_importances_(self) -> FloatArray:
        """How much each column's part of the score varies over the training rows, as a share of the sum."""
        check_is_fitted(self)
        return self._importances / (self._importances.sum() or 1.0)


def _in_pandas(X: Any) -> Any:
    """A polars or Arrow table with its types, which an array would lose."""
    table = None if isinstance(X, pd.DataFrame | np.ndarray) else from_other_library(X)
    return X if table is None else table


def _canonical(data: MixedData, weights: FloatArray, task: Task) -> MixedData:
    """The distinct rows in sorted order, each with its total weight.

    Which point within the gap a solve returns depends on the rows' order and repeats. A fit must not.
    """
    rows = np.column_stack([encoded(data).values, encoded(data).codes, encoded(data).response(task)])
    _, first, group = np.unique(rows, axis=0, return_index=True, return_inverse=True)
    totals = np.bincount(group.ravel(), weights).astype(float)[group.ravel()]
    # The medians are those of all the rows, so they must not be taken again.
    merged = replace(encoded(data), raw_values=encoded(data).values, imputes=False, raw_weights=totals)
    return as_mixed_data(merged.take(first))


def _unused(name: Hashable, taken: list[Hashable]) -> Hashable:
    return _unused(f"{name}_", taken) if name in taken else name


class WassersteinClassifier(ClassifierMixin, _Estimator):
    """A Wasserstein-robust linear classifier. More than two classes are fitted one against the rest.

    Attributes
    ----------
    classes_
        The labels, sorted.
    predictor_ : LinearPredictor
        For two classes. ``classes_[1]`` is the positive one.
    predictors_ : list of LinearPredictor
        One for each of `classes_`. For two classes it holds only `predictor_`.

    Parameters
    ----------
    loss
        A `Loss`, ``"hinge"``, ``"smooth-hinge"`` or ``"logistic"``, which ``"auto"`` stands for."""

    __doc__ = (__doc__ or "") + _PARAMETERS
    _task: Task = "classification"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Minimise the worst-case risk on a DataFrame or an array. Rows of weight zero are left out."""
        table, y, roles = self._training(X, y, sample_weight)
        check_classification_targets(y)
        self.classes_ = np.unique(y)
        if len(self.classes_) < 2:
            raise DataError("the rows that have weight hold only one class. Add rows of another.")
        positives = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
        self._predictors = [self._solve(table, roles, label) for label in positives.tolist()]
        return self

    @property
    def predictors_(self) -> list[LinearPredictor]:
        """The fitted predictors."""
        check_is_fitted(self)
        return list(self._predictors)

    def decision_function(self, X: Any) -> FloatArray:
        """The linear scores: (rows,) for two classes, else (rows, classes)."""
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Any:
        """The class with the highest score. For two classes, the later one where the score is above zero."""
        scores = self._scores(X)
        return self.classes_[scores.argmax(axis=1) if scores.shape[1] > 1 else (scores[:, 0] > 0).astype(int)]

    @available_if(lambda self: isinstance(self._loss(), Logistic))
    def predict_proba(self, X: Any) -> FloatArray:
        """The logistic function of each class's score, normalised: (rows, classes). Logistic loss only."""
        scores = self._scores(X)
        return softmax(log_expit(np.hstack([-scores, scores]) if scores.shape[1] == 1 else scores), axis=1)


class WassersteinRegressor(RegressorMixin, _Estimator):
    """A Wasserstein-robust linear regressor.

    Attributes
    ----------
    predictor_ : LinearPredictor
        The fitted predictor.

    Parameters
    ----------
    loss
        A `Loss`, or a name such as ``"pinball:0.9"``, ``"huber:1"`` or ``"epsilon-insensitive:0.1"``.
        ``"auto"`` stands for ``"pinball:0.5"``, the median."""

    __doc__ = (__doc__ or "") + _PARAMETERS
    _task: Task = "regression"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Minimise the worst-case risk on a DataFrame or an array. Rows of weight zero are left out."""
        table, _, roles = self._training(X, y, sample_weight)
        self._predictors = [self._solve(table, roles)]
        return self

    def predict(self, X: Any) -> FloatArray:
        """The predicted values."""
        return self._scores(X)[:, 0]
