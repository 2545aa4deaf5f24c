"""What each radius costs, and which decisions it changes."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._linear import LinearBlockData
from pyomo_wdro.solving.backends._extras import deep_expressions
from pyomo_wdro.solving.host._components import active_blocks
from pyomo_wdro.tools._fitting import attempt, check_solve_options, numbers
from pyomo_wdro.tools._realized import realized_risk, robust_blocks, set_radius, weights_of

FIXED_COLUMNS = ("radius", "status", "objective")
BLOCK_COLUMNS = ("risk", "nominal_risk", "realized")


@deep_expressions()
def frontier(
    model: Any,
    radii: Iterable[float],
    *,
    report: Any = (),
    validation: Any = None,
    blocks: Any = None,
    **solve_options: Any,
) -> pd.DataFrame:
    """Solve a copy of `model` at each radius. The model itself is not changed.

    Parameters
    ----------
    report
        Vars, Expressions, Params, rules or their names, whose values to show. A dict names any Pyomo expressions.
    validation
        Other rows, as a table or a `MixedData`.
    blocks
        The blocks whose radius to set. By default all that have one.
    **solve_options
        Passed to each `solve`.

    Returns
    -------
    DataFrame
        A row per radius with ``radius, status, objective``. Each block adds ``NAME.risk`` and ``NAME.nominal_risk``,
        and with `validation` ``NAME.realized``: the mean of ``block.realized(validation)``. Then comes a column for
        each value in `report`. A radius without a feasible point has NaN in these.
    """
    check_solve_options("frontier", solve_options)
    radii = numbers("radii", radii)
    active_blocks(model)
    memo: dict[Any, Any] = {}
    twin = model.clone(memo)
    shown = {name: copy.deepcopy(expression, memo) for name, expression in _reported(model, report)}
    every = robust_blocks(twin)
    chosen = every if blocks is None else [memo[id(each)] for _, each in _members(model, blocks)]
    if not chosen or any(all(block is not other for other in every) for block in chosen):
        raise ModelError("frontier needs blocks that have a radius, such as a MixedWassersteinRisk or a WorstCaseCost.")

    rows = []
    for radius in radii:
        set_radius(chosen, radius, "Give it a mutable Param, or leave it out with blocks=[...].")
        result = attempt(twin, **solve_options)
        row = {"radius": radius, "status": result.status, "objective": result.objective}
        if result.objective is not None:
            row |= {key: value for block in every if block.active for key, value in _risks(block, validation)}
            row |= {name: pyo.value(expression, exception=False) for name, expression in shown.items()}
        rows.append(row)
    kinds = BLOCK_COLUMNS[: 2 + (validation is not None)]
    columns = [*FIXED_COLUMNS, *(f"{block.name}.{kind}" for block in every if block.active for kind in kinds), *shown]
    table = pd.DataFrame(rows, columns=list(dict.fromkeys(columns)))
    return table.fillna(math.nan).astype({name: float for name in table if name != "status"})


def _risks(block: Any, validation: Any) -> Iterator[tuple[str, float]]:
    yield f"{block.name}.risk", block.risk.value
    yield f"{block.name}.nominal_risk", realized_risk(block, block.data)
    if validation is not None:
        values = block.realized(validation)
        yield f"{block.name}.realized", float(weights_of(validation, len(values)) @ values)


def _reported(model: Any, report: Any) -> Iterator[tuple[str, Any]]:
    for name, each in _members(model, report):
        if isinstance(each, LinearBlockData):
            yield from ((var.name, var) for var in each._coefficients if not var.fixed)
        elif not (hasattr(each, "is_numeric_type") and each.is_numeric_type()):
            raise ModelError(f"report lists '{name}', which has no value. List Vars, Expressions, Params or rules.")
        elif name in FIXED_COLUMNS and each.ctype is not pyo.Objective:
            raise ModelError(
                f"report lists '{name}', which is already a column. Rename it, as in report={{'new': ...}}."
            )
        else:
            yield name, each


def _members(model: BlockData, given: Any) -> Iterator[tuple[str, Any]]:
    """The members of one component or name, of a list of them or of a dict, each with a name."""
    if isinstance(given, Mapping):
        yield from given.items()
        return
    for item in [given] if isinstance(given, str) or hasattr(given, "is_component_type") else given:
        component = model.find_component(item) if isinstance(item, str) else item
        if component is None or (component.is_component_type() and component.model() is not model.model()):
            raise ModelError(f"'{item}' is not a component of this model.")
        members = component.values() if component.is_component_type() and component.is_indexed() else [component]
        yield from ((each.name if each.is_component_type() else str(each), each) for each in members)
