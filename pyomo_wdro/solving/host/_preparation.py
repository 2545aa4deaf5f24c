"""Putting a host's program into the form that solvers take best: scaled, and with its big-Ms as low as they can be."""

import math
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.blocks._compiled import CompiledRule
from pyomo_wdro.programs._affine import Affine, with_empty_rows
from pyomo_wdro.programs._program import Program, Rows
from pyomo_wdro.programs._propagation import Bounds, propagated
from pyomo_wdro.solving.host._big_m import BigCoefficients
from pyomo_wdro.solving.host._conic_rows import conic_form
from pyomo_wdro.solving.host._host import Host
from pyomo_wdro.solving.host._scaling import distances_from_zero, objective_unit, scale_columns, with_unit

# A variable that its rows force far from zero is measured in this fraction of that distance. A larger scale would
# hide its differences from others as large, and a smaller one would leave a solver no digits for its tolerance.
_SIZES_FROM_ZERO = 1e3
# An integer variable whose natural size is above this is huge.
_HUGE_INTEGER = 1e6


def variant(
    host: Host,
    program: Program | None = None,
    *,
    sizes: FloatArray | None = None,
    cutoff: float = math.inf,
    big_m: float = math.inf,
    **changes: Any,
) -> Host:
    """A prepared host with another `program`'s columns and objective, or with the other attributes in `changes`.

    `sizes`, `cutoff` and `big_m` are as in `prepare`. By default the known sizes stay.
    """
    program = (program or host.program).copy()
    program.integer &= program.lower < program.upper
    twin = replace(host, program=program, **changes)
    known = host.known_sizes if sizes is None else sizes
    prepare(twin, np.pad(known, (0, program.width - len(known))), cutoff, big_m)
    return twin


def prepare(host: Host, sizes: FloatArray, cutoff: float = math.inf, big_m: float = math.inf) -> None:
    """Scale the columns of the host's program, and give it its rows.

    Parameters
    ----------
    sizes
        Sizes of the variables that are better than a guess, and 0 for the others.
    cutoff
        Points with a higher objective may be lost, if that allows smaller big-M coefficients.
    big_m
        The most that such a coefficient may be, in units of its row. Any point may be lost to this.
    """
    host.known_sizes = sizes
    host.cutoff = cutoff
    host.big_m = big_m
    program = host.program
    program.rows = []
    program.objective_unit = 1.0

    rows = _rows_without_fixed_variables(host)
    host.implied = propagated(rows, program.lower, program.upper, program.integer)
    host.units = _scale(host, rows)
    program.objective_unit = objective_unit(program, host.risk_columns)
    _lower_big_coefficients(host, _without_bypassed_rows(host, rows))
    rows = host.solver_rows
    program.add_rows(Affine.product(rows.matrix, np.arange(program.width)), host.units, rows.lower, rows.upper)

    scaled = [with_unit(row, host.extras, program) for row in host.plain_nonlinear]
    nonlinear = [replace(row, conic=conic_form(row, host.extras.columns, program)) for row in scaled]
    host.extras = replace(host.extras, nonlinear=nonlinear)


def _rows_without_fixed_variables(host: Host) -> Rows:
    """The linear rows, with the variables that their bounds fix moved into the limits. A big-M may be among them."""
    program = host.program
    is_fixed = program.lower == program.upper
    if not is_fixed.any():
        return Rows(host.matrix, host.lower, host.upper)
    constant = host.matrix @ np.where(is_fixed, program.lower, 0.0)
    matrix = sparse.csr_array(host.matrix @ sparse.diags_array(1.0 * ~is_fixed))
    matrix.eliminate_zeros()
    return Rows(matrix, host.lower - constant, host.upper - constant)


