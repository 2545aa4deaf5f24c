"""Data, losses, the metric, supports and the predictor, without a model."""

import json
import math
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from independent import LOSSES

import pyomo_wdro as wdro

FRAME = pd.DataFrame(
    {
        "size": [1.0, 4.0, 2.0, 9.0],
        "sky": ["sun", "rain", "sun", "fog"],
        "open": [True, False, True, True],
        "grade": pd.Categorical([2, 1, 2, 1], categories=[2, 1, 3]),
        "y": ["no", "yes", "no", "yes"],
    },
    index=list("abcd"),
)


def fitted(data, task="classification"):
    cells = [(name, level) for name, levels in data.levels.items() for level in levels[1:]]
    slope, effect = dict.fromkeys(data.numeric, 1 / 3), {cell: 0.7 * k - 1 for k, cell in enumerate(cells)}
    return wdro.LinearPredictor.from_coefficients(data, task=task, intercept=-0.9, slope=slope, effect=effect)


def test_roles_and_levels():
    data = wdro.MixedData(FRAME, "y")
    assert data.numeric == ("size",)
    assert data.levels == {"sky": ("fog", "rain", "sun"), "open": (False, True), "grade": (2, 1, 3)}
    listed = wdro.MixedData(FRAME, "y", categorical=["sky"], levels={"sky": ["sun", "rain", "fog", "hail"]})
    assert (listed.numeric, listed.levels) == ((), {"sky": ("sun", "rain", "fog", "hail")})


def test_data_is_a_snapshot():
    frame = FRAME.copy()
    data = wdro.MixedData(frame, "y")
    frame.loc["a", ["size", "y"]] = [100, "yes"]
    view = data.frame
    view.loc["b", "size"] = 100
    assert data.frame[["size", "y"]].equals(FRAME[["size", "y"]])


def test_missing_values_are_dropped_or_imputed():
    frame = FRAME.assign(size=[1, np.nan, 2, 9], sky=["sun", "rain", None, "fog"])
    assert list(wdro.MixedData(frame, "y", missing="drop").frame.index) == ["a", "d"]
    data = wdro.MixedData(frame, "y", missing="impute")
    assert (data.frame.loc["b", "size"], data.frame.loc["c", "sky"]) == (2, "(missing)")
    assert data.subset([0, 1]).frame["size"].tolist() == [1, 1]
    assert fitted(data).decision_function(frame) == pytest.approx(fitted(data).decision_function(data.frame))


def test_one_class_against_the_rest():
    data = wdro.MixedData(FRAME, "sky", numeric=["size"], positive="rain")
    assert fitted(data).predict(FRAME).tolist() == ["not rain", "rain", "not rain", "rain"]


@pytest.mark.parametrize(
    ("frame", "options", "cause"),
    [
        (FRAME.assign(size=[1, None, 2, 3]), {}, "'size'.*missing.*row 'b'"),
        (FRAME.assign(y=["no", None, "no", "yes"]), {"missing": "impute"}, "'y'.*missing='drop'"),
        (FRAME.assign(size=[1, 2, np.inf, 3]), {}, "'size'.*infinite.*row 'c'"),
        (FRAME.assign(y=[1, 2, np.inf, 3]), {}, "'y'.*infinite"),
        (FRAME.assign(size=[1, 2, 3, "n/a"]), {"numeric": ["size"]}, "non-numeric value 'n/a'.*row 'd'"),
        (FRAME.assign(day=pd.Timestamp("2020-01-01")), {}, "'day' holds dates"),
        (FRAME.iloc[:0], {}, "empty"),
        (FRAME, {"numeric": ["sise"]}, "no column 'sise'"),
        (FRAME, {"numeric": ["size"], "categorical": ["size"]}, "twice"),
        (FRAME, {"categorical": ["y"]}, "twice"),
        (FRAME.rename(columns={"open": "sky"}), {}, "duplicate"),
        (FRAME, {"levels": {"sky": ["sun", "rain"]}}, "'fog' .row 'd'"),
        (FRAME, {"levels": {"size": [1]}}, "not a categorical"),
        (FRAME, {"positive": "maybe"}, "maybe"),
        (FRAME.assign(w=[1, -1, 1, 1]), {"weight": "w"}, "negative"),
        (FRAME.assign(w=0), {"weight": "w"}, "zero"),
        (pd.DataFrame({"id": [f"n{k}" for k in range(500)], "y": 1}), {}, "'id' has 500 levels"),
        ([1, 2], {}, "DataFrame"),
    ],
)
def test_bad_tables(frame, options, cause):
    with pytest.raises(wdro.DataError, match=cause):
        wdro.MixedData(frame, "y", **options)


