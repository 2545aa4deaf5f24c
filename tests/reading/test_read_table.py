"""Each form of a file reads as the clean one does, or fails with its cause."""

import json
import sys
from datetime import datetime
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from pyomo_wdro._errors import DataError
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.reading._dates_and_ids import dates_and_ids
from pyomo_wdro.reading._table import read_table

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_wdro.DataWarning")

# A small table as a program writes it.
CLEAN = "city,price,count\nZürich,1234.5,3\nMálaga,,12\nSão Paulo,-0.25,7\n"
# The same table with semicolons and decimal commas.
GERMAN = CLEAN.replace(",", ";").replace(".", ",")
# What reading it must give.
EXPECTED = pd.DataFrame(
    {"city": ["Zürich", "Málaga", "São Paulo"], "price": [1234.5, np.nan, -0.25], "count": [3, 12, 7]}
)
# The same table as the cells of a worksheet.
ROWS = [["city", "price", "count"], ["Zürich", 1234.5, 3], ["Málaga", None, 12], ["São Paulo", -0.25, 7]]
# A folder of public data sets outside the repository. The test that needs it is skipped if it is absent.
DATA = Path(__file__).parents[3] / "shared" / "data"


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        path = tmp_path / "table.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_table(path, **options)

    return read


@pytest.fixture
def workbook(tmp_path):
    openpyxl = pytest.importorskip("openpyxl")

    def workbook(**sheets):
        book = openpyxl.Workbook()
        for name, rows in sheets.items():
            sheet = book.create_sheet(name)
            for row in rows:
                sheet.append(row)
        book.save(tmp_path / "table.xlsx")
        return tmp_path / "table.xlsx"

    return workbook


def column(*cells, separator=","):
    """A file whose column x has these cells, beside a column of labels."""
    return f"x{separator}y\n" + "".join(f"{cell}{separator}a\n" for cell in cells)


# Ways to save the same table.
FORMS = {
    "clean": CLEAN,
    **{name: CLEAN.encode(name) for name in ("utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252")},
    "unicode text": CLEAN.replace(",", "\t").encode("utf-16"),
    "decomposed accents": CLEAN.replace("ü", "u\u0308"),
    "windows line ends": CLEAN.replace("\n", "\r\n"),
    "mac line ends": CLEAN.replace("\n", "\r"),
    "tabs": CLEAN.replace(",", "\t"),
    "pipes": CLEAN.replace(",", "|"),
    "semicolons": CLEAN.replace(",", ";"),
    "decimal commas": GERMAN,
    "thousands points": GERMAN.replace("1234", "1.234"),
    "thousands spaces": GERMAN.replace("1234", "1\xa0234"),
    "thousands commas": CLEAN.replace("1234.5", '"1,234.5"'),
    "quoted decimal commas": CLEAN.replace("1234.5", '"1234,5"').replace("-0.25", '"-0,25"'),
    "typographic minus": CLEAN.replace("-", "−"),
    "separator line": "sep=;\n" + GERMAN,
    "title": "Sales\n" + CLEAN,
    "padded title": "Sales;;\n;;\n" + GERMAN,
    "title with a comma": "Sales, 2024\n" + CLEAN,
    "title with commas over semicolons": "Sales, north, 2024\n" + GERMAN,
    "export details": "Report\nExported,2024-01-05\n\n" + CLEAN,
    "empty rows": "\n" + CLEAN.replace("\n", "\n\n,,\n  \n"),
    "trailing separators": CLEAN.replace("\n", ",\n"),
    "trailing separators below the header": CLEAN.replace("\n", ",\n").replace("count,", "count"),
    "one trailing separator": CLEAN.replace(",12\n", ",12,\n"),
    "margin": "".join(f",{line}\n" for line in CLEAN.splitlines()),
    "spaces": CLEAN.replace(",", " , ").replace("São ", "São  "),
    "spaces around quotes": CLEAN.replace("Zürich", ' "Zürich" '),
    "question mark": CLEAN.replace(",,", ", ?,"),
    "NA among numbers": CLEAN.replace(",,", ",NA,"),
    "repeated header": CLEAN.replace("Málaga", "city,price,count\nMálaga"),
}


