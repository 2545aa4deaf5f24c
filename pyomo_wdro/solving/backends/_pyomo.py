"""Any other Pyomo solver, given a private Pyomo copy of the master."""

import logging
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.common.errors import ApplicationError, PyomoException
from pyomo.common.log import LoggingIntercept
from pyomo.contrib.solver.common.base import LegacySolverWrapper, SolverBase
from pyomo.opt import TerminationCondition

from pyomo_wdro._errors import MissingDependencyError, SolverError
from pyomo_wdro.blocks._expressions import row_relations
from pyomo_wdro.programs._program import Program, Solution, Status
from pyomo_wdro.solving.backends._base import Backend, Request
from pyomo_wdro.solving.backends._extras import Extras

_VERDICTS: dict[Any, Status] = {
    TerminationCondition.optimal: "optimal",
    TerminationCondition.globallyOptimal: "optimal",
    TerminationCondition.infeasible: "infeasible",
    TerminationCondition.unbounded: "unbounded",
    TerminationCondition.infeasibleOrUnbounded: "unbounded",
}
# Solvers that read only linear models, with their option for a time limit and their options for an exact solve.
LINEAR: dict[str, tuple[str, dict[str, Any]]] = {
    "glpk": ("tmlim", {"mipgap": 0}),
    "cbc": ("sec", {"ratio": 0, "increment": 0, "primalT": 1e-9, "dualT": 1e-9}),
}
# Pyomo misses these verdicts in GLPK's log.
_GLPK_VERDICTS: dict[str, Status] = {"HAS NO PRIMAL FEASIBLE": "infeasible", "HAS UNBOUNDED": "unbounded"}


def find_solver(solver: Any) -> tuple[str, Any]:
    """The name and the object of a Pyomo solver given as either."""
    with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
        found = pyo.SolverFactory(solver) if isinstance(solver, str) else solver
    if not hasattr(found, "solve") or not hasattr(found, "available"):
        raise SolverError(f"solver must be a name or a Pyomo solver object, not {solver!r}.")
    name = solver if isinstance(solver, str) else getattr(found, "name", None) or type(found).__name__
    if name == "wdro":
        raise SolverError("solver='wdro' would call itself. Name the solver of the master, such as 'highs'.")
    if not isinstance(found, LegacySolverWrapper) and (isinstance(found, SolverBase) or not hasattr(found, "options")):
        raise SolverError(f"solver {name!r} lacks Pyomo's classic interface. Pass pyo.SolverFactory(name) or the name.")
    try:
        available = bool(found.available())
    except (ApplicationError, RuntimeError):
        available = False
    if not available:
        raise MissingDependencyError(f"solver {name!r} is not available to Pyomo. Install it, or use solver='highs'.")
    return name, found