def _without_bypassed_rows(host: Host, rows: Rows) -> Rows:
    """Empty the rows that define coefficients which no risk's term uses."""
    unused = [column for risk in host.risks for column in risk.bypassed_columns]
    if not unused:
        return rows
    is_bypassed = abs(host.matrix[:, unused]).sum(axis=1) > 0
    matrix = with_empty_rows(rows.matrix, is_bypassed)
    return Rows(matrix, np.where(is_bypassed, -np.inf, rows.lower), np.where(is_bypassed, np.inf, rows.upper))


def _scale(host: Host, rows: Rows) -> FloatArray:
    """Set the scales of the program's columns, and return the units of the rows."""
    program = host.program
    known = host.known_sizes.copy()
    for risk in host.risks:
        known[risk.columns] = risk.scales()
    expected_sizes = np.minimum(known, program.upper - program.lower)
    host.has_huge_integers = bool((expected_sizes[program.integer] > _HUGE_INTEGER).any())
    units = scale_columns(program, rows, known)

    forced = distances_from_zero(program, rows, host.implied) / _SIZES_FROM_ZERO
    is_far = (forced > program.scale) & ~program.integer
    if is_far.any():
        known[is_far] = forced[is_far]
        units = scale_columns(program, rows, known)
    if not host.rules:
        return units
    for rule in host.rules:
        columns = host.columns_of(rule.coefficients)
        natural = _rule_scales(host, rule, program.scale[columns[0]])
        known[columns] = np.where(known[columns] > 0, known[columns], natural)
    return np.minimum(units, scale_columns(program, rows, known))


def _rule_scales(host: Host, rule: CompiledRule, intercept_scale: float) -> FloatArray:
    """Typical sizes of a rule's coefficients. The rows would mislead about a slope whose column is far from zero."""
    scales = np.full(len(rule.coefficients), intercept_scale)
    slopes = slice(1, 1 + len(rule.numeric))
    scales[slopes] /= rule.spreads
    scales[slopes] *= [_overstatement(host, feature) for feature in rule.numeric]
    return scales


def _overstatement(host: Host, feature: Hashable) -> float:
    """How many times a numeric feature's standard deviation exceeds the least change in it that matters."""
    ratios = [1.0]
    for risk in host.risks:
        if feature in risk.ball.coordinates:
            k = risk.ball.coordinates.index(feature)
            ratios.append(risk.plain_ball.spread[k] / risk.ball.spread[k])
    return max(ratios)


def _lower_big_coefficients(host: Host, rows: Rows) -> None:
    """Set the host's tight rows, and weaken those whose big-M is still too large for a solver."""
    host.tight_rows = rows
    host.solver_rows = rows
    host.is_weakened = np.zeros(len(rows), dtype=bool)
    big = BigCoefficients(host.program, rows, host.units)
    if not big:
        return
    if not host.implied.is_empty:
        host.implied = _bounds_of_an_optimum(host, rows)
    if not host.implied.is_empty:
        host.tight_rows = big.lowered(host.implied.lower, host.implied.upper, host.big_m)
    host.solver_rows, host.is_weakened = BigCoefficients(host.program, host.tight_rows, host.units).weakened()


def _bounds_of_an_optimum(host: Host, rows: Rows) -> Bounds:
    """Bounds that some optimal point satisfies, if any point is as good as the host's cutoff."""
    program = host.program.copy()
    for risk in host.risks:
        term = risk.term(program)
        floors = term.risk_floors()
        program.add_floors(np.full(len(floors), risk.column), floors, term.unit)
    of_risks = Rows.stack(program.rows, program.width)
    of_risks = Rows(of_risks.matrix @ sparse.diags_array(1 / program.scale), of_risks.lower, of_risks.upper)

    # Only the linear rows and costs tell what the host's plain variables prefer.
    is_plain = np.arange(program.width) < host.program.width
    is_plain[host.columns_beyond_rows()] = False
    preferred = is_plain & np.array([program.cost >= 0, program.cost <= 0])
    everything = Rows.stack([rows, host.cutoff_row(host.cutoff), of_risks], program.width)
    return propagated(everything, program.lower, program.upper, program.integer, preferred)
