"""The losses against their formulas, and the checks on a user's own."""

import numpy as np
import pytest
from independent import LOSSES
from small_table import FRAME, fitted

import pyomo_wdro as wdro


@pytest.mark.parametrize("name", LOSSES)
def test_losses_and_their_tangents(name):
    loss, formula, modulus = LOSSES[name]
    points = np.linspace(-4, 4, 81)
    assert loss.value(points) == pytest.approx(formula(points))
    assert loss.lipschitz == modulus
    below = loss.linearize(9, (-2, 2))
    assert (below.value(points) <= formula(points) + 1e-12).all()
    assert below.value(np.linspace(-2, 2, 9)) == pytest.approx(formula(np.linspace(-2, 2, 9)))


@pytest.mark.parametrize(
    ("make", "cause"),
    [
        (lambda: wdro.PiecewiseAffine([0], [1], task="regression"), "constant"),
        (lambda: wdro.PiecewiseAffine([1], [1], task="regression"), "negative"),
        (lambda: wdro.PiecewiseAffine([-1, 1], [-1, 0], task="regression"), "negative"),
        (lambda: wdro.PiecewiseAffine([-1, 1], [0], task="regression"), "intercepts"),
        (lambda: wdro.PiecewiseAffine([-1, 1], [0, 0], task="ranking"), "task"),
        (lambda: wdro.Pinball(1.2), "between"),
        (lambda: wdro.Huber(0), "delta"),
        (lambda: wdro.Logistic().linearize(1, (0, 1)), "pieces"),
    ],
)
def test_bad_losses(make, cause):
    with pytest.raises(wdro.ModelError, match=cause):
        make()


@pytest.mark.parametrize(
    ("value", "subgradient", "modulus", "cause"),
    [
        (np.ones_like, np.zeros_like, 1, "constant"),
        (lambda e: np.abs(e) - 1, np.sign, 1, "negative"),
        (np.abs, np.sign, 2, "steepest slope"),
        (np.square, lambda e: 2 * e, 2, "steepest slope"),
        (lambda e: np.abs(e) + np.sin(e) ** 2, np.sign, 1, "not convex"),
    ],
)
def test_a_users_loss_is_probed(value, subgradient, modulus, cause):
    loss = wdro.Loss()
    vars(loss).update(task="regression", lipschitz=modulus, value=value, subgradient=subgradient)
    data = wdro.MixedData(FRAME, "size")
    with pytest.raises(wdro.ModelError, match=cause):
        wdro.worst_case(data, fitted(data, "regression"), loss=loss, radius=1)