class PyomoSolver(Backend):
    tolerance = 1e-8

    def __init__(self, program: Program, extras: Extras, options: Mapping[str, Any], *, name: str, solver: Any) -> None:
        super().__init__(program, extras, options)
        self.name, self._solver = name, solver
        self._model = pyo.ConcreteModel()
        self._model.x, self._model.rows = pyo.VarList(), pyo.ConstraintList()
        self._variables: list[Any] = []

    def solve(self, request: Request) -> Solution:
        model, program = self._model, self.program
        integer = self._update(request)
        model.del_component("dual")
        if not integer:
            model.dual = pyo.Suffix(direction=pyo.Suffix.IMPORT)
        try:
            with LoggingIntercept(module="pyomo", level=logging.CRITICAL):
                status, bound = self._run(request)
        except (ApplicationError, PyomoException, RuntimeError, ValueError, NotImplementedError) as error:
            parts = [row.name for row in self.extras.nonlinear] + [sos.name for sos in self.extras.ordered_sets]
            hint = f" It may be unable to represent {parts[0]}." if parts else ""
            raise SolverError(f"solver {self.name!r} failed: {error}.{hint} Try solver='auto'.") from error
        if bound is None:
            return Solution(status if status != "optimal" else "stalled")
        # A variable that no row holds never reaches the solver.
        x = np.array([0.0 if var.value is None else var.value for var in self._variables]).clip(
            *self._domains(request)[:2]
        )
        duals = None if integer or not model.dual else [model.dual.get(row, 0.0) for row in model.rows.values()]
        return program.solution(status, x, bound - self._offset, duals)

    def _run(self, request: Request) -> tuple[Status, float | None]:
        """The status, and a bound if a point was loaded."""
        model, solver = self._model, self._solver
        if hasattr(solver, "set_instance"):
            solver.set_instance(model)
        results = solver.solve(model, load_solutions=False, **self._keywords(request))
        status = _VERDICTS.get(results.solver.termination_condition, "stalled")
        if status == "stalled" and self.name == "glpk":
            status = next((verdict for text, verdict in _GLPK_VERDICTS.items() if text in solver._log), status)
        if status in ("infeasible", "unbounded") or not len(results.solution):
            return status, None
        model.solutions.load_from(results)
        if status != "optimal" or (objective := pyo.value(model.objective, exception=False)) is None:
            return "stalled", -math.inf
        if model.component("dual") is not None:
            return status, objective
        # An integer solver that stops at its own gap still says "optimal", so its bound has the last word.
        if self.name in LINEAR and not self.options and not solver.options:
            return status, objective
        bound = results.problem[0].lower_bound
        return status, min(bound, objective) if isinstance(bound, int | float) and math.isfinite(bound) else objective

    def _keywords(self, request: Request) -> dict[str, Any]:
        remaining = request.clock.remaining
        seconds = max(math.ceil(remaining), 1) if math.isfinite(remaining) else None
        if self.name not in LINEAR:
            return {"options": dict(self.options), **({"timelimit": seconds} if seconds else {})}
        # Pyomo's own time limit would kill these programs before they write their best point.
        time_option, exact = LINEAR[self.name]
        return {
            "options": {
                **exact,
                **({time_option: seconds} if seconds else {}),
                **self._solver.options,
                **self.options,
            }
        }

    def _update(self, request: Request) -> bool:
        model, program, known = self._model, self.program, len(self._variables)
        self._variables += [model.x.add() for _ in range(program.width - known)]
        lower, upper, integer = self._domains(request)
        for var, low, high, whole in zip(self._variables, lower.tolist(), upper.tolist(), integer, strict=True):
            var.domain = pyo.Integers if whole else pyo.Reals
            var.bounds = np.ceil([low, -high]) * [1, -1] if whole else (low, high)
        for relation in row_relations(self._new_rows(), self._variables):
            model.rows.add(relation)
        if not known:
            self._add_objective_and_extras()
        return bool(integer.any() or self.extras.ordered_sets)

    def _add_objective_and_extras(self) -> None:
        model, x, scale = self._model, self._variables, self.program.scale.tolist()
        cost, hessian = self.program.scaled_cost().tolist(), self.program.scaled_hessian()
        linear = pyo.quicksum(a * var for a, var in zip(cost, x, strict=True) if a)
        entries = zip(hessian.data.tolist(), hessian.row, hessian.col, strict=True)
        quadratic = pyo.quicksum(0.5 * a * x[i] * x[j] for a, i, j in entries)
        model.objective = pyo.Objective(expr=self._offset + linear + quadratic)
        model.nonlinear = pyo.ConstraintList()
        for row in self.extras.nonlinear:
            body = self.extras.translate(row, lambda j: scale[j] * x[j], {**vars(pyo), "abs": abs})
            model.nonlinear.add((row.lower, body, row.upper))
        for number, sos in enumerate(self.extras.ordered_sets):
            members = ([x[j] for j in sos.columns], sos.weights)
            model.add_component(f"sos{number}", pyo.SOSConstraint(rule=lambda _, pair=members: pair, sos=sos.level))
