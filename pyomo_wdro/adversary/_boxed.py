"""The best numeric move inside a box, under the 2-norm or the ∞-norm.

Along a linear function, a unit of weighted distance earns the *rate* r in each feature, up to the *room* R. The
most that a move earns beyond its price is ``Σ (r - u) R`` for the u in ``[0, r]`` that has the largest ``Σ u R``
among those whose dual norm is at most the price. Sorting finds that u. Where the room has no end, u is r, and the
other features share what that leaves of the price.
"""

import math

import numpy as np

from pyomo_wdro._arrays import FloatArray

# At the lowest price the best move has no end. Leaving this share of the price keeps it finite.
_LEAST_REST = 1e-7


def boxed_move(rates: FloatArray, room: FloatArray, price: float, norm: float) -> tuple[FloatArray, FloatArray]:
    """The weighted move and ``r - u``, each (samples, features) like `room`. A price counts as at least the lowest."""
    endless = np.where(np.isinf(room[0]), rates, 0.0)
    rates = rates - endless
    room = np.where(rates > 0, room, 0.0)
    if norm == 2:
        lowest = endless @ endless
        level = _level(rates, room, math.sqrt(max(price**2 - lowest, _LEAST_REST**2 * lowest)))
        with np.errstate(divide="ignore", invalid="ignore"):
            moves = np.where(room > 0, np.minimum(room, rates / level), np.where(endless > 0, endless / level, 0))
            return moves, rates - np.where(room > 0, np.minimum(rates, level * room), 0)
    order = np.argsort(-room, axis=1)
    unpaid = np.clip(rates[order].cumsum(axis=1) - max(price - endless.sum(), 0), 0, rates[order])
    reach = np.where(unpaid > 0, np.take_along_axis(room, order, axis=1), 0).max(axis=1, keepdims=True)
    moves = np.where(endless > 0, reach, np.minimum(room, reach))
    return moves, np.take_along_axis(unpaid, np.argsort(order, axis=1), axis=1)


def _level(rates: FloatArray, room: FloatArray, price: float) -> FloatArray:
    """Under the 2-norm ``u = min(r, level * R)``, and the features reach their r in the order of ``r / R``."""
    with np.errstate(divide="ignore", invalid="ignore"):
        order = np.argsort(np.where(room > 0, rates / room, np.inf), axis=1)
        squares, rooms = (np.take_along_axis(each, order, axis=1) ** 2 for each in (rates * (room > 0), room))
        left = price**2 - (squares.cumsum(axis=1) - squares)
        later = rooms[:, ::-1].cumsum(axis=1)[:, ::-1]
        level = np.sqrt(np.where((left > 0) & (later > 0), left / later, 0).max(axis=1, keepdims=True))
    return np.where(squares.sum(axis=1, keepdims=True) <= price**2, np.inf, level)
