"""The exact worst-case risk of fixed coefficients."""

from dataclasses import dataclass

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._oracle import Separation
from pyomo_wdro.adversary._transport import solve_transport


@dataclass(frozen=True)
class Probe:
    """The dual objective at one price, and its slope there: the budget that the oracle leaves unspent."""

    separation: Separation
    risk: float
    unspent: float

    @property
    def price(self) -> float:
        return self.separation.price


def exact_risk(adversary: Adversary, beta: FloatArray, radius: float, guess: float = 0.0) -> tuple[float, float]:
    """The risk of centred coefficients and the price that attains it. `guess` is a likely price."""
    if adversary.numeric.separable:
        best = min(bracket_price(adversary, beta, radius, guess, 1e-10), key=lambda probe: probe.risk)
        return best.risk, best.price
    if radius > 0:
        plan = solve_transport(adversary, beta, radius)
        return plan.risk, plan.price
    price = bracket_price(adversary.unconfined, beta, 0.0)[1].price
    return float(adversary.weights @ Separation(adversary.nominal, beta, 0.0).value), price


def bracket_price(
    adversary: Adversary, beta: FloatArray, radius: float, guess: float = 0.0, tolerance: float = 1e-13
) -> tuple[Probe, Probe]:
    """Probes that overspend and underspend the budget, at prices so close that both are optimal.

    The dual objective is convex in the price, so the two tangents meet below its minimum. If the
    lowest price already underspends, that probe is returned twice.
    """
    scores = adversary.scores(beta)

    def probe(price: float) -> Probe:
        separation = Separation(adversary, beta, price, scores=scores)
        return Probe(
            separation, price * radius + float(adversary.weights @ separation.value), radius - separation.transport()
        )

    floor = adversary.lowest_price(beta)
    low = high = probe(max(guess, floor))
    step = 1e-7 * low.price if guess else max(floor, low.risk / max(radius - low.unspent, 1e-300))
    while low.unspent >= 0:
        if low.price <= floor:
            return low, low
        low, high, step = probe(max(low.price - step, floor)), low, 30 * step
    while high.unspent < 0:
        step = max(step, 1e-12 * high.risk / (radius - high.unspent), 1e-300)
        low, high, step = high, probe(high.price + step), 30 * step

    for _ in range(200):
        run = (low.risk - high.risk + high.unspent * (high.price - low.price)) / (high.unspent - low.unspent)
        price, least = low.price + run, min(low.risk, high.risk)
        closed = (least if radius else low.risk) - (low.risk + low.unspent * run) <= tolerance * least
        if closed and not radius:
            # Every high price is optimal at radius 0. The lowest of them is the informative one.
            return low, Probe(
                Separation(adversary.nominal, beta, float(np.clip(price, low.price, high.price))), high.risk, 0.0
            )
        if closed or not low.price < price < high.price:
            break
        middle = probe(price)
        low, high = (middle, high) if middle.unspent < 0 else (low, middle)
    return low, high
