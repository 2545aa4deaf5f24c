"""The scikit-learn estimators, against scikit-learn's own checks and models."""

import subprocess
import sys

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from sklearn.compose import make_column_transformer
from sklearn.exceptions import NotFittedError
from sklearn.feature_selection import SelectFromModel
from sklearn.linear_model import LogisticRegression, QuantileRegressor
from sklearn.model_selection import GridSearchCV
from sklearn.multiclass import OneVsRestClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.utils.estimator_checks import parametrize_with_checks

import pyomo_wdro as wdro
from pyomo_wdro import WassersteinClassifier, WassersteinRegressor


@pytest.fixture
def shop():
    rng = np.random.default_rng(0)
    X = pd.DataFrame({"price": rng.normal(50, 20, 90), "town": rng.choice(["Oslo", "Köln", "NA"], 90)})
    y = 0.05 * X["price"] + (X["town"] == "Oslo") + rng.normal(size=90)
    return X, y.rename("sales")


def one_hot(X):
    return pd.get_dummies(X, drop_first=True, dtype=float)


@parametrize_with_checks([WassersteinClassifier(), WassersteinRegressor()])
def test_scikit_learn_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize("standardize", [True, False])
@pytest.mark.parametrize("classes", [2, 3])
def test_radius_zero_is_ridge_logistic_regression(shop, standardize, classes):
    X, y = shop
    labels = pd.qcut(y, classes, labels=list("abc")[:classes]).astype(str)
    ours = WassersteinClassifier(radius=0, alpha=0.05, standardize=standardize).fit(X, labels)
    design = one_hot(X.assign(price=X["price"] / (X["price"].std(ddof=0) if standardize else 1)))
    theirs = OneVsRestClassifier(LogisticRegression(C=1 / (2 * 0.05 * len(X)), tol=1e-10, max_iter=1000))
    assert ours.predict_proba(X) == pytest.approx(theirs.fit(design, labels).predict_proba(design), abs=2e-3)
    assert hasattr(ours, "predictor_") == (classes == 2)
    assert [each.classes[1] for each in ours.predictors_] == (["b"] if classes == 2 else ["a", "b", "c"])


def test_radius_zero_is_weighted_quantile_regression(shop):
    X, y = shop
    weights = np.random.default_rng(1).uniform(0, 2, len(X))
    ours = WassersteinRegressor("pinball:0.8", radius=0).fit(X, y, weights)
    theirs = QuantileRegressor(quantile=0.8, alpha=0).fit(one_hot(X), y, weights)
    assert ours.predict(X) == pytest.approx(theirs.predict(one_hot(X)), abs=1e-4)


def test_a_fit_is_the_blocks_optimum_and_fixes_into_a_model(shop):
    X, y = shop
    options = {"norm": 2, "kappa_z": 0.5, "kappa_y": 3}
    fitted = WassersteinRegressor(wdro.Pinball(0.7), radius=0.1, **options).fit(X, y)
    data = wdro.MixedData(X.join(y), "sales")
    m = pyo.ConcreteModel()
    m.b = wdro.MixedWassersteinRisk(
        data=data, loss=wdro.Pinball(0.7), radius=0.1, metric=wdro.GroundMetric.standardized(data, **options)
    )
    m.cost = pyo.Objective(expr=m.b.risk)
    optimum = wdro.solve(m).objective
    m.b.fix_coefficients(fitted.predictor_)
    assert wdro.solve(m).objective == pytest.approx(optimum, rel=1e-5)
    assert pyo.value(m.b.predict(X.iloc[0])) == pytest.approx(fitted.predict(X)[0])


def test_arrays_take_categorical_positions(shop):
    X, y = shop
    fitted = WassersteinRegressor(categorical=[1]).fit(X.to_numpy(), y.to_numpy())
    assert fitted.predict(X.to_numpy()) == pytest.approx(WassersteinRegressor().fit(X, y).predict(X))
    with pytest.raises(wdro.DataError, match="not the name or the position"):
        WassersteinRegressor(categorical=[2]).fit(X, y)


def test_an_unknown_level_takes_the_mean_effect(shop):
    X, y = shop
    fitted, new = WassersteinRegressor().fit(X, y), pd.DataFrame({"price": [40.0], "town": ["Rome"]})
    with pytest.warns(UserWarning, match="Rome"):
        assert fitted.predict(new)[0] == pytest.approx(fitted.predict(X.assign(price=40.0)).mean())
    assert new["town"][0] == "Rome"
    with pytest.raises(wdro.DataError, match="Rome"):
        fitted.set_params(handle_unknown="error").predict(new)


