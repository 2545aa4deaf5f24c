"""The barrier of the slacks' cone, against differences and bisection."""

import numpy as np
import pytest
from differences import jacobian

from pyomo_wdro.solving.barrier._slack_cone import SlackCone

SHAPES = {"linear": (4, []), "second-order": (0, [(2, 3)]), "mixed": (2, [(2, 4), (1, 2)])}


@pytest.fixture(params=SHAPES)
def case(request):
    """A cone, a point inside it, and the places of each of its cones' entries."""
    linear, batches = SHAPES[request.param]
    sizes = [1] * linear + [size for count, size in batches for _ in range(count)]
    places = np.split(np.arange(sum(sizes)), np.cumsum(sizes)[:-1])
    random = np.random.default_rng(0)
    slack = random.normal(size=sum(sizes))
    for own in places:
        slack[own[0]] = np.linalg.norm(slack[own[1:]]) + random.uniform(0.2, 1)
    return SlackCone(linear, batches), slack, places


def margins(vector, places):
    return np.array([vector[own[0]] - np.linalg.norm(vector[own[1:]]) for own in places])


def test_the_barrier_and_its_gradient(case):
    cone, slack, places = case
    determinants = [slack[own[0]] ** 2 - (slack[own[1:]] ** 2).sum() for own in places]
    assert cone.barrier(slack) == pytest.approx(-np.log(determinants).sum() / 2)
    assert cone.inverse(slack) == pytest.approx(-jacobian(cone.barrier, slack), abs=1e-7)
    assert cone.inverse(slack) @ slack == pytest.approx(cone.degree)


def test_the_scaling_is_the_hessian_times_a_factor_for_each_cone(case):
    cone, slack, places = case
    factors = np.concatenate([np.full(len(own), 1.0 + k) for k, own in enumerate(places)])
    scaling = cone.scaling(slack, factors * cone.inverse(slack)).toarray()
    assert scaling == pytest.approx(-factors[:, None] * jacobian(cone.inverse, slack), abs=1e-6)


def test_the_longest_step_ends_on_the_boundary(case):
    cone, slack, places = case
    for step in np.random.default_rng(1).normal(size=(20, len(slack))):
        for k, length in enumerate(cone.longest_steps(slack, step)):
            if length < 1e100:
                assert margins(slack + length * step, places)[k] == pytest.approx(0, abs=1e-9 * (1 + length))
            else:
                assert margins(slack + 1e6 * step, places)[k] > 0


def test_projection_moves_only_what_is_outside(case):
    cone, slack, places = case
    for vector in np.random.default_rng(1).normal(size=(10, len(slack))):
        assert margins(cone.projected(vector), places) == pytest.approx(np.maximum(margins(vector, places), 0))
    assert cone.projected(slack).tolist() == slack.tolist()
