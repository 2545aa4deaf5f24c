"""The barrier method finishes by itself, on every kind of loss, metric and convex host."""

import math
import pickle

import hosts
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
import threadpoolctl
from barrier_models import Kinked
from independent import LOSSES, Problem
from scipy.optimize import minimize
from sklearn.linear_model import LogisticRegression, QuantileRegressor

import pyomo_wdro as wdro


def barrier(m, **options):
    """The result of the method, which no other route may have helped."""
    result = wdro.solve(m, method="barrier", **options)
    assert (result.status, result.method, result.solver) == ("optimal", "barrier", "builtin")
    return result


def coefficients(m):
    return np.array([m.fit.intercept.value, *(b.value for b in hosts.free_coefficients(m.fit))])


@pytest.mark.parametrize(
    "metric",
    [
        {},
        {"kappa_z": 0.3, "kappa_y": 1},
        {"norm": 2, "p": 2, "kappa_y": 3},
        {"norm": math.inf, "p": 3, "weights": {"x0": 2, "z0": 0.4}},
        {"weights": {"x1": math.inf, "z1": math.inf}},
    ],
)
@pytest.mark.parametrize("loss", LOSSES)
def test_the_bound_and_the_point_enclose_the_enumerated_optimum(loss, metric):
    problem = Problem.random(loss, seed=7, **metric)
    m, optimum = hosts.build(problem.block()), problem.optimum()
    result = barrier(m)
    assert result.bound <= optimum * (1 + 1e-8)
    assert result.objective == pytest.approx(optimum, rel=2e-6)
    assert result.objective == pytest.approx(problem.transport_risk(coefficients(m)), rel=1e-7)


class OwnHinge(wdro.Loss):
    task, lipschitz = "classification", 1.0

    def value(self, e):
        return np.maximum(1 - e, 0)

    def subgradient(self, e):
        return -1.0 * (e < 1)


def test_a_users_loss_with_a_kink():
    problem = Problem.random("huber", rows=60)
    result = barrier(hosts.build(problem.block(loss=Kinked())))
    tangents = wdro.solve(hosts.build(problem.block(loss=Kinked())), "highs", "cutting_plane", cuts="per_sample")
    assert result.objective == pytest.approx(tangents.objective, rel=2e-6)


def test_a_users_copy_of_the_hinge():
    problem = Problem.random("hinge", rows=30, kappa_y=2)
    assert barrier(hosts.build(problem.block(loss=OwnHinge()))).objective == pytest.approx(problem.optimum(), rel=2e-6)


@pytest.mark.parametrize("metric", [{"kappa_y": 2}, {"p": 2}, {"norm": 2, "kappa_y": 2}])
@pytest.mark.parametrize("loss", ["hinge", "pinball"])
def test_a_box_support(loss, metric):
    problem = Problem.random(loss, rows=20, radius=0.4, **metric)
    box = wdro.Box.from_data(problem.data, 0.1, target=loss == "pinball")
    reference = wdro.solve(hosts.build(problem.block(support=box)), "clarabel", "enumerate").objective
    assert barrier(hosts.build(problem.block(support=box))).objective == pytest.approx(reference, rel=2e-6)


@pytest.mark.parametrize("host", [{"kind": "ridge", "alpha": 0.05}, {"kind": "budget", "budget": 0.6}])
@pytest.mark.parametrize("loss", ["hinge", "logistic", "huber"])
def test_a_penalty_and_a_limit_on_the_risk(loss, host):
    problem = Problem.random(loss, rows=40, radius=0.02)
    reference = wdro.solve(hosts.build(problem.block(), **host), "clarabel", "enumerate", rel_gap=1e-7).objective
    assert barrier(hosts.build(problem.block(), **host)).objective == pytest.approx(reference, rel=3e-6, abs=1e-8)


def test_several_blocks_under_one_limit_and_dependent_equations():
    def build():
        m = hosts.build(Problem.random("pinball", rows=30).block())
        m.other = Problem.random("huber", seed=1, rows=30).block()
        m.worst = pyo.Var()
        m.rows = pyo.ConstraintList(rule=[m.worst >= m.fit.risk, m.worst >= 2 * m.other.risk])
        for factor in (1, 2):
            m.rows.add(factor * m.fit.intercept == factor * m.other.intercept)
        m.cost.expr = m.worst
        return m

    assert barrier(build()).objective == pytest.approx(wdro.solve(build(), "clarabel", "enumerate").objective, rel=2e-6)


@pytest.mark.parametrize("loss", ["logistic", "huber"])
def test_a_step_that_one_risks_oracle_shortens_is_shortened_for_the_other_risk(loss):
    def build():
        m = hosts.build(Problem.random(loss, seed=2, rows=40, sizes=(3, 3, 4), radius=radius, p=2).block())
        m.other = Problem.random("pinball", seed=3, rows=40).block()
        m.cost.expr += m.other.risk
        return m

    radius = 0.1 if loss == "logistic" else 0.02
    assert barrier(build()).objective == pytest.approx(wdro.solve(build(), "clarabel", "enumerate").objective, rel=2e-6)


