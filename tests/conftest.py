import hosts
import pytest
from independent import Problem


@pytest.fixture
def problem():
    return Problem.random("pinball", kappa_z=0.5, kappa_y=3)


@pytest.fixture
def m(problem):
    """A model that minimises `m.fit.risk`."""
    return hosts.build(problem.block())
