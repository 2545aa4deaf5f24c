"""Neither "infeasible" nor "unbounded" is taken on a solver's word, and a conflict is named."""

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_wdro as wdro

# A short table goes to HiGHS, and a long one to the barrier method.
LENGTHS = pytest.mark.parametrize("rows", [50, 1200])


def beside_a_risk(rows):
    x, noise = np.random.default_rng(0).normal(size=(2, rows))
    m = pyo.ConcreteModel()
    data = wdro.MixedData(pd.DataFrame({"x": x, "y": x + noise}), "y")
    m.fit = wdro.MixedWassersteinRisk(data=data, loss=wdro.Pinball(0.5), radius=0.01)
    m.cost = pyo.Objective(expr=m.fit.risk)
    return m


def named(result):
    """The quoted names in the sentence about the conflict."""
    assert result.status == "infeasible"
    return set(result.message.split(". ")[0].split("'")[1::2])


@LENGTHS
@pytest.mark.parametrize("capacity", [10, 1e9, 1e12])
def test_a_contradiction_is_named_without_the_loose_capacity_beside_it(rows, capacity):
    m = beside_a_risk(rows)
    m.x, m.y = pyo.Var(bounds=(0, None)), pyo.Var(bounds=(1, None))
    m.capacity = pyo.Constraint(expr=m.x + m.y <= capacity)
    m.twice = pyo.Constraint(expr=m.x >= 2 * m.y)
    m.less = pyo.Constraint(expr=m.x <= m.y)
    assert named(wdro.solve(m)) == {"twice", "less", "y"}
    assert m.x.value is None


@LENGTHS
def test_a_block_is_named_with_the_limit_on_its_risk(rows):
    m = beside_a_risk(rows)
    least = wdro.solve(m).objective
    m.other = pyo.Var(range(20), bounds=(0, 1))
    m.harmless = pyo.Constraint(range(20), rule=lambda m, k: m.other[k] >= m.fit.intercept - 5)
    m.flat = pyo.Constraint(expr=m.fit.slope["x"] <= 0)
    m.limit = pyo.Constraint(expr=m.fit.risk <= 1.05 * least)
    assert named(wdro.solve(m)) == {"flat", "limit", "fit"}


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
def test_a_conflict_that_only_whole_numbers_have_is_named(solver):
    m = beside_a_risk(30)
    m.crates, m.spare = pyo.Var(domain=pyo.Integers), pyo.Var(bounds=(0, 5))
    m.enough = pyo.Constraint(expr=12 * m.crates >= 13)
    m.room = pyo.Constraint(expr=12 * m.crates <= 23)
    m.harmless = pyo.Constraint(expr=m.spare <= m.crates)
    assert named(wdro.solve(m, solver)) == {"enough", "room"}


@LENGTHS
def test_a_chain_of_growth_is_solved(rows):
    m = beside_a_risk(rows)
    least = wdro.solve(m).objective
    m.stock = pyo.Var(range(41), bounds=(0, None))
    m.stock[0].setlb(1)
    m.growth = pyo.Constraint(range(40), rule=lambda m, t: m.stock[t + 1] >= 2 * m.stock[t])
    m.cost.expr += m.stock[40] / 2**40
    result = wdro.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least + 1, rel=2e-6))


@LENGTHS
def test_a_distant_optimum_is_not_unbounded(rows):
    m = beside_a_risk(rows)
    m.stock = pyo.Var(range(36), bounds=(0, None))
    m.stock[0].setub(1)
    m.growth = pyo.Constraint(range(35), rule=lambda m, t: m.stock[t + 1] <= 2 * m.stock[t])
    m.cost.expr -= m.stock[35]
    result = wdro.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(-(2**35), rel=2e-6))


@LENGTHS
def test_a_slope_that_earns_more_than_it_risks_is_unbounded_only_if_there_is_a_point(rows):
    m = beside_a_risk(rows)
    m.cost.expr -= 3 * m.fit.slope["x"]
    assert wdro.solve(m).status == "unbounded"
    m.x, m.y = pyo.Var(), pyo.Var()
    m.above = pyo.Constraint(expr=m.x >= m.y + 1)
    m.below = pyo.Constraint(expr=m.x <= m.y)
    assert named(wdro.solve(m)) == {"above", "below"}


def service_level(shelf):
    """Demand is at most 60 on 19 days in 20, and 500 on the others."""
    demand = np.where(np.arange(100) < 95, np.linspace(40, 60, 100), 500)
    m = pyo.ConcreteModel()
    m.order = pyo.Var()
    m.shelf = pyo.Constraint(expr=m.order <= shelf)
    data = wdro.MixedData(pd.DataFrame({"demand": demand}))
    m.served = wdro.ChanceConstraint(
        holds=lambda m, row: m.order >= row["demand"], probability=0.9, data=data, radius=0.01
    )
    m.cost = pyo.Objective(expr=m.order)
    return m


def test_the_cvar_approximation_is_blamed_only_where_the_service_level_can_be_met():
    roomy, cramped = wdro.solve(service_level(100)), wdro.solve(service_level(50))
    assert named(roomy) == named(cramped) == {"shelf", "served"}
    assert "Only the CVaR approximation of block 'served' is at fault" in roomy.message
    assert "CVaR" not in cramped.message


def test_equations_hidden_in_inequalities_do_not_make_the_barrier_method_wander():
    m = beside_a_risk(1200)
    least = wdro.solve(m).objective
    # The plants can just meet the demand, so no point satisfies any of these rows strictly.
    m.made = pyo.Var(range(3), bounds=(0, None))
    m.capacity = pyo.Constraint(range(3), rule=lambda m, k: m.made[k] <= k + 1)
    m.demand = pyo.Constraint(expr=sum(m.made.values()) >= 6)
    m.cost.expr += sum((k + 1) * m.made[k] for k in range(3))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    result = wdro.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least + 14, rel=2e-6))
    assert len(result.history) < 40
    for k in range(3):
        assert m.dual[m.capacity[k]] <= 1e-6
        assert m.dual[m.demand] + m.dual[m.capacity[k]] == pytest.approx(k + 1, abs=1e-4)


def test_an_equation_for_all_rows_does_not_make_it_wander_either():
    wind = pd.DataFrame(np.random.default_rng(0).uniform(5, 20, (700, 2)), columns=["north", "south"])
    data, box = wdro.MixedData(wind), wdro.Box({"north": (5, 20), "south": (5, 20)})
    m = pyo.ConcreteModel()
    m.plant = wdro.LinearRule(["coal", "gas"], data=data)

    def output(m, row):
        return m.plant["coal"].predict(row), m.plant["gas"].predict(row)

    def bill(m, row):
        coal, gas = output(m, row)
        return coal + wdro.maximum(2 * gas, 3 * gas - 4)

    everywhere = {"data": data, "support": box}
    m.balance = wdro.ForAll(holds=lambda m, row: sum(output(m, row)) + row["north"] + row["south"] == 50, **everywhere)
    m.limits = wdro.ForAll(holds=lambda m, row: [output(m, row)[0] <= 25, output(m, row)[1] >= 0], **everywhere)
    m.bill = wdro.WorstCaseCost(cost=bill, radius=0.1, **everywhere)
    m.cost = pyo.Objective(expr=m.bill.risk)
    plain = m.clone()
    pyo.SolverFactory("highs").solve(plain)
    result = wdro.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(pyo.value(plain.cost), rel=2e-6))
    assert len(result.history) < 50
