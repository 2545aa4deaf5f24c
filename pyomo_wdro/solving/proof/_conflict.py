"""Finding a few of an infeasible model's constraints that no point satisfies together."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._wording import listing
from pyomo_wdro.blocks._compiled import has_row_function
from pyomo_wdro.programs._clock import Clock
from pyomo_wdro.solving.host._host import Host
from pyomo_wdro.solving.host._preparation import variant
from pyomo_wdro.solving.host._variants import defines_a_coefficient, without_objective
from pyomo_wdro.solving.proof._prover import Violation, least_violation

# A row whose multiplier is below this fraction of the largest takes no part in the proof.
_NEGLIGIBLE = 1e-6


@dataclass(eq=False)
class Suspect:
    """Something that a user wrote and could take out: a constraint, a block or a variable's bounds.

    The other fields hold its places among the host's linear rows, nonlinear rows, ordered sets, risks and columns.
    """

    name: str
    rows: list[int] = field(default_factory=list)
    nonlinear: list[int] = field(default_factory=list)
    ordered_sets: list[int] = field(default_factory=list)
    risks: list[int] = field(default_factory=list)
    bounds: list[int] = field(default_factory=list)


def conflict(host: Host, clock: Clock) -> list[Suspect]:
    """Parts that are infeasible together, and feasible without any one of them if the time suffices to find out."""

    def is_infeasible(parts: list[Suspect]) -> bool:
        return not clock.expired() and least_violation(restricted(host, parts), clock).is_proven

    constraints = _constraints(host)
    bounds = _bounds(host)
    if (suspects := _in_the_proof(constraints, least_violation(host, clock))) and is_infeasible(suspects + bounds):
        constraints = suspects
    if is_infeasible(bounds):
        return _least_subset([], bounds, is_infeasible)
    constraints = _least_subset(bounds, constraints, is_infeasible)
    used = _columns(restricted(host, constraints))
    bounds = [part for part in bounds if part.bounds[0] in used]
    return constraints + ([] if is_infeasible(constraints) else _least_subset(constraints, bounds, is_infeasible))


def described(parts: list[Suspect]) -> str:
    if len(parts) == 1:
        return f"No point satisfies {parts[0].name}."
    return f"No point satisfies these together: {listing(part.name for part in parts)}."


def restricted(host: Host, parts: list[Suspect]) -> Host:
    """The host without its objective, and with only these parts. Variables stay whole where they must be."""

    def places(kind: str) -> list[int]:
        return sorted(place for part in parts for place in getattr(part, kind))

    # A coefficient's definition always holds, and a block that is left out leaves its coefficients unused.
    is_kept = defines_a_coefficient(host)
    is_kept[places("rows")] = True
    program = without_objective(host).program
    free = np.setdiff1d([part.bounds[0] for part in _bounds(host)], places("bounds")).astype(int)
    program.lower[free] = _natural_lower_bounds(host)[free]
    program.upper[free] = np.inf
    return variant(
        host,
        program,
        lower=np.where(is_kept, host.lower, -np.inf),
        upper=np.where(is_kept, host.upper, np.inf),
        risks=[host.risks[k] for k in places("risks")],
        plain_nonlinear=[host.plain_nonlinear[k] for k in places("nonlinear")],
        extras=replace(host.extras, ordered_sets=[host.extras.ordered_sets[k] for k in places("ordered_sets")]),
        epigraph=None,
    )


def _least_subset(
    given: list[Suspect], parts: list[Suspect], is_infeasible: Callable[[list[Suspect]], bool]
) -> list[Suspect]:
    """Junker's QuickXplain. The `given` parts are feasible alone, and infeasible with all the others."""
    if len(parts) <= 1:
        return parts
    first = parts[: len(parts) // 2]
    second = parts[len(parts) // 2 :]
    if is_infeasible(given + first):
        return _least_subset(given, first, is_infeasible)
    of_second = _least_subset(given + first, second, is_infeasible)
    if is_infeasible(given + of_second):
        return of_second
    return _least_subset(given + of_second, first, is_infeasible) + of_second


def _constraints(host: Host) -> list[Suspect]:
    """A part for each of the user's constraints, and one for each block with all its own rows."""
    blocks = {
        id(host.block_of(risk).block): Suspect(f"block '{risk.name}'", risks=[k]) for k, risk in enumerate(host.risks)
    }
    parts: list[Suspect] = []

    def part_of(constraint: Any) -> Suspect:
        owner = constraint.parent_block()
        if has_row_function(owner):
            return blocks.setdefault(id(owner), Suspect(f"block '{owner.name}'"))
        parts.append(Suspect(f"constraint '{constraint.name}'"))
        return parts[-1]

    for k, constraint in enumerate(host.constraints):
        part_of(constraint).rows.append(k)
    for k, row in enumerate(host.plain_nonlinear):
        if row.constraint is not None:
            part_of(row.constraint).nonlinear.append(k)
    sets = [Suspect(sos.name, ordered_sets=[k]) for k, sos in enumerate(host.extras.ordered_sets)]
    return [*parts, *sets, *blocks.values()]


def _bounds(host: Host) -> list[Suspect]:
    """A part for each variable that the user has bounded. Binaries and fixed variables stay as they are."""
    program = host.program
    parts = []
    for column in np.flatnonzero((program.lower > _natural_lower_bounds(host)) | (program.upper < np.inf)).tolist():
        var = host.variables[column]
        is_inner = has_row_function(var.parent_block()) and column not in host.risk_columns
        if not (var.fixed or is_inner or (var.is_binary() and var.bounds == (0, 1))):
            parts.append(Suspect(f"the bounds of '{var.name}'", bounds=[column]))
    return parts


def _natural_lower_bounds(host: Host) -> FloatArray:
    """The lower bounds that prices and risks have by their nature, and minus infinity for the other columns."""
    lower = np.full(host.program.width, -np.inf)
    for risk in host.risks:
        lower[risk.price] = 0
        lower[risk.column] = risk.least_value
    return lower


def _in_the_proof(parts: list[Suspect], violation: Violation) -> list[Suspect]:
    """The parts that a proof by multipliers may need. There are none if the proof is of another kind."""
    if not violation.is_proven or violation.proof is None or violation.proof.duals is None:
        return []
    sizes = np.abs(violation.proof.duals)
    is_needed = sizes > _NEGLIGIBLE * sizes.max(initial=0)
    return [part for part in parts if part.risks or part.nonlinear or is_needed[part.rows].any()]


def _columns(host: Host) -> set[int]:
    """The columns that the host's constraints hold."""
    is_active = np.isfinite(host.lower) | np.isfinite(host.upper)
    return {*host.matrix[is_active].indices.tolist(), *host.columns_beyond_rows()}
