"""The best numeric move inside a box, under the 2-norm or the ∞-norm.

A linear function rises at the *rate* r per unit of weighted distance in each feature, and the feature can move as far
as its *room* R before it meets the box. By duality, the largest rise less the priced distance is ``Σ (r - u) R``. Here
u maximises ``Σ u R`` over the vectors in ``[0, r]`` whose dual norm is at most the price, and sorting finds it. A
feature with infinite room must have u = r, and the other features share what that leaves of the price.
"""

import math

import numpy as np

from pyomo_wdro._arrays import FloatArray

# At the lowest price, the best move is infinite. Leaving the bounded features this share of the price keeps it finite.
_LEAST_PRICE_SHARE = 1e-7


def boxed_move(rates: FloatArray, room: FloatArray, price: float, norm: float) -> tuple[FloatArray, FloatArray]:
    """Each sample's best move in weighted distance, and the multipliers ``r - u`` of the bounds that it meets.

    `rates` is (features,). `room` and both results are (samples, features). A price so low that the move would be
    infinite counts as the lowest one at which it is not.
    """
    unbounded_rates = np.where(np.isinf(room[0]), rates, 0.0)
    rates = rates - unbounded_rates
    room = np.where(rates > 0, room, 0.0)
    if norm == 2:
        return _move_in_2_norm(rates, unbounded_rates, room, price)
    return _move_in_infinity_norm(rates, unbounded_rates, room, price)


def _move_in_2_norm(
    rates: FloatArray, unbounded_rates: FloatArray, room: FloatArray, price: float
) -> tuple[FloatArray, FloatArray]:
    """Each feature moves in proportion to its rate, or as far as its room allows."""
    lowest_price_squared = unbounded_rates @ unbounded_rates
    price_left = math.sqrt(max(price**2 - lowest_price_squared, _LEAST_PRICE_SHARE**2 * lowest_price_squared))
    level = _water_level(rates, room, price_left)
    with np.errstate(divide="ignore", invalid="ignore"):
        unbounded_moves = np.where(unbounded_rates > 0, unbounded_rates / level, 0)
        moves = np.where(room > 0, np.minimum(room, rates / level), unbounded_moves)
        return moves, rates - np.where(room > 0, np.minimum(rates, level * room), 0)


def _move_in_infinity_norm(
    rates: FloatArray, unbounded_rates: FloatArray, room: FloatArray, price: float
) -> tuple[FloatArray, FloatArray]:
    """All features move one common distance, or as far as their room allows. Those with most room get u first."""
    order = np.argsort(-room, axis=1)
    price_left = max(price - unbounded_rates.sum(), 0)
    multipliers = np.clip(rates[order].cumsum(axis=1) - price_left, 0, rates[order])
    distance = np.where(multipliers > 0, np.take_along_axis(room, order, axis=1), 0).max(axis=1, keepdims=True)
    moves = np.where(unbounded_rates > 0, distance, np.minimum(room, distance))
    return moves, np.take_along_axis(multipliers, np.argsort(order, axis=1), axis=1)


def _water_level(rates: FloatArray, room: FloatArray, price: float) -> FloatArray:
    """For each sample, the level at which ``u = min(r, level * R)`` has the 2-norm `price`: (samples, 1).

    As the level rises, the features reach their r in the order of ``r / R``. It is infinite if all of them do.
    """
    with np.errstate(divide="ignore", invalid="ignore"):
        order = np.argsort(np.where(room > 0, rates / room, np.inf), axis=1)
        squared_rates = np.take_along_axis(rates * (room > 0), order, axis=1) ** 2
        squared_room = np.take_along_axis(room, order, axis=1) ** 2
        # Suppose that the features before each one have reached their r. The others share what is left of the price.
        left = price**2 - (squared_rates.cumsum(axis=1) - squared_rates)
        later_room = squared_room[:, ::-1].cumsum(axis=1)[:, ::-1]
        level = np.sqrt(np.where((left > 0) & (later_room > 0), left / later_room, 0).max(axis=1, keepdims=True))
    return np.where(squared_rates.sum(axis=1, keepdims=True) <= price**2, np.inf, level)
