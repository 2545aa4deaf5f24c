"""The derivatives and the tangents of each kind of cut, against differences of the cuts' values."""

import numpy as np
import pytest
from barrier_models import LINES, POOLS, cut_values, off_centre, owners
from differences import jacobian
from scipy import sparse
from scipy.optimize import brentq

from pyomo_wdro.solving.barrier._lines import Lines
from pyomo_wdro.solving.barrier._pool import Pool

SMOOTHING = 0.3


@pytest.fixture(params=LINES | POOLS)
def block_and_point(request):
    _, _, iterate = off_centre(request.param)
    (block,) = iterate.samples
    assert isinstance(block, Lines if request.param in LINES else Pool)
    block.linearize()
    return block, iterate.x


def centre(block):
    """Give a block the central shares, at which its linearisation is that of its barrier function."""
    block.epigraph = block.eliminate(block.epigraph.values, SMOOTHING)
    widths = SMOOTHING * block.barrier_weights[owners(block)]
    block.shares = widths.reshape(block.shares.shape) / block.epigraph.slack
    return block.linearize()


def barrier(block, step):
    return block.eliminate(cut_values(block, step), SMOOTHING).barrier


def test_the_epigraph_variables_minimise_each_samples_barrier(block_and_point):
    block, _ = block_and_point
    values = block.epigraph.values.ravel()
    expected = 0.0
    least = 0.0
    for sample, weight in enumerate(block.weights):
        own = values[owners(block) == sample]
        width = SMOOTHING * block.barrier_weights[sample]
        t = brentq(lambda t: (width / (t - own)).sum() - 1, own.max() + width / 2, own.max() + 99, xtol=1e-14)  # noqa: B023
        expected += weight * t
        least += weight * (t - width * np.log(t - own).sum())
    epigraph = block.eliminate(block.epigraph.values, SMOOTHING)
    assert (epigraph.expected, epigraph.barrier) == pytest.approx((expected, least), abs=1e-10)


def test_the_gradient_of_the_barrier(block_and_point):
    block, x = block_and_point
    centre(block)
    expected = jacobian(lambda step: barrier(block, step), np.zeros(len(x)))
    assert block.gradient(block.shares) == pytest.approx(expected, abs=1e-7)


def test_the_hessian_of_the_barrier(block_and_point):
    block, x = block_and_point
    centre(block)
    pairs = zip(block.lifts, block.curvatures(), strict=True)
    hessian = sum(lift.T @ sparse.csr_array(curvature) @ lift for lift, curvature in pairs).toarray()
    assert np.abs(hessian).max() > 0.01
    for u, v in 1e-4 * np.random.default_rng(0).normal(size=(8, 2, len(x))):
        difference = barrier(block, u + v) - barrier(block, u - v) - barrier(block, v - u) + barrier(block, -u - v)
        assert 1e8 * u @ hessian @ v == pytest.approx(1e8 * difference / 4, rel=1e-4, abs=1e-5)


def test_the_slopes_of_the_mean_epigraph_variable(block_and_point):
    block, x = block_and_point
    row = centre(block)
    in_x = jacobian(lambda step: block.eliminate(cut_values(block, step), SMOOTHING).expected, np.zeros(len(x)))
    in_smoothing = jacobian(lambda at: block.eliminate(block.epigraph.values, at[0]).expected, np.array([SMOOTHING]))
    assert row.gradient == pytest.approx(in_x, abs=1e-7)
    assert row.centring_value == pytest.approx(in_smoothing[0], rel=1e-7)
    # A larger multiplier is the same as a smaller smoothing.
    assert row.dual_diagonal == pytest.approx(SMOOTHING * in_smoothing[0], rel=1e-7)


def test_the_tangents_stay_below_the_cuts_far_away(block_and_point):
    block, x = block_and_point
    random = np.random.default_rng(0)
    tangents = block.tangents(block.set_direction(0.3 * random.normal(size=len(x)), SMOOTHING, 1.0))
    corrected = block.for_correction(tangents)
    corrected.linearize()
    for candidate in (tangents, corrected.corrected(tangents, 0.1 * random.normal(size=len(x)), 0.0)):
        value, gradient = block.minorant(candidate)
        weights = candidate.shares.ravel() * block.weights[owners(block)]
        assert np.bincount(owners(block), candidate.shares.ravel()) == pytest.approx(1)
        for step in random.normal(size=(30, len(x))) * np.geomspace(1e-3, 100, 30)[:, None]:
            assert value + gradient @ step <= weights @ cut_values(block, step).ravel() + 1e-9


def test_the_grouped_cuts_add_up_to_the_mean_tangent(block_and_point):
    block, x = block_and_point
    groups = np.arange(len(block.weights)) % 3
    tangents = block.present_tangents()
    value, gradient = block.minorant(tangents)
    cuts = block.grouped_cuts(tangents, groups)
    probabilities = np.bincount(groups, block.term.ball.weights)
    for step in np.random.default_rng(0).normal(size=(3, len(x))):
        expected = (block.row - block.own_row) @ (x + step) + block.constant + value + gradient @ step
        assert probabilities @ cuts.at(x + step) == pytest.approx(expected)


def test_values_along_a_direction_are_those_of_a_fresh_start(block_and_point):
    block, x = block_and_point
    step = np.random.default_rng(0).normal(size=len(x))
    block.start(x, SMOOTHING)
    block.linearize()
    along = cut_values(block, step)
    block.start(x + step, SMOOTHING)
    assert along == pytest.approx(block.epigraph.values)