def squares(m):
    return sum((b - 0.1) ** 2 for b in hosts.free_coefficients(m.fit))


CONES = {
    "quadratic": lambda m: squares(m) - m.limit**2 <= 0,
    "squares": lambda m: squares(m) <= m.size**2,
    "rotated": lambda m: m.size * m.other >= squares(m),
    "root": lambda m: 2 * pyo.sqrt(squares(m)) <= 2 * m.size,
    "power": lambda m: m.size - squares(m) ** 0.5 >= 0,
}


def in_a_ball(problem, shape, limit=0.4):
    m = hosts.build(problem.block())
    m.limit = pyo.Param(initialize=limit, mutable=True)
    m.size, m.other = pyo.Var(bounds=(0, limit)), pyo.Var(bounds=(0, limit))
    m.ball = pyo.Constraint(expr=CONES[shape](m))
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    return m


@pytest.mark.parametrize("shape", CONES)
def test_a_cone_in_the_host(shape):
    problem = Problem.random("logistic", rows=40, radius=0)
    ball = {"type": "ineq", "fun": lambda beta: 0.4**2 - ((beta[1:] - 0.1) ** 2).sum()}
    best = minimize(
        lambda beta: problem.weights @ problem.losses(problem.frame, beta),
        np.zeros(problem.size),
        constraints=ball,
        tol=1e-13,
    )
    assert barrier(in_a_ball(problem, shape)).objective == pytest.approx(best.fun, rel=2e-6)
    assert wdro.solve(in_a_ball(problem, shape), "clarabel").objective == pytest.approx(best.fun, rel=2e-6)


@pytest.mark.parametrize("options", [{"method": "barrier"}, {"solver": "clarabel"}])
@pytest.mark.parametrize("shape", CONES)
def test_the_dual_of_a_cone_is_the_slope_in_its_limit(shape, options):
    m = in_a_ball(Problem.random("hinge", rows=40, radius=0.01), shape)
    base = wdro.solve(m, rel_gap=1e-8, **options).objective
    dual, (low, body, high) = m.dual[m.ball], m.ball.to_bounded_expression(evaluate_bounds=True)
    m.ball.set_value(body <= high + 1e-4 if low is None else body >= low + 1e-4)
    if shape in ("squares", "rotated"):  # A constant there leaves the cones that are recognised.
        options = {"solver": "gurobi", "method": "hull"}
    assert dual == pytest.approx((wdro.solve(m, rel_gap=1e-8, **options).objective - base) / 1e-4, rel=5e-3)


@pytest.mark.parametrize(
    "row",
    [
        lambda m: squares(m) >= 0.1,
        lambda m: squares(m) <= m.free**2,
        lambda m: m.free * m.fit.intercept <= 1,
        lambda m: pyo.sqrt(m.free) <= 1,
        lambda m: pyo.sqrt(squares(m)) >= m.free,
    ],
)
def test_a_row_that_is_no_cone_is_refused_by_name(m, row):
    m.free = pyo.Var()
    m.odd = pyo.Constraint(expr=row(m))
    with pytest.raises(wdro.SolverError, match="constraint 'odd'"):
        wdro.solve(m, method="barrier")


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
def test_duals_are_those_of_the_simplex_method(problem, sense):
    def build(kind):
        m = hosts.build(problem.block(kind))
        m.order = pyo.Var(bounds=(0, None))
        m.rows = pyo.ConstraintList(rule=[m.order >= 3 + m.fit.intercept, m.fit.slope["x0"] == 2, m.order <= 50])
        m.cost.expr, m.cost.sense = int(sense) * (m.fit.risk + 0.1 * m.order), sense
        m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        return m

    m, plain = build(wdro.MixedWassersteinRisk), build(wdro.BoundedHullRisk)
    barrier(m)
    pyo.SolverFactory("highs").solve(plain)
    assert [m.dual[row] for row in m.rows.values()] == pytest.approx(
        [plain.dual[row] for row in plain.rows.values()], abs=1e-5
    )


def test_a_large_sparse_host(problem):
    def build(kind):
        m, days = hosts.build(problem.block(kind)), range(900)
        m.make, m.stock = pyo.Var(days, bounds=(0, 9)), pyo.Var(days, bounds=(0, None))
        m.balance = pyo.Constraint(
            days, rule=lambda m, t: m.stock[t] == (m.stock[t - 1] if t else 0) + m.make[t] - t % 7 - m.fit.intercept
        )
        m.total = pyo.Constraint(expr=sum(m.make.values()) <= 2600)
        m.cost.expr += 1e-3 * sum(m.stock[t] + (1 + t % 3) * m.make[t] for t in days)
        return m

    plain = build(wdro.BoundedHullRisk)
    pyo.SolverFactory("highs").solve(plain)
    assert barrier(build(wdro.MixedWassersteinRisk)).objective == pytest.approx(pyo.value(plain.cost), rel=2e-6)


