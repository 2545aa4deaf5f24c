"""Models with a big-M reach their true optimum, at a point that satisfies their own rows. The judge enumerates."""

import itertools

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunction
from scipy.optimize import linprog

import pyomo_wdro as wdro

SOLVERS = pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
BIG_MS = pytest.mark.parametrize("big_m", [1e5, 1e7, 1e9])


def beside_a_risk():
    """A model with a median regression, and the least value of its risk."""
    x, noise = np.random.default_rng(0).normal(size=(2, 40))
    m = pyo.ConcreteModel()
    data = wdro.MixedData(pd.DataFrame({"x": x, "y": x + noise}), "y")
    m.fit = wdro.MixedWassersteinRisk(data=data, loss=wdro.Pinball(0.5), radius=0)
    dual = linprog(-(x + noise), A_eq=[np.ones(40), x], b_eq=[0, 0], bounds=(-0.5, 0.5))
    return m, -dual.fun / 40


def assert_solved(m, solver, optimum):
    result = wdro.solve(m, solver, time_limit=60)
    assert (result.status, result.objective) == ("optimal", pytest.approx(optimum, rel=2e-6))
    assert all(var.value == round(var.value) for var in m.component_data_objects(pyo.Var) if var.is_integer())
    for row in m.component_data_objects(pyo.Constraint, active=True):
        if row.parent_block() is not m.fit:
            assert min(row.lslack(), row.uslack()) >= -1e-6, row.name


def jobs(count):
    """Lengths, releases and weights, and the least weighted sum of the starts over every order."""
    lengths, releases, weights = np.random.default_rng(count).uniform(0.2, 3, (3, count)).round(2).tolist()

    def cost(order):
        time = total = 0.0
        for job in order:
            time = max(time, releases[job])
            total += weights[job] * time
            time += lengths[job]
        return total

    return lengths, releases, weights, min(map(cost, itertools.permutations(range(count))))


@SOLVERS
@BIG_MS
def test_jobs_on_one_machine_do_not_overlap(solver, big_m):
    m, least_risk = beside_a_risk()
    lengths, releases, weights, least = jobs(6)
    pairs = list(itertools.combinations(range(6), 2))
    m.start = pyo.Var(range(6), bounds=lambda m, job: (releases[job], None))
    m.before = pyo.Var(pairs, domain=pyo.Binary)
    m.apart = pyo.ConstraintList()
    for one, other in pairs:
        m.apart.add(m.start[one] + lengths[one] <= m.start[other] + big_m * (1 - m.before[one, other]))
        m.apart.add(m.start[other] + lengths[other] <= m.start[one] + big_m * m.before[one, other])
    m.cost = pyo.Objective(expr=m.fit.risk + sum(weights[job] * m.start[job] for job in range(6)))
    assert_solved(m, solver, least_risk + least)


@SOLVERS
@BIG_MS
def test_a_disjunction_keeps_its_meaning_under_the_big_m_transformation(solver, big_m):
    m, least_risk = beside_a_risk()
    lengths, releases, weights, least = jobs(5)
    m.start = pyo.Var(range(5), bounds=lambda m, job: (releases[job], None))

    def either_first(m, one, other):
        return [[m.start[a] + lengths[a] <= m.start[b]] for a, b in ((one, other), (other, one))]

    m.apart = Disjunction(list(itertools.combinations(range(5), 2)), rule=either_first)
    m.cost = pyo.Objective(expr=m.fit.risk + sum(weights[job] * m.start[job] for job in range(5)))
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=big_m)
    assert_solved(m, solver, least_risk + least)


@SOLVERS
@BIG_MS
def test_a_closed_plant_ships_nothing(solver, big_m):
    m, least_risk = beside_a_risk()
    random = np.random.default_rng(1)
    charges, freight, demand = random.uniform(1, 4, 8), random.uniform(0, 5, (8, 12)), random.uniform(0.01, 1, 12)
    m.open = pyo.Var(range(8), domain=pyo.Binary)
    m.ship = pyo.Var(range(8), range(12), bounds=(0, None))
    m.link = pyo.Constraint(range(8), rule=lambda m, plant: sum(m.ship[plant, :]) <= big_m * m.open[plant])
    m.served = pyo.Constraint(range(12), rule=lambda m, shop: sum(m.ship[:, shop]) >= demand[shop])
    m.cost = pyo.Objective(
        expr=m.fit.risk + sum(charges[k] * m.open[k] for k in m.open) + sum(freight[k] * m.ship[k] for k in m.ship)
    )
    choices = [np.array(choice) for choice in itertools.product([False, True], repeat=8) if any(choice)]
    least = min(charges[is_open].sum() + freight[is_open].min(axis=0) @ demand for is_open in choices)
    assert_solved(m, solver, least_risk + least)


@SOLVERS
def test_a_big_m_switches_a_slope_off(solver):
    m, least_risk = beside_a_risk()
    y = m.fit.data.frame["y"]
    without_slope = (y - y.median()).abs().mean() / 2
    m.used = pyo.Var(domain=pyo.Binary)
    m.above = pyo.Constraint(expr=m.fit.slope["x"] <= 1e9 * m.used)
    m.below = pyo.Constraint(expr=m.fit.slope["x"] >= -1e9 * m.used)
    m.charge = pyo.Param(mutable=True, initialize=0)
    m.cost = pyo.Objective(expr=m.fit.risk + m.charge * m.used)
    for share in (0.9, 1.1):
        m.charge = share * (without_slope - least_risk)
        assert_solved(m, solver, min(without_slope, least_risk + m.charge.value))


@pytest.mark.parametrize("solver", ["scip", "gurobi"])
@pytest.mark.parametrize("big_m", [1e5, 1e9])
def test_a_big_m_on_a_quadratic_row(solver, big_m):
    """A point lies in one of two discs of radius 1, around (3, 0) and (0, 4)."""
    m, least_risk = beside_a_risk()
    m.x, m.y, m.first = pyo.Var(bounds=(-10, 10)), pyo.Var(bounds=(-10, 10)), pyo.Var(domain=pyo.Binary)
    m.one = pyo.Constraint(expr=(m.x - 3) ** 2 + m.y**2 <= 1 + big_m * (1 - m.first))
    m.other = pyo.Constraint(expr=m.x**2 + (m.y - 4) ** 2 <= 1 + big_m * m.first)
    m.cost = pyo.Objective(expr=m.fit.risk + m.x + m.y)
    assert_solved(m, solver, least_risk + 3 - np.sqrt(2))
