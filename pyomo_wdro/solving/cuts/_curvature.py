"""Second-order information about the risk. It steers steps and places tangents, and proves nothing."""

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.adversary._oracle import Moves, Reply
from pyomo_wdro.formulations._cuts import moved_design

# Up to this many columns, dense blocks of rows beat a sparse product.
_DENSE_WIDTH = 400
_BLOCK = 1 << 16


def gram(matrix: Any, weights: FloatArray) -> FloatArray:
    """``matrix.T @ diag(weights) @ matrix`` as a dense array."""
    count, width = matrix.shape
    data = matrix.data * np.repeat(np.sqrt(weights), np.diff(matrix.indptr))
    if width > _DENSE_WIDTH:
        rooted = sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)
        return (rooted.T @ rooted).toarray()
    total, step = np.zeros((width, width)), _BLOCK // width
    for first in range(0, count, step):
        pointers = matrix.indptr[first : first + step + 1]
        span = slice(pointers[0], pointers[-1])
        block = sparse.csr_array(
            (data[span], matrix.indices[span], pointers - pointers[0]), (len(pointers) - 1, width)
        ).toarray()
        total += block.T @ block
    return total


def loss_hessian(reply: Reply, most: int) -> FloatArray:
    """The curvature that a smooth loss gives the coefficients, from about `most` samples."""
    adversary, moves = reply.adversary, reply.best
    weights = adversary.weights * adversary.loss._curvature(moves.argument, adversary.score_unit)
    samples, weights = thinned(weights, adversary.leverage, most)
    return gram(moved_design(adversary, moves[samples], reply.gains), weights)


def kink_hessian(reply: Reply, first: Moves, second: Moves, weights: FloatArray) -> FloatArray:
    """The curvature in the coefficients and the price of rounding the kinks between pairs of moves."""
    adversary = reply.adversary
    rows, factor = moved_design(adversary, first, reply.gains), first.slope - second.slope
    if first.depth.any() or second.depth.any():
        other = moved_design(adversary, second, reply.gains)
        rows = sparse.diags_array(first.slope) @ rows - sparse.diags_array(second.slope) @ other
        factor = np.ones(len(first))
    cost = second.cost - first.cost
    mixed = (weights * factor * cost) @ rows
    return np.block([[gram(rows, weights * factor**2), mixed[:, None]], [mixed, weights @ cost**2]])


def thinned(weights: FloatArray, leverage: FloatArray, most: int) -> tuple[Any, FloatArray]:
    """About `most` places, and weights that keep a Gram matrix unbiased. Influential rows are all kept."""
    places = np.flatnonzero(weights > 0)
    if len(places) <= most:
        return places, weights[places]
    influence = weights[places] * leverage[places] ** 2
    chance = np.minimum(influence * (most / influence.sum()), 1)
    kept = np.diff(np.floor(np.cumsum(chance)), prepend=0) > 0
    return places[kept], weights[places[kept]] / chance[kept]
