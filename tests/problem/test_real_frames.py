"""Tables in memory as they come from databases, other libraries and encoders."""

import pickle
import re
import warnings
from decimal import Decimal
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pyomo_wdro as wdro

REGIONS = ["region_east", "region_north", "region_west"]


@pytest.fixture
def shops():
    rng = np.random.default_rng(1)
    table = pd.DataFrame(
        {
            "price": rng.integers(8, 9000, 30) / 4,
            "visits": rng.integers(400, 9000, 30),
            "region": np.resize(["east", "north", "west"], 30),
        }
    )
    return table.assign(sales=table["visits"] / 20 + 90 * (table["region"] == "west") + rng.normal(0, 9, 30))


def fitted(table, **options):
    return wdro.WassersteinRegressor(**options).fit(table.drop(columns="sales"), table["sales"])


@pytest.mark.filterwarnings("ignore::pyomo_wdro.DataWarning")
@pytest.mark.parametrize("spell", [float, Decimal, "${:,.2f}".format, "{} kg".format, str])
def test_numbers_of_any_type_are_numeric(shops, spell):
    table = shops.assign(price=pd.Series([spell(each) for each in shops["price"]], dtype=object))
    assert_frame_equal(wdro.MixedData(table, "sales").frame, wdro.MixedData(shops, "sales").frame)
    rows = table.drop(columns="sales")
    assert fitted(table).predict(rows) == pytest.approx(fitted(shops).predict(shops.drop(columns="sales")))


def test_codes_and_declared_levels_stay_levels(shops):
    table = shops.assign(text=np.resize(["10", "20"], 30), objects=pd.Series([1, 2] * 15, dtype=object))
    with warnings.catch_warnings(action="error"):
        data = wdro.MixedData(table, "sales", levels={"objects": [2, 1]})
    assert data.categorical == ("region", "text", "objects")


def test_two_spellings_are_one_level(shops):
    table = shops.assign(region=pd.Series([3, "3", "hub", "hub ", 7] * 6, dtype=object))
    with pytest.warns(wdro.DataWarning, match="one level"):
        assert wdro.MixedData(table, "sales").frame["region"].tolist() == [3, 3, "hub", "hub", 7] * 6


def test_a_row_of_totals_is_named(shops):
    table = pd.concat([shops, pd.DataFrame([{**shops.sum(numeric_only=True), "region": "All"}], index=["sum"])])
    with pytest.warns(wdro.DataWarning, match="add up others, first row 'sum'"):
        wdro.MixedData(table, "sales")


def test_a_level_called_total_may_have_no_rows(shops):
    levels = ("east", "north", "west", "Total")
    table = shops.assign(region=pd.Categorical(shops["region"], levels))
    with warnings.catch_warnings(action="error"):
        assert wdro.MixedData(table, "sales").levels == {"region": levels}


@pytest.mark.parametrize("library", ["polars", "pyarrow"])
def test_other_libraries(shops, library):
    module = pytest.importorskip(library)
    shops["region"] = pd.Categorical(shops["region"].map({"east": "10", "north": "20", "west": "30"}))
    table = module.from_pandas(shops) if library == "polars" else module.table(shops)
    assert_frame_equal(wdro.MixedData(table, "sales").frame, wdro.MixedData(shops, "sales").frame)
    rows = table.drop(["sales"])
    found = wdro.WassersteinRegressor().fit(rows, shops["sales"])
    assert found.predict(rows) == pytest.approx(fitted(shops).predictor_.predict(table))


@pytest.mark.parametrize("options", [{}, {"dtype": int, "drop_first": True}, {"prefix": "", "prefix_sep": ""}])
def test_one_hot_columns_are_named(shops, options):
    with pytest.warns(wdro.DataWarning, match=r"north, \w*west.*one_hot="):
        wdro.MixedData(pd.get_dummies(shops, **options), "sales")


