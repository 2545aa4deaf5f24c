"""Choosing units for the host, so that a solver's absolute tolerances mean the same at any scale."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.programs._program import Program
from pyomo_wdro.solving.backends._extras import Extras, Nonlinear

# A cost below this, in the solver's units, is in danger of passing for zero.
_FAINT = 1e-5
# Sizes spread from row to row for this many rounds. What is farther away goes by its own bounds and cost.
_ROUNDS = 5
# A limit below this fraction of its row's smallest term is a zero with rounding error.
_NOISE = 1e-9


def scale_columns(program: Program, matrix: Any, limits: FloatArray, known: FloatArray) -> FloatArray:
    """Set the program's scales and return the units of the rows of `matrix`, whatever units the user chose.

    `known` holds the natural size of the blocks' columns, and 0 for the host's own. A variable gets the size at which
    it first matters in a row. A row is measured by the sizes known in it, else by its limit, else by its smallest
    term. Integers cannot be scaled.
    """
    scale = np.where(program.integer & (known > 0), 1.0, known)
    entries, is_open = abs(matrix).tocoo(), (known == 0) & ~program.integer
    reach = np.maximum(np.abs(program.lower), np.abs(program.upper))
    reach = np.where(reach > 0, reach, np.inf)
    alone = np.minimum(_by_cost(program, scale), reach)

    def largest_terms() -> FloatArray:
        terms = np.zeros(matrix.shape[0])
        np.maximum.at(terms, entries.row, entries.data * scale[entries.col])
        return terms

    smallest = np.full(matrix.shape[0], np.inf)
    np.minimum.at(smallest, entries.row, entries.data * np.where(is_open, alone, np.inf)[entries.col])
    limits = np.where(limits > _NOISE * np.where(smallest < np.inf, smallest, 1e-3), limits, np.inf)
    for stand_in in (np.inf, limits, smallest):
        for _ in range(_ROUNDS):
            units, found = largest_terms(), np.full(len(scale), np.inf)
            np.minimum.at(found, entries.col, np.where(units > 0, units, stand_in)[entries.row] / entries.data)
            if not (new := is_open & (scale == 0) & np.isfinite(found)).any():
                break
            scale[new] = np.minimum(found, reach)[new]
    scale = np.where(is_open & (scale == 0), np.where(alone < np.inf, alone, 1.0), scale)

    units = largest_terms()
    program.scale = scale = np.where(program.integer, 1.0, scale)
    whole = largest_terms()
    return np.where(units > 0, units, np.where(whole > 0, np.minimum(whole, 1.0), 1.0))


def _by_cost(program: Program, scale: FloatArray) -> FloatArray:
    """The size at which each variable weighs as much in the objective as those of known size do."""
    cost = np.abs(program.cost)
    curvature = 0 * cost if program.hessian is None else np.abs(program.hessian.diagonal())
    worth = float((cost * scale + curvature * scale**2).max(initial=0) or cost[program.integer].max(initial=0)) or 1.0
    with np.errstate(divide="ignore", invalid="ignore"):
        # Against a strong pull, the optimum lies where the curvature balances it.
        return np.where(curvature > 0, np.maximum(np.sqrt(worth / curvature), 1e-3 * cost / curvature), worth / cost)


def objective_unit(program: Program, risks: list[int]) -> float:
    """The cost of a typical risk, or a middling cost without one, or less where that would hide another cost."""
    sizes = np.abs(program.cost * program.scale) * (program.lower < program.upper)
    squares = np.abs(program.scaled_hessian().diagonal()) * program.objective_unit
    every = np.append(sizes[sizes > 0], squares[squares > 0])
    if not len(every):
        return float(np.abs(program.scaled_hessian().data).max(initial=0.0) * program.objective_unit) or 1.0
    unit = max(
        float(sizes[risks].max(initial=0.0)) or float(np.quantile(every, 0.5, method="lower")), 1e-6 * every.max()
    )
    return float(np.clip(every.min() / _FAINT, 1e-4 * unit, unit))


def with_unit(row: Nonlinear, extras: Extras, scale: FloatArray) -> Nonlinear:
    """A nonlinear row measured by how far its limit, or else a typical point, is from its value at zero."""
    at_zero, typical = (extras.value(row, factor * scale) for factor in (0.0, 1.0))
    reach = abs(typical - at_zero)
    if not math.isfinite(reach):
        return row
    room = min((abs(limit - at_zero) for limit in (row.lower, row.upper) if limit != at_zero), default=math.inf)
    unit = min(max(room, 1e-6 * reach), reach if reach > 0 else 1.0)
    return replace(row, body=row.body / unit, lower=row.lower / unit, upper=row.upper / unit, unit=unit)
