"""Trying the routes on one host, and judging what they leave."""

import logging
import math
from collections import deque

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import MissingDependencyError, SizeLimitError, SolverError
from pyomo_wdro.programs._clock import Clock
from pyomo_wdro.programs._program import Status
from pyomo_wdro.solving.backends._backend import Request
from pyomo_wdro.solving.drivers._cutting_planes import Search
from pyomo_wdro.solving.drivers._master import Master
from pyomo_wdro.solving.drivers._progress import Progress
from pyomo_wdro.solving.drivers._relaxation import Relaxation
from pyomo_wdro.solving.drivers._route import Route
from pyomo_wdro.solving.host._feasibility import leaking_integer
from pyomo_wdro.solving.host._monotonicity import pushed_upward
from pyomo_wdro.solving.host._repair import RISK_TOLERANCE, completed, snapped, substituted, with_true_penalties

_LOGGER = logging.getLogger("pyomo_wdro")
# How long to look for any feasible point after stopping without one.
_GRACE_SECONDS = 1.0


class Run:
    """Leaves the best point, with its exact risks, and the bound in `progress`.

    Its "infeasible" is only a route's claim, and its "unbounded" holds only if the model has a point.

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
        self._waiting, self._progress, self._definitions = deque(routes), progress, definitions
        self._relaxation = Relaxation(progress)
        self._refusal: SolverError | None = None
        self._has_run = False
        self.route = routes[0]
        self.notes: list[str] = []

    def status(self) -> Status:
        """Try the remaining routes in turn until one neither stalls nor is refused by its licence."""
        while self._waiting:
            status = self._attempt(self._waiting.popleft())
            if status not in (None, "stalled"):
                return status
            if status == "stalled" and leaking_integer(self._progress.host, self._progress.latest) is not None:
                # Every other route would switch the same row off.
                break
        if not self._has_run:
            raise self._refusal or SolverError("no route can run this model.")
        return "stalled"

    def dismiss_verdict(self) -> bool:
        """Go on after a claim of infeasibility that has no proof. Return whether it was only the barrier method's.

        A route that stopped at that method's word has yet to run.
        """
        was_the_barriers = self._relaxation.dismiss_verdict()
        if was_the_barriers and self.route.method != "barrier":
            self._waiting.appendleft(self.route)
        return was_the_barriers

    def _attempt(self, route: Route) -> Status | None:
        """Run one route. None says that its licence refused."""
        progress = self._progress
        if self._refusal is not None and route.solver != "gurobi" and not self.notes:
            self.notes.append(f"Moved on from gurobi to {route.solver}: {str(self._refusal).split('. ')[0]}.")
            _LOGGER.warning(self.notes[-1])
        progress.say(f"pyomo-wdro: {route}")
        try:
            is_barrier = route.method == "barrier"
            status = self._relaxation.run() if is_barrier else Search(Master(route, progress, self._relaxation)).run()
        except KeyboardInterrupt:
            progress.clock.interrupted, status = True, "interrupted"
        except (SizeLimitError, MissingDependencyError) as error:
            if route.solver != "gurobi":
                raise
            self._refusal = error
            return None
        self.route, self._has_run = route, True
        return self._judged(status)

    def _judged(self, status: Status) -> Status:
        progress = self._progress
        if status == "unbounded" or (status == "infeasible" and progress.x is None):
            return status
        if progress.clock.expired() and math.isinf(progress.upper - progress.lower):
            self._rescue()
        if progress.x is not None:
            self._make_exact(np.array(progress.x))
        if (progress.x is not None and progress.is_optimal) or progress.lower > progress.enough:
            return "optimal"
        return "stalled" if status in ("optimal", "infeasible") else status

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
        # A point that met a limit on a risk only by rounding error is lost.
        progress.x, progress.upper = point, math.inf if point is None else host.program.objective(point)
        progress.prove(progress.lower)
