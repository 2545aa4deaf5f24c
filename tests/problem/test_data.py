"""`MixedData`: the roles of columns, levels, missing values and bad tables."""

import numpy as np
import pandas as pd
import pytest
from small_table import FRAME, fitted

import pyomo_wdro as wdro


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
