"""The confidence limits, against textbook computations and against how often they hold."""

import math

import numpy as np
import pytest
from scipy import stats

from pyomo_wdro.tools.calibration._confidence_limits import (
    Observations,
    fewest_for_a_share,
    lower_limit_of_share,
    upper_limit_of_tail_mean,
)


def observed(values, weights=None, groups=None):
    values = np.asarray(values, dtype=float)
    weights = np.ones(len(values)) if weights is None else weights
    return Observations(values, weights, np.arange(len(values)) if groups is None else groups)


@pytest.mark.parametrize("successes", [0, 1, 37, 40])
def test_the_limit_of_a_share_is_scipys_exact_one(successes):
    expected = stats.binomtest(successes, 40, alternative="greater").proportion_ci(0.95).low
    assert lower_limit_of_share(observed(np.arange(40) < successes), 0.95) == pytest.approx(expected)


@pytest.mark.parametrize(("share", "confidence"), [(0.9, 0.9), (0.99, 0.9), (0.5, 0.8)])
def test_the_fewest_rows_for_a_share_are_just_enough(share, confidence):
    fewest = fewest_for_a_share(share, confidence)
    short, enough = (lower_limit_of_share(observed(np.ones(count)), confidence) for count in (fewest - 1, fewest))
    assert short < share <= enough


def test_the_limit_of_a_mean_is_the_bootstrap_t():
    random = np.random.default_rng(0)
    values = random.lognormal(size=60)
    resamples = random.choice(values, (20_000, 60))
    pivots = (resamples.mean(axis=1) - values.mean()) / stats.sem(resamples, axis=1)
    expected = -np.quantile(pivots, 0.1) * stats.sem(values)
    limits = [upper_limit_of_tail_mean(observed(values), 1, 0.9, seed) for seed in range(10)]
    assert np.mean(limits) - values.mean() == pytest.approx(expected, rel=0.05)


@pytest.mark.parametrize(("rows", "tail"), [(40, 1), (50, 0.1)])
def test_a_limit_holds_about_as_often_as_asked(rows, tail):
    random = np.random.default_rng(0)
    # The mean of the worst share of an exponential distribution.
    truth = 1 - math.log(tail)
    limits = [upper_limit_of_tail_mean(observed(random.exponential(size=rows)), tail, 0.9, k) for k in range(300)]
    assert 0.86 <= np.mean(np.array(limits) >= truth) <= 0.97


@pytest.mark.parametrize("tail", [1, 0.3])
def test_copies_within_a_group_add_no_evidence_and_act_as_weights(tail):
    random = np.random.default_rng(0)
    values = random.exponential(size=30)
    copies = random.integers(1, 4, 30)
    weighted = observed(values, weights=copies.astype(float))
    grouped = observed(np.repeat(values, copies), groups=np.repeat(np.arange(30), copies))
    assert grouped.effective_count == pytest.approx(copies.sum() ** 2 / (copies @ copies))
    limit = upper_limit_of_tail_mean(weighted, tail, 0.9, 0)
    assert upper_limit_of_tail_mean(grouped, tail, 0.9, 0) == pytest.approx(limit)


@pytest.mark.parametrize(
    ("values", "limit"), [([3.0] * 20, 3), ([1.0] * 19 + [math.inf], math.inf), ([0.0] * 19 + [5.0], math.inf)]
)
def test_values_that_never_vary_or_say_nothing(values, limit):
    assert upper_limit_of_tail_mean(observed(values), 1, 0.9, 0) == limit
