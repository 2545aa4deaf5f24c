"""One catalogue of problems on every solver and method, against an independent optimum."""

import functools
import math
import shutil

import hosts
import numpy as np
import pandas as pd
import pytest
from independent import LOSSES, PIECEWISE, Problem
from sklearn.linear_model import LogisticRegression, QuantileRegressor
from sklearn.svm import SVC

import pyomo_wdro as wdro

METRICS = {
    "plain": {"kappa_z": 0.5, "kappa_y": 3},
    "conic": {"norm": 2, "p": 2},
    "weighted": {"norm": math.inf, "kappa_y": 1, "weights": {"x0": 2, "z0": 0.4}},
}
CUT_ROUTES = [
    (solver, method, cuts)
    for solver, method in [
        ("gurobi", "lazy"),
        ("scip", "lazy"),
        *((s, "cutting_plane") for s in ("gurobi", "highs", "clarabel", "scip")),
    ]
    for cuts in ("per_sample", "grouped")
]
DEBIAN = [
    pytest.param(
        (name, "cutting_plane", "auto"),
        marks=pytest.mark.skipif(not shutil.which(program), reason=f"{name} is not installed"),
        id=name,
    )
    for name, program in (("glpk", "glpsol"), ("cbc", "cbc"))
]
ROUTES = [
    *(pytest.param(route, id="-".join(route)) for route in [("auto", "auto", "auto"), *CUT_ROUTES]),
    *DEBIAN,
]


@functools.cache
def continuous_case(loss, metric):
    problem = Problem.random(loss, seed=3, **METRICS[metric])
    return problem, problem.optimum()


@functools.cache
def integer_case(loss):
    problem = Problem.random(loss, seed=5, numeric=1, radius=0.05, kappa_y=4)
    return problem, problem.integer_optimum()


def check(m, problem, optimum, result):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=2e-6)
    assert result.bound <= optimum * (1 + 1e-7)
    assert result.gap <= 1e-6
    beta = [m.fit.intercept.value, *(b.value for b in hosts.free_coefficients(m.fit))]
    assert m.fit.risk.value == pytest.approx(problem.transport_risk(np.array(beta)), rel=1e-7)
    assert (result.history["bound"].diff().dropna() >= -1e-7).all()
    assert (result.history["objective"].diff().dropna() <= 0).all()


@pytest.mark.parametrize("route", ROUTES)
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("loss", LOSSES)
def test_continuous_host(loss, metric, route):
    problem, optimum = continuous_case(loss, metric)
    m = hosts.build(problem.block())
    check(m, problem, optimum, wdro.solve(m, *route[:2], cuts=route[2]))


@pytest.mark.parametrize("route", [route for route in ROUTES if route.values[0][0] != "clarabel"])
@pytest.mark.parametrize("loss", ["hinge", "pinball", "logistic"])
def test_integer_host(loss, route):
    problem, optimum = integer_case(loss)
    m = hosts.build(problem.block(), "integer", bound=1)
    check(m, problem, optimum, wdro.solve(m, *route[:2], cuts=route[2]))
    assert {b.value for b in hosts.free_coefficients(m.fit)} <= {-1, 0, 1}


@pytest.mark.parametrize("solver", ["highs", "clarabel", "gurobi"])
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("loss", PIECEWISE)
def test_monolithic_methods_need_no_rebuilding(loss, metric, solver):
    problem, optimum = continuous_case(loss, metric)
    m = hosts.build(problem.block())
    for method in ["hull", "enumerate"] + ["hull_per_sample"] * (metric != "conic"):
        result = wdro.solve(m, solver, method)
        assert (result.solver, result.method) == (solver, method)
        check(m, problem, optimum, result)


@pytest.mark.parametrize("loss", ["logistic", "smooth_hinge", "huber"])
def test_enumeration_with_exact_cones(loss):
    problem, optimum = continuous_case(loss, "conic")
    m = hosts.build(problem.block())
    check(m, problem, optimum, wdro.solve(m, method="enumerate"))


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
@pytest.mark.parametrize("kind", ["integer", "conic"])
def test_the_callback_adds_the_cuts_in_one_tree(solver, kind):
    problem, optimum = integer_case("logistic") if kind == "integer" else continuous_case("hinge", "conic")
    m = hosts.build(problem.block(), "integer" if kind == "integer" else "free", bound=1)
    result = wdro.solve(m, solver, "lazy")
    check(m, problem, optimum, result)
    cuts = result.history.groupby("step")["cuts"].agg(["sum", "size"])
    assert cuts.loc["callback", "sum"] > 0
    assert cuts.loc["master"].tolist() == [0, 1]


