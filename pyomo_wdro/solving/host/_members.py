"""The blocks that `solve` formulates itself, each with its columns in the host's program."""

import math
from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._cost import Cost, CostOutcome
from pyomo_wdro.adversary._exact_risk import Probe, exact_risk
from pyomo_wdro.adversary._loss import LossOutcome
from pyomo_wdro.adversary._outcome import Outcome
from pyomo_wdro.formulations._cost_term import CostTerm, cost_scales
from pyomo_wdro.formulations._loss_term import LossTerm, natural_scales
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.formulations._warm_start import WarmStart
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program
from pyomo_wdro.solving.backends._extras import Extras, Nonlinear


@dataclass(frozen=True)
class Member(ABC):
    block: Any
    radius: float
    tail: float
    coefficients: IntArray
    price: int
    risk: int
    least_risk: ClassVar[float]

    @cached_property
    def ball(self) -> Any:
        """The block's `Ball` as solvers get it."""
        return self.block._ball.conditioned(self.radius)

    @property
    @abstractmethod
    def _keeper(self) -> Any:
        """The part of the block that holds its warm start."""

    @property
    def warm_start(self) -> WarmStart:
        if not isinstance(self._keeper.warm_start, WarmStart):
            self._keeper.warm_start = WarmStart()
        return self._keeper.warm_start

    def forget(self) -> None:
        self._keeper.warm_start = None

    @abstractmethod
    def scales(self) -> tuple[FloatArray, float, float]:
        """Typical sizes of the coefficients, of the price of transport and of the risk."""

    @abstractmethod
    def term(self, program: Program) -> Term: ...

    @abstractmethod
    def outcome(self, x: FloatArray) -> Outcome:
        """The loss or the cost at a point, with every move that a positive radius would allow."""

    def size(self, x: FloatArray, risk: float) -> float:
        """What an error in the risk at a point is measured against."""
        return abs(risk)

    def exact(self, x: FloatArray) -> tuple[float, float]:
        """The worst-case risk at a point, and the price that attains it."""
        return exact_risk(self.outcome(x), self.radius, self.tail, max(float(x[self.price]), 0.0))


@dataclass(frozen=True)
class LossMember(Member):
    """A risk block."""

    least_risk = 0.0

    @property
    def adversary(self) -> Adversary:
        return self.ball

    @property
    def _keeper(self) -> Any:
        return self.block._problem

    def scales(self) -> tuple[FloatArray, float, float]:
        return natural_scales(self.adversary)

    def term(self, program: Program) -> LossTerm:
        return LossTerm(program, self.adversary, self.radius, self.tail, self.coefficients, self.price, self.risk)

    def outcome(self, x: FloatArray) -> LossOutcome:
        adversary = self.block._ball
        return LossOutcome(adversary, adversary.centred(x[self.coefficients]))


@dataclass(frozen=True)
class CostMember(Member):
    """A `WorstCaseCost` or a `ChanceConstraint`.

    Attributes
    ----------
    linear, nonlinear
        The coefficients in terms of the decisions. Those that are not linear have an entry by their place.
    """

    linear: Affine
    nonlinear: dict[int, Nonlinear]
    cost: Cost
    unit: float
    least_risk = -math.inf

    @property
    def _keeper(self) -> Any:
        return self.block._setting

    def at_its_price(self, x: FloatArray) -> float:
        """An upper bound on the risk, from one pass of the oracle. The support must be separable."""
        outcome = self.outcome(x).on(self.ball)
        return Probe.at(outcome, max(float(x[self.price]), outcome.lowest_price()), self.radius, self.tail).risk

    def size(self, x: FloatArray, risk: float) -> float:
        return self.outcome(x).on(self.ball).size(risk)

    def defined(self, extras: Extras, x: FloatArray) -> FloatArray:
        """The coefficients that the decisions in `x` give. The program's own may be larger where that costs nothing."""
        values = self.linear.at(x)
        for k, row in self.nonlinear.items():
            values[k] = x[self.coefficients[k]] if math.isnan(value := extras.value(row, x)) else value
        return values

    def scales(self) -> tuple[FloatArray, float, float]:
        return cost_scales(self.ball, self.cost, self.unit)

    def term(self, program: Program) -> CostTerm:
        columns = self.coefficients, self.price, self.risk
        definitions = self.linear if self.bypasses_constants else None
        return CostTerm(program, self.ball, self.cost, self.radius, self.tail, *columns, definitions)

    @property
    def bypasses_constants(self) -> bool:
        """Whether its term takes the forms' constants from the decisions, since on this table they cancel badly."""
        return self.ball.basis is not None and not self.nonlinear

    def outcome(self, x: FloatArray) -> CostOutcome:
        return CostOutcome(self.block._ball, self.cost, self.cost.forms(x[self.coefficients]))
