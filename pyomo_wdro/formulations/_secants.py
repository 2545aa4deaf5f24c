"""The cost of changing categorical features, as the least of a few functions that are affine in the changes."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.adversary._categories import Categories

NO_SECANTS = "the hull has no compact form for a finite p > 1 with unequal categorical weights or with level costs."


@dataclass(frozen=True)
class Secant:
    """A cost of ``constant``, plus ``per_change(weight)`` for each feature that changes."""

    constant: float
    per_change: Callable[[FloatArray], FloatArray]


def secants(categories: Categories) -> list[Secant] | None:
    """Secants whose least value is the cost of any set of changes, or None if no short list has that property."""
    if categories.p == 1:
        return [Secant(0.0, categories.cost)]
    if categories.p == math.inf:
        return [Secant(0.0, categories.cost), Secant(categories.kappa, np.zeros_like)]
    if categories.tables or len(set(categories.weights[categories.movable])) > 1:
        return None
    # With equal weights the cost is a concave function of the number of changes.
    changes = np.arange(len(categories.movable) + 1)
    costs = categories.cost(changes * categories.weights.min())
    slopes = np.diff(costs)
    constants = costs[:-1] - slopes * changes[:-1]
    return [Secant(constant, partial(_the_same, slope)) for constant, slope in zip(constants, slopes, strict=True)]


def _the_same(cost: float, weights: FloatArray) -> FloatArray:
    return np.full(np.shape(weights), cost)
