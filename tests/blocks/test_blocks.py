"""The two blocks behave like Pyomo components."""

import io
import pickle

import highspy
import hosts
import pyomo.environ as pyo
import pytest
from independent import Problem
from pyomo.gdp import Disjunct, Disjunction

import pyomo_wdro as wdro

BLOCKS = pytest.mark.parametrize("kind", [wdro.MixedWassersteinRisk, wdro.BoundedHullRisk])


def optimum(problem, **changes):
    return pytest.approx(wdro.solve(hosts.build(problem.block(**changes)), method="enumerate").objective, rel=2e-6)


@BLOCKS
def test_indexed_by_values_dicts_rules_and_params(problem, kind):
    m = pyo.ConcreteModel()
    m.radii = pyo.Param([1, 2], ["a"], initialize={(1, "a"): 0.0, (2, "a"): 0.3})
    losses = {(1, "a"): wdro.Pinball(0.3), (2, "a"): wdro.Pinball(0.6)}
    m.fit = kind(
        [1, 2],
        ["a"],
        data=problem.data,
        loss=losses,
        radius=m.radii,
        metric=lambda m, i, j: wdro.GroundMetric(kappa_z=i),
    )
    m.cost = pyo.Objective(expr=sum(m.fit[:, :].risk))
    wdro.solve(m, rel_gap=1e-8)
    for (i, j), block in m.fit.items():
        assert block.risk.value == optimum(
            problem, loss=losses[i, j], radius=m.radii[i, j], metric=wdro.GroundMetric(kappa_z=i)
        )


@BLOCKS
def test_abstract_nested_and_sharing(problem, kind):
    abstract = pyo.AbstractModel()
    abstract.radius = pyo.Param(mutable=True)
    abstract.outer = pyo.Block()
    abstract.outer.fit = problem.block(kind, radius=abstract.radius)
    abstract.twin = problem.block(kind, radius=lambda m: m.radius.value, coefficients_of=abstract.outer.fit)
    abstract.cost = pyo.Objective(rule=lambda m: (m.outer.fit.risk + m.twin.risk) / 2)
    with pytest.raises(wdro.ModelError, match="create_instance"):
        wdro.solve(abstract)
    m = abstract.create_instance({None: {"radius": {None: 0.2}}})
    assert m.twin.slope is m.outer.fit.slope
    assert wdro.solve(m).objective == optimum(problem, radius=0.2)


@BLOCKS
@pytest.mark.parametrize(
    "copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))], ids=["clone", "pickle"]
)
def test_copies_are_independent(problem, kind, copy):
    m = hosts.build(problem.block(kind))
    m.other = problem.block(kind, coefficients_of=m.fit)
    wdro.solve(m, method="cutting_plane")
    before, twin = hosts.state(m), copy(m)
    twin.fit.radius = 0.4
    assert twin.other.intercept is twin.fit.intercept
    assert wdro.solve(twin, method="cutting_plane").objective == optimum(problem, radius=0.4)
    assert hosts.state(m) == before


@BLOCKS
def test_printing(problem, kind):
    m, text = hosts.build(problem.block(kind)), io.StringIO()
    m.pprint(text)
    wdro.solve(m)
    m.display(ostream=text)
    assert text.getvalue().count("transport_price") >= 2


@BLOCKS
def test_a_deactivated_block_is_ignored(m, problem, kind):
    m.spare = problem.block(kind, radius=5)
    m.spare.deactivate()
    assert wdro.solve(m).objective == optimum(problem)
    assert m.spare.risk.value is None
    m.cost.expr += m.spare.risk
    with pytest.raises(wdro.ModelError, match=r"spare\.risk.*deactivated"):
        wdro.solve(m)


def test_a_plain_solver_takes_the_rest_once_the_block_is_deactivated(m):
    m.fit.deactivate()
    m.x = pyo.Var(bounds=(2, 3))
    m.cost.expr = m.x
    pyo.SolverFactory("highs").solve(m)
    assert m.x.value == 2


def test_shared_coefficients_are_matched_by_name(problem):
    part = problem.frame[problem.frame["z1"] != "a"]
    m = hosts.build(problem.block())
    m.part = problem.block(
        data=wdro.MixedData(part, "y", numeric=["x1", "x0"], categorical=["z1", "z0"]), coefficients_of=m.fit
    )
    wdro.solve(m)
    assert m.part.predictor().predict(part) == pytest.approx(m.fit.predictor().predict(part))
    assert m.part.risk.value == pytest.approx(m.part.worst_case().risk)
    with pytest.raises(wdro.DataError, match="level 'a'"):
        m.wider = problem.block(coefficients_of=m.part)


@pytest.mark.parametrize("form", ["shared", "per_sample"])
@pytest.mark.parametrize(
    "support", [None, wdro.Box({"x0": (-1, 1), "y": (-9, 9)}), wdro.Polyhedron(["x0", "x1"], [[1, 1]], [2])]
)
def test_hull_with_a_plain_solver_and_through_files(problem, form, support, tmp_path):
    m = hosts.build(problem.block(wdro.BoundedHullRisk, form=form, support=support))
    m.fit.radius = 0.3
    expected = optimum(problem, radius=0.3, support=support)
    pyo.SolverFactory("highs").solve(m)
    assert m.fit.risk.value == expected
    for name in ("model.lp", "model.mps"):
        m.write(str(tmp_path / name))
        highs = highspy.Highs()
        highs.silent()
        highs.readModel(str(tmp_path / name))
        highs.run()
        assert highs.getObjectiveValue() == expected


def test_conic_hull_with_plain_gurobi():
    problem = Problem.random("hinge", norm=2, p=2, kappa_y=3)
    m = hosts.build(problem.block(wdro.BoundedHullRisk))
    pyo.SolverFactory("gurobi_direct").solve(m, options={"BarQCPConvTol": 1e-9})
    assert m.fit.risk.value == optimum(problem)