@pytest.mark.parametrize("labels", [list("aaaa"), list("abca")])
def test_classification_needs_two_classes(labels):
    with pytest.raises(wdro.DataError, match="two classes"):
        fitted(wdro.MixedData(FRAME.assign(y=labels), "y"))


def test_as_numeric_is_the_table_of_dummies():
    data = wdro.MixedData(FRAME, "y", numeric=["size"], categorical=["sky", "open"]).as_numeric(["sky"])
    dummies = pd.get_dummies(FRAME, columns=["sky"], prefix_sep="=", drop_first=True, dtype=float)
    by_hand = wdro.MixedData(dummies, "y", numeric=["size", "sky=rain", "sky=sun"], categorical=["open"])
    assert data.frame.equals(by_hand.frame)
    assert fitted(data).decision_function(FRAME) == pytest.approx(fitted(by_hand).decision_function(dummies))


@pytest.mark.parametrize("name", LOSSES)
def test_losses_and_their_tangents(name):
    loss, formula, modulus = LOSSES[name]
    points = np.linspace(-4, 4, 81)
    assert loss.value(points) == pytest.approx(formula(points))
    assert loss.lipschitz == modulus
    below = loss.linearize(9, (-2, 2))
    assert (below.value(points) <= formula(points) + 1e-12).all()
    assert below.value(np.linspace(-2, 2, 9)) == pytest.approx(formula(np.linspace(-2, 2, 9)))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: wdro.PiecewiseAffine([0], [1], task="regression"), "constant"),
        (lambda: wdro.PiecewiseAffine([1], [1], task="regression"), "negative"),
        (lambda: wdro.PiecewiseAffine([-1, 1], [-1, 0], task="regression"), "negative"),
        (lambda: wdro.PiecewiseAffine([-1, 1], [0], task="regression"), "intercepts"),
        (lambda: wdro.PiecewiseAffine([-1, 1], [0, 0], task="ranking"), "task"),
        (lambda: wdro.Pinball(1.2), "between"),
        (lambda: wdro.Huber(0), "delta"),
        (lambda: wdro.Logistic().linearize(1, (0, 1)), "pieces"),
        (lambda: wdro.GroundMetric(norm=3), "norm"),
        (lambda: wdro.GroundMetric(p=0.5), "p must"),
        (lambda: wdro.GroundMetric(kappa_y=-1), "kappa_y"),
        (lambda: wdro.GroundMetric(weights={"a": -1}), "'a'"),
        (lambda: wdro.Box({"a": (1, 0)}), "empty"),
        (lambda: wdro.Polyhedron(["a", "b"], [[1, 2]], [1, 2]), "shape"),
        (lambda: wdro.Ellipsoid(["a", "b"], [0], np.eye(2)), "center"),
    ],
)
def test_bad_values(make, cause):
    with pytest.raises(wdro.ModelError, match=cause):
        make()


