"""A solved model's risks and objective on other rows."""

from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables, replace_expressions
from scipy.optimize import LinearConstraint, milp

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._risk import tail_mean
from pyomo_wdro.blocks._robust import RobustBlockData
from pyomo_wdro.problem._data import MixedData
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
    return rows._weights if isinstance(rows, MixedData) else np.full(count, 1 / count)


def realized_risk(block: Any, rows: Any) -> float:
    """The block's mean or CVaR on these rows, with no adversary."""
    values = block._outcomes(rows)
    return tail_mean(values, weights_of(rows, len(values)), block._tail())


def realized_objective(model: Any, rows: MixedData) -> float:
    """The objective, negated if it is maximised, with each risk at its realized value and the decisions as they are."""
    host = Host(model)
    used = set() if host.objective is None else set(map(id, identify_variables(host.objective.expr)))
    values = {id(block.risk): realized_risk(block, rows) for block in robust_blocks(model) if block.active}
    values |= _followers(host, values)
    if host.objective is None or used.isdisjoint(values):
        raise ModelError(
            "scoring='objective' needs an objective that depends on a block's risk, or the validation rows would not "
            "change it. Put the risk in the objective, or pass a scoring function."
        )
    return host.sense * float(pyo.value(replace_expressions(host.objective.expr, values)))


def _followers(host: Host, values: dict[int, float]) -> dict[int, float]:
    """The values of variables such as ``worst >= risk``, which only pass risks on to the objective."""
    pattern, program = abs(host.matrix), host.program
    may_follow = ~program.integer & (program.lower < program.upper)
    for member in host.members:
        may_follow[[*member.coefficients, member.price, member.risk]] = False
    # A variable that bounds a risk, or is defined from one, is passed on in turn by the equalities that it is in.
    has_risk = pattern[:, host.risks].sum(axis=1) > 0
    is_free = may_follow & (pattern[has_risk].sum(axis=0) > 0)
    defining = (pattern @ is_free > 0) & (host.lower == host.upper)
    is_free |= may_follow & (pattern[defining].sum(axis=0) > 0)
    # What is also held by a row without any risk or follower, or feeds a cost, is a decision.
    is_decision = pattern[~has_risk & ~defining].sum(axis=0) > 0
    if not (is_free := is_free & ~is_decision).any():
        return {}
    x = np.array([values.get(id(var), var.value or 0.0) for var in host.variables])
    rows = pattern @ is_free > 0
    held = host.matrix[rows] @ np.where(is_free, 0, x)
    limits = LinearConstraint(host.matrix[rows][:, is_free], host.lower[rows] - held, host.upper[rows] - held)
    columns = np.flatnonzero(is_free)
    found = milp(program.cost[columns], constraints=limits, bounds=(program.lower[columns], program.upper[columns]))
    if not found.success:
        raise ModelError(
            f"scoring='objective' finds no value for '{host.variables[columns[0]].name}' at the realized risks. "
            "Put the risk in the objective itself, or pass a scoring function."
        )
    return {id(host.variables[j]): value for j, value in zip(columns, found.x.tolist(), strict=True)}