def wide_table(rows, levels):
    random = np.random.default_rng(0)
    table = pd.DataFrame({f"z{m}": random.integers(size, size=rows) for m, size in enumerate(levels)})
    score = sum(random.normal(size=size)[table[f"z{m}"]] for m, size in enumerate(levels)) / 2
    return table.astype(str).assign(x=random.normal(size=rows), y=score + random.logistic(size=rows))


def test_a_long_table_at_radius_zero_is_scikit_learn():
    table = wide_table(41_000, (3, 4, 5, 6, 7, 8)).assign(y=lambda t: t["y"] > 0)
    design = pd.get_dummies(table.drop(columns="y"), drop_first=True, dtype=float)
    fit = LogisticRegression(C=1e12, solver="newton-cholesky", tol=1e-10).fit(design, table["y"])
    expected = np.logaddexp(0, np.where(table["y"], -1, 1) * fit.decision_function(design)).mean()
    m = hosts.build(wdro.MixedWassersteinRisk(data=wdro.MixedData(table, "y"), loss=wdro.Logistic(), radius=0))
    threads = threadpoolctl.threadpool_info()
    assert wdro.solve(m).objective == pytest.approx(expected, rel=1e-6)
    assert threadpoolctl.threadpool_info() == threads


def test_a_feature_with_many_levels():
    table = wide_table(2600, (450, 3))
    data, loss = wdro.MixedData(table, "y"), wdro.Pinball(0.7)
    design = pd.get_dummies(table.drop(columns="y"), drop_first=True, dtype=float)
    fit = QuantileRegressor(quantile=0.7, alpha=0).fit(design, table["y"])
    m = hosts.build(wdro.MixedWassersteinRisk(data=data, loss=loss, radius=0))
    assert barrier(m).objective == pytest.approx(
        loss.value(fit.predict(design) - table["y"].to_numpy()).mean(), rel=2e-6
    )
    m.fit.radius = 0.02
    assert barrier(m).objective == pytest.approx(wdro.solve(m, "highs", "hull").objective, rel=2e-6)


@pytest.mark.parametrize("loss", ["hinge", "logistic"])
@pytest.mark.parametrize("verdict", ["infeasible", "unbounded"])
@pytest.mark.parametrize("integer", [False, True])
def test_true_statuses_on_a_table_that_auto_gives_to_the_barrier(loss, verdict, integer):
    m = hosts.build(Problem.random(loss, rows=3000).block())
    m.on = pyo.Var(domain=pyo.Binary if integer else pyo.UnitInterval)
    m.fit.risk.setub(0.01 if verdict == "infeasible" else None)
    m.cost.expr += m.on - (verdict == "unbounded") * 5 * m.fit.intercept
    before = hosts.state(m)
    assert wdro.solve(m).status == verdict
    assert hosts.state(m) == before


@pytest.mark.parametrize("loss", ["pinball", "huber"])
def test_a_second_radius_starts_warm_and_a_clone_starts_apart(loss):
    problem = Problem.random(loss, rows=1500, radius=0.02)
    m = hosts.build(problem.block())
    first, twin = barrier(m), m.clone()
    m.fit.radius = 0.025
    warm, cold = barrier(m), barrier(hosts.build(problem.block(radius=0.025)))
    assert warm.objective == pytest.approx(cold.objective, rel=2e-6)
    assert len(warm.history) < len(cold.history)
    assert barrier(twin).objective == pytest.approx(first.objective, rel=2e-6)
    assert barrier(pickle.loads(pickle.dumps(m))).objective == pytest.approx(cold.objective, rel=2e-6)


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
def test_it_feeds_the_tree_of_an_integer_host(solver):
    problem = Problem.random("logistic", seed=5, numeric=1, radius=0.05, kappa_y=4)
    result = wdro.solve(hosts.build(problem.block(), "integer", bound=1), solver, "barrier")
    assert (result.status, result.method, result.solver) == ("optimal", "barrier", solver)
    assert result.history["step"][0] == "barrier"
    assert result.objective == pytest.approx(problem.integer_optimum(), rel=2e-6)


def test_probing_settles_whole_crews_on_a_long_table():
    table = wide_table(10_500, (3, 4))
    m = hosts.build(wdro.MixedWassersteinRisk(data=wdro.MixedData(table, "y"), loss=wdro.Huber(1), radius=0.01))
    m.crews = pyo.Var([0, 1], domain=pyo.Integers, bounds=(-9, 9))
    m.cover = pyo.Constraint([0, 1], rule=lambda m, i: m.fit.predict(table.iloc[i]) <= m.crews[i])
    m.cost.expr += 0.001 * sum(m.crews.values())
    result, best, neighbours = wdro.solve(m, "highs"), [m.crews[0].value, m.crews[1].value], []
    for shift in ((0, 0), (-1, 0), (0, -1), (-1, -1), (1, 0), (0, 1)):
        for i in (0, 1):
            m.crews[i].fix(best[i] + shift[i])
        neighbours.append(wdro.solve(m).objective)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(neighbours), rel=2e-6)
    assert result.bound <= min(neighbours)


def test_compare_takes_it_by_name(m):
    table = wdro.compare(m, ["barrier", "enumerate"])
    assert table["status"].tolist() == ["optimal"] * 2
    assert table["agrees"].all()
