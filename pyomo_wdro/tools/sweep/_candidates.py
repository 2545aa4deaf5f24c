"""The settings at which a model is solved, and reading lists of them from a user's arguments."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_wdro._arrays import number
from pyomo_wdro._errors import ModelError


@dataclass(frozen=True)
class Candidate:
    """One value of each setting that a sweep can vary.

    Attributes
    ----------
    radius
        The radius of every block.
    alpha
        The weight of the penalty.
    kappa_y, kappa_z
        The costs of moving the target and of changing a level. None leaves the metric's own.
    """

    radius: float
    alpha: float = 0.0
    kappa_y: float | None = None
    kappa_z: float | None = None


def is_word(given: Any, word: str) -> bool:
    """Whether an argument, which may also be a number or an array, is a word such as ``"auto"``."""
    return isinstance(given, str) and given == word


def numbers(name: str, given: Any, **limits: bool) -> list[float]:
    """The argument called `name`, which is one number or several, as a list. `limits` are those of `number`."""
    values = list(given) if np.iterable(given) and not isinstance(given, str) else [given]
    if not values:
        raise ModelError(f"{name} is empty. Give at least one value.")
    return [number(f"each of {name}", value, **limits) for value in values]


def grid(name: str, given: Any, **limits: bool) -> list[float]:
    """The distinct `numbers` of an argument, in rising order."""
    return sorted(set(numbers(name, given, **limits)))


def cost_grids(kappa_y: Any, kappa_z: Any) -> dict[str, list[float]]:
    """The grids of those of the two costs that were given, by name."""
    costs = {"kappa_y": kappa_y, "kappa_z": kappa_z}
    return {name: grid(name, given, positive=True, infinite=True) for name, given in costs.items() if given is not None}
