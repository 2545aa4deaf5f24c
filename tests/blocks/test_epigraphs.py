"""Maxima of decisions alone, against the same models with their epigraphs written by hand."""

import pickle

import hosts
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.util.infeasible import find_infeasible_constraints

import pyomo_wdro as wdro

DAYS = pd.DataFrame({"demand": np.random.default_rng(0).uniform(40, 60, 20), "sky": ["sun", "rain"] * 10})
BALL = {"data": wdro.MixedData(DAYS), "radius": 0.2}


def decisions(domain=pyo.Reals):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, 100), domain=domain)
    m.y = pyo.Var(bounds=(-5, 5))
    m.p = pyo.Param(initialize=2, mutable=True)
    m.above = pyo.VarList()
    m.floors = pyo.ConstraintList()
    return m


def by_hand(m):
    def maximum(*options):
        var = m.above.add()
        for option in options:
            m.floors.add(var >= option)
        return var

    return maximum


def optimum(m, **options):
    result = wdro.solve(m, **options)
    assert result.status == "optimal"
    assert pyo.value(m.cost) == pytest.approx(result.objective, rel=1e-9, abs=1e-9)
    assert list(find_infeasible_constraints(m, tol=1e-5)) == []
    return result.objective


def in_a_cost(m, largest):
    def cost(m, row):
        overtime = m.p * largest(m.x - 45, largest(m.y, 0) / 2, 2 * (m.x - 50))
        return overtime + largest(-m.y, 1) * (row["sky"] == "sun") + wdro.maximum(4 * (row["demand"] - m.x), overtime)

    m.day = wdro.WorstCaseCost(cost=cost, **BALL)
    m.cost = pyo.Objective(expr=m.day.risk)


def in_inequalities(m, largest):
    m.often = wdro.ChanceConstraint(
        holds=lambda m, row: row["demand"] + largest(m.y, -m.y) <= m.x, probability=0.8, **BALL
    )
    m.always = wdro.ForAll(holds=lambda m, row: largest(2 - m.y, 0) <= row["u"], support=wdro.Box({"u": (1, 2)}))
    m.cost = pyo.Objective(expr=m.x)


def in_the_host(m, largest):
    m.fee = pyo.Expression(expr=largest(m.x - 3.5, 2 * (3.5 - m.x)))
    m.limit = pyo.Constraint(expr=m.y - m.p * largest(m.x, 2) >= -6)
    m.cost = pyo.Objective(expr=-(m.fee + largest(m.y, -m.y) / 4), sense=pyo.maximize)


def of_risks(m, largest):
    m.miss = wdro.WorstCaseCost([-1, 3], cost=lambda m, k, row: wdro.maximum(k * (m.x - row["demand"]), 0), **BALL)
    m.limit = pyo.Constraint(expr=largest(m.miss[-1].risk, m.miss[3].risk) <= 6)
    m.cost = pyo.Objective(expr=largest(m.miss[-1].risk, 2 * m.miss[3].risk + m.y) + largest(-m.y, 0))


def of_squares(m, largest):
    m.cost = pyo.Objective(expr=largest((m.y - 1) ** 2, (m.y + 2) ** 2, m.x))


@pytest.mark.parametrize("domain", [pyo.Reals, pyo.Integers])
@pytest.mark.parametrize("build", [in_a_cost, in_inequalities, in_the_host, of_risks, of_squares])
def test_a_maximum_of_decisions_is_its_epigraph(build, domain):
    m = decisions(domain)
    build(m, wdro.maximum)
    twin = decisions(domain)
    build(twin, by_hand(twin))
    components = [component.name for component in m.component_objects()]
    for m.p.value in (2, 0.5):
        twin.p = m.p.value
        assert optimum(m) == pytest.approx(optimum(twin), rel=1e-5, abs=1e-6)
    assert [component.name for component in m.component_objects()] == components
    assert optimum(pickle.loads(pickle.dumps(m.clone()))) == pytest.approx(optimum(twin), rel=1e-5, abs=1e-6)


def test_inside_a_block_a_plain_solver_takes_it():
    m = decisions()
    in_a_cost(m, wdro.maximum)
    expected = optimum(m)
    pyo.SolverFactory("highs").solve(m)
    assert pyo.value(m.cost) == pytest.approx(expected)


def test_forty_fees_are_one_piece():
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (30, 40))).add_prefix("asset")
    m = pyo.ConcreteModel()
    m.share = pyo.Var(range(40), bounds=(0, 1))
    m.whole = pyo.Constraint(expr=sum(m.share.values()) == 1)
    trades = np.array(list(m.share.values())) - 1 / 40
    m.loss = wdro.WorstCaseCost(
        cost=lambda m, row: wdro.maximum(trades, -trades).sum() - row[list(returns)] @ m.share,
        data=wdro.MixedData(returns),
        radius=0.001,
    )
    m.cost = pyo.Objective(expr=m.loss.risk)
    assert optimum(m) == pytest.approx(0.001 / 40 - returns.to_numpy().mean(), abs=1e-8)


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
def test_a_risk_that_nothing_presses_on_is_exact_and_realized_follows_the_decisions(solver):
    m = decisions()
    m.day = wdro.WorstCaseCost(cost=lambda m, row: row["demand"] + wdro.maximum(m.x - 10, 0), **BALL)
    m.limit = pyo.Constraint(expr=m.day.risk <= 500)
    m.cost = pyo.Objective(expr=-m.x)
    optimum(m, solver=solver)
    assert m.day.risk.value == pytest.approx(DAYS["demand"].mean() + 0.2 + 90)
    m.x.value = 11
    np.testing.assert_allclose(m.day.realized(DAYS), DAYS["demand"] + 1)


