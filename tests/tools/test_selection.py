"""`cross_validate`, against scikit-learn and against folds solved one by one."""

import joblib
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from distributed import Client, LocalCluster
from sklearn.linear_model import QuantileRegressor, Ridge
from sklearn.metrics import make_scorer, mean_pinball_loss
from sklearn.model_selection import KFold, TimeSeriesSplit, cross_val_score

import pyomo_wdro as wdro

LOSS = wdro.Pinball(0.7)
SPLIT = [(np.arange(41), np.arange(41, 60))]


@pytest.fixture
def frame():
    rng = np.random.default_rng(0)
    frame = pd.DataFrame({"x": rng.normal(0, 5, 60), "c": rng.choice(list("abc"), 60)})
    return frame.assign(y=0.3 * frame["x"] + (frame["c"] == "b") + rng.normal(size=60))


def run(frame, **options):
    data = frame if isinstance(frame, wdro.MixedData) else wdro.MixedData(frame, "y")
    return wdro.cross_validate(data, **{"loss": LOSS, "radii": [0.05], "cv": 3, "progress": False} | options)


def design(frame):
    return pd.get_dummies(frame[["x", "c"]], drop_first=True, dtype=float)


def host(data, metric=None, loss=LOSS):
    m = pyo.ConcreteModel()
    m.b = wdro.MixedWassersteinRisk(data=data, loss=loss, radius=0.05, metric=metric)
    m.cost = pyo.Objective(expr=m.b.risk)
    return m


@pytest.mark.parametrize("cv", [KFold(3), TimeSeriesSplit(2)])
def test_radius_zero_scores_as_quantile_regression(frame, cv):
    scorer = make_scorer(mean_pinball_loss, alpha=0.7)
    regressor = QuantileRegressor(quantile=0.7, alpha=0)
    expected = cross_val_score(regressor, design(frame), frame["y"], cv=cv, scoring=scorer)
    found = run(frame, radii=[0.5, 0], cv=cv)
    assert found.folds.query("radius == 0")["score"].tolist() == pytest.approx(expected, abs=1e-4)
    assert found.table["radius"].tolist() == [0, 0.5]
    assert found.table["standard_error"][0] == pytest.approx(pd.Series(expected).sem(), abs=1e-4)


def test_ridge_under_a_plain_metric_is_in_the_datas_units(frame):
    # Huber's loss is half the square wherever these residuals fall.
    found = run(
        frame,
        loss=wdro.Huber(20),
        radii=0,
        alphas=0.1,
        metric=wdro.GroundMetric(),
        cv=SPLIT,
        scoring="squared_error",
    )
    ridge = Ridge(2 * 0.1 * 41).fit(design(frame)[:41], frame["y"][:41])
    error = np.mean((ridge.predict(design(frame)[41:]) - frame["y"][41:]) ** 2)
    assert found.best["score"] == pytest.approx(error, rel=3e-3)
    assert found.coefficients.query("feature == 'x'")["coefficient"].item() == pytest.approx(ridge.coef_[0], rel=3e-3)
    assert found.one_standard_error.equals(found.best)


def test_scale_and_medians_come_from_the_training_fold(frame):
    frame.loc[41:, "x"] = 100 + 50 * frame["x"]
    frame.loc[[3, 50, 51], "x"] = np.nan
    found = run(wdro.MixedData(frame, "y", missing="impute"), radii=[0.3], kappa_y=2, cv=SPLIT)
    filled = frame.fillna({"x": frame["x"][:41].median()})
    training = wdro.MixedData(filled[:41], "y")
    m = host(training, wdro.GroundMetric.standardized(training, kappa_y=2))
    m.b.radius.set_value(0.3)
    wdro.solve(m)
    expected = mean_pinball_loss(frame["y"][41:], m.b.predictor().predict(filled[41:]), alpha=0.7)
    assert found.best["score"] == pytest.approx(expected, rel=1e-4)


def test_validation_rows_may_hold_one_class_and_a_new_level(frame):
    frame = frame.assign(y=np.where(frame["y"] > 0, "up", "down"), w=np.arange(1.0, 61))
    frame.loc[41:, "y"], frame.loc[59, "c"] = "down", "new"
    data = wdro.MixedData(frame, "y", weight="w")

    def wrong(predictor, validation):
        return np.average(predictor.predict(validation.frame) != "down", weights=frame["w"][41:])

    scores = [run(data, loss=wdro.Hinge(), cv=SPLIT, scoring=s).best["score"] for s in ("error_rate", wrong)]
    assert 0 < scores[0] == pytest.approx(scores[1])