@pytest.mark.parametrize("route", [("auto", "auto"), ("highs", "cutting_plane"), ("gurobi", "lazy"), ("scip", "lazy")])
@pytest.mark.parametrize("norm", [1, 2, math.inf])
@pytest.mark.parametrize(
    "support",
    [
        wdro.Box({"x0": (-1, 1), "x1": (-1, None), "y": (-9, 9)}),
        wdro.Polyhedron(["x0", "y"], [[1, 0.1], [-1, 0.1]], [1.6, 1.6]),
        [wdro.Ellipsoid(["x0", "x1"], [0, 0], 0.7 * np.eye(2)), wdro.Box({"y": (-5, 5)})],
    ],
)
def test_supports_agree_with_the_primal_program(support, norm, route):
    problem = Problem.random("pinball", rows=10, radius=0.8, norm=norm, kappa_z=3, kappa_y=4)
    m, reference = (hosts.build(problem.block(support=support)) for _ in range(2))
    result = wdro.solve(m, *route)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(wdro.solve(reference, "clarabel", "enumerate").objective, rel=3e-6)
    assert m.fit.worst_case().risk == pytest.approx(result.bound, rel=3e-6)


def test_a_box_under_the_one_norm_costs_no_variables_per_sample():
    def extra_variables(rows):
        problem = Problem.random("hinge", rows=rows)
        sizes = [
            wdro.solve(hosts.build(problem.block(support=s)), method="hull").variables
            for s in (wdro.Box.from_data(problem.data), None)
        ]
        return sizes[0] - sizes[1]

    assert extra_variables(20) == extra_variables(80)


@pytest.mark.parametrize("host", [{"kind": "free"}, {"kind": "ridge", "alpha": 0.01}, {"kind": "budget"}])
@pytest.mark.parametrize("metric", METRICS)
@pytest.mark.parametrize("loss", ["hinge", "insensitive", "logistic", "huber"])
def test_grouped_cuts_match_per_sample_cuts_when_most_samples_are_pooled(loss, metric, host):
    problem = Problem.random(loss, rows=400, sizes=(2, 3, 4), radius=0.03, **METRICS[metric])
    if host["kind"] == "budget":
        host = {**host, "budget": 1.1 * wdro.solve(hosts.build(problem.block())).objective}
    grouped, single = (
        wdro.solve(hosts.build(problem.block(), **host), cuts=cuts) for cuts in ("grouped", "per_sample")
    )
    assert (grouped.status, single.status) == ("optimal", "optimal")
    assert grouped.objective == pytest.approx(single.objective, rel=3e-6)


@pytest.mark.parametrize("solver", ["gurobi", "scip", "highs"])
def test_grouped_cuts_on_an_integer_host_beyond_the_licence_size(solver):
    problem = Problem.random("hinge", rows=2500, numeric=1, radius=0.02, kappa_y=5)
    result = wdro.solve(hosts.build(problem.block(), "integer", bound=1), solver, cuts="grouped")
    assert (result.status, result.solver) == ("optimal", solver)
    assert result.variables < 500
    assert result.objective == pytest.approx(
        wdro.solve(hosts.build(problem.block(), "integer", bound=1), "highs", "hull").objective, rel=2e-6
    )


@pytest.mark.parametrize("route", [("auto", "auto", "auto"), *CUT_ROUTES[:8]], ids="-".join)
@pytest.mark.parametrize("unit", [1e-3, 1e5])
@pytest.mark.parametrize("name", ["pinball", "huber"])
def test_targets_and_features_in_raw_units(name, unit, route):
    def solved(frame, loss):
        data = wdro.MixedData(frame.drop(columns="w"), "y")
        metric = wdro.GroundMetric.standardized(data, kappa_y=3)
        m = hosts.build(wdro.MixedWassersteinRisk(data=data, loss=loss, radius=0.05, metric=metric))
        result = wdro.solve(m, *route[:2], cuts=route[2])
        assert result.status == "optimal"
        return result.objective

    frame = Problem.random(name, rows=40).frame
    raw = frame.assign(y=unit * (frame["y"] + 30), x0=1e4 * frame["x0"] + 1e7, x1=1e-4 * frame["x1"])
    loss, power = (wdro.Huber(0.5 * unit), 2) if name == "huber" else (LOSSES[name][0], 1)
    assert solved(raw, loss) / unit**power == pytest.approx(solved(frame, LOSSES[name][0]), rel=3e-6)


