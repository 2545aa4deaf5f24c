"""Refusing numbers that a solver would drop or take for infinite, even after scaling.

HiGHS, SCIP and Gurobi drop matrix entries below 1e-12, 1e-11 and 1e-13 as they are set here. HiGHS rejects entries from
1e15, and all take costs and limits from 1e20 for infinite.
"""

import numpy as np

from pyomo_wdro._errors import ModelError
from pyomo_wdro.programs._program import Rows
from pyomo_wdro.solving.host._host import Host

# A scaled matrix entry must lie between these two sizes.
_SMALLEST = 1e-10
_LARGEST = 1e13
# Solvers take a limit of this size for none.
_INFINITE = 1e20
# A dropped entry matters if it can move its row by this much.
_FELT = 1e-7
# How far a variable without a bound is taken to go, in its own scale.
_REACH = 1e7
# Beyond this ratio of costs, the lesser ones are below the solvers' tolerances.
_COST_RANGE = 1e16


def check_magnitudes(host: Host) -> None:
    """Raise an error that names the first entry, limit, bound or cost which no solver would see as it is."""
    program = host.program
    rows = Rows.stack(program.rows, program.width)
    entries = rows.matrix.tocoo()
    reach = np.maximum(np.abs(program.lower), np.abs(program.upper)) / program.scale
    reach = np.where(reach < _INFINITE, reach, _REACH)
    size = np.abs(entries.data)
    is_free = (program.lower < program.upper)[entries.col]
    faults = {"small": (size < _SMALLEST) & (size * reach[entries.col] > _FELT), "large": (size > _LARGEST) & is_free}
    for word, marks in faults.items():
        if marks.any():
            row = entries.row[marks][0]
            column = entries.col[marks][0]
            raise ModelError(
                f"the coefficient {host.matrix[row, column]:g} of '{host.variables[column].name}' in constraint "
                f"'{host.constraints[row].name}' is too {word} beside the model's other numbers for a solver to "
                "handle. Rescale the variable or the constraint."
            )
    if (beyond := (rows.lower >= _INFINITE) | (rows.upper <= -_INFINITE)).any():
        raise ModelError(
            f"the limit of constraint '{host.constraints[beyond.argmax()].name}' is too large. Rescale it."
        )
    if (beyond := (program.lower / program.scale >= _INFINITE) | (program.upper / program.scale <= -_INFINITE)).any():
        raise ModelError(f"a bound of '{host.variables[beyond.argmax()].name}' is too large. Rescale the variable.")

    costs = np.abs(program.cost) * program.scale * (program.lower < program.upper)
    usual = (
        costs[host.risk_columns]
        if costs[host.risk_columns].any()
        else costs[costs * reach > _FELT * program.objective_unit / _COST_RANGE]
    )
    if usual.any() and costs.max() > _COST_RANGE * np.median(usual[usual > 0]):
        raise ModelError(
            f"the cost {abs(program.cost[costs.argmax()]):g} of '{host.variables[costs.argmax()].name}' is too large "
            "beside the others for a solver to see them. Lower it, or forbid the variable by fixing it."
        )
