"""The oracle: each sample's most damaging move at given coefficients and a given price of transport.

This is Algorithm 2 of Belbasi, Selvi and Wiesemann for all samples at once. A sample has a few
*options*: a line of the loss or a direction of change, with or without a flipped label. Sorting finds
the best categories for each option, and the best option is the sample's move.
"""

from collections.abc import Mapping
from dataclasses import dataclass, fields
from functools import cached_property, reduce
from typing import Any

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._gains import Gains
from pyomo_wdro.adversary._outcome import Atoms

# A tangent of the loss is taken within this many typical scores of zero. Farther out, cancellation ruins its intercept.
_FARTHEST = 1e6


@dataclass(frozen=True)
class Moves:
    """One move for each of some samples, with the tangent of the loss at the end of the move.

    Attributes
    ----------
    samples
        The samples that move. Every other attribute has an entry for each.
    label
        The label after the move.
    up, depth
        The direction and the extent of the changes of category (see `Gains`).
    argument
        The argument of the loss after those changes.
    slope, constant
        The tangent is ``slope * score + constant``.
    flip_cost, cost
        The cost of the flip, and of the flip and the changes together.
    """

    samples: IntArray
    label: FloatArray
    up: IntArray
    depth: IntArray
    argument: FloatArray
    slope: FloatArray
    constant: FloatArray
    flip_cost: FloatArray
    cost: FloatArray

    def __len__(self) -> int:
        return len(self.samples)

    def __getitem__(self, which: Any) -> "Moves":
        return Moves(*(getattr(self, field.name)[which] for field in fields(self)))


@dataclass(frozen=True)
class _Option:
    """One option, evaluated for all samples.

    Attributes
    ----------
    value : (samples,)
        The loss less the priced cost of the best move under this option.
    flipped
        Whether the label is flipped.
    change : (3, samples)
        The depth, the change of score and the cost of the changes of level, or None if there are none.
    slope, intercept
        The line of a piecewise-affine loss.
    """

    value: FloatArray
    flipped: bool
    change: FloatArray | None = None
    slope: float = 0.0
    intercept: float = 0.0


