"""The model around the block: what it may do with the risk, and what a solve gives back."""

import logging
import math
import shutil

import hosts
import numpy as np
import pyomo.environ as pyo
import pytest
from independent import Problem

import pyomo_wdro as wdro

ROUTES = pytest.mark.parametrize(
    "route",
    [
        {},
        {"solver": "highs", "method": "cutting_plane", "cuts": "per_sample"},
        {"solver": "highs", "cuts": "grouped"},
        {"solver": "clarabel", "method": "cutting_plane"},
        {"solver": "gurobi", "method": "cutting_plane"},
        {"solver": "gurobi", "method": "lazy"},
        {"solver": "scip", "method": "lazy"},
    ],
    ids=lambda route: "-".join(route.values()) or "auto",
)
ROW = {"x0": 0.5, "x1": -0.2, "z0": "b", "z1": "c"}


def by_plain_solver(problem, change, solver="highs"):
    """The optimum of the same host around the hull block, by Pyomo alone."""
    m = hosts.build(problem.block(wdro.BoundedHullRisk))
    change(m)
    pyo.assert_optimal_termination(pyo.SolverFactory(solver).solve(m))
    return pytest.approx(pyo.value(m.cost), rel=1e-5)


def maximised(m):
    m.cost.expr, m.cost.sense = 7 - 2 * m.fit.risk, pyo.maximize


def through_an_equality(m):
    m.total = pyo.Var(domain=pyo.NonNegativeReals)
    m.defined = pyo.Constraint(expr=m.total == 3 * m.fit.risk + 1)
    m.cost.expr = m.total


def through_an_epigraph(m):
    m.worst = pyo.Var()
    m.above = pyo.ConstraintList(rule=[m.worst >= m.fit.risk, m.worst >= 0.3 - m.fit.intercept])
    m.cost.expr = m.worst


def unbounded_without_cuts(m):
    m.cost.expr = m.fit.risk - 0.1 * m.fit.intercept


def bounded_by_the_risk_alone(m):
    m.fit.risk.setub(2)
    m.cost.expr = m.fit.predict(ROW)


@ROUTES
@pytest.mark.parametrize(
    "change",
    [maximised, through_an_equality, through_an_epigraph, unbounded_without_cuts, bounded_by_the_risk_alone],
)
def test_uses_of_the_risk(m, problem, change, route):
    change(m)
    result = wdro.solve(m, **route)
    assert result.status == "optimal"
    assert result.objective == by_plain_solver(problem, change)
    assert result.bound == pytest.approx(pyo.value(m.cost), rel=2e-6)
    assert m.fit.risk.value == pytest.approx(m.fit.worst_case().risk, rel=1e-8)
    assert all(row.slack() > -1e-6 for row in m.component_data_objects(pyo.Constraint, descend_into=False))


@ROUTES
def test_a_slack_risk_is_still_the_true_one(m, problem, route):
    m.fit.risk.setub(1000)
    for b in (m.fit.intercept, *hosts.free_coefficients(m.fit)):
        b.bounds = (1, 2)
    m.cost.expr = m.fit.intercept + sum(hosts.free_coefficients(m.fit))
    wdro.solve(m, **route)
    assert m.fit.risk.value == pytest.approx(problem.transport_risk(np.ones(problem.size)), rel=1e-6)
    assert m.fit.transport_price.value == pytest.approx(m.fit.worst_case().transport_price, rel=1e-5)


@ROUTES
@pytest.mark.parametrize("loss", ["pinball", "huber"])
@pytest.mark.parametrize("verdict", ["infeasible", "unbounded", "infeasible with a ray", "unbounded host"])
def test_infeasible_and_unbounded_hosts(verdict, loss, route):
    m = hosts.build(Problem.random(loss).block())
    m.free = pyo.Var()
    if "infeasible" in verdict:
        m.fit.risk.setub(1e-3)
    m.cost.expr = {"infeasible": m.fit.risk, "unbounded": m.fit.risk - 5 * m.fit.intercept}.get(verdict, m.free)
    before, result = hosts.state(m), wdro.solve(m, **route)
    assert (result.status, result.objective) == (verdict.split()[0], None)
    assert hosts.state(m) == before


