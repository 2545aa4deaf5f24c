"""Headers of statistical tables, and the cells and columns that such tables have."""

import warnings

import numpy as np
import pandas as pd
import pytest

import pyomo_wdro as wdro
from pyomo_wdro.reading._dates_and_ids import dates_and_ids

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_wdro.DataWarning")

# The rows of data below each header.
BODY = ["east,10,11,12,1", "west,20,22,25,2", "north,31,33,30,7"]
# A header whose names are years.
YEARS = "region,2020,2021,2022,2023"
# The names that a row of group names and a row of names below it give together.
STACKED = "region,Sales min,Sales max,Cost min,Cost max"


@pytest.fixture(params=["csv", "xlsx"])
def read(request, tmp_path):
    def read(lines, **options):
        path = tmp_path / f"table.{request.param}"
        if request.param == "csv":
            path.write_text("\n".join(lines) + "\n", encoding="utf-8")
        else:
            rows = [[int(cell) if cell.isdigit() else cell for cell in line.split(",")] for line in lines]
            pd.DataFrame(rows, dtype=object).to_excel(path, header=False, index=False)
        return wdro.read_table(path, **options)

    return read


def assert_is_the_body(table, header):
    assert ",".join(table) == header
    assert [",".join(map(str, row)) for row in table.to_numpy().tolist()] == BODY


@pytest.mark.parametrize(
    ("top", "header"),
    [
        ([YEARS], YEARS),
        (["region,2020,2010,2000,1950"], "region,2020,2010,2000,1950"),
        (["region,2024-01-31,2024-02-29,2024-03-31,2024-04-30"], "region,2024-01-31,2024-02-29,2024-03-31,2024-04-30"),
        (["Sales by region", "in tonnes", YEARS], YEARS),
        (["Source,Tills", "", "As of,2024-06-30", "", YEARS], YEARS),
        (["region,Sales,,,", ",2020,2021,2022,2023"], YEARS),
        (["region,Sales,,Cost,", ",min,max,min,max"], STACKED),
        ([",Sales,Sales,Cost,Cost", "region,min,max,min,max"], STACKED),
        (["region,Sales,,Cost,", ",2022,2023,2022,2023"], "region,Sales 2022,Sales 2023,Cost 2022,Cost 2023"),
    ],
)
def test_years_and_stacked_names_are_read(read, top, header):
    assert_is_the_body(read(top + BODY), header)
    assert_is_the_body(read(top + BODY, header_line=len(top)), header)


@pytest.mark.parametrize(
    "top",
    [
        ["region,10,20,30,40"],
        ["Sales by age", "region,10,20,30,40"],
        ["Source,Tills", "", "As of,2024-06-30", "", "region,10,20,30,40"],
        ["X0,X1,X2,X3,X4", "region,a,b,c,d"],
        ["X0,X1,X2,X3,X4", "Q0,Q1,Q2,Q3,Q4", "region,a,b,c,d"],
        ["X0,X1,X2,X3,X4", YEARS],
    ],
)
def test_where_the_header_is_unclear_the_advice_works(read, top):
    with pytest.raises(wdro.DataError) as caught:
        read(top + BODY)
    assert_is_the_body(read(top + BODY, **caught.value.advice[0]), top[-1])


def test_a_name_on_another_line_points_to_that_line(read):
    with pytest.raises(wdro.DataError, match=r"no column 'b'. Line 2 has it.*header_line=2"):
        read(["X0,X1", "a,b", "u,v"], columns=["b"])


@pytest.mark.parametrize(
    ("lines", "options"),
    [
        (["name,from,to", "a,2020,2021", "b,2018,2022", "c,2019,2019"], {}),
        (["name,opened,closed", "a,2024-01-05,2024-02-01", "b,,", "c,,"], {}),
        (["name,rent", "", "a,2000", "", "b,700", "", "c,950"], {}),
        (["doors,make", "many,a", "2,b", "4,c"], {"categorical": ["doors"]}),
        (["doors,make", "many,a", "2,b", "4,c"], {"na_values": ["many"]}),
        (["Day,Waits,,", ",low,high,mean", "2024-01-01,-,-,-", "2024-01-02,1,5,2", "2024-01-03,2,8,4"], {}),
    ],
)
def test_a_first_sample_is_not_taken_for_names(read, lines, options):
    assert len(read(lines, **options)) == 3


@pytest.mark.parametrize("share", [2, 10])
@pytest.mark.parametrize("gap", ["-", "–", ".", "...", ":"])
def test_dashes_and_dots_among_numbers_are_gaps(read, gap, share):
    expected = [k + 0.5 if k % share == 0 else np.nan for k in range(20)]
    with pytest.warns(wdro.DataWarning, match="in column 'x' as missing"):
        table = read(["x,y", *(f"{gap if np.isnan(value) else value},a" for value in expected)])
    np.testing.assert_array_equal(table["x"], expected)


def test_dashes_among_labels_are_a_level(read):
    with warnings.catch_warnings(action="error"):
        assert read(["x,y,z", "-,-,a", "+,-,b", "-,-,c"]).iloc[0].tolist() == ["-", "-", "a"]


@pytest.mark.parametrize(("other", "message"), [("n.a.", r"na_values=\['n.a.'\]"), ("{} p", "'1 p'")])
def test_numbers_outnumbered_by_markers_are_levels_with_a_warning(read, other, message):
    with pytest.warns(wdro.DataWarning, match=f"read 'x' as levels, though .*{message}"):
        read(["x,y", *(f"{other.format(k) if k % 3 else k},a" for k in range(30))])


@pytest.mark.parametrize("cell", ["104 p", "104e", "104*", "104 (r)", "<5"])
def test_a_flagged_number_is_not_called_missing(read, cell):
    with pytest.raises(wdro.DataError, match=r"on line 2, which is a number with .* beside it") as caught:
        read(["x,y", f"{cell},a", "101,b", "102,c"])
    assert caught.value.advice == [{"ignore": ["x"]}, {"categorical": ["x"]}]


def test_one_round_of_advice_covers_several_words_for_missing(read):
    lines = ["x,y", "1,a", "n.a.,a", "2,a", "secret,a", "3,a"]
    with pytest.raises(wdro.DataError) as caught:
        read(lines)
    assert read(lines, **caught.value.advice[0])["x"].sum() == 6


def test_months_and_quarters_are_dates_but_their_bare_names_are_levels():
    dates = [
        "2024-0{}",
        "0{}/2024",
        "0{}.2024",
        "2024M0{}",
        "Jan-2{}",
        "March 202{}",
        "2024Q{}",
        "Q{} 2024",
        "2024-W1{}",
    ]
    table = pd.DataFrame({form: [form.format(k) for k in (1, 3, 4, 1)] for form in [*dates, "Q{}", "W1{}", "{}-9"]})
    table["stamp"] = [202311, 202312, 202401, 202311]
    assert list(dates_and_ids(table)) == [*dates, "stamp"]


def test_a_number_is_an_id_only_if_it_has_a_value_for_each_row():
    table = pd.DataFrame({"OrderNum": np.arange(200) ** 2, "order_nbr": np.arange(200) ** 3})
    table["comment_num"] = np.arange(200) % 70
    assert list(dates_and_ids(table)) == ["OrderNum", "order_nbr"]
