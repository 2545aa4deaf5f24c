"""The exact risk and the worst-case distribution, against the definitions."""

import math

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from independent import LOSSES, PIECEWISE, Problem, random_level_costs
from supports import BOX, SUPPORTS, is_inside

import pyomo_wdro as wdro

quick = settings(max_examples=150, deadline=None, derandomize=True, database=None)


@st.composite
def problems(draw, losses=tuple(LOSSES), numeric=(0, 1, 2), norms=(1, 2, math.inf)):
    count, sizes = draw(st.sampled_from(numeric)), draw(st.lists(st.integers(1, 4), max_size=3))
    features = [f"x{k}" for k in range(count)] + [f"z{m}" for m in range(len(sizes))]
    random = np.random.default_rng(draw(st.integers(0, 999)))
    costs = {
        f"z{m}": random_level_costs(random, list("abcde")[:size]) for m, size in enumerate(sizes) if draw(st.booleans())
    }
    problem = Problem.random(
        draw(st.sampled_from(losses)),
        seed=draw(st.integers(0, 999)),
        rows=6,
        numeric=count,
        sizes=sizes,
        radius=draw(st.sampled_from([0.1, 0.003, 0.7, 5.0, 0.0])),
        norm=draw(st.sampled_from(norms)),
        kappa_z=draw(st.sampled_from([0.3, 1, 4])),
        kappa_y=draw(st.sampled_from([0.5, 3, math.inf])),
        p=draw(st.sampled_from([1, 1.5, 3, math.inf])),
        level_costs=costs,
        cvar=draw(st.sampled_from([None, None, 0.5, 0.93])),
        weights={name: draw(st.sampled_from([1, 0.4, 2.3, math.inf])) for name in features},
    )
    # Round numbers make ties between gains, which is where a sort can go wrong.
    values = st.sampled_from([-2.0, -1.0, 0.0, 0.5, 1.0]) | st.floats(-3, 3).map(lambda v: round(v, 3))
    return problem, np.array(draw(st.lists(values, min_size=problem.size, max_size=problem.size)))


def check_distribution(problem, beta, support=None):
    worst = wdro.worst_case(predictor=problem.predictor(beta), **problem.arguments(support=support))
    assert (worst.probability >= 0).all()
    np.testing.assert_allclose(np.bincount(worst.source, worst.probability), problem.weights, atol=1e-12)
    assert all(worst.atoms[feature].isin(labels).all() for feature, labels in problem.levels.items())
    assert support is None or is_inside(support, worst.atoms)
    cost = problem.distance(worst.atoms, worst.source)
    np.testing.assert_allclose(worst.cost, cost, rtol=1e-9, atol=1e-12)
    assert worst.probability @ cost <= problem.radius * (1 + 1e-9)
    losses = problem.losses(worst.atoms, beta)
    assert problem.risk_of(worst.probability, losses) == pytest.approx(worst.risk, abs=1e-6, rel=1e-7)
    nominal = problem.risk_of(problem.weights, problem.losses(problem.frame, beta))
    rise = problem.risk_of(worst.probability, losses) - nominal
    assert worst.damage["damage"].sum() == pytest.approx(rise, abs=1e-9)


@quick
@given(problems())
def test_risk_equals_the_transport_program_over_every_z(case):
    problem, beta = case
    risk = wdro.worst_case_risk(predictor=problem.predictor(beta), **problem.arguments())
    assert risk == pytest.approx(problem.transport_risk(beta), rel=1e-7, abs=1e-8)


@quick
@given(problems(PIECEWISE, numeric=(2,), norms=(1,)), st.booleans())
def test_risk_with_a_box_equals_the_transport_program(case, as_polyhedron):
    problem, beta = case
    box = BOX if problem.classify else {**BOX, "y": (-8, 9)}
    # A redundant slanted face sends the same box through the general conic route.
    support = [wdro.Box(box)] + [wdro.Polyhedron(["x0", "x1"], [[1, 1]], [10])] * as_polyhedron
    risk = wdro.worst_case_risk(predictor=problem.predictor(beta), **problem.arguments(support=support))
    assert risk == pytest.approx(problem.transport_risk(beta, box), rel=1e-7, abs=1e-8)


@quick
@given(problems())
def test_worst_case_is_a_distribution_in_the_ball_with_that_risk(case):
    check_distribution(*case)


@quick
@given(problems(PIECEWISE, numeric=(2,)), st.sampled_from(SUPPORTS))
def test_worst_case_respects_the_support(case, support):
    check_distribution(*case, support)


@settings(quick, max_examples=30)
@given(problems(PIECEWISE, numeric=(2,)))
def test_risk_never_rises_as_the_support_shrinks(case):
    problem, beta = case
    cuts = [SUPPORTS[3], SUPPORTS[0], SUPPORTS[4], wdro.Box.from_data(problem.data)]
    risks = [
        wdro.worst_case_risk(predictor=problem.predictor(beta), **problem.arguments(support=cuts[:count]))
        for count in range(len(cuts) + 1)
    ]
    assert (np.diff(risks) <= 1e-7).all()


@pytest.mark.parametrize(
    ("loss", "support", "attained"),
    [
        (wdro.Logistic(), None, False),
        (wdro.Hinge(), None, False),
        (wdro.Hinge(), wdro.Box({"x": (-9, 9)}), True),
        (wdro.Hinge(), wdro.Polyhedron(["x", "u"], [[1, 1]], [9]), False),
    ],
)
def test_says_when_the_supremum_is_not_attained(loss, support, attained):
    data = wdro.MixedData(pd.DataFrame({"x": [-3.0, 3.0], "u": [0.0, 1.0], "y": ["no", "yes"]}), "y")
    predictor = wdro.LinearPredictor.from_coefficients(data, task="classification", slope={"x": 1})
    worst = wdro.worst_case(data, predictor, loss=loss, radius=0.1, support=support)
    assert worst.attained is attained
    assert ("not attained" in repr(worst)) is not attained


def test_a_sample_on_the_steep_line_attains_the_supremum():
    data = wdro.MixedData(pd.DataFrame({"x": [-3.0, 0.5], "y": ["no", "yes"]}), "y")
    predictor = wdro.LinearPredictor.from_coefficients(data, task="classification", slope={"x": 1})
    worst = wdro.worst_case(data, predictor, loss=wdro.Hinge(), radius=0.1)
    assert worst.attained
    assert worst.atoms["x"].tolist() == pytest.approx([-3.0, 0.3])


def test_summary_counts_moved_levels_and_flipped_labels():
    frame = pd.DataFrame({"sky": ["sun", None, "rain"], "go": ["yes", "yes", "no"]})
    data = wdro.MixedData(frame, "go", missing="drop")
    predictor = wdro.LinearPredictor.from_coefficients(
        data, task="classification", intercept=-1, effect={("sky", "sun"): 3}
    )
    moved = wdro.worst_case(data, predictor, loss=wdro.Hinge(), radius=0.2)
    assert moved.moves.to_numpy().tolist() == [["sky", "rain", "sun", pytest.approx(0.2)]]
    assert (moved.flipped_mass, set(moved.source)) == (0, {0, 2})

    metric = wdro.GroundMetric(kappa_y=0.8)
    flipped = wdro.worst_case(data, predictor, loss=wdro.Hinge(), radius=0.2, metric=metric)
    assert flipped.moves.to_numpy().tolist() == [["go", "yes", "no", pytest.approx(0.25)]]
    assert (flipped.flipped_mass, flipped.flipped_rows) == (pytest.approx(0.25), 1)
    assert "<table" in flipped._repr_html_()
