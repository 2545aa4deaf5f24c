"""Algorithm 1: solve the master, ask the oracle, add cuts, until the bounds meet.

The lazy method is the same loop with a callback inside the master's solve. It normally ends after one
round, and the point it returns is checked like any other.
"""

import math
from dataclasses import replace

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.formulations._evaluation import Evaluation
from pyomo_wdro.programs._program import Solution, Status
from pyomo_wdro.solving.backends._backend import Backend, Request
from pyomo_wdro.solving.drivers._callback import LazyCuts
from pyomo_wdro.solving.drivers._master import Master
from pyomo_wdro.solving.drivers._root import seed_master
from pyomo_wdro.solving.host._feasibility import leaking_integer
from pyomo_wdro.solving.host._ray import is_ray, steepest_ray
from pyomo_wdro.solving.host._repair import RISK_TOLERANCE, completed, snapped, substituted

# Rounds without a better point or bound, after which the loop gives up.
_PATIENCE = 60
# The largest box, in natural sizes of the coefficients, in which an unbounded master is given cuts.
_FARTHEST = 1e7
# Directions of an unbounded master that may turn out not to be the model's, before the loop gives up.
_MOST_RAYS = 20


class Search:
    """One route's attempt to close the gap."""

    def __init__(self, master: Master) -> None:
        self._master, self._progress, self._host = master, master.progress, master.host
        self._clock = master.progress.clock
        self._start: FloatArray | None = None
        self._last: tuple[FloatArray, list[Evaluation]] | None = None
        self._reach = 10.0
        self._rays_left = _MOST_RAYS
        # The fraction of the allowed gap that the master and the callback may use up.
        self._laxity = 0.25

    def run(self) -> Status:
        master = self._master
        if master.verdict is not None:
            return master.verdict
        seed_master(master)
        if self._host.is_integer and self._progress.is_closed:
            return "optimal"
        backend = master.route.backend(master.program, self._host.extras, master.route.options)
        try:
            status = self._loop(backend)
        finally:
            backend.close()
            self._progress.size = (
                master.program.width,
                master.program.height + sum(map(len, master.program.cones)),
            )
        if self._last is not None:
            master.remember(self._last[0])
            if status != "optimal":
                self._complete(*self._last)
        return status

    def _loop(self, backend: Backend) -> Status:
        master, progress, idle = self._master, self._progress, 0
        tolerance, contradictions = 2 * backend.tolerance, progress.contradictions
        while not self._clock.expired() and progress.contradictions == contradictions:
            before, previous = (progress.upper, progress.lower), self._last
            request = self._request(tolerance)
            found = self._solve(backend, request)
            if found.status == "unbounded":
                if self._bound_relaxation(backend, tolerance) or self._clock.expired():
                    continue
                if (verdict := self._follow_ray()) is not None:
                    return verdict
                continue
            if found.status == "infeasible":
                return "infeasible" if progress.x is None else "stalled"
            progress.prove(found.bound)
            if found.x is None:
                break
            if (
                found.status == "optimal"
                and not self._host.is_integer
                and found.bound >= progress.lower - progress.target
            ):
                progress.duals = found
            progress.latest = found.x
            x, evaluations = self._examine(found.x)
            added = 0 if progress.is_closed else master.refine(evaluations, x, tolerance)
            if added and self._host.is_integer and request.callback is None:
                added += self._polish(backend, x, tolerance)
            progress.record("master", added)
            if progress.is_closed:
                return "optimal"
            if leaking_integer(self._host, found.x) is not None:
                break

            gained = max(before[0] - progress.upper, progress.lower - before[1])
            idle = 0 if not gained <= 1e-3 * progress.target else idle + 1
            stuck = not added or (previous is not None and np.array_equal(previous[0], x))
            if stuck and found.status == "optimal" and self._is_tree(request) and self._laxity > 1e-3:
                self._laxity /= 20 if request.gap <= progress.rel_gap else 1.5
            elif stuck or idle > _PATIENCE + 10 * sum(len(term.beta) for term in master.terms):
                break
        return self._clock.reason or "stalled"

    def _is_tree(self, request: Request) -> bool:
        return self._host.is_integer or request.callback is not None or bool(self._host.extras.nonlinear)

    def _request(self, tolerance: float) -> Request:
        master, progress = self._master, self._progress
        gap = self._laxity * progress.rel_gap
        callback = None
        if master.route.method == "lazy":
            callback = LazyCuts(master, tolerance, min(gap, 2 * self._laxity * RISK_TOLERANCE))
        elif master.route.method == "cutting_plane" and self._host.is_integer and self._laxity == 0.25:
            # While cuts are still missing, solving the integer master exactly is wasted work.
            gap = max(gap, min(0.02, 0.05 * progress.gap))
        start = self._start if self._start is not None and len(self._start) == master.program.width else None
        abs_gap = self._laxity * progress.least_target
        return Request(self._clock, gap=gap, abs_gap=abs_gap, start=start, near=master.center, callback=callback)

    def _solve(self, backend: Backend, request: Request) -> Solution:
        try:
            return backend.solve(request)
        finally:
            if isinstance(request.callback, LazyCuts):
                request.callback.log()

    def _examine(self, proposed: FloatArray) -> tuple[FloatArray, list[Evaluation]]:
        """Find the true risks at an integral point of the master, and keep it if it is the best."""
        x = snapped(self._host, proposed, self._master.terms)
        evaluations = self._master.evaluate(x, proposed)
        self._last = x, evaluations
        if (better := self._master.offer(evaluations, x)) is not None:
            self._start = better
        elif not self._progress.is_closed and all(evaluation.shortfall < 1e-5 for evaluation in evaluations):
            self._complete(x, evaluations)
        return x, evaluations

    def _complete(self, x: FloatArray, evaluations: list[Evaluation]) -> None:
        """Let the host's other variables follow the true risks, where those alone break a constraint."""
        risks = [evaluation.risk for evaluation in evaluations]
        if self._host.has_followers and substituted(self._host, x, risks) is None:
            self._progress.offer(completed(self._host, self._master.route.for_host(self._host), x, risks))

    def _polish(self, backend: Backend, x: FloatArray, tolerance: float) -> int:
        """Add the cuts that these integer values need, before the next integer one."""
        master, added = self._master, 0
        if master.uses_barrier:
            rows, better = master.solve_at_integers(x)
            master.program.add_rows(rows)
            self._start = self._start if better is None else better
            return len(rows)
        for _ in range(0 if self._host.extras.ordered_sets or self._host.extras.nonlinear else 30):
            program = master.program
            held = np.zeros(program.width)
            held[: len(x)] = x
            bounds = (
                np.where(program.integer, held, program.lower),
                np.where(program.integer, held, program.upper),
            )
            found = backend.solve(Request(self._clock, bounds, relaxed=True))
            if (
                found.status != "optimal"
                or found.x is None
                or found.bound >= self._progress.upper - self._progress.target / 2
            ):
                break
            point, evaluations = self._examine(found.x)
            if not (count := master.refine(evaluations, point, tolerance)):
                break
            added += count
        return added

    def _follow_ray(self) -> Status | None:
        """Check the direction in which the master is unbounded. Return a verdict, or None after cutting it off.

        Solvers also say "unbounded" of a program that has no point. Without a direction, that is what remains.
        """
        master, host = self._master, self._host
        if host.extras.beyond_cones or host.extras.ordered_sets or not host.is_convex:
            return "unbounded"
        direction = steepest_ray(host, master.program, self._clock)
        if direction is None:
            return "infeasible" if self._progress.x is None else "stalled"
        if is_ray(host, direction[: host.program.width]):
            return "unbounded"
        self._rays_left -= 1
        far = _FARTHEST * direction
        self._progress.record("box", master.refine(master.evaluate(far), far, -math.inf))
        return None if self._rays_left else "stalled"

    def _bound_relaxation(self, backend: Backend, tolerance: float) -> bool:
        """Find cuts for an unbounded master, inside a growing box. False if none is violated there."""
        master, program = self._master, self._master.program
        hessian = self._host.program.hessian
        squared = hessian.indices if hessian is not None and program.hessian is None else []
        columns = np.concatenate([squared, *(term.beta for term in master.terms)]).astype(int)
        inner = np.arange(self._host.program.width, program.width)
        while self._reach <= _FARTHEST:
            box = program.boxed(columns, np.clip(0, program.lower, program.upper), self._reach)
            found = backend.solve(replace(self._request(tolerance), bounds=box, callback=None, start=None))
            if found.status == "unbounded":
                # Only a ray that needs no column of the terms is surely the model's. Tangents leave cones too wide.
                if np.isin(inner, columns).all():
                    return False
                columns = np.union1d(columns, inner)
                continue
            if found.x is not None:
                x, evaluations = self._examine(found.x)
                wrong = len(master.tangents(x, 1e-7)) or any(evaluation.shortfall > 1e-7 for evaluation in evaluations)
                if wrong and (added := master.refine(evaluations, x, tolerance)):
                    self._progress.record("box", added)
                    self._reach = min(self._reach * math.sqrt(2), _FARTHEST)
                    return True
            self._reach *= 30
        return False
