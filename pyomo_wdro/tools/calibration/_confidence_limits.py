"""One-sided confidence limits for a mean, a CVaR and a share."""

import math
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy.sparse import csr_array
from scipy.special import betaincinv

from pyomo_wdro._arrays import FloatArray, IntArray

# The bootstrap draws so many resamples that this many lie beyond the quantile which it needs.
_RESAMPLES_BEYOND_THE_QUANTILE = 100
# But never more than this, however high the confidence.
_MOST_RESAMPLES = 100_000
# Resamples are drawn in batches of about this many numbers, to bound the memory.
_BATCH_SIZE = 1_000_000
# The fewest observations on which a limit for a mean or a CVaR rests.
_FEWEST_OBSERVATIONS = 10
# The fewest that the tail of a CVaR must hold.
_FEWEST_IN_THE_TAIL = 5
# Sums of weights are exact to about this.
_ROUNDING = 1e-9


@dataclass(frozen=True)
class Observations:
    """Weighted values, in groups that are independent of each other.

    Attributes
    ----------
    values, weights : (rows,)
        The weights are positive. They say how much a row matters, and not how often it was observed.
    groups : (rows,)
        Each row's group, numbered from 0 without gaps. Independent rows have a group each.
    """

    values: FloatArray
    weights: FloatArray
    groups: IntArray

    @cached_property
    def effective_count(self) -> float:
        """The number of equally weighted groups that would say as much: Kish's effective sample size."""
        totals = np.bincount(self.groups, self.weights)
        return float(totals.sum() ** 2 / (totals @ totals)) if len(totals) else 0.0

    @property
    def mean(self) -> float:
        return float(np.average(self.values, weights=self.weights))


def fewest_for_a_share(share: float, confidence: float) -> int:
    """The fewest observations whose `lower_limit_of_share` can reach `share`, which takes a success in each."""
    return math.ceil(math.log(1 - confidence) / math.log(share) - _ROUNDING)


def fewest_for_a_tail_mean(tail: float) -> int:
    """The fewest observations for which `upper_limit_of_tail_mean` can be trusted."""
    return max(_FEWEST_OBSERVATIONS, math.ceil(_FEWEST_IN_THE_TAIL / tail - _ROUNDING))


def lower_limit_of_share(observed: Observations, confidence: float) -> float:
    """The Clopper-Pearson limit for the probability of a 1 among values of 0 and 1."""
    count = observed.effective_count
    successes = observed.mean * count
    if successes == 0:
        return 0.0
    return float(betaincinv(successes, count - successes + 1, 1 - confidence))


def upper_limit_of_tail_mean(observed: Observations, tail: float, confidence: float, seed: int) -> float:
    """The bootstrap-t limit for the mean of the largest values, which hold the share `tail` of the weight.

    A `tail` of 1 gives the mean, and a smaller one a CVaR. Costs are skewed, so the normal limit is too low. The
    bootstrap measures how far the estimate falls short in units of its own standard error, which also corrects the
    downward bias of a sample's CVaR. The limit is infinite if a value is, or if too few values differ from the rest.
    """
    if not np.isfinite(observed.values).all():
        return math.inf
    statistic = _TailMean(observed, tail)
    group_count = statistic.group_count
    (estimate,), (error,) = statistic.with_standard_error(np.ones((1, group_count)))
    if error == 0:
        return float(estimate)

    # A thin tail rests on a few values, and no resample holds a larger one than they do. On long-tailed costs the
    # bootstrap then errs up to twice as often as it is asked to. So the thinner the tail, the less it may err.
    error_rate = (1 - confidence) * (1 + tail) / 2
    random = np.random.default_rng(seed)
    resamples = min(round(_RESAMPLES_BEYOND_THE_QUANTILE / error_rate), _MOST_RESAMPLES)
    batch = max(_BATCH_SIZE // len(observed.values), 1)
    shortfalls = []
    for start in range(0, resamples, batch):
        counts = _resampled_counts(random, min(batch, resamples - start), group_count)
        estimates, errors = statistic.with_standard_error(counts)
        with np.errstate(divide="ignore", invalid="ignore"):
            shortfalls.append(np.where(estimates == estimate, 0.0, (estimate - estimates) / errors))
    return float(estimate + error * np.quantile(np.concatenate(shortfalls), 1 - error_rate, method="higher"))


def _resampled_counts(random: np.random.Generator, resamples: int, groups: int) -> IntArray:
    """How often each group occurs in each resample with replacement: (resamples, groups)."""
    drawn = random.integers(groups, size=(resamples, groups)) + groups * np.arange(resamples)[:, None]
    return np.bincount(drawn.ravel(), minlength=resamples * groups).reshape(resamples, groups)


class _TailMean:
    """The tail mean of many resamples at once.

    With q the value at which the tail starts, it is the weighted mean of q + max(value - q, 0) / tail. An error in q
    has no first-order effect, so the standard error is that of this mean.
    """

    def __init__(self, observed: Observations, tail: float) -> None:
        largest_first = np.argsort(-observed.values, kind="stable")
        self._values = observed.values[largest_first]
        self._weights = observed.weights[largest_first]
        self._groups = observed.groups[largest_first]
        self._tail = tail
        rows = np.arange(len(self._values))
        self._weights_by_group = csr_array((self._weights, (rows, self._groups)))
        self.group_count: int = self._weights_by_group.shape[1]

    def with_standard_error(self, counts: FloatArray | IntArray) -> tuple[FloatArray, FloatArray]:
        """The estimate and its standard error for each row of `counts`, which says how often each group occurs."""
        weights = counts[:, self._groups] * self._weights
        totals = weights.sum(axis=1)
        reaches_the_tail = np.cumsum(weights, axis=1) >= (self._tail * (1 - _ROUNDING) * totals)[:, None]
        starts = self._values[reaches_the_tail.argmax(axis=1)]
        excesses = np.maximum(self._values - starts[:, None], 0) / self._tail
        mean_excesses = (weights * excesses).sum(axis=1) / totals
        deviations = (excesses - mean_excesses[:, None]) @ self._weights_by_group
        return starts + mean_excesses, np.sqrt((counts * deviations**2).sum(axis=1)) / totals