@pytest.mark.parametrize("norm", [1, 2])
@pytest.mark.parametrize("method", ["auto", "cutting_plane"])
def test_solve_leaves_a_hull_block_feasible_and_exact(norm, method):
    problem = Problem.random("pinball", norm=norm)
    m = hosts.build(problem.block(wdro.BoundedHullRisk))
    m.fit.risk.setub(50)
    m.cost.expr = (m.fit.intercept - 1) ** 2 + sum((b - 1) ** 2 for b in hosts.free_coefficients(m.fit))
    wdro.solve(m, method=method)
    assert m.fit.risk.value == pytest.approx(m.fit.worst_case().risk)
    assert min(row.slack() for row in m.component_data_objects(pyo.Constraint)) > -1e-6


@pytest.mark.parametrize("solve", [wdro.solve, pyo.SolverFactory("highs").solve], ids=["wdro", "highs"])
def test_hull_in_a_disjunct(problem, solve):
    m = pyo.ConcreteModel()
    m.paid = pyo.Var(bounds=(0, 10))
    m.choice = Disjunct([0.1, 0.5])
    for radius, choice in m.choice.items():
        choice.fit = problem.block(wdro.BoundedHullRisk, radius=radius)
        choice.pays = pyo.Constraint(expr=m.paid >= choice.fit.risk)
    m.either = Disjunction(expr=list(m.choice.values()))
    m.cost = pyo.Objective(expr=m.paid)
    with pytest.raises(wdro.ModelError, match=r"gdp\.bigm"):
        wdro.solve(m)
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=100)
    solve(m)
    assert m.paid.value == optimum(problem)


def test_predict_matches_the_predictor(m, problem):
    wdro.solve(m)
    rows = [row for _, row in problem.frame.iterrows()]
    assert [pyo.value(m.fit.predict(row)) for row in rows] == pytest.approx(m.fit.predictor().predict(problem.frame))
    for row, cause in [
        ({"x0": 1}, "x1"),
        ({**rows[0], "z0": "hail"}, "hail"),
        ({**rows[0], "z0": m.fit.risk}, "categorical"),
    ]:
        with pytest.raises(wdro.DataError, match=cause):
            m.fit.predict(row)


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"radius": -0.1}, "radius"),
        ({"radius": float("nan")}, "radius"),
        ({"loss": wdro.Hinge}, "Loss object"),
        ({"loss": wdro.Hinge()}, "two classes"),
        ({"data": [1, 2]}, "MixedData"),
        ({"metric": wdro.GroundMetric(weights={"typo": 1})}, "typo"),
        ({"radios": 1}, "radios"),
        ({"coefficients_of": 3}, "coefficients_of"),
        ({"support": wdro.Box({"x0": (0, 1)})}, r"row \d+ .*'x0' >= 0"),
        ({"support": wdro.Polyhedron(["x0"], [[1], [1]], [5, 0])}, r"row \d+ .*row 1 of the Polyhedron"),
        ({"support": wdro.Ellipsoid(["x0"], [0], [[3]])}, r"row \d+ .*Ellipsoid"),
        ({"support": wdro.Polyhedron(["x0"], [[1], [-1]], [-1, -1])}, "empty"),
        ({"support": [wdro.Ellipsoid(["x0"], [c], [[1]]) for c in (-1, 1)]}, "interior"),
        ({"support": wdro.Box({"z0": (0, 1)})}, "categorical column 'z0'"),
        ({"support": wdro.Box({"what": (0, 1)})}, "unknown column 'what'"),
        ({"support": wdro.Box({"x0": (-1, 1)}), "loss": wdro.Huber(1)}, "linearize"),
        ({"kind": wdro.BoundedHullRisk, "loss": wdro.Huber(1)}, "linearize"),
        ({"kind": wdro.BoundedHullRisk, "form": "other"}, "form"),
        (
            {"kind": wdro.BoundedHullRisk, "metric": wdro.GroundMetric(p=2, weights={"z0": 2})},
            "cutting_plane",
        ),
    ],
)
def test_a_bad_block_leaves_the_model_as_it_was(m, problem, changes, cause):
    before = hosts.state(m)
    with pytest.raises(wdro.WdroError, match=cause):
        m.bad = problem.block(**changes)
    assert hosts.state(m) == before


def test_a_negative_radius_is_refused_later_too(m):
    with pytest.raises(wdro.ModelError, match="radius"):
        m.fit.radius = -1
    assert m.fit.radius.value == 0.1


@pytest.mark.parametrize("solver", ["highs", "appsi_highs", "gurobi_direct", "appsi_gurobi", "scip_direct"])
def test_a_plain_solver_refuses_the_relaxation(m, solver):
    with pytest.raises(wdro.ModelError, match=r"wdro\.solve"):
        pyo.SolverFactory(solver).solve(m)


@pytest.mark.parametrize("suffix", ["lp", "mps", "nl", "gms", "bar"])
def test_a_writer_refuses_the_relaxation(m, suffix, tmp_path):
    with pytest.raises(wdro.ModelError, match="relaxation"):
        m.write(str(tmp_path / f"model.{suffix}"))


def test_a_lazy_block_is_refused_in_a_disjunct(m, problem):
    m.choice = Disjunct()
    with pytest.raises(wdro.ModelError, match="BoundedHullRisk"):
        m.choice.fit = problem.block()
    m.choice.moved, m.other = hosts.build(problem.block()), Disjunct()
    m.choice.moved.cost.deactivate()
    m.either = Disjunction(expr=[m.choice, m.other])
    with pytest.raises(wdro.ModelError, match="Disjunct"):
        pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=100)
