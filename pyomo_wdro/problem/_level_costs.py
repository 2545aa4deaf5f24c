"""What it costs to change one level of a categorical feature into another."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro._wording import listing
from pyomo_wdro.problem._columns import MISSING_LEVEL, plain, positions
from pyomo_wdro.problem._one_hot import DROPPED_LEVEL

# The levels that the package adds by itself, and what an error says that each stands for.
_ADDED_LEVELS = {MISSING_LEVEL: "the missing values", DROPPED_LEVEL: "the dropped one-hot column"}


@dataclass(frozen=True)
class LevelCosts:
    """Base class of the costs of changing a level. `order` lists the levels, and may hold some that the data lacks."""

    order: Iterable[Any]

    def __post_init__(self) -> None:
        kind = type(self).__name__
        dtype = getattr(self.order, "dtype", self.order)
        if isinstance(dtype, pd.CategoricalDtype) and dtype.ordered:
            object.__setattr__(self, "order", dtype.categories)
        if isinstance(self.order, str | set | frozenset) or not isinstance(self.order, Iterable):
            raise ModelError(f"{kind} takes the levels as a list in their order, not {self.order!r}.")
        order = tuple(map(plain, self.order))
        if repeated := [level for place, level in enumerate(order) if level in order[:place]]:
            raise ModelError(f"{kind} lists the level {repeated[0]!r} twice. Give each level once.")
        object.__setattr__(self, "order", order)

    def _matrix_for(self, feature: Hashable, levels: Sequence[Any]) -> FloatArray:
        """The costs among a feature's `levels`, with a row per level *from* and a column per level *to*."""
        places = positions(levels, tuple(self.order))
        if -1 in places:
            absent = levels[places.index(-1)]
            origin = f", which stands for {_ADDED_LEVELS[absent]}" if absent in _ADDED_LEVELS else ""
            raise ModelError(
                f"the level costs of {feature!r} lack its level {absent!r}{origin}. List it under that name. "
                f"They must cover: {listing(levels)}."
            )
        return self._between(np.array(places)[:, None], np.array(places)).astype(float)

    def _between(self, start: IntArray, end: IntArray) -> Any:
        """The cost of each change from a place in `order` to another. The two arrays broadcast."""
        raise NotImplementedError


class Ordinal(LevelCosts):
    """Level costs for sizes or ratings: a change of level costs the number of steps along `order`.

    Parameters
    ----------
    order
        The levels in their order, or an ordered pandas Categorical. It may hold levels that the data lacks.

    Raises
    ------
    ModelError
        If `order` is a set or a string, or repeats a level.

    Examples
    --------
    From S to L is two steps, so a radius of 1 moves half of the mass there:

    >>> import pyomo_wdro as wdro
    >>> data = wdro.MixedData({"size": ["S"], "cost": [0.0]}, "cost", levels={"size": ["S", "M", "L"]})
    >>> predictor = wdro.LinearPredictor.from_coefficients(data, task="regression", effect={("size", "L"): 8})
    >>> metric = wdro.GroundMetric(level_costs={"size": wdro.Ordinal(["S", "M", "L"])})
    >>> wdro.worst_case(data, predictor, loss=wdro.Pinball(0.5), radius=1, metric=metric).moves
      feature from to  mass
    0    size    S  L   0.5
    """

    def _between(self, start: IntArray, end: IntArray) -> Any:
        return np.abs(start - end)


class Cyclic(LevelCosts):
    """Level costs for weekdays or hours: a change of level costs the number of steps the shorter way round `order`.

    Parameters
    ----------
    order
        The levels in their order, or an ordered pandas Categorical. The first level follows the last. It may hold
        levels that the data lacks.

    Raises
    ------
    ModelError
        If `order` is a set or a string, or repeats a level.

    Examples
    --------
    From Q1 back to Q4 is one step, so a radius of 0.5 moves half of the mass there:

    >>> import pyomo_wdro as wdro
    >>> quarters = ["Q1", "Q2", "Q3", "Q4"]
    >>> data = wdro.MixedData({"quarter": ["Q1"], "cost": [0.0]}, "cost", levels={"quarter": quarters})
    >>> predictor = wdro.LinearPredictor.from_coefficients(data, task="regression", effect={("quarter", "Q4"): 8})
    >>> metric = wdro.GroundMetric(level_costs={"quarter": wdro.Cyclic(quarters)})
    >>> wdro.worst_case(data, predictor, loss=wdro.Pinball(0.5), radius=0.5, metric=metric).moves
       feature from  to  mass
    0  quarter   Q1  Q4   0.5
    """

    def _between(self, start: IntArray, end: IntArray) -> Any:
        steps = np.abs(start - end)
        return np.minimum(steps, len(tuple(self.order)) - steps)


@dataclass(frozen=True)
class CostTable(LevelCosts):
    """Costs from a user's DataFrame, held as tuples so that they cannot change: a row per level *from*."""

    costs: tuple[tuple[float, ...], ...]

    def _between(self, start: IntArray, end: IntArray) -> Any:
        return np.array(self.costs)[start, end]


def as_level_costs(feature: Hashable, given: Any) -> LevelCosts:
    """An entry of `GroundMetric.level_costs`, checked. A DataFrame becomes a `CostTable`."""
    if isinstance(given, LevelCosts):
        return given
    what = f"the level costs of {feature!r}"
    if not isinstance(given, pd.DataFrame):
        raise ModelError(
            f"{what} must be Ordinal(order), Cyclic(order), or a DataFrame with a row per level from and a column "
            f"per level to, not {given!r}."
        )
    rows = [plain(level) for level in given.index]
    columns = [plain(level) for level in given.columns]
    for axis_levels, other_levels, lacking in ((rows, columns, "column"), (columns, rows, "row")):
        if repeated := [level for place, level in enumerate(axis_levels) if level in axis_levels[:place]]:
            raise ModelError(f"{what} list the level {repeated[0]!r} twice. Give each level once.")
        if -1 in (places := positions(axis_levels, other_levels)):
            raise ModelError(f"{what} have no {lacking} for the level {axis_levels[places.index(-1)]!r}. Add one.")
    table = given.iloc[:, positions(rows, columns)]
    costs = table.apply(pd.to_numeric, errors="coerce").to_numpy(dtype=float, na_value=math.nan)
    faults = {
        f"is missing or not a number. Write {math.inf} to forbid a change": np.isnan(costs),
        "is negative. A cost is zero or more": costs < 0,
        "is on the diagonal, which must be zero": np.diag(costs.diagonal() != 0),
    }
    for fault, is_faulty in faults.items():
        if is_faulty.any():
            i, j = np.argwhere(is_faulty)[0]
            raise ModelError(f"in {what}, the entry {table.iat[i, j]} from {rows[i]!r} to {rows[j]!r} {fault}.")
    return CostTable(rows, tuple(map(tuple, costs.tolist())))
