"""The samples' rows of one risk, with each sample's epigraph variable eliminated.

Sample n has *cuts* ``v_nj(x) <= t_n``, and the risk is ``radius * price + Σ_n w_n t_n``. For a CVaR, the threshold is
one more cut. With the cuts' barrier weighted by ``w_n``, each ``t_n`` is a problem of its own in one variable.
Solving those exactly leaves a smooth function of the shared variables, so that no single sample can shorten a step.
"""

import copy
from abc import ABC, abstractmethod
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._basis import NOISE
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._duality import ROUNDING
from pyomo_wdro.solving.barrier._design import Design

# A sample's shares are centred once they add up to within this of 1. The error in the barrier is its square.
_CENTRED = 1e-3
# A multiplier shrinks at most this much beyond its central value in one step, so that a wrong guess is soon undone.
LEAST_SHARE = 0.1
# The share of a cut that has none. It is positive so that it can be divided by.
NO_SHARE = 1e-100
# The samples on kinks count as at least this share of all, which limits the emphasis that one of them can get.
_FEWEST_TORN = 1e-4
# Below 1, this spreads the emphasis to samples that are near a kink and may be on it next.
_TORN_POWER = 0.7
# In one step a sample keeps this much of its emphasis, and its rounding widens by at most this. The path stays smooth.
_EMPHASIS_KEPT, _WIDENING = 0.9, 2.0


@dataclass(frozen=True)
class Epigraph:
    """The best epigraph values at one point.

    Attributes
    ----------
    values, slack
        ``v`` and ``t - v``, by cut.
    highest : (samples,)
        The largest ``v``.
    expected, barrier
        The mean of ``t``, and of ``t - smoothing * Σ log(slack)``.
    """

    values: FloatArray
    slack: FloatArray
    highest: FloatArray
    expected: float
    barrier: float


@dataclass(frozen=True)
class Reduced:
    """The samples' part of Newton's equations.

    Attributes
    ----------
    gradient, centring
        The gradient of the mean of ``t``, and what a unit of smoothing adds to it.
    compliance, height
        How far that mean falls as the multipliers grow, and rises with a unit of smoothing.
    """

    gradient: FloatArray
    centring: FloatArray
    compliance: float
    height: float


@dataclass(frozen=True)
class Tangents:
    """A mixture of tangents for each sample, which stays below its worst loss everywhere.

    `shares` add up to 1 over a sample's cuts. `values` are the tangents' at the present point, and `slopes`
    theirs in the loss's argument.
    """

    shares: FloatArray
    values: FloatArray
    slopes: FloatArray


