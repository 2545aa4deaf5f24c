"""Writing a solution into the user's model: the only step that changes it."""

import numpy as np
import pyomo.environ as pyo

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import SolverError
from pyomo_wdro.blocks._hull import BoundedHullRiskData, hull_program
from pyomo_wdro.programs._clock import Clock
from pyomo_wdro.programs._conic import solve_conic
from pyomo_wdro.programs._program import Solution
from pyomo_wdro.solving.backends._base import Request
from pyomo_wdro.solving.backends._extras import Extras
from pyomo_wdro.solving.backends._highs import Highs
from pyomo_wdro.solving.host._host import Host, Member


def load(host: Host, x: FloatArray, duals: Solution | None) -> None:
    """Set every variable, and the `dual` Suffix if the model imports one."""
    hulls = [(m.block, _hull_values(m, x)) for m in host.members if isinstance(m.block, BoundedHullRiskData)]
    for var, value in zip(host.variables, x.tolist(), strict=True):
        if not var.fixed:
            var.set_value(value, skip_validation=True)
    for block, values in hulls:
        block._load_auxiliary(values)

    suffix = host.model.component("dual")
    if isinstance(suffix, pyo.Suffix) and suffix.import_enabled():
        suffix.clear()
        if duals is not None and duals.duals is not None:
            slopes = host.sense * duals.duals[: len(host.constraints)] / host.units
            suffix.update(zip(host.constraints, (slopes + 0.0).tolist(), strict=True))
        if duals is not None and duals.cone_duals is not None:
            heads = np.cumsum([0, *(cone.size for cone in host.extras.cones)])
            for row, head in zip(host.extras.nonlinear, heads, strict=False):
                if row.constraint is not None and row.conic is not None:
                    suffix[row.constraint] = host.sense * row.conic.dual(x, duals.cone_duals[head]) / row.unit


def _hull_values(member: Member, x: FloatArray) -> FloatArray:
    """Values of a hull block's own variables that satisfy its constraints at the solution."""
    adversary = member.block._problem.adversary
    program, term, losses = hull_program(adversary, member.block._per_sample)
    held = [*term.coefficients, term.price]
    program.lower[held] = program.upper[held] = x[[*member.coefficients, member.price]]
    # Rounding can leave the price a hair below the least that the rows allow.
    program.upper[term.price] = np.inf
    program.cost[losses] = adversary.weights
    program.cost[term.price] = max(member.radius, 1e-6 * term.unit / program.scale[term.price])
    program.objective_unit = term.unit
    found = solve_conic(program) if program.cones else Highs(program, Extras(), {}).solve(Request(Clock(None)))
    if found.x is None:
        raise SolverError(f"could not find values for the inner variables of '{member.block.name}'.")
    return (found.x / program.scale)[term.risk + 1 :]
