"""Choosing units for the host, so that a solver's absolute tolerances mean the same at any scale."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.programs._program import Program
from pyomo_wdro.solving.backends._extras import Extras, Nonlinear

# A cost or a coefficient below this, in the solver's units, is in danger of passing for zero.
_FAINT = 1e-5
# With a coefficient above this, a solver's tolerance on the variable's bounds moves the row by more than its own.
_HUGE = 1e7


def scale_columns(program: Program, matrix: Any, known: FloatArray, risks: list[int]) -> FloatArray:
    """Set the program's scales and return the units of the rows of `matrix`.

    `known` holds the natural size of the blocks' columns, and 0 for the host's own. Sizes spread from
    the blocks to the variables in their rows. Integers cannot be scaled.
    """
    known = np.where(program.integer & (known > 0), 1.0, known)
    entries = abs(matrix).tocoo()

    def largest_terms(scale: FloatArray) -> FloatArray:
        terms = np.zeros(matrix.shape[0])
        np.maximum.at(terms, entries.row, entries.data * scale[entries.col])
        return terms

    units = largest_terms(known)
    linked = units[entries.row] > 0
    logs = np.log(units[entries.row[linked]] / entries.data[linked])
    counts = np.maximum(np.bincount(entries.col[linked], minlength=len(known)), 1)
    guessed = np.exp(np.bincount(entries.col[linked], logs, len(known)) / counts).clip(1e-4, 1e6)

    # A variable with a faint cost can only matter by being large.
    cost, span = np.abs(program.cost), program.upper - program.lower
    faint = _FAINT * (cost * known)[risks].max(initial=0) / np.where(cost > 0, cost, np.inf)
    alone = np.bincount(entries.col, minlength=len(known)) == 0
    guessed = np.maximum(guessed, np.where(np.isfinite(span) | alone, np.minimum(100 * faint, span), 0))
    if program.hessian is not None:
        curvature = program.hessian.diagonal()
        guessed = np.maximum(guessed, np.minimum(1e-3 * cost / np.where(curvature > 0, curvature, np.inf), span))

    program.scale = np.where(known > 0, known, np.where(program.integer, 1.0, guessed))

    def row_units() -> FloatArray:
        own = largest_terms(program.scale)
        return np.where(units > 0, units, np.where(own > 0, np.minimum(own, 1.0), 1.0))

    # A variable with faint coefficients can only matter by being large too, and one with a huge one by being small.
    largest = np.zeros(len(known))
    np.maximum.at(largest, entries.col, entries.data * program.scale[entries.col] / row_units()[entries.row])
    odd = (known == 0) & ~program.integer & (largest > 0) & ((largest < _FAINT) | (largest > _HUGE))
    dearest = (cost * program.scale).max(initial=0) / np.where(cost > 0, cost, np.nan)
    fitting = np.fmin(np.minimum(program.scale / np.where(odd, largest, 1), np.maximum(span, program.scale)), dearest)
    program.scale = np.where(odd, fitting, program.scale)
    return row_units()


def objective_unit(program: Program, risks: list[int]) -> float:
    """The cost of a typical risk, or less where that would hide another cost."""
    sizes = np.abs(program.cost * program.scale)
    largest = float(
        sizes.max(initial=0.0) or np.abs(program.scaled_hessian().data).max(initial=0.0) * program.objective_unit
    )
    unit = max(float(sizes[risks].max(initial=0.0)) or largest, 1e-6 * largest) or 1.0
    return float(np.clip(sizes[sizes > 0].min(initial=np.inf) / _FAINT, 1e-4 * unit, unit))


def with_unit(row: Nonlinear, extras: Extras, scale: FloatArray) -> Nonlinear:
    """A nonlinear row measured by how far its limit, or else a typical point, is from its value at zero."""
    at_zero, typical = (extras.value(row, factor * scale) for factor in (0.0, 1.0))
    reach = abs(typical - at_zero)
    if not math.isfinite(reach):
        return row
    room = min((abs(limit - at_zero) for limit in (row.lower, row.upper) if limit != at_zero), default=math.inf)
    unit = min(max(room, 1e-6 * reach), reach if reach > 0 else 1.0)
    return replace(row, body=row.body / unit, lower=row.lower / unit, upper=row.upper / unit, unit=unit)
