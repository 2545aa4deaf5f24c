"""Grouped cuts for a continuous host: one pool, and a variable for each sample near a kink.

Near the optimum most samples keep their option, so their sum is linear (or smooth) and one row
describes it. A sample whose option changes leaves the pool. The master stays small whatever the number
of samples, and every row is a sum of the paper's cuts, so its bound is always valid.
"""

from typing import Any

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.adversary._oracle import Moves, Reply
from pyomo_wdro.formulations._cuts import Sums, cuts, moved_design
from pyomo_wdro.formulations._hull import loss_floor
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program
from pyomo_wdro.solving._reading import Reading
from pyomo_wdro.solving.cuts._base import Separator, kink_distance, nearest
from pyomo_wdro.solving.cuts._curvature import gram, thinned

_BLOCK = 1 << 17


class Pool:
    """The samples that have their own variable in a program, and the rows for them and for the rest."""

    def __init__(self, term: Term) -> None:
        self.term = term
        self.columns = np.full(len(term.adversary), -1)

    @property
    def pooled(self) -> BoolArray:
        return self.columns < 0

    def release(self, program: Program, samples: IntArray) -> None:
        """Give `samples` their own variables."""
        self.columns[samples] = program.add_columns(
            len(samples), loss_floor(self.term.adversary), scale=self.term.unit
        )

    def own_cuts(self, reply: Reply, samples: IntArray, choice: IntArray) -> tuple[Affine, IntArray]:
        """The cuts of `samples` under the chosen options, and their owners. A flat line needs none."""
        moves = reply.moves(samples, choice)
        moves = moves[(moves.slope != 0) | (moves.constant > loss_floor(self.term.adversary))]
        return cuts(self.term, moves, reply.gains, Sums.apart(len(moves)), self.term.premiums), moves.samples

    def kink_cuts(self, reply: Reply, samples: IntArray) -> tuple[Affine, IntArray]:
        """The cuts of the best and the second-best option of `samples`."""
        second, lead = reply.runner_up
        rivals = samples[np.isfinite(lead[samples])]
        return self.own_cuts(
            reply, np.append(samples, rivals), np.append(reply.choice[samples], second[rivals])
        )

    def own_rows(self, body: Affine, owners: IntArray) -> Affine:
        return body - Affine.of(self.columns[owners])

    def pooled_cut(self, reply: Reply) -> Affine:
        """The weighted sum of the cuts of the samples in the pool."""
        sums = Sums.together(self.term.adversary.weights * self.pooled)
        return cuts(self.term, reply.best, reply.gains, sums, self.term.premiums)

    def pooled_rows(self, body: Affine) -> Affine:
        """Rows that bound the risk by each cut on the pool, with the other samples' own variables."""
        own = np.flatnonzero(~self.pooled)
        rest = Affine.of(np.tile(self.columns[own], (len(body), 1)), self.term.adversary.weights[own])
        return self.term.covered(body + rest)


