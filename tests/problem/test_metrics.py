"""Level costs, frozen features, an infinite p, combined features and new rows."""

import math
import pickle
from pathlib import Path

import hosts
import numpy as np
import pandas as pd
import pyomo.environ as pyo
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


def table(**cells):
    costs = pd.DataFrame(1.0 - np.eye(3), list("abc"), list("abc"))
    for (start, end), cost in cells.items():
        costs.at[start, end] = cost
    return costs


@pytest.mark.parametrize(
    ("metric", "cause"),
    [
        ({"level_costs": {"z1": table(ab=-1)}}, "'z1'.*from 'a' to 'b' is negative"),
        ({"level_costs": {"z1": table(cc=2)}}, "from 'c' to 'c' is on the diagonal"),
        ({"level_costs": {"z1": table(ba=math.nan)}}, "from 'b' to 'a' is missing"),
        ({"level_costs": {"z1": table()[["a", "b"]]}}, "no column for the level 'c'"),
        ({"level_costs": {"z1": table().iloc[:2, :2]}}, "lack its level 'c'"),
        ({"level_costs": {"z1": wdro.Ordinal(["a", "c"])}}, "lack its level 'b'"),
        ({"level_costs": {"z1": list("abc")}}, r"Ordinal\(order\)"),
        ({"level_costs": {"x0": wdro.Cyclic([1, 2])}}, "'x0', which is not a categorical feature"),
        ({"level_costs": wdro.Cyclic([1, 2])}, "must map features"),
        ({"frozen": ["z11"]}, "freezes 'z11'.*Did you mean 'z1'"),
    ],
)
def test_a_bad_metric_is_named(problem, metric, cause):
    with pytest.raises(wdro.ModelError, match=cause):
        hosts.build(problem.block(metric=wdro.GroundMetric.standardized(problem.data, **metric)))


@pytest.mark.parametrize("order", [["a", "b", "a"], "abc", {"a", "b"}])
def test_an_order_must_be_one(order):
    with pytest.raises(wdro.ModelError, match="Ordinal"):
        wdro.Ordinal(order)


@pytest.mark.parametrize("p", [1, 2, math.inf])
def test_combining_keeps_the_ball(p):
    costs = {"z1": wdro.Ordinal(list("bac"))}
    problem = Problem.random("pinball", sizes=(2, 3, 2), radius=0.3, p=p, level_costs=costs, weights={"z0": 0.4})
    plain, joint = problem.predictor([0.1, 0.2, -0.3, 1, -2, 0.5, 0.7]), problem.data.combine(["z1", "z0"])
    effects = {("z1:z0", f"{b}:{a}"): plain.effect["z0", a] + plain.effect["z1", b] for a in "ab" for b in "abc"}
    same = wdro.LinearPredictor.from_coefficients(
        joint, task="regression", intercept=0.1, slope=plain.slope, effect=effects | {("z2", "b"): 0.7}
    )
    assert same.predict(problem.frame) == pytest.approx(plain.predict(problem.frame))
    worst = wdro.worst_case(predictor=same, **problem.arguments(data=joint))
    assert worst.risk == pytest.approx(problem.transport_risk(np.array([0.1, 0.2, -0.3, 1, -2, 0.5, 0.7])))
    assert worst.cost == pytest.approx(problem.distance(worst.atoms, worst.source))
    assert set(worst.moves["feature"]) <= {"z0", "z1", "z2"}


