"""The ground metric: what it costs the adversary to move a sample."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from pyomo_wdro._arrays import FloatArray, number, spread
from pyomo_wdro._errors import ModelError
from pyomo_wdro._wording import listing, suggestion
from pyomo_wdro.problem._columns import as_names
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._level_costs import as_level_costs


@dataclass(frozen=True)
class GroundMetric:
    """What it costs the adversary to move a sample. The radius of the ball is a budget for the mean of this cost.

    With numeric features ``x``, categorical features ``z`` and a change ``d_y`` of the target, the cost is
    ``‖w∘(x - x')‖ + kappa_z (Σ w_m c_m(z_m, z'_m))^(1/p) + kappa_y d_y``.

    Parameters
    ----------
    norm
        1, 2 or infinity, on the numeric features.
    kappa_z
        The cost of changing one categorical feature.
    kappa_y
        The cost of flipping a label, or of moving a regression target by `target_unit`.
        Infinity keeps the target as it is.
    p
        At least 1. Above 1, each further categorical change in a sample costs less. At infinity, a sample pays
        `kappa_z` once for any number of changes that are neither free nor forbidden.
    weights
        ``w`` by feature, 1 by default. Infinity freezes the feature.
    target_unit
        The unit of ``d_y`` for a regression target. `standardized` sets it.
    level_costs
        ``c`` by feature, in place of 1 for every change: an `Ordinal`, a `Cyclic`, or a DataFrame with a row per
        level *from* and a column per level *to*. It need not be symmetric, and infinity forbids a change.
    frozen
        Features that never move.

    Raises
    ------
    ModelError
        If a cost or a weight is not positive, `norm` or `p` is out of range, or a table of level costs is not valid.

    Examples
    --------
    Moving the price by 1 costs 0.5, each step in size costs 2, and the region never changes:

    >>> import pyomo_wdro as wdro
    >>> sizes = wdro.Ordinal(["S", "M", "L"])
    >>> metric = wdro.GroundMetric(kappa_z=2, weights={"price": 0.5}, level_costs={"size": sizes}, frozen=["region"])
    >>> metric.weights, metric.frozen
    ({'price': 0.5}, ('region',))
    """

    norm: float = 1
    kappa_z: float = 1.0
    kappa_y: float = math.inf
    p: float = 1
    weights: Mapping[Any, float] | None = None
    target_unit: float = 1.0
    level_costs: Mapping[Any, Any] | None = None
    frozen: Iterable[Hashable] = ()

    def __post_init__(self) -> None:
        for name in ("norm", "kappa_z", "kappa_y"):
            object.__setattr__(self, name, _positive_cost(name, getattr(self, name)))
        if self.norm not in (1, 2, math.inf):
            raise ModelError(f"norm must be 1, 2 or infinity, not {self.norm:g}.")
        if self.p == "inf":
            object.__setattr__(self, "p", math.inf)
        if number("p", self.p, infinite=True) < 1:
            raise ModelError(f"p must be at least 1, not {self.p!r}.")
        number("target_unit", self.target_unit, positive=True)
        if self.weights is not None:
            if not hasattr(self.weights, "items"):
                raise ModelError(f"weights must map features to numbers, not be {self.weights!r}.")
            weights = {name: _positive_cost(f"the weight of {name!r}", w) for name, w in self.weights.items()}
            object.__setattr__(self, "weights", weights)
        if self.level_costs is not None:
            if not isinstance(self.level_costs, Mapping):
                raise ModelError(
                    "level_costs must map features to costs, as in {'size': Ordinal(['S', 'M', 'L'])}, "
                    f"not be {self.level_costs!r}."
                )
            costs = {name: as_level_costs(name, given) for name, given in self.level_costs.items()}
            object.__setattr__(self, "level_costs", costs)
        object.__setattr__(self, "frozen", tuple(as_names(self.frozen)))

    @classmethod
    def standardized(
        cls,
        data: MixedData,
        norm: float = 1,
        kappa_z: float = 1.0,
        kappa_y: float = math.inf,
        p: float = 1,
        weights: Mapping[Any, float] | None = None,
        level_costs: Mapping[Any, Any] | None = None,
        frozen: Iterable[Hashable] | None = (),
    ) -> "GroundMetric":
        """A metric in which numeric features, and a regression target, move in standard deviations.

        A constant column keeps its own unit. Coefficients, predictions and the risk stay in the user's units.

        Parameters
        ----------
        data
            The rows whose standard deviations are used.
        weights
            Factors by feature, which multiply the standardised weights.
        norm, kappa_z, kappa_y, p, level_costs, frozen
            As in `GroundMetric`.

        Returns
        -------
        GroundMetric
            The metric, with a weight for every numeric feature.

        Raises
        ------
        ModelError
            If `data` is not a `MixedData`, or an argument names a feature that it lacks.

        Examples
        --------
        >>> import pyomo_wdro as wdro
        >>> data = wdro.MixedData({"price": [2.0, 6.0], "sales": [30, 10]}, "sales")
        >>> metric = wdro.GroundMetric.standardized(data)
        >>> metric.weights, metric.target_unit
        ({'price': 0.5}, 10.0)
        """
        check_data(data)
        metric = cls(norm, kappa_z, kappa_y, p, weights, 1.0, level_costs, as_names(frozen))
        check_features(metric, data)
        scaled = numeric_weights(replace(metric, frozen=()), data) / spread(encoded(data).values, encoded(data).weights)
        target = encoded(data).numeric_target()
        return replace(
            metric,
            weights={**(metric.weights or {}), **dict(zip(data.numeric, scaled.tolist(), strict=True))},
            target_unit=1.0 if target is None else float(spread(target, encoded(data).weights)),
        )

    def _weight(self, feature: Hashable, default: float = 1.0) -> float:
        """The feature's weight ``w``, which is infinite if the feature is frozen."""
        return math.inf if feature in self.frozen else (self.weights or {}).get(feature, default)

    def _weighted_level_costs(self, feature: Hashable, levels: tuple[Any, ...]) -> Any:
        """The matrix ``w_m c_m`` of a categorical feature, with a row per level *from* and a column per level *to*."""
        weight = self._weight(feature)
        given = (self.level_costs or {}).get(feature)
        costs = 1 - np.eye(len(levels)) if given is None else given._matrix_for(feature, levels)
        return weight * costs if weight < math.inf else np.where(np.eye(len(levels)), 0.0, math.inf)


