"""What the oracle says about a point of the master."""

from functools import cached_property

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.adversary._oracle import Separation
from pyomo_wdro.adversary._risk import exact_risk
from pyomo_wdro.formulations._term import Term


class Evaluation:
    """One pass of the oracle for one risk term."""

    def __init__(self, term: Term, x: FloatArray) -> None:
        self.term, self.x = term, x
        adversary = term.adversary
        self.beta, self.price = adversary.centred(x[term.coefficients]), max(float(x[term.price]), 0.0)
        gains = {
            slope: matrix @ x[columns]
            for slope, (matrix, columns) in term.support.items()
            if not adversary.numeric.separable
        }
        self.separation = Separation(adversary, self.beta, self.price, gains or None)
        self.expected = float(adversary.weights @ self.separation.value)

    @cached_property
    def feasible_price(self) -> float:
        """The master's price, or more where its cones are only approximated."""
        adversary = self.term.adversary
        return max(self.price, adversary.lowest_price(self.beta)) if adversary.numeric.separable else self.price

    @cached_property
    def risk(self) -> float:
        """A value that the worst-case risk of these coefficients does not exceed."""
        if not self.term.adversary.numeric.separable:
            return exact_risk(self.term.adversary, self.beta, self.term.radius)[0]
        return self.term.radius * self.feasible_price + self.expected

    @property
    def shortfall(self) -> float:
        """How far the master understates the risk, relative to it."""
        return (self.risk - float(self.x[self.term.risk])) / max(self.risk, 1e-9 * self.term.unit)
