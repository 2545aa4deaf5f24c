"""The ground metric: what it costs the adversary to move a sample."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from pyomo_wdro._arrays import FloatArray, number, spread
from pyomo_wdro._errors import DataError, ModelError
from pyomo_wdro._wording import listing
from pyomo_wdro.problem._data import MixedData


@dataclass(frozen=True)
class GroundMetric:
    """``‖w∘(x - x')‖ + kappa_z (Σ w_m [z_m ≠ z'_m])^(1/p) + kappa_y d_y``.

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
        At least 1. Above 1, each further categorical change in a sample costs less.
    weights
        ``w`` by feature, 1 by default. Infinity freezes the feature.
    target_unit
        The unit of ``d_y`` for a regression target. `standardized` sets it.
    """

    norm: float = 1
    kappa_z: float = 1.0
    kappa_y: float = math.inf
    p: float = 1
    weights: Mapping[Any, float] | None = None
    target_unit: float = 1.0

    def __post_init__(self) -> None:
        for name in ("norm", "kappa_z", "kappa_y"):
            object.__setattr__(self, name, _cost(name, getattr(self, name)))
        if self.norm not in (1, 2, math.inf):
            raise ModelError(f"norm must be 1, 2 or infinity, not {self.norm:g}.")
        if number("p", self.p) < 1:
            raise ModelError(f"p must be at least 1, not {self.p!r}.")
        number("target_unit", self.target_unit, positive=True)
        if self.weights is not None:
            if not hasattr(self.weights, "items"):
                raise ModelError(f"weights must map features to numbers, not be {self.weights!r}.")
            weights = {name: _cost(f"the weight of {name!r}", w) for name, w in self.weights.items()}
            object.__setattr__(self, "weights", weights)

    @classmethod
    def standardized(
        cls,
        data: MixedData,
        norm: float = 1,
        kappa_z: float = 1.0,
        kappa_y: float = math.inf,
        p: float = 1,
        weights: Mapping[Any, float] | None = None,
    ) -> "GroundMetric":
        """A metric in which numeric features, and a regression target, move in standard deviations.

        `weights` multiply the standardised ones. A constant column keeps its own unit. Coefficients,
        predictions and the risk stay in the user's units.
        """
        check_data(data)
        metric = cls(norm, kappa_z, kappa_y, p, weights)
        scaled = metric._feature_weights(data)[0] / spread(data._values, data._weights)
        try:
            unit = float(spread(data._response("regression"), data._weights))
        except DataError:  # The target holds classes, which have no unit.
            unit = 1.0
        return replace(
            metric,
            weights={**(metric.weights or {}), **dict(zip(data.numeric, scaled.tolist(), strict=True))},
            target_unit=unit,
        )

    def _feature_weights(self, data: MixedData) -> tuple[FloatArray, FloatArray]:
        """The weights of the numeric and of the categorical features of `data`."""
        weights: Mapping[Hashable, float] = self.weights or {}
        known = (*data.numeric, *data.categorical, *data._schema.one_hot)
        if strays := [name for name in weights if name not in known]:
            raise ModelError(
                f"the metric has a weight for {strays[0]!r}, which is not a feature. The features are: "
                f"{listing(known)}. The cost of moving the target is kappa_y."
            )
        inherited = {name: weights.get(feature, 1.0) for name, (feature, _) in data._schema.indicators.items()}
        return (
            np.array([weights.get(name, inherited.get(name, 1.0)) for name in data.numeric]),
            np.array([weights.get(name, 1.0) for name in data.categorical]),
        )


def check_data(data: Any) -> None:
    """Refuse a bare table where a `MixedData` is due."""
    if not isinstance(data, MixedData):
        raise ModelError(
            f"data must be a MixedData, not a {type(data).__name__}. Wrap a table in MixedData(frame, target)."
        )


def _cost(name: str, value: Any) -> float:
    return math.inf if isinstance(value, str) and value == "inf" else number(name, value, positive=True, infinite=True)
