"""The paper's ``(n, i, z)`` cuts: each sample keeps the few that matter, and the oracle adds to them."""

import math
import operator
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from functools import reduce
from itertools import product
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.adversary._oracle import Separation
from pyomo_wdro.formulations._loss_term import LossTerm
from pyomo_wdro.problem._losses import end_slopes
from pyomo_wdro.programs._affine import Affine, scale_rows
from pyomo_wdro.solving.barrier._changes import Changes
from pyomo_wdro.solving.barrier._design import Design
from pyomo_wdro.solving.barrier._kinks import kink_curvature
from pyomo_wdro.solving.barrier._products import SMALL_ORDER, dense, inner
from pyomo_wdro.solving.barrier._samples import NO_SHARE, Epigraph, Samples, Tangents
from pyomo_wdro.solving.barrier._smooth_pieces import Pieces

# Anchors are cuts that stay for good and change every feature, so that a step feels the changes that the oracle has
# yet to find. A share of the samples with one suffices, since each costs the square of the features in the Hessian.
_ANCHORED_SHARE, _FEWEST_ANCHORS, _MOST_ANCHORS, _ANCHOR_WORK = 0.125, 200, 3000, 2e6
# Another cut leaves once its share is below this, and its slack is many times what the last step moved it by.
_IDLE_SHARE, _IDLE_STEPS = 1e-3, 10
# Up to this many pieces of the loss all start in the pool. Of more, the two ends do.
_FEW_PIECES = 4
# A violation below this fraction of a sample's loss is rounding error.
_ROUNDING = 1e-12


@dataclass(frozen=True)
class Cuts:
    """Cut i is ``piece(label * (score + shift) - target) - price * cost``, plus what numeric moves gain.

    The shift is that of row `change` of the pool's table of changes. A label of 0 marks the threshold of a CVaR,
    which is a cut of every sample.
    """

    sample: IntArray
    label: FloatArray
    piece: IntArray
    change: IntArray
    cost: FloatArray

    def __len__(self) -> int:
        return len(self.sample)

    def __getitem__(self, which: Any) -> "Cuts":
        return Cuts(*(getattr(self, field.name)[which] for field in fields(self)))

    def __add__(self, other: "Cuts") -> "Cuts":
        return Cuts(*(np.append(getattr(self, f.name), getattr(other, f.name)) for f in fields(self)))


