"""The loss of a linear predictor with fixed coefficients, as a function of the row."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._gains import Gains
from pyomo_wdro.adversary._oracle import Separation
from pyomo_wdro.adversary._outcome import Atoms, Line, Outcome


class LossOutcome(Outcome):
    """The loss of a row under the coefficients `beta`, which are centred as by `Adversary.centred`."""

    ball: Adversary

    def __init__(self, adversary: Adversary, beta: FloatArray) -> None:
        self.ball = adversary
        self.beta = beta
        self._gradient = adversary.gradient(beta)
        self.unit = adversary.loss.lipschitz * adversary.score_unit

    @cached_property
    def _scores(self) -> FloatArray:
        return self.ball.scores(self.beta)

    def on(self, ball: Adversary) -> "LossOutcome":
        return LossOutcome(ball, self.beta)

    def of(self, atoms: Atoms) -> FloatArray:
        numeric = (atoms.points - self.ball.origin) @ self._gradient
        effects = self.beta[self.ball.first_cell + atoms.cells].sum(axis=1)
        return self.ball.loss.value(atoms.label * (self.beta[0] + numeric + effects))

    def respond(self, price: float) -> Separation:
        return Separation(self.ball, self.beta, price, scores=self._scores)

    def lowest_price(self) -> float:
        return self.ball.lowest_price(self.beta)

    def escapes(self) -> FloatArray:
        return self.ball.numeric.escapes(self._gradient)

    def lines(self) -> Iterator[Line]:
        adversary = self.ball
        gains = Gains(adversary.categories, self.beta[adversary.first_cell :])
        for slope, intercept, flipped in adversary.lines:
            label = -adversary.labels if flipped else adversary.labels
            flip_cost = np.full(len(label), adversary.flip_cost if flipped else 0.0)
            value = slope * (label * self._scores - adversary.target) + intercept
            yield Line(value, label, flip_cost, slope * label, self._gradient, gains)
