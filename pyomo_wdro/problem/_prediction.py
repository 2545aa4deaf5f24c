"""A linear prediction for one row, whose entries and coefficients need not be numbers."""

from collections.abc import Hashable, Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._errors import DataError, ModelError
from pyomo_wdro.problem._schema import Schema
from pyomo_wdro.problem._symbols import Row, RowLevel, RowTerm, as_term


def prediction(schema: Schema, row: Any, coefficients: Sequence[Any]) -> Any:
    """Entries may be those of the symbolic row. Numeric ones and the coefficients may be Pyomo expressions."""
    if isinstance(row, pd.DataFrame) or not hasattr(row, "keys"):
        raise DataError(
            f"a row must be a mapping or a Series, not a {type(row).__name__}. "
            "Take one row of a table with frame.iloc[i]."
        )
    entries = dict(row.items())
    check_labels(schema, [name for name, value in entries.items() if is_amount(value)])
    amounts, levels = _symbolic_amounts(schema, entries), _symbolic_levels(schema, entries)
    known = schema.without([*amounts, *levels])
    if isinstance(row, Row) and (absent := [*known.numeric, *known.levels]):
        row.__missing__(absent[0])
    plain = {name: value for name, value in entries.items() if not (isinstance(value, RowLevel) or is_amount(value))}
    values, codes = known.encode(pd.DataFrame([[*plain.values()]], [getattr(row, "name", None) or 0], [*plain], object))
    amounts |= zip(known.numeric, values[0].tolist(), strict=True)
    own = dict(zip(known.levels, codes[0].tolist(), strict=True))

    total = coefficients[0]
    for name, slope in zip(schema.numeric, coefficients[1:], strict=False):
        total = total + amounts[name] * slope
    for (name, labels), first in zip(schema.levels.items(), 1 + len(schema.numeric) + schema.starts, strict=False):
        effects = coefficients[first : first + len(labels)]
        total = total + (levels[name].look_up(labels, effects) if name in levels else effects[own[name]])
    return total


def is_amount(value: Any) -> bool:
    """Whether this is a Pyomo expression or a term of the symbolic row."""
    return isinstance(value, RowTerm) or hasattr(value, "is_expression_type")


def check_labels(schema: Schema, symbolic: Iterable[Hashable]) -> None:
    """Refuse an expression in a column that takes levels."""
    labels = {*schema.levels, *schema.original_levels, *schema.one_hot}
    labels |= {name for each in schema.folded.values() for name in each.levels}
    if discrete := [name for name in symbolic if name in labels]:
        raise DataError(
            f"feature {discrete[0]!r} is categorical, so it takes a level and not a Pyomo expression. "
            "To choose a level, weigh the effects by binary variables."
        )


def _symbolic_amounts(schema: Schema, entries: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    amounts, indicators = {}, schema.indicators
    for name in schema.numeric:
        if is_amount(value := entries.get(name)):
            amounts[name] = value
        elif isinstance(value, RowLevel):
            amounts[name] = as_term(value)
        elif value is None and name in indicators and isinstance(level := entries.get(indicators[name][0]), RowLevel):
            labels = schema.one_hot[indicators[name][0]]
            amounts[name] = level.look_up(labels, np.arange(len(labels)) == indicators[name][1])
    return amounts


def _symbolic_levels(schema: Schema, entries: Mapping[Hashable, Any]) -> dict[Hashable, RowLevel]:
    levels = {name: entries[name] for name in schema.levels if isinstance(entries.get(name), RowLevel)}
    for name, joint in schema.combined.items():
        parts = [entries.get(part) for part in joint.parts]
        if name in levels and not all(isinstance(part, RowLevel) for part in parts):
            raise ModelError(f"{name!r} is one feature of the symbolic row, so no part of it can be set alone.")
        if name not in levels and any(isinstance(part, RowLevel) for part in parts):
            raise ModelError(
                f"the predictor has the interaction {name!r}, which is a product of two row terms. "
                f"Give the block the same data.combine({list(joint.parts)}) as the predictor."
            )
    return levels
