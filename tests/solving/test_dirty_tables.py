"""Tables with huge codes or nearly dependent columns are solved, and their bounds hold.

The judge is SciPy on an equivalent table with ordinary numbers.
"""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from scipy.optimize import linprog, minimize

import pyomo_wdro as wdro

pytestmark = pytest.mark.filterwarnings("ignore::pyomo_wdro.DataWarning")

YEAR = 3.15e7
# The barrier method, each solver's monolith, and the loops on an LP solver and a conic one.
ROUTES = [
    ("auto", "barrier"),
    ("highs", "hull"),
    ("clarabel", "hull"),
    ("highs", "cutting_plane"),
    ("clarabel", "cutting_plane"),
]


def signal(rows):
    """A feature and the classes that depend on it."""
    random = np.random.default_rng(3)
    x = random.normal(size=rows)
    return x, np.where(1.5 * x + random.normal(size=rows) > 0.3, 1, -1)


def fit(table, loss, radius=0.0, **arguments):
    m = pyo.ConcreteModel()
    m.fit = wdro.MixedWassersteinRisk(data=wdro.MixedData(table, "y"), loss=loss, radius=radius, **arguments)
    m.cost = pyo.Objective(expr=m.fit.risk)
    return m


def least_hinge_loss(columns, y, slope_bounds=(None, None), radius=0.0):
    """The least sum of hinge losses, plus `radius` times the first slope, which must then be non-negative."""
    margins = y[:, None] * np.column_stack([*columns, np.ones(len(y))])
    size = margins.shape[1]
    cost = np.r_[radius, np.zeros(size - 1), np.ones(len(y))]
    bounds = [slope_bounds] + [(None, None)] * (size - 1) + [(0, None)] * len(y)
    return linprog(cost, np.c_[-margins, -np.eye(len(y))], -np.ones(len(y)), bounds=bounds).fun


def least_logistic_loss(columns, y):
    margins = y[:, None] * np.column_stack([*columns, np.ones(len(y))])
    return minimize(lambda beta: np.logaddexp(0, -margins @ beta).sum(), np.zeros(margins.shape[1]), tol=1e-10).fun


def least_absolute_error(columns, y):
    """Half the least mean absolute error, by the dual program."""
    design = np.column_stack([*columns, np.ones(len(y))])
    return -linprog(-y, A_eq=design.T, b_eq=np.zeros(design.shape[1]), bounds=(-0.5, 0.5)).fun / len(y)


def assert_optimal(result, optimum):
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=3e-6))
    assert result.bound <= optimum * (1 + 1e-6)


def with_a_code(rows, code):
    """A table with the code in one positive row, and the other rows' feature and classes."""
    x, y = signal(rows)
    is_far = np.arange(rows) == y.argmax()
    return pd.DataFrame({"x": np.where(is_far, code, x), "y": y}), x[~is_far], y[~is_far]


@pytest.mark.parametrize("route", ROUTES, ids="-".join)
@pytest.mark.parametrize("code", [999_999_999, 1e11])
def test_a_code_on_the_side_of_its_class_costs_nothing(route, code):
    table, x, y = with_a_code(900, code)
    optimum = least_hinge_loss([x], y, (0, None), radius=0.01 * 900) / 900
    assert_optimal(wdro.solve(fit(table, wdro.Hinge(), 0.01), *route), optimum)


@pytest.mark.parametrize("route", ROUTES, ids="-".join)
def test_a_code_on_the_wrong_side_forbids_the_slope(route):
    table, x, y = with_a_code(900, -999_999_999)
    assert_optimal(wdro.solve(fit(table, wdro.Hinge()), *route), least_hinge_loss([x], y, (None, 0)) / 900)


def test_a_code_does_not_hide_its_column_from_a_smooth_loss():
    table, x, y = with_a_code(2000, 999_999_999)
    assert_optimal(wdro.solve(fit(table, wdro.Logistic())), least_logistic_loss([x], y) / 2000)


def test_a_limit_on_the_risk_of_such_a_table_is_judged_rightly():
    table, x, y = with_a_code(1000, 999_999_999)
    least = least_hinge_loss([x], y) / 1000
    for factor, status in [(1.01, "optimal"), (0.99, "infeasible")]:
        m = fit(table, wdro.Hinge())
        m.limit = pyo.Constraint(expr=m.fit.risk <= factor * least)
        assert wdro.solve(m).status == status


def timestamps(duration):
    """Starts and ends, and the two ordinary columns that span the same scores."""
    start = 1.7e9 + YEAR * np.random.default_rng(4).random(len(duration))
    table = pd.DataFrame({"start": start, "end": start + 5 + duration})
    return table, [(table["end"] - start).to_numpy(), (start - 1.7e9) / YEAR]


@pytest.mark.parametrize("route", ROUTES, ids="-".join)
def test_the_difference_of_two_timestamps_is_found(route):
    x, y = signal(900)
    table, columns = timestamps(x)
    result = wdro.solve(fit(table.assign(y=y), wdro.Hinge()), *route)
    assert_optimal(result, least_hinge_loss(columns, y) / 900)


@pytest.mark.parametrize("rows", [100, 2000])
def test_the_difference_of_two_timestamps_is_found_with_a_smooth_loss(rows):
    x, y = signal(rows)
    table, columns = timestamps(x)
    assert_optimal(wdro.solve(fit(table.assign(y=y), wdro.Logistic())), least_logistic_loss(columns, y) / rows)


@pytest.mark.parametrize("rows", [100, 1200])
def test_a_decision_rule_finds_the_difference_too(rows):
    x, _ = signal(rows)
    table, columns = timestamps(x)
    table["y"] = 2 * x + np.random.default_rng(5).normal(size=rows)
    data = wdro.MixedData(table, "y")
    m = pyo.ConcreteModel()
    m.rule = wdro.LinearRule(data=data)

    def cost(m, row):
        error = m.rule.predict(row) - row["y"]
        return wdro.maximum(error / 2, -error / 2)

    m.error = wdro.WorstCaseCost(cost=cost, data=data, radius=0)
    m.cost = pyo.Objective(expr=m.error.risk)
    assert_optimal(wdro.solve(m), least_absolute_error(columns, table["y"].to_numpy()))


def test_a_thin_margin_on_a_large_volume_is_earned():
    x, y = signal(1200)
    m = fit(pd.DataFrame({"x": x, "y": y}), wdro.Hinge())
    m.bought, m.sold = pyo.Var(bounds=(0, 1e8)), pyo.Var(bounds=(0, None))
    m.stock = pyo.Constraint(expr=m.sold <= m.bought)
    m.cost.expr += m.bought - (1 + 2e-9) * m.sold
    optimum = least_hinge_loss([x], y) / 1200 - 0.2
    result = wdro.solve(m)
    assert result.bound <= optimum + 1e-6
    assert result.status != "optimal" or result.objective == pytest.approx(optimum, abs=1e-5)
