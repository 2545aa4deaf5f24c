"""Grouped cuts for a continuous host: a `Pool` in the master, drawn around the best point seen."""

from typing import Any

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.formulations._cuts import flat_cuts
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program
from pyomo_wdro.solving._local_model import LocalModel
from pyomo_wdro.solving._reading import Reading
from pyomo_wdro.solving.cuts._base import Separator, kink_distance, memory_key, nearest, portable
from pyomo_wdro.solving.cuts._pool import Pool, crossed_kinks, kink_moves, released_at_once
from pyomo_wdro.solving.cuts._tangents import flanking_moves, significant, surrounding

_ON_THE_WAY = (1e-4, 1e-2)


class PooledCuts(Separator):
    """Releases from the pool the samples whose option changes.

    `model` is where the stabilised steps ended, if there were any. `accuracy` is how much of the gap the
    tangents to a smooth loss may use up.
    """

    def __init__(self, program: Program, term: Term, model: LocalModel | None, accuracy: float) -> None:
        super().__init__(term)
        self._pool, self._accuracy = Pool(program, term), accuracy
        self._center = None if model is None else model.center
        self._totals = Affine.stack([]) if model is None else model.tight_totals()
        program.add_rows(term.covered(Affine.stack([self._totals, flat_cuts(term)])), term.unit)
        if model is not None:
            near = nearest(kink_distance(model.center.reply), released_at_once(term))
            self._release(model.center, np.union1d(near, model.rivals[1]))
            self._pool.add_cuts(*model.rivals)

    def refine(self, program: Program, reading: Reading, tolerance: float) -> int:
        term, pool, reply, x = self.term, self._pool, reading.reply, reading.x
        if term.radius * reading.price + reading.expected - x[term.risk] <= tolerance * term.unit:
            return 0
        before, own = program.height, np.flatnonzero(~pool.pooled)
        short = own[reply.value[own] - x[pool.columns[own]] > tolerance * term.unit]
        center = self._center or reading
        count = max(released_at_once(term), len(own) // 2 if term.adversary.lines else 0)
        if len(fresh := nearest(self._urgency(center, reading), count)):
            self._release(center, fresh)
        pool.add_own(reply, reply.best[np.append(short, fresh)])
        pool.add_pooled(pool.pooled_cut(reply))
        if reading.risk > center.risk and not term.adversary.lines:
            # Tangents at a far point fall short near the center; those on the way there do not.
            for fraction in _ON_THE_WAY:
                near = Reading(term, center.x + fraction * (x[: len(center.x)] - center.x)).reply
                pool.add_pooled(pool.pooled_cut(near))
        if reading.risk <= center.risk:
            self._center = reading
        return program.height - before

    def remember(self, memory: dict[Any, Any], x: FloatArray) -> None:
        memory[memory_key(self.term, "totals")] = portable(self.term, self._totals)

    def _urgency(self, center: Reading, reading: Reading) -> FloatArray:
        """Low for the pooled samples that the center describes worst at the reading; infinite for the rest."""
        near, far, adversary = center.reply, reading.reply, self.term.adversary
        changed = crossed_kinks(near, far) | (self._center is None)
        distance = np.where(changed, np.minimum(kink_distance(near), 1e100), np.inf)
        if not adversary.lines:
            # Tangents around the center say nothing of a sample that lies on a straight part there.
            bend = np.abs(far.best.slope - near.best.slope) / adversary.loss.lipschitz
            curvature = adversary.loss._curvature(near.best.argument, adversary.score_unit)
            surprised = (bend > 1e-3) & (curvature <= 1e-6 * curvature.max())
            distance = np.where(surprised & ~changed, 1e101 * (1 + np.abs(near.best.argument)), distance)
        return np.where(self._pool.pooled, distance, np.inf)

    def _release(self, center: Reading, samples: IntArray) -> None:
        pool, reply = self._pool, center.reply
        pool.release(samples)
        moves = kink_moves(reply, samples)
        pool.add_own(reply, moves)
        if reply.adversary.lines:
            pool.add_pooled(pool.pooled_cut(reply))
            return
        pool.add_own(reply, flanking_moves(reply.adversary, moves, self._accuracy))
        members = pool.pooled & significant(reply, 1e-3 * self._accuracy)
        # The tangents differ little from the pooled cut, so one variable carries the largest difference.
        size, changes = (
            np.sqrt(self._accuracy * self.term.unit),
            surrounding(self.term, reply, members, self._accuracy),
        )
        bend = pool.program.add_columns(1, 0, scale=size)
        pool.program.add_rows(changes - Affine.of(np.repeat(bend, len(changes))), size)
        pool.add_pooled(pool.pooled_cut(reply, members) + Affine.of(bend))
