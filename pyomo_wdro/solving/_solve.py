"""`solve`: from a Pyomo model to a certified result."""

import copy
import logging
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np

from pyomo_wdro._arrays import number
from pyomo_wdro._errors import MissingDependencyError, ModelError, SizeLimitError, SolverError
from pyomo_wdro.adversary._risk import exact_risk
from pyomo_wdro.programs._clock import Clock
from pyomo_wdro.programs._program import Status
from pyomo_wdro.solving._result import Result
from pyomo_wdro.solving._routes import plan
from pyomo_wdro.solving.backends._base import Request
from pyomo_wdro.solving.cuts._master import Master
from pyomo_wdro.solving.cuts._route import Route
from pyomo_wdro.solving.cuts._search import Search
from pyomo_wdro.solving.host._direction import check_directions, pushed_upward
from pyomo_wdro.solving.host._host import Host
from pyomo_wdro.solving.host._load import load
from pyomo_wdro.solving.host._progress import Progress
from pyomo_wdro.solving.host._relaxation import Relaxation
from pyomo_wdro.solving.host._repair import RISK_TOLERANCE, completed, snapped, substituted

_LOGGER = logging.getLogger("pyomo_wdro")
# How long to look for any feasible point after stopping without one.
_GRACE_SECONDS = 1.0


def solve(
    model: Any,
    solver: Any = "auto",
    method: str = "auto",
    *,
    cuts: str = "auto",
    rel_gap: float = 1e-6,
    abs_gap: float = 1e-9,
    time_limit: float | None = None,
    tee: bool = False,
    solver_options: Mapping[str, Any] | None = None,
) -> Result:
    """Solve a Pyomo model with risk blocks, and load the best feasible point into it.

    Afterwards each block's ``risk`` is the true worst-case risk of its coefficients. Without a feasible
    point, or after an error, the model is as it was.

    Parameters
    ----------
    model
        A concrete Pyomo model with at most one active objective.
    solver
        ``"gurobi"``, ``"highs"``, ``"clarabel"``, ``"scip"``, any other Pyomo solver's name or object,
        or ``"auto"``: open source for a continuous host, and for an integer one Gurobi if it is
        installed and its licence admits the model.
    method
        ``"barrier"`` (an interior-point method with the oracle inside it), ``"lazy"`` (cuts from a callback,
        in one search tree), ``"cutting_plane"`` (Algorithm 1), ``"hull"``, ``"hull_per_sample"``,
        ``"enumerate"`` or ``"auto"``.
    cuts
        ``"per_sample"`` (the paper's rows), ``"grouped"`` (sums of them, placed by the barrier method) or ``"auto"``.
    rel_gap, abs_gap
        The status is ``"optimal"`` once a valid bound is within either of the objective.
    time_limit
        In seconds. Like Ctrl-C, it ends the solve with the best point so far and a true gap.
    tee
        Print the bounds and cuts of each iteration.
    solver_options
        Passed to the solver, in its own words.
    """
    clock = Clock(None if time_limit is None else number("time_limit", time_limit, infinite=True))
    if not isinstance(solver_options, Mapping | None):
        raise ModelError(f"solver_options must be a dict, not {solver_options!r}.")
    host = Host(model)
    if not host.variables:
        raise ModelError("the model has no active risk block and no variables to solve for.")
    progress = Progress(host, clock, number("rel_gap", rel_gap), number("abs_gap", abs_gap), tee)
    definitions = check_directions(host)
    routes = plan(host, solver, method, cuts, solver_options or {})
    notes: list[str] = []
    with clock.listening():
        status, route = _attempt(routes, progress, notes)
        if status == "unbounded":
            status = _feasibility(route, progress)
        elif clock.expired() and math.isinf(progress.upper - progress.lower):
            _rescue(route, progress)
        if status in ("infeasible", "unbounded"):
            progress.x, progress.upper = None, math.inf
            progress.lower = math.inf if status == "infeasible" else -math.inf
        elif progress.x is not None:
            status = _finish(route, progress, status, definitions)
        elif status == "stalled" and definitions:
            raise pushed_upward(*definitions[0])
    if status == "stalled":
        notes.append("The gap stopped closing, at the limit of the solver's accuracy or of its own options.")
    if method == "barrier" and host.is_integer:
        route = replace(route, method="barrier")
    result = _result(status, route, progress, notes)
    progress.say(f"\n{result}")
    return result


