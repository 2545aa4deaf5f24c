"""A solution in the user's terms, and writing it into the model: the only step that changes it."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import SolverError
from pyomo_wdro.adversary._exact_risk import tail_start
from pyomo_wdro.blocks._written_rows import Hull, HullBlockData
from pyomo_wdro.programs._clock import Clock
from pyomo_wdro.programs._conic import solve_conic
from pyomo_wdro.programs._program import Solution
from pyomo_wdro.solving.backends._highs import solve_linear
from pyomo_wdro.solving.host._host import Host

SUFFIXES = ("dual", "rc", "slack")


@dataclass
class Answer:
    """The values of the free variables, and the entries of each Suffix that was asked for, by component."""

    values: ComponentMap
    suffixes: dict[str, ComponentMap] = field(default_factory=dict)

    def load(self, model: Any) -> None:
        StaleFlagManager.mark_all_as_stale()
        for var, value in self.values.items():
            var.set_value(value, skip_validation=True)
        StaleFlagManager.mark_all_as_stale(delayed=True)
        for name, suffix in imported_suffixes(model).items():
            suffix.clear()
            suffix.update(self.suffixes.get(name, {}))


def imported_suffixes(model: Any) -> dict[str, Any]:
    return {name: suffix for name, suffix in active_import_suffix_generator(model) if name in SUFFIXES}


def values(host: Host, x: FloatArray) -> ComponentMap:
    """The value of each of the user's free variables, with those inside the hull blocks."""
    pairs = list(zip(host.variables, x.tolist(), strict=True))
    if host.epigraph is not None:
        del pairs[host.epigraph[0]]
    for member in host.members:
        if isinstance(block := member.block, HullBlockData):
            inner = _inner_values(block, x[[*member.coefficients, member.price, member.risk]])
            pairs += zip(block._inner_variables(), inner.tolist(), strict=True)
    return ComponentMap((var, value) for var, value in pairs if not var.fixed)


def multipliers(host: Host, x: FloatArray, proof: Solution | None) -> dict[str, ComponentMap]:
    """The duals of all active rows and the reduced costs, if the solve gave them."""
    if proof is None or proof.duals is None or (host.extras.nonlinear and proof.cone_duals is None):
        return {}
    duals = ComponentMap((row, 0.0) for row in host.idle_constraints)
    slopes = host.sense * proof.duals[: len(host.constraints)] / host.units + 0.0
    duals.update(zip(host.constraints, slopes.tolist(), strict=True))
    heads = np.cumsum([0, *(cone.size for cone in host.extras.cones)])
    for row, head in zip(host.extras.nonlinear, heads, strict=False):
        if row.constraint is not None and row.conic is not None and proof.cone_duals is not None:
            duals[row.constraint] = host.sense * row.conic.dual(x, proof.cone_duals[head]) / row.unit
    if proof.reduced is None:
        return {"dual": duals}
    costs = zip(host.variables, (host.sense * proof.reduced + 0.0).tolist(), strict=False)
    return {"dual": duals, "rc": ComponentMap(pair for pair in costs if pair[0].parent_block() and not pair[0].fixed)}


def slacks(host: Host, x: FloatArray) -> ComponentMap:
    """Each of the host's rows' nearer limit less its body, as Pyomo's classic interfaces give it."""
    activity = host.matrix @ x
    gaps = [
        (row, low - a, high - a)
        for row, low, high, a in zip(host.constraints, host.lower, host.upper, activity, strict=True)
    ]
    for row in host.extras.nonlinear:
        if row.constraint is not None:
            value = host.extras.value(row, x)
            gaps.append((row.constraint, row.unit * (row.lower - value), row.unit * (row.upper - value)))
    return ComponentMap((row, float(min(ends, key=abs)) + 0.0) for row, *ends in gaps)


def _inner_values(block: HullBlockData, members: FloatArray) -> FloatArray:
    """Values of a hull block's own variables that satisfy its constraints at these coefficients, price and risk."""
    hull = block._built_hull()
    x = _least_point(hull, members) if hull.term.ball.numeric.has_closed_form else _solved_point(hull, members)
    if x is None:
        raise SolverError(f"could not find values for the inner variables of '{block.name}'.")
    cones = [batch.entries.at(x) for batch in hull.program.cones]
    return np.concatenate([(x / hull.program.scale)[len(members) :], *cones])


def _least_point(hull: Hull, members: FloatArray) -> FloatArray:
    program, term, given = hull.program, hull.term, np.arange(len(members))
    x = np.pad(members, (0, program.width - len(members)))
    x = program.complete(x, np.append(given, term.fill_boxed_multipliers(x)))
    if term.threshold is not None:
        x[term.threshold] = tail_start(x[hull.outcomes], term.ball.weights, term.tail)
        x[hull.outcomes] = np.maximum(x[hull.outcomes], x[term.threshold])
    return x


def _solved_point(hull: Hull, members: FloatArray) -> FloatArray | None:
    program, term, held = hull.program, hull.term, np.arange(len(members) - 1)
    program.lower[held] = program.upper[held] = members[held]
    # Rounding can leave the price a hair below the least that the rows allow. A cost keeps it from drifting further.
    program.upper[term.price] = np.inf
    term.add_cover(program, hull.outcomes, term.ball.weights)
    program.cost[[term.risk, term.price]] = 1, term.unit / program.scale[term.price]
    program.objective_unit = term.unit
    return (solve_conic(program) if program.cones else solve_linear(program, Clock(None))).x
