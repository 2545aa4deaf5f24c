"""Small models for each kind of cut that the barrier method has, and the method's own view of them."""

from functools import cache

import hosts
import numpy as np
import pyomo.environ as pyo
from independent import Problem
from route_models import newsvendor

import pyomo_wdro as wdro
from pyomo_wdro.solving.barrier._barrier import Barrier
from pyomo_wdro.solving.barrier._form import StandardForm
from pyomo_wdro.solving.barrier._newton import NewtonSystem
from pyomo_wdro.solving.barrier._pool import Pool
from pyomo_wdro.solving.barrier._settings import Settings
from pyomo_wdro.solving.host._reader import read_host


class Kinked(wdro.Loss):
    """Smooth but for one kink, which nothing declares."""

    task = "regression"
    lipschitz = 1.5

    def value(self, e):
        return np.hypot(e, 1) - 1 + 0.5 * np.abs(e - 0.3)

    def subgradient(self, e):
        return e / np.hypot(e, 1) + 0.5 * np.sign(e - 0.3)


def predictor(name, *, in_a_box=False, loss=None, **arguments):
    problem = Problem.random(name, rows=10, radius=0.02, **arguments)
    support = wdro.Box.from_data(problem.data, 0.1) if in_a_box else None
    return hosts.build(problem.block(loss=loss or problem.loss, support=support))


def two_risks_in_a_host():
    """A pool and lines, with a quadratic objective, equations, an inequality, a cone and a fixed variable."""
    m = predictor("logistic", kappa_y=2)
    m.other = Problem.random("pinball", seed=1, rows=8).block()
    m.fixed = pyo.Var(bounds=(2, 2))
    m.rows = pyo.ConstraintList()
    m.rows.add(m.fit.slope["x0"] + m.other.slope["x0"] == 0.3 * m.fixed)
    m.rows.add(m.other.risk <= 3)
    m.rows.add(m.fit.slope["x1"] ** 2 + m.other.intercept**2 <= 4)
    m.cost.expr += 0.1 * (m.fit.slope["x0"] - m.other.slope["x1"]) ** 2 + 0.2 * m.other.risk
    return m


LINES = {
    "two lines": lambda: predictor("hinge"),
    "lines with label flips": lambda: predictor("hinge", kappa_y=2),
    "lines with a CVaR": lambda: predictor("pinball", cvar=0.6),
    "lines in a box": lambda: predictor("hinge", in_a_box=True),
    "lines of a cost": lambda: newsvendor(10, products=2),
}
POOLS = {
    "smooth pool": lambda: predictor("logistic", kappa_y=2),
    "smooth pool with p = 2": lambda: predictor("huber", p=2, norm=2),
    "smooth pool with a CVaR": lambda: predictor("logistic", cvar=0.6),
    "pool with level costs": lambda: predictor("logistic", level_costs={"z1": wdro.Ordinal(list("abc"))}),
    "pool of lines in a box": lambda: predictor("hinge", in_a_box=True, p=2),
    "pool of a kinked loss": lambda: predictor("huber", loss=Kinked()),
}
MODELS = LINES | POOLS | {"two risks in a host": two_risks_in_a_host}
# With few anchors, a pool needs the oracle's cuts early. Differences need the epigraph variables to all their digits.
EARLY_CHECKPOINT = Settings(checkpoint_gap=0.3, fewest_anchored=3, elimination_tolerance=1e-13)


def program_and_terms(m):
    host = read_host(m)
    program = host.program.copy()
    program.cones += host.extras.cones
    terms = [risk.term(program) for risk in host.risks]
    for term in terms:
        term.share(program)
    return program, terms


@cache
def _checkpoint(name):
    program, terms = program_and_terms(MODELS[name]())
    barrier = Barrier(program, terms, None, EARLY_CHECKPOINT)
    with np.errstate(all="ignore"):
        for _ in barrier.steps(1e-6, 0):
            if barrier.checkpoint is not None:
                break
    return StandardForm(program, np.array([term.risk for term in terms]), EARLY_CHECKPOINT), barrier.checkpoint


def off_centre(name):
    """A model's form, a linear system, and an iterate from the middle of a solve with its multipliers disturbed."""
    form, checkpoint = _checkpoint(name)
    iterate = checkpoint.copy()
    random = np.random.default_rng(0)
    for block in iterate.samples:
        shares = block.shares.ravel() * random.uniform(0.5, 2, block.shares.size)
        block.shares = (shares / np.bincount(owners(block), shares)[owners(block)]).reshape(block.shares.shape)
    factors = random.uniform(0.5, 2, len(iterate.slack))
    factors[form.cone.linear :] = 1.5
    iterate.cone_multipliers = factors * iterate.cone_multipliers
    system = NewtonSystem(form, [lift for block in iterate.samples for lift in block.lifts], Settings())
    return form, system, iterate


def cut_values(block, step):
    """The values of a linearised block's cuts, a step away from its present point."""
    block.set_direction(step, 0.0, 1.0)
    return block.values_at(1.0)


def owners(block):
    """The sample of each cut, in the order of the flattened arrays by cut."""
    if isinstance(block, Pool):
        return block.cuts.sample
    return np.tile(np.arange(len(block.weights)), len(block.shares))
