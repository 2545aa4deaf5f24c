"""The scikit-learn classifier and regressor. Importing this module needs scikit-learn."""

import inspect
from typing import Any, Self, TypeVar

import numpy as np
from scipy.special import log_expit, softmax
from sklearn.base import ClassifierMixin, RegressorMixin
from sklearn.utils.metaestimators import available_if
from sklearn.utils.multiclass import check_classification_targets
from sklearn.utils.validation import check_is_fitted

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import DataError
from pyomo_wdro.problem._losses import Logistic
from pyomo_wdro.problem._predictor import LinearPredictor
from pyomo_wdro.problem._target import Task
from pyomo_wdro.tools.estimators._linear_estimator import LinearEstimator

EstimatorClass = TypeVar("EstimatorClass", bound=type)

# The parameters of both estimators, after `loss`, for their docstrings.
_SHARED_PARAMETERS = """radius
        The radius of the Wasserstein ball. 0 is the nominal model. ``"auto"`` chooses it by cross-validation.
        ``"calibrated"`` takes the radius of `calibrate`, at which `promised_loss_` holds with 90% confidence.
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
        What to do with a level that the training rows lack. With ``"warn"`` or ``"ignore"`` it takes its feature's mean
        effect over those rows, or the median effect if the penalty has absolute values. ``"error"`` refuses it.
    solver, time_limit
        As in `solve`. A solve that does not end as optimal raises `SolverError`."""


def _with_shared_parameters(estimator: EstimatorClass) -> EstimatorClass:
    """Put the shared parameters into the class's docstring."""
    text = inspect.cleandoc(estimator.__doc__ or "")
    estimator.__doc__ = text.replace("{shared parameters}", inspect.cleandoc(_SHARED_PARAMETERS))
    return estimator


@_with_shared_parameters
class WassersteinClassifier(ClassifierMixin, LinearEstimator):
    """A Wasserstein-robust linear classifier. More than two classes are fitted one against the rest.

    Parameters
    ----------
    loss
        A `Loss`, ``"hinge"``, ``"smooth-hinge"`` or ``"logistic"``, which ``"auto"`` stands for.
    {shared parameters}

    Attributes
    ----------
    classes_ : array
        The labels, sorted.
    predictor_ : LinearPredictor
        For two classes. ``classes_[1]`` is the positive one.
    predictors_ : list of LinearPredictor
        One for each of `classes_`. For two classes it holds only `predictor_`.

    Examples
    --------
    >>> import pandas as pd, pyomo_wdro as wdro
    >>> X = pd.DataFrame({"income": [20, 25, 30, 60, 70, 80], "home": ["rent", "own", "rent", "own", "rent", "own"]})
    >>> y = ["lost", "lost", "lost", "repaid", "repaid", "repaid"]
    >>> classifier = wdro.WassersteinClassifier(radius=0.05).fit(X, y)
    >>> classifier.predict(pd.DataFrame({"income": [22, 75], "home": ["own", "rent"]})).tolist()
    ['lost', 'repaid']
    """

    _task: Task = "classification"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Minimise the worst-case risk on the training rows.

        Parameters
        ----------
        X : DataFrame or array, (rows, columns)
            The features.
        y : (rows,)
            The labels.
        sample_weight : (rows,), optional
            Rows of weight zero are left out.

        Returns
        -------
        self

        Raises
        ------
        DataError
            If the rows cannot be used, or hold only one class.
        ModelError
            If a parameter is not valid.
        SolverError
            If the solve does not end as optimal. The estimator is then unfitted.
        """
        table = self._start_fit(X, y, sample_weight)
        check_classification_targets(table.y)
        self.classes_ = np.unique(table.y)
        if len(self.classes_) < 2:
            raise DataError("the rows that have weight hold only one class. Add rows of another.")
        positives = self.classes_[1:] if len(self.classes_) == 2 else self.classes_
        self._predictors = [self._fit_predictor(table, label) for label in positives.tolist()]
        return self

    @property
    def predictors_(self) -> list[LinearPredictor]:
        """The fitted predictors."""
        check_is_fitted(self)
        return list(self._predictors)

    def decision_function(self, X: Any) -> FloatArray:
        """The linear scores of the rows of `X`: (rows,) for two classes, else (rows, classes)."""
        scores = self._scores(X)
        return scores[:, 0] if scores.shape[1] == 1 else scores

    def predict(self, X: Any) -> Any:
        """Each row's class: that with the highest score, or of two classes the later where the score is positive."""
        scores = self._scores(X)
        if scores.shape[1] == 1:
            return self.classes_[(scores[:, 0] > 0).astype(int)]
        return self.classes_[scores.argmax(axis=1)]

    @available_if(lambda self: isinstance(self._loss(), Logistic))
    def predict_proba(self, X: Any) -> FloatArray:
        """The logistic function of each class's score, normalised: (rows, classes). For the logistic loss only."""
        scores = self._scores(X)
        if scores.shape[1] == 1:
            scores = np.hstack([-scores, scores])
        return softmax(log_expit(scores), axis=1)


@_with_shared_parameters
class WassersteinRegressor(RegressorMixin, LinearEstimator):
    """A Wasserstein-robust linear regressor.

    Parameters
    ----------
    loss
        A `Loss`, or a name such as ``"pinball:0.9"``, ``"huber:1"`` or ``"epsilon-insensitive:0.1"``.
        ``"auto"`` stands for ``"pinball:0.5"``, the median.
    {shared parameters}

    Attributes
    ----------
    predictor_ : LinearPredictor
        The fitted predictor.

    Examples
    --------
    >>> import pandas as pd, pyomo_wdro as wdro
    >>> X = pd.DataFrame({"temp": [10, 15, 20, 10, 15, 20], "sky": ["clear"] * 3 + ["rain"] * 3})
    >>> regressor = wdro.WassersteinRegressor("pinball:0.5", radius=0.01).fit(X, [30, 40, 50, 20, 30, 40])
    >>> regressor.predict(pd.DataFrame({"temp": [25], "sky": ["rain"]})).round(2).tolist()
    [50.0]
    """

    _task: Task = "regression"

    def fit(self, X: Any, y: Any, sample_weight: Any = None) -> Self:
        """Minimise the worst-case risk on the training rows.

        Parameters
        ----------
        X : DataFrame or array, (rows, columns)
            The features.
        y : (rows,)
            The values to predict.
        sample_weight : (rows,), optional
            Rows of weight zero are left out.

        Returns
        -------
        self

        Raises
        ------
        DataError
            If the rows cannot be used.
        ModelError
            If a parameter is not valid.
        SolverError
            If the solve does not end as optimal. The estimator is then unfitted.
        """
        self._predictors = [self._fit_predictor(self._start_fit(X, y, sample_weight))]
        return self

    def predict(self, X: Any) -> FloatArray:
        """The predicted value of each row of `X`."""
        return self._scores(X)[:, 0]