class Samples(ABC):
    """The part that all kinds of cuts share: the elimination and the multipliers.

    Attributes
    ----------
    row, constant
        The linear part of the term's `covered` row. The cuts hold the rest.
    own_row
        The part of `row` that comes from no sample.
    lifts
        Sparse matrices. The Hessian is the sum of ``lift.T @ curvature @ lift`` over them and `curvatures`.
    shares
        The cuts' multipliers, as shares of their sample's.
    emphasis : (samples,)
        A factor on the weight of each sample's barrier.
    """

    weights: FloatArray
    lifts: list[Any]
    epigraph: Epigraph
    shares: FloatArray

    def __init__(self, term: Term, width: int) -> None:
        self.term, self.width = term, width
        self.own_row = self._own_row(term)
        self.row = self.own_row.copy()
        self.constant = 0.0
        self.emphasis = np.ones(len(term.ball))
        self._stiffness = self._compliance = self._influence = self._centring = self._rise = np.empty(0)

    def resumed(self, term: Term) -> Self:
        """A copy of the present state for `term`, which may have another radius or tail."""
        twin = copy.copy(self)
        if term is not self.term:
            twin.term, twin.own_row = term, self._own_row(term)
            twin.row = self.row + (twin.own_row - self.own_row)
        # What a step derives is as large as the state, and is derived again.
        twin._stiffness = twin._compliance = twin._influence = twin._centring = twin._rise = np.empty(0)
        return twin

    def around(self, tangents: Tangents) -> Self:
        """A copy whose linearisation changes the shares of `tangents` in proportion to their sizes.

        Newton's own equations favour tight cuts so strongly that they have no digits left for the other ones.
        """
        twin = self.resumed(self.term)
        twin.shares = tangents.shares
        twin.epigraph = replace(self.epigraph, slack=np.maximum(self.epigraph.slack, self.term.unit))
        return twin

    def corrected(self, tangents: Tangents, step: FloatArray, growth: float) -> Tangents:
        """The tangents after a step of the linearisation `around` them, which makes their weight grow by a fraction."""
        shares = np.maximum(tangents.shares + self.aim(step, 0.0, growth), NO_SHARE)
        return replace(tangents, shares=self._normalised(shares))

    def _design_terms(self, design: Design, weights: FloatArray, most: float) -> FloatArray:
        """What a residual in the design's columns is compared with, for samples with these multipliers.

        Besides the terms themselves, these are the noise in the table's numbers, and each column's least entry times
        the `most` that the multipliers could add up to. That stands in where they all tend to zero.
        """
        terms = design.absolute_totals(weights) + most * design.least_entries
        coordinates = min(len(self.term.ball.origin), design.numeric - 1)
        terms[1 : 1 + coordinates] += NOISE / ROUNDING * weights.sum() * self.term.ball.magnitudes[:coordinates]
        return terms

    def _own_row(self, term: Term) -> FloatArray:
        return term.risk_excess(Affine.fixed([0.0])).matrix(self.width).toarray()[0]

    @property
    def barrier_weight(self) -> float:
        """The sum of the barrier's weights on the cuts."""
        return self._mean(np.broadcast_to(self._by_cut(self.emphasis), self.shares.shape))

    def emphasise(self, shrink: float) -> None:
        """Move weight in the barrier to the samples on a kink, as μ is multiplied by `shrink`.

        Most samples end far from any kink, and all that their barrier does is widen the gap. The few that are
        torn between cuts decide the optimum, and it helps to keep their kinks rounded widely.
        """
        torn = np.maximum(1 - self._total(self.shares**2), 0) ** _TORN_POWER
        wanted = 1 + torn / max(float(self.weights @ torn), _FEWEST_TORN)
        self.emphasis = wanted.clip(_EMPHASIS_KEPT * self.emphasis, _WIDENING / shrink * self.emphasis)

    def excess(self, x: FloatArray) -> float:
        """The value of the risk's row at the present point `x`. It must not be positive."""
        return float(self.row @ x) + self.constant + self.epigraph.expected

    def risk(self, x: FloatArray, highest: FloatArray) -> float:
        """The risk that the samples' largest values amount to."""
        return float(x[self.term.risk] + (self.row @ x + self.constant + self.weights @ highest) / self.term.tail)

    def eliminate(self, values: FloatArray, smoothing: float) -> Epigraph:
        """Solve ``Σ_j smoothing / (t - v_j) = 1`` for each sample, by Newton's method on the reciprocal."""
        highest = self._largest(values)
        widths = smoothing * self.emphasis
        by_cut = self._by_cut(widths)
        distance = (self._by_cut(highest) - values) / by_cut
        height = self._height(distance)
        slack = distance + self._by_cut(height)
        expected = float(self.weights @ highest + self.weights @ (widths * height))
        slack *= by_cut
        return Epigraph(values, slack, highest, expected, expected - self._mean(by_cut * np.log(slack)))

    def _height(self, distance: FloatArray) -> FloatArray:
        """The root of ``Σ_j 1 / (height + distance_j) = 1`` for each sample."""
        height, shares = np.ones(len(self.weights)), 1 / (1 + distance)
        while True:
            total = self._total(shares)
            height += total * (total - 1) / self._total(shares * shares)
            if not total.max() > 1 + _CENTRED:
                return height
            shares = 1 / (distance + self._by_cut(height))

    def linearize(self) -> Reduced:
        """Eliminate the changes of ``t`` and of the shares from Newton's equations."""
        inverse = 1 / self.epigraph.slack
        self._stiffness = self.shares * inverse
        self._compliance = 1 / self._total(self._stiffness)
        self._influence = self._stiffness * self._by_cut(self._compliance)
        inverse *= self._by_cut(self.emphasis)
        closeness = self._total(inverse)
        self._centring = inverse - self._influence * self._by_cut(closeness)
        weighted = self.weights * self._compliance
        gradient, centring = self.gradient(self._influence), self.gradient(self._centring)
        return Reduced(gradient, centring, float(weighted.sum()), float(weighted @ closeness))

    def aim(self, step: FloatArray, smoothing: float, growth: float) -> FloatArray:
        """Take a direction. Return the shares at its end, if their sum grows by the factor `growth`."""
        self._rise = self._slopes_along(step)
        rise = self._rise - self._by_cut(self._total(self._influence * self._rise))
        return smoothing * self._centring + growth * self._influence + self._stiffness * rise

    def advance(self, epigraph: Epigraph, predicted: FloatArray, length: float, smoothing: float) -> None:
        """Move to `epigraph`, and the shares `length` of the way to `predicted`."""
        floor = LEAST_SHARE * np.minimum(self.shares, self._by_cut(smoothing * self.emphasis) / epigraph.slack)
        self.shares = self._normalised(np.maximum(self.shares + length * (predicted - self.shares), floor))
        self.epigraph = epigraph

    def _normalised(self, shares: FloatArray) -> FloatArray:
        return shares / self._by_cut(self._total(shares))

    def _mean(self, by_cut: FloatArray) -> float:
        return float(self.weights @ self._total(by_cut))

    @abstractmethod
    def start(self, x: FloatArray, smoothing: float) -> None:
        """Take `x` as the present point, with central multipliers."""

    @abstractmethod
    def gradient(self, shares: FloatArray) -> FloatArray:
        """The gradient of the mean over samples of ``Σ_j shares_j v_j``."""

    @abstractmethod
    def curvatures(self) -> list[Any]:
        """The dense or sparse matrix of each of `lifts`, after `linearize`."""

    @abstractmethod
    def _slopes_along(self, step: FloatArray) -> FloatArray:
        """The cuts' slopes along a new direction."""

    @abstractmethod
    def values_at(self, length: float) -> FloatArray:
        """The cuts' values at this multiple of the direction."""

    @abstractmethod
    def separate(self, x: FloatArray, length: float, epigraph: Epigraph) -> FloatArray:
        """Each sample's true worst value at `x`, which is `length` along the direction. Note the missing cuts."""

    @abstractmethod
    def settle(self, x: FloatArray, length: float, smoothing: float) -> int:
        """Take `x`, which is `length` along the direction, as the present point. Count the cuts added."""

    @abstractmethod
    def tangents(self, predicted: FloatArray) -> Tangents:
        """Valid tangents whose gradient is as near as can be to what Newton's step predicts."""

    @abstractmethod
    def present_tangents(self) -> Tangents:
        """The tangents at the present point, mixed by the present shares."""

    @abstractmethod
    def minorant(self, tangents: Tangents) -> tuple[float, FloatArray]:
        """The value at the present point and the gradient of the tangents' mean."""

    @abstractmethod
    def terms(self, tangents: Tangents) -> FloatArray:
        """For each entry of the tangents' gradient plus `row`, the size of the terms that it adds up."""

    @abstractmethod
    def grouped_cuts(self, tangents: Tangents, groups: IntArray) -> Affine:
        """The mean of the tangents of each group of the adversary's samples, in the program's columns."""

    @abstractmethod
    def _total(self, by_cut: FloatArray) -> FloatArray:
        """Each sample's sum."""

    @abstractmethod
    def _largest(self, by_cut: FloatArray) -> FloatArray:
        """Each sample's maximum."""

    @abstractmethod
    def _by_cut(self, by_sample: FloatArray) -> FloatArray:
        """Each cut's sample's entry, or something that broadcasts to that."""
