"""Clarabel: continuous conic programs, solved afresh each time."""

import numpy as np

from pyomo_wdro.programs._conic import solve_conic
from pyomo_wdro.programs._program import Solution
from pyomo_wdro.solving.backends._base import Backend, Request

# An interior-point run that loses its way often finds it with shorter steps.
_CAUTIOUS: tuple[dict[str, float], ...] = (
    {},
    {"max_step_fraction": 0.9},
    {"max_step_fraction": 0.7, "equilibrate_enable": False},
)


class Clarabel(Backend):
    name = "clarabel"
    integers = integer_quadratic = nonlinear = False
    cones = True

    def solve(self, request: Request) -> Solution:
        program = self.program.copy()
        program.lower, program.upper = request.bounds or (program.lower, program.upper)
        program.cones = [*self.extras.cones, *program.cones]
        if (program.lower > program.upper).any():
            return Solution("infeasible")
        precision = float(np.clip(request.gap / 100, 1e-12, 1e-8))
        for caution in _CAUTIOUS:
            found = solve_conic(
                program,
                {"tol_gap_abs": precision, "tol_gap_rel": precision, **caution, **self.options},
                request.clock.expired,
                origin=request.near,
            )
            if found.status != "stalled" or request.clock.expired():
                break
        return found
