"""Linear cuts on a fixed set of variables: one per sample (Algorithm 1), or one per group of samples."""

from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.formulations._cuts import Sums, cuts
from pyomo_wdro.formulations._hull import loss_floor
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program
from pyomo_wdro.solving._reading import Reading
from pyomo_wdro.solving.cuts._base import Separator, memory_key, portable

_KEPT_PER_GROUP = 8


class FixedCuts(Separator):
    """Each group's variable is at least the mean of its samples' cuts.

    No cut needs a new column, so this form also serves callbacks. There are at most `count` groups;
    without a count, each sample is its own.
    """

    def __init__(self, program: Program, term: Term, count: int | None, memory: dict[Any, Any]) -> None:
        super().__init__(term)
        self._key = memory_key(term, "per_sample" if count is None else "grouped")
        self._found: list[tuple[Affine, IntArray]] = []
        if self._key in memory:
            body, owners, self._groups = memory[self._key]
            self._found.append((body.renumbered(term.columns), owners))
        else:
            self._groups = clusters(term.adversary, count or len(term.adversary))
        weights = term.adversary.weights
        mass = np.bincount(self._groups, weights).astype(float)
        self._shares = weights / mass[self._groups]
        self._losses = program.add_columns(len(mass), loss_floor(term.adversary), scale=term.unit)
        self._cover(program, mass, self._losses)

    def violated(self, reading: Reading, tolerance: float) -> Affine:
        """The rows, in units, of the groups whose variable is too low."""
        short = self._values(reading) - reading.x[self._losses] > tolerance * self.term.unit
        owners, samples = np.flatnonzero(short), np.flatnonzero(short[self._groups])
        if not len(owners):
            return Affine.stack([])
        reply, rows = reading.reply, (np.cumsum(short) - 1)[self._groups[samples]]
        sums = Sums(self._shares[samples], rows, len(owners))
        body = cuts(self.term, reply.moves(samples, reply.choice[samples]), reply.gains, sums, self.term.premiums)
        self._found.append((body, owners))
        return self._rows(body, owners)

    def refine(self, program: Program, reading: Reading, tolerance: float) -> int:
        rows = self.violated(reading, tolerance)
        program.add_rows(rows)
        return len(rows)

    def seed(self, program: Program, x: FloatArray | None = None, most: int | None = None) -> None:
        """Add the cuts found so far, or the `most` that are tightest at `x`."""
        body, owners = self._tightest(x, most)
        self._found = [(body, owners)]
        program.add_rows(self._rows(body, owners))

    def complete(self, x: FloatArray, reading: Reading) -> None:
        x[self._losses] = np.maximum(self._values(reading), x[self._losses] if self.term.premiums else 0)

    def remember(self, memory: dict[Any, Any], x: FloatArray) -> None:
        body, owners = self._tightest(x, _KEPT_PER_GROUP * max(len(self._losses), 125))
        memory[self._key] = portable(self.term, body), owners, self._groups

    def _values(self, reading: Reading) -> FloatArray:
        return np.bincount(self._groups, self._shares * reading.reply.value).astype(float)

    def _rows(self, body: Affine, owners: IntArray) -> Affine:
        return (body - Affine.of(self._losses[owners])) * (1 / self.term.unit)

    def _tightest(self, x: FloatArray | None, most: int | None) -> tuple[Affine, IntArray]:
        body = Affine.stack([body for body, _ in self._found])
        owners = np.concatenate([np.empty(0, dtype=int), *(owners for _, owners in self._found)])
        if x is not None and most is not None and len(body) > most:
            order = np.argsort(x[self._losses[owners]] - body.at(x), kind="stable")[:most]
            return body[order], owners[order]
        return (body, owners) if most is None or len(body) <= most else (body[:most], owners[:most])


def clusters(adversary: Adversary, count: int) -> IntArray:
    """At most `count` groups of samples with the same label and similar features, by a few rounds of k-means.

    Their scores move together, so the mean of their losses is nearly a function of one number.
    """
    if len(adversary) <= count:
        return np.arange(len(adversary))
    mean = adversary.weights @ adversary.design
    variance = adversary.weights @ adversary.design.power(2) - mean**2
    scale = np.where(variance > 1e-12 * mean**2, 1 / np.maximum(variance, 1e-300), 0)
    points = sparse.hstack(
        [adversary.design @ sparse.diags_array(np.sqrt(scale)), 1e3 * adversary.labels[:, None]], "csr"
    )
    centers = points[np.linspace(0, len(adversary) - 1, count).astype(int)].toarray()
    for _ in range(4):
        sizes = (centers**2).sum(axis=1) / 2
        labels = np.concatenate(
            [
                (points[first : first + 4096] @ centers.T - sizes).argmax(axis=1)
                for first in range(0, len(adversary), 4096)
            ]
        )
        labels = np.unique(labels, return_inverse=True)[1]
        members = sparse.csr_array((1 / np.bincount(labels)[labels], (labels, np.arange(len(labels)))))
        centers = (members @ points).toarray()
    return labels
