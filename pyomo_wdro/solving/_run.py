"""Trying the routes on one host, and judging what they leave."""

import copy
import logging
import math

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import MissingDependencyError, SizeLimitError, SolverError
from pyomo_wdro.programs._clock import Clock
from pyomo_wdro.programs._program import Status
from pyomo_wdro.solving.backends._base import Request
from pyomo_wdro.solving.cuts._master import Master
from pyomo_wdro.solving.cuts._route import Route
from pyomo_wdro.solving.cuts._search import Search
from pyomo_wdro.solving.host._direction import pushed_upward
from pyomo_wdro.solving.host._progress import Progress
from pyomo_wdro.solving.host._relaxation import Relaxation
from pyomo_wdro.solving.host._repair import RISK_TOLERANCE, completed, snapped, substituted, with_true_penalties

_LOGGER = logging.getLogger("pyomo_wdro")
# How long to look for any feasible point after stopping without one.
_GRACE_SECONDS = 1.0


class Run:
    """Leaves the best point, with its exact risks, and the bound in `progress`.

    Parameters
    ----------
    definitions
        What `check_directions` could not decide.

    Attributes
    ----------
    route
        The one that ran last.
    notes
        What the user should know of the way there.
    """

    def __init__(self, routes: list[Route], progress: Progress, definitions: list[tuple[str, str]]) -> None:
        self._routes, self._progress, self._definitions = routes, progress, definitions
        self.route = routes[0]
        self.notes: list[str] = []

    def status(self) -> Status:
        """Try the routes in turn until one neither stalls nor is refused by its licence."""
        progress, relaxation = self._progress, Relaxation(self._progress)
        status: Status | None = None
        refusal: SolverError | None = None
        for route in self._routes:
            if refusal is not None and route.solver != "gurobi" and not self.notes:
                self.notes.append(f"Moved on from gurobi to {route.solver}: {str(refusal).split('. ')[0]}.")
                _LOGGER.warning(self.notes[-1])
            progress.say(f"pyomo-wdro: {route}")
            try:
                is_barrier = route.method == "barrier"
                status = relaxation.run() if is_barrier else Search(Master(route, progress, relaxation)).run()
            except KeyboardInterrupt:
                progress.clock.interrupted, status = True, "interrupted"
            except (SizeLimitError, MissingDependencyError) as error:
                if route.solver != "gurobi":
                    raise
                refusal = error
                continue
            self.route = route
            if (status := self._judged(status)) != "stalled":
                break
        if status is None:
            raise refusal or SolverError("no route can run this model.")
        if status == "stalled" and progress.x is None and self._definitions:
            raise pushed_upward(*self._definitions[0])
        return status

    def _judged(self, status: Status) -> Status:
        progress = self._progress
        if status == "unbounded":
            status = self._unbounded_or_infeasible()
        elif progress.clock.expired() and math.isinf(progress.upper - progress.lower):
            self._rescue()
        if status in ("infeasible", "unbounded"):
            progress.x, progress.upper = None, math.inf
            progress.lower = math.inf if status == "infeasible" else -math.inf
        elif progress.x is not None:
            self._make_exact(np.array(progress.x))
            distance = progress.upper - progress.lower
            if progress.gap <= progress.rel_gap and distance <= max(progress.abs_gap, progress.target):
                return "optimal"
        return "stalled" if status == "optimal" else status

    def _unbounded_or_infeasible(self) -> Status:
        """A model whose objective has no bound is unbounded only if it has a feasible point."""
        if self._progress.x is not None:
            return "unbounded"
        host = copy.copy(self._progress.host)
        host.program = host.program.copy()
        host.program.cost[:], host.program.hessian, host.program.offset = 0, None, 0.0
        search = Progress(host, self._progress.clock, 1.0, 1.0, False)
        route = next(route for route in (self.route, *self._routes) if route.method != "barrier")
        status = Search(Master(route, search, Relaxation(search))).run()
        return "unbounded" if status == "optimal" else "stalled" if status == "unbounded" else status

    def _rescue(self) -> None:
        """Solve the host alone, with risks that are merely non-negative, for some point and some bound."""
        progress, host = self._progress, self._progress.host
        backend = self.route.for_host(host)(host.program.copy())
        try:
            found = backend.solve(Request(Clock(_GRACE_SECONDS), gap=0.1))
        finally:
            backend.close()
        progress.prove(found.bound)
        if found.x is not None and progress.x is None:
            x = snapped(host, found.x)
            risks = [member.exact(x)[0] for member in host.members]
            if not progress.offer(substituted(host, x, risks)) and host.has_followers:
                progress.offer(completed(host, self.route.for_host(host), x, risks))
        progress.record("master")

    def _make_exact(self, x: FloatArray) -> None:
        """Put the exact risks, the prices that attain them and the true penalties into the best point."""
        progress, host = self._progress, self._progress.host
        exact = [member.exact(x) for member in host.members]
        risks = [risk for risk, _ in exact]
        x[[member.price for member in host.members]] = [price for _, price in exact]
        point = completed(host, self.route.for_host(host), x, risks) if self._definitions else None
        if point is None:
            point = substituted(host, with_true_penalties(host, x), risks, 2 * RISK_TOLERANCE)
        if point is None and self._definitions:
            raise pushed_upward(*self._definitions[0])
        if point is None:
            raise SolverError(
                f"solver {self.route.solver!r} returned a point that breaks the constraints. Try another solver."
            )
        progress.x, progress.upper = point, host.program.objective(point)
        progress.prove(progress.lower)
