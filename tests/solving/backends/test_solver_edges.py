"""What the reader does not understand, what a solver cannot prove, and what belongs to the user."""

import math
import subprocess
import sys
from pathlib import Path

import hosts
import numpy as np
import pyomo.environ as pyo
import pyomo.kernel as kernel
import pytest
from independent import Problem
from pyomo.dae import ContinuousSet, DerivativeVar

import pyomo_wdro as wdro

SOLVERS = ["auto", "highs", "clarabel", "gurobi", "scip"]


@pytest.fixture(scope="module")
def least():
    """The optimum of the fixture `m`."""
    return Problem.random("pinball", kappa_z=0.5, kappa_y=3).optimum()


def check_claims(result, optimum):
    assert result.status in ("optimal", "stalled")
    assert result.bound <= optimum + 1e-6 * abs(optimum)
    assert result.status != "optimal" or result.objective == pytest.approx(optimum, rel=3e-6)


def with_suffix(m):
    m.sosno = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.sosno[m.u[0]] = 1


def with_derivative(m):
    m.time = ContinuousSet(bounds=(0, 1))
    m.level = pyo.Var(m.time)
    m.odd = DerivativeVar(m.level)


def with_unset_bound(m):
    m.limit, m.odd = pyo.Param(mutable=True), pyo.Var()
    m.odd.setlb(m.limit)
    m.cost.expr += m.odd


def row(make):
    return lambda m: m.add_component("odd", pyo.Constraint(expr=make(m)))


@pytest.mark.parametrize("solver", ["auto", "gurobi", "scip"])
@pytest.mark.parametrize(
    "change",
    [
        lambda m: m.add_component("odd", pyo.SOSConstraint(var=m.u, sos=3)),
        with_suffix,
        with_derivative,
        with_unset_bound,
        row(lambda m: pyo.Expr_if(m.u[0] >= 1, m.u[1], 0) <= 1),
        row(lambda m: pyo.floor(m.u[0]) <= 1),
        row(lambda m: m.u[0] ** m.u[1] <= 1),
        row(lambda m: m.u[0] + math.nan * m.u[1] <= 1),
        row(lambda m: m.u[0] + 1e16 * m.whole <= 1),
        row(lambda m: m.u[0] >= 1e25),
        row(lambda m: m.u[0] + 1e-12 * m.whole <= 1),
    ],
)
def test_what_is_not_understood_is_refused_by_name(m, change, solver):
    m.u, m.whole = pyo.Var(range(4), bounds=(0, 3)), pyo.Var(domain=pyo.Integers, bounds=(-1e13, 1e13))
    change(m)
    with pytest.raises(wdro.WdroError, match=r"'odd'|sosno"):
        wdro.solve(m, solver)


def test_a_kernel_model_is_refused_as_such():
    with pytest.raises(wdro.ModelError, match="kernel"):
        wdro.solve(kernel.block())


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
@pytest.mark.parametrize(
    ("body", "best"),
    [
        (lambda m: 2**m.u >= 8, 3),
        (lambda m: m.u**m.v >= 9, 3),
        (lambda m: pyo.Expr_if(m.days >= 1, m.u * m.v, pyo.tanh(m.u)) >= pyo.ceil(m.days) * 4, 4),
    ],
)
def test_powers_and_functions_of_parameters(m, least, body, best, solver):
    m.u, m.v, m.days = pyo.Var(bounds=(1, 5)), pyo.Var(bounds=(1, 2)), pyo.Param(initialize=1.5, mutable=True)
    m.enough = pyo.Constraint(expr=body(m))
    m.cost.expr = pyo.ceil(m.days) * m.fit.risk + pyo.exp(m.u / 10)
    assert wdro.solve(m, solver).objective == pytest.approx(2 * least + math.exp(best / 10), rel=1e-5)


@pytest.mark.parametrize("power", [1, 3])
def test_a_long_chain_of_named_expressions(m, least, power):
    m.u, m.stock, limit = pyo.Var(bounds=(0, 5)), pyo.Expression(range(3000)), sys.getrecursionlimit()
    m.stock[0] = m.u
    for day in range(1, 3000):
        m.stock[day] = m.stock[day - 1] + 0.001 * m.u
    m.enough = pyo.Constraint(expr=(m.stock[2999] / 3.999) ** power >= 2**power)
    m.cost.expr += m.u
    assert wdro.solve(m).objective == pytest.approx(least + 2, rel=1e-5)
    assert sys.getrecursionlimit() == limit


