"""The heuristics' estimate of a risk, against finite differences and the primal transport problem."""

import numpy as np
import pytest
from independent import Problem
from scipy.optimize import approx_fprime

from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.formulations._smooth_risk import SmoothRisk
from pyomo_wdro.problem._predictor import coefficients_of

LOSSES = ["hinge", "pinball", "logistic", "huber"]


def case(loss, radius):
    problem = Problem.random(loss, seed=1, rows=30, radius=radius)
    free = np.random.default_rng(0).normal(size=problem.size)
    adversary = Adversary(problem.data, problem.loss, problem.metric, None, merge=True)
    return SmoothRisk.of(adversary, radius, 1.0), coefficients_of(problem.predictor(free)), problem.transport_risk(free)


@pytest.mark.parametrize("loss", LOSSES)
def test_the_estimate_is_exact_without_a_radius_and_an_upper_bound_with_one(loss):
    smooth, beta, truth = case(loss, 0.0)
    assert smooth.estimate(beta) == pytest.approx(truth, rel=1e-9)
    smooth, beta, truth = case(loss, 0.05)
    assert truth * (1 - 1e-9) <= smooth.estimate(beta) <= 1.1 * truth
    assert smooth.value(beta, 1e-7) == pytest.approx(smooth.estimate(beta), rel=1e-6)


@pytest.mark.parametrize(("loss", "width"), [("hinge", 0.3), ("pinball", 0.3), ("logistic", 0.01)])
def test_the_derivatives_are_those_of_the_value(loss, width):
    smooth, beta, _ = case(loss, 0.05)
    gradient, hessian = smooth.derivatives(beta, width)
    assert gradient == pytest.approx(approx_fprime(beta, lambda b: smooth.value(b, width)), abs=1e-5)
    assert hessian == pytest.approx(approx_fprime(beta, lambda b: smooth.derivatives(b, width)[0]), abs=1e-3)


@pytest.mark.parametrize("loss", LOSSES)
def test_merging_the_rows_that_agree_on_the_kept_coefficients_changes_nothing(loss):
    smooth, beta, _ = case(loss, 0.05)
    kept = np.array([0, 4, 6])
    whole = np.where(np.isin(np.arange(len(beta)), kept), beta, 0)
    restricted = smooth.restricted(kept)
    assert restricted.estimate(beta[kept]) == pytest.approx(smooth.estimate(whole), rel=1e-12)
    assert len(restricted.weights) <= (8 if loss in ("hinge", "logistic") else 30)