class Separation:
    """One call of the oracle: each sample's most damaging move at these coefficients and this price.

    Parameters
    ----------
    beta
        The centred coefficients.
    price
        The price of a unit of ground distance: the paper's λ.
    support_terms
        By signed slope, what each sample gains from numeric moves. Needed unless the support is separable.
    scores
        The samples' scores, if the caller has already computed them.
    peaks
        As in `Gains`.

    Attributes
    ----------
    value : (samples,)
        The loss after the best move, less the price times the move's cost: the paper's s_n.
    """

    def __init__(
        self,
        adversary: Adversary,
        beta: FloatArray,
        price: float,
        support_terms: Mapping[float, FloatArray] | None = None,
        scores: FloatArray | None = None,
        peaks: FloatArray | None = None,
    ) -> None:
        self.adversary = adversary
        self.beta = beta
        self.price = price
        self.scores = adversary.scores(beta) if scores is None else scores
        self.gains = Gains(adversary.categories, beta[adversary.first_cell :], peaks)
        self._options = self._line_options(support_terms) if adversary.lines else self._smooth_options()
        self.value: FloatArray = reduce(np.maximum, (option.value for option in self._options))
        if not np.isfinite(self.value).all():
            raise ModelError(f"the loss {type(adversary.loss).__name__} is not finite at some prediction.")

    @cached_property
    def best(self) -> Moves:
        """Each sample's most damaging move."""
        return self.moves(np.arange(len(self.value)))

    def moves(self, samples: IntArray) -> Moves:
        """The most damaging moves of `samples`. A tie goes to the option that moves less."""
        adversary = self.adversary
        options = self._options
        choice = np.zeros(len(samples), dtype=int)
        value = self.value[samples]
        for index in range(len(options) - 1, -1, -1):
            choice[options[index].value[samples] == value] = index
        change = np.zeros((3, len(samples)))
        for index, option in enumerate(options):
            if option.change is not None:
                chosen = np.flatnonzero(choice == index)
                change[:, chosen] = option.change[:, samples[chosen]]
        depth, shift, cost = change
        flipped = np.array([option.flipped for option in options])[choice]
        label = adversary.labels[samples] * (1.0 - 2 * flipped)
        target = adversary.target[samples]
        argument = label * (self.scores[samples] + shift) - target
        if adversary.lines:
            slope = np.array([option.slope for option in options])[choice]
            intercept = np.array([option.intercept for option in options])[choice]
        else:
            touch = argument.clip(-_FARTHEST * adversary.score_unit, _FARTHEST * adversary.score_unit)
            slope = adversary.loss.subgradient(touch)
            intercept = adversary.loss.value(touch) - slope * touch
        flip_cost = np.where(flipped, adversary.flip_cost, 0.0)
        return Moves(
            samples=samples,
            label=label,
            up=(shift > 0).astype(np.int8),
            depth=np.where(shift != 0, depth, 0).astype(np.int32),
            argument=argument,
            slope=slope * label,
            constant=intercept - slope * target,
            flip_cost=flip_cost,
            cost=cost + flip_cost,
        )

    def spent(self) -> FloatArray:
        """The cost of each sample's best move."""
        numeric = self.adversary.numeric
        return self.best.cost + numeric.spent(self._face_hits()) if len(numeric.faces) else self.best.cost

    def atoms(self) -> Atoms:
        """The distribution in which every sample has made its best move."""
        adversary = self.adversary
        moves = self.best
        numeric = adversary.numeric
        cells = self.gains.destinations(moves.samples, moves.up, moves.depth)
        points = numeric.moved(self._face_hits()) if len(numeric.faces) else numeric.points
        return Atoms(moves.samples, adversary.weights, points, cells, moves.label)

    def _face_hits(self) -> BoolArray:
        """Which faces of a separable support each sample's best move goes to: (samples, faces)."""
        slopes, place = np.unique(self.best.slope, return_inverse=True)
        return (self._multipliers(slopes) > 0)[place]

    def _multipliers(self, slopes: Any) -> FloatArray:
        """The multipliers of the support's bounds, for a loss with each of these slopes in the score."""
        gradients = np.multiply.outer(slopes, self.adversary.gradient(self.beta))
        return self.adversary.numeric.multipliers(gradients, self.price)

    def _line_options(self, support_terms: Mapping[float, FloatArray] | None) -> list[_Option]:
        """For a piecewise-affine loss, an option for each line, with and without a flipped label."""
        adversary = self.adversary
        numeric = adversary.numeric
        # Both of these are by the slope in the score: the best changes of level, and the net gain of all moves.
        changes = {slope: self.gains.along_line(slope, self.price) for slope in adversary.signed_slopes}
        net_gains: dict[float, Any] = {0.0: 0.0}
        for slope, change in changes.items():
            net_gains[slope] = 0.0 if change is None else slope * change[1] - self.price * change[2]
            if support_terms is not None:
                net_gains[slope] = net_gains[slope] + support_terms[slope]
            elif len(numeric.faces):
                net_gains[slope] = net_gains[slope] + numeric.room @ self._multipliers(slope)

        options = []
        is_positive = adversary.labels > 0
        nominal = adversary.labels * self.scores - adversary.target
        for line_slope, intercept, flipped in adversary.lines:
            slope = -line_slope if flipped else line_slope
            net_gain = net_gains.get(slope, 0.0)
            change = changes.get(slope)
            if not adversary.regression:
                # A sample of the negative class has the opposite slope in the score.
                net_gain = np.where(is_positive, net_gain, net_gains.get(-slope, 0.0))
                opposite = changes.get(-slope)
                if change is not None or opposite is not None:
                    change = np.where(is_positive, *(0.0 if each is None else each for each in (change, opposite)))
            constant = intercept - self.price * adversary.flip_cost if flipped else intercept
            options.append(_Option(slope * nominal + net_gain + constant, flipped, change, line_slope, intercept))
        return options

    def _smooth_options(self) -> list[_Option]:
        """For any other loss, the options to keep the levels, to lower the score and to raise it, for each label."""
        adversary = self.adversary
        gains = self.gains
        directions = []
        for up, steepest in enumerate(adversary.steepest):
            if depth := gains.depth(up, steepest, self.price):
                largest_shift = adversary.categories.totals(gains.totals(up, depth)[0])
                directions.append((up, depth, largest_shift))

        options = []
        for flipped in adversary.flips:
            label = -adversary.labels if flipped else adversary.labels
            argument = label * self.scores - adversary.target
            flip_penalty = self.price * adversary.flip_cost if flipped else 0.0
            options.append(_Option(adversary.loss.value(argument) - flip_penalty, flipped))
            for up, depth, largest_shift in directions:
                samples = self._may_move(label, argument, options[0].value + flip_penalty, up, largest_shift)
                if len(samples):
                    change = np.zeros((3, len(argument)))
                    value = np.full(len(argument), -np.inf)
                    change[:, samples], value[samples] = self._smooth_change(samples, label, argument, up, depth)
                    options.append(_Option(value - flip_penalty, flipped, change))
        return options

    def _may_move(
        self, label: FloatArray, argument: FloatArray, to_beat: FloatArray, up: int, largest_shift: FloatArray
    ) -> IntArray:
        """The samples for which changes of level in the direction `up` might beat the value `to_beat`.

        `largest_shift` is the most that each sample's score can change. A sample that is ruled out needs no sorting.
        """
        loss = self.adversary.loss
        categories = self.adversary.categories
        samples = np.flatnonzero(largest_shift)
        direction = label[samples] if up else -label[samples]
        farthest = argument[samples] + direction * largest_shift[samples]
        if categories.p == 1:
            is_steep_enough = (
                direction * loss.subgradient(farthest) * self.gains.ratio[up].max() > self.price * categories.kappa
            )
            samples = samples[is_steep_enough]
            farthest = farthest[is_steep_enough]
        cheapest = 0.0 if categories.has_free_changes else self.price * categories.cost(categories.weights).min()
        return samples[loss.value(farthest) - cheapest > to_beat[samples]]

    def _smooth_change(
        self, samples: IntArray, label: FloatArray, argument: FloatArray, up: int, depth: int
    ) -> tuple[FloatArray, FloatArray]:
        """The best non-empty changes of level in one direction, as in `_Option.change`, and their value."""

        def loss(part: IntArray, shift: FloatArray) -> FloatArray:
            moved = argument[part, None] + label[part, None] * shift
            return self.adversary.loss.value(moved.ravel()).reshape(moved.shape)

        change = np.array(self.gains.best_prefix(samples, up, depth, self.price, loss), dtype=float)
        return change, loss(samples, change[1][:, None])[:, 0] - self.price * change[2]
