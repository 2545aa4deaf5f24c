"""Saving and loading a predictor."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from small_table import FRAME, fitted

import pyomo_wdro as wdro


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
