"""Making feasible points of the user's model out of a master's points."""

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.formulations._evaluation import Evaluation
from pyomo_wdro.programs._program import Status
from pyomo_wdro.solving.drivers._master import Master
from pyomo_wdro.solving.host._followers import Followers
from pyomo_wdro.solving.host._repair import snapped, with_risks

# Followers are moved only for a point that understates no risk by more than this fraction, since that takes a solve.
_NEARLY_EXACT = 1e-5


class Incumbent:
    """Prices each integral point of a master by the oracle, and offers it to the solve's `Progress`.

    Attributes
    ----------
    start
        The best point with all the master's columns, from which a solver can start.
    last_point
        The point that was examined last.
    """

    def __init__(self, master: Master) -> None:
        self._master = master
        self._followers = Followers(master.host)
        self._last_evaluations: list[Evaluation] = []
        self.start: FloatArray | None = None
        self.last_point: FloatArray | None = None

    def examine(self, proposed: FloatArray) -> tuple[FloatArray, list[Evaluation]]:
        """Snap a solver's point to the host's domains, and return it with what the oracles say of it."""
        master = self._master
        x = snapped(master.host, proposed, master.terms)
        evaluations = master.evaluate(x, proposed)
        self.last_point = x
        self._last_evaluations = evaluations
        better = master.offer(evaluations, x)
        self.start_from(better)
        may_need_followers = better is None and not master.progress.is_closed
        if may_need_followers and all(evaluation.shortfall < _NEARLY_EXACT for evaluation in evaluations):
            self._move_followers(x, evaluations)
        return x, evaluations

    def start_from(self, better: FloatArray | None) -> None:
        """Take note of what `Master.offer` has returned."""
        if better is not None:
            self.start = better

    def finish(self, status: Status) -> None:
        """Keep the cuts for the next solve, and make what can be made of the last point if the gap is open."""
        if self.last_point is None:
            return
        self._master.remember(self.last_point)
        if status != "optimal":
            self._move_followers(self.last_point, self._last_evaluations)

    def _move_followers(self, x: FloatArray, evaluations: list[Evaluation]) -> None:
        """Let the host's other variables follow the true risks, where those alone break a constraint."""
        master = self._master
        risks = [evaluation.risk for evaluation in evaluations]
        if self._followers.exist and with_risks(master.host, x, risks) is None:
            master.progress.offer(self._followers.best_point(x, risks, master.route.for_host(master.host)))
