"""The samples' rows of one risk, with each sample's epigraph variable eliminated.

Sample n has *cuts* ``v_nj(x) <= t_n``, and the risk is ``radius * price + Σ_n w_n t_n``. For a CVaR, the threshold is
one more cut. With the cuts' barrier weighted by ``w_n``, each ``t_n`` is a problem of its own in one variable.
Solving those exactly leaves a smooth function of the shared variables, so that no single sample can shorten a step.

- The *smoothing* is μ divided by the multiplier of the risk's row. It is about the width over which the barrier
  rounds the kink between two cuts.
- A cut's *share* is its multiplier as a fraction of the sum over its sample's cuts. On the central path it is the
  smoothing divided by the cut's slack.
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
from pyomo_wdro.solving.barrier._settings import Settings

# Stands for a multiplier or a share of zero. It is positive so that it can be divided by.
TINY_MULTIPLIER = 1e-100


@dataclass(frozen=True)
class EpigraphValues:
    """The epigraph variables ``t`` that minimise the barrier function at one point.

    Attributes
    ----------
    values, slack
        ``v`` and ``t - v``, by cut.
    highest : (samples,)
        The largest ``v`` of each sample.
    expected, barrier
        The mean over the samples of ``t``, and of ``t - smoothing * barrier_weight * Σ log(slack)``.
    """

    values: FloatArray
    slack: FloatArray
    highest: FloatArray
    expected: float
    barrier: float


@dataclass(frozen=True)
class ReducedRow:
    """What the samples add to Newton's equations, once the changes of ``t`` and of the shares are eliminated.

    If a step ``dx`` multiplies the risk's multiplier by ``growth``, the mean of ``t`` changes by
    ``gradient @ dx + smoothing * centring_value - growth * dual_diagonal``. The cuts' gradients, mixed by the new
    shares, then have the mean ``growth * gradient + smoothing * centring_gradient + Hessian @ dx``.
    """

    gradient: FloatArray
    centring_gradient: FloatArray
    dual_diagonal: float
    centring_value: float


@dataclass(frozen=True)
class Tangents:
    """A tangent to each cut. A sample's tangents, mixed by their shares, stay below its worst outcome everywhere.

    Attributes
    ----------
    shares
        They add up to 1 over each sample's cuts.
    values
        The tangents' values at the present point.
    slopes
        Their slopes in the argument of the loss. Empty for `Lines`, whose cuts are their own tangents.
    """

    shares: FloatArray
    values: FloatArray
    slopes: FloatArray


class Samples(ABC):
    """The cuts of one risk at the present point, with their slacks and multipliers.

    This class eliminates the epigraph variables and moves the multipliers. A subclass holds the cuts, and chooses the
    shape of the arrays that have an entry for each cut. After `start`, each step of the method calls `linearize`,
    `curvatures`, `set_direction`, `values_at`, `separate`, `move_shares` and `move_to`, in that order.

    Attributes
    ----------
    weights : (samples,)
        The probabilities ``w``.
    row, constant
        The risk's row is ``row @ x + constant + Σ w t <= 0``.
    own_row
        The part of `row` that comes from no sample.
    lifts
        Sparse matrices. The Hessian is the sum of ``lift.T @ curvature @ lift`` over them and `curvatures`.
    epigraph, shares
        The cuts' values and slacks at the present point, and their shares.
    barrier_weights : (samples,)
        A factor on the smoothing of each sample.
    """

    weights: FloatArray
    lifts: list[Any]
    epigraph: EpigraphValues
    shares: FloatArray

    def __init__(self, term: Term, width: int, settings: Settings) -> None:
        self.term = term
        self.width = width
        self._settings = settings
        self.own_row = self._own_row(term)
        self.row = self.own_row.copy()
        self.constant = 0.0
        self.barrier_weights = np.ones(len(term.ball))
        self._forget_step()

    def _own_row(self, term: Term) -> FloatArray:
        return term.risk_excess(Affine.fixed([0.0])).matrix(self.width).toarray()[0]

    def _forget_step(self) -> None:
        """Empty the arrays by cut that each step computes anew. A copy would otherwise keep their memory."""
        # Each cut's share divided by its slack.
        self._scaling: FloatArray = np.empty(0)
        # The scaling as a fraction of its sample's sum. It is also the slope of ``t`` in the cut's value.
        self._relative_scaling: FloatArray = np.empty(0)
        # What a unit of smoothing adds to the share that Newton's step predicts.
        self._centring: FloatArray = np.empty(0)
        # The slope of each cut along the direction.
        self._value_step: FloatArray = np.empty(0)

    def resumed(self, term: Term) -> Self:
        """A copy of the present state for `term`, which may have another radius or tail."""
        twin = copy.copy(self)
        if term is not self.term:
            twin.term = term
            twin.own_row = self._own_row(term)
            twin.row = self.row + (twin.own_row - self.own_row)
        twin._forget_step()
        return twin

    # --- Values ---

    @property
    def degree(self) -> float:
        """The sum of the barrier's weights over the cuts, which is their part of the central gap in units of μ."""
        return self._mean(np.broadcast_to(self._by_cut(self.barrier_weights), self.shares.shape))

    def excess(self, x: FloatArray) -> float:
        """The value of the risk's row at the present point `x`. It must not be positive."""
        return float(self.row @ x) + self.constant + self.epigraph.expected

    def risk(self, x: FloatArray, worst: FloatArray) -> float:
        """The risk at `x`, if the samples' largest cuts have the values `worst`."""
        return float(x[self.term.risk] + (self.row @ x + self.constant + self.weights @ worst) / self.term.tail)

    def eliminate(self, values: FloatArray, smoothing: float) -> EpigraphValues:
        """For cuts with these values, solve ``Σ_j smoothing * barrier_weight / (t - v_j) = 1`` for each sample."""
        highest = self._largest(values)
        widths = smoothing * self.barrier_weights
        widths_by_cut = self._by_cut(widths)
        depths = (self._by_cut(highest) - values) / widths_by_cut
        heights = self._heights(depths)
        slack = depths + self._by_cut(heights)
        slack *= widths_by_cut
        expected = float(self.weights @ highest + self.weights @ (widths * heights))
        return EpigraphValues(values, slack, highest, expected, expected - self._mean(widths_by_cut * np.log(slack)))

    def _heights(self, depths: FloatArray) -> FloatArray:
        """How far ``t`` is above each sample's highest cut, given how far each cut is below that, in smoothings.

        It is the root of ``Σ_j 1 / (height + depth_j) = 1``, found by Newton's method on the reciprocal of the sum.
        """
        heights = np.ones(len(self.weights))
        shares = 1 / (1 + depths)
        while True:
            total = self._total(shares)
            heights += total * (total - 1) / self._total(shares * shares)
            # Negated, so that a NaN ends the loop too.
            if not total.max() > 1 + self._settings.elimination_tolerance:
                return heights
            shares = 1 / (depths + self._by_cut(heights))

    @abstractmethod
    def start(self, x: FloatArray, smoothing: float) -> None:
        """Take `x` as the present point, with the first cuts and their central shares."""

    @abstractmethod
    def gradient(self, shares: FloatArray) -> FloatArray:
        """The gradient at the present point of the mean over the samples of ``Σ_j shares_j v_j``."""

    # --- A step ---

    def linearize(self) -> ReducedRow:
        """Eliminate the changes of ``t`` and of the shares from Newton's equations."""
        central = 1 / self.epigraph.slack
        self._scaling = self.shares * central
        inverse_total = 1 / self._total(self._scaling)
        self._relative_scaling = self._scaling * self._by_cut(inverse_total)
        # From here on, these are the central shares for a smoothing of 1.
        central *= self._by_cut(self.barrier_weights)
        central_total = self._total(central)
        self._centring = central - self._relative_scaling * self._by_cut(central_total)
        weighted = self.weights * inverse_total
        return ReducedRow(
            gradient=self.gradient(self._relative_scaling),
            centring_gradient=self.gradient(self._centring),
            dual_diagonal=float(weighted.sum()),
            centring_value=float(weighted @ central_total),
        )

    @abstractmethod
    def curvatures(self) -> list[Any]:
        """The dense or sparse matrix that goes with each of `lifts` in the Hessian."""

    def set_direction(self, step: FloatArray, smoothing: float, growth: float) -> FloatArray:
        """Take `step` as the direction. Return the shares at its end, where each sample's add up to `growth`."""
        self._value_step = self._slopes_along(step)
        beyond_mean = self._value_step - self._by_cut(self._total(self._relative_scaling * self._value_step))
        return smoothing * self._centring + growth * self._relative_scaling + self._scaling * beyond_mean

    @abstractmethod
    def _slopes_along(self, step: FloatArray) -> FloatArray:
        """The cuts' slopes along a new direction."""

    @abstractmethod
    def values_at(self, length: float) -> FloatArray:
        """The cuts' values at this multiple of the direction."""

    @abstractmethod
    def separate(self, x: FloatArray, length: float, epigraph: EpigraphValues) -> FloatArray:
        """Each sample's true worst value at `x`, which is `length` along the direction and has this `epigraph`.

        Violated cuts that are found on the way are kept for `move_to`.
        """

    def move_shares(self, epigraph: EpigraphValues, predicted: FloatArray, length: float, smoothing: float) -> None:
        """Take the trial point's `epigraph`, and move the shares `length` of the way to the `predicted` ones."""
        central = self._by_cut(smoothing * self.barrier_weights) / epigraph.slack
        floor = self._settings.multiplier_floor * np.minimum(self.shares, central)
        self.shares = self._normalised(np.maximum(self.shares + length * (predicted - self.shares), floor))
        self.epigraph = epigraph

    @abstractmethod
    def move_to(self, x: FloatArray, length: float, smoothing: float) -> int:
        """Take `x`, which is `length` along the direction, as the present point. Return the number of cuts added."""

    def reweight_barriers(self, mu_factor: float) -> None:
        """Move weight in the barrier to the samples on a kink, as μ is multiplied by `mu_factor`.

        Most samples end far from any kink, and all that their barrier does is widen the gap. The few whose
        multiplier is split between cuts decide the optimum, and it helps to keep their kinks rounded widely.
        """
        settings = self._settings
        # Zero for a sample whose multiplier is all on one cut.
        split = np.maximum(1 - self._total(self.shares**2), 0) ** settings.kink_exponent
        wanted = 1 + split / max(float(self.weights @ split), settings.least_kink_fraction)
        least = settings.barrier_weight_kept * self.barrier_weights
        most = settings.most_smoothing_growth / mu_factor * self.barrier_weights
        self.barrier_weights = wanted.clip(least, most)

    # --- The bound ---

    @abstractmethod
    def tangents(self, predicted: FloatArray) -> Tangents:
        """Valid tangents whose gradient is as near as can be to what Newton's step and these shares predict."""

    @abstractmethod
    def present_tangents(self) -> Tangents:
        """The tangents at the present point, mixed by the present shares."""

    @abstractmethod
    def minorant(self, tangents: Tangents) -> tuple[float, FloatArray]:
        """The value at the present point and the gradient of the tangents' mean."""

    @abstractmethod
    def term_sizes(self, tangents: Tangents) -> FloatArray:
        """For each entry of the tangents' gradient plus `row`, the size of the terms that it adds up."""

    @abstractmethod
    def grouped_cuts(self, tangents: Tangents, groups: IntArray) -> Affine:
        """The mean of the tangents over each group of samples, in the program's columns."""

    def for_correction(self, tangents: Tangents) -> Self:
        """A copy whose linearisation changes the shares of `tangents` in proportion to their sizes.

        Newton's own equations favour tight cuts so strongly that they have no digits left for the other ones.
        """
        twin = self.resumed(self.term)
        twin.shares = tangents.shares
        twin.epigraph = replace(self.epigraph, slack=np.maximum(self.epigraph.slack, self.term.unit))
        return twin

    def corrected(self, tangents: Tangents, step: FloatArray, growth: float) -> Tangents:
        """On a copy `for_correction`, the tangents after a step that adds the fraction `growth` to their multiplier."""
        shares = np.maximum(tangents.shares + self.set_direction(step, 0.0, growth), TINY_MULTIPLIER)
        return replace(tangents, shares=self._normalised(shares))

    def _design_term_sizes(self, design: Design, multipliers: FloatArray, greatest_total: float) -> FloatArray:
        """What a residual in the design's columns is compared with, for samples with these multipliers.

        Besides the terms themselves, it counts the noise in the table's numbers, and each column's least entry times
        the `greatest_total` that the multipliers could have. That stands in where they all tend to zero.
        """
        ball = self.term.ball
        sizes = design.absolute_totals(multipliers) + greatest_total * design.least_entries
        coordinates = min(len(ball.origin), design.numeric - 1)
        sizes[1 : 1 + coordinates] += NOISE / ROUNDING * multipliers.sum() * ball.magnitudes[:coordinates]
        return sizes

    # --- Between arrays by cut and arrays by sample ---

    def _normalised(self, shares: FloatArray) -> FloatArray:
        """The shares, scaled to add up to 1 for each sample."""
        return shares / self._by_cut(self._total(shares))

    def _mean(self, by_cut: FloatArray) -> float:
        """The weighted mean of the samples' sums."""
        return float(self.weights @ self._total(by_cut))

    @abstractmethod
    def _total(self, by_cut: FloatArray) -> FloatArray:
        """Each sample's sum."""

    @abstractmethod
    def _largest(self, by_cut: FloatArray) -> FloatArray:
        """Each sample's maximum."""

    @abstractmethod
    def _by_cut(self, by_sample: FloatArray) -> FloatArray:
        """For each cut, the entry of its sample, or an array that broadcasts to that."""