@pytest.mark.parametrize("solver", SOLVERS)
@pytest.mark.parametrize("rate", [1e-16, 1e-11, 1e-8, 1e9, 1e16])
@pytest.mark.parametrize("bounded", [False, True])
def test_a_variable_in_extreme_units(m, least, rate, bounded, solver):
    m.output, m.feed = pyo.Var(bounds=(0, 10)), pyo.Var(bounds=(0, 2 / rate if bounded else None))
    m.conversion = pyo.Constraint(expr=m.output <= 1 + rate * m.feed)
    m.cost.expr -= m.output
    result = wdro.solve(m, solver)
    assert (result.status, result.objective) == ("optimal", pytest.approx(least - (3 if bounded else 10), rel=2e-6))


@pytest.mark.parametrize("solver", SOLVERS)
def test_a_large_penalty_is_solved_and_an_absurd_one_is_refused(m, least, solver):
    m.order, m.short, m.penalty = (
        pyo.Var(bounds=(0, 9)),
        pyo.Var(bounds=(0, 1)),
        pyo.Param(mutable=True, initialize=1e9),
    )
    m.need = pyo.Constraint(expr=m.order + m.short >= 3)
    m.cost.expr += m.order + m.penalty * m.short
    check_claims(wdro.solve(m, solver), least + 3)
    m.penalty = 1e22
    with pytest.raises(wdro.ModelError, match="'short' is too large"):
        wdro.solve(m, solver)


def test_rounding_noise_in_a_coefficient_is_no_error(m, problem, least):
    m.far = pyo.Constraint(expr=m.fit.predict({**problem.frame.iloc[0], "x0": math.cos(math.pi / 2)}) <= 1e30)
    assert wdro.solve(m).objective == pytest.approx(least, rel=2e-6)


@pytest.mark.parametrize(
    ("solver", "options"),
    [
        ("gurobi", {"Method": 2, "Crossover": 0, "BarConvTol": 0.1}),
        ("gurobi", {"OptimalityTol": 0.01, "Method": 0}),
        ("gurobi_direct", {"Method": 2, "Crossover": 0, "BarConvTol": 0.1}),
        ("highs", {"solver": "ipm", "run_crossover": "off", "ipm_optimality_tolerance": 0.1}),
        ("highs", {"dual_feasibility_tolerance": 0.1, "simplex_strategy": 4}),
        ("clarabel", {"tol_feas": 0.1, "tol_gap_abs": 0.1, "tol_gap_rel": 0.1}),
    ],
)
def test_a_loosened_method_keeps_a_true_bound(m, least, solver, options):
    check_claims(wdro.solve(m, solver, "hull", solver_options=options), least)


@pytest.mark.parametrize("options", [{"objective_bound": 1e-6}, {"solve_relaxation": True}])
def test_options_that_change_what_highs_solves(problem, options):
    m = hosts.build(problem.block(), "integer", bound=1)
    check_claims(wdro.solve(m, "highs", "hull", solver_options=options), problem.integer_optimum())


@pytest.mark.parametrize("solver", ["gurobi", "gurobi_direct"])
def test_a_nonconvex_host_that_stops_at_a_loose_gap(m, least, solver):
    random = np.random.default_rng(1)
    sizes = random.integers(10, 60, 14)
    gains, choices = sizes + random.integers(0, 9, 14), np.indices([2] * 14).reshape(14, -1).T
    m.z = pyo.Var(range(14), bounds=(0, 1))
    m.whole = pyo.Constraint(range(14), rule=lambda m, k: m.z[k] * (1 - m.z[k]) <= 0)
    m.room = pyo.Constraint(expr=sum(int(size) * m.z[k] for k, size in enumerate(sizes)) <= 201)
    m.cost.expr -= sum(int(gain) * m.z[k] for k, gain in enumerate(gains))
    best = (choices @ gains)[choices @ sizes <= 201].max()
    check_claims(wdro.solve(m, solver, "hull", solver_options={"MIPGap": 0.5}), least - best)


def test_an_unbounded_bilinear_host_is_not_optimal(m, problem):
    m.price = pyo.Var()
    m.demand = pyo.Constraint(expr=m.fit.predict({**problem.frame.iloc[0], "x0": m.price}) >= -5)
    m.cost.expr -= 0.01 * m.price
    result = wdro.solve(m, "scip", time_limit=2)
    assert result.bound == -math.inf
    assert result.status == "unbounded" or "lacks a bound" in result.message


