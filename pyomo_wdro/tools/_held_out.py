"""A solved model's risks and objective on other rows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables, replace_expressions

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._exact_risk import tail_mean
from pyomo_wdro.blocks._penalty import sizes_of
from pyomo_wdro.blocks._predictor_block import LinearBlockData
from pyomo_wdro.blocks._risk_block import RobustBlockData
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.solving.host._followers import followers
from pyomo_wdro.solving.host._host import Host


def robust_blocks(model: Any) -> list[Any]:
    """The blocks that have a radius. Those in a transformed Disjunct are inactive, but their rows live on."""
    return [
        block
        for block in model.block_data_objects()
        if isinstance(block, RobustBlockData) and (block.active or block._is_in_a_disjunct())
    ]


def set_radius(blocks: list[Any], radius: float, advice: str) -> None:
    for block in blocks:
        if not (block.radius.is_parameter_type() and block.radius.parent_component().mutable):
            raise ModelError(
                f"the radius of '{block.name}' is not a number or a mutable Param, so it cannot be set. {advice}"
            )
        block.radius.set_value(radius)


def weights_of(rows: Any, count: int) -> FloatArray:
    return encoded(rows).weights if isinstance(rows, MixedData) else np.full(count, 1 / count)


def realized_risk(block: Any, rows: Any) -> float:
    """The block's mean or CVaR on these rows, with no adversary."""
    values = block._outcomes(rows)
    return tail_mean(values, weights_of(rows, len(values)), block._tail())


def realized_objective(model: Any, rows_for: Callable[[Any], MixedData]) -> float:
    """The objective at the present decisions, negated if it is maximised.

    Each risk takes its realized value on ``rows_for(block)``. A penalty only serves the fit, so it counts as 0.
    """
    host = Host(model)
    values = {id(block.risk): realized_risk(block, rows_for(block)) for block in robust_blocks(model) if block.active}
    linear = [block for block in model.block_data_objects() if isinstance(block, LinearBlockData)]
    penalties = {id(part): 0.0 for block in linear for part in (*sizes_of(block), block.component("_squares"))}
    values |= followers(host, values | penalties)
    if host.objective is None or values.keys().isdisjoint(map(id, identify_variables(host.objective.expr))):
        raise ModelError(
            "scoring='objective' needs an objective that depends on a block's risk, or the validation rows would not "
            "change it. Put the risk in the objective, or pass a scoring function."
        )
    return host.sense * float(pyo.value(replace_expressions(host.objective.expr, values | penalties)))
