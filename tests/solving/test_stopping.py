"""Time limits, Ctrl-C, exceptions in a callback, and what is left afterwards."""

import signal
import subprocess
import sys
from pathlib import Path

import gurobipy
import hosts
import pytest
from independent import Problem

import pyomo_wdro as wdro

ROUTES = pytest.mark.parametrize(
    "route", [("gurobi", "lazy"), ("scip", "lazy"), ("highs", "cutting_plane")], ids="-".join
)


class Tripwire(wdro.Logistic):
    """The logistic loss, which does something once after it has been evaluated `fuse` times."""

    def arm(self, fuse, action):
        vars(self).update(fuse=fuse, action=action)

    def value(self, e):
        vars(self)["fuse"] = vars(self).get("fuse", -1) - 1
        if self.fuse == 0:
            self.action()
        return super().value(e)


def raising(error):
    def action():
        raise error

    return action


@pytest.fixture
def problem():
    return Problem.random("logistic", rows=40, kappa_y=3)


def check_stopped(m, result, optimum):
    assert 0 <= result.bound <= optimum * (1 + 1e-6) <= result.objective * (1 + 2e-6)
    assert result.gap == pytest.approx((result.objective - result.bound) / result.objective)
    assert result.objective == pytest.approx(m.fit.worst_case().risk)


@ROUTES
def test_an_exception_in_the_oracle_reaches_the_caller(problem, route):
    m = hosts.build(problem.block(loss=Tripwire()))
    m.fit.loss.arm(12, raising(ZeroDivisionError("mine")))
    before = hosts.state(m)
    with pytest.raises(ZeroDivisionError, match="mine"):
        wdro.solve(m, *route, cuts="per_sample")
    assert hosts.state(m) == before


@ROUTES
@pytest.mark.parametrize("fuse", [1, 25])
@pytest.mark.parametrize(
    "action",
    [raising(KeyboardInterrupt()), lambda: signal.raise_signal(signal.SIGINT)],
    ids=["raised", "signal"],
)
def test_ctrl_c_returns_the_best_point_with_a_true_gap(problem, route, action, fuse):
    m = hosts.build(problem.block(loss=Tripwire()))
    m.fit.loss.arm(fuse + 1, action)
    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    try:
        result = wdro.solve(m, *route, cuts="per_sample")
        assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    finally:
        signal.signal(signal.SIGINT, previous)
    assert result.status == "interrupted"
    check_stopped(m, result, wdro.solve(hosts.build(problem.block())).objective)


@pytest.mark.parametrize(
    "route",
    [("gurobi", "lazy"), ("scip", "lazy"), ("highs", "cutting_plane"), ("highs", "hull"), ("auto", "auto")],
)
@pytest.mark.parametrize("host", ["free", "integer"])
def test_a_time_limit_returns_a_feasible_point_with_a_true_gap(route, host):
    m = hosts.build(Problem.random("hinge", rows=100).block(), host, bound=2)
    optimum, result = wdro.solve(m.clone()).objective, wdro.solve(m, *route, time_limit=0)
    assert result.status == "time_limit"
    check_stopped(m, result, optimum)


def test_stopping_during_the_barrier_steps_still_gives_a_bound(problem):
    m = hosts.build(problem.block(loss=Tripwire()))
    m.fit.loss.arm(25, raising(KeyboardInterrupt()))
    result = wdro.solve(m, "highs", cuts="grouped")
    assert (result.status, result.history["step"][0]) == ("interrupted", "barrier")
    check_stopped(m, result, wdro.solve(hosts.build(problem.block())).objective)


def test_a_solvers_own_limit_is_not_called_optimal():
    m = hosts.build(Problem.random("hinge", rows=100, sizes=(5, 5, 5)).block(), "integer", bound=3)
    optimum, result = (
        wdro.solve(m.clone()).objective,
        wdro.solve(m, "highs", "hull", solver_options={"mip_rel_gap": 0.5}),
    )
    assert result.status == "stalled"
    check_stopped(m, result, optimum)


@pytest.mark.parametrize("fails", [False, True])
def test_gurobi_environments_are_released(problem, monkeypatch, fails):
    made = []

    class Watched(gurobipy.Env):
        def __init__(self, **options):
            super().__init__(**options)
            made.append(self)

    monkeypatch.setattr(gurobipy, "Env", Watched)
    m = hosts.build(problem.block(loss=Tripwire()))
    if fails:
        m.fit.loss.arm(12, raising(KeyboardInterrupt()))
    wdro.solve(m, "gurobi", "lazy")
    assert made
    for environment in made:
        with pytest.raises(gurobipy.GurobiError):
            gurobipy.Model(env=environment)


@pytest.mark.parametrize(
    ("absent", "solver"),
    [
        (["gurobipy"], "scip"),
        (["gurobipy", "pyscipopt", "sklearn", "matplotlib", "joblib", "tqdm", "openpyxl"], "highs"),
    ],
)
def test_an_integer_logistic_host_without_gurobipy(problem, absent, solver):
    script = f"""
import sys
class Absent:
    def find_spec(self, name, *_):
        if name.partition(".")[0] in {absent}:
            raise ModuleNotFoundError(name)
sys.meta_path.insert(0, Absent())
import hosts, independent, pyomo_wdro as wdro
m = hosts.build(independent.Problem.random("logistic", rows=40, kappa_y=3).block(), "integer", bound=2)
result = wdro.solve(m, "{solver}" if "pyscipopt" not in {absent} else "auto")
print(result.status, result.solver, result.objective)
try:
    wdro.solve(m, "gurobi")
except wdro.MissingDependencyError as error:
    print(error)
"""
    output = subprocess.run(
        [sys.executable, "-c", script],
        cwd=Path(__file__).parents[1] / "support",
        capture_output=True,
        text=True,
        check=True,
    ).stdout
    assert output.split()[:2] == ["optimal", solver]
    assert float(output.split()[2]) == pytest.approx(
        wdro.solve(hosts.build(problem.block(), "integer", bound=2)).objective, rel=2e-6
    )
    assert "pip install" in output
