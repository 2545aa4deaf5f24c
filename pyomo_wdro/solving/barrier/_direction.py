"""Newton's direction towards the central path, and the dual point that it predicts."""

import math
from dataclasses import dataclass, fields

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.solving.barrier._bound import DualPoint
from pyomo_wdro.solving.barrier._form import StandardForm
from pyomo_wdro.solving.barrier._iterate import Iterate
from pyomo_wdro.solving.barrier._newton import NewtonSystem

# Each corrector costs one solve with the factors and no pass over the samples. Later ones gain little.
_CORRECTORS = 4
# A corrector pushes on the rows that a longer step would leave with less than this share of their slack.
_KEPT_SLACK = 0.1
# The damping fades for a variable beyond this many times its natural size, so that a distant optimum is soon reached.
_ROAMING = 10


@dataclass(frozen=True)
class Direction:
    """The changes of `x` and `slack`, and the multipliers at the end of a full step."""

    x: FloatArray
    slack: FloatArray
    equations: FloatArray
    cone: FloatArray
    risks: FloatArray

    def __add__(self, other: "Direction") -> "Direction":
        return Direction(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))


class Linearization:
    """The conditions of the central path, linearised at an iterate and factorised.

    Attributes
    ----------
    direction, shares
        Newton's direction, and the cuts' multipliers at its end.
    reach
        The longest multiple of the direction that keeps the slacks in the cone.
    decrement
        The uncorrected direction's squared length in the Hessian's norm. It is small against μ near the central path.
    drift
        The slope along the direction of the Lagrangian's linear terms: the rows times their new multipliers.
    """

    def __init__(self, form: StandardForm, system: NewtonSystem, iterate: Iterate) -> None:
        self._form, self._system, self._iterate = form, system, iterate
        x, mu, samples = iterate.x, iterate.mu, iterate.samples
        parts = [block.linearize() for block in samples]
        own = np.array([block.row for block in samples]).reshape(len(samples), len(x))
        rows = own + np.array([part.gradient for part in parts]).reshape(own.shape)
        self._scaling = form.cone.scaling(iterate.slack, iterate.cone)
        system.factorise(
            self._scaling,
            [
                y * curvature
                for block, y in zip(samples, iterate.risks, strict=True)
                for curvature in block.curvatures()
            ],
            rows,
            np.append(np.zeros(len(form.targets)), np.array([part.compliance for part in parts]) / iterate.risks),
            # As if each variable had bounds a typical size away. One that nothing holds then stays near.
            form.row_weight * mu / (form.program.scale**2 + (x / _ROAMING) ** 2),
        )

        off_equations, off_cone = form.targets - form.equations @ x, form.slack(x) - iterate.slack
        off_risks = [
            -block.excess(x) - mu / y * part.height
            for block, y, part in zip(samples, iterate.risks, parts, strict=True)
        ]
        central = form.central_multipliers(iterate.slack, mu)
        pull = -form.gradient(x) - mu * sum(part.centring for part in parts)
        newton = self._solve(pull, np.append(off_equations, off_risks), off_cone, central)
        forces = pull - (central - self._scaling @ off_cone) @ form.matrix - newton.risks @ rows
        self.decrement = float(forces @ newton.x - newton.equations @ off_equations)
        self.direction, push = self._corrected(newton)
        self.reach, self.shares = self._reach(self.direction), self._aim(self.direction)

        step = self.direction
        self.drift = float(
            step.equations @ off_equations
            + step.cone @ off_cone
            + (step.risks - iterate.risks) @ (rows @ step.x)
            + iterate.risks @ (own @ step.x)
            - push @ step.slack
        )

    def dual_point(self) -> DualPoint:
        """The multipliers at the end of the step, moved into their cones."""
        iterate, step = self._iterate, self.direction
        tangents = [block.tangents(shares) for block, shares in zip(iterate.samples, self.shares, strict=True)]
        cone, risks = self._form.cone.projected(step.cone), np.maximum(step.risks, 0)
        return DualPoint(step.equations, cone, risks, tangents, iterate.x + step.x)

    def _solve(self, pull: FloatArray, off_rows: FloatArray, off_cone: FloatArray, aim: FloatArray) -> Direction:
        """`aim` holds the multipliers that the slacks should get if they stay as they are."""
        form = self._form
        x, multipliers = self._system.solve(pull - (aim - self._scaling @ off_cone) @ form.matrix, off_rows)
        slack, (equations, risks) = off_cone - form.matrix @ x, np.split(multipliers, [len(form.targets)])
        return Direction(x, slack, equations, aim - self._scaling @ slack, risks)

    def _corrected(self, direction: Direction) -> tuple[Direction, FloatArray]:
        """Gondzio's correctors: push on the few shared rows that would cut the step short. Also return the push."""
        iterate = self._iterate
        total, reach = np.zeros(len(iterate.slack)), self._reach(direction)
        nothing = np.zeros(len(iterate.x)), np.zeros(len(direction.equations) + len(direction.risks)), 0 * total
        for _ in range(_CORRECTORS):
            if reach > 1.05:
                break
            length = min(2 * reach + 0.1, 1.1)
            push = self._form.cone.push(iterate.slack, iterate.cone, length * direction.slack, _KEPT_SLACK) / length
            corrected = direction + self._solve(*nothing, push)
            # A push that outweighs the step itself gains room by going somewhere else.
            effort = push @ (corrected.slack - direction.slack)
            if self._reach(corrected) < 1.02 * reach or effort > self.decrement:
                break
            direction, reach, total = corrected, self._reach(corrected), total + push
        return direction, total

    def _reach(self, direction: Direction) -> float:
        return float(self._form.cone.reach(self._iterate.slack, direction.slack).min(initial=math.inf))

    def _aim(self, step: Direction) -> list[FloatArray]:
        """Point the samples along `step`, and return their cuts' multipliers at its end."""
        iterate = self._iterate
        return [
            block.aim(step.x, iterate.mu / y, new / y)
            for block, y, new in zip(iterate.samples, iterate.risks, step.risks, strict=True)
        ]