@pytest.mark.parametrize(
    "push",
    [
        lambda m: m.cost.set_sense(pyo.maximize),
        lambda m: m.cost.set_value((m.fit.risk - 3) ** 2),
        lambda m: m.cost.set_value(pyo.exp(-m.fit.risk)),
        lambda m: m.fit.risk.setlb(2),
        lambda m: m.fit.risk.fix(2),
        lambda m: m.add_component("c", pyo.Constraint(expr=m.fit.risk >= 2)),
        lambda m: m.add_component("c", pyo.Constraint(expr=m.fit.risk == 2)),
        lambda m: m.add_component("c", pyo.Constraint(expr=(1, m.fit.risk, 2))),
        lambda m: m.add_component("c", pyo.Constraint(expr=m.fit.risk * m.fit.intercept <= 2)),
        lambda m: (through_an_equality(m), m.cost.set_value(-m.total)),
        lambda m: (
            through_an_equality(m),
            m.total.setlb(900),
            m.fit.intercept.fix(0),
            [b.fix(0) for b in hosts.free_coefficients(m.fit)],
        ),
    ],
)
def test_a_risk_pushed_upward_is_refused(m, push):
    push(m)
    before = hosts.state(m)
    with pytest.raises(wdro.ModelError, match="pushed upward"):
        wdro.solve(m)
    assert hosts.state(m) == before


def test_a_fixed_price_is_refused(m):
    m.fit.transport_price.fix(1)
    with pytest.raises(wdro.ModelError, match="transport_price"):
        wdro.solve(m)


@pytest.mark.parametrize("sense", [pyo.minimize, pyo.maximize])
@pytest.mark.parametrize(
    "solver",
    [
        "highs",
        "clarabel",
        "gurobi",
        pytest.param("glpk", marks=pytest.mark.skipif(not shutil.which("glpsol"), reason="glpk is not installed")),
    ],
)
def test_duals_are_the_objectives_slopes(m, solver, sense):
    m.limit = pyo.Param([0, 1], initialize={0: -3, 1: 2}, mutable=True)
    m.rows = pyo.ConstraintList(rule=[100 * m.fit.predict(ROW) <= 100 * m.limit[0], m.fit.slope["x0"] >= m.limit[1]])
    m.cost.expr, m.cost.sense = int(sense) * 5 * m.fit.risk, sense
    m.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
    base = wdro.solve(m, solver, "cutting_plane", rel_gap=1e-8).objective
    duals = [100 * m.dual[m.rows[1]], m.dual[m.rows[2]]]
    for index, dual in enumerate(duals):
        twin = m.clone()
        twin.limit[index] = m.limit[index].value + 1e-4
        assert abs(dual) > 0.01
        assert dual == pytest.approx((wdro.solve(twin, "highs", "hull").objective - base) / 1e-4, rel=1e-3)
    m.fit.intercept.domain = pyo.Integers
    wdro.solve(m, "highs")
    assert not m.dual


@pytest.mark.parametrize("route", [("highs", "cutting_plane"), ("gurobi", "lazy"), ("clarabel", "cutting_plane")])
@pytest.mark.parametrize("loss", ["hinge", "logistic"])
def test_solving_again_follows_changes_and_reuses_cuts(loss, route):
    problem = Problem.random(loss, rows=40, kappa_y=3)

    def build():
        m = hosts.build(problem.block())
        m.fee = pyo.Param(initialize=0, mutable=True)
        m.cost.expr += m.fee * m.fit.intercept
        return m

    warm, cold = build(), build()
    wdro.solve(warm, *route, cuts="per_sample")
    for m in (warm, cold):
        m.fit.radius, m.fee = 0.11, 0.01
        m.fit.slope["x0"].fix(0.2)
    again, afresh = (wdro.solve(m, *route, cuts="per_sample") for m in (warm, cold))
    assert again.objective == pytest.approx(afresh.objective, rel=2e-6)
    assert again.cuts < afresh.cuts


