"""``SolverFactory("wdro")``: `solve` with Pyomo's standard results."""

import inspect
import math
from typing import Any

import pyomo.environ as pyo
from pyomo.common.collections import Bunch
from pyomo.opt import OptSolver, SolverResults, SolverStatus, TerminationCondition

from pyomo_wdro._errors import ModelError
from pyomo_wdro.solving._result import Result
from pyomo_wdro.solving._solve import solve

_OUTCOMES = {
    "optimal": (SolverStatus.ok, TerminationCondition.optimal),
    "time_limit": (SolverStatus.aborted, TerminationCondition.maxTimeLimit),
    "interrupted": (SolverStatus.aborted, TerminationCondition.userInterrupt),
    "infeasible": (SolverStatus.warning, TerminationCondition.infeasible),
    "unbounded": (SolverStatus.warning, TerminationCondition.unbounded),
    "stalled": (SolverStatus.warning, TerminationCondition.minStepLength),
}
_ARGUMENTS = list(inspect.signature(solve).parameters)[1:]
# Pyomo's usual keywords for the files of a shell solver. No file is written here.
_WITHOUT_EFFECT = ("keepfiles", "symbolic_solver_labels", "report_timing", "warmstart")


@pyo.SolverFactory.register("wdro", doc="Models with Wasserstein risk blocks, solved by pyomo_wdro")
class WdroSolver:
    """Takes the keywords of `solve` when it is made, in `options`, or when it solves.

    Attributes
    ----------
    result
        The `Result` of the last solve.
    """

    name = "wdro"

    def __init__(self, **keywords: Any) -> None:
        self.options = Bunch(**keywords.pop("options", {}), **keywords)
        self.result: Result | None = None

    def set_options(self, text: str) -> None:
        """Set options from ``"name=value name=value"``."""
        self.options.update(OptSolver._options_string_to_dict(text))

    def available(self, exception_flag: bool = True) -> bool:
        return True

    def license_is_valid(self) -> bool:
        return True

    def version(self) -> tuple[int, ...]:
        from pyomo_wdro import __version__

        return tuple(int(part) for part in __version__.split(".") if part.isdigit())

    def solve(self, model: Any, *, load_solutions: bool = True, **keywords: Any) -> SolverResults:
        """Solve `model`. With ``load_solutions=False``, load the point by ``model.solutions.load_from``."""
        settings = {**self.options, **(keywords.pop("options", None) or {}), **keywords}
        if "timelimit" in settings:
            settings["time_limit"] = settings.pop("timelimit")
        settings = {name: value for name, value in settings.items() if name not in _WITHOUT_EFFECT}
        if unknown := [name for name in settings if name not in _ARGUMENTS]:
            raise ModelError(
                f"the wdro solver has no option {unknown[0]!r}. It takes {', '.join(_ARGUMENTS)}; "
                "the underlying solver's own options go in solver_options."
            )
        solved = model if load_solutions else model.clone()
        self.result = solve(solved, **settings)
        results = _standard(solved, self.result)
        if not load_solutions and self.result.objective is not None:
            _attach_solution(results, solved)
        return results

    def __enter__(self) -> "WdroSolver":
        return self

    def __exit__(self, *exception: Any) -> None:
        return None


def _standard(model: Any, result: Result) -> SolverResults:
    results = SolverResults()
    results.solver.name = f"wdro ({result.method} on {result.solver})"
    results.solver.status, results.solver.termination_condition = _OUTCOMES[result.status]
    results.solver.message = result.message or result.status
    results.solver.wallclock_time = result.seconds
    objective = next(model.component_data_objects(pyo.Objective, active=True), None)
    problem = results.problem
    problem.name, problem.sense = model.name, pyo.minimize if objective is None else objective.sense
    incumbent = int(problem.sense) * math.inf if result.objective is None else result.objective
    problem.lower_bound, problem.upper_bound = (result.bound, incumbent)[:: int(problem.sense)]
    problem.number_of_variables, problem.number_of_constraints = result.variables, result.constraints
    return results


def _attach_solution(results: SolverResults, solved: Any) -> None:
    """Store the values of a solved clone by ComponentUID, which the original model resolves too."""
    solution = results.solution.add()
    solution._cuid = True
    for var in solved.component_data_objects(pyo.Var):
        if var.value is not None and not var.fixed:
            solution.variable[pyo.ComponentUID(var, context=solved)] = {"Value": var.value}
    for constraint, dual in (solved.component("dual") or {}).items():
        solution.constraint[pyo.ComponentUID(constraint, context=solved)] = {"Dual": dual}
