"""The exact worst-case risk of fixed decisions.

The risk is the mean of the worst *tail* of outcomes: all of them for a tail of 1, and ``1 - α`` for a CVaR.
"""

from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._outcome import Outcome, Response
from pyomo_wdro.adversary._transport import solve_transport


def tail_of(cvar: Any, name: str = "cvar") -> float:
    """The tail of a CVaR's level, or an error that names it."""
    if cvar is None:
        return 1.0
    if isinstance(cvar, Real) and not isinstance(cvar, bool) and 0 <= float(cvar) < 1:
        return 1 - float(cvar)
    raise ModelError(f"{name} must be at least 0 and below 1, such as 0.9 for the worst tenth, not {cvar!r}.")


def tail_mass(values: FloatArray, weights: FloatArray, tail: float) -> FloatArray:
    """How much of each sample's weight lies in the tail."""
    if tail == 1:
        return weights
    order, mass = np.argsort(-values, kind="stable"), np.empty(len(values))
    mass[order] = np.clip(tail - np.cumsum(weights[order]) + weights[order], 0, weights[order])
    return mass


def tail_mean(values: FloatArray, weights: FloatArray, tail: float) -> float:
    return float(tail_mass(values, weights, tail) @ values) / tail


def tail_start(values: FloatArray, weights: FloatArray, tail: float) -> float:
    """The least value in the tail: the value at risk."""
    return float(values[tail_mass(values, weights, tail) > 0].min())


@dataclass(frozen=True)
class Probe:
    """The dual objective at one price.

    Attributes
    ----------
    unspent
        Its slope there: the budget that the oracle leaves unspent, over the tail.
    size
        The objective with every term counted as positive.
    mass : (samples,)
        The weight in the tail.
    """

    response: Response
    risk: float
    unspent: float
    size: float
    mass: FloatArray

    @classmethod
    def at(cls, outcome: Outcome, price: float, radius: float, tail: float) -> "Probe":
        response = outcome.respond(price)
        mass, paid = tail_mass(response.value, outcome.ball.weights, tail), price * radius
        terms = paid + mass @ response.value, radius - mass @ response.spent(), paid + mass @ np.abs(response.value)
        risk, unspent, size = (float(term) / tail for term in terms)
        return cls(response, risk, unspent, size, mass)

    @property
    def price(self) -> float:
        return self.response.price


def exact_risk(outcome: Outcome, radius: float, tail: float = 1.0, guess: float = 0.0) -> tuple[float, float]:
    """The risk and the price that attains it. `guess` is a likely price."""
    if outcome.has_oracle:
        best = min(bracket_price(outcome, radius, tail, guess, 1e-10), key=lambda probe: probe.risk)
        return best.risk, best.price
    if radius > 0:
        plan = solve_transport(outcome, radius, tail)
        return plan.risk, plan.price
    price = bracket_price(outcome.on(outcome.ball.unconfined), 0.0, tail)[1].price
    return Probe.at(outcome.on(outcome.ball.unpaid), 0.0, 0.0, tail).risk, price


def bracket_price(
    outcome: Outcome, radius: float, tail: float, guess: float = 0.0, tolerance: float = 1e-13
) -> tuple[Probe, Probe]:
    """Probes that overspend and underspend the budget, at prices so close that both are optimal.

    The dual objective is convex in the price, so the two tangents meet below its minimum. If the
    lowest price already underspends, that probe is returned twice.
    """

    def probe(price: float) -> Probe:
        return Probe.at(outcome, price, radius, tail)

    floor, budget = outcome.lowest_price(), radius / tail
    low = high = probe(max(guess, floor))
    step = 1e-7 * low.price if guess else max(floor, (low.size or outcome.unit) / max(budget - low.unspent, 1e-300))
    while low.unspent >= 0:
        if low.price <= floor:
            return low, low
        low, high, step = probe(max(low.price - step, floor)), low, 30 * step
    while high.unspent < 0:
        step = max(step, 1e-12 * (high.size or outcome.unit) / (budget - high.unspent))
        low, high, step = high, probe(high.price + step), 30 * step

    for _ in range(200):
        run = (low.risk - high.risk + high.unspent * (high.price - low.price)) / (high.unspent - low.unspent)
        price, best = low.price + run, min(low, high, key=lambda probe: probe.risk)
        closed = (best.risk if radius else low.risk) - (low.risk + low.unspent * run) <= tolerance * best.size
        if closed and not radius:
            # Every high price is optimal at radius 0. The lowest of them is the informative one.
            return low, Probe.at(outcome.on(outcome.ball.unpaid), min(max(price, low.price), high.price), 0.0, tail)
        if closed or not low.price < price < high.price:
            break
        middle = probe(price)
        low, high = (middle, high) if middle.unspent < 0 else (low, middle)
    return low, high
