"""The ranges over which a radius and a penalty are worth trying."""

import math
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from pyomo_wdro._arrays import spread
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.blocks._access import ball_of, feature_ranges
from pyomo_wdro.blocks._penalty import slope_units
from pyomo_wdro.problem._data import encoded
from pyomo_wdro.tools._fitting import attempt

# The candidates, as fractions of the largest radius.
_FRACTIONS = (0, 0.001, 0.003, 0.01, 0.03, 0.06, 0.12, 0.25, 0.5, 1)
# The search for the largest radius doubles or halves at most this often, and then bisects this often.
_DOUBLINGS, _BISECTIONS = 12, 3
# Each penalty is this fraction of the last, for absolute values and for squares. Squares shrink more gradually.
_L1_STEP, _RIDGE_STEP = 0.6, 0.3
# The length of the path for features of one size.
PENALTIES = 16
# Under squares alone nothing becomes zero. The largest penalty leaves coefficients of this many natural sizes.
_NEGLIGIBLE = 0.05


def radii_up_to(largest: float) -> list[float]:
    return sorted({fraction * largest for fraction in _FRACTIONS})


def largest_radius(model: Any, **solve_options: Any) -> float:
    """About the least radius at which the predictor of a bare model is constant, or otherwise stops changing."""
    block = model.fit
    adversary: Adversary = ball_of(block)
    if len(adversary.flips) == 1 and not any(map(math.isfinite, adversary.move_costs.values())):
        return 0.0
    # Where the target can move without end, the price falls no lower than what that earns.
    floor = adversary.lowest_price(np.zeros(adversary.size)) if adversary.numeric.separable else 0.0
    least = 1e-6 * adversary.loss.lipschitz * adversary.score_unit / adversary.typical_cost + 1.001 * floor

    def has_settled(radius: float) -> bool:
        block.radius.set_value(radius)
        if attempt(model, **solve_options).objective is None:
            return False
        price = block.transport_price.value
        sizes = feature_ranges(block)
        return price <= least or (max(sizes.values(), default=0) < 1e-4 * adversary.score_unit)

    radius = adversary.typical_cost / 2
    is_high = has_settled(radius)
    for _ in range(_DOUBLINGS):
        last, radius = radius, radius / 2 if is_high else radius * 2
        if has_settled(radius) != is_high:
            break
    low, high = sorted((last, radius))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        low, high = (low, middle) if has_settled(middle) else (middle, high)
    return high


def penalties(block: Any, l1_ratio: float) -> list[float]:
    """Falling values of alpha, from about the least at which the nominal predictor is constant."""
    adversary: Adversary = ball_of(block).nominal
    loss, labels, weights = adversary.loss, adversary.labels, adversary.weights
    ends = (adversary.target.min() - 1e-9, adversary.target.max() + 1e-9) if adversary.regression else (-20, 20)
    constant = minimize_scalar(lambda score: weights @ loss.value(labels * score - adversary.target), bounds=ends).x
    slopes = labels * loss.subgradient(labels * constant - adversary.target)
    pull = (weights * (slopes - weights @ slopes)) @ adversary.design
    pull[1 : adversary.first_cell] /= slope_units(block.data, block.metric)
    strongest = float(np.abs(pull[1:]).max(initial=0)) or loss.lipschitz
    largest = strongest / (l1_ratio + (1 - l1_ratio) * 2 * _NEGLIGIBLE * adversary.score_unit)
    step = _L1_STEP if l1_ratio > 0.5 else _RIDGE_STEP
    # A feature in small units enters the path that much later.
    later = math.log(_range_of_sizes(block), 1 / step) * (1 if l1_ratio == 1 else 2)
    return [largest * step**k for k in range(PENALTIES + round(later))]


def _range_of_sizes(block: Any) -> float:
    """The largest spread of a feature over the smallest, in the penalty's units. That of a level is 1."""
    data = block.data
    varies = np.ptp(encoded(data).values, axis=0) > 0
    sizes = (spread(encoded(data).values, encoded(data).weights) / slope_units(data, block.metric))[varies].tolist()
    sizes += [1.0] * bool(data.categorical)
    return max(sizes, default=1) / min(sizes, default=1)
