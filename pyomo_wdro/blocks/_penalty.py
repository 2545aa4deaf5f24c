"""The elastic-net penalty on a block's coefficients.

Its absolute values are the Var ``_sizes``, which the rows ``_size_rows`` keep above them. A feature's effects count
from that feature's entry in the Var ``_centres``.
"""

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from itertools import chain, pairwise
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_wdro._arrays import FloatArray, number, spread
from pyomo_wdro._errors import ModelError
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._metric import GroundMetric, numeric_weights


def check_l1_ratio(l1_ratio: Any) -> float:
    ratio = number("l1_ratio", l1_ratio)
    if ratio > 1:
        raise ModelError(f"l1_ratio must be between 0 and 1, not {l1_ratio!r}.")
    return ratio


def slope_units(data: MixedData, metric: GroundMetric) -> FloatArray:
    """How far each numeric feature moves for a unit of ground distance."""
    weights = numeric_weights(metric, data)
    # A frozen feature has no such unit, and would otherwise escape the penalty.
    return np.where(weights < math.inf, 1 / weights, spread(encoded(data).values, encoded(data).weights))


def penalty(block: Any, l1_ratio: float) -> Any:
    """The penalty's expression. The block gets the components for squares and for absolute values on first use."""
    ratio = check_l1_ratio(l1_ratio)
    block._l1_ratio = ratio
    if ratio < 1 and block.component("_squares") is None:
        slopes, features = _slopes_and_effects(block, block._coefficients)
        terms = chain(slopes, *(effects[1:] for effects in features))
        block._squares = pyo.Expression(expr=sum(term**2 for term in terms))
    if not ratio:
        return block._squares
    if block.component("_sizes") is None:
        _add_sizes(block)
    sizes = pyo.quicksum(block._sizes.values())
    return sizes if ratio == 1 else (1 - ratio) * block._squares + ratio * sizes


@dataclass(frozen=True)
class AbsoluteValues:
    """The variables and rows of a block's penalty on absolute values."""

    block: Any

    @classmethod
    def among(cls, blocks: Iterable[Any]) -> list["AbsoluteValues"]:
        """One for each block that has such a penalty."""
        return [cls(block) for block in blocks if hasattr(block, "_size_rows")]

    @property
    def name(self) -> str:
        return f"{self.block.name}.penalty"

    @property
    def coefficients(self) -> list[Any]:
        return self.block._coefficients

    @property
    def sizes(self) -> list[Any]:
        """The variables that bound the absolute values from above."""
        return list(self.block._sizes.values())

    @property
    def rows(self) -> list[Any]:
        return list(self.block._size_rows.values())

    def least(self, beta: Sequence[float]) -> list[tuple[Any, float]]:
        """The sizes and the centres, each with its value when the sizes add up to the penalty of these coefficients."""
        slopes, features = _slopes_and_effects(self.block, beta)
        centres = [float(np.median(effects)) for effects in features]
        values = [*map(abs, _centred(slopes, features, centres)), *centres]
        return list(zip([*self.sizes, *self.block._centres.values()], values, strict=True))


def _add_sizes(block: Any) -> None:
    slopes, features = _slopes_and_effects(block, block._coefficients)
    block._centres = pyo.Var(range(len(features)))
    terms = _centred(slopes, features, block._centres.values())
    block._sizes = pyo.Var(range(len(terms)))
    block._size_rows = pyo.ConstraintList()
    for size, term in zip(block._sizes.values(), terms, strict=True):
        block._size_rows.add(size >= term)
        block._size_rows.add(size >= -term)
    beta = [var.value for var in block._coefficients]
    if None not in beta:
        for var, value in AbsoluteValues(block).least(beta):
            var.set_value(value)


def _slopes_and_effects(block: Any, coefficients: Sequence[Any]) -> tuple[list[Any], list[Sequence[Any]]]:
    """The slopes per unit of ground distance, and the effects of each feature."""
    first = 1 + len(block._schema.numeric)
    slopes = [unit * slope for unit, slope in zip(block._penalty_units, coefficients[1:first], strict=True)]
    return slopes, [coefficients[start:end] for start, end in pairwise(first + block._schema.starts)]


def _centred(slopes: list[Any], features: list[Sequence[Any]], centres: Iterable[Any]) -> list[Any]:
    return slopes + [effect - centre for effects, centre in zip(features, centres, strict=True) for effect in effects]