@pytest.mark.parametrize(
    "options", [{"cuts": "grouped"}, {"cuts": "per_sample"}, {"method": "lazy", "cuts": "grouped"}]
)
@pytest.mark.parametrize("loss", ["pinball", "logistic"])
def test_a_sweep_through_radius_zero(loss, options):
    problem = Problem.random(loss, rows=150, kappa_y=3)
    m = hosts.build(problem.block())
    for radius in (0.1, 0, 0.5, 0, 0.01):
        m.fit.radius = radius
        assert wdro.solve(m, **options).objective == pytest.approx(
            wdro.solve(hosts.build(problem.block(radius=radius))).objective, rel=2e-6
        )


def priced(m):
    m.price = pyo.Var(bounds=(-1, 1))
    m.demand = pyo.Constraint(expr=m.fit.predict({**ROW, "x0": m.price}) >= 3)
    m.fit.slope["x0"].bounds = (-9, 9)
    m.cost.expr += 0.05 * m.price


@pytest.mark.parametrize("route", [("gurobi", "lazy"), ("scip", "lazy"), ("scip", "cutting_plane"), ("auto", "auto")])
def test_a_decision_as_a_feature_with_free_coefficients(m, route):
    priced(m)
    result, grid = wdro.solve(m, *route), []
    for price in (*np.linspace(-1, 1, 11), m.price.value):
        m.price.fix(price)
        grid.append(wdro.solve(m, "highs").objective)
    assert result.status == "optimal"
    assert result.objective == pytest.approx(min(grid), rel=1e-5)


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
def test_a_decision_as_a_feature_needs_fixed_coefficients_elsewhere(m, solver):
    wdro.solve(m)
    fitted = m.fit.predictor()
    priced(m)
    with pytest.raises(wdro.SolverError, match="constraint 'demand'"):
        wdro.solve(m, solver)
    m.fit.fix_coefficients(fitted)
    m.demand.set_value(m.fit.predict({**ROW, "x0": m.price}) == fitted.expression({**ROW, "x0": 0.25}))
    wdro.solve(m, solver)
    assert m.price.value == pytest.approx(0.25)


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
def test_nonlinear_objectives_and_ordered_sets(m, problem, solver):
    m.one = pyo.SOSConstraint(var=m.fit.slope, sos=1)
    m.cost.expr = pyo.exp(m.fit.risk)
    each = []
    for name in problem.numeric:
        single = hosts.build(problem.block())
        single.fit.slope[name].fix(0)
        each.append(wdro.solve(single).objective)
    assert wdro.solve(m, solver, rel_gap=1e-5).objective == pytest.approx(math.exp(min(each)), rel=1e-5)


def rescaled(problem, unit):
    problem.frame["y"] *= unit
    return hosts.build(problem.block(metric=wdro.GroundMetric()))


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
def test_a_nonlinear_limit_holds_at_a_small_scale(problem, solver):
    m = rescaled(problem, 1e-3)
    m.limit = pyo.Constraint(expr=m.fit.risk**2 <= 4e-4**2)
    m.cost.expr = m.fit.intercept
    assert wdro.solve(m, solver).status == "optimal"
    assert m.fit.risk.value == pytest.approx(4e-4, rel=1e-5)


@ROUTES
def test_a_faint_cost_and_a_faint_row_still_count(problem, route):
    m = rescaled(problem, 1e5)
    alone = wdro.solve(m).objective
    m.sold, m.kept, m.idle = pyo.Var(bounds=(0, 1e7)), pyo.Var(bounds=(0, None)), pyo.Var()
    m.fee = pyo.Param(initialize=0, mutable=True)
    m.floor = pyo.Constraint(expr=1e-10 * m.kept >= 5e-10)
    m.cost.expr += m.kept - 1e-5 * m.sold + m.fee * m.idle
    wdro.solve(m, **route)
    assert pyo.value(m.cost) == pytest.approx(alone + 5 - 100, rel=2e-6)
    m.sold.setub(None)
    assert wdro.solve(m, **route).status == "unbounded"


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
def test_a_distant_optimum_is_not_called_unbounded(m, solver):
    m.far = pyo.Var()
    m.cost.expr += 1e-8 * m.far**2 - m.far
    assert wdro.solve(m, solver).objective == pytest.approx(-2.5e7, rel=2e-6)
    m.limit = pyo.Constraint(expr=m.fit.risk <= 1e8)
    m.cost.expr = -m.fit.intercept
    assert wdro.solve(m, solver).status in ("optimal", "stalled")


