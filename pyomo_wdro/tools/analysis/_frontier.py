"""What each radius costs, and which decisions it changes."""

import copy
import math
from collections.abc import Iterable, Iterator, Mapping
from typing import Any

import pandas as pd
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData

from pyomo_wdro._errors import DataError, ModelError
from pyomo_wdro._wording import listing
from pyomo_wdro.blocks._access import free_coefficients, realized_risk, risk_blocks, set_radius, weights_of
from pyomo_wdro.problem._data import MixedData, rows_of
from pyomo_wdro.solving._recursion import deep_expressions
from pyomo_wdro.solving.host._components import active_blocks
from pyomo_wdro.tools._fitting import attempt, check_solve_options, numbers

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
        Other rows, as a table or a `MixedData`. A dict from blocks or their names gives each its own.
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
    every = risk_blocks(twin)
    held_out = _validation_by_block(validation, [block.name for block in every if block.active])
    own = {
        f"{block.name}.{kind}": block.risk if kind == "risk" else None
        for block in risk_blocks(model)
        for kind in BLOCK_COLUMNS[: 2 + (block.name in held_out)]
        if block.active
    }
    shown = {name: copy.deepcopy(expression, memo) for name, expression in _reported(model, report, own)}
    chosen = every if blocks is None else [memo[id(each)] for _, each in _members(model, blocks)]
    if not chosen or any(all(block is not other for other in every) for block in chosen):
        raise ModelError("frontier needs blocks that have a radius, such as a MixedWassersteinRisk or a WorstCaseCost.")
    radius_of = {id(block.radius): block for block in chosen}
    for block in every:
        if id(block.radius) in radius_of and all(block is not other for other in chosen):
            raise ModelError(
                f"block '{block.name}' shares its radius with '{radius_of[id(block.radius)].name}', so one cannot "
                "change alone. List both in blocks=[...], or give each a radius of its own."
            )

    rows = []
    for radius in radii:
        set_radius(chosen, radius, "Give it a mutable Param, or leave it out with blocks=[...].")
        result = attempt(twin, **solve_options)
        row = {"radius": radius, "status": result.status, "objective": result.objective}
        if result.objective is not None:
            row |= {key: value for block in every if block.active for key, value in _risks(block, held_out)}
            row |= {name: pyo.value(expression, exception=False) for name, expression in shown.items()}
        rows.append(row)
    table = pd.DataFrame(rows, columns=list(dict.fromkeys([*FIXED_COLUMNS, *own, *shown])))
    return table.fillna(math.nan).astype({name: float for name in table if name != "status"})


def _validation_by_block(validation: Any, names: list[str]) -> dict[str, Any]:
    # A dict of columns is one table.
    if isinstance(validation, Mapping) and all(
        isinstance(rows, MixedData) or hasattr(rows, "columns") for rows in validation.values()
    ):
        tables = {str(getattr(block, "name", block)): rows for block, rows in validation.items()}
    else:
        tables = {} if validation is None else dict.fromkeys(names, validation)
    for name, rows in tables.items():
        if name not in names:
            raise ModelError(
                f"validation names '{name}', which is no block with a radius. Choose from: {listing(names)}."
            )
        if not len(rows_of(rows)):
            raise DataError("the validation table is empty. It needs at least one row.")
    return tables


def _risks(block: Any, held_out: dict[str, Any]) -> Iterator[tuple[str, float]]:
    yield f"{block.name}.risk", block.risk.value
    yield f"{block.name}.nominal_risk", realized_risk(block, block.data)
    if (validation := held_out.get(block.name)) is not None:
        values = block.realized(validation)
        yield f"{block.name}.realized", float(weights_of(validation, len(values)) @ values)


def _reported(model: Any, report: Any, own: dict[str, Any]) -> Iterator[tuple[str, Any]]:
    """`own` has the columns of the blocks, each with the component that it shows anyway."""
    for name, each in _members(model, () if report is None else report):
        is_objective = name == "objective" and getattr(each, "ctype", None) is pyo.Objective
        if (coefficients := free_coefficients(each)) is not None:
            yield from ((var.name, var) for var in coefficients)
        elif not (hasattr(each, "is_numeric_type") and each.is_numeric_type()):
            raise ModelError(f"report lists '{name}', which has no value. List Vars, Expressions, Params or rules.")
        elif (name in FIXED_COLUMNS and not is_objective) or own.get(name, each) is not each:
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