def test_flags_that_overlap_are_not_one_hot(shops):
    with warnings.catch_warnings(action="error"):
        data = wdro.MixedData(shops.assign(is_big=shops["visits"] > 3000, is_dear=shops["price"] > 700), "sales")
    assert data.categorical == ("region", "is_big", "is_dear")


@pytest.mark.filterwarnings("ignore:.*is taken for the level")
@pytest.mark.parametrize("dropped", [0, 1])
def test_folded_columns_give_the_categorical_model(shops, dropped, tmp_path):
    wide = pd.get_dummies(shops, dtype=int, drop_first=bool(dropped))
    found = fitted(wide, one_hot={"region": REGIONS[dropped:]})
    expected = fitted(shops).predictor_.predict(shops)
    assert found.predict(wide.drop(columns="sales")) == pytest.approx(expected, rel=1e-4)
    found.predictor_.save(tmp_path / "p.json")
    for predictor in (wdro.LinearPredictor.load(tmp_path / "p.json"), pickle.loads(pickle.dumps(found.predictor_))):
        assert predictor.predict(wide) == pytest.approx(expected, rel=1e-4)
        assert predictor.predict(shops) == pytest.approx(expected, rel=1e-4)
        assert predictor.expression(wide.iloc[2]) == pytest.approx(expected[2], rel=1e-4)


def test_levels_name_the_dropped_column(shops):
    levels = {"region": ["east", "north", "west"]}
    data = wdro.MixedData(
        pd.get_dummies(shops, drop_first=True), "sales", one_hot={"region": REGIONS[1:]}, levels=levels
    )
    assert_frame_equal(data.frame, wdro.MixedData(shops, "sales").frame)


@pytest.mark.parametrize(
    ("change", "options", "message"),
    [
        ({"region_east": 1}, {}, "2 ones in row 1"),
        ({"region_east": 2}, {}, "only 0 and 1"),
        ({"region": "u"}, {}, "already a column"),
        ({}, {"numeric": ["region_east"]}, "another role"),
    ],
)
def test_what_cannot_be_folded(shops, change, options, message):
    wide = pd.get_dummies(shops, dtype=int).assign(**change)
    with pytest.raises(wdro.DataError, match=message):
        wdro.MixedData(wide, "sales", one_hot={"region": REGIONS}, **options)


def test_a_predictor_of_version_2_loads():
    predictor = wdro.LinearPredictor.load(Path(__file__).parents[1] / "stored" / "predictor_v2.json")
    assert predictor.predict({"size": [2, 4], "sky_sun": [0, 1]}).tolist() == [0, 3]
    assert predictor.predict({"size": [2, 4], "sky": ["rain", "sun"]}).tolist() == [0, 3]


def test_a_constant_column_has_no_slope(shops):
    assert fitted(shops.assign(tax=19.0)).predictor_.slope["tax"] == 0


def test_separable_classes_warn_only_at_radius_zero(shops):
    rows, labels = shops[["visits"]], shops["visits"] > 4500
    with pytest.warns(wdro.DataWarning, match="separable"):
        wdro.WassersteinClassifier(radius=0).fit(rows, labels)
    with warnings.catch_warnings(action="error"):
        wdro.WassersteinClassifier(radius=0.01).fit(rows, labels)


def test_the_estimator_offers_only_its_own_options(shops):
    with pytest.raises(wdro.DataError, match=r"row 3\. Fill them in, or pass missing='impute'\.$"):
        fitted(shops.assign(region=shops["region"].mask(shops.index == 3)))


def test_dollars_are_not_mathematics_in_a_notebook(shops):
    data = wdro.MixedData(shops, "sales")
    worst = wdro.worst_case(data, fitted(shops).predictor_, loss=wdro.Pinball(0.5), radius=0.1)
    assert re.fullmatch('<div class="tex2jax_ignore mathjax_ignore">.*</div>', worst._repr_html_(), re.DOTALL)
