"""The bound that a solver's multipliers prove. Its objective value proves none: a method may stop early."""

import math

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.programs._program import Program, Rows, Solution

# A reduced cost passes for zero below this fraction of its terms, or below the dual tolerance that solvers are given.
_CANCELLED, _TOLERANCE = 1e-7, 2e-9


def certified(program: Program, x: FloatArray, duals: FloatArray, lower: FloatArray, upper: FloatArray) -> Solution:
    """The solution of a linear or convex quadratic program, with the least value of its Lagrangian as the bound.

    All arguments are in the solver's units. The rows are ours, so a coefficient that the solver dropped still counts.
    """
    rows = Rows.stack(program.rows, program.width)
    limits = np.where(duals > 0, rows.lower, rows.upper)
    duals, limits = np.where(np.isfinite(limits), duals, 0.0), np.where(np.isfinite(limits), limits, 0.0)
    cost, pull = program.scaled_cost(), program.scaled_hessian() @ x
    reduced = cost + pull - duals @ rows.matrix
    size = np.abs(cost) + np.abs(pull) + np.abs(duals) @ abs(rows.matrix)
    distance = np.where(reduced > 0, x - lower, upper - x)
    is_noise = np.abs(reduced) <= _CANCELLED * size + _TOLERANCE * np.isinf(distance)
    distance = np.where(is_noise, np.minimum(distance, np.abs(x)), distance)
    bound = float((cost + pull / 2) @ x - duals @ (rows.matrix @ x - limits) - np.abs(reduced) @ distance)
    return program.solution("optimal", x, bound if math.isfinite(bound) else -math.inf, duals, reduced)
