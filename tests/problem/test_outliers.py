"""A cell that is absurdly far from its column is named, and an honest tail is not."""

import warnings
from decimal import Decimal

import numpy as np
import pandas as pd
import pytest

import pyomo_wdro as wdro

ROWS = 5000
HONEST = {
    "normal": lambda rng: rng.normal(50, 9, ROWS),
    "prices": lambda rng: rng.lognormal(12.5, 0.7, ROWS).round(-2),
    "counts": lambda rng: rng.negative_binomial(0.2, 0.01, ROWS),
    "flags": lambda rng: rng.random(ROWS) < 0.001,
    "gains capped at 99999": lambda rng: (rng.random(ROWS) < 0.08) * rng.lognormal(8.5, 1.3, ROWS).clip(max=99999),
    "bills": lambda rng: rng.choice([-0.05, 0, 1, 1, 1], ROWS) * rng.lognormal(9.5, 1.2, ROWS),
    "timestamps": lambda rng: 1.7e9 + rng.integers(0, 10**6, ROWS),
    "constant": lambda rng: np.full(ROWS, 19.0),
}
EXTREME = {
    "wealth": lambda rng: rng.pareto(1.1, ROWS),
    "file sizes": lambda rng: rng.lognormal(8, 3, ROWS),
    "three claims": lambda rng: np.append(np.zeros(ROWS - 3), [0.5, 4000, 90000]),
    "two batches": lambda rng: 1.7e12 + rng.integers(0, 1000, ROWS) + 1e10 * (rng.random(ROWS) < 0.05),
}


def column(kind, seed=0):
    return (HONEST | EXTREME)[kind](np.random.default_rng(seed)).astype(float)


@pytest.mark.parametrize("kind", HONEST | EXTREME)
def test_honest_columns_get_no_warning(kind):
    table = pd.DataFrame({f"x{seed}": column(kind, seed) for seed in range(5)})
    with warnings.catch_warnings(action="error"):
        assert len(wdro.MixedData(table, "x0")) == ROWS


@pytest.mark.parametrize("code", [999999999, -999999999, 99999999999])
@pytest.mark.parametrize("kind", HONEST)
def test_a_code_is_named_with_its_column_and_row(kind, code):
    values = column(kind)
    values[17] = code
    with pytest.warns(wdro.DataWarning, match=rf"'x' has {code} \(row 17\), .*standardized metric.*missing"):
        wdro.MixedData({"x": values})


def test_several_codes_beside_missing_cells_get_one_warning():
    values = column("normal")
    values[[3, 40, 41, 900]] = [np.nan, 1e11, -12345678, 1e11]
    with pytest.warns(wdro.DataWarning, match=r"100000000000 \(row 40\) and 2 more.*-12345678") as caught:
        wdro.MixedData({"x": values}, missing="impute")
    assert len(caught) == 1


def test_a_code_in_a_third_of_the_rows_does_not_hide_itself():
    values = column("normal")
    values[::3] = 999999999
    with pytest.warns(wdro.DataWarning, match="999999999"):
        wdro.MixedData({"x": values})


@pytest.mark.parametrize("spell", [int, Decimal])
def test_a_numeric_target_is_checked(spell):
    table = pd.DataFrame({"x": range(6), "y": list(map(spell, [4, 7, 5, 10**9, 6, 9]))}, index=list("abcdef"))
    with pytest.warns(wdro.DataWarning, match=r"'y' has 1000000000 \(row 'd'\).*between 4 and 9"):
        wdro.MixedData(table, "y")