@pytest.mark.parametrize("cuts", ["per_sample", "grouped"])
@pytest.mark.parametrize(
    ("loss", "alpha", "estimator"),
    [
        ("logistic", 0, LogisticRegression(C=1e12, tol=1e-12, max_iter=10_000)),
        ("pinball", 0, QuantileRegressor(quantile=0.8, alpha=0)),
        ("hinge", 0.05, SVC(kernel="linear", C=1 / (2 * 0.05), tol=1e-10)),
    ],
)
def test_radius_zero_is_scikit_learn(loss, alpha, estimator, cuts):
    problem = Problem.random(loss, rows=150, radius=0, kappa_y=1)
    design = problem.design(problem.frame)[:, 1:]
    estimator.fit(design, problem.frame["y"], sample_weight=problem.weights)
    beta = np.append(estimator.intercept_, estimator.coef_)
    expected = problem.weights @ problem.losses(problem.frame, beta) + alpha * beta[1:] @ beta[1:]
    result = wdro.solve(hosts.build(problem.block(), "ridge", alpha=alpha), cuts=cuts)
    assert result.objective == pytest.approx(expected, rel=2e-6)


class PseudoHuber(wdro.Loss):
    task, lipschitz = "regression", 1.0

    def value(self, e):
        return np.hypot(e, 1) - 1

    def subgradient(self, e):
        return e / np.hypot(e, 1)


@pytest.mark.parametrize("route", [("auto", "auto"), ("gurobi", "lazy"), ("clarabel", "cutting_plane")])
def test_a_users_loss_lies_between_its_tangents_and_their_risk(route):
    problem, loss = Problem.random("huber", rows=30), PseudoHuber()
    m, below = (
        hosts.build(problem.block(loss=loss)),
        hosts.build(problem.block(loss=loss.linearize(80, (-6, 6)))),
    )
    result, lower = wdro.solve(m, *route), wdro.solve(below, method="cutting_plane").objective
    upper = wdro.worst_case_risk(predictor=below.fit.predictor(), **problem.arguments(loss=loss))
    assert result.status == "optimal"
    assert lower <= result.objective <= upper <= lower + 0.02


@pytest.mark.parametrize("cuts", ["per_sample", "grouped"])
def test_separable_classes_at_radius_zero(cuts):
    data = wdro.MixedData(pd.DataFrame({"x": [-2.0, -1, 1, 2], "y": [0, 0, 1, 1]}), "y")
    m = hosts.build(wdro.MixedWassersteinRisk(data=data, loss=wdro.Logistic(), radius=0))
    result = wdro.solve(m, cuts=cuts)
    assert result.status == "optimal"
    assert result.objective <= 1e-9
    assert m.fit.predictor().predict(data.frame).tolist() == [0, 0, 1, 1]


@pytest.mark.parametrize("method", ["auto", "lazy", "cutting_plane", "hull_per_sample", "enumerate"])
def test_odd_but_ordinary_tables(method):
    problem = Problem.random("pinball", kappa_y=3)
    plain = wdro.solve(hosts.build(problem.block())).objective
    frame = problem.frame.loc[problem.frame.index.repeat(problem.frame["w"])].drop(columns="w")
    frame = frame.assign(constant=7.0, only="один", z1=frame["z1"] + " — très long" * 40)
    block = wdro.MixedWassersteinRisk(
        data=wdro.MixedData(frame, "y"), loss=problem.loss, radius=0.1, metric=problem.metric
    )
    assert wdro.solve(hosts.build(block), method=method).objective == pytest.approx(plain, rel=2e-6)


@pytest.mark.parametrize("cuts", ["per_sample", "grouped"])
@pytest.mark.parametrize("loss", ["hinge", "logistic", "huber"])
@pytest.mark.parametrize("shape", [{"numeric": 0}, {"sizes": ()}, {"numeric": 0, "sizes": ()}, {"radius": 9.0}])
def test_missing_kinds_of_feature_and_a_huge_radius(shape, loss, cuts):
    problem = Problem.random(loss, kappa_y=2, **shape)
    m = hosts.build(problem.block())
    check(m, problem, problem.optimum(), wdro.solve(m, cuts=cuts))