@pytest.mark.parametrize("solver", ["gurobi", "scip"])
@pytest.mark.parametrize("loss", ["huber", "pinball"])
def test_a_search_tree_whose_root_is_unbounded(loss, solver):
    m = hosts.build(Problem.random(loss, rows=30).block())
    m.fit.risk.setub(0.6)
    m.on = pyo.Var(domain=pyo.Binary)
    m.cost.expr = m.fit.intercept + m.on
    assert wdro.solve(m.clone(), solver, "lazy").objective == pytest.approx(wdro.solve(m, "highs").objective, rel=1e-5)


@pytest.mark.parametrize("solver", ["highs", "gurobi", "scip"])
def test_a_coupled_quadratic_objective(m, solver):
    m.stock = pyo.Var()
    m.cost.expr += (m.stock - m.fit.predict(ROW)) ** 2 + 0.1 * m.stock**2 - m.stock
    result = wdro.solve(m.clone(), solver, "cutting_plane")
    assert result.status == "optimal"
    assert result.objective == pytest.approx(wdro.solve(m, "clarabel", "enumerate").objective, rel=2e-6)


@pytest.mark.parametrize(
    ("host", "options", "cause"),
    [
        ("free", {"solver": "no_such_solver"}, "not available"),
        ("free", {"solver": 3}, "name or a Pyomo solver"),
        ("free", {"solver": "highs", "method": "lazy"}, "cutting_plane"),
        ("free", {"method": "simplex"}, "method"),
        ("free", {"cuts": "deep"}, "cuts"),
        ("free", {"rel_gap": -1}, "rel_gap"),
        ("free", {"time_limit": "soon"}, "time_limit"),
        *(
            ("free", {"solver": name, "solver_options": {"nonsense": 1}}, "nonsense")
            for name in ("highs", "clarabel", "gurobi", "scip")
        ),
        ("integer", {"solver": "clarabel"}, r"integer variable 'fit\.slope\[x0\]'"),
        ("integer ridge", {"solver": "highs"}, "quadratic objective 'cost'"),
    ],
)
def test_what_cannot_run_says_why(problem, host, options, cause):
    m = hosts.build(problem.block(), host.split()[0], bound=1)
    m.cost.expr += int("ridge" in host) * m.fit.intercept**2
    before = hosts.state(m)
    with pytest.raises(wdro.WdroError, match=cause):
        wdro.solve(m, **options)
    assert hosts.state(m) == before


@pytest.mark.parametrize(("method", "rows", "features"), [("enumerate", 20, 40), ("hull_per_sample", 9000, 25)])
def test_huge_monoliths_are_refused(method, rows, features):
    m = hosts.build(Problem.random("pinball", rows=rows, sizes=[5] * features).block())
    with pytest.raises(wdro.SizeLimitError, match="too large"):
        wdro.solve(m, method=method)


def test_gurobi_falls_back_on_grouped_cuts_inside_its_licence():
    m = hosts.build(Problem.random("logistic", rows=280).block(), "ridge", alpha=0.01)
    result = wdro.solve(m.clone(), "gurobi")
    assert (result.status, result.solver, result.cut_kind) == ("optimal", "gurobi", "grouped")
    assert result.objective == pytest.approx(wdro.solve(m).objective, rel=2e-6)


def test_auto_chooses_by_the_host_and_the_licence(m, caplog):
    assert wdro.solve(m).solver == "highs"
    m.fit.intercept.domain = pyo.Integers
    small = wdro.solve(m)
    assert (small.solver, small.method) == ("gurobi", "lazy")

    m.padding = pyo.Var(range(2100), bounds=(0, 1))
    m.cost.expr += sum(m.padding.values())
    with pytest.raises(wdro.SizeLimitError, match="licence"):
        wdro.solve(m, "gurobi")
    with caplog.at_level(logging.WARNING):
        large = wdro.solve(m)
    assert (large.solver, large.objective) == ("highs", pytest.approx(small.objective))
    assert "licence" in large.message
    assert "highs" in caplog.text


