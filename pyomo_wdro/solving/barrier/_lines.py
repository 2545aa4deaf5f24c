"""The shared hull's cuts: one for each sample and line of a loss or a cost. No oracle is needed."""

from dataclasses import dataclass, replace
from functools import cached_property
from itertools import combinations
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.formulations._loss_term import MOST_SHARED_SLOPES
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.solving.barrier._design import Design
from pyomo_wdro.solving.barrier._samples import NO_SHARE, Epigraph, Samples, Tangents

# Each pair of lines costs a Gram matrix. With more lines than this, a pool of the few that matter is faster.
_MOST_LINES = 5


def has_shared_lines(adversary: Adversary) -> bool:
    """Whether `Lines` can hold this problem."""
    few = 0 < len(adversary.lines) <= _MOST_LINES and len(adversary.signed_slopes) <= MOST_SHARED_SLOPES
    return few and adversary.categories.p == 1 and adversary.numeric.separable


@dataclass(frozen=True)
class _Class:
    """The samples with one label. Their line j is ``design @ (lifts[j] @ x + offsets[j])``."""

    span: slice
    design: Design
    lifts: list[Any]
    offsets: list[FloatArray]

    def difference(self, j: int, k: int) -> Any:
        return self.lifts[j] - self.lifts[k]

    @cached_property
    def magnitudes(self) -> list[Any]:
        """The absolute values of the `lifts`, transposed."""
        return [abs(lift).T.tocsr() for lift in self.lifts]


class Lines(Samples):
    """Arrays by cut have the shape (lines, samples). They count from the first line, which joins `row`."""

    def __init__(self, term: Term, width: int) -> None:
        super().__init__(term, width)
        ball = term.ball
        self._order = np.argsort(ball.labels, kind="stable")
        self.weights = ball.weights[self._order]
        labels, firsts = np.unique(ball.labels[self._order], return_index=True)
        spans = map(slice, firsts, [*firsts[1:], len(ball)])
        self._classes = [self._class(label, span) for label, span in zip(labels.tolist(), spans, strict=True)]
        self._count = len(self._classes[0].lifts)
        self._pairs = list(combinations(range(self._count), 2))
        self.lifts = [part.difference(j, k) for part in self._classes for j, k in self._pairs]
        # Each class's later lines less its first.
        self._relative = [
            sparse.vstack([part.difference(j, 0) for j in range(1, self._count)], format="csr")
            for part in self._classes
        ]
        for part in self._classes:
            means = part.design.totals(self.weights[part.span])
            self.row += means @ part.lifts[0]
            self.constant += float(means @ part.offsets[0])

    def start(self, x: FloatArray, smoothing: float) -> None:
        self.epigraph = self.eliminate(self._products(x, offsets=True), smoothing)
        self.shares = self._normalised(1 / self.epigraph.slack)

    def gradient(self, shares: FloatArray) -> FloatArray:
        weighted = shares[1:] * self.weights
        totals = [np.concatenate([part.design.totals(line[part.span]) for line in weighted]) for part in self._classes]
        return np.sum([each @ relative for each, relative in zip(totals, self._relative, strict=True)], axis=0)

    def curvatures(self) -> list[Any]:
        pairs = [self.weights * self._stiffness[j] * self._influence[k] for j, k in self._pairs]
        return [part.design.gram(weights[part.span]) for part in self._classes for weights in pairs]

    def _slopes_along(self, step: FloatArray) -> FloatArray:
        return self._products(step, offsets=False)

    def values_at(self, length: float) -> FloatArray:
        return self.epigraph.values + length * self._rise

    def separate(self, x: FloatArray, length: float, epigraph: Epigraph) -> FloatArray:
        return epigraph.highest

    def settle(self, x: FloatArray, length: float, smoothing: float) -> int:
        if self.term.ball.basis is not None:
            # A huge cell magnifies the rounding error that adding up the steps would leave.
            self.epigraph = self.eliminate(self._products(x, offsets=True), smoothing)
        return 0

    def tangents(self, predicted: FloatArray) -> Tangents:
        return replace(self.present_tangents(), shares=self._normalised(np.maximum(predicted, NO_SHARE)))

    def present_tangents(self) -> Tangents:
        return Tangents(self.shares, self.epigraph.values, np.empty(0))

    def minorant(self, tangents: Tangents) -> tuple[float, FloatArray]:
        return self._mean(tangents.shares * tangents.values), self.gradient(tangents.shares)

    def terms(self, tangents: Tangents) -> FloatArray:
        total = np.abs(self.own_row)
        for part in self._classes:
            for shares, magnitudes in zip(tangents.shares, part.magnitudes, strict=True):
                if magnitudes.nnz:
                    total += magnitudes @ self._design_terms(part.design, (self.weights * shares)[part.span], 1.0)
        return total

    def grouped_cuts(self, tangents: Tangents, groups: IntArray) -> Affine:
        groups, count = groups[self._order], int(groups.max()) + 1
        weights, total = self.weights / np.bincount(groups, self.weights)[groups], Affine.fixed(np.zeros(count))
        for part in self._classes:
            places = groups[part.span], np.arange(part.design.count)
            for shares, lift, offset in zip(tangents.shares, part.lifts, part.offsets, strict=True):
                mix = sparse.csr_array(((weights * shares)[part.span], places), (count, part.design.count))
                sums = part.design.sums(mix)
                total += Affine.product(sums @ lift, np.arange(self.width)) + sums @ offset
        return total

    def _products(self, x: FloatArray, offsets: bool) -> FloatArray:
        products = np.zeros((self._count, len(self.weights)))
        for part, relative in zip(self._classes, self._relative, strict=True):
            for j, coefficients in enumerate((relative @ x).reshape(len(products) - 1, -1), 1):
                shift = part.offsets[j] - part.offsets[0] if offsets else 0.0
                products[j, part.span] = part.design.times(coefficients + shift)
        return products

    def _class(self, label: float, span: slice) -> _Class:
        """The design has a column of ones, the centred coordinates and the cells."""
        term, ball, samples = self.term, self.term.ball, self._order[span]
        values = ball.leading_columns(samples, len(ball.origin))
        design, lines = Design(values, ball.categories.cells[samples], ball.categories.sizes), term.lines(label)
        if term.threshold is not None:
            lines.append(Affine.of(term.threshold).into(np.zeros(1, dtype=int), design.width))
        # The others count from the first line. If that has no slopes, a huge cell's terms never have to cancel.
        lines.sort(key=lambda line: np.count_nonzero((line.rows > 0) & (line.rows <= len(ball.origin))))
        # The elimination compares a sample's cuts, so a lone line counts twice.
        lines *= 2 if len(lines) == 1 else 1
        return _Class(span, design, [line.matrix(self.width) for line in lines], [line.constant for line in lines])

    def _height(self, distance: FloatArray) -> FloatArray:
        if len(distance) > 2:
            return super()._height(distance)
        apart = distance[0] + distance[1]
        return 1 + 2 / (apart + np.sqrt(apart * apart + 4))

    def _total(self, by_cut: FloatArray) -> FloatArray:
        return by_cut.sum(axis=0)

    def _largest(self, by_cut: FloatArray) -> FloatArray:
        return by_cut.max(axis=0)

    def _by_cut(self, by_sample: FloatArray) -> FloatArray:
        return by_sample
