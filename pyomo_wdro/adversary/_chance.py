"""The worst-case probability that a cost is positive, of which a `ChanceConstraint` bounds only the CVaR."""

import numpy as np

from pyomo_wdro.adversary._outcome import Outcome

# Prices of transport at which each sample's distance from a violation is bounded, as multiples of a typical one.
_PRICES = np.geomspace(1e-3, 1e3, 61)
# A cost below this fraction of its typical size is no violation.
_TOLERANCE = 1e-6


def violation_probability(outcome: Outcome, radius: float) -> float:
    """A probability that no distribution in the ball exceeds. The outcome must have an oracle.

    A sample whose best move is worth ``s < 0`` at the price ``p`` is at least ``-s / p`` from any violation. The
    adversary spends the radius on the nearest samples first.
    """
    ball = outcome.ball
    if not radius:
        return float(ball.weights @ (outcome.on(ball.unpaid).respond(0.0).value > _TOLERANCE * outcome.unit))
    lowest = outcome.lowest_price()
    prices = [price for price in (lowest, *(_PRICES * outcome.unit / ball.typical_cost)) if price >= lowest and price]
    distances = np.max([np.maximum(-outcome.respond(price).value, 0) / price for price in prices], axis=0)
    order = np.argsort(distances)
    weights, costs = ball.weights[order], (ball.weights * distances)[order]
    left = radius - (np.cumsum(costs) - costs)
    return float(weights @ np.divide(left, costs, out=np.ones(len(costs)), where=costs > 0).clip(0, 1))