def test_the_choices_follow_their_rules(frame):
    found = run(frame, radii=[0, 0.03, 0.1, 0.3, 30], kappa_y=[1, np.inf], alphas=[0, 0.01], cv=2)
    table = found.table
    assert len(table) == 20
    assert found.best["score"] == pytest.approx(table["score"].min())
    close = table[table["score"] <= found.best["score"] + found.best["standard_error"]]
    assert found.one_standard_error["radius"] == close["radius"].max()
    assert "one standard error" in repr(found)
    assert "<table" in found._repr_html_()


def test_groups_stay_together(frame):
    sizes = []
    run(frame, groups=frame["c"], scoring=lambda _, rows: sizes.append(rows.frame["c"].nunique()) or 0)
    assert sizes == [1, 1, 1]


def test_a_host_is_built_once_a_fold_and_binds(frame):
    built = []

    def flat(data, metric):
        built.append(metric.kappa_y)
        m = host(data, metric)
        m.b.slope["x"].setub(0)
        return m

    found = run(frame, model=flat, radii=[0, 100], kappa_y=4)
    assert built == [4, 4, 4]
    assert found.coefficients.query("feature == 'x'")["coefficient"].max() <= 1e-9
    assert found.table["score"].nunique() == 2


def capped(data, radius):
    m = host(data)
    m.b.radius.set_value(radius)
    m.b.slope["x"].fix(0.3)
    m.cap = pyo.Constraint(expr=m.b.risk <= 2)
    return m


def test_a_candidate_that_is_not_optimal_is_never_chosen(frame):
    with pytest.warns(RuntimeWarning, match="1 of 2 candidates.*infeasible"):
        found = run(frame, model=capped, radii=[0.01, 100])
    assert found.table["status"].tolist() == ["optimal", "infeasible"]
    assert np.isnan(found.table["score"][1])
    assert found.best["radius"] == found.one_standard_error["radius"] == 0.01
    with pytest.raises(wdro.SolverError, match="no candidate"):
        run(frame, model=capped, radii=[100])


def test_one_failed_fold_voids_the_mean(frame):
    folds = [(np.arange(size), np.arange(41, 60)) for size in (30, 35, 40)]
    with pytest.warns(RuntimeWarning):
        found = run(frame, model=lambda d, radius: capped(d, radius * (len(d) == 30)), radii=[0, 99], cv=folds)
    assert found.table["score"].isna().tolist() == [False, True]


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"radii": []}, "empty"),
        ({"radii": [-1]}, "non-negative"),
        ({"scoring": "error_rate"}, "scoring for regression"),
        ({"scoring": lambda *_: np.nan}, "finite"),
        ({"cv": 61}, "cannot split"),
        ({"cv": iter([])}, "no splits"),
        ({"groups": [1, 2]}, "a label for each"),
        ({"alpha": 1}, "argument 'alpha'"),
        ({"model": host, "alphas": [0, 1]}, "no parameter 'alpha'"),
        ({"model": capped, "kappa_y": 1}, "no parameter 'kappa_y'"),
        ({"model": lambda data: pyo.ConcreteModel()}, "one predictor"),
        ({"model": lambda data: host(data.subset([*range(len(data)), 0]))}, "more rows"),
        ({"model": lambda data: host(wdro.MixedData(data.frame, "x"))}, "same target"),
    ],
)
def test_mistakes_are_named(frame, options, message):
    with pytest.raises(wdro.WdroError, match=message):
        run(frame, **options)


def test_progress_goes_to_standard_error(frame, capsys):
    run(frame, progress=True)
    out, err = capsys.readouterr()
    assert not out
    assert "Cross-validating" in err


def test_a_dask_cluster_gives_the_same_scores(frame):
    options = {"n_workers": 1, "threads_per_worker": 2, "host": "127.0.0.1", "dashboard_address": None}
    # The scheduler serves HTTP even without a dashboard, by default on every interface.
    quiet = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(**options, scheduler_kwargs=quiet) as cluster, Client(cluster) as client:
        with joblib.parallel_config(backend="dask"):
            remote = run(frame, radii=[0.01, 0.1], n_jobs=2)
        assert sum(client.run(lambda dask_worker: dask_worker.state.executed_count).values())
    assert remote.folds["score"].tolist() == pytest.approx(run(frame, radii=[0.01, 0.1]).folds["score"])
