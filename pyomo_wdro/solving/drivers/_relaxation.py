"""The host's continuous relaxation, solved by the barrier method."""

import math

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program, Solution, Status
from pyomo_wdro.solving.barrier._barrier import Barrier, Report
from pyomo_wdro.solving.barrier._iterate import Iterate
from pyomo_wdro.solving.barrier._threads import one_blas_thread
from pyomo_wdro.solving.drivers._interior import Face, smallest_face
from pyomo_wdro.solving.drivers._progress import Progress
from pyomo_wdro.solving.host._ray import is_ray
from pyomo_wdro.solving.host._repair import snapped, substituted

# A search tree has to close a wider gap than this anyway, so its root need not be solved more closely.
_ROOT_GAP = 1e-5
# Once the points have gone this many times the variables' natural sizes, their direction may be a ray.
_FAR = 1e7
# A run that has not satisfied the rows after this many steps may lack an interior.
_STEPS_TO_A_POINT = 6
# Finding that out may take as long as the solve so far, or these seconds.
_FACE_SECONDS = 5.0


class Relaxation:
    """Runs at most once, and then tells a master where the optimum is and which cuts hold there.

    It leaves out integrality, ordered sets, and whatever is not convex. Bounds go to `progress`, and so do
    the points if nothing was left out.

    Parameters
    ----------
    rel_gap
        How closely to solve. By default, as closely as the host needs.
    branch
        Narrower bounds on the host's variables. What is proved within them does not go to `progress`.

    Attributes
    ----------
    x
        The last point of the method, with all the columns of the terms.
    bound
        The bound that it proved.
    """

    def __init__(
        self, progress: Progress, rel_gap: float | None = None, branch: tuple[FloatArray, FloatArray] | None = None
    ) -> None:
        self._progress, self._branch = progress, branch
        usual = progress.rel_gap if progress.host.is_conic else max(progress.rel_gap / 10, _ROOT_GAP)
        self._rel_gap = usual if rel_gap is None else rel_gap
        self._barrier: Barrier | None = None
        self._terms: list[Term] = []
        self._face: Face | None = None
        self._has_sought_a_face = False
        self._status: Status | None = None
        self.x: FloatArray | None = None
        self.bound, self._is_feasible = -math.inf, False

    @property
    def has_run(self) -> bool:
        return self._status is not None

    def dismiss_verdict(self) -> bool:
        """Take note that the model is not known to be infeasible after all. Return whether this had said so."""
        had_verdict = self._status == "infeasible"
        if had_verdict:
            self._status = "stalled"
        return had_verdict

    def run(self) -> Status:
        """Solve. ``"infeasible"`` only says that no point was found, and needs a proof."""
        if self._status is None:
            with one_blas_thread(), np.errstate(all="ignore"):
                self._status = self._solve()
        return self._status

    def cuts(self, index: int, groups: IntArray) -> Affine:
        """A cut for each group of one block's samples, in the places of `LossTerm.columns`. Together they are tight."""
        if self._barrier is None:
            return Affine.stack([])
        return self._barrier.cuts(index, groups)

    def _solve(self) -> Status:
        host = self._progress.host
        warm_start = host.members[0].warm_start if host.members else None
        status = self._run_on(self._program(), None if warm_start is None else warm_start.iterate)
        if status == "stalled" and (self._face is not None or (self._barrier is not None and self._barrier.is_warm)):
            status = self._run_on(self._program() if self._face is None else self._face.program, None)
        if status == "stalled" and self._branch is None and not self._is_feasible:
            return "infeasible"
        if warm_start is not None and self._barrier is not None and status == "optimal" and self._branch is None:
            warm_start.iterate = self._barrier.checkpoint
        return status

    def _run_on(self, rows: Program, start: Iterate | None) -> Status:
        """Add the risks' terms to a program with the host's rows, and follow the central path."""
        program = rows.copy()
        self._terms = [member.term(program) for member in self._progress.host.members]
        for term in self._terms:
            term.share(program)
        self._progress.size = program.width, program.height + sum(map(len, program.cones))
        self._prove(Solution("stalled", bound=program.least_cost()) if self._face is None else Solution("stalled"))
        self._barrier = Barrier(program, self._terms, start)
        return self._follow(self._barrier)

    def _lacks_an_interior(self) -> bool:
        """Whether the host's rows hide equations. It is found out once, and they are then kept in `_face`."""
        if self._has_sought_a_face or not len(self._progress.host.lower):
            return False
        clock, self._has_sought_a_face = self._progress.clock, True
        self._face = smallest_face(self._program(), clock.limited(max(clock.elapsed, _FACE_SECONDS)))
        return self._face is not None

    def _program(self) -> Program:
        host = self._progress.host
        program = host.program.copy()
        program.cones += host.extras.cones
        if not host.is_convex:
            program.hessian = None
        if self._branch is not None:
            program.lower, program.upper = (ends.copy() for ends in self._branch)
        return program

    def _follow(self, barrier: Barrier) -> Status:
        progress, host = self._progress, self._progress.host
        best, first = math.inf, None
        for steps, report in enumerate(barrier.steps(self._rel_gap, progress.least_target), 1):
            proof = report.proof if self._face is None else self._face.proof(report.proof)
            self.x, best, bound = report.x, min(best, report.objective), proof.bound
            if host.is_conic:
                progress.latest = report.x
            if report.is_feasible and host.is_conic:
                progress.offer(self._host_point(report))
            self._is_feasible |= best < math.inf
            self._prove(proof)
            progress.passes += 1
            progress.record("barrier", report.cuts)
            solved = best - bound <= max(self._rel_gap * abs(best), progress.least_target) < math.inf
            if progress.is_closed or (not host.is_conic and (solved or bound >= progress.upper - progress.target / 2)):
                return "optimal"
            if report.objective < math.inf and host.is_convex and not host.extras.beyond_cones:
                first = report.x if first is None else first
                if self._runs_off((report.x - first)[: host.program.width]):
                    return "unbounded"
            if progress.clock.expired():
                break
            if steps == _STEPS_TO_A_POINT and not report.is_feasible and self._lacks_an_interior():
                break
        return progress.clock.reason or "stalled"

    def _runs_off(self, way: FloatArray) -> bool:
        host = self._progress.host
        is_far = np.abs(way / host.program.scale).max() > _FAR
        return is_far and not host.extras.ordered_sets and is_ray(host, way)

    def _host_point(self, report: Report) -> FloatArray | None:
        host = self._progress.host
        x = snapped(host, report.x, self._terms)
        # A cost's coefficients have just been set from the decisions, so the method's own figure for it is stale.
        risks = [*report.risks[: len(host.losses)], *(member.at_its_price(x) for member in host.costs)]
        point = substituted(host, x, risks)
        if point is None and (x[host.risks] >= risks).all():
            # An equality ties other variables to the method's own overestimate of a risk.
            return substituted(host, x, x[host.risks].tolist())
        return point

    def _prove(self, proof: Solution) -> None:
        progress, host = self._progress, self._progress.host
        self.bound = max(self.bound, proof.bound)
        if self._branch is None and host.is_convex:
            if proof.bound > progress.lower and host.is_conic:
                progress.duals = proof
            progress.prove(proof.bound)
