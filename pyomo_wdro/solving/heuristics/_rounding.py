"""Good whole values for a predictor's integer coefficients, guided by a quadratic model of its risk."""

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray
from pyomo_wdro.solving.heuristics._surrogate import WIDTHS, Surrogate

# Rounding keeps this many partial assignments as it goes from one coefficient to the next.
_BEAM = 40
# This many of the assignments that the quadratic model likes best are tried on the risk's estimate.
_TRIED = 6
# The model is renewed at the best assignment at most this often.
_MOST_ROUNDS = 6


def rounded(surrogate: Surrogate, relaxed: FloatArray, bounds: FloatArray) -> FloatArray:
    """Coefficients within `bounds` that are whole where they must be, near the `relaxed` optimum."""
    is_open = surrogate.is_integer & (bounds[0] < bounds[1])
    if not is_open.any():
        return relaxed
    best = relaxed
    least = np.inf
    for _ in range(_MOST_ROUNDS):
        candidates = _best_of_the_model(surrogate, best, bounds, is_open)
        beta = min(candidates, key=surrogate.objective)
        if least < np.inf and np.array_equal(beta[is_open], best[is_open]):
            break
        beta = surrogate.minimised(beta, np.where(is_open, beta, bounds))
        value = surrogate.objective(beta)
        if value >= least:
            break
        best = beta
        least = value
    return best if least < np.inf else np.where(is_open, relaxed.round(), relaxed)


def _best_of_the_model(surrogate: Surrogate, beta: FloatArray, bounds: FloatArray, is_open: BoolArray) -> FloatArray:
    """The best few integer points of the quadratic model at `beta`, by a beam search: (points, coefficients).

    It fixes one integer at a time, the most certain first, and moves the other coefficients to make up for that.
    With a beam of one this is Babai's nearest-plane rounding.
    """
    gradient, hessian = surrogate.derivatives(beta, surrogate.widths(beta, WIDTHS[0]))
    free = np.flatnonzero(bounds[0] < bounds[1])
    inverse = np.linalg.inv(hessian[np.ix_(free, free)])
    points = (beta[free] - inverse @ gradient[free])[None, :]
    losses = np.zeros(1)
    waiting = np.flatnonzero(is_open[free]).tolist()
    while waiting:
        k = waiting.pop(int(inverse.diagonal()[waiting].argmin()))
        lower, upper = bounds[:, free[k]]
        values = points[:, k, None].round().clip(lower, upper) + np.array([0, -1, 1])
        changes = values - points[:, k, None]
        totals = np.where((lower <= values) & (values <= upper), losses[:, None] + changes**2 / inverse[k, k], np.inf)
        kept = np.argsort(totals, axis=None)[: min(_BEAM, np.isfinite(totals).sum())]
        response = inverse[k] / inverse[k, k]
        points = points[kept // 3] + changes.ravel()[kept, None] * response
        points[:, k] = values.ravel()[kept]
        losses = totals.ravel()[kept]
        inverse = inverse - np.outer(inverse[k], response)
        inverse[k] = inverse[:, k] = 0
    candidates = np.tile(beta, (min(len(points), _TRIED), 1))
    candidates[:, free] = points[:_TRIED]
    return candidates.clip(*bounds)
