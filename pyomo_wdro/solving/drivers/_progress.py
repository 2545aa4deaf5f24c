"""The best point, the best bound and how they got there."""

import math

import pandas as pd

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.programs._clock import Clock
from pyomo_wdro.programs._program import Solution
from pyomo_wdro.solving.host._host import Host

_COLUMNS = ("iteration", "step", "objective", "bound", "gap", "cuts", "seconds")


class Progress:
    """Bounds on the minimised objective. Both only ever improve.

    Attributes
    ----------
    x
        The best feasible point.
    latest
        The last point that a solver proposed, feasible or not.
    enough
        A bound that ends the solve even without a point.
    is_a_trial
        Whether a solver's word suffices that there is no point, as when only a point is of interest.
    """

    def __init__(self, host: Host, clock: Clock, rel_gap: float, abs_gap: float, tee: bool) -> None:
        self.host, self.clock, self.rel_gap, self.abs_gap, self._tee = host, clock, rel_gap, abs_gap, tee
        self.x: FloatArray | None = None
        self.latest: FloatArray | None = None
        self.enough = math.inf
        self.is_a_trial = False
        self.upper, self.lower = math.inf, -math.inf
        self.duals: Solution | None = None
        self.cuts = self.passes = self.contradictions = 0
        self.size = 0, 0
        self._log: list[tuple[int, str, float, float, float, int, float]] = []

    def offer(self, point: FloatArray | None) -> bool:
        """Keep a feasible point if it is the best so far."""
        value = math.inf if point is None else self.host.program.objective(point)
        if value >= self.upper:
            return False
        self.x, self.upper = point, value
        self.prove(self.lower)
        return True

    def prove(self, bound: float) -> None:
        """Raise the bound. One that a feasible point clearly beats is a solver's mistake, and is dropped."""
        if bound > self.lower:
            self.lower = bound
        # A point that just meets a limit on a risk may gain from the tolerance on that limit.
        tolerance = 1e-4 if any(self.host.is_limited) else 5e-6
        if self.lower - self.upper > tolerance * max(abs(self.upper), self.host.program.objective_unit):
            self.lower, self.contradictions = -math.inf, self.contradictions + 1

    @property
    def gap(self) -> float:
        """The distance between the bounds relative to the objective. Within `abs_gap` it is at most `rel_gap`."""
        distance = max(self.upper - self.lower, 0.0)
        if not distance or math.isinf(distance):
            return distance
        relative = distance / abs(self.upper) if self.upper else math.inf
        return min(relative, self.rel_gap * distance / self.abs_gap) if distance <= self.abs_gap else relative

    @property
    def least_target(self) -> float:
        """`abs_gap`, or less where the whole objective is tiny."""
        return self.abs_gap * min(1.0, self.host.program.objective_unit)

    @property
    def target(self) -> float:
        """The distance to aim for."""
        return max(self.least_target, self.rel_gap * abs(self.upper) if self.x is not None else 0.0)

    @property
    def is_closed(self) -> bool:
        return self.lower > self.enough or (self.x is not None and self.upper - self.lower <= self.target)

    @property
    def is_optimal(self) -> bool:
        """Whether the bounds are as close as the user asked."""
        return self.gap <= self.rel_gap and self.upper - self.lower <= max(self.abs_gap, self.target)

    def beside(self, host: Host, rel_gap: float, abs_gap: float) -> "Progress":
        """A silent record for a solve of another host, within the same time limit."""
        return Progress(host, self.clock, rel_gap, abs_gap, tee=False)

    def record(self, step: str, cuts: int = 0) -> None:
        """Add a line to the history. `cuts` counts those added since the last line."""
        self.cuts += cuts
        sense = self.host.sense
        line = (
            len(self._log) + 1,
            step,
            sense * self.upper,
            sense * min(self.lower, self.upper),
            self.gap,
            cuts,
            self.clock.elapsed,
        )
        if not self._log:
            self.say("{:>9} {:<9} {:>15} {:>15} {:>9} {:>7} {:>8}".format(*_COLUMNS))
        self._log.append(line)
        self.say("{:>9} {:<9} {:>15.8g} {:>15.8g} {:>9.2e} {:>7} {:>8.2f}".format(*line))

    def say(self, text: str) -> None:
        if self._tee:
            print(text, flush=True)

    def history(self) -> pd.DataFrame:
        return pd.DataFrame(self._log, columns=_COLUMNS)
