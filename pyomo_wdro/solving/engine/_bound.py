"""A lower bound from a dual point, with its residual recomputed from scratch."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.programs._program import Solution
from pyomo_wdro.solving.engine._form import StandardForm
from pyomo_wdro.solving.engine._samples import Samples, Tangents

# A column's residual must be below this fraction of the terms that cancel in it.
_CANCELLED = 1e-7
# A risk whose limit is slack has next to no multiplier. Its columns are judged as if it were worth this much.
_LEAST_WORTH = 0.01
# What is left is charged as if the optimum were this many times the point's own size away.
_DISTANCE = 3.0
# A multiplier below this, with rows and objective in their own units, may be rounding error.
_NEGLIGIBLE = 1e-9


@dataclass(frozen=True)
class DualPoint:
    """Multipliers of the equations, the cone and the risks' rows, and the tangents that stand for the samples."""

    equations: FloatArray
    cone: FloatArray
    risks: FloatArray
    tangents: list[Tangents]


class Certificate:
    """The Lagrangian of a dual point. It is affine, and below the objective on the feasible set.

    Parameters
    ----------
    x
        The present point, at which the tangents' values are given.
    touch
        Where the tangent to a quadratic objective touches it.

    Attributes
    ----------
    residual
        The Lagrangian's gradient, which is zero for an exact dual point.
    error
        Its largest entry, relative to the largest of the terms.
    """

    def __init__(
        self, form: StandardForm, samples: list[Samples], dual: DualPoint, x: FloatArray, touch: FloatArray
    ) -> None:
        self._form, self.dual, self._x = form, dual, x
        self._gradient = form.gradient(touch)
        self._value = form.objective(touch) + self._gradient @ (x - touch)
        self._size = np.abs(form.cost) + abs(form.hessian) @ np.abs(touch)
        for block, multiplier, tangents in zip(samples, dual.risks, dual.tangents, strict=True):
            value, gradient = block.minorant(tangents)
            self._value += multiplier * (block.row @ x + block.constant + value)
            self._gradient += multiplier * (block.row + gradient)
            # The samples' terms are too many to add up apart, so their natural size stands in.
            columns = np.append(block.term.columns, block.term.risk)
            self._size[columns] += max(multiplier * block.term.unit, _LEAST_WORTH) / form.program.scale[columns]
        self.residual = self._gradient + dual.equations @ form.equations + dual.cone @ form.matrix
        scale = form.program.scale
        self.error = float(np.abs(self.residual * scale)[form.free].max() / ((self._size * scale).max() or 1.0))

    @cached_property
    def proof(self) -> Solution:
        """The least value of the objective that this proves, with the multipliers."""
        dual, form = self.dual, self._form
        equations, cone = dual.equations, np.where(form.is_bound, 0.0, dual.cone)
        # A variable that costs nothing and is held by no tight row has only noise for terms, which cannot cancel.
        quiet_cone = form.cone.projected(np.where(np.abs(cone) > _NEGLIGIBLE, cone, 0.0))
        quiet = np.where(np.abs(equations) > _NEGLIGIBLE, equations, 0.0), quiet_cone
        proofs = [self._proof(*quiet), self._proof(equations, cone)]
        return max(proofs, key=lambda proof: proof.bound)

    def _proof(self, equations: FloatArray, cone: FloatArray) -> Solution:
        """The variables' own bounds need no multipliers: the Lagrangian is minimised over them exactly."""
        form, x, program = self._form, self._x, self._form.program
        value = self._value + equations @ (form.equations @ x - form.targets) + cone @ (form.matrix @ x - form.limits)
        reduced = self._gradient + equations @ form.equations + cone @ form.matrix
        size = self._size + np.abs(equations) @ abs(form.equations) + np.abs(cone) @ abs(form.matrix)
        distance = np.where(reduced > 0, x - program.lower, program.upper - x)
        cancelled = np.abs(reduced) <= _CANCELLED * size
        distance = np.where(cancelled, np.minimum(distance, _DISTANCE * (np.abs(x) + program.scale)), distance)
        bound = float(value - np.abs(reduced) @ distance)
        return form.solution(bound if math.isfinite(bound) else -math.inf, reduced, equations, cone)
