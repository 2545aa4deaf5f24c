"""The elastic-net penalty on a block's coefficients."""

import math
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_wdro._arrays import FloatArray, number, spread
from pyomo_wdro._errors import ModelError
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._metric import GroundMetric


def check_l1_ratio(l1_ratio: Any) -> float:
    if (ratio := number("l1_ratio", l1_ratio)) > 1:
        raise ModelError(f"l1_ratio must be between 0 and 1, not {l1_ratio!r}.")
    return ratio


def slope_units(data: MixedData, metric: GroundMetric) -> FloatArray:
    """How far each numeric feature moves for a unit of ground distance."""
    weights = metric._numeric_weights(data)
    # A frozen feature has no such unit, and would otherwise escape the penalty.
    return np.where(weights < math.inf, 1 / weights, spread(data._values, data._weights))


def penalty(block: Any, l1_ratio: float) -> Any:
    """The absolute values need variables, which the block gets on first use."""
    ratio, schema = check_l1_ratio(l1_ratio), block._schema
    units, first = block._slope_units().tolist(), 1 + len(schema.numeric)
    slopes = [unit * slope for unit, slope in zip(units, block._coefficients[1:first], strict=True)]
    effects, references = block._coefficients[first:], set(schema.starts.tolist())
    squares = sum(term**2 for term in slopes + [var for cell, var in enumerate(effects) if cell not in references])
    if not ratio:
        return squares
    if block.component("_sizes") is None:
        block._centres = pyo.Var(range(len(schema.levels)))
        features = np.repeat(np.arange(len(schema.levels)), np.diff(schema.starts)).tolist()
        terms = slopes + [var - block._centres[m] for var, m in zip(effects, features, strict=True)]
        block._sizes, block._size_rows = pyo.Var(range(len(terms))), pyo.ConstraintList()
        for size, term in zip(block._sizes.values(), terms, strict=True):
            block._size_rows.add(size >= term)
            block._size_rows.add(size >= -term)
    sizes = pyo.quicksum(block._sizes.values())
    return sizes if ratio == 1 else (1 - ratio) * squares + ratio * sizes
