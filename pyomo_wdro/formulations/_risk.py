"""What a block with a radius compiles into. `solve` knows its worst-case risk by this alone."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from typing import ClassVar

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._exact_risk import Probe, exact_risk
from pyomo_wdro.adversary._outcome import Outcome
from pyomo_wdro.formulations._formulation import Formulation, Monolith
from pyomo_wdro.formulations._smooth_risk import SmoothRisk
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.formulations._warm_start import WarmStart
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program


@dataclass(frozen=True, eq=False, kw_only=True)
class Risk(ABC):
    """The worst-case mean or CVaR of a function of the row, and where its variables are in a program.

    A subclass supplies the function: its values, its dual, and the formulations that suit it.

    Attributes
    ----------
    name
        The block's name, for messages.
    ball
        The samples and their moves as solvers get them: at this radius, and in a well-conditioned basis.
    plain_ball
        The same in the user's basis, with every move that a positive radius allows.
    tail
        The share of the worst outcomes that the risk averages: 1 for the mean, and less for a CVaR.
    coefficients, price, column
        The columns of the function's coefficients, of the price of transport and of the risk itself.
    definitions
        The linear part of each coefficient in terms of the host's decisions. None if the coefficients are
        decisions themselves.
    nonlinear
        The places of the coefficients that have a nonlinear part too.
    chosen_form
        The monolith that the user chose by the kind of block. It is kept unless a method is named.
    least_value
        A value that the risk is never below.
    hull
        The most compact monolith of this kind of risk.
    has_smooth_estimate
        Whether `smoothed` is implemented.
    """

    name: str
    ball: Ball
    plain_ball: Ball
    radius: float
    tail: float
    coefficients: IntArray
    price: int
    column: int
    warm_start: WarmStart
    definitions: Affine | None = None
    nonlinear: tuple[int, ...] = ()
    chosen_form: type[Monolith] | None = None

    least_value: ClassVar[float]
    hull: ClassVar[type[Monolith]]
    has_smooth_estimate: ClassVar[bool] = False

    @property
    def columns(self) -> list[int]:
        """The columns of the coefficients, then of the price and of the risk."""
        return [*self.coefficients.tolist(), self.price, self.column]

    @property
    @abstractmethod
    def formulations(self) -> tuple[type[Formulation], ...]:
        """The formulations that can stand for this risk, unless their own `check` finds a reason against it."""

    def allows(self, formulation: type[Formulation]) -> bool:
        return formulation in self.formulations

    @property
    @abstractmethod
    def pieces(self) -> int:
        """The number of affine pieces that take a row for each sample in the hull. It is 0 for a smooth function."""

    @property
    def freedom(self) -> int:
        """The number of coefficients that can be chosen independently."""
        return len(self.coefficients)

    @property
    def barrier_obstacle(self) -> str | None:
        """Why the barrier method cannot take this risk, as a clause about its block."""
        return None

    @abstractmethod
    def scales(self) -> FloatArray:
        """A typical size for each of `columns`."""

    @abstractmethod
    def term(self, program: Program) -> Term:
        """Add the part of the risk's dual that all formulations share to a program that has its `columns`."""

    @abstractmethod
    def outcome(self, x: FloatArray) -> Outcome:
        """The function at a point of the program, on the `plain_ball`."""

    @property
    def bypassed_columns(self) -> list[int]:
        """The coefficients that the `term` takes straight from their `definitions`, and so needs no row for."""
        return []

    def smoothed(self) -> SmoothRisk:
        """A quick and smooth estimate of the risk, for heuristics."""
        raise NotImplementedError

    def without_features(self, is_zero: BoolArray) -> "Risk":
        """A risk that equals this one while the marked coefficients are zero, and may have far fewer samples."""
        return self

    def size(self, x: FloatArray, value: float) -> float:
        """The amount against which an error in the risk's `value` at a point is measured."""
        return abs(value)

    def upper_bound(self, x: FloatArray) -> float:
        """A value that the risk at a point does not exceed, from one pass of the oracle at the point's own price."""
        outcome = self.outcome(x).on(self.ball)
        return Probe.at(outcome, max(float(x[self.price]), outcome.lowest_price()), self.radius, self.tail).risk

    def exact(self, x: FloatArray) -> tuple[float, float]:
        """The worst-case risk at a point, and the price of transport that attains it."""
        return exact_risk(self.outcome(x), self.radius, self.tail, max(float(x[self.price]), 0.0))
