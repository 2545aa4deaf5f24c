"""Linear cuts on a fixed set of variables: one per sample (Algorithm 1), or one per group of samples."""

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._exact_risk import tail_start
from pyomo_wdro.formulations._evaluation import Evaluation
from pyomo_wdro.formulations._formulation import Separator
from pyomo_wdro.formulations._sums import Sums
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.formulations._warm_start import StoredCuts, WarmStart
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program
from pyomo_wdro.solving.drivers._relaxation import Relaxation

# The cuts kept for the next solve. More would slow its first master down by more than they save.
_KEPT_PER_GROUP = 8
# Samples per group from which its center is estimated, and samples that are assigned to the centers at a time.
_DRAWN_PER_GROUP, _BLOCK = 50, 8192


class LinearCuts(Separator):
    """Each group's variable is at least the mean of its samples' cuts.

    No cut needs a new column, so this form also serves callbacks. There are at most `count` groups;
    without a count, each sample is its own.
    """

    def __init__(self, program: Program, term: Term, count: int | None, warm_start: WarmStart) -> None:
        self.term = term
        self._key = count, term.radius > 0, len(term.columns)
        self._found: list[tuple[Affine, IntArray]] = []
        if stored := warm_start.linear.get(self._key):
            self._groups = stored.groups
            self._found.append((stored.body.renumbered(term.columns), stored.owners))
        else:
            self._groups = clusters(term.ball, count or len(term.ball))
        weights = term.ball.weights
        mass = np.bincount(self._groups, weights).astype(float)
        self._shares = weights / mass[self._groups]
        self._losses = term.add_outcomes(program, len(mass))
        term.add_cover(program, self._losses, mass)
        if term.floor == -np.inf:
            # Without any cut, a cost's groups would make the master unbounded whatever the decisions.
            sums, everyone = Sums(self._shares, self._groups, len(mass)), np.arange(len(weights))
            program.add_floors(self._losses, term.cuts(None, np.zeros(program.width), everyone, sums), term.unit)

    def violated(self, evaluation: Evaluation, tolerance: float) -> Affine:
        """The rows, in units, of the groups whose variable is too low."""
        short = self._means(evaluation.values) - evaluation.x[self._losses] > tolerance * self.term.unit
        owners, samples = np.flatnonzero(short), np.flatnonzero(short[self._groups])
        if not len(owners):
            return Affine.stack([])
        term, response, row_of = self.term, evaluation.response, np.cumsum(short) - 1
        is_low = response.value[samples] < evaluation.values[samples]
        low, high = (
            Sums(self._shares[part], row_of[self._groups[part]], len(owners))
            for part in (samples[is_low], samples[~is_low])
        )
        body = term.cuts(response, evaluation.proposed, samples[~is_low], high)
        if term.threshold is not None:
            body += Affine.of(term.threshold, low.of(np.ones(len(low.weights))))
        self._found.append((body, owners))
        return self._rows(body, owners)

    def adopt(self, relaxation: Relaxation, index: int) -> Affine:
        """The rows, in units, of the barrier method's cuts. `index` is this term's place among the blocks."""
        body = relaxation.cuts(index, self._groups).renumbered(self.term.columns)
        return self._rows(body, np.arange(len(body)))

    def refine(self, program: Program, evaluation: Evaluation, tolerance: float) -> int:
        rows = self.violated(evaluation, tolerance)
        program.add_rows(rows)
        return len(rows)

    def seed(self, program: Program, x: FloatArray | None = None, most: int | None = None) -> None:
        """Add the cuts found so far, or the `most` that are tightest at `x`."""
        body, owners = self._tightest(x, most)
        self._found = [(body, owners)]
        program.add_rows(self._rows(body, owners))

    def complete(self, x: FloatArray, evaluation: Evaluation) -> None:
        term, values = self.term, evaluation.response.value
        if term.threshold is not None:
            x[term.threshold] = tail_start(values, term.ball.weights, term.tail)
            values = np.maximum(values, x[term.threshold])
        x[self._losses] = np.maximum(self._means(values), x[self._losses] if term.has_slack_cuts else -np.inf)

    def remember(self, warm_start: WarmStart, x: FloatArray) -> None:
        body, owners = self._tightest(x, _KEPT_PER_GROUP * max(len(self._losses), 125))
        warm_start.linear[self._key] = StoredCuts(self.term.portable(body), owners, self._groups)

    def _means(self, values: FloatArray) -> FloatArray:
        return np.bincount(self._groups, self._shares * values).astype(float)

    def _rows(self, body: Affine, owners: IntArray) -> Affine:
        return (body - Affine.of(self._losses[owners])) * (1 / self.term.unit)

    def _tightest(self, x: FloatArray | None, most: int | None) -> tuple[Affine, IntArray]:
        body = Affine.stack([body for body, _ in self._found])
        owners = np.concatenate([np.empty(0, dtype=int), *(owners for _, owners in self._found)])
        if x is not None and most is not None and len(body) > most:
            order = np.argsort(x[self._losses[owners]] - body.at(x), kind="stable")[:most]
            return body[order], owners[order]
        return (body, owners) if most is None or len(body) <= most else (body[:most], owners[:most])


def clusters(ball: Ball, count: int) -> IntArray:
    """At most `count` groups of samples with the same label and similar features, by a few rounds of k-means.

    Their scores move together, so the mean of their losses is nearly a function of one number.
    """
    if len(ball) <= count:
        return np.arange(len(ball))
    drawn = np.unique(np.linspace(0, len(ball) - 1, _DRAWN_PER_GROUP * count).astype(int))
    width = len(ball.data.numeric)
    design = ball.one_hot(drawn, width)
    mean, square = design.mean(axis=0), design.power(2).mean(axis=0)
    variance = square - mean**2
    scale = sparse.diags_array(np.where(variance > 1e-12 * square, 1 / np.sqrt(np.maximum(variance, 1e-300)), 0))

    def points(samples: Any) -> Any:
        # The label weighs so much that no group mixes the classes.
        return sparse.hstack([ball.one_hot(samples, width) @ scale, 1e3 * ball.labels[samples, None]], "csr")

    def nearest(some: Any, centers: FloatArray) -> IntArray:
        return (some @ centers.T - (centers**2).sum(axis=1) / 2).argmax(axis=1)

    known = points(drawn)
    centers = known[np.linspace(0, len(drawn) - 1, count).astype(int)].toarray()
    for _ in range(3):
        labels = np.unique(nearest(known, centers), return_inverse=True)[1]
        members = sparse.csr_array((1 / np.bincount(labels)[labels], (labels, np.arange(len(labels)))))
        centers = (members @ known).toarray()
    parts = [nearest(points(slice(first, first + _BLOCK)), centers) for first in range(0, len(ball), _BLOCK)]
    return np.unique(np.concatenate(parts), return_inverse=True)[1]
