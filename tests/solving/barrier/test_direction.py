"""Newton's direction, against a dense solve of the central path's conditions in which nothing is eliminated."""

import numpy as np
import pytest
from barrier_models import MODELS, cut_values, off_centre, owners
from differences import jacobian

from pyomo_wdro.solving.barrier import _newton, _pool
from pyomo_wdro.solving.barrier._direction import Linearization
from pyomo_wdro.solving.barrier._settings import Settings

PLAIN_NEWTON = Settings(correctors=0)


class DenseSystem:
    """Linear equations in named blocks of unknowns."""

    def __init__(self, sizes):
        ends = np.cumsum(list(sizes.values()))
        self.spans = {name: slice(end - size, end) for (name, size), end in zip(sizes.items(), ends, strict=True)}
        self.rows = []
        self.right_sides = []

    def add(self, blocks, right_side):
        rows = np.zeros((len(right_side), max(span.stop for span in self.spans.values())))
        for name, block in blocks.items():
            rows[:, self.spans[name]] = block
        self.rows.append(rows)
        self.right_sides.append(right_side)

    def solve(self):
        solution = np.linalg.solve(np.vstack(self.rows), np.concatenate(self.right_sides))
        return {name: solution[span] for name, span in self.spans.items()}


def cut_derivatives(block, multipliers):
    """The Jacobian of a block's cuts, and the Hessian of their sum with these multipliers."""
    origin = np.zeros(block.width)

    def values(step):
        return cut_values(block, step).ravel()

    def gradient(step):
        return multipliers @ jacobian(values, step, 1e-4)

    return jacobian(values, origin), jacobian(gradient, origin, 1e-4)


def dense_newton_step(form, iterate):
    """The steps `x`, `slack` and each risk's `t`, and the new multipliers of the equations, cone, risks and cuts."""
    x = iterate.x
    mu = iterate.mu
    free = form.free
    sizes = {"x": len(free), "slack": len(iterate.slack), "equations": len(form.targets), "cone": len(iterate.slack)}
    for k, block in enumerate(iterate.samples):
        sizes |= {("t", k): len(block.weights), ("cuts", k): block.shares.size, ("risk", k): 1}
    system = DenseSystem(sizes)

    equations = form.equations.toarray()[:, free]
    matrix = form.matrix.toarray()[:, free]
    scaling = form.cone.scaling(iterate.slack, iterate.cone_multipliers).toarray()
    identity = np.eye(len(iterate.slack))
    system.add({"x": equations}, form.targets - form.equations @ x)
    system.add({"x": matrix, "slack": identity}, form.limits - form.matrix @ x - iterate.slack)
    system.add({"cone": identity, "slack": scaling}, form.central_multipliers(iterate.slack, mu))

    damping = form.row_weight * mu / (form.program.scale**2 + (x / PLAIN_NEWTON.damping_range) ** 2)
    hessian = form.hessian.toarray() + np.diag(damping)
    stationarity = {"equations": equations.T, "cone": matrix.T}
    for k, block in enumerate(iterate.samples):
        owner = owners(block)
        membership = np.eye(len(block.weights))[owner]
        multipliers = iterate.risk_multipliers[k] * block.shares.ravel()
        gradients, curvature = cut_derivatives(block, block.weights[owner] * multipliers)
        gradients = gradients[:, free]
        hessian += curvature
        stationarity |= {("risk", k): block.row[free, None], ("cuts", k): gradients.T * block.weights[owner]}
        # Stationarity in t, the risk's row, and each cut's complementarity.
        system.add({("cuts", k): membership.T, ("risk", k): -1}, np.zeros(len(block.weights)))
        system.add({"x": block.row[free], ("t", k): block.weights}, [-block.excess(x)])
        complementarity = {
            ("cuts", k): np.diag(block.epigraph.slack.ravel()),
            ("t", k): multipliers[:, None] * membership,
            "x": -multipliers[:, None] * gradients,
        }
        system.add(complementarity, mu * block.barrier_weights[owner])
    system.add({"x": hessian[np.ix_(free, free)], **stationarity}, -jacobian(form.objective, x)[free])
    return system.solve()


def close_to(expected):
    return pytest.approx(expected, abs=1e-5 * np.abs(expected).max(initial=1))


def check_direction(name):
    form, system, iterate = off_centre(name)
    newton = Linearization(form, system, iterate, PLAIN_NEWTON)
    direction = newton.direction
    expected = dense_newton_step(form, iterate)
    assert direction.x[form.free] == close_to(expected["x"])
    assert not np.delete(direction.x, form.free).any()
    assert direction.slack == close_to(expected["slack"])
    assert direction.equation_multipliers == close_to(expected["equations"])
    assert direction.cone_multipliers == close_to(expected["cone"])
    for k, shares in enumerate(newton.shares):
        assert direction.risk_multipliers[[k]] == close_to(expected["risk", k])
        assert iterate.risk_multipliers[k] * shares.ravel() == close_to(expected["cuts", k])


@pytest.mark.parametrize("name", MODELS)
def test_the_direction_solves_the_full_system(name):
    check_direction(name)


def test_so_does_the_sparse_factorisation_with_long_rows_in_its_border(monkeypatch):
    # The iterate is found first, so that other tests share one from the usual thresholds.
    off_centre("two risks in a host")
    monkeypatch.setattr(_pool, "SMALL_ORDER", 0)
    monkeypatch.setattr(_newton, "SMALL_ORDER", 0)
    monkeypatch.setattr(_newton, "_DENSE_FRACTION", np.inf)
    monkeypatch.setattr(_newton, "LONG_ROW", 2)
    check_direction("two risks in a host")


def test_correctors_lengthen_the_step_and_keep_the_rows():
    gains = []
    for name in MODELS:
        form, system, iterate = off_centre(name)
        iterate.scale_mu(0.1)
        plain = Linearization(form, system, iterate, PLAIN_NEWTON)
        corrected = Linearization(form, system, iterate, Settings())
        x = iterate.x + corrected.direction.x
        assert form.equations @ x == pytest.approx(form.targets, abs=1e-8)
        assert form.slack(x) == pytest.approx(iterate.slack + corrected.direction.slack, abs=1e-8)
        gains.append(corrected.longest_step / plain.longest_step)
    assert min(gains) >= 1
    assert max(gains) > 1.2
