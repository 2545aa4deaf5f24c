"""What a user of any Pyomo solver sees. Each script runs through "wdro", and through plain HiGHS on the hull."""

import io
import json
import logging
import math
import subprocess
import sys
from pathlib import Path

import hosts
import pyomo.environ as pyo
import pytest
from independent import Problem
from pyomo.util.infeasible import find_infeasible_constraints

import pyomo_wdro as wdro


def build(kind=wdro.MixedWassersteinRisk):
    m = hosts.build(Problem.random("pinball", kappa_y=3).block(kind))
    m.fee, m.room = pyo.Param(initialize=4, mutable=True), pyo.Param(initialize=math.inf, mutable=True)
    m.order, m.spare, m.unused = pyo.Var(bounds=(0, 9)), pyo.Var(bounds=(0, 1)), pyo.Var(initialize=1)
    m.cover = pyo.Constraint(expr=m.order >= 2 + m.fit.intercept)
    m.loose, m.off = pyo.Constraint(expr=m.order + m.spare <= 8), pyo.Constraint(expr=m.order <= m.room)
    m.alias = pyo.Reference(m.cover)
    m.fit.slope["x0"].setlb(3)
    m.cost.expr += 0.1 * m.order + m.fee * m.spare
    return m


def importing(m, *names):
    for name in names:
        m.add_component(name, pyo.Suffix(direction=pyo.Suffix.IMPORT))


def values(m, solver):
    results = solver.solve(m)
    return [results.problem.lower_bound, results.problem.upper_bound, pyo.value(m.cost), m.spare.value]


def statuses(m, solver):
    results = solver.solve(m, load_solutions=False)
    return [str(results.solver.status), str(results.solver.termination_condition), str(results.solution(0).status)]


def duals(m, solver):
    importing(m, "dual")
    solver.solve(m)
    every = {row.name: m.dual[row] for row in m.component_data_objects(pyo.Constraint, active=True)}
    return [every[name] for name in ("cover", "loose", "off")]


def reduced_costs(m, solver):
    importing(m, "rc")
    solver.solve(m)
    m.fee = 9
    solver.solve(m)
    return [m.rc[m.spare], m.rc[m.order], m.rc[m.fit.slope["x0"]]]


def maximised(m, solver):
    importing(m, "dual", "rc")
    m.cost.expr, m.cost.sense = -m.cost.expr, pyo.maximize
    return [*values(m, solver), m.dual[m.cover], m.rc[m.spare]]


def stale_flags(m, solver):
    solver.solve(m)
    return [var.stale for var in (m.fit.intercept, m.fit.risk, m.order, m.unused)]


def loading_later(m, solver):
    importing(m, "dual", "rc")
    results = solver.solve(m, load_solutions=False)
    before = [m.order.value is None, len(m.dual)]
    m.solutions.load_from(results)
    return [*before, pyo.value(m.cost), m.dual[m.cover], m.rc[m.spare]]


def infeasible(m, solver):
    m.room = -1
    return [str(solver.solve(m, load_solutions=False).solver.termination_condition), m.order.value is None]


def usual_keywords(m, solver):
    keywords = {"tee": False, "logfile": None, "timelimit": 60, "symbolic_solver_labels": True, "options": {}}
    return [pyo.check_optimal_termination(solver.solve(m, **keywords)), solver.available()]


def violated_rows(m, solver):
    solver.solve(m)
    clean = len(list(find_infeasible_constraints(m)))
    m.order.value -= 1
    return [clean, *(row.name for row, _, _ in find_infeasible_constraints(m))]


SCRIPTS = [
    values,
    statuses,
    duals,
    reduced_costs,
    maximised,
    stale_flags,
    loading_later,
    infeasible,
    usual_keywords,
    violated_rows,
]


@pytest.mark.parametrize(
    "options", [{}, {"method": "barrier"}, {"solver": "clarabel"}, {"solver": "scip", "method": "lazy"}], ids=str
)
@pytest.mark.parametrize("kind", [wdro.MixedWassersteinRisk, wdro.BoundedHullRisk], ids=["lazy", "hull"])
@pytest.mark.parametrize("script", SCRIPTS)
def test_a_script_sees_what_it_sees_with_plain_highs(script, kind, options):
    expected = script(build(wdro.BoundedHullRisk), pyo.SolverFactory("highs"))
    expected = [pytest.approx(each, rel=1e-5, abs=1e-5) if isinstance(each, float) else each for each in expected]
    assert script(build(kind), pyo.SolverFactory("wdro", **options)) == expected