@pytest.mark.parametrize(
    ("solver", "name", "value"),
    [
        ("gurobi", "MIPGap", "small"),
        ("gurobi", "Threads", -7),
        ("highs", "threads", None),
        ("scip", "limits/gap", "x"),
        ("clarabel", "max_iter", -1),
    ],
)
def test_a_bad_value_of_an_option_is_named(m, solver, name, value):
    with pytest.raises(wdro.SolverError, match=name):
        wdro.solve(m, solver, solver_options={name: value})


def test_gurobi_takes_numbers_as_text_and_parameters_of_its_environment(m, least):
    options = {"Threads": "1", "NodeLimit": "1e6", "ThreadLimit": 1}
    assert wdro.solve(m, "gurobi", solver_options=options).objective == pytest.approx(least, rel=2e-6)


@pytest.mark.parametrize("name", ["highs", "appsi_highs", "gurobi_direct", "gurobi_persistent"])
def test_a_solver_object_keeps_its_options_and_its_model(m, problem, least, name):
    own, solver = hosts.build(problem.block(wdro.BoundedHullRisk, radius=0.3)), pyo.SolverFactory(name)
    mine, extra = ({"Seed": 1}, {"Presolve": 0}) if "gurobi" in name else ({"random_seed": 1}, {"presolve": "off"})
    for option, value in mine.items():
        solver.options[option] = value
    if name == "gurobi_persistent":
        solver.set_instance(own)
    for _ in range(2):
        assert wdro.solve(m, solver, time_limit=60, solver_options=extra).objective == pytest.approx(least, rel=2e-6)
    assert dict(solver.options) == mine
    assert getattr(getattr(solver, "config", None), "time_limit", None) is None
    solver.solve(own)
    assert pyo.value(own.cost) == pytest.approx(own.fit.worst_case().risk)


@pytest.mark.skipif(sys.platform == "win32", reason="needs fork")
def test_other_thread_counts_and_forked_workers(problem):
    script = """
import multiprocessing, hosts, independent, joblib, pyomo_wdro as wdro
problem = independent.Problem.random("pinball", kappa_z=0.5, kappa_y=3)
def work(options):
    return wdro.solve(hosts.build(problem.block(), "integer", bound=1), "highs", solver_options=options).objective
found = [work({"threads": count}) for count in (2, 1, 3)] + [work({})]
with multiprocessing.get_context("fork").Pool(1) as pool:
    found += pool.map(work, [{}, {"threads": 2}])
settings = dict(loss=problem.loss, radii=[0.01, 0.1], cv=2, progress=False)
with joblib.parallel_config(backend="multiprocessing"):
    apart = wdro.cross_validate(problem.data, n_jobs=2, **settings).table["score"]
assert abs(apart - wdro.cross_validate(problem.data, **settings).table["score"]).max() < 1e-6
print(*found)
"""
    command, folder = [sys.executable, "-c", script], Path(__file__).parents[2] / "support"
    output = subprocess.run(command, cwd=folder, capture_output=True, text=True, check=True, timeout=120).stdout
    assert list(map(float, output.split())) == pytest.approx([problem.integer_optimum()] * 6, rel=2e-6)


@pytest.mark.parametrize("reach", [1e3, 1e6])
@pytest.mark.parametrize("shape", ["triangle", "ellipse"])
def test_nothing_escapes_from_a_bounded_support(shape, reach):
    problem = Problem.random("insensitive", numeric=1, kappa_y=1)
    rule = wdro.LinearPredictor.from_coefficients(problem.data, task="regression", slope={"x0": 0.5})
    support = {
        "triangle": wdro.Polyhedron(["x0", "y"], [[-1, 0], [0, -1], [1, 1]], [9, 9, reach]),
        "ellipse": wdro.Ellipsoid(["x0", "y"], [0, 0], np.eye(2) / reach),
    }[shape]
    loss = wdro.EpsilonInsensitive(9)
    worst = wdro.worst_case(predictor=rule, **problem.arguments(loss=loss, support=support, radius=0.01))
    assert worst.attained
    residuals = rule.predict(worst.atoms) - worst.atoms["y"].to_numpy()
    assert worst.probability @ loss.value(residuals) == pytest.approx(worst.risk, rel=1e-4)
