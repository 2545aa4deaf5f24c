"""The objective that a solved model's decisions reach on other rows."""

from collections.abc import Callable
from typing import Any

import pyomo.environ as pyo
from pyomo.core.expr import identify_variables, replace_expressions

from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._access import loss_blocks, penalty_parts, realized_risk, risk_blocks
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.solving.host._followers import Followers
from pyomo_wdro.solving.host._reader import read_host


def realized_objective(model: Any, rows_for: Callable[[Any], MixedData]) -> float:
    """The objective at the present decisions, negated if it is maximised.

    Each risk takes its realized value on ``rows_for(block)``. A penalty only serves the fit, so it counts as 0.
    """
    host = read_host(model)
    values = {id(block.risk): realized_risk(block, rows_for(block)) for block in risk_blocks(model) if block.active}
    penalties = dict.fromkeys(map(id, penalty_parts(model)), 0.0)
    values |= Followers(host).values_after(values | penalties)
    if host.objective is None or values.keys().isdisjoint(map(id, identify_variables(host.objective.expr))):
        # A scoring function takes a predictor, so only a model with a loss can have one.
        has_a_loss = bool(loss_blocks(risk_blocks(model)))
        other_way = (
            "pass a scoring function" if has_a_loss else "compare radii by frontier(model, radii, validation=...)"
        )
        raise ModelError(
            "scoring='objective' needs an objective that depends on a block's risk, or the validation rows would not "
            f"change it. Put the risk in the objective, or {other_way}."
        )
    return host.sense * float(pyo.value(replace_expressions(host.objective.expr, values | penalties)))