def test_the_duals_of_a_hulls_own_rows_prove_its_optimum():
    m = hosts.build(Problem.random("pinball", kappa_y=3).block(wdro.BoundedHullRisk))
    importing(m, "dual")
    result = wdro.solve(m)
    rows = list(m.component_data_objects(pyo.Constraint, active=True))
    for var in m.component_data_objects(pyo.Var):
        var.set_value(0, skip_validation=True)
    limits = [(row.lb if row.ub is None else row.ub) - pyo.value(row.body) for row in rows]
    assert sum(m.dual[row] * limit for row, limit in zip(rows, limits, strict=True)) == pytest.approx(result.objective)


def test_slacks_are_the_limit_less_the_body():
    m = build()
    importing(m, "slack")
    m.slack[m.off] = 5.0
    wdro.solve(m)
    assert [m.slack[m.cover], m.slack[m.loose]] == pytest.approx([0, 8 - m.order.value], abs=1e-6)
    assert m.off not in m.slack


def test_an_understated_risk_is_a_violated_row(m, caplog):
    wdro.solve(m)
    m.fit.risk.value /= 2
    with caplog.at_level(logging.INFO):
        assert [row.name for row, _, _ in find_infeasible_constraints(m)] == ["fit.worst_case_rows"]


def test_results_can_be_stored_written_and_loaded_into_a_copy():
    m, solver, text = build(), pyo.SolverFactory("wdro"), io.StringIO()
    twin, results = m.clone(), solver.solve(m)
    m.solutions.store_to(results)
    assert results.solution(0).variable["order"]["Value"] == m.order.value
    results = solver.solve(m, load_solutions=False, suffixes=["dual"])
    twin.solutions.load_from(results)
    results.write(ostream=text, format="json")
    expected = duals(build(wdro.BoundedHullRisk), pyo.SolverFactory("highs"))[0]
    assert json.loads(text.getvalue())["Solution"][1]["Constraint"]["cover"]["Dual"] == pytest.approx(expected)
    assert pyo.value(twin.cost) == pytest.approx(pyo.value(m.cost))


def test_solving_a_part_without_loading_changes_nothing(problem):
    m = pyo.ConcreteModel()
    m.dual, m.year = pyo.Var(bounds=(1, 9), initialize=7), pyo.Block([1, 2])
    m.year[1].fit = problem.block()
    m.year[1].cost = pyo.Objective(expr=m.year[1].fit.risk + m.dual)
    before, results = hosts.state(m), pyo.SolverFactory("wdro").solve(m.year[1], load_solutions=False)
    assert hosts.state(m) == before
    m.solutions.load_from(results)
    assert pyo.value(m.year[1].cost) == pytest.approx(problem.optimum() + 1, rel=2e-6)


@pytest.mark.parametrize(
    ("made", "called", "finishes"),
    [
        ({"timelimit": 0}, {"time_limit": 60}, True),
        ({"time_limit": 0}, {"timelimit": 60}, True),
        ({"time_limit": 60}, {"options": {"timelimit": 0}}, False),
        ({}, {"options": "timelimit=0", "time_limit": 60}, True),
        ({"options": {"time_limit": 0}}, {"timelimit": None}, False),
    ],
)
def test_later_options_win(m, made, called, finishes):
    solver = pyo.SolverFactory("wdro", **made)
    before = dict(solver.options)
    assert pyo.check_optimal_termination(solver.solve(m, **called)) == finishes
    assert dict(solver.options) == before


def test_the_pyomo_command(tmp_path):
    here = Path(__file__).parent
    (tmp_path / "plan.py").write_text(
        f"import sys\nsys.path += {[str(here), str(here.parent / 'support')]!r}\n"
        "from test_plugin import build\nmodel = build()\n"
    )
    command = [sys.executable, "-m", "pyomo.scripting.pyomo_main", "solve", "--solver=wdro", "--results-format=json"]
    subprocess.run([*command, "--solver-options=method=hull", "plan.py"], cwd=tmp_path, check=True, capture_output=True)
    found = json.loads((tmp_path / "results.json").read_text())["Solution"][1]["Objective"]["cost"]["Value"]
    assert found == pytest.approx(values(build(wdro.BoundedHullRisk), pyo.SolverFactory("highs"))[2], rel=2e-6)
