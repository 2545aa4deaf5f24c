"""The command line, on files written here."""

import io
import json
import pickle
import re
import shlex
import subprocess
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import openpyxl
import pandas as pd
import pyarrow.parquet
import pytest
from sklearn.linear_model import QuantileRegressor
from sklearn.metrics import mean_pinball_loss

import pyomo_wdro as wdro
from pyomo_wdro.cli import main

FIT = "fit sales.csv --target sales --loss pinball:0.9 --radius 0.02"


@pytest.fixture
def sales(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    rng = np.random.default_rng(0)
    frame = pd.DataFrame(
        {
            "id": range(1, 62),
            "day": pd.date_range("2024-01-01", periods=61),
            "price": rng.normal(50, 9, 61).round(2),
            "town": rng.choice(["Oslo", "Köln"], 61),
            "shop": rng.integers(1, 4, 61),
        }
    )
    frame["sales"] = (frame["price"] / 9 + frame["shop"] % 2 + rng.normal(size=61)).round(2)
    frame.to_csv("sales.csv", index=False)
    return frame


@pytest.fixture
def run(capsys, sales):
    def run(line, code=0):
        found = main(shlex.split(line))
        out, err = capsys.readouterr()
        assert found == code, err
        return out, err

    return run


def strict(text):
    return json.loads(text, parse_constant=pytest.fail)


def test_radius_zero_is_weighted_quantile_regression(run, sales):
    out, err = run(f"{FIT} --radius 0 --weight shop --json")
    design = pd.get_dummies(sales[["price", "town"]], drop_first=True, dtype=float)
    reference = QuantileRegressor(quantile=0.9, alpha=0).fit(design, sales["sales"], sales["shop"])
    risk = mean_pinball_loss(sales["sales"], reference.predict(design), sample_weight=sales["shop"], alpha=0.9)
    found = strict(out)
    assert (found["status"], found["risk"]) == ("optimal", pytest.approx(risk, rel=1e-5))
    slope = {"feature": "price", "level": None, "coefficient": pytest.approx(reference.coef_[0], rel=1e-3)}
    assert found["coefficients"][1] == slope
    assert "left out: it holds dates" in err
    assert "left out: it counts the rows" in err


def test_the_metric_flags_reach_the_metric(run, sales):
    flags = "--norm 2 --kappa-z 0.3 --kappa-y 2 --p 2 --categorical town,shop --numeric id"
    found = strict(run(f"{FIT} {flags} --out p.json --json")[0])
    data = wdro.MixedData(sales, "sales", numeric=["id", "price"], categorical=["town", "shop"])
    metric = wdro.GroundMetric.standardized(data, norm=2, kappa_z=0.3, kappa_y=2, p=2)
    predictor = wdro.LinearPredictor.load("p.json")
    risk = wdro.worst_case_risk(data, predictor, loss=wdro.Pinball(0.9), radius=0.02, metric=metric)
    assert found["risk"] == pytest.approx(risk)


def test_auto_takes_the_best_radius(run):
    found = strict(run(f"{FIT} --radius auto --radii 0.01 50 --folds 2 --json")[0])
    assert found["radius"] == min(found["validation"], key=lambda row: row["score"])["radius"] == 0.01
    assert found["risk"] == pytest.approx(strict(run(f"{FIT} --radius 0.01 --json")[0])["risk"])


def test_predict_matches_other_spellings(run):
    out, _ = run(f"{FIT} --categorical shop --out p.json")
    assert "categorical, 3 level(s)" in out
    Path("new.csv").write_text("shop;town;price;junk\n1,0;OSLO;40,5;#REF!\n2;Köln;50;\n", encoding="cp1252")
    out, err = run("predict p.json new.csv")
    rows = pd.DataFrame({"shop": [1, 2], "town": ["Oslo", "Köln"], "price": [40.5, 50]})
    expected = wdro.LinearPredictor.load("p.json").predict(rows)
    assert pd.read_csv(io.StringIO(out))["prediction"].tolist() == pytest.approx(expected)
    assert "'OSLO' is read as 'Oslo'" in err
    assert "data row 1" in run("predict p.json new.csv --case keep", 1)[1]


def test_text_stays_text_in_the_output(run, sales):
    labels = np.where(sales["sales"] > 6, "=1+1", "-1")
    sales.assign(sales=labels, **{"@id": "+A1"}).to_csv("classes.csv", index=False)
    run("fit classes.csv --target sales --loss hinge --radius 0.01 --ignore @id --out p.json")
    run("predict p.json classes.csv --keep @id --out out.csv")
    written = pd.read_csv("out.csv", dtype={"prediction": str})
    assert set(written["'@id"]) == {"'+A1"}
    assert written["prediction"].tolist() == np.where(written["score"] > 0, "'=1+1", "-1").tolist()
    assert written["prediction"].nunique() == 2


@pytest.mark.parametrize(
    ("cell", "flag"),
    [
        ({"price": "n.a."}, "--na-values n.a."),
        ({"price": "-"}, "--na-values=-"),
        ({"price": ""}, "--missing drop"),
        ({"town": "OSLO"}, "--case merge"),
        ({"town": "Łódź"}, "--encoding cp1250"),
    ],
)
def test_errors_name_a_flag_that_works(run, sales, cell, flag):
    sales = sales.astype(str)
    sales.loc[5, list(cell)] = list(cell.values())
    sales.to_csv("sales.csv", index=False, encoding="cp1250")
    assert flag in run(FIT, 1)[1]
    run(f"{FIT} --missing drop {flag}")


@pytest.mark.parametrize(
    ("line", "code", "message"),
    [
        ("", 2, "required"),
        (f"{FIT} --radius big", 2, "or auto"),
        (f"{FIT} --radius nan", 2, "non-negative"),
        (f"{FIT} --radii 1", 2, "--radius auto"),
        (f"{FIT} --loss squared", 2, "smooth-hinge"),
        (f"{FIT} --loss huber", 2, "huber:0.5"),
        (f"{FIT} --loss hinge", 1, "--positive ..."),
        (f"{FIT} --target nothing", 1, "no column 'nothing'"),
        (f"{FIT} --target slaes", 1, "Did you mean 'sales'"),
        (f"{FIT} --target town", 1, "classification loss"),
        (f"{FIT} --separator ';'", 1, "--separator ,"),
        (f"{FIT} --one-hot town", 1, "town=COL,COL"),
        ("predict absent.json sales.csv --out old.xls", 2, ".xlsx"),
        (f"{FIT} --ignore sales", 2, "another role"),
        (f"{FIT} --out ./sales.csv", 1, "overwrite"),
        (f"{FIT} --out nowhere/p.json", 1, "folder"),
        (FIT.replace("sales.csv", "absent.csv"), 1, "cannot read"),
        ("predict sales.csv sales.csv", 1, "not JSON"),
        ("predict sales.csv absent.csv --out sales.csv", 1, "overwrite"),
    ],
)
def test_errors_are_one_line(run, line, code, message):
    before = Path("sales.csv").read_bytes()
    out, err = run(line, code)
    assert (out, err.count("\n")) == ("", 1)
    assert message in err
    assert Path("sales.csv").read_bytes() == before


def test_an_unfinished_fit_is_not_saved(run):
    out, err = run(f"{FIT} --time-limit 0 --out p.json --json", 1)
    assert (strict(out)["status"], strict(out)["coefficients"]) == ("time_limit", None)
    assert "--time-limit" in err
    assert not Path("p.json").exists()


def test_compare_agrees_with_fit(run):
    line = FIT.replace("fit", "compare") + " --solver highs"
    risk = strict(run(f"{FIT} --json")[0])["risk"]
    lazy, *others = strict(run(f"{line} --json")[0])["methods"]
    assert (lazy["status"], lazy["objective"]) == ("not_run", None)
    assert [row["objective"] for row in others] == pytest.approx([risk] * 4, rel=1e-5)
    assert "no method" in run(f"{line} --methods lazy", 1)[1]


def test_the_module_prints_only_json(sales):
    command = [sys.executable, "-m", "pyomo_wdro", *FIT.split(), "--json"]
    assert strict(subprocess.run(command, capture_output=True, check=True).stdout)["status"] == "optimal"


def test_roles_of_years_counts_and_times(run, sales):
    columns = {
        "Year": range(1960, 2021),
        "visits per day": 30_000 + 7 * sales["id"] ** 2,
        "opened": [f"{k // 6 + 6:02}:{k % 6}0" for k in range(61)],
        "month": [f"01/{1 + k % 12:02}/2024" for k in range(61)],
    }
    sales.assign(**columns).to_csv("sales.csv", index=False)
    roles = strict(run(f"{FIT} --json")[0])["columns"]
    assert [roles[name].partition(":")[0] for name in columns] == ["numeric", "numeric", "left out", "left out"]


def test_flags_match_headers_in_another_case(run):
    assert "took column 'sales' for 'SALES'" in run(f"{FIT} --target SALES")[1]


def test_a_fit_without_features_says_so(run):
    assert "only an intercept" in run(f"{FIT} --ignore price town shop")[1]


def test_the_flag_that_the_one_hot_warning_names_gives_the_categorical_fit(run, sales):
    risk = strict(run(f"{FIT} --json")[0])["risk"]
    Path("sales.csv").rename("long.csv")
    pd.get_dummies(sales, columns=["town"], dtype=int).to_csv("sales.csv", index=False)
    flag = run(FIT)[1].partition("as in ")[2].rstrip(".\n")
    for flags in (flag, "--one-hot town"):
        assert strict(run(f"{FIT} {flags} --out p.json --json")[0])["risk"] == pytest.approx(risk, rel=1e-5)
    assert run("predict p.json sales.csv") == run("predict p.json long.csv")


@pytest.mark.parametrize("suffix", ["csv", "tsv", "csv.gz", "xlsx", "parquet", "json"])
def test_predict_writes_the_named_format_and_keeps_cells_as_written(run, suffix):
    run(f"{FIT} --out p.json")
    Path("new.csv").write_text("SHOP,Town,price,tag\n001,Oslo,$40.50,?\n02,Köln,$50,=A1\nSource: a guess\n", "utf-8")
    run(f"predict p.json new.csv --keep shop price tag --out out.{suffix}")
    texts = dict.fromkeys(["shop", "price", "tag"], str)
    readers = {"xlsx": pd.read_excel, "json": pd.read_json, "tsv": pd.read_table}
    path = f"out.{suffix}"
    table = pd.read_parquet(path) if suffix == "parquet" else readers.get(suffix, pd.read_csv)(path, dtype=texts)
    formula = "'=A1" if "sv" in suffix else "=A1"
    assert table[list(texts)].to_numpy().tolist() == [["001", "$40.50", "?"], ["02", "$50", formula]]
    rows = {"shop": [1, 2], "town": ["Oslo", "Köln"], "price": [40.5, 50]}
    assert table["prediction"].tolist() == pytest.approx(wdro.LinearPredictor.load("p.json").predict(rows))


def test_swapped_files_are_named(run):
    run(f"{FIT} --out p.json")
    assert "wrong order" in run("predict sales.csv p.json", 1)[1]


def python(code):
    return subprocess.run([sys.executable, "-c", code], capture_output=True, check=True, text=True).stdout


@pytest.mark.parametrize("imports", ["pyomo_wdro, pyomo.environ as pyo", "pyomo.environ as pyo, pyomo_wdro"])
def test_the_import_alone_registers_the_solver(imports):
    assert python(f"import {imports}; print(type(pyo.SolverFactory('wdro')).__name__)") == "WdroSolver\n"


def test_every_public_name_loads():
    assert [getattr(wdro, name).__name__ for name in wdro.__all__] == wdro.__all__


@pytest.mark.parametrize(
    "flags",
    [
        "--loss pinball:2",
        "--radius=-1",
        "--alpha inf",
        "--l1-ratio 2",
        "--p 0.5",
        "--kappa-z 0",
        "--time-limit=-3",
        "--radius auto --folds 1",
        "--radius auto --seed=-1",
        "--radius auto --radii big",
        "--solver nothing-like-it",
        "--decimal ;",
        "--separator ;;",
        "--encoding western",
        "--header-line 0",
        "--level-costs town",
        "--positive yes",
        "--numeric shop --categorical shop",
        "--no-such-flag",
    ],
)
def test_a_bad_flag_is_wrong_usage_before_any_file_is_read(run, flags):
    out, err = run(f"{FIT.replace('sales.csv', 'absent.csv')} {flags}", 2)
    assert (out, err.count("\n")) == ("", 1)
    assert err.endswith("--help.\n")


@pytest.mark.parametrize("command", ["", "fit", "compare"])
def test_help_explains_each_loss(run, command):
    lines = run(f"{command} --help")[0].splitlines()
    explained = [line.split()[0].partition(":")[0] for line in lines if len(line.split()) > 4]
    assert {"hinge", "smooth-hinge", "logistic", "huber", "pinball", "epsilon-insensitive"} <= set(explained)


def test_the_examples_in_the_help_run(run, sales):
    rows = sales.rename(columns={"sales": "rides", "day": "date"})
    for name in ("history.csv", "next-week.csv"):
        rows.to_csv(name, index=False)
    for line in run("--help")[0].splitlines():
        if line.startswith("  pyomo-wdro "):
            run(line.removeprefix("  pyomo-wdro "))
    assert list(pd.read_csv("forecast.csv")) == ["date", "prediction"]


@pytest.mark.parametrize(
    "words",
    [
        "--ignore town shop sales.csv",
        "sales.csv --ignore town shop",
        "--ignore town,shop sales.csv",
        "--ignore town sales.csv --ignore shop",
        "--ignore town shop -- sales.csv",
    ],
)
def test_a_list_leaves_the_name_of_the_file(run, words):
    roles = strict(run(f"fit --target sales --loss pinball:0.9 --radius 0 --json {words}")[0])["columns"]
    assert [name for name in roles if "--ignore" in roles[name]] == ["town", "shop"]


def test_a_list_leaves_both_files_of_predict(run):
    run(f"{FIT} --out p.json")
    expected = run("predict p.json sales.csv --keep id town")
    assert run("predict --keep id town p.json sales.csv") == expected
    assert run("predict p.json --keep id town sales.csv") == expected
    assert run("predict --keep id town p.json --case merge sales.csv") == expected
    assert "absent.csv: cannot read" in run("predict p.json --keep id absent.csv", 1)[1]
    assert "required: FILE" in run("predict p.json --keep id town", 2)[1]


def test_a_wide_fit_prints_a_screenful_unless_all_is_asked_for(run):
    rng = np.random.default_rng(0)
    wide = pd.DataFrame(rng.normal(size=(120, 50)).round(2)).add_prefix("x")
    wide = wide.assign(sales=9 * wide["x41"], x41=1000 * wide["x41"], id=range(120))
    wide.to_csv("sales.csv", index=False)
    short = run(FIT)[0]
    assert len(short.splitlines()) <= 40
    assert [text for text in ("left out: it counts the rows", "\nx41 ", "--all") if text not in short] == []
    names = [line.split()[0] for line in run(f"{FIT} --all")[0].splitlines() if line]
    assert {names.count(f"x{k}") for k in range(50)} == {2}


def test_progress_shows_on_a_terminal_and_leaves_the_output_alone(run, monkeypatch):
    out, err = run(FIT)
    assert err == ""
    monkeypatch.setattr(sys.stderr, "isatty", lambda: True)
    monkeypatch.setattr("pyomo_wdro.command._status_line._INTERVAL", 0.001)
    on_terminal = run(f"{FIT} --alpha auto")[1]
    assert re.search(r"\rtuning: solve \d+, step \d+, gap \S+, \d+ s", on_terminal)
    assert re.search(r"\rsolving: .*\r +\r$", on_terminal)
    assert run(FIT)[0] == out


def test_many_levels_are_warned_of_and_too_many_left_out(run):
    rows = np.arange(6300)
    table = pd.DataFrame({"item": rows % 700, "buyer": rows % 2100, "sales": rows % 11})
    table.assign(item=table["item"].map("item {}".format), buyer=table["buyer"].map("b{}".format)).to_csv(
        "sales.csv", index=False
    )
    out, err = run(f"{FIT} --time-limit 0", 1)
    assert "left out: it has 2,100 levels" in out
    assert re.search("warning: column 'item' has 700 levels.*--ignore item", err)


def test_a_cell_that_looks_like_an_option_is_quoted_as_it_is(run, sales):
    sales.astype(str).replace({"price": {str(sales["price"][5]): "case='keep' (row 3)"}}).to_csv(
        "sales.csv", index=False
    )
    assert "has \"case='keep' (row 3)\" on line 7" in run(FIT, 1)[1]


def test_a_message_without_options_is_plain_text(run, sales):
    sales.assign(sales="sold").to_csv("sales.csv", index=False)
    assert run(f"{FIT} --loss hinge", 1)[1].endswith("has 1: sold. Add the other.\n")


def test_advice_survives_a_pickle():
    with pytest.raises(wdro.DataError) as caught:
        wdro.MixedData({"x": [1, None]})
    copy = pickle.loads(pickle.dumps(caught.value))
    assert (str(copy), copy.advice) == (str(caught.value), [{"missing": "drop"}, {"missing": "impute"}])


KEPT = {
    "count": (["3", "-12"], [3, -12]),
    "balance": (["-1.234,50", ""], [-1234.5, None]),
    "day": (["31.01.2024", "01.02.2024"], [datetime(2024, 1, 31), datetime(2024, 2, 1)]),
    "rebate": (["-", "7"], [None, 7]),
    "zip": (["01067", "10115"], ["01067", "10115"]),
    "card": (["4000123412341234567", "5"], ["4000123412341234567", "5"]),
    "unclear": (["01/02/2024", "03/04/2024"], ["01/02/2024", "03/04/2024"]),
    "formula": (["=1+1", "-5%"], ["=1+1", "-5%"]),
}


@pytest.mark.parametrize("suffix", ["xlsx", "parquet", "json"])
def test_kept_text_becomes_numbers_and_dates_only_if_nothing_is_lost(run, suffix):
    run(f"{FIT} --ignore town shop --out p.json")
    cells = {name: written for name, (written, _) in KEPT.items()}
    pd.DataFrame(cells).assign(price="4,5").to_csv("new.csv", sep=";", index=False)
    run(f"predict p.json new.csv --keep {' '.join(KEPT)} --out out.{suffix}")
    expected = {name: values for name, (_, values) in KEPT.items()}
    if suffix == "json":
        expected["day"] = ["2024-01-31", "2024-02-01"]
    assert written_columns(f"out.{suffix}") == expected


@pytest.mark.parametrize("source", ["xlsx", "parquet"])
@pytest.mark.parametrize("suffix", ["xlsx", "parquet"])
def test_kept_cells_of_a_typed_file_keep_their_types(run, source, suffix):
    run(f"{FIT} --ignore town shop --out p.json")
    cells = {
        "price": [1.234, 50.0],
        "text": ["12", "-3"],
        "time": [datetime(2024, 1, 31, 8, 30), datetime(2024, 2, 1)],
        "open": [True, False],
    }
    pd.DataFrame(cells).to_excel("new.xlsx", index=False)
    pd.DataFrame(cells).to_parquet("new.parquet")
    run(f"predict p.json new.{source} --keep {' '.join(cells)} --out out.{suffix}")
    assert written_columns(f"out.{suffix}") == cells


def written_columns(path):
    """The kept columns of an output, in the types that the file stores."""
    if path.endswith("xlsx"):
        columns = {name: cells for name, *cells in openpyxl.load_workbook(path).active.iter_cols(values_only=True)}
    elif path.endswith("parquet"):
        columns = pyarrow.parquet.read_table(path).to_pydict()
    else:
        rows = json.loads(Path(path).read_text())
        columns = {name: [row[name] for row in rows] for name in rows[0]}
    del columns["prediction"]
    return columns


def test_in_csv_only_formulas_get_an_apostrophe(run):
    run(f"{FIT} --ignore town shop --out p.json")
    harmless = ["-1,234.50", "-5%", "-$7", "+2.5 kg", "-.5", "--"]
    formulas = ["-1+1", "-A1", "+SUM(1)", "-2*3%", "@x"]
    pd.DataFrame({"price": 50, "tag": harmless + formulas}).to_csv("new.csv", index=False)
    written = pd.read_csv(io.StringIO(run("predict p.json new.csv --keep tag")[0]))
    assert written["tag"].tolist() == harmless + [f"'{text}" for text in formulas]