@pytest.mark.parametrize(
    ("value", "subgradient", "modulus", "cause"),
    [
        (np.ones_like, np.zeros_like, 1, "constant"),
        (lambda e: np.abs(e) - 1, np.sign, 1, "negative"),
        (np.abs, np.sign, 2, "steepest slope"),
        (np.square, lambda e: 2 * e, 2, "steepest slope"),
        (lambda e: np.abs(e) + np.sin(e) ** 2, np.sign, 1, "not convex"),
    ],
)
def test_a_users_loss_is_probed(value, subgradient, modulus, cause):
    loss = wdro.Loss()
    vars(loss).update(task="regression", lipschitz=modulus, value=value, subgradient=subgradient)
    data = wdro.MixedData(FRAME, "size")
    with pytest.raises(wdro.ModelError, match=cause):
        wdro.worst_case(data, fitted(data, "regression"), loss=loss, radius=1)


def test_standardized_metric_and_box_from_data():
    data = wdro.MixedData(FRAME.assign(y=[0, 2, 0, 2], flat=5), "y")
    metric = wdro.GroundMetric.standardized(data, kappa_y=2, weights={"size": 3, "sky": math.inf})
    assert metric.weights == pytest.approx({"size": 3 / FRAME["size"].std(ddof=0), "flat": 1, "sky": math.inf})
    assert (metric.kappa_y, metric.target_unit) == (2, 1)
    assert wdro.Box.from_data(data, margin=0.5, target=True).bounds == {
        "size": (-3, 13),
        "flat": (5, 5),
        "y": (-1, 3),
    }


@pytest.mark.parametrize("spelling", [[2, 1], [2.0, 1.0], ["2", "1"], ["2.0", " 1"]])
def test_a_level_may_be_spelt_another_way(spelling):
    predictor = fitted(wdro.MixedData(FRAME, "y", categorical=["grade"]))
    assert predictor.decision_function(pd.DataFrame({"grade": spelling})) == pytest.approx([-0.9, -1.9])


@pytest.mark.parametrize("task", ["classification", "regression"])
def test_a_saved_predictor_predicts_identically(task, tmp_path):
    frame = FRAME.assign(y=[0, 1, 0, 1], size=[0.1, np.nan, 2, 9], band=pd.cut([1, 5, 9, 2], 2), 名=["é", "NA", "1", 1])
    predictor = fitted(wdro.MixedData(frame, "y", missing="impute").as_numeric(["open"]), task)
    predictor.save(tmp_path / "p.json")
    loaded = wdro.LinearPredictor.load(tmp_path / "p.json")
    assert loaded.decision_function(frame).tolist() == predictor.decision_function(frame).tolist()
    assert loaded.predict(frame).tolist() == predictor.predict(frame).tolist()


def test_format_version_1_still_opens():
    predictor = wdro.LinearPredictor.load(Path(__file__).parents[1] / "stored" / "predictor_v1.json")
    frame = pd.DataFrame({"size": [2, None], "sky": ["sun", "rain"], "open": [True, False]})
    assert predictor.decision_function(frame).tolist() == [-1 + 0.5 * 2 + 2 + 0.25, -1 + 0.5 * 1.5]
    assert predictor.predict(frame).tolist() == ["yes", "no"]


@pytest.mark.parametrize(
    ("damage", "cause"),
    [
        (lambda text: text[: len(text) // 2], "truncated"),
        (lambda text: json.dumps({**json.loads(text), "version": 99}), "version 99"),
        (lambda text: json.dumps({**json.loads(text), "numeric": [{}]}), "damaged"),
        (lambda text: json.dumps({**json.loads(text), "intercept": None}), "damaged"),
        (lambda text: "[]", "not a saved predictor"),
    ],
)
def test_a_bad_predictor_file(damage, cause, tmp_path):
    path = tmp_path / "p.json"
    fitted(wdro.MixedData(FRAME, "y")).save(path)
    path.write_text(damage(path.read_text()))
    with pytest.raises(wdro.DataError, match=cause):
        wdro.LinearPredictor.load(path)


def test_an_unseen_level_names_the_row():
    with pytest.raises(wdro.DataError, match=r"'sky' has level 'hail' \(row 'a'\)"):
        fitted(wdro.MixedData(FRAME, "y")).predict(FRAME.assign(sky="hail"))
