"""What the classifier and the regressor share. Importing this module needs scikit-learn."""

import math
from collections.abc import Hashable, Iterable, Mapping
from typing import Any, Literal

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator
from sklearn.utils.validation import check_is_fitted, validate_data

from pyomo_wdro._arrays import FloatArray, number
from pyomo_wdro._errors import DataError, ModelError
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._losses import Loss
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.problem._predictor import LinearPredictor
from pyomo_wdro.problem._target import Task
from pyomo_wdro.tools._fitting import as_loss, check_optimal, warn_if_separable
from pyomo_wdro.tools._solves import solve_or_interrupt
from pyomo_wdro.tools.calibration._calibrate import calibrate_bare_model
from pyomo_wdro.tools.estimators._importances import score_deviations
from pyomo_wdro.tools.estimators._training_table import TrainingTable, categorical_columns, distinct_rows, in_pandas
from pyomo_wdro.tools.estimators._unknown_levels import UnknownLevels, level_shares
from pyomo_wdro.tools.selection._tuning import Tuner
from pyomo_wdro.tools.sweep._candidates import Candidate, is_word
from pyomo_wdro.tools.sweep._recipe import Recipe


class LinearEstimator(BaseEstimator):
    """A scikit-learn estimator with one linear predictor, or with one for each class."""

    _task: Task

    # What a fit sets. Pickles hold these names.
    _names: list[Hashable]
    _predictors: list[LinearPredictor]
    _choices: list[Candidate]
    _promised_losses: list[float]
    _importances: FloatArray
    _shares: dict[Hashable, FloatArray]

    # Defaults for the estimators that earlier releases pickled without these attributes.
    l1_ratio: float = 0.0
    level_costs: Mapping[Any, Any] | None = None
    frozen: Iterable[Hashable] | None = None
    one_hot: Mapping[Any, Iterable[Hashable]] | None = None
    _is_centred = False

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
        self.loss = loss
        self.radius = radius
        self.alpha = alpha
        self.norm = norm
        self.kappa_z = kappa_z
        self.kappa_y = kappa_y
        self.p = p
        self.feature_weights = feature_weights
        self.standardize = standardize
        self.support = support
        self.categorical = categorical
        self.missing = missing
        self.handle_unknown = handle_unknown
        self.solver = solver
        self.time_limit = time_limit
        self.one_hot = one_hot
        self.l1_ratio = l1_ratio
        self.level_costs = level_costs
        self.frozen = frozen

    def __sklearn_tags__(self) -> Any:
        tags = super().__sklearn_tags__()
        tags.input_tags.allow_nan = self.missing == "impute"
        return tags

    def __sklearn_is_fitted__(self) -> bool:
        return bool(getattr(self, "_predictors", None))

    # What a fit leaves.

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
        return _one_or_all([choice.radius for choice in self._fitted_choices()])

    @property
    def alpha_(self) -> Any:
        """The weight of the fit's penalty, or with more than two classes an array with one for each."""
        return _one_or_all([choice.alpha for choice in self._fitted_choices()])

    @property
    def promised_loss_(self) -> Any:
        """With ``radius="calibrated"``: the mean loss that new rows will not exceed, with 90% confidence.

        With more than two classes it is an array, with the loss of each class against the rest.
        """
        check_is_fitted(self)
        if not getattr(self, "_promised_losses", None):
            raise AttributeError("only a fit with radius='calibrated' promises a loss.")
        return _one_or_all(self._promised_losses)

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

    def _fitted_choices(self) -> list[Any]:
        check_is_fitted(self)
        # A pickle of the first release has no choices, since its parameters could only be numbers.
        return vars(self).get("_choices", [self] * len(self._predictors))

    # Fitting.

    def _start_fit(self, X: Any, y: Any, sample_weight: Any) -> TrainingTable:
        """Forget any earlier fit, and check the arguments of this one."""
        self._predictors = []
        self._choices = []
        self._promised_losses = []
        if self.missing not in ("error", "impute"):
            raise ModelError(f"missing must be 'error' or 'impute', not {self.missing!r}.")
        if self.handle_unknown not in ("warn", "ignore", "error"):
            raise ModelError(f"handle_unknown must be 'warn', 'ignore' or 'error', not {self.handle_unknown!r}.")
        if y is None:
            raise DataError(f"{type(self).__name__} requires y to be passed, but the target y is None.")
        X = in_pandas(X)
        features = self._features(X, reset=True)
        self._importances = np.zeros(features.shape[1])
        has_types = isinstance(X, pd.DataFrame)
        categorical = categorical_columns(features, self.categorical, self.level_costs, by_type=has_types)
        return TrainingTable.of(
            features, y, sample_weight, categorical=categorical, one_hot=self.one_hot, missing=self.missing
        )

    def _fit_predictor(self, table: TrainingTable, positive: Any = None) -> LinearPredictor:
        """Fit the regression, or the class `positive` against the rest."""
        data = table.data(positive)
        recipe = Recipe.of(loss=self._loss(), metric=self._metric, support=self.support, l1_ratio=self.l1_ratio)
        choice = self._choose(recipe, data)
        data = distinct_rows(data, table.weights, self._task)
        model = recipe.build(data, choice)
        result = solve_or_interrupt(model, **self._solve_options())
        warn_if_separable(model.fit, choice.alpha)
        check_optimal(result)

        predictor = model.fit.predictor()
        deviations = score_deviations(predictor, data)
        self._importances += [deviations[name] for name in self._names]
        self._choices.append(choice)
        if is_word(self.radius, "calibrated"):
            self._promised_losses.append(model.fit.risk.value)
        self._is_centred = self.l1_ratio > 0 and choice.alpha > 0
        self._shares = level_shares(data)
        return predictor

    def _choose(self, recipe: Recipe, data: MixedData) -> Candidate:
        """The radius and the penalty: as they are given, or chosen on `data`."""
        if not is_word(self.radius, "calibrated"):
            return self._tune(recipe, data, None if is_word(self.radius, "auto") else number("radius", self.radius))
        alpha = self._tune(recipe, data, radius=0.0).alpha
        calibration = calibrate_bare_model(recipe, data, alpha, progress=False, **self._solve_options())
        return Candidate(calibration.radius, alpha)

    def _tune(self, recipe: Recipe, data: MixedData, radius: float | None) -> Candidate:
        """Fill in the radius if it is None, and the penalty if it is ``"auto"``."""
        alpha = None if is_word(self.alpha, "auto") else number("alpha", self.alpha)
        if radius is not None and alpha is not None:
            return Candidate(radius, alpha)
        return Tuner(recipe, data, self._solve_options()).choose(radius, alpha)

    def _loss(self) -> Loss:
        usual = "logistic" if self._task == "classification" else "pinball:0.5"
        loss = as_loss(usual if self.loss == "auto" else self.loss)
        if loss.task != self._task:
            raise ModelError(f"{type(self).__name__} needs a {self._task} loss such as {usual!r}, not {loss}.")
        return loss

    def _metric(self, data: MixedData) -> GroundMetric:
        options: dict[str, Any] = {
            "norm": self.norm,
            "kappa_z": self.kappa_z,
            "kappa_y": self.kappa_y,
            "p": self.p,
            "weights": self.feature_weights,
            "level_costs": self.level_costs,
            "frozen": self.frozen,
        }
        return GroundMetric.standardized(data, **options) if self.standardize else GroundMetric(**options)

    def _solve_options(self) -> dict[str, Any]:
        return {"solver": self.solver, "time_limit": self.time_limit}

    # Reading rows.

    def _features(self, X: Any, *, reset: bool) -> pd.DataFrame:
        """`X` as a table with the column names of the fit, which `reset` takes from `X`.

        As everywhere in scikit-learn, columns are matched by position.
        """
        if isinstance(X, pd.DataFrame):
            validate_data(self, X, reset=reset, skip_check_array=True)
            names = list(X.columns)
        else:
            X = pd.DataFrame(validate_data(self, X, reset=reset, **self._array_checks(reset=reset)))
            names = list(getattr(self, "feature_names_in_", [f"x{k}" for k in range(X.shape[1])]))
        if reset:
            self._names = names
        return X.set_axis(self._names, axis=1)

    def _array_checks(self, *, reset: bool) -> dict[str, Any]:
        """What scikit-learn should demand of an array. One that may hold labels cannot be made into floats."""
        may_hold_labels = (self.categorical is not None or self.level_costs) if reset else self._shares
        if may_hold_labels:
            return {"dtype": object, "ensure_all_finite": False}
        return {"dtype": float, "ensure_all_finite": "allow-nan" if self.missing == "impute" else True}

    def _scores(self, X: Any) -> FloatArray:
        """The score of each row under each predictor: (rows, predictors)."""
        check_is_fitted(self)
        unknown_levels = UnknownLevels(self.handle_unknown, self.missing == "impute", self._shares, self._is_centred)
        return unknown_levels.scores(self._predictors, self._features(in_pandas(X), reset=False))


def _one_or_all(values: list[float]) -> Any:
    """The value of the only predictor, or an array of those of several."""
    return values[0] if len(values) == 1 else np.array(values)