class PooledCuts(Separator):
    """Keeps a `Pool` in the master, around the best point seen."""

    def __init__(
        self, program: Program, term: Term, center: Reading | None, totals: Affine, accuracy: float
    ) -> None:
        super().__init__(term)
        self._pool, self._center, self._accuracy = Pool(term), center, accuracy
        self._batch = released_at_once(term)
        program.add_rows(term.covered(Affine.stack([totals, Affine.fixed([0.0])])), term.unit)
        if center is not None:
            self._release(program, center, nearest(kink_distance(center.reply), self._batch))

    def refine(self, program: Program, reading: Reading, tolerance: float) -> int:
        term, pool, reply, x = self.term, self._pool, reading.reply, reading.x
        if term.radius * reading.price + reading.expected - x[term.risk] <= tolerance * term.unit:
            return 0
        before, own = program.height, np.flatnonzero(~pool.pooled)
        short = own[reply.value[own] - x[pool.columns[own]] > tolerance * term.unit]
        center = self._center or reading
        changed = pool.pooled & (_differ(center.reply, reply) | (self._center is None))
        distance = np.where(changed, np.minimum(kink_distance(center.reply), 1e300), np.inf)
        if len(fresh := nearest(distance, max(self._batch, len(own) // 2))):
            self._release(program, center, fresh)
        short = np.append(short, fresh)
        rows = [
            pool.own_rows(*pool.own_cuts(reply, short, reply.choice[short])),
            pool.pooled_rows(pool.pooled_cut(reply)),
        ]
        program.add_rows(Affine.stack(rows), term.unit)
        if reading.risk <= center.risk:
            self._center = reading
        return program.height - before

    def _release(self, program: Program, center: Reading, samples: IntArray) -> None:
        pool, reply = self._pool, center.reply
        pool.release(program, samples)
        pooled = pool.pooled_cut(reply)
        rows = [pool.own_rows(*pool.kink_cuts(reply, samples))]
        if not reply.adversary.lines:
            pooled = Affine.stack([pooled, self._surrounding(reply, pooled)])
            rows.append(self._flanking(reply, samples))
        program.add_rows(Affine.stack([*rows, pool.pooled_rows(pooled)]), self.term.unit)

    def _surrounding(self, reply: Reply, pooled: Affine) -> Affine:
        """Tangents to the pool on both sides of the center, along each principal axis of its curvature.

        One tangent cannot bound a smooth function from below at its minimum; these can. Each lies
        `accuracy` below the center, which is all the gap they leave. They need no further oracle pass.
        """
        adversary, moves, loss = reply.adversary, reply.best, reply.adversary.loss
        curvature = adversary.weights * loss._curvature(moves.argument, adversary.score_unit)
        curvature = curvature * (self._pool.pooled & (moves.depth == 0))
        samples = thinned(curvature, adversary.leverage, 200 * adversary.freedom)[0]
        design, moves, weights = adversary.design[samples], moves[samples], adversary.weights[samples]
        hessian = gram(design, curvature[samples])
        size = np.sqrt(np.maximum(hessian.diagonal(), 1e-300))
        strengths, axes = np.linalg.eigh(hessian / np.outer(size, size))
        kept = (strengths > 1e-11) & (np.abs(axes[size > 1e-140]).max(axis=0, initial=0) > 0)
        axes = np.where(size[:, None] > 1e-140, axes[:, kept] / size[:, None], 0)
        axes = axes * np.sqrt(2 * self._accuracy / strengths[kept])
        if not axes.size:
            return Affine.stack([])

        count = axes.shape[1]
        slopes, constants = np.zeros((2 * count, adversary.size)), np.zeros(2 * count)
        step = max(1, _BLOCK // count)
        for first in range(0, len(samples), step):
            span = slice(first, first + step)
            block, part = design[span].toarray(), moves[span]
            shift = part.label[:, None] * (block @ axes)
            slope, constant = _tangent_change(reply, part, np.hstack([shift, -shift]))
            slopes += (weights[span, None] * slope).T @ block
            constants += weights[span] @ constant
        return Affine.stack([pooled] * len(slopes)) + Affine.of(self.term.beta[None, :], slopes) + constants

    def _flanking(self, reply: Reply, samples: IntArray) -> Affine:
        """Tangents on both sides for the samples that the pool's own tangents no longer cover."""
        adversary, rows = reply.adversary, []
        moves = reply.best[samples]
        curvature = adversary.loss._curvature(moves.argument, adversary.score_unit)
        moves, curvature = moves[curvature > 0], curvature[curvature > 0]
        plain = cuts(self.term, moves, reply.gains, Sums.apart(len(moves)), {})
        scores = Affine.product(moved_design(adversary, moves, reply.gains), self.term.beta)
        reach = np.minimum(np.sqrt(2 * self._accuracy / curvature), 10 * adversary.score_unit)
        for way in (-1, 1):
            slope, constant = _tangent_change(reply, moves, way * reach[:, None])
            rows.append(self._pool.own_rows(plain + slope[:, 0] * scores + constant[:, 0], moves.samples))
        return Affine.stack(rows)


def released_at_once(term: Term) -> int:
    """A vertex has about one kink per free coefficient; a few times that many candidates usually hold them."""
    return (3 if term.adversary.lines else 1) * term.adversary.freedom + 20


def _tangent_change(reply: Reply, moves: Moves, shift: FloatArray) -> tuple[FloatArray, FloatArray]:
    """How each move's line changes when it touches the loss `shift` further on: (moves, shifts) twice."""
    loss, points = reply.adversary.loss, moves.argument[:, None] + shift
    slope = loss.subgradient(points.ravel()).reshape(points.shape)
    constant: Any = loss.value(points.ravel()).reshape(points.shape) - slope * (
        points + reply.adversary.target[moves.samples, None]
    )
    return slope * moves.label[:, None] - moves.slope[:, None], constant - moves.constant[:, None]


def _differ(one: Reply, other: Reply) -> BoolArray:
    """Which samples pass a kink between two replies that the shared variables do not model."""
    a, b, adversary = one.best, other.best, one.adversary
    changed = a.label != b.label
    if adversary.lines:
        changed |= a.slope != b.slope
    if adversary.categories.p > 1:
        return changed | (a.cost != b.cost)
    return changed | ((a.cost != b.cost) & (a.slope != b.slope))
