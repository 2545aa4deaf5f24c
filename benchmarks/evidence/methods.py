"""The fits that are compared. Each sees the training rows only, and returns a function from rows to scores."""

from collections.abc import Callable, Iterator
from typing import Any

import numpy as np
import pandas as pd
from sklearn.compose import ColumnTransformer
from sklearn.linear_model import LogisticRegression, QuantileRegressor
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import GridSearchCV, KFold, StratifiedKFold
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import OneHotEncoder, StandardScaler

import pyomo_wdro as wdro

QUANTILE = 0.8
# Radii that a user might add to a tuned penalty as insurance, without any sign of a shift in the training rows.
INSURANCE = (0.03, 0.1)


def cost(scores: np.ndarray, y: pd.Series) -> float:
    """The mean pinball loss of a number, or the mean logistic loss of a class."""
    if y.dtype == bool:
        return float(wdro.Logistic().value(np.where(y, scores, -scores)).mean())
    return float(wdro.Pinball(QUANTILE).value(scores - y.to_numpy()).mean())


def fits(X: pd.DataFrame, y: pd.Series) -> Iterator[tuple[str, Callable[[pd.DataFrame], np.ndarray], float]]:
    """The name of each method, its scores, and the radius that it used."""
    classes = y.dtype == bool

    def ours(**settings: Any) -> Any:
        kind, loss = (
            (wdro.WassersteinClassifier, "logistic") if classes else (wdro.WassersteinRegressor, wdro.Pinball(QUANTILE))
        )
        return kind(loss, handle_unknown="ignore", **settings)

    def encoded(estimator: Any, drop: str | None = None) -> Any:
        levels = OneHotEncoder(drop=drop, handle_unknown="ignore", sparse_output=False)
        numbers = ("numbers", StandardScaler(), list(X.select_dtypes("number")))
        return make_pipeline(ColumnTransformer([numbers], remainder=levels), estimator)

    both = ours(radius="auto", alpha="auto", l1_ratio=1).fit(X, y)
    others = {
        "nominal": ours(radius=0),
        "lasso": encoded(_lasso(classes)),
        "ridge": encoded(_logistic(l1_ratio=0)) if classes else ours(radius=0, alpha="auto"),
        "continuous": encoded(ours(radius="auto", standardize=False), drop="first"),
        "radius": ours(radius="auto"),
        # The penalty is chosen at radius 0, so this is what alpha="auto" gives by itself.
        "L1": ours(radius=0, alpha=both.alpha_, l1_ratio=1),
        **{f"L1, radius {radius}": ours(radius=radius, alpha=both.alpha_, l1_ratio=1) for radius in INSURANCE},
    }
    for name, fitted in {"L1 and radius": both, **{name: each.fit(X, y) for name, each in others.items()}}.items():
        yield name, fitted.decision_function if classes else fitted.predict, getattr(fitted, "radius_", 0.0)


def _lasso(classes: bool) -> Any:
    if classes:
        return _logistic(l1_ratio=1, solver="liblinear", intercept_scaling=30, random_state=0)
    scoring = make_scorer(mean_pinball_loss, alpha=QUANTILE, greater_is_better=False)
    grid, folds = {"alpha": np.geomspace(1e-4, 0.3, 12)}, KFold(5, shuffle=True, random_state=0)
    return GridSearchCV(QuantileRegressor(quantile=QUANTILE), grid, cv=folds, scoring=scoring)


def _logistic(**settings: Any) -> Any:
    grid, folds = {"C": np.geomspace(3e-3, 100, 12)}, StratifiedKFold(5, shuffle=True, random_state=0)
    return GridSearchCV(LogisticRegression(max_iter=1000, **settings), grid, cv=folds, scoring="neg_log_loss")