@pytest.mark.parametrize("form", FORMS)
def test_form_reads_as_the_clean_file(read, form):
    assert_frame_equal(read(FORMS[form]), EXPECTED)


def test_clean_file_reads_as_in_pandas(read, tmp_path):
    table = read(',a,b,c,d,e,f\n0,1,1.0,True,"x, ""y""\nz",,True\n1,007,2e3,False,,,\n')
    assert_frame_equal(table, pd.read_csv(tmp_path / "table.csv"))


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (column(1, 2, "3o"), r"column 'x' has '3o' on line 4, .*categorical=\['x'\]"),
        ("Title\n\n" + column(1, "inf", 2), "'inf' on line 5"),
        (column(1, "1e999"), "too large"),
        (column(1, 2, "None"), r"'None' on line 4.*na_values=\['None'\]"),
        (column("u", "#REF!"), "spreadsheet error"),
        (column("1.5", "2.5", "3,5", separator=";"), "'3,5' on line 4, but the decimal mark"),
        (column("1.234", "987", separator=";"), "'1.234' on line 2.*decimal="),
        (column("1.234", "987", separator="\t"), "'1.234' on line 2.*decimal="),
        (column('"1,234"', "987"), "'1,234' on line 2.*decimal="),
        (column(3, "4,5", 6), "line 3 .* has 3 field.*4,5 is one number"),
        (column("3,5", "4,5"), "line 2 .* has 3 field"),
        ("x\n3,5\n4,5\n", "line 2 .* has 2 field"),
        ("x,y,z\n3,a,b\n4,5,a,\n", "line 3 .*4,5 is one number"),
        ("x,y,\n3,a,\n4,5,a,\n", "line 3 .*4,5 is one number"),
        ("x,y\nu,v,w\nu,v,w\n", "line 2 .* has 3 field"),
        ('x,y\n1,"a\n2,b\n', "line 2 .*quote"),
        (column("yes", "Yes", "yes"), "'Yes' on line 3.*'yes' on line 2.*case='merge'"),
        (column("01/02/2024", "03/04/2024"), "'01/02/2024' on line 2.*day_first"),
        (column("2024-01-05", "2024-01-06", "2024-02-30"), "'2024-02-30' on line 4"),
        ("1.5,a\n2.5,b\n", "line 1 .*column names"),
        ("x,x\n1,2\n", "two columns are called 'x'"),
        ("x,y\n", "no data rows"),
        ("", "empty"),
        (CLEAN.encode() + "Köln,1,1\n".encode("cp1252"), "line 5 .*mixes encodings"),
        (b"\xd0\xcf\x11\xe0" + bytes(100), "xls"),
        (bytes(range(256)), "not text"),
    ],
)
def test_ambiguous_or_broken_file_names_the_cause(read, content, message):
    with pytest.raises(DataError, match=message) as caught:
        read(content)
    assert "\n" not in str(caught.value)


@pytest.mark.parametrize(
    ("content", "options", "expected"),
    [
        (column("NA", "None", "EU"), {}, ["NA", "None", "EU"]),
        (column("NA"), {}, ["NA"]),
        (column("36 months", "60 months"), {}, ["36 months", "60 months"]),
        (column("1.2.10", "1.3.11"), {}, ["1.2.10", "1.3.11"]),
        (column("01", 2, "NA", "5more"), {"categorical": "x"}, ["01", "2", "NA", "5more"]),
        (column(1, "1.0", "1.1", "1.10"), {"categorical": ["x"]}, ["1", "1", "1.1", "1.10"]),
        (column("3,5", 4, separator=";"), {"categorical": ["x"]}, ["3.5", "4"]),
        (column("?", 1), {"categorical": ["x"]}, [np.nan, "1"]),
        (column("NA", "None"), {"numeric": ["x"]}, [np.nan, np.nan]),
        (column(1, "-", -999), {"na_values": ["-", "-999"]}, [1, np.nan, np.nan]),
        (column("Yes", "yes", "yes"), {"case": "merge"}, ["yes"] * 3),
        (column("Yes", "yes"), {"case": "keep"}, ["Yes", "yes"]),
        (column("1.234", 987), {}, [1.234, 987]),
        (column("1.234", 987, separator=";"), {"decimal": ","}, [1234, 987]),
        (column("1.234", 987, separator=";"), {"decimal": "."}, [1.234, 987]),
        ("x;y\n1.234;0,5\n", {}, [1234]),
        ('x,y\n1.234,"0,5"\n987,1\n', {}, [1234, 987]),
        ("x;y\n1,234;0,5\n", {}, [1.234]),
        (column(2**62 + 1), {}, [2**62 + 1]),
        ("x\n1\n2\n", {}, [1, 2]),
        ("y,z,x\n1,2,3\n4,5\n", {}, [3, np.nan]),
        ("x;y\n1;1,5\n2;2\nSumme;3,5\n", {}, [1, 2]),
        (column("1.5", "-999.0"), {"na_values": [-999]}, [1.5, np.nan]),
        ("x\n1,5\n2,5\n", {"separator": "tab"}, [1.5, 2.5]),
        ("x,y\na;b,1\nc;d,2\n", {}, ["a;b", "c;d"]),
        ("x,y\na,5\nb,2\ntotal,3\n", {}, ["a", "b", "total"]),
        ("x,2023,2024\na,1,2\n", {"header_line": 1}, ["a"]),
        ("one,two\nx,y\nu,v\n", {"header_line": 2}, ["u"]),
    ],
)
def test_values(read, content, options, expected):
    pd.testing.assert_series_equal(read(content, **options)["x"], pd.Series(expected, name="x"))


