"""A solution in the user's terms, and writing it into the model: the only step that changes the model."""

from dataclasses import dataclass, field
from typing import Any

import numpy as np
from pyomo.common.collections import ComponentMap
from pyomo.core.base.suffix import active_import_suffix_generator
from pyomo.core.staleflag import StaleFlagManager

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import SolverError
from pyomo_wdro.adversary._exact_risk import tail_start
from pyomo_wdro.blocks._compiled import CompiledBlock
from pyomo_wdro.blocks._written_hull import HullProgram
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
    """The model's Suffixes that a solve should fill, by name."""
    return {name: suffix for name, suffix in active_import_suffix_generator(model) if name in SUFFIXES}


def values(host: Host, x: FloatArray) -> ComponentMap:
    """The value of each of the user's free variables, with those inside the written blocks."""
    pairs = list(zip(host.variables, x.tolist(), strict=True))
    if host.epigraph is not None:
        del pairs[host.epigraph[0]]
    for block in host.blocks:
        if block.is_written:
            pairs += zip(block.inner_variables, _inner_values(block, x[block.risk.columns]).tolist(), strict=True)
    return ComponentMap((var, value) for var, value in pairs if not var.fixed)


def multipliers(host: Host, x: FloatArray, proof: Solution | None) -> dict[str, ComponentMap]:
    """The duals of all active rows and the reduced costs, by the name of their Suffix, if the solve gave them."""
    if proof is None or proof.duals is None or (host.extras.nonlinear and proof.cone_duals is None):
        return {}
    duals = ComponentMap((row, 0.0) for row in host.idle_constraints)
    slopes = host.sense * proof.duals[: len(host.constraints)] / host.units + 0.0
    duals.update(zip(host.constraints, slopes.tolist(), strict=True))
    first_entries = np.cumsum([0, *(cone.size for cone in host.extras.cones)])
    for row, first in zip(host.extras.nonlinear, first_entries, strict=False):
        if row.constraint is not None and row.conic is not None and proof.cone_duals is not None:
            duals[row.constraint] = host.sense * row.conic.dual(x, proof.cone_duals[first]) / row.unit
    duals = _of_the_model(duals.items())
    if proof.reduced is None:
        return {"dual": duals}
    costs = zip(host.variables, (host.sense * proof.reduced + 0.0).tolist(), strict=False)
    return {
        "dual": duals,
        "rc": ComponentMap((var, cost) for var, cost in costs if var.parent_block() and not var.fixed),
    }


def slacks(host: Host, x: FloatArray) -> ComponentMap:
    """For each of the host's rows, its nearer limit less its body, as Pyomo's classic interfaces give it."""
    activity = host.matrix @ x
    distances = list(zip(host.constraints, host.lower - activity, host.upper - activity, strict=True))
    for row in host.extras.nonlinear:
        if row.constraint is not None:
            value = host.extras.value(row, x)
            distances.append((row.constraint, row.unit * (row.lower - value), row.unit * (row.upper - value)))
    return _of_the_model((row, float(min(ends, key=abs)) + 0.0) for row, *ends in distances)


def _of_the_model(entries: Any) -> ComponentMap:
    """Pairs of a row and a value, without the rows that the reader has made for maxima."""
    return ComponentMap((row, value) for row, value in entries if row.parent_block() is not None)


def _inner_values(block: CompiledBlock, given: FloatArray) -> FloatArray:
    """Values of a written hull's own variables that satisfy its rows at the `given` coefficients, price and risk."""
    hull = block.hull()
    x = _least_point(hull, given) if hull.term.ball.numeric.has_closed_form else _solved_point(hull, given)
    if x is None:
        raise SolverError(f"could not find values for the inner variables of '{block.risk.name}'.")
    cone_entries = [batch.entries.at(x) for batch in hull.program.cones]
    return np.concatenate([(x / hull.program.scale)[len(given) :], *cone_entries])


def _least_point(hull: HullProgram, given: FloatArray) -> FloatArray:
    """The point at which every auxiliary column is as low as its rows allow."""
    term = hull.term
    x = np.pad(given, (0, hull.program.width - len(given)))
    x = hull.program.complete(x, np.append(np.arange(len(given)), term.fill_boxed_multipliers(x)))
    if term.threshold is not None:
        x[term.threshold] = tail_start(x[hull.outcomes], term.ball.weights, term.tail)
        x[hull.outcomes] = np.maximum(x[hull.outcomes], x[term.threshold])
    return x


def _solved_point(hull: HullProgram, given: FloatArray) -> FloatArray | None:
    """The point with the least risk at the given coefficients, for a support without a closed form."""
    program = hull.program
    term = hull.term
    program.lower[term.coefficients] = given[term.coefficients]
    program.upper[term.coefficients] = given[term.coefficients]
    # Rounding can leave the price a hair below the least that the rows allow. A cost keeps it from drifting further.
    program.lower[term.price] = given[term.price]
    program.cost[term.price] = term.unit / program.scale[term.price]
    program.cost[term.risk] = 1
    program.objective_unit = term.unit
    term.add_risk_row(program, hull.outcomes, term.ball.weights)
    return (solve_conic(program) if program.cones else solve_linear(program, Clock(None))).x
