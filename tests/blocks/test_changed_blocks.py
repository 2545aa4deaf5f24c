"""A model is solved as it stands, whatever a transformation or the user did to a block."""

import gc
import logging
import pickle

import hosts
import pyomo.environ as pyo
import pytest
from pyomo.common.log import LoggingIntercept

import pyomo_wdro as wdro

TRANSFORMATIONS = sorted(name for name in pyo.TransformationFactory if name.startswith(("core.", "contrib.")))


def busy(problem, kind=wdro.BoundedHullRisk):
    """A host with something for each transformation to do."""
    m = hosts.build(problem.block(kind))
    m.base, m.idle = pyo.Var(bounds=(-0.1, 0.1)), pyo.Var(bounds=(1, 1))
    m.crews = pyo.Var(domain=pyo.Integers, bounds=(0, 5), initialize=3)
    m.rows = pyo.ConstraintList(rule=[m.base == m.fit.intercept, m.crews >= 1.5 + m.fit.slope["x0"], 2 * m.idle <= 9])
    m.cost.expr += 0.01 * m.base + 0.05 * m.crews + m.idle
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.fit.risk], m.scaling_factor[m.fit.slope["x1"]] = 10, 0.1
    return m


def transformed(m, name):
    """The transformed model, or None where Pyomo cannot transform this one."""
    options = {
        "contrib.fourier_motzkin_elimination": {"vars_to_eliminate": [m.base], "constraint_filtering_callback": None},
    }
    try:
        with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
            transformation = pyo.TransformationFactory(name)
            if name in ("core.scale_model", "core.nonnegative_vars", "core.lp_dual", "core.radix_linearization"):
                return transformation.create_using(m)
            transformation.apply_to(m, **options.get(name, {}))
    except Exception:
        return None
    return m


def plain(m):
    results = pyo.SolverFactory("highs").solve(m, load_solutions=False, options={"mip_rel_gap": 0})
    return results.problem.upper_bound if pyo.check_optimal_termination(results) else None


@pytest.mark.parametrize("name", TRANSFORMATIONS)
def test_a_transformed_hull_has_the_optimum_that_a_plain_solver_finds(problem, name):
    if (m := transformed(busy(problem), name)) is None:
        pytest.skip("Pyomo cannot apply it to this model")
    try:
        expected = plain(transformed(busy(problem), name))
    except Exception:
        with pytest.raises(wdro.WdroError):
            wdro.solve(m, "highs")
        return
    assert wdro.solve(m, "highs").objective == (expected and pytest.approx(expected, rel=2e-6))


@pytest.mark.parametrize("name", TRANSFORMATIONS)
def test_a_transformed_lazy_block_is_solved_like_the_hull_or_refused(problem, name):
    if (m := transformed(busy(problem, wdro.MixedWassersteinRisk), name)) is None:
        pytest.skip("the transformation stops at the block, or cannot be applied")
    refusal = ""
    try:
        found = wdro.solve(m, "highs").objective
    except wdro.ModelError as error:
        refusal = str(error)
    expected = None if refusal else plain(transformed(busy(problem), name))
    assert "fit" in refusal or found == (expected and pytest.approx(expected, rel=2e-6))


def inner_rows(m):
    return list(m.fit.component_data_objects(pyo.Constraint))


def inner_variables(m):
    return [var for var in m.fit.component_data_objects(pyo.Var) if var.local_name.startswith("_")]


@pytest.mark.parametrize(
    "change",
    [
        lambda m: [row.deactivate() for row in inner_rows(m)[-12:-1]],
        lambda m: inner_rows(m)[-1].set_value(m.fit.risk >= 0.01 + m.fit.intercept),
        lambda m: inner_variables(m)[-1].fix(9),
        lambda m: inner_variables(m)[-1].setlb(9),
        lambda m: m.add_component("floor", pyo.Constraint(expr=inner_variables(m)[-1] >= 9)),
    ],
    ids=["deactivated", "rewritten", "fixed", "bounded", "used"],
)
def test_a_hull_that_the_user_edits(problem, change):
    m = busy(problem)
    before = plain(m.clone())
    change(m)
    expected, result = plain(m.clone()), wdro.solve(m)
    assert expected != pytest.approx(before, rel=1e-4)
    assert result.objective == pytest.approx(expected, rel=2e-6)
    assert "Block 'fit' has been changed" in result.message


@pytest.mark.parametrize("copy", [lambda m: m.clone(), lambda m: pickle.loads(pickle.dumps(m))])
def test_a_copy_is_no_change(problem, copy):
    assert wdro.solve(copy(hosts.build(problem.block(wdro.BoundedHullRisk)))).message == ""


@pytest.mark.parametrize("kind", [wdro.MixedWassersteinRisk, wdro.BoundedHullRisk])
@pytest.mark.parametrize("freed", [False, True])
@pytest.mark.parametrize("use", ["risk", "slope", "sharing"])
def test_what_is_left_of_a_deleted_block_is_refused(problem, use, freed, kind):
    m = hosts.build(problem.block())
    m.old = problem.block(kind)
    if use == "sharing":
        m.other = problem.block(kind, coefficients_of=m.old)
    m.cost.expr += {"risk": m.old.risk, "slope": m.old.slope["x0"] ** 2, "sharing": 0}[use]
    kept = None if freed else m.old
    m.del_component("old")
    gc.collect()
    with pytest.raises(wdro.ModelError, match="deleted"):
        wdro.solve(m)
    del kept


def test_a_lazy_block_without_its_rows_or_its_variables_is_refused(m):
    twin = m.clone()
    m.fit.worst_case_rows.deactivate()
    with pytest.raises(wdro.ModelError, match="worst_case_rows"):
        wdro.solve(m)
    twin.fit.del_component("intercept")
    twin.fit.intercept = pyo.Var()
    with pytest.raises(wdro.ModelError, match="replaced"):
        wdro.solve(twin)


def test_fixed_coefficients_of_another_model_are_just_numbers(m, problem):
    wdro.solve(m)
    m.fit.fix_coefficients(m.fit.predictor())
    other = pyo.ConcreteModel()
    other.order = pyo.Var()
    other.enough = pyo.Constraint(expr=other.order >= m.fit.predict(problem.frame.iloc[0]))
    other.cost = pyo.Objective(expr=other.order)
    assert wdro.solve(other).objective == pytest.approx(m.fit.predictor().predict(problem.frame)[0])
