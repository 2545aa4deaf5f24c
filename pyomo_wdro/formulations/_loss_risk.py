"""The worst-case loss of a linear predictor, as a `Risk`."""

from collections.abc import Callable, Hashable
from dataclasses import dataclass, replace
from itertools import compress

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._loss import LossOutcome
from pyomo_wdro.formulations._conic_cuts import ConicCuts
from pyomo_wdro.formulations._enumeration import Enumeration
from pyomo_wdro.formulations._formulation import Formulation
from pyomo_wdro.formulations._hull import PerSampleHull, SharedHull
from pyomo_wdro.formulations._linear_cuts import GroupedCuts, SampleCuts
from pyomo_wdro.formulations._loss_cones import has_cones
from pyomo_wdro.formulations._loss_term import LossTerm, middle_target
from pyomo_wdro.formulations._risk import Risk
from pyomo_wdro.formulations._smooth_risk import SmoothRisk
from pyomo_wdro.programs._program import Program

# A risk below this fraction of the loss's change over a typical score is zero for the purpose of scaling.
_NEGLIGIBLE_RISK = 1e-8
# A risk with kinks, or a negligible one, is measured in at least this fraction of that change.
_LEAST_RISK_SCALE = 0.1


@dataclass(frozen=True, eq=False, kw_only=True)
class LossRisk(Risk):
    """The coefficients are the predictor's intercept, slopes and effects.

    Attributes
    ----------
    ball_without
        Makes the plain ball anew with some features idle, so that rows which agree on the others are merged.
    """

    ball: Adversary
    plain_ball: Adversary
    ball_without: Callable[[frozenset[Hashable]], Adversary] | None = None

    least_value = 0.0
    hull = SharedHull
    has_smooth_estimate = True

    @property
    def formulations(self) -> tuple[type[Formulation], ...]:
        linear = (SharedHull, PerSampleHull, Enumeration, SampleCuts, GroupedCuts)
        return (*linear, ConicCuts) if has_cones(self.ball.loss) else linear

    @property
    def pieces(self) -> int:
        return sum(slope != 0 and not is_flipped for slope, _, is_flipped in self.ball.lines)

    @property
    def freedom(self) -> int:
        return self.ball.freedom

    def scales(self) -> FloatArray:
        adversary = self.ball
        loss_per_score = adversary.loss.lipschitz * adversary.score_unit
        residuals = middle_target(adversary) - adversary.target
        risk = float(adversary.weights @ adversary.loss.value(residuals))
        if adversary.lines or risk <= _NEGLIGIBLE_RISK * loss_per_score:
            risk = max(risk, _LEAST_RISK_SCALE * loss_per_score)
        return np.append(_coefficient_scales(adversary), [loss_per_score / adversary.typical_cost, risk])

    def term(self, program: Program) -> LossTerm:
        return LossTerm(program, self.ball, self.radius, self.tail, self.coefficients, self.price, self.column)

    def outcome(self, x: FloatArray) -> LossOutcome:
        return LossOutcome(self.plain_ball, self.plain_ball.centred(x[self.coefficients]))

    def smoothed(self) -> SmoothRisk:
        return SmoothRisk.of(self.plain_ball, self.radius, self.tail)

    def without_features(self, is_zero: BoolArray) -> "LossRisk":
        data = self.ball.data
        first_cell = self.ball.first_cell
        has_effects = np.bincount(self.ball.categories.feature, ~is_zero[first_cell:], len(data.categorical)) > 0
        idle = frozenset([*compress(data.numeric, is_zero[1:first_cell]), *compress(data.categorical, ~has_effects)])
        if not idle or self.ball_without is None:
            return self
        ball = self.ball_without(idle)
        return replace(self, plain_ball=ball, ball=ball.conditioned(self.radius))


def _coefficient_scales(adversary: Adversary) -> FloatArray:
    """The size at which each coefficient changes the scores by about as much as the errors vary."""
    first_cell = adversary.first_cell
    scales = np.full(adversary.size, adversary.score_unit)
    scales[1:first_cell] /= adversary.spread[: first_cell - 1]
    if adversary.basis is not None:
        # A slope that predicts the target, and an effect that offsets a slope, can be far larger than the errors.
        offsetting = abs(adversary.basis.mixing[1 + len(adversary.origin) :, :first_cell])
        scales = np.maximum(scales, np.abs(adversary.from_design(np.zeros(adversary.size))))
        scales[first_cell:] += offsetting @ scales[:first_cell]
    return scales
