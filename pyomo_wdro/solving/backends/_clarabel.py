"""Clarabel: continuous conic programs, solved afresh each time."""

from dataclasses import replace

import numpy as np

from pyomo_wdro.programs._conic import solve_conic
from pyomo_wdro.programs._duality import certified
from pyomo_wdro.programs._program import Program, Solution
from pyomo_wdro.solving.backends._backend import Abilities, Backend, Request, Solver

# An interior-point run that loses its way often finds it with shorter steps.
_CAUTIOUS: tuple[dict[str, float], ...] = (
    {},
    {"max_step_fraction": 0.9},
    {"max_step_fraction": 0.7, "equilibrate_enable": False},
)


class Clarabel(Backend):
    def solve(self, request: Request) -> Solution:
        program = self.program.copy()
        program.lower, program.upper = request.bounds or (program.lower, program.upper)
        program.cones = [*self.extras.cones, *program.cones]
        if (program.lower > program.upper).any():
            return Solution("infeasible")
        precision = float(np.clip(request.gap / 100, 1e-12, 1e-8))
        best = Solution("stalled")
        for caution in _CAUTIOUS:
            options = {"tol_gap_abs": precision, "tol_gap_rel": precision, **caution, **self.options}
            found = solve_conic(program, options, request.clock.expired, origin=request.near)
            if found.status in ("infeasible", "unbounded"):
                return found
            found = _with_proven_bound(program, found)
            if found.status == "optimal" or request.clock.expired():
                return found
            if found.x is not None and found.bound >= best.bound:
                best = found
        return best


def _with_proven_bound(program: Program, found: Solution) -> Solution:
    """The bound that the multipliers prove in place of Clarabel's own. Without one, the solve has stalled."""
    if found.x is None or found.duals is None or found.cone_duals is None:
        return found
    multipliers = np.append(found.duals, found.cone_duals) / program.objective_unit
    scale = program.scale
    proof = certified(program, found.x / scale, multipliers, program.lower / scale, program.upper / scale)
    return replace(proof, status=found.status if proof.bound > -np.inf else "stalled")


CLARABEL = Solver(
    "clarabel",
    Clarabel,
    Abilities(
        integers=False, integer_quadratic=False, nonlinear=False, ordered_sets=False, cones=True, suits_monoliths=True
    ),
)