def _costs_of_combinations(one: FloatArray, other: FloatArray) -> FloatArray:
    """The level costs of two features combined: the sums of their own. The second's level changes fastest."""
    return (one[:, None, :, None] + other[None, :, None, :]).reshape(len(one) * len(other), -1)


def check_data(data: Any) -> None:
    """Raise a ModelError unless `data` is a `MixedData`."""
    if not isinstance(data, MixedData):
        raise ModelError(
            f"data must be a MixedData, not a {type(data).__name__}. Wrap a table in MixedData(frame, target)."
        )


def _positive_cost(name: str, value: Any) -> float:
    """`value` as a positive float, which may be infinite or be written as ``"inf"``."""
    if isinstance(value, str) and value == "inf":
        return math.inf
    return number(name, value, positive=True, infinite=True)


def check_features(metric: GroundMetric, data: MixedData) -> None:
    """Refuse a metric that names a feature which the data lacks."""
    schema = encoded(data).schema
    categorical = schema.original_levels
    known = (*data.numeric, *categorical, *schema.one_hot)
    for what, names in (("has a weight for", metric.weights), ("freezes", metric.frozen)):
        if unknown := [name for name in names or () if name not in known]:
            raise ModelError(
                f"the metric {what} {unknown[0]!r}, which is not a feature.{suggestion(unknown[0], known)} "
                f"The features are: {listing(known)}. The cost of moving the target is kappa_y."
            )
    if unknown := [name for name in metric.level_costs or () if name not in categorical]:
        raise ModelError(
            f"the metric has level costs for {unknown[0]!r}, which is not a categorical feature."
            f"{suggestion(unknown[0], categorical)} Those are: {listing(categorical) or 'none'}."
        )


def numeric_weights(metric: GroundMetric, data: MixedData) -> FloatArray:
    """The weight ``w`` of each numeric feature, infinite where it is frozen.

    A 0/1 column from `as_numeric` inherits the weight of its categorical feature, and is frozen with it.
    """
    parents = {name: feature for name, (feature, _) in encoded(data).schema.indicators.items()}
    weights = []
    for name in data.numeric:
        parent = parents.get(name)
        if parent in metric.frozen:
            weights.append(math.inf)
        else:
            weights.append(metric._weight(name, default=metric._weight(parent)))
    return np.array(weights)


def level_weights(metric: GroundMetric, data: MixedData) -> list[float | FloatArray]:
    """For each categorical feature ``w_m``, or the table ``w_m c_m`` if its changes differ in cost."""
    schema = encoded(data).schema
    weights: list[float | FloatArray] = []
    for feature, levels in schema.levels.items():
        if feature in schema.combined:
            tables = [metric._weighted_level_costs(*part) for part in schema.combined[feature].parts.items()]
            weights.append(reduce(_costs_of_combinations, tables))
        elif feature in (metric.level_costs or ()):
            weights.append(metric._weighted_level_costs(feature, levels))
        else:
            weights.append(metric._weight(feature))
    return weights
