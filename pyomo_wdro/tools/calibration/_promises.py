"""What a block promises, and whether the held-out rows bear that out."""

import math
from dataclasses import dataclass
from typing import Any

from pyomo_wdro._errors import DataError
from pyomo_wdro.adversary._exact_risk import tail_mean
from pyomo_wdro.blocks._access import promised_probability, tail_share
from pyomo_wdro.tools.calibration._confidence_limits import (
    Observations,
    fewest_for_a_share,
    fewest_for_a_tail_mean,
    lower_limit_of_share,
    upper_limit_of_tail_mean,
)

# A limit may miss its promise by this share of it. They are equal, but for rounding, where a cost does not vary.
_TOLERANCE = 1e-9


@dataclass(frozen=True)
class RiskPromise:
    """The mean of a loss or a cost will be at most `value`. With a `tail` below 1, the mean of that worst share."""

    value: float
    tail: float

    def fewest_rows(self, confidence: float) -> int:
        return fewest_for_a_tail_mean(self.tail)

    def check(self, observed: Observations, confidence: float, seed: int) -> "Check":
        """Compare the promise with the held-out rows' losses or costs."""
        limit = upper_limit_of_tail_mean(observed, self.tail, confidence, seed)
        estimate = math.inf
        if observed.values.max() < math.inf:
            estimate = tail_mean(observed.values, observed.weights / observed.weights.sum(), self.tail)
        return Check(self, estimate, limit, self.value - limit, len(observed.values))

    def in_words(self) -> str:
        if self.tail == 1:
            return f"a mean of at most {self.shown(self.value)}"
        return f"a mean of at most {self.shown(self.value)} over the worst {percent(self.tail)} of rows"

    def limit_in_words(self, limit: float) -> str:
        return f"at most {self.shown(limit)}"

    @staticmethod
    def shown(value: float) -> str:
        return amount(value)


@dataclass(frozen=True)
class ServicePromise:
    """The inequalities of a chance constraint will hold on at least the share `value` of the rows."""

    value: float

    def fewest_rows(self, confidence: float) -> int:
        return fewest_for_a_share(self.value, confidence)

    def check(self, observed: Observations, confidence: float, seed: int) -> "Check":
        """Compare the promise with the held-out rows, which have a 1 where the inequalities held and else a 0."""
        limit = lower_limit_of_share(observed, confidence)
        return Check(self, observed.mean, limit, limit - self.value, len(observed.values))

    def in_words(self) -> str:
        return f"to hold on at least {self.shown(self.value)} of rows"

    def limit_in_words(self, limit: float) -> str:
        return f"at least {self.shown(limit)}"

    @staticmethod
    def shown(value: float) -> str:
        return percent(value)


Promise = RiskPromise | ServicePromise


@dataclass(frozen=True)
class Check:
    """One block's promise at one radius, against the held-out rows.

    Attributes
    ----------
    held_out, limit
        The promised quantity on those rows, and its confidence limit.
    margin
        How far the limit is on the safe side of the promise. It is negative on the other side.
    rows
        The number of held-out rows.
    """

    promise: Promise
    held_out: float
    limit: float
    margin: float
    rows: int

    @property
    def is_kept(self) -> bool:
        return self.margin >= -_TOLERANCE * abs(self.promise.value)

    @property
    def relative_margin(self) -> float:
        """The margin over the size of the promise or of the limit, whichever is larger. It compares across blocks."""
        size = max(abs(self.promise.value), abs(self.limit))
        return self.margin / size if 0 < size < math.inf else self.margin


def promise_of(block: Any) -> Promise:
    """What a block of a solved model promises."""
    probability = promised_probability(block)
    if probability is None:
        return RiskPromise(block.risk.value, tail_share(block))
    return ServicePromise(probability)


def check_enough_rows(name: str, promise: Promise, observed: Observations, confidence: float) -> None:
    """Refuse to judge the promise of the block called `name` on rows that are too few to bear it out."""
    needed = promise.fewest_rows(confidence)
    if round(observed.effective_count, 6) >= needed:
        return
    available = f"{len(observed.values):,}"
    if round(observed.effective_count) < len(observed.values):
        available += f", which their weights or groups make worth {math.floor(observed.effective_count):,}"
    raise DataError(
        f"the rows are too few to bear out the promise of block '{name}' with {percent(confidence)} confidence. That "
        f"takes at least {needed:,} held-out rows, and there are {available}. Add rows, or promise less."
    )


def percent(share: float) -> str:
    return f"{100 * share:.4g}%"


def amount(value: float) -> str:
    """A number to four digits, or from 1,000 on in full."""
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e12 else f"{value + 0.0:.4g}"
