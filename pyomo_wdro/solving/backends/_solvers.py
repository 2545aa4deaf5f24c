"""The solvers that `solve` knows by name."""

from typing import Any

from pyomo_wdro._errors import require
from pyomo_wdro.solving.backends._backend import Solver
from pyomo_wdro.solving.backends._clarabel import CLARABEL
from pyomo_wdro.solving.backends._gurobi import GUROBI
from pyomo_wdro.solving.backends._highs import HIGHS
from pyomo_wdro.solving.backends._pyomo import pyomo_solver
from pyomo_wdro.solving.backends._scip import SCIP

SOLVERS = {solver.name: solver for solver in (HIGHS, CLARABEL, GUROBI, SCIP)}


def find_solver(solver: Any) -> Solver:
    """The solver that a user has named, or given as a Pyomo solver object."""
    if not (isinstance(solver, str) and solver in SOLVERS):
        return pyomo_solver(solver, SOLVERS)
    found = SOLVERS[solver]
    if found.module is not None:
        require(found.module, found.name)
    return found
