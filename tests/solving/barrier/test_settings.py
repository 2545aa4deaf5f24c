"""Settings change the path of the barrier method, but not the truth of what it reports."""

import hosts
import numpy as np
import pytest
from barrier_models import program_and_terms
from independent import Problem

from pyomo_wdro.solving.barrier._barrier import Barrier
from pyomo_wdro.solving.barrier._settings import Settings

PROBLEM = Problem.random("hinge", kappa_y=2)


def reports(settings):
    """The reports of a run, up to the one that closes the gap."""
    found = []
    with np.errstate(all="ignore"):
        for report in Barrier(*program_and_terms(hosts.build(PROBLEM.block())), None, settings).steps(1e-6, 0):
            found.append(report)
            if report.proof.bound >= report.objective * (1 - 1e-6):
                break
    return found


@pytest.mark.parametrize(
    "settings",
    [Settings(first_mu=10), Settings(boundary_fraction=0.7), Settings(most_lines=0), Settings(bound_gap=1e9)],
)
def test_every_step_encloses_the_optimum(settings):
    optimum = PROBLEM.optimum()
    steps = reports(settings)
    for report in steps:
        assert report.proof.bound <= optimum * (1 + 1e-8)
        assert report.objective >= optimum * (1 - 1e-8)
    assert (steps[-1].proof.bound, steps[-1].objective) == pytest.approx((optimum, optimum), rel=2e-6)


def test_the_steps_end_at_their_limit():
    assert len(reports(Settings(most_steps=3))) == 3