class Pool(Samples):
    """Arrays by cut are flat, in the order of `cuts`. Vectors called local have the term's columns only."""

    term: LossTerm

    def __init__(self, term: LossTerm, width: int) -> None:
        super().__init__(term, width)
        adversary = term.adversary
        self.weights, self._pieces = adversary.weights, Pieces(adversary.loss, adversary.score_unit)
        values = adversary.leading_columns(slice(None), adversary.first_cell - 1)
        self._design = Design(values, adversary.categories.cells, adversary.categories.sizes)
        self.lifts = [Affine.of(term.columns).matrix(width)]
        self._changes = Changes.none(term)

    def start(self, x: FloatArray, smoothing: float) -> None:
        adversary, count = self.term.adversary, len(self.weights)
        none, ends = np.zeros(count, dtype=int), list(range(len(self._pieces)))
        ends = ends if len(ends) <= _FEW_PIECES else [ends[0], ends[-1]]
        staying = [Cuts(np.arange(count), adversary.labels, none + piece, none, np.zeros(count)) for piece in ends]
        if self.term.threshold is not None:
            staying.append(Cuts(np.arange(count), np.zeros(count), none, none, np.zeros(count)))
        cuts = reduce(operator.add, [*staying, *self._anchors()])
        self._permanent, self._scores = len(cuts), self._design.times(x[self.term.beta])
        self._hold(cuts, x, smoothing)
        self.shares = self._normalised(1 / self.epigraph.slack)

    def gradient(self, shares: FloatArray) -> FloatArray:
        return self._gradient(shares * self._weight, self._slope)

    def curvatures(self) -> list[Any]:
        cuts, adversary, basis = self.cuts, self.term.adversary, self._basis()
        bend = self._weight * self.shares * self._curvature
        # Most samples have one cut and make no change. All that they add is the loss's curvature in the score.
        is_plain = self._total(np.where(cuts.change > 0, 2.0, 1.0)) == 1
        samples, which = np.flatnonzero(~is_plain), np.flatnonzero(~is_plain[cuts.sample])
        owner, slope = (np.cumsum(~is_plain) - 1)[cuts.sample[which]], self._slope[which] * cuts.label[which]
        kinks = kink_curvature(
            owner, slope, self._beyond_score(which, slope), self._weight[which] * self._stiffness[which]
        )
        movers = bend[which] * (cuts.change[which] > 0)
        mixed = kinks.mixed + sparse.csr_array((movers, (owner, cuts.change[which])), kinks.mixed.shape)
        among = kinks.among + sparse.diags_array(np.bincount(cuts.change[which], movers, basis.shape[0]), dtype=float)
        scores = self._total(bend)
        scores[samples] += kinks.scores

        gram, rows = self._design.gram(np.maximum(scores, 0)), adversary.design_rows(samples)
        # If many samples share each change, it is cheaper to add up their rows first.
        shared = 4 * basis.shape[0] < len(samples)
        cross = inner(mixed.T.tocsr() @ rows, basis) if shared else inner(rows, mixed @ basis)
        total = inner(basis, among.tocsr() @ basis)
        if basis.shape[1] > SMALL_ORDER and sparse.issparse(total):
            cross, gram = sparse.csr_array(cross), sparse.csr_array(gram)
            cross.resize(total.shape)
            gram.resize(total.shape)
            return [total + cross + cross.T + gram]
        total, cross = dense(total), dense(cross)
        total[: adversary.size] += cross
        total[:, : adversary.size] += cross.T
        total[: adversary.size, : adversary.size] += gram
        return [total]

    def _slopes_along(self, step: FloatArray) -> FloatArray:
        self._score_step = self._design.times(step[self.term.beta])
        self._argument_step, self._linear_step = self._linear_parts(step, self._score_step)
        return self._slope * self._argument_step + self._linear_step

    def values_at(self, length: float) -> FloatArray:
        if not length:
            return self.epigraph.values
        return self._values(self._argument + length * self._argument_step, self._linear + length * self._linear_step)

    def separate(self, x: FloatArray, length: float, epigraph: Epigraph) -> FloatArray:
        separation = self._oracle(x, self._scores + length * self._score_step)
        rounding = _ROUNDING * (np.abs(separation.value) + self.term.unit)
        moves = separation.moves(np.flatnonzero(separation.value - epigraph.highest > rounding))
        cells = separation.gains.destinations(moves.samples, moves.up, moves.depth)
        changed = separation.gains.changed(moves.samples, moves.up, moves.depth)
        self._changes, change = self._changes.with_moves(moves.samples, moves.up, changed, cells)
        piece = self._pieces.touching(moves.argument, moves.slope * moves.label)
        self._missing = Cuts(moves.samples, moves.label, piece, change, moves.cost)
        return np.maximum(separation.value, epigraph.highest)

    def settle(self, x: FloatArray, length: float, smoothing: float) -> int:
        # A huge cell magnifies the rounding error that adding up the steps leaves.
        is_plain = self.term.ball.basis is None
        self._scores = self._scores + length * self._score_step if is_plain else self._design.times(x[self.term.beta])
        kept = np.flatnonzero(~self._idle())
        cuts = self.cuts[kept] + self._missing
        self._changes, change = self._changes.only(cuts.change)
        self._hold(replace(cuts, change=change), x, smoothing)
        central = smoothing * self.emphasis[self._missing.sample] / self.epigraph.slack[len(kept) :]
        self.shares = self._normalised(np.append(self.shares[kept], central))
        return len(self._missing)

    def present_tangents(self) -> Tangents:
        return Tangents(self.shares, self.epigraph.values, self._slope)

    def tangents(self, predicted: FloatArray) -> Tangents:
        shares = self._normalised(np.maximum(predicted, NO_SHARE))
        if self._pieces.are_lines:
            return Tangents(shares, self.epigraph.values, self._slope)
        total = self._by_cut(self._total(predicted))
        shift = self._argument_step * np.minimum(self.shares / (shares * total), 1e3)
        values, slopes = self._pieces.tangent(self.cuts.piece, self._argument, self._curvature * shift, shift)
        return Tangents(shares, self._masked(values) + self._linear, self._masked(slopes))

    def minorant(self, tangents: Tangents) -> tuple[float, FloatArray]:
        weights = tangents.shares * self._weight
        return float(weights @ tangents.values), self._gradient(weights, tangents.slopes)

    def terms(self, tangents: Tangents) -> FloatArray:
        term, lipschitz = self.term, self.term.adversary.loss.lipschitz
        weights = tangents.shares * self._weight
        pulls = weights * np.abs(tangents.slopes)
        total = np.abs(self.row)
        total[term.beta] += self._design_terms(self._design, self._total(pulls), lipschitz)
        total[term.price] += weights @ self.cuts.cost
        if self._outside is not None:
            total[self._outside_columns] += weights @ abs(self._outside)
        return total

    def around(self, tangents: Tangents) -> "Pool":
        """The slope of a tangent to a smooth loss changes in proportion to its distance from the extreme slopes."""
        twin = super().around(tangents)
        twin._slope = tangents.slopes
        if not self._pieces.are_lines:
            least, most = self._pieces.asymptotes[0]
            room = np.maximum((tangents.slopes - least) * (most - tangents.slopes), 0) / (most - least)
            twin._curvature = self._masked(room / np.maximum(np.abs(self._argument), self.term.adversary.score_unit))
        return twin

    def corrected(self, tangents: Tangents, step: FloatArray, growth: float) -> Tangents:
        """A tangent to a smooth loss turns by being mixed with an asymptote, which is below the loss too."""
        tangents = super().corrected(tangents, step, growth)
        if self._pieces.are_lines:
            return tangents
        turn = self._curvature * self._argument_step
        slope, intercept = self._pieces.asymptotes[:, (turn > 0).astype(int)]
        apart = slope - tangents.slopes
        mixed = np.divide(turn, apart, out=np.zeros(len(turn)), where=apart != 0).clip(0, 1)
        values = (1 - mixed) * tangents.values + mixed * (slope * self._argument + intercept + self._linear)
        return Tangents(tangents.shares, values, tangents.slopes + mixed * apart)

    def grouped_cuts(self, tangents: Tangents, groups: IntArray) -> Affine:
        cuts, term, everyone = self.cuts, self.term, np.arange(len(self.cuts))
        group, slope = groups[cuts.sample], tangents.slopes * cuts.label
        weights = tangents.shares * self._weight / np.bincount(groups, self.weights)[group]
        count = int(groups.max()) + 1
        scores = sparse.csr_array((weights * slope, (group, cuts.sample)), (count, len(self.weights)))
        mix = sparse.csr_array((weights, (group, everyone)), (count, len(cuts)))
        moved = mix @ self._beyond_score(everyone, slope) @ self._basis()
        at_zero = tangents.values - self._linear - tangents.slopes * (self._argument + self._target)
        body = Affine.product(self._design.sums(scores), term.beta) + Affine.product(moved, term.columns)
        return body + mix @ at_zero

    def _oracle(self, x: FloatArray, scores: FloatArray) -> Separation:
        term = self.term
        peaks = np.full((2, len(term.adversary.categories.sizes)), -np.inf)
        for sign, columns in term.peaks.items():
            peaks[int(sign > 0), columns >= 0] = x[columns[columns >= 0]]
        gains = {slope: matrix @ x[columns] for slope, (matrix, columns) in term.support.items()}
        beta = term.adversary.centred(x[term.coefficients])
        return Separation(term.adversary, beta, max(float(x[term.price]), 0.0), gains or None, scores, peaks)

    def _anchors(self) -> Iterator[Cuts]:
        """For some samples, each label and each sloped end of the loss, the cut that changes all it can."""
        adversary, categories = self.term.adversary, self.term.adversary.categories
        wanted = np.clip(_ANCHORED_SHARE * len(adversary), _FEWEST_ANCHORS, _MOST_ANCHORS)
        count = min(len(adversary), wanted, _ANCHOR_WORK / max(len(categories.movable), 1) ** 2)
        samples = np.linspace(0, len(adversary) - 1, math.ceil(count)).astype(int)
        ends = zip((0, len(self._pieces) - 1), end_slopes(adversary.loss), strict=True)
        for flipped, (piece, slope) in product(adversary.flips, ends):
            if abs(slope) > 1e-12 * adversary.loss.lipschitz and (
                flipped or self.term.surpluses or len(categories.plain)
            ):
                label = -adversary.labels[samples] if flipped else adversary.labels[samples]
                self._changes, change, cost = self._changes.with_everything(samples, (label * slope > 0).astype(int))
                cost += adversary.flip_cost if flipped else 0
                yield Cuts(samples, label, np.full(len(samples), piece), change, cost)

    def _idle(self) -> BoolArray:
        """The cuts that can go. The nearest one on each column stays, since it may be all that holds that column."""
        idle, loose = np.zeros(len(self.cuts), dtype=bool), slice(self._permanent, None)
        stride = np.abs(self._rise - self._by_cut(self._total(self.shares * self._rise)))[loose]
        slack, change = self.epigraph.slack[loose], self.cuts.change[loose]
        nearest = np.full(len(self._changes), np.inf)
        np.minimum.at(nearest, change, slack)
        holds = (slack == nearest[change]) & (self._changes.nearest_in_a_column(nearest)[change] | (change == 0))
        idle[loose] = (self.shares[loose] < _IDLE_SHARE) & (slack > _IDLE_STEPS * stride) & ~holds
        return idle

    def _hold(self, cuts: Cuts, x: FloatArray, smoothing: float) -> None:
        """Take these cuts, and evaluate them at the present point."""
        term = self.term
        self.cuts, self._weight, self._target = cuts, self.weights[cuts.sample], term.adversary.target[cuts.sample]
        self._outside, self._outside_columns = self._outside_the_loss()
        argument, self._linear = self._linear_parts(x, self._scores)
        self._argument = argument - self._target
        self._slope = self._masked(self._pieces.slope(self.cuts.piece, self._argument))
        self._curvature = self._masked(self._pieces.curvature(self.cuts.piece, self._argument))
        self.epigraph = self.eliminate(self._values(self._argument, self._linear), smoothing)

    def _outside_the_loss(self) -> tuple[Any, IntArray]:
        """A matrix and columns whose product is what the support and the threshold add to each cut, or None."""
        term, cuts, parts = self.term, self.cuts, []
        if term.support:
            slope = self._pieces.slope(cuts.piece, self._target) * cuts.label
            parts = [(scale_rows(matrix[cuts.sample], slope == a), own) for a, (matrix, own) in term.support.items()]
        if term.threshold is not None:
            parts.append((sparse.csr_array(1.0 * (cuts.label == 0)[:, None]), np.array([term.threshold])))
        if not parts:
            return None, np.empty(0, dtype=int)
        outside = sparse.hstack([matrix for matrix, _ in parts], format="csr")
        outside.eliminate_zeros()
        return outside, np.concatenate([columns for _, columns in parts])

    def _masked(self, by_cut: FloatArray) -> FloatArray:
        """Something of the loss, with zeros for the threshold's cuts."""
        return by_cut if self.term.threshold is None else by_cut * np.abs(self.cuts.label)

    def _linear_parts(self, x: FloatArray, scores: FloatArray) -> tuple[FloatArray, FloatArray]:
        """What `x` adds to the cuts inside the loss, and outside it."""
        cuts, shifts = self.cuts, self._changes.matrix @ x[self.term.columns]
        outside = -x[self.term.price] * cuts.cost
        if self._outside is not None:
            outside += self._outside @ x[self._outside_columns]
        return cuts.label * (scores[cuts.sample] + shifts[cuts.change]), outside

    def _values(self, argument: FloatArray, linear: FloatArray) -> FloatArray:
        return self._masked(self._pieces.value(self.cuts.piece, argument)) + linear

    def _gradient(self, weights: FloatArray, slopes: FloatArray) -> FloatArray:
        cuts, term, changes = self.cuts, self.term, self._changes.matrix
        pull, gradient = weights * slopes * cuts.label, np.zeros(self.width)
        gradient[term.columns] = np.bincount(cuts.change, pull, changes.shape[0]) @ changes
        gradient[term.beta] += self._design.totals(self._total(pull))
        gradient[term.price] -= weights @ cuts.cost
        if self._outside is not None:
            gradient[self._outside_columns] += weights @ self._outside
        return gradient

    def _basis(self) -> Any:
        """Local rows that span the cuts' gradients beyond the score: the changes, the price, the columns outside."""
        plain = [self.term.price, *self._outside_columns]
        picked = self.term.portable(Affine.of(np.array(plain))).matrix(len(self.term.columns))
        return sparse.vstack([self._changes.matrix, picked], format="csr")

    def _beyond_score(self, which: IntArray, slope: FloatArray) -> Any:
        """The gradients of some cuts, less their slope times the sample's own row, in terms of `_basis`."""
        change, changes = self.cuts.change[which], self._changes.matrix.shape[0]
        data = np.column_stack([slope * (change > 0), -self.cuts.cost[which]])
        columns = np.column_stack([change, np.full(len(which), changes)])
        rows = sparse.csr_array(
            (data.ravel(), columns.ravel(), np.arange(0, data.size + 1, 2)), (len(which), changes + 1)
        )
        return rows if self._outside is None else sparse.hstack([rows, self._outside[which]], format="csr")

    def _total(self, by_cut: FloatArray) -> FloatArray:
        return np.bincount(self.cuts.sample, by_cut, len(self.weights)).astype(float, copy=False)

    def _largest(self, by_cut: FloatArray) -> FloatArray:
        largest = np.full(len(self.weights), -np.inf)
        np.maximum.at(largest, self.cuts.sample, by_cut)
        return largest

    def _by_cut(self, by_sample: FloatArray) -> FloatArray:
        return by_sample.take(self.cuts.sample)