def _attempt(routes: list[Route], progress: Progress, notes: list[str]) -> tuple[Status, Route]:
    """Try the routes in turn until one neither stalls nor is refused by its licence."""
    outcome: tuple[Status, Route] | None = None
    refusal: SolverError | None = None
    relaxation = Relaxation(progress)
    for route in routes:
        if refusal is not None and route.solver != "gurobi" and not notes:
            notes.append(f"Moved on from gurobi to {route.solver}: {str(refusal).split('. ')[0]}.")
            _LOGGER.warning(notes[-1])
        progress.say(f"pyomo-wdro: {route}")
        try:
            status = (
                relaxation.run() if route.method == "barrier" else Search(Master(route, progress, relaxation)).run()
            )
            outcome = status, route
        except KeyboardInterrupt:
            progress.clock.interrupted = True
            return "interrupted", route
        except (SizeLimitError, MissingDependencyError) as error:
            if route.solver != "gurobi":
                raise
            refusal = error
            continue
        if outcome[0] != "stalled" or progress.gap <= progress.rel_gap:
            break
    if outcome is None:
        raise refusal or SolverError("no route can run this model.")
    return outcome


def _feasibility(route: Route, progress: Progress) -> Status:
    """A model whose objective has no bound is unbounded only if it has a feasible point."""
    if progress.x is not None:
        return "unbounded"
    host = copy.copy(progress.host)
    host.program = host.program.copy()
    host.program.cost[:], host.program.hessian, host.program.offset = 0, None, 0.0
    search = Progress(host, progress.clock, 1.0, 1.0, False)
    status = Search(Master(route, search, Relaxation(search))).run()
    return "unbounded" if status == "optimal" else "stalled" if status == "unbounded" else status


def _rescue(route: Route, progress: Progress) -> None:
    """Solve the host alone, with risks that are merely non-negative, for some point and some bound."""
    host = progress.host
    backend = route.for_host(host)(host.program.copy())
    try:
        found = backend.solve(Request(Clock(_GRACE_SECONDS), gap=0.1))
    finally:
        backend.close()
    progress.prove(found.bound)
    if found.x is not None and progress.x is None:
        x = snapped(host, found.x)
        risks = [risk for risk, _ in _exact_risks(host, x)]
        if not progress.offer(substituted(host, x, risks)) and host.has_followers:
            progress.offer(completed(host, route.for_host(host), x, risks))
    progress.record("master")


def _exact_risks(host: Host, x: Any) -> list[tuple[float, float]]:
    """Each block's worst-case risk at `x`, and the price that attains it."""
    return [
        exact_risk(m.block._problem.adversary, m.adversary.centred(x[m.coefficients]), m.radius, float(x[m.price]))
        for m in host.members
    ]


def _finish(route: Route, progress: Progress, status: Status, definitions: list[tuple[str, str]]) -> Status:
    """Put the exact risks into the best point, load it, and judge the gap that is left."""
    host, x = progress.host, np.array(progress.x)
    exact = _exact_risks(host, x)
    risks = [risk for risk, _ in exact]
    x[[member.price for member in host.members]] = [price for _, price in exact]
    point = completed(host, route.for_host(host), x, risks) if definitions else None
    if point is None:
        point = substituted(host, x, risks, 2 * RISK_TOLERANCE)
    if point is None:
        if definitions:
            raise pushed_upward(*definitions[0])
        raise SolverError(f"solver {route.solver!r} returned a point that breaks the constraints. Try another solver.")
    progress.x, progress.upper = point, host.program.objective(point)
    progress.prove(progress.lower)
    load(host, point, progress.duals)
    if progress.gap <= progress.rel_gap and progress.upper - progress.lower <= max(progress.abs_gap, progress.target):
        return "optimal"
    return "stalled" if status == "optimal" else status


def _result(status: Status, route: Route, progress: Progress, notes: list[str]) -> Result:
    sense, solved = progress.host.sense, progress.x is not None
    return Result(
        status=status,
        objective=sense * progress.upper + 0.0 if solved else None,
        bound=sense * min(progress.lower, progress.upper) + 0.0,
        gap=progress.gap if solved else math.inf,
        solver=route.solver,
        method=route.method,
        cut_kind=route.cuts,
        history=progress.history(),
        cuts=progress.cuts,
        oracle_passes=progress.passes,
        seconds=progress.clock.elapsed,
        variables=progress.size[0],
        constraints=progress.size[1],
        message=" ".join(notes),
    )