def test_a_variable_factor_goes_inside_the_maximum():
    m = decisions()
    m.cost = pyo.Objective(expr=m.x * wdro.maximum(m.x - 2, 1) - 8 * m.x)
    assert optimum(m, solver="clarabel") == pytest.approx(-25, rel=1e-6)


def test_a_maximum_of_parameters_is_a_number_that_follows_them():
    m = decisions()
    m.bill = wdro.WorstCaseCost(cost=lambda m, row: -wdro.maximum(m.p, 1) * row["demand"], **BALL)
    m.cost = pyo.Objective(expr=m.bill.risk - wdro.maximum(m.p, 0))
    for m.p.value, factor, bonus in ((2, 2, 2), (-3, 1, 0)):
        assert optimum(m) == pytest.approx(factor * (0.2 - DAYS["demand"].mean()) - bonus)


def test_only_the_models_own_rows_get_duals():
    m = decisions()
    m.limit = pyo.Constraint(expr=wdro.maximum(2 * m.x, m.y) <= 8)
    m.cost = pyo.Objective(expr=-m.x)
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    optimum(m)
    assert [(row.name, dual) for row, dual in m.dual.items()] == [("limit", pytest.approx(-0.5))]


def test_an_infeasible_limit_on_a_maximum_is_named():
    m = decisions()
    m.limit = pyo.Constraint(expr=wdro.maximum(m.x, m.y) <= -1)
    result = wdro.solve(m)
    assert result.status == "infeasible"
    assert "'limit'" in result.message


@pytest.mark.parametrize(
    ("component", "cause"),
    [
        (lambda m: pyo.Objective(expr=wdro.maximum(m.x, m.y), sense=pyo.maximize), "pushed upward in objective 'bad'"),
        (lambda m: pyo.Objective(expr=wdro.minimum(m.x, m.y)), "pushed upward"),
        (lambda m: pyo.Objective(expr=m.y * wdro.maximum(m.x, 1)), "pushed upward"),
        (lambda m: pyo.Objective(expr=wdro.maximum(1, wdro.minimum(m.x, m.y))), "pushed upward"),
        (lambda m: pyo.Objective(expr=(1 - m.p) * wdro.maximum(m.x, 1)), "pushed upward"),
        (lambda m: pyo.Constraint(expr=wdro.maximum(m.x, m.y) >= 3), "pushed upward in constraint 'bad'"),
        (lambda m: pyo.Constraint(expr=wdro.maximum(m.x, 0) == m.y), "pushed upward"),
        (lambda m: pyo.Constraint(expr=(1, wdro.maximum(m.x, m.y), 2)), "pushed upward"),
        (lambda m: pyo.Objective(expr=(wdro.maximum(m.x, m.y) - 3) ** 2), "inside a power"),
        (lambda m: pyo.Objective(expr=1 / wdro.maximum(m.x, 1)), "inside a power"),
    ],
)
def test_a_maximum_that_the_host_pushes_upward_is_refused(component, cause):
    m = decisions()
    m.bad = component(m)
    before = hosts.state(m)
    with pytest.raises(wdro.ModelError, match=cause):
        wdro.solve(m)
    assert hosts.state(m) == before


def test_a_maximum_of_fixed_variables_may_stand_anywhere():
    m = decisions()
    m.x.fix(3)
    m.same = pyo.Constraint(expr=m.y == wdro.maximum(m.x, 1))
    m.cost = pyo.Objective(expr=-m.y)
    assert optimum(m) == pytest.approx(-3)


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        (lambda m, row: row["demand"] - wdro.maximum(m.x, 1), "pushed upward in block 'bad'"),
        (lambda m, row: wdro.maximum(m.x, 1) * (row["sky"] != "sun"), "pushed upward"),
        (lambda m, row: wdro.maximum(m.x, 1) * row["demand"], "maximum of decisions"),
        (lambda m, row: wdro.maximum(m.x, 1) * abs(row["demand"]), "maximum of decisions"),
    ],
)
def test_a_maximum_that_a_cost_pushes_upward_is_refused(cost, cause):
    m = decisions()
    with pytest.raises(wdro.ModelError, match=cause):
        m.bad = wdro.WorstCaseCost(cost=cost, **BALL)
    assert m.component("bad") is None


def test_a_factor_that_turns_negative_is_refused():
    m = decisions()
    m.day = wdro.WorstCaseCost(cost=lambda m, row: row["demand"] + m.p * wdro.maximum(m.x, 1), **BALL)
    m.cost = pyo.Objective(expr=m.day.risk)
    m.p = -1
    with pytest.raises(wdro.ModelError, match="no longer convex"):
        wdro.solve(m)


@pytest.mark.parametrize("solver", ["wdro", "highs", "scip_direct"])
def test_a_maximum_of_params_in_a_cost_follows_them_on_any_solver(solver):
    m = decisions()
    m.fee = wdro.WorstCaseCost(cost=lambda m, row: m.x + 3 * wdro.maximum(m.p, 1) + row["demand"], **BALL)
    m.cost = pyo.Objective(expr=m.fee.risk)
    for value, larger in ((2, 2), (-4, 1)):
        m.p = value
        pyo.SolverFactory(solver).solve(m)
        assert pyo.value(m.cost) == pytest.approx(3 * larger + DAYS["demand"].mean() + BALL["radius"])