@pytest.mark.parametrize(
    "text",
    [
        "Besançon",
        "Straße",
        "Ærø",
        "Forlì",
        "cœur",
        "L’Haÿ",
        "à 5 €",
        "m³",
        "°C",
        "Conceição",
        "Hyvää",
        "Köln–Málaga",
    ],
)
def test_western_text_needs_no_option(read, text):
    assert read(column(text, "u").encode("cp1252"))["x"][0] == text


@pytest.mark.parametrize(
    ("text", "encoding"),
    [
        ("Łódź", "cp1250"),
        ("České Budějovice", "cp1250"),
        ("Москва", "cp1251"),
        ("да", "cp1251"),
        ("Αθήνα", "cp1253"),
        ("Eskişehir", "cp1254"),
        ("東京", "cp932"),
    ],
)
def test_other_code_pages_are_asked_for(read, text, encoding):
    content = column(text, "u").encode(encoding)
    with pytest.raises(DataError, match=r"line 2 .*encoding="):
        read(content)
    assert read(content, encoding=encoding)["x"][0] == text


@pytest.mark.parametrize(
    "text",
    ["2024-01-31", "2024/1/31", "31/01/2024", "1/31/24", "31.01.2024", "31 Jan 2024", '"Jan 31, 2024"'],
)
def test_dates(read, text):
    assert read(column(text, "?"))["x"].tolist() == [pd.Timestamp(2024, 1, 31), pd.NaT]


def test_times_and_day_first(read):
    content = column("01/02/2024 1:30 PM", "2024-02-01T14:30:00+01:00")
    assert read(content, day_first=True)["x"].tolist() == [pd.Timestamp(2024, 2, 1, 13, 30)] * 2
    assert read(content, day_first=False)["x"][0] == pd.Timestamp(2024, 1, 2, 13, 30)


def test_columns_that_are_not_read_may_hold_anything(read):
    content = "x,bad,bad\n1,1,u\n2,oops,U\n"
    assert read(content, ignore=["bad"]).to_dict("list") == {"x": [1, 2]}
    assert read(content, columns=["x"], categorical=["absent"]).to_dict("list") == {"x": [1, 2]}


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"columns": ["City"]}, "no column 'City'. Did you mean 'city'"),
        ({"ignore": ["other"]}, "no column 'other'"),
        ({"numeric": ["city"]}, "'Zürich' on line 2"),
        ({"numeric": ["count"], "categorical": ["count"]}, "Choose one"),
        ({"decimal": ","}, "'1234.5' on line 2"),
        ({"decimal": ";"}, "decimal must"),
        ({"separator": ";;"}, "separator must"),
        ({"case": "lower"}, "case must"),
        ({"encoding": "western"}, "not an encoding"),
        ({"encoding": "ascii"}, "line 2 .*not valid ascii"),
        ({"header_line": 0}, "first line is 1"),
    ],
)
def test_wrong_option(read, options, message):
    with pytest.raises(DataError, match=message):
        read(CLEAN, **options)


