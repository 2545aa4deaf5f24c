"""Variables such as ``worst >= risk``, which pass a risk on to the objective."""

import numpy as np
from pyomo.core.expr import identify_variables
from scipy.optimize import LinearConstraint, milp

from pyomo_wdro._arrays import BoolArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._block import WdroBlockData
from pyomo_wdro.solving.host._host import Host

_ADVICE = "Put the risk in the objective itself, or pass a scoring function."


def followers(host: Host, values: dict[int, float]) -> dict[int, float]:
    """Their best values, by id, once some variables have these `values` and the decisions stay as they are."""
    program, may_follow = host.program, _undecided(host)
    is_free = _pushed(host, may_follow)
    _check_linear(host, is_free, may_follow)
    if not is_free.any():
        return {}
    x = np.array([values.get(id(var), var.value or 0.0) for var in host.variables])
    rows, columns = abs(host.matrix) @ is_free > 0, np.flatnonzero(is_free)
    held = host.matrix[rows] @ np.where(is_free, 0, x)
    limits = LinearConstraint(host.matrix[rows][:, is_free], host.lower[rows] - held, host.upper[rows] - held)
    found = milp(program.cost[columns], constraints=limits, bounds=(program.lower[columns], program.upper[columns]))
    if not found.success:
        name = host.variables[columns[0]].name
        raise ModelError(f"scoring='objective' finds no value for '{name}' at the realized risks. {_ADVICE}")
    return {id(host.variables[j]): value for j, value in zip(columns, found.x.tolist(), strict=True)}


def _undecided(host: Host) -> BoolArray:
    """The continuous variables that are no part of a block, and on which no cost depends."""
    undecided = ~host.program.integer & (host.program.lower < host.program.upper)
    undecided &= [not isinstance(var.parent_block(), WdroBlockData) for var in host.variables]
    definitions = [each for member in host.costs for each in member.block._definitions]
    undecided[host.columns_of(var for each in definitions for var in identify_variables(each))] = False
    return undecided


def _pushed(host: Host, may_follow: BoolArray) -> BoolArray:
    """The variables that a rising risk pushes against their cost, directly or through each other."""
    by_row, by_column, cost = host.matrix, host.matrix.tocsc(), host.program.cost
    is_free, moving = np.zeros(len(may_follow), bool), [(risk, 1.0) for risk in host.risks]
    while moving:
        column, way = moving.pop()
        down = slice(*by_column.indptr[column : column + 2])
        for row, change in zip(by_column.indices[down], way * by_column.data[down], strict=True):
            if np.isinf(host.upper[row] if change > 0 else host.lower[row]):
                continue
            along = slice(*by_row.indptr[row : row + 2])
            for other, relief in zip(by_row.indices[along], -np.sign(change * by_row.data[along]), strict=True):
                is_costly = relief * cost[other] >= 0 or host.lower[row] == host.upper[row]
                if may_follow[other] and not is_free[other] and is_costly:
                    is_free[other] = True
                    moving.append((other, relief))
    return is_free


def _check_linear(host: Host, is_free: BoolArray, may_follow: BoolArray) -> None:
    """Refuse a follower that a linear program would misplace."""
    curved = [] if host.program.hessian is None else [j for j in host.program.hessian.indices if is_free[j]]
    for row in host.extras.nonlinear:
        columns = host.columns_of(identify_variables(row.body))
        has_risk = row.constraint is not None and not set(columns).isdisjoint(host.risks)
        curved += [j for j in columns if is_free[j] or (has_risk and may_follow[j])]
    if curved:
        raise ModelError(
            f"scoring='objective' cannot follow a risk through '{host.variables[curved[0]].name}', which is in a "
            f"nonlinear expression. {_ADVICE}"
        )
