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

# A tangent touches within this many typical scores of zero. Farther out, its intercept would be lost to cancellation.
_FARTHEST = 1e6


@dataclass(frozen=True)
class Moves:
    """One move for each of some samples, with the line that touches the loss there.

    Attributes
    ----------
    label
        The label after the move.
    up, depth
        The direction and the extent of the changes of category (see `Gains`).
    argument
        The argument of the loss after those changes.
    slope, constant
        The line is ``slope * score + constant``.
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
    """One option for all samples. `change` holds depth, change of score and cost, or is None for none."""

    value: FloatArray
    flipped: bool
    change: FloatArray | None = None
    slope: float = 0.0
    intercept: float = 0.0


class Separation:
    """One pass of the oracle.

    Parameters
    ----------
    beta
        The centred coefficients.
    price
        The paper's λ.
    support_terms
        By signed slope, what each sample gains from numeric moves. Needed unless the support is separable.
    scores
        The samples' scores, if they are at hand.
    peaks
        As in `Gains`.

    Attributes
    ----------
    value : (samples,)
        The largest loss minus priced transport: the paper's s_n.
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
        self.adversary, self.beta, self.price = adversary, beta, price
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
        adversary, options = self.adversary, self._options
        choice, value = np.zeros(len(samples), dtype=int), self.value[samples]
        for index in range(len(options) - 1, -1, -1):
            choice[options[index].value[samples] == value] = index
        change = np.zeros((3, len(samples)))
        for index, option in enumerate(options):
            if option.change is not None:
                chosen = np.flatnonzero(choice == index)
                change[:, chosen] = option.change[:, samples[chosen]]
        depth, shift, cost = change
        flipped = np.array([option.flipped for option in options])[choice]
        label, target = adversary.labels[samples] * (1.0 - 2 * flipped), adversary.target[samples]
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
        """Every sample at its best move."""
        adversary, moves = self.adversary, self.best
        numeric, cells = adversary.numeric, self.gains.destinations(moves.samples, moves.up, moves.depth)
        points = numeric.moved(self._face_hits()) if len(numeric.faces) else numeric.points
        return Atoms(moves.samples, adversary.weights, points, cells, moves.label)

    def _face_hits(self) -> BoolArray:
        """Which faces of a separable support each sample's best move goes to: (samples, faces)."""
        slopes, place = np.unique(self.best.slope, return_inverse=True)
        return (self._multipliers(slopes) > 0)[place]

    def _multipliers(self, slopes: Any) -> FloatArray:
        gradients = np.multiply.outer(slopes, self.adversary.gradient(self.beta))
        return self.adversary.numeric.multipliers(gradients, self.price)

    def _line_options(self, support_terms: Mapping[float, FloatArray] | None) -> list[_Option]:
        adversary, numeric = self.adversary, self.adversary.numeric
        changes = {slope: self.gains.along_line(slope, self.price) for slope in adversary.signed_slopes}
        extras: dict[float, Any] = {0.0: 0.0}
        for slope, change in changes.items():
            extras[slope] = 0.0 if change is None else slope * change[1] - self.price * change[2]
            if support_terms is not None:
                extras[slope] = extras[slope] + support_terms[slope]
            elif len(numeric.faces):
                extras[slope] = extras[slope] + numeric.room @ self._multipliers(slope)

        options, positive = [], adversary.labels > 0
        nominal = adversary.labels * self.scores - adversary.target
        for a, b, flipped in adversary.lines:
            slope = -a if flipped else a
            extra, change = extras.get(slope, 0.0), changes.get(slope)
            if not adversary.regression:
                extra = np.where(positive, extra, extras.get(-slope, 0.0))
                if change is not None or changes.get(-slope) is not None:
                    change = np.where(positive, *(0.0 if c is None else c for c in (change, changes.get(-slope))))
            value = slope * nominal + extra + (b - self.price * adversary.flip_cost if flipped else b)
            options.append(_Option(value, flipped, change, a, b))
        return options

    def _smooth_options(self) -> list[_Option]:
        adversary, gains, options = self.adversary, self.gains, []
        reaches = []
        for up, steepest in enumerate(adversary.steepest):
            if depth := gains.depth(up, steepest, self.price):
                reach = adversary.categories.totals(gains.totals(up, depth)[0])
                reaches.append((up, depth, reach))
        for flipped in adversary.flips:
            label = -adversary.labels if flipped else adversary.labels
            argument = label * self.scores - adversary.target
            toll = self.price * adversary.flip_cost if flipped else 0.0
            stay = adversary.loss.value(argument) - toll
            options.append(_Option(stay, flipped))
            for up, depth, reach in reaches:
                samples = self._may_move(label, argument, options[0].value + toll, up, reach)
                if len(samples):
                    change, value = np.zeros((3, len(stay))), np.full(len(stay), -np.inf)
                    change[:, samples], value[samples] = self._smooth_change(samples, label, argument, up, depth)
                    options.append(_Option(value - toll, flipped, change))
        return options

    def _may_move(
        self, label: FloatArray, argument: FloatArray, to_beat: FloatArray, up: int, reach: FloatArray
    ) -> IntArray:
        """The samples for which a change in this direction might beat the value `to_beat`."""
        loss, categories = self.adversary.loss, self.adversary.categories
        samples = np.flatnonzero(reach)
        way = label[samples] if up else -label[samples]
        farthest = argument[samples] + way * reach[samples]
        if categories.p == 1:
            steep = way * loss.subgradient(farthest) * self.gains.ratio[up].max() > self.price * categories.kappa
            samples, farthest = samples[steep], farthest[steep]
        cheapest = 0.0 if categories.has_free_changes else self.price * categories.cost(categories.weights).min()
        return samples[loss.value(farthest) - cheapest > to_beat[samples]]

    def _smooth_change(
        self, samples: IntArray, label: FloatArray, argument: FloatArray, up: int, depth: int
    ) -> tuple[FloatArray, FloatArray]:
        """The best non-empty changes of category in one direction, and their value."""

        def loss(part: IntArray, shift: FloatArray) -> FloatArray:
            moved = argument[part, None] + label[part, None] * shift
            return self.adversary.loss.value(moved.ravel()).reshape(moved.shape)

        change = np.array(self.gains.best_prefix(samples, up, depth, self.price, loss), dtype=float)
        return change, loss(samples, change[1][:, None])[:, 0] - self.price * change[2]