@pytest.mark.parametrize("solver", ["appsi_highs", "gurobi_direct", "gurobi_persistent", "highs"])
@pytest.mark.parametrize("host", ["free", "integer"])
def test_any_pyomo_solver_object(problem, solver, host):
    m = hosts.build(problem.block(), host, bound=1)
    result = wdro.solve(m.clone(), pyo.SolverFactory(solver))
    assert (result.status, result.method) == ("optimal", "cutting_plane")
    assert result.objective == pytest.approx(wdro.solve(m).objective, rel=2e-6)


@pytest.mark.parametrize("name", ["glpk", "cbc"])
@pytest.mark.parametrize("verdict", ["infeasible", "unbounded", "optimal"])
@pytest.mark.parametrize("host", ["free", "integer"])
def test_a_shell_solver_reports_each_status(problem, name, verdict, host):
    if not shutil.which({"glpk": "glpsol"}.get(name, name)):
        pytest.skip(f"{name} is not installed")
    m = hosts.build(problem.block(), host, bound=1)
    m.fit.risk.setub(1e-3 if verdict == "infeasible" else None)
    m.cost.expr -= (5 if verdict == "unbounded" else 0.1) * m.fit.intercept
    assert wdro.solve(m, name, time_limit=60).status == verdict


def test_solver_factory(m):
    maximised(m)
    solver = pyo.SolverFactory("wdro", solver="highs")
    solver.options["method"] = "cutting_plane"
    results = solver.solve(m, load_solutions=False)
    pyo.assert_optimal_termination(results)
    assert m.fit.risk.value is None
    m.solutions.load_from(results)
    assert results.problem.lower_bound == pytest.approx(pyo.value(m.cost))
    assert results.problem.upper_bound == solver.result.bound
    assert solver.result.method == "cutting_plane"
    m.fit.risk.setub(0)
    assert solver.solve(m, timelimit=50).solver.termination_condition == pyo.TerminationCondition.infeasible
    with pytest.raises(wdro.ModelError, match="solver_options"):
        solver.solve(m, options={"MIPGap": 0})


@ROUTES
def test_only_tee_prints(m, capfd, route):
    wdro.solve(m.clone(), **route)
    assert capfd.readouterr() == ("", "")
    result = wdro.solve(m, tee=True, **route)
    log = capfd.readouterr().out
    assert all(word in log for word in ("bound", "cuts", "optimal", f"{result.objective:.8g}"))


def test_compare(m):
    before = hosts.state(m)
    table = wdro.compare(m).set_index("method")
    assert hosts.state(m) == before
    assert list(table.index) == ["lazy", "cutting_plane", "hull", "hull_per_sample", "enumerate"]
    assert table["objective"].to_numpy() == pytest.approx(wdro.solve(m).objective, rel=2e-6)
    assert table["agrees"].all()
    assert table.loc["hull", "variables"] < table.loc["hull_per_sample", "variables"]


def test_compare_says_why_a_method_has_no_optimum():
    m = hosts.build(Problem.random("logistic", rows=500).block())
    table = wdro.compare(m, ["lazy", "hull", "cutting_plane:per_sample"], "highs", time_limit=1e-4)
    assert table["status"].tolist() == ["not_run", "not_run", "time_limit"]
    assert all(cause in note for cause, note in zip(["callback", "linearize", "gap"], table["note"], strict=True))


def test_compare_flags_a_disagreement(m):
    class Drifting:
        """Loosens the model each time it is copied, so that the methods solve different problems."""

        def __deepcopy__(self, memo):
            m.fit.intercept.setlb(m.fit.intercept.lb - 2)
            return self

    m.fit.intercept.setlb(9)
    m.drift = Drifting()
    with pytest.warns(RuntimeWarning, match="disagree"):
        assert not wdro.compare(m, ["hull", "enumerate"])["agrees"].any()
