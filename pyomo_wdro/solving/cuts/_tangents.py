"""Tangents that prove a smooth minimum.

One tangent cannot bound a smooth function from below near its minimum, since it is never exactly flat.
Tangents to either side, along each axis of curvature, can. Placed so that each lies `accuracy` below the
center, they leave only that gap. They keep the center's moves, so they need no pass of the oracle.
"""

from dataclasses import replace

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._oracle import Moves, Reply
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.solving.cuts._curvature import gram, thinned

_BLOCK = 1 << 15


def significant(reply: Reply, allowance: float) -> BoolArray:
    """All samples but those with the smallest losses, which add up to at most `allowance`.

    Zero is a better cut for these: their faint slopes would let the master run off for ever along a
    direction that separates them further.
    """
    shares = reply.adversary.weights * reply.value
    small = np.flatnonzero((shares <= allowance) & (reply.best.cost == 0))
    order = small[np.argsort(shares[small])]
    kept = np.ones(len(shares), dtype=bool)
    kept[order[np.cumsum(shares[order]) <= allowance]] = False
    return kept


def surrounding(term: Term, reply: Reply, members: BoolArray, accuracy: float) -> Affine:
    """What the sum of the members' cuts gains if it touches to either side of the center, along each axis."""
    adversary, moves = term.adversary, reply.best
    curvature = adversary.weights * adversary.loss._curvature(moves.argument, adversary.score_unit)
    curvature = curvature * (members & (moves.depth == 0))
    samples = thinned(curvature, adversary.leverage, 60 * adversary.freedom)[0]
    design, moves, weights = adversary.design[samples], moves[samples], adversary.weights[samples]
    hessian = gram(design, curvature[samples])
    used = np.flatnonzero(hessian.diagonal() > 1e-200)
    size = np.sqrt(hessian.diagonal()[used])
    strengths, axes = np.linalg.eigh(hessian[np.ix_(used, used)] / np.outer(size, size))
    kept = strengths > 1e-11
    if not kept.any():
        return Affine.stack([])
    axes = axes[:, kept] / size[:, None] * np.sqrt(2 * accuracy / strengths[kept])

    slopes, constants = np.zeros((2 * axes.shape[1], len(used))), np.zeros(2 * axes.shape[1])
    step = max(64, _BLOCK // axes.shape[1])
    for first in range(0, len(samples), step):
        span = slice(first, first + step)
        block, part = design[span].toarray()[:, used], moves[span]
        shift = part.label[:, None] * (block @ axes)
        slope, constant = _tangents(adversary, part, np.hstack([shift, -shift]))
        slopes += (weights[span, None] * (slope - part.slope[:, None])).T @ block
        constants += weights[span] @ (constant - part.constant[:, None])
    return Affine.of(term.beta[None, used], slopes) + constants


def flanking_moves(adversary: Adversary, moves: Moves, accuracy: float) -> Moves:
    """The same moves with their lines touching the loss a little to the left, and a little to the right."""
    curvature = adversary.loss._curvature(moves.argument, adversary.score_unit)
    curved = np.tile(np.flatnonzero(curvature > 1e-3 * accuracy / adversary.score_unit**2), 2)
    reach = np.minimum(np.sqrt(2 * accuracy / curvature[curved]), 3 * adversary.score_unit)
    slope, constant = _tangents(adversary, moves[curved], (reach * np.repeat([-1, 1], len(curved) // 2))[:, None])
    return replace(moves[curved], slope=slope[:, 0], constant=constant[:, 0])


def _tangents(adversary: Adversary, moves: Moves, shift: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The slope and the constant of each move's line if it touches `shift` further on: (moves, shifts) each."""
    points = moves.argument[:, None] + shift
    slope = adversary.loss.subgradient(points.ravel()).reshape(points.shape)
    value = adversary.loss.value(points.ravel()).reshape(points.shape)
    return slope * moves.label[:, None], value - slope * (points + adversary.target[moves.samples, None])