def test_an_interaction_is_fitted_saved_and_used_in_a_cost(tmp_path):
    frame = pd.DataFrame({"day": list("aabb") * 3, "sky": [0, 1] * 6, "y": [0.0, 5, 5, 0] * 3})
    data = wdro.MixedData(frame, "y", categorical=["day", "sky"]).combine(["day", "sky"])
    m = hosts.build(wdro.MixedWassersteinRisk(data=data, loss=wdro.Pinball(0.5), radius=0.01))
    wdro.solve(m)
    m.fit.predictor().save(tmp_path / "joint.json")
    stored = Path(__file__).parents[1] / "stored" / "predictor_v2_combined.json"
    for predictor in map(wdro.LinearPredictor.load, (tmp_path / "joint.json", stored)):
        assert predictor.predict(frame) == pytest.approx(frame["y"], abs=1e-6)
    assert [pyo.value(m.fit.predict(row)) for _, row in frame.iterrows()] == pytest.approx(frame["y"], abs=1e-6)

    def cost(m, row):
        return m.fit.predict(row) + 10 * (row["day"] == "b")

    m.used = wdro.WorstCaseCost(cost=cost, data=data, radius=0)
    assert m.used.realized(frame) == pytest.approx(frame["y"] + 10 * (frame["day"] == "b"), abs=1e-6)
    with pytest.raises(wdro.ModelError, match=r"data\.combine\(\['day', 'sky'\]\)"):
        m.apart = wdro.WorstCaseCost(cost=cost, data=wdro.MixedData(frame, categorical=["day", "sky"]), radius=0)


@pytest.mark.parametrize("features", [["z0"], ["z0", "z0"], ["z0", "x0"]])
def test_combine_needs_two_categorical_features(problem, features):
    with pytest.raises(wdro.DataError, match="categorical feature"):
        problem.data.combine(features)


@pytest.mark.parametrize("kind", [wdro.MixedWassersteinRisk, wdro.BoundedHullRisk, wdro.WorstCaseCost])
def test_set_data_is_like_building_again(kind):
    def model(data):
        m, ball = pyo.ConcreteModel(), {"data": data, "radius": 0.05}
        m.rule = wdro.LinearRule(data=data)
        if kind is wdro.WorstCaseCost:
            m.fit = kind(cost=lambda m, row: abs(m.rule.predict(row) - row["y"]), **ball)
        else:
            m.fit = kind(loss=wdro.Pinball(0.8), coefficients_of=m.rule, **ball)
        m.cap = pyo.Constraint(expr=m.rule.slope["x1"] + m.rule.effect["z1", "c"] <= 0.1)
        m.cost = pyo.Objective(expr=m.fit.risk)
        return m

    old, new = Problem.random("pinball", 0), Problem.random("pinball", 1, rows=25)
    new.frame["x0"] += 50
    new.frame = new.frame[new.frame["z1"] != "b"]
    m, expected = model(old.data), pytest.approx(wdro.solve(model(new.data)).objective, rel=2e-6)
    wdro.solve(m)
    twin, risk = m.clone(), m.fit.risk
    # The new table has its columns in another order, and lacks a level.
    m.fit.set_data(wdro.MixedData(new.frame, "y", numeric=["x1", "x0"], categorical=["z1", "z0"], weight="w"))
    assert m.fit.risk is risk
    assert [wdro.solve(each).objective for each in (m, pickle.loads(pickle.dumps(m)))] == [expected] * 2
    assert wdro.solve(twin).objective == pytest.approx(wdro.solve(model(old.data)).objective, rel=2e-6)
    if kind is not wdro.MixedWassersteinRisk:
        pyo.SolverFactory("highs").solve(m)
        assert pyo.value(m.cost) == expected

    before = hosts.state(m)
    for frame, cause in [(new.frame.assign(z0="new"), "'new'"), (new.frame.drop(columns="x0"), "same features")]:
        with pytest.raises(wdro.DataError, match=cause):
            m.fit.set_data(wdro.MixedData(frame, "y", weight="w"))
    assert hosts.state(m) == before


def test_new_rows_for_combined_data_need_not_be_combined():
    old, new = Problem.random("pinball", 0), Problem.random("pinball", 1, rows=25)
    models = [
        hosts.build(
            wdro.MixedWassersteinRisk(data=each.data.combine(["z0", "z1"]), loss=wdro.Pinball(0.8), radius=0.05)
        )
        for each in (old, new)
    ]
    models[0].fit.set_data(new.data)
    assert wdro.solve(models[0]).objective == pytest.approx(wdro.solve(models[1]).objective, rel=2e-6)
