"""Each formulation, with its coefficients fixed, gives the risk of the primal transport problem."""

import math

import numpy as np
import pytest
from independent import Problem

import pyomo_wdro as wdro
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._cost import Cost
from pyomo_wdro.formulations._conic_cuts import ConicCuts
from pyomo_wdro.formulations._cost_risk import CostRisk
from pyomo_wdro.formulations._enumeration import Enumeration
from pyomo_wdro.formulations._evaluation import Evaluation
from pyomo_wdro.formulations._formulation import Hints
from pyomo_wdro.formulations._hull import PerSampleHull, SharedHull
from pyomo_wdro.formulations._linear_cuts import GroupedCuts, SampleCuts
from pyomo_wdro.formulations._loss_risk import LossRisk
from pyomo_wdro.formulations._piece_cuts import PieceCuts, PieceHull
from pyomo_wdro.formulations._warm_start import WarmStart
from pyomo_wdro.problem._predictor import coefficients_of
from pyomo_wdro.programs._conic import solve_conic
from pyomo_wdro.programs._program import Program

SQUARE = {"x0": (-1, 1), "x1": (-1, 1)}
BALLS = {
    "plain": {},
    "flips": {"kappa_y": 0.7, "kappa_z": 0.4},
    "cvar": {"cvar": 0.6, "kappa_z": 0.4},
    "p=inf": {"p": math.inf, "kappa_z": 0.4},
}


def placed(kind, problem, ball, count, **fields):
    """A risk whose `count` coefficients, price and value are the first columns."""
    return kind(
        name="risk",
        ball=ball,
        plain_ball=ball,
        radius=problem.radius,
        tail=1 - (problem.cvar or 0),
        coefficients=np.arange(count),
        price=count,
        column=count + 1,
        warm_start=WarmStart(),
        **fields,
    )


def loss_risk(problem):
    ball = Adversary(problem.data, problem.loss, problem.metric, None, merge=True)
    return placed(LossRisk, problem, ball, ball.size)


def least_risks(risk, kind, coefficients):
    """The optimum of each round of the cutting-plane loop at fixed coefficients, until no cut is violated."""
    program = Program()
    lower = np.append(coefficients, [0, risk.least_value])
    program.add_columns(len(lower), lower, np.append(coefficients, [np.inf, np.inf]), scale=risk.scales())
    program.cost[risk.column] = 1
    term = risk.term(program)
    if kind is GroupedCuts:
        term.share(program)
    formulation = kind(program, term, Hints(risk.warm_start, most_groups=3))
    optima = []
    for _ in range(200):
        x = solve_conic(program).x
        optima.append(x[risk.column])
        if not formulation.refine(program, Evaluation(term, x), 1e-7):
            return optima
    raise AssertionError("the cuts do not converge")


def check(risk, kind, coefficients, truth):
    assert risk.allows(kind)
    optima = least_risks(risk, kind, coefficients)
    assert optima[-1] == pytest.approx(truth, rel=1e-5)
    assert max(optima) <= truth + 1e-6 * abs(truth)


@pytest.mark.parametrize("ball", BALLS)
@pytest.mark.parametrize(
    ("loss", "kind"),
    [
        *((loss, kind) for loss in ("hinge", "pinball") for kind in (SharedHull, PerSampleHull, Enumeration)),
        *((loss, kind) for loss in ("hinge", "pinball", "logistic") for kind in (SampleCuts, GroupedCuts)),
        *((loss, kind) for loss in ("logistic", "huber") for kind in (ConicCuts, Enumeration)),
    ],
)
def test_a_formulation_of_a_loss_is_a_relaxation_that_becomes_exact(loss, kind, ball):
    problem = Problem.random(loss, seed=2, **BALLS[ball])
    risk = loss_risk(problem)
    if kind is PerSampleHull and ball == "p=inf":
        with pytest.raises(wdro.ModelError, match="needs p = 1"):
            kind.check(risk.ball)
        return
    beta = np.random.default_rng(0).normal(size=problem.size)
    check(risk, kind, coefficients_of(problem.predictor(beta)), problem.transport_risk(beta))


@pytest.mark.parametrize("ball", ["plain", "cvar", "p=inf"])
@pytest.mark.parametrize("kind", [PieceHull, PieceCuts, GroupedCuts])
def test_a_formulation_of_a_cost_is_a_relaxation_that_becomes_exact(kind, ball):
    problem = Problem.random("pinball", seed=4, **BALLS[ball])
    ball = Ball(problem.data, problem.metric, wdro.Box(SQUARE), merge=False)
    # An affine part and two maxima of two forms. Each form has a constant, two slopes and five effects.
    forms = np.random.default_rng(1).normal(size=(5, 8))
    places = np.arange(forms.size).reshape(forms.shape)
    cost = Cost(np.zeros(forms.shape), places, (np.array([0]), np.array([1, 2]), np.array([3, 4])), np.zeros(2))

    points = problem.candidates(SQUARE)
    levels = [points[feature] == level for feature, labels in problem.levels.items() for level in labels]
    each = np.column_stack([np.ones(len(points)), points["x0"], points["x1"], *levels]) @ forms.T
    truth = problem.transport(points, each[:, 0] + each[:, 1:3].max(axis=1) + each[:, 3:].max(axis=1), 0)
    check(placed(CostRisk, problem, ball, forms.size, cost=cost, unit=1.0), kind, forms.ravel(), truth)


def test_a_smooth_loss_has_no_hull():
    with pytest.raises(wdro.ModelError, match="piecewise-affine"):
        SharedHull.check(loss_risk(Problem.random("logistic")).ball)
