"""A predictor reads new rows as its fit read the old ones, or refuses them."""

import json
import pickle
import shlex
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import pyomo_wdro as wdro
from pyomo_wdro.cli import main

pytestmark = pytest.mark.filterwarnings("ignore:.*(read column|as missing)")

STORED = Path(__file__).parents[1] / "stored"
# In each table y is twice x, so a prediction shows how x was read.
KILOGRAMS = ["x;y", "1.5 kg;3", "2.5 kg;5", "4.0 kg;8", "7.5 kg;15"]
PERCENTS = ["x;y", "0%;0", "5%;0.1", "20%;0.4", "25%;0.5"]
DOLLARS = ["x;y", "$1,200;2400", "$450;900", "$2,000;4000"]
COMMAS = ["x;y", "1.200,5;2401", "300;600", "2.000;4000"]
THOUSANDS = ["x;y", "1.200;2400", "3.300;6600", "2.000;4000"]
PLAIN = ["x;y", "5;10", "10;20", "30;60"]
CODED = ["x;y", "1;2", "-999;6", "3;6", "5;10"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(lines, name="table.csv"):
    Path(name).write_text("\n".join(lines) + "\n", encoding="utf-8")
    return name


def read(lines, **options):
    return wdro.read_table(write(lines), **options)


def doubling(table, **options):
    """The predictor 2x, after a trip through its file."""
    data = wdro.MixedData(table, "y", **options)
    wdro.LinearPredictor.from_coefficients(data, task="regression", slope={"x": 2}).save("p.json")
    return wdro.LinearPredictor.load("p.json")


@pytest.fixture
def command(capsys):
    def command(history, fit_flags, new, predict_flags="", code=0):
        fit = f"fit {write(history)} --target y --loss pinball:0.5 --radius 0 --out p.json {fit_flags}"
        assert main(shlex.split(fit)) == 0
        capsys.readouterr()
        file = new if isinstance(new, str) else write(new)
        assert main(shlex.split(f"predict p.json {file} {predict_flags}")) == code
        out, err = capsys.readouterr()
        return [float(line.strip('"') or "nan") for line in out.splitlines()[1:]], err

    return command


@pytest.mark.parametrize(
    ("history", "flags", "new", "expected"),
    [
        (THOUSANDS, "--decimal ,", ["x", "1.500", "2.500"], [1500, 2500]),
        (THOUSANDS, "--decimal ,", ["x", "1,5", "2,25"], [1.5, 2.25]),
        (THOUSANDS, "--decimal ,", ["x", *["7"] * 300, "1.500"], [7] * 300 + [1500]),
        (COMMAS, "", ["x,note", "1.500,a"], [1500]),
        (COMMAS, "", ["x;note", "1,500;a"], [1.5]),
        (COMMAS, "", ["x", "1.500", "2.25"], [1.5, 2.25]),
        (["x;y", "1;2,0", "4;8,0"], "", ["x", "1.500"], [1500]),
        (DOLLARS, "", ["x;note", "1,500;a"], [1500]),
        (DOLLARS, "", ["x", "USD 700"], [700]),
        (KILOGRAMS, "", ["x", "3 KG", "2"], [3, 2]),
        (["x;y", "(kg);EUR", *PLAIN[1:]], "", ["x", "3 kg"], [3]),
        (PERCENTS, "", ["x", "10 %", "0"], [0.1, 0]),
        (CODED, "--na-values=-999 --missing impute", ["x", "-999.0", "2"], [3, 2]),
        (["x;y", "1;2", "k.A.;6", "3;6", "5;10"], "--na-values k.A. --missing impute", ["x", "k.A."], [3]),
        ([*PERCENTS, "-999%;0.25"], "--na-values=-999 --missing impute", ["x", "-999%"], [0.125]),
    ],
)
def test_the_command_reads_new_rows_as_the_fit_did(command, history, flags, new, expected):
    assert command(history, flags, new)[0] == pytest.approx(2 * np.array(expected), abs=1e-3)


@pytest.mark.parametrize(
    ("history", "flags", "new", "words"),
    [
        (KILOGRAMS, "", ["x", "1500 g"], ["numbers in g,", "numbers in kg"]),
        (DOLLARS, "", ["x", "€700"], ["numbers in €", "numbers in $"]),
        (DOLLARS, "", ["x", "$1.2k"], ["numbers in $ k", "numbers in $."]),
        (PERCENTS, "", ["x", "10", "15"], ["plain numbers", "percentages"]),
        (["x;y", "[kg];EUR", *PLAIN[1:]], "", ["x", "g", "1500"], ["numbers in g,", "numbers in kg"]),
        (["x;y", "%;EUR", *PLAIN[1:]], "", ["x", "10%"], ["percentages", "whole percents"]),
        ([*PERCENTS, "100%;2"], "", ["x", "2"], ["plain numbers", "percentages"]),
        (PLAIN, "", ["x", "10%"], ["percentages", "plain numbers"]),
        (THOUSANDS, "--decimal ,", ["x;z", "1.500;2.5"], ["mark ','", "--decimal ."]),
        (CODED[:2] + CODED[3:], "--na-values=-999", ["x", "-999"], ["missing value"]),
    ],
)
def test_the_command_refuses_another_reading_and_names_both(command, history, flags, new, words):
    predictions, err = command(history, flags, new, code=1)
    assert predictions == []
    assert [word for word in ["column 'x'", *words] if word not in err.splitlines()[-1]] == []


def test_a_flag_of_predict_overrides_the_mark_of_the_fit(command):
    assert command(THOUSANDS, "--decimal ,", ["x", "1.500"], "--decimal .")[0] == pytest.approx([3], abs=1e-3)


@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_stored_numbers_have_no_mark_to_reinterpret(command, suffix):
    rows = pd.DataFrame({"x": [1.234, 987, 450]})
    rows.to_excel("new.xlsx", index=False)
    rows.to_parquet("new.parquet")
    expected = pytest.approx([2.468, 1974, 900], abs=1e-3)
    assert command(THOUSANDS, "--decimal ,", f"new.{suffix}")[0] == expected
    assert wdro.LinearPredictor.load("p.json").predict(wdro.read_table(f"new.{suffix}")) == expected


def test_text_in_a_workbook_takes_the_mark_of_the_fit(command):
    pd.DataFrame({"x": ["1.500"], "z": [2.5]}).to_excel("new.xlsx", index=False)
    assert command(THOUSANDS, "--decimal ,", "new.xlsx")[0] == pytest.approx([3000], abs=1e-3)


def test_fractions_for_percentages_are_taken_with_a_warning(command):
    predictions, err = command(PERCENTS, "", ["x", "0.1"])
    assert predictions == pytest.approx([0.2], abs=1e-5)
    assert "plain numbers, but the fit read percentages" in err


def test_after_dropping_rows_the_command_leaves_their_predictions_empty(command):
    new = ["x;id", "2;a", ";b", "-999;c", "4;d"]
    predictions, err = command(CODED, "--na-values=-999 --missing drop", new)
    assert predictions == pytest.approx([4, np.nan, np.nan, 8], abs=1e-4, nan_ok=True)
    assert "2 of 4 rows have a missing value and get no prediction, first data row 2" in err


def test_a_table_from_a_file_is_held_to_the_unit_of_the_fit():
    predictor = doubling(read(KILOGRAMS).iloc[1:].reset_index(drop=True))
    for rows in (read(["x", "1500 g"], numeric=["x"]), read(["x", "1500 g"]), {"x": ["1500 g"]}):
        with pytest.raises(wdro.DataError, match="'x' holds numbers in g, but the fit read numbers in kg"):
            predictor.predict(rows)
    with pytest.raises(wdro.DataError, match="numbers in g"):
        predictor.expression({"x": "1500 g"})


def test_text_in_memory_is_remembered_too():
    predictor = doubling(pd.DataFrame({"x": ["1.200,50 €", "3,25 €"], "y": [1, 2]}))
    assert predictor.predict({"x": ["1.500", 1.234, "7 EUR"]}).tolist() == [3000, 2.468, 14]
    with pytest.raises(wdro.DataError, match=r"numbers in \$"):
        predictor.predict({"x": ["$7"]})


def test_a_guessed_decimal_mark_is_refused_with_advice_that_works():
    predictor = doubling(read(THOUSANDS, decimal=","))
    with pytest.raises(wdro.DataError, match=r"'x' was read with the decimal mark '\.'.*','") as caught:
        predictor.predict(read(["x", "1.500"]))
    predictions = [predictor.predict(read(["x", "1.500"], **option))[0] for option in caught.value.advice]
    assert predictions == [3000, 3]


@pytest.mark.parametrize("grams", [[1500, 2500, 800], [0, 1000, 2000], list(range(0, 9000, 7))])
def test_a_column_that_the_user_has_converted_is_taken_as_it_is(grams):
    rows = read(["x;y", *(f"{each} g;1" for each in grams)], numeric=["x"])
    rows["x"] /= 1000
    assert doubling(read(KILOGRAMS)).predict(rows).tolist() == (2 * rows["x"]).tolist()
    assert doubling(rows).predict({"x": [3.0]}).tolist() == [6]


def test_computed_numbers_on_another_scale_get_a_warning():
    predictor = doubling(read(PERCENTS))
    with warnings.catch_warnings(action="error"):
        assert predictor.predict({"x": [0.3]}).tolist() == [0.6]
    with pytest.warns(wdro.DataWarning, match="reach 15 and the fit's only 0.25"):
        assert predictor.predict({"x": [15]}).tolist() == [30]


def test_a_predictor_that_knows_no_unit_says_so():
    predictor = wdro.LinearPredictor.load(STORED / "predictor_v2.json")
    with pytest.warns(wdro.DataWarning, match="numbers in kg, and the predictor knows no unit"):
        assert predictor.predict({"size": ["4 kg"], "sky": ["sun"]}).tolist() == [3]


def test_a_code_that_the_user_has_put_back_is_a_value():
    table = read(["x;y", "0;1", "3;6", "5;10"], na_values=[0]).fillna(0)
    assert doubling(table, missing="impute").predict({"x": [0]}).tolist() == [0]


def test_estimators_remember_codes_of_numbers_and_of_levels():
    lines = ["x;sky;y", "1;sun;2", "-999;sun;6", "3;unknown;16", "5;sun;10", "3;sun;6", "3;unknown;16"]
    table = read(lines, na_values=[-999, "unknown"])
    fitted = wdro.WassersteinRegressor(radius=0, missing="impute").fit(table[["x", "sky"]], table["y"])
    rows = pd.DataFrame({"x": [-999, 1], "sky": ["sun", "unknown"]})
    for model in (fitted, fitted.predictor_, pickle.loads(pickle.dumps(fitted))):
        assert model.predict(rows) == pytest.approx([6, 12], abs=1e-4)
    assert rows["x"].tolist() == [-999, 1]


def test_data_in_another_unit_is_refused_for_the_worst_case():
    grams = wdro.MixedData(read(["x;y", "1500 g;3", "2500 g;5"], numeric=["x"]), "y")
    with pytest.raises(wdro.DataError, match="numbers in g"):
        wdro.worst_case_risk(grams, doubling(read(KILOGRAMS)), loss=wdro.Pinball(0.5), radius=0)


@pytest.mark.parametrize(
    "reshape", [lambda data: data, lambda data: data.as_numeric(), lambda data: data.combine(["sky", "day"])]
)
def test_rows_that_the_fit_dropped_get_no_label(reshape):
    table = pd.DataFrame(
        {"x": [1, None, 3, 4], "sky": ["sun", "hail", "rain", None], "day": list("abba"), "y": [0, 1, 1, 0]}
    )
    data = reshape(wdro.MixedData(table, "y", missing="drop"))
    predictor = wdro.LinearPredictor.from_coefficients(data, task="classification", intercept=-2, slope={"x": 1})
    with pytest.warns(wdro.DataWarning, match="2 of 4 rows"):
        assert predictor.predict(table).tolist() == [0, None, 1, None]


@pytest.mark.parametrize(
    ("sample", "rows", "scores"),
    [
        ("v1", {"size": [4, None], "open": [True, False], "sky": ["sun", "rain"]}, [3.25, -0.25]),
        ("v2", {"size": [2, 4], "sky_sun": [0, 1]}, [0, 3]),
        ("v2_combined", {"day": ["a", "b"], "sky": [1, 1]}, [5, 0]),
        ("v3", {"mass": ["1.500 kg", "-999", "2,5"], "sky": ["sun", "sun", "rain"]}, [753, np.nan, 2.25]),
    ],
)
@pytest.mark.filterwarnings("ignore:.*no prediction")
def test_a_stored_sample_of_each_version_predicts_as_it_did_and_is_saved_unchanged(sample, rows, scores):
    path = STORED / f"predictor_{sample}.json"
    predictor = wdro.LinearPredictor.load(path)
    np.testing.assert_array_equal(predictor.decision_function(rows), scores)
    predictor.save("again.json")
    stored = json.loads(path.read_text())
    saved = json.loads(Path("again.json").read_text())
    assert {key: saved[key] for key in stored} == stored


@pytest.mark.parametrize("change", [{"decimal": ";"}, {"missing": "-999"}, {"unit": None}, {"largest": "big"}])
def test_a_damaged_reading_is_refused(change):
    document = json.loads((STORED / "predictor_v3.json").read_text())
    document["readings"][0] |= change
    Path("p.json").write_text(json.dumps(document))
    with pytest.raises(wdro.DataError, match="damaged"):
        wdro.LinearPredictor.load("p.json")
