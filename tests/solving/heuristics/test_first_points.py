"""The points that an integer host has before any tree, judged by enumerating its integers."""

import functools
import itertools

import hosts
import numpy as np
import pyomo.environ as pyo
import pytest
from independent import Problem
from pyomo.gdp import Disjunction

import pyomo_wdro as wdro
from pyomo_wdro.solving.plan import _thresholds

FEATURES = ["x0", "x1", "x2", "z0", "z1", "z2", "z3"]
LIMIT = 4


@pytest.fixture(autouse=True)
def local_search_however_small_the_tree(monkeypatch):
    monkeypatch.setattr(_thresholds, "_SMALL_TREE", 0)


def problem_of(loss):
    return Problem.random(loss, seed=1, rows=40, numeric=3, sizes=(2, 3, 2, 2), radius=0.02)


def coefficients_by_feature(m):
    found = {name: [m.fit.slope[name]] for name in m.fit.slope}
    for (feature, _), effect in m.fit.effect.items():
        if not effect.fixed:
            found.setdefault(feature, []).append(effect)
    return found


def by_big_m(m, groups):
    for name, group in groups.items():
        for var, sign in itertools.product(group, (1, -1)):
            m.only.add(sign * var <= LIMIT * m.used[name])


def through_sizes(m, groups):
    m.size = pyo.Var(list(groups))
    for name, group in groups.items():
        m.only.add(m.size[name] <= LIMIT * m.used[name])
        for var, sign in itertools.product(group, (1, -1)):
            m.only.add(sign * var <= m.size[name])


def by_binaries_that_drop(m, groups):
    m.dropped = pyo.Var(list(groups), domain=pyo.Binary)
    for name, group in groups.items():
        m.only.add(m.dropped[name] + m.used[name] == 1)
        for var, sign in itertools.product(group, (1, -1)):
            m.only.add(sign * var <= LIMIT * (1 - m.dropped[name]))


def by_disjunctions(m, groups):
    for var in itertools.chain(*groups.values()):
        var.bounds = (-LIMIT, LIMIT)

    def either(m, name):
        return [[var == 0 for var in groups[name]], [m.used[name] >= 1]]

    m.either = Disjunction(list(groups), rule=either)
    pyo.TransformationFactory("gdp.bigm").apply_to(m)


def subset(loss, link=by_big_m, most=2):
    m = hosts.build(problem_of(loss).block())
    m.used = pyo.Var(FEATURES, domain=pyo.Binary)
    m.only = pyo.ConstraintList()
    m.few = pyo.Constraint(expr=sum(m.used.values()) <= most)
    link(m, coefficients_by_feature(m))
    return m


@functools.cache
def risks_of_subsets(loss):
    """The least risk with each set of at most two features, from a continuous solve of its own."""
    risks = {}
    for chosen in itertools.chain(*(itertools.combinations(FEATURES, size) for size in range(3))):
        m = hosts.build(problem_of(loss).block())
        for name, group in coefficients_by_feature(m).items():
            for var in group:
                var.bounds = (-LIMIT, LIMIT) if name in chosen else (0, 0)
        risks[chosen] = wdro.solve(m).objective
    return risks


def first_point(result):
    """The best objective before any route had run."""
    history = result.history
    return history.loc[history["step"].isin(["start", "heuristic"]), "objective"].min()


def check(result, optimum):
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=5e-6)
    assert optimum * (1 - 5e-6) <= first_point(result) <= optimum * 1.005


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
@pytest.mark.parametrize("loss", ["hinge", "logistic", "pinball"])
def test_the_best_subset_is_found_at_once_and_then_proved(loss, solver):
    check(wdro.solve(subset(loss), solver), min(risks_of_subsets(loss).values()))


@pytest.mark.parametrize("link", [through_sizes, by_binaries_that_drop, by_disjunctions])
def test_it_does_not_matter_how_the_binaries_are_tied_to_the_coefficients(link):
    check(wdro.solve(subset("hinge", link), "highs"), min(risks_of_subsets("hinge").values()))


def test_the_search_respects_the_hosts_other_rows_and_costs():
    risks = risks_of_subsets("pinball")
    favourites = min(risks, key=risks.get)
    assert len(favourites) == 2
    m = subset("pinball")
    m.not_both = pyo.Constraint(expr=sum(m.used[name] for name in favourites) <= 1)
    m.cost.expr += 0.03 * sum(m.used.values())
    optimum = min(risk + 0.03 * len(chosen) for chosen, risk in risks.items() if not set(favourites) <= set(chosen))
    check(wdro.solve(m, "highs"), optimum)


def test_the_fewest_features_under_a_limit_on_the_risk():
    risks = risks_of_subsets("pinball")
    best_single = min(risk for chosen, risk in risks.items() if len(chosen) < 2)
    m = subset("pinball", most=len(FEATURES))
    m.limit = pyo.Constraint(expr=m.fit.risk <= (best_single + min(risks.values())) / 2)
    m.cost.expr = sum(m.used.values())
    check(wdro.solve(m, "highs"), 2)


@functools.cache
def best_card():
    """The least risk with points of -2 to 2 on at most two of four levels, by the primal transport problem."""
    problem = Problem.random("hinge", seed=2, rows=30, numeric=0, sizes=(3, 3), radius=0.02)
    cards = [card for card in itertools.product(range(-2, 3), repeat=4) if np.count_nonzero(card) <= 2]
    points = problem.candidates()
    # The intercept is fixed at 1.
    return problem, min(problem.transport(points, problem.losses(points, np.array([1, *card])), 0) for card in cards)


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
def test_the_best_scorecard_is_found_at_once_and_then_proved(solver):
    problem, optimum = best_card()
    m = hosts.build(problem.block(), "integer", bound=2)
    m.fit.intercept.fix(1)
    effects = hosts.free_coefficients(m.fit)
    m.used = pyo.Var(range(len(effects)), domain=pyo.Binary)
    m.only = pyo.Constraint(range(len(effects)), [1, -1], rule=lambda m, k, sign: sign * effects[k] <= 2 * m.used[k])
    m.few = pyo.Constraint(expr=sum(m.used.values()) <= 2)
    check(wdro.solve(m, solver), optimum)


def test_values_in_the_model_are_tried_as_a_start_and_shown(capsys):
    m = subset("hinge")
    for name in FEATURES:
        m.used[name] = int(name in ("x1", "z1"))
    history = wdro.solve(m, "highs", tee=True).history
    starts = history.loc[history["step"] == "start", "objective"]
    assert starts.min() == pytest.approx(risks_of_subsets("hinge")["x1", "z1"], rel=5e-6)
    assert " start " in capsys.readouterr().out


@pytest.mark.parametrize("value", [1, 0.5, 7])
def test_values_that_break_the_model_do_no_harm(value):
    m = subset("hinge")
    for var in m.used.values():
        var.set_value(value, skip_validation=True)
    check(wdro.solve(m, "highs"), min(risks_of_subsets("hinge").values()))
