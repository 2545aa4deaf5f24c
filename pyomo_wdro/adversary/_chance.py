"""A bound on the worst-case probability that a cost is positive. A `ChanceConstraint` itself limits its CVaR."""

import numpy as np

from pyomo_wdro.adversary._outcome import Outcome

# The prices of transport to try, as multiples of a typical one. Each gives a bound on the distance to a violation.
_PRICES = np.geomspace(1e-3, 1e3, 61)
# A cost below this fraction of its typical size is no violation.
_TOLERANCE = 1e-6


def violation_probability(outcome: Outcome, radius: float) -> float:
    """An upper bound on the probability of a positive cost, over the ball. The outcome must have an oracle.

    If a sample's best move has the value ``s < 0`` at the price ``p``, the sample is at least ``-s / p`` from any
    violation. The adversary spends the radius on the nearest samples first.
    """
    ball = outcome.ball
    if not radius:
        return float(ball.weights @ (outcome.on(ball.unpaid).respond(0.0).value > _TOLERANCE * outcome.unit))
    lowest = outcome.lowest_price()
    prices = [price for price in (lowest, *(_PRICES * outcome.unit / ball.typical_cost)) if price >= lowest and price]
    distances = np.max([np.maximum(-outcome.respond(price).value, 0) / price for price in prices], axis=0)
    order = np.argsort(distances)
    costs = (ball.weights * distances)[order]
    budget_left = radius - (np.cumsum(costs) - costs)
    moved_share = np.divide(budget_left, costs, out=np.ones(len(costs)), where=costs > 0).clip(0, 1)
    return float(ball.weights[order] @ moved_share)
