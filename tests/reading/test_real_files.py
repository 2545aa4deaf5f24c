"""Totals, notes, amounts, formats and sizes: each file gives the table that was written into it."""

import bz2
import csv
import datetime
import gzip
import io
import lzma
import warnings
import zipfile
from dataclasses import replace
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

import pyomo_wdro as wdro
from pyomo_wdro.reading import _delimited, _limits, _workbook

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_wdro.DataWarning")

# The table that every file below must give.
SHOPS = pd.DataFrame(
    {
        "region": ["east"] * 3 + ["north"] * 2 + ["west"] * 4,
        "price": [4.5, 6.25, 5.0, 7.5, 3.25, 8.0, 4.75, 6.5, 9.25],
        "visits": [1200, 870, 3092, 455, 2210, 640, 1525, 980, 4100],
    }
)
# The same table as lines of CSV.
HEADER, *LINES = SHOPS.to_csv(index=False, lineterminator="\n").splitlines()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        content = "\n".join(content) + "\n" if isinstance(content, list) else content
        (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
        return wdro.read_table(tmp_path / "table", **options)

    return read


def total(label, region=None):
    rows = SHOPS if region is None else SHOPS[SHOPS["region"] == region]
    return f"{label},{rows['price'].sum()},{rows['visits'].sum()}"


def grouped(before, after):
    return [
        line
        for region in ("east", "north", "west")
        for line in (*before(region), *(each for each in LINES if each.startswith(region)), *after(region))
    ]


# The lines below the header, with totals or notes among them.
NOT_SAMPLES = {
    "total last": [*LINES, total("TOTAL:")],
    "total first": [total("All regions"), *LINES],
    "total without a label": [*LINES, total("")],
    "total of one column": [*LINES, f"Summe,,{SHOPS['visits'].sum()}"],
    "total with a mean": [*LINES, f"Total,{SHOPS['price'].mean():.2f},{SHOPS['visits'].sum()}"],
    "total and average": [*LINES, total("Sum"), f"Average,{SHOPS['price'].mean():.2f},{SHOPS['visits'].mean():.0f}"],
    "subtotals below": [*grouped(lambda r: [], lambda r: [total(f"{r} Total", r)]), total("Grand Total")],
    "subtotals above": grouped(lambda r: [total("Total", r)], lambda r: []),
    "subtotals at the end": [*LINES, *(total(f"Total {r}", r) for r in ("west", "east", "north"))],
    "source": [*LINES, "Source: tills, north and south, 2024"],
    "notes": [*LINES, ",,", "* provisional,,", "Prices include tax where it is due,,", "(9 rows)"],
    "total and note": [*LINES, total("Total"), "", "Exported 2024-05-01"],
    "comment": [*LINES[:4], "# second batch", *LINES[4:]],
    "rule": [*LINES, "-----"],
    "dashes for no unit": [",$,-", *LINES],
    "units": [",EUR,[1/day]", *LINES],
}


@pytest.mark.parametrize("form", NOT_SAMPLES)
def test_rows_that_are_not_samples_are_left_out_in_one_warning(read, form):
    with pytest.warns(wdro.DataWarning, match=r"left out the \w+ on line") as caught:
        assert_frame_equal(read([HEADER, *NOT_SAMPLES[form]]), SHOPS)
    assert [(each.filename, "\n" in str(each.message)) for each in caught] == [(__file__, False)]


@pytest.mark.parametrize(
    "last", ["Total,5.5,700", "Total Fitness,5.5,700", total("south"), "Average,5.5,700", "San José,,", "east,,"]
)
def test_a_real_last_sample_stays_without_a_word(read, last):
    with warnings.catch_warnings(action="error"):
        assert len(read([HEADER, *LINES, last])) == len(SHOPS) + 1


def test_a_firm_called_total_stays_beside_the_total(read):
    rows = ["Shell,1", "Esso,2", "Total,3", "Shell,4", "Total,2", "Esso,5", "Total,1"]
    assert read(["brand,pumps", *rows])["pumps"].sum() == 18
    assert read(["brand,pumps", *rows, "Total,18"])["pumps"].sum() == 18


def test_a_sample_called_total_may_fit_its_neighbours_by_chance(read):
    assert len(read(["gym,a,b", "u,1,5", "v,2,9", "Total Fitness,3,4", "w,7,1", "x,2,2", "y,5,8"])) == 6


def test_a_total_in_a_column_of_years_leaves_them_numbers(read):
    table = read(["year,a,b", "2021,1,5", "2022,2,6", "2023,4,9", "Total,7,20"])
    assert table.to_dict("list") == {"year": [2021, 2022, 2023], "a": [1, 2, 4], "b": [5, 6, 9]}


def test_a_doubtful_total_asks(read):
    lines = ["k,a,b,c", "u,1,5,3", "v,2,6,3", "w,4,9,8", "Total,7,1,2"]
    with pytest.raises(wdro.DataError, match=r"line 5 .*totals='drop'"):
        read(lines)
    assert [len(read(lines, totals=choice)) for choice in ("drop", "keep")] == [3, 4]


@pytest.mark.parametrize(
    ("cells", "expected"),
    [
        (["$1,200", "$450", "($75)", "$ -"], [1200, 450, -75, 0]),
        (["1.200,50 €", "-3,25 €", "7 €"], [1200.5, -3.25, 7]),
        (["CHF 1'250.50", "CHF -4"], [1250.5, -4]),
        (["₹12,34,567", "₹90"], [1234567, 90]),
        (["12.3%", "7 %", "0", "?"], [0.123, 0.07, 0, np.nan]),
        (["1 day", "2 days", "10 days"], [1, 2, 10]),
        (["12kg", "5 KG", "8"], [12, 5, 8]),
        (["-3.5 °C", "20 °C"], [-3.5, 20]),
        (["55 m²", "70 m²", "104 m²"], [55, 70, 104]),
        (["12-", "5"], [-12, 5]),
    ],
)
def test_amounts_are_numbers(read, cells, expected):
    np.testing.assert_array_equal(read(["x;y", *(f"{cell};a" for cell in cells)])["x"], expected)


@pytest.mark.parametrize(
    "cells",
    [
        ["3G", "4G", "5G"],
        ["1st", "2nd", "4th", "5th", "6th", "7th", "8th", "9th", "10th"],
        ["< 1 year", "1 year", "2 years", "3 years", "10+ years"],
        ["6 months", "1 year", "2 years"],
        ["$0-$10", "$10-$20"],
        ["03.2024", "11.2024"],
        [f"{hour} pm" for hour in range(1, 9)],
        [f"{hour:02}:00" for hour in range(9)],
    ],
)
def test_labels_with_digits_stay_labels(read, cells):
    assert read(["x;y", *(f"{cell};a" for cell in cells)])["x"].tolist() == cells


@pytest.mark.parametrize(
    ("lines", "message"),
    [
        (["x,y", "$5,a", "$6,a", "€7,a"], "another unit"),
        (["x,y", "12%,a", "0.15,a"], "another unit"),
        (["x,y", *(f"{k} {'kg' if k % 3 else 'g'},a" for k in range(30))], "another unit"),
        (["x;y", "3.092;1.5", "987;2.25"], "thousands"),
        (["x,y", "3.092,a", "987,a", "450,a"], "thousands"),
        (['[{"x": 1}]'], "is JSON"),
        (["<html><table>"], "is HTML"),
    ],
)
def test_what_is_truly_unclear_is_refused(read, lines, message):
    with pytest.raises(wdro.DataError, match=message):
        read(lines)


def zipped(raw, name="folder/table.csv"):
    content = io.BytesIO()
    with zipfile.ZipFile(content, "w", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr(name, raw)
    return content.getvalue()


@pytest.mark.parametrize("pack", [gzip.compress, bz2.compress, lzma.compress, zipped])
def test_compressed_text(read, pack):
    packed = pack(SHOPS.to_csv(index=False, sep=";", decimal=",").encode("utf-16"))
    assert_frame_equal(read(packed), SHOPS)
    with pytest.raises(wdro.DataError, match="damaged"):
        read(packed[:-30])


def test_other_workbooks(tmp_path):
    book = pytest.importorskip("xlwt").Workbook()
    sheet = book.add_sheet("shops")
    for r, row in enumerate([list(SHOPS), *SHOPS.astype(object).to_numpy().tolist()]):
        for c, value in enumerate(row):
            sheet.write(r + 2, c + 1, value)
    book.save(tmp_path / "shops.xls")
    SHOPS.to_excel(tmp_path / "shops.ods", index=False)
    for name in ("shops.xls", "shops.ods"):
        assert_frame_equal(wdro.read_table(tmp_path / name), SHOPS)


def test_worksheet_with_merged_cells_errors_and_a_stray_cell(tmp_path):
    import openpyxl

    path = tmp_path / "shops.xlsx"
    SHOPS.set_index(["region", "price"]).to_excel(path)
    assert_frame_equal(wdro.read_table(path), SHOPS)
    book = openpyxl.load_workbook(path)
    book.active["C4"] = "#DIV/0!"
    book.save(path)
    with pytest.raises(wdro.DataError, match="'#DIV/0!' on line 4"):
        wdro.read_table(path)
    book.active["XFD1048576"] = 1
    book.save(path)
    with pytest.raises(wdro.DataError, match="stray cells"):
        wdro.read_table(path)


def test_parquet_keeps_its_types(read):
    stored = SHOPS.assign(
        price=[Decimal(str(each)) for each in SHOPS["price"]],
        zone=pd.Categorical(list("121212121")),
        day=datetime.date(2024, 2, 1),
        rate=1.234,
    )
    table = read(stored.set_axis(range(90, 0, -10)).to_parquet())
    assert_frame_equal(table[list(SHOPS)], SHOPS)
    assert table.iloc[0, 3:].tolist() == ["1", pd.Timestamp(2024, 2, 1), 1.234]
    with pytest.raises(wdro.DataError, match="damaged"):
        read(stored.to_parquet()[:-20])


def test_size_limits_hold_for_what_a_file_expands_to(read, tmp_path, monkeypatch):
    assert _limits.TABLE.cells > 5_000_001 * 30
    assert _limits.TABLE.megabytes * 10**6 > 5_000_001 * 30 * len("-1.2345678901234567e-100,")
    with (tmp_path / "large.csv").open("wb") as file:
        file.truncate(_limits.TABLE.megabytes * 10**6 + 1)
    with pytest.raises(wdro.DataError, match="limit of 4,000 MB"):
        wdro.read_table(tmp_path / "large.csv")
    with pytest.raises(wdro.DataError, match="limit of 160,000,000 cells"):
        read(gzip.compress(b"0,0,0,0\n" * 2**18) * 200)
    with pytest.raises(wdro.DataError, match="line 1 is over the limit"):
        read(gzip.compress(b"0" * 2**20) * 40)
    monkeypatch.setattr(_workbook, "WORKBOOK", replace(_limits.WORKBOOK, megabytes=1))
    with pytest.raises(wdro.DataError, match="limit of 1 MB"):
        read(zipped(bytes(2 * 10**6), "[Content_Types].xml"))


@pytest.fixture
def short_passages(monkeypatch):
    """Shorten the passages in which text is read, so that a small file takes the code paths of a large one."""
    monkeypatch.setattr(_delimited, "_PASSAGE_LENGTH", 2000)
    monkeypatch.setattr(_delimited, "_END_LENGTH", 300)


@pytest.mark.parametrize(
    ("line", "message"),
    [("7,a,9", "line 703 .* has 3 field"), ("seven,a", "'seven' on line 703"), ("inf,a", "'inf' on line 703")],
)
def test_a_fault_deep_in_a_file_is_found_by_its_line(read, short_passages, line, message):
    lines = ["x,y", '1,"two\nlines"', *(f"{k},a" for k in range(1500))]
    lines[701] = line
    with pytest.raises(wdro.DataError, match=message):
        read(lines)


def test_quotes_after_spaces_and_times_in_a_long_file(read, short_passages):
    times = pd.to_datetime([str(time) for time in pd.date_range("2024-01-01", periods=600, freq="7min")])
    table = read(["x, y, z", *(f'{time}, "a b", {k}' for k, time in enumerate(times))])
    assert_frame_equal(table, pd.DataFrame({"x": times, "y": "a b", "z": range(600)}))


def test_a_far_date_deep_in_a_file_does_not_overflow(read, short_passages):
    lines = ["x,y", *["2024-01-31,a"] * 400, "9999-12-31,a", *["2024-01-31,a"] * 400]
    if pd.__version__.startswith("2."):
        with pytest.raises(wdro.DataError, match="'9999-12-31' on line 402"):
            read(lines)
    else:
        assert read(lines)["x"][400].year == 9999


def test_totals_of_rows_that_share_their_other_labels(read):
    rows = ["f,Oslo,1,4", "f,Bern,2,6", "m,Oslo,5,3", "m,Bern,7,9"]
    table = read(["sex,town,a,b", *rows, "Total,Oslo,6,7", "Total,Bern,9,15"])
    assert table["a"].tolist() == [1, 2, 5, 7]


def test_thousands_deep_in_a_column_of_small_counts(read, short_passages):
    lines = ["x;y", *(f"{k};a" for k in range(1000)), *["1.000;a"] * 3, *["5;a"] * 500]
    with pytest.raises(wdro.DataError, match=r"'1\.000' on line 1002"):
        read(lines)
    assert read(lines, decimal=",")["x"].max() == 1000


def random_file(rng):
    """A random table, and the bytes of a file that holds it in a random style."""

    def pick(*choices):
        return choices[rng.integers(len(choices))]

    rows = pick(8, 40, 500)
    separator = pick(",", ";", "\t", "|")
    marks = str.maketrans(".,", ".," if separator == "," else pick(".,", ",.", ", "))
    table = pd.DataFrame(
        {
            "town": rng.choice(["Köln", "São Paulo", "Bern; BE", "Paris, TX", 'the "Hub"', pick("NA", "a\nb")], rows),
            "count": rng.integers(-50, 90_000, rows),
            "cost": rng.integers(1, 10**6, rows) / 100,
            "ratio": np.where(rng.random(rows) < 0.1, np.nan, rng.normal(size=rows)),
            "open": rng.random(rows) < 0.5,
            "day": pd.to_datetime([f"2024-{1 + k % 12:02}-{13 + k % 15}" for k in range(rows)]),
            "remark": rng.choice(["late", "late", "?"], rows),
        }
    ).replace({"remark": {"?": np.nan}})
    unit = pick("{}", "{}", "${}", "{} €", "{} kg")
    group = pick("", ",")
    gap = pick("", "NA", "?")
    dated = pick("%Y-%m-%d", "%d.%m.%Y", "%m/%d/%Y", "%d %b %Y")
    spell = {
        "town": str,
        "count": lambda value: f"{value:{group}}".translate(marks),
        "cost": lambda value: unit.format(f"{value:{group}.2f}".translate(marks)),
        "ratio": lambda value: gap if np.isnan(value) else repr(value).translate(marks),
        "open": pick(str, lambda value: str(value).upper()),
        "day": lambda value: value.strftime(dated),
        "remark": lambda value: "" if pd.isna(value) else value,
    }
    body = [[spell[name](value) for name, value in row.items()] for row in table.to_dict("records")]
    if pick(False, True):
        body = [row if row[-1] else row[:-1] for row in body]
    sums = ["Total", *(spell[name](table[name].sum().item()) for name in ("count", "cost")), "", "", "", ""]
    for extra in pick([], [[]], [list(table)], [[""] * 7]):
        body.insert(rng.integers(1, rows), extra)
    body = pick(body, body, [sums, *body], [*body, sums]) + pick(
        [], [["Source: our own tills"]], [[], ["* provisional"]]
    )
    text = io.StringIO()
    writer = csv.writer(text, delimiter=separator, lineterminator=pick("\n", "\r\n"), quoting=pick(0, csv.QUOTE_ALL))
    writer.writerows([*pick([], [["Shops"], []]), list(table), *body])
    return table, pick(bytes, gzip.compress)(text.getvalue().encode(pick("utf-8", "utf-8-sig", "utf-16", "cp1252")))


@pytest.mark.parametrize("seed", range(60))
def test_random_tables_in_random_spellings_come_back(read, short_passages, seed):
    table, content = random_file(np.random.default_rng(seed))
    assert_frame_equal(read(content), table, check_exact=True)
