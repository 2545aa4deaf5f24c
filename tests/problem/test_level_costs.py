"""Level costs on every route, together with frozen features and an infinite p."""

import math

import hosts
import numpy as np
import pandas as pd
import pytest
from independent import PIECEWISE, Problem, random_level_costs

import pyomo_wdro as wdro

ROUTES = [
    {},
    {"method": "barrier"},
    {"solver": "highs", "method": "cutting_plane", "cuts": "per_sample"},
    {"solver": "gurobi", "method": "lazy", "cuts": "grouped"},
    {"solver": "scip", "method": "lazy"},
]


def beta_of(m):
    return np.array([m.fit.intercept.value, *(var.value for var in hosts.free_coefficients(m.fit))])


@pytest.mark.parametrize("seed", range(14))
def test_every_route_agrees_with_enumeration(seed):
    random = np.random.default_rng(seed)
    name, p = ["hinge", "pinball", "logistic", "huber", "insensitive"][seed % 5], [1, math.inf, 1, 2][seed % 4]
    costs = {"z0": random_level_costs(random, list("abc")), "z1": random_level_costs(random, list("abcd"))}
    settings = {"kappa_z": 0.5, "kappa_y": 4, "p": p, "level_costs": costs, "frozen": ["x1"] * (seed % 2)}
    cvar, radius = [None, None, 0.5][seed % 3], 0 if seed % 7 == 6 else 0.05
    problem = Problem.random(name, seed, rows=30, sizes=(3, 4, 2), radius=radius, cvar=cvar, **settings)

    def model(kind=wdro.MixedWassersteinRisk):
        return hosts.build(problem.block(kind), "ridge", alpha=0.01)

    expected = pytest.approx(wdro.solve(model(), "clarabel", "enumerate").objective, rel=3e-6)
    hulls = [{"method": "hull"}] * (p != 2) + [{"method": "hull_per_sample"}] * (p == 1)
    for route in ROUTES + hulls * (name in PIECEWISE):
        result = wdro.solve(m := model(), **route)
        assert (result.status, result.objective) == ("optimal", expected), route
        assert m.fit.risk.value == pytest.approx(problem.transport_risk(beta_of(m)), rel=1e-6)


def test_ordinal_cyclic_and_tables_count_alike():
    def risk(costs):
        problem = Problem.random("pinball", sizes=(4,), radius=0.4, kappa_z=0.2, level_costs={"z0": costs})
        return wdro.worst_case_risk(predictor=problem.predictor([0, 0, 0, 3, -1, 2]), **problem.arguments())

    order, steps = list("badc"), np.abs(np.subtract.outer(range(4), range(4)))
    ordered = pd.Series(pd.Categorical(["a"], order, ordered=True))
    assert risk(wdro.Ordinal(order)) == risk(wdro.Ordinal(ordered)) == risk(pd.DataFrame(steps, order, order))
    assert risk(wdro.Cyclic(order)) == risk(pd.DataFrame(np.minimum(steps, 4 - steps), order, order))


@pytest.mark.parametrize("order", [["a", "b", "a"], "abc", {"a", "b"}])
def test_an_order_must_be_one(order):
    with pytest.raises(wdro.ModelError, match="Ordinal"):
        wdro.Ordinal(order)
