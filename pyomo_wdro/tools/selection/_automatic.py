"""The radii and the penalties that ``"auto"`` stands for, in `cross_validate`, the estimators and the command."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np
from scipy.optimize import minimize_scalar

from pyomo_wdro._arrays import spread
from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.blocks._access import ball_of, feature_ranges, l1_ratio_of, loss_blocks, support_of
from pyomo_wdro.blocks._penalty import slope_units
from pyomo_wdro.problem._data import encoded
from pyomo_wdro.tools._fitting import bare_model
from pyomo_wdro.tools._solves import solve_or_interrupt

# The radii, as fractions of the largest one.
_FRACTIONS = (0, 0.001, 0.003, 0.01, 0.03, 0.06, 0.12, 0.25, 0.5, 1)
# The search for the largest radius doubles or halves its guess at most this often.
_MOST_DOUBLINGS = 12
# After that it bisects this often.
_BISECTIONS = 3
# A predictor counts as constant once no feature moves its score by this share of a typical score.
_CONSTANT_SHARE = 1e-4
# The options of `solve` that the search uses. A solver or a method that suits the whole model may not suit its part.
_SEARCH_OPTIONS = ("time_limit", "tee")

# The number of penalties, if all the features have the same spread.
USUAL_ALPHA_COUNT = 16
# Under absolute values, each penalty is this fraction of the one before.
_L1_STEP = 0.6
# The same under squares, which shrink the coefficients more gradually.
_RIDGE_STEP = 0.3
# Squares make no coefficient zero. The largest penalty leaves coefficients of this share of a typical score.
_NEGLIGIBLE_SHARE = 0.05
# The best constant score of a classifier is sought between minus this and this.
_LARGEST_LOG_ODDS = 20


def automatic_radii(blocks: list[Any], solve_options: Mapping[str, Any]) -> list[float]:
    """Rising radii for a model with these blocks, from 0 to about where its first predictor turns constant.

    Without a predictor, they end at the cost of one typical move for every row. The blocks are not changed.
    """
    if fits := loss_blocks(blocks):
        options = {name: solve_options[name] for name in _SEARCH_OPTIONS if name in solve_options}
        largest = _largest_useful_radius(fits[0], options)
    else:
        largest = max(ball_of(block).typical_cost for block in blocks)
    return sorted({fraction * largest for fraction in _FRACTIONS})


def automatic_alphas(blocks: list[Any], l1_ratio: float) -> list[float]:
    """Falling weights of the penalty, from about the least at which the first predictor is constant at radius 0.

    If the model has built a penalty, its ratio takes the place of `l1_ratio`.
    """
    fits = loss_blocks(blocks)
    if not fits:
        raise ModelError("alphas='auto' needs a model with a risk block. List the values to try.")
    block = fits[0]
    l1_ratio = next((ratio for ratio in map(l1_ratio_of, blocks) if ratio is not None), l1_ratio)
    # At this alpha, the penalty's derivative at a negligible coefficient matches the loss's steepest one.
    penalty_derivative = l1_ratio + (1 - l1_ratio) * 2 * _NEGLIGIBLE_SHARE * ball_of(block).nominal.score_unit
    largest = _steepest_derivative(block) / penalty_derivative
    step = _L1_STEP if l1_ratio > 0.5 else _RIDGE_STEP
    # A feature with a small spread needs a large slope, so it enters the path later: twice as late under squares.
    extra_steps = math.log(_ratio_of_spreads(block), 1 / step) * (1 if l1_ratio == 1 else 2)
    return [largest * step**k for k in range(USUAL_ALPHA_COUNT + round(extra_steps))]


def _largest_useful_radius(fit: Any, solve_options: Mapping[str, Any]) -> float:
    """About the least radius at which a block's predictor, fitted on its own, is constant or stops changing."""
    model = bare_model(fit.data, loss=fit.loss, radius=0, metric=fit.metric, support=support_of(fit))
    block = model.fit
    adversary: Adversary = ball_of(block)
    if len(adversary.flips) == 1 and not any(map(math.isfinite, adversary.move_costs.values())):
        return 0.0
    # If the target can move without end, the price of transport never falls below what such a move earns.
    lowest_price = adversary.lowest_price(np.zeros(adversary.size)) if adversary.numeric.separable else 0.0
    typical_price = adversary.loss.lipschitz * adversary.score_unit / adversary.typical_cost
    settled_price = 1.001 * lowest_price + 1e-6 * typical_price

    def has_settled(radius: float) -> bool:
        block.radius.set_value(radius)
        if solve_or_interrupt(model, **solve_options).objective is None:
            return False
        is_constant = max(feature_ranges(block).values(), default=0) < _CONSTANT_SHARE * adversary.score_unit
        return is_constant or block.transport_price.value <= settled_price

    return _threshold(has_settled, guess=adversary.typical_cost / 2)


def _threshold(is_beyond: Callable[[float], bool], guess: float) -> float:
    """A number just above the positive one at which `is_beyond` turns true."""
    started_beyond = is_beyond(guess)
    for _ in range(_MOST_DOUBLINGS):
        previous = guess
        guess = guess / 2 if started_beyond else guess * 2
        if is_beyond(guess) != started_beyond:
            break
    low, high = sorted((previous, guess))
    for _ in range(_BISECTIONS):
        middle = (low + high) / 2
        if is_beyond(middle):
            high = middle
        else:
            low = middle
    return high


def _steepest_derivative(block: Any) -> float:
    """The largest derivative of the mean loss in one coefficient, at the best constant predictor.

    It is in the penalty's units. If every derivative is zero, the loss's Lipschitz constant stands in.
    """
    adversary: Adversary = ball_of(block).nominal
    loss = adversary.loss
    labels = adversary.labels
    weights = adversary.weights
    target = adversary.target
    if adversary.regression:
        bounds = (target.min() - 1e-9, target.max() + 1e-9)
    else:
        bounds = (-_LARGEST_LOG_ODDS, _LARGEST_LOG_ODDS)
    constant = minimize_scalar(lambda score: weights @ loss.value(labels * score - target), bounds=bounds).x
    by_row = labels * loss.subgradient(labels * constant - target)
    gradient = (weights * (by_row - weights @ by_row)) @ adversary.design
    gradient[1 : adversary.first_cell] /= slope_units(block.data, block.metric)
    return float(np.abs(gradient[1:]).max(initial=0)) or loss.lipschitz


def _ratio_of_spreads(block: Any) -> float:
    """The largest spread of a feature over the smallest, in the penalty's units. A categorical feature's is 1."""
    rows = encoded(block.data)
    varies = np.ptp(rows.values, axis=0) > 0
    spreads = (spread(rows.values, rows.weights) / slope_units(block.data, block.metric))[varies].tolist()
    if block.data.categorical:
        spreads.append(1.0)
    return max(spreads, default=1) / min(spreads, default=1)