def test_missing_values_take_the_training_median(shop):
    X, y = shop
    X = pd.concat([X, X.iloc[[3] * 40]], ignore_index=True)
    y = pd.concat([y, y.iloc[[3] * 40]], ignore_index=True)
    X.loc[:4, "price"] = np.nan
    with pytest.raises(wdro.DataError, match="missing"):
        WassersteinRegressor().fit(X, y)
    fitted = WassersteinRegressor(missing="impute").fit(X, y)
    assert fitted.predict(X) == pytest.approx(fitted.predict(X.fillna({"price": X["price"].median()})))


def test_grid_search_over_a_pipeline_with_a_rare_level(shop):
    X, y = shop
    X.loc[0, "town"] = "Rome"
    scale = make_column_transformer((StandardScaler(), ["price"]), remainder="passthrough")
    pipeline = make_pipeline(scale, WassersteinRegressor(handle_unknown="ignore"))
    grid = {"wassersteinregressor__radius": [0.01, 100]}
    search = GridSearchCV(pipeline.set_output(transform="pandas"), grid, cv=3, error_score="raise").fit(X, y)
    assert search.best_params_ == {"wassersteinregressor__radius": 0.01}


def test_only_an_optimal_fit_is_kept(shop):
    X, y = shop
    estimator = WassersteinRegressor().fit(X, y)
    with pytest.raises(wdro.SolverError, match="time_limit"):
        estimator.set_params(time_limit=0).fit(X, y)
    with pytest.raises(NotFittedError):
        estimator.predict(X)


def test_the_loss_must_suit(shop):
    assert not hasattr(WassersteinClassifier("hinge"), "predict_proba")
    with pytest.raises(wdro.ModelError, match="needs a regression loss"):
        WassersteinRegressor("hinge").fit(*shop)


def test_optional_packages_give_a_hint_when_absent():
    script = """
import sys
from importlib.machinery import PathFinder
find, absent = PathFinder.find_spec, ("sklearn", "matplotlib", "joblib", "tqdm")
PathFinder.find_spec = lambda name, *rest: None if name in absent else find(name, *rest)
from pyomo_wdro import *
import inspect, pandas as pd, pyomo_wdro, pyomo_wdro.cli
inspect.getmembers(pyomo_wdro)
data = MixedData({"x": [1, 2, 3], "y": [1, 2, 4]}, "y")
for use in (
    lambda: pyomo_wdro.WassersteinRegressor,
    lambda: cross_validate(data, loss=Huber(1), radii=[0]),
    lambda: plot_comparison(pd.DataFrame(columns=["method", "solver", "status", "seconds"])),
):
    try:
        use()
    except MissingDependencyError as error:
        print(error)
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=True)
    assert done.stdout.count("'.[sklearn]'") == 2
    assert done.stdout.count("'.[plot]'") == 1


def test_coefficients_are_those_of_scikit_learn_at_radius_zero():
    random = np.random.default_rng(0)
    x = random.normal(size=(200, 3)) * [1, 10, 0.1]
    y = x @ [1, 0.2, 0] + random.logistic(size=200)
    pairs = [
        (wdro.WassersteinRegressor(radius=0), QuantileRegressor(alpha=0), y),
        (wdro.WassersteinClassifier(radius=0), LogisticRegression(C=1e12, tol=1e-12, max_iter=1000), y > 0),
    ]
    for ours, theirs, target in pairs:
        ours.fit(x, target), theirs.fit(x, target)
        assert ours.coef_ == pytest.approx(theirs.coef_, abs=2e-2)
        assert ours.intercept_ == pytest.approx(theirs.intercept_, abs=2e-2)
    assert wdro.WassersteinClassifier().fit(x, np.digitize(y, [-1, 1])).coef_.shape == (3, 3)


def test_select_from_model_on_numbers_and_on_categories():
    random = np.random.default_rng(0)
    table = pd.DataFrame({"noise": random.normal(size=90), "x": random.normal(size=90), "kind": list("abc") * 30})
    numbers = SelectFromModel(wdro.WassersteinRegressor()).fit(table[["noise", "x"]], 3 * table["x"])
    mixed = SelectFromModel(wdro.WassersteinClassifier()).fit(table, table["kind"] == "b")
    assert (list(numbers.get_feature_names_out()), list(mixed.get_feature_names_out())) == (["x"], ["kind"])
    with pytest.raises(AttributeError, match="'kind' is categorical"):
        _ = mixed.estimator_.coef_