def test_levels_match_between_fitting_and_predicting(read):
    later = read("x,y\n2.0,1\n1.0,0\n", categorical=["x"])
    data = MixedData(later, "y", levels={"x": read(column(1, '"2"'))["x"].tolist()})
    assert data.frame["x"].tolist() == [2, 1]


def test_xlsx(workbook):
    path = workbook(Sales=[["Sales"], [], *ROWS[:2], [], *ROWS[2:]])
    assert_frame_equal(read_table(path), EXPECTED)
    assert_frame_equal(read_table(path, decimal=","), EXPECTED)


def test_xlsx_types(workbook):
    path = workbook(Data=[["a", "b", "c", "d"], [1.234, datetime(2024, 2, 1), True, " 4,5"]])
    assert read_table(path, decimal=",").iloc[0].tolist() == [1.234, pd.Timestamp(2024, 2, 1), True, 4.5]


def test_xlsx_with_several_sheets(workbook):
    assert_frame_equal(read_table(workbook(Notes=[["Read me"], ["Draft"]], Sales=ROWS)), EXPECTED)
    path = workbook(Old=ROWS[:2], Sales=ROWS)
    assert_frame_equal(read_table(path, sheet="Sales"), EXPECTED)
    with pytest.raises(DataError, match="several sheets: Old, Sales"):
        read_table(path)
    with pytest.raises(DataError, match="no sheet 'Costs'"):
        read_table(path, sheet="Costs")


def test_xlsx_formula_without_a_value_is_not_missing(workbook):
    with pytest.raises(DataError, match="cell B5 has a formula"):
        read_table(workbook(Sales=[*ROWS, ["Bern", "=1+1", 1]]))


def test_without_the_optional_packages(read, workbook, monkeypatch):
    path = workbook(Sales=ROWS)
    for name in ("openpyxl", "charset_normalizer"):
        monkeypatch.setitem(sys.modules, name, None)
    assert_frame_equal(read(CLEAN), EXPECTED)
    assert_frame_equal(read(CLEAN.encode("cp1252")), EXPECTED)
    with pytest.raises(DataError, match="encoding='cp1251' for 'Москва'"):
        read(column("Москва").encode("cp1251"))
    assert_frame_equal(read_table(path), EXPECTED)


def test_absent_file(tmp_path):
    with pytest.raises(DataError, match=r"absent\.csv: cannot read"):
        read_table(tmp_path / "absent.csv")


def test_dates_and_ids(read):
    rows = "".join(
        f"{k + 1},{k * k},A{k}x,2024-01-{k + 1:02},202401{k + 1:02},{45000 + 2 * k},{k * k},{k % 3},{k / 7}\n"
        for k in range(25)
    )
    reasons = dates_and_ids(read("n,user_id,tag,when,stamp,date,paid,team_no,rate\n" + rows))
    assert list(reasons) == ["n", "user_id", "tag", "when", "stamp", "date"]
    assert reasons["n"] == "counts the rows"


@pytest.mark.skipif(not (DATA / "datasets.json").exists(), reason="the UCI data sets are not in ../shared/data")
def test_public_data_sets():
    for name, roles in json.loads((DATA / "datasets.json").read_text()).items():
        table = read_table(DATA / f"{name}.csv")
        expected = pd.read_csv(DATA / f"{name}.csv", na_values="?", skipinitialspace=True)
        assert len(table) == roles["rows"]
        assert_frame_equal(table.select_dtypes("number"), expected.select_dtypes("number"))
        assert not set(dates_and_ids(table)) & {*roles["numeric"], *roles["categorical"], roles["target"]}


@pytest.mark.parametrize("top", ["", "Distances,,\n,,\n", "sep=,\n"])
def test_numbers_head_a_square_table_if_they_label_its_rows(read, top):
    table = read(top + ",1,10\n1,0,2.5\n10,4,0\n")
    assert list(table)[1:] == ["1", "10"]
    assert table.to_numpy().tolist() == [[1, 0, 2.5], [10, 4, 0]]
    with pytest.raises(DataError, match="where column names should be"):
        read(",1,10\n1,0,2.5\n1,4,0\n")
