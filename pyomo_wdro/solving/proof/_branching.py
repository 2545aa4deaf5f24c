"""Branch-and-bound outside the solver, on the few integers whose big-M rows a solver cannot be trusted with."""

import heapq
import itertools
import math
from collections.abc import Callable, Iterator

import numpy as np

from pyomo_wdro.programs._program import Program, Status
from pyomo_wdro.programs._propagation import Inequalities
from pyomo_wdro.solving.drivers._progress import Progress
from pyomo_wdro.solving.host._big_m import BIG
from pyomo_wdro.solving.host._feasibility import leaking_integer
from pyomo_wdro.solving.host._host import Host
from pyomo_wdro.solving.host._preparation import variant
from pyomo_wdro.solving.host._variants import at_integers, farthest

Solve = Callable[[Progress], Status]
# Stand-ins for a big-M, in units of its row, under which a first point is sought.
_TRIAL_BIG_MS = (BIG, 20 * BIG)
# That point need not be the best, since it only has to bound the variables.
_TRIAL_GAP = 1e-2
# Nor need a variable's bound be tight.
_BOUNDING_GAP = 0.1


class Branching:
    """Solves a host as a whole, and in branches only if the solver's point breaks a row once it is rounded.

    Parameters
    ----------
    solve, solve_relaxation
        Each solves the host of a `Progress`, and returns a proven status: by the user's route, and by the fastest.
    """

    def __init__(self, progress: Progress, solve: Solve, solve_relaxation: Solve) -> None:
        self._progress = progress
        self._solve = solve
        self._solve_relaxation = solve_relaxation
        # Each open branch has its parent's bound, a number that puts the newest first, and its columns.
        self._open: list[tuple[float, int, Program]] = []
        self._numbers = itertools.count(step=-1)
        self._least_closed = math.inf

    def status(self) -> Status:
        progress = self._progress
        if progress.host.is_weakened.any() and progress.x is None:
            self._find_a_first_point()
        if progress.host.is_weakened.any() and progress.x is not None:
            progress.host = variant(progress.host, cutoff=progress.upper)
            self._bound_the_variables()
        status = self._solve(progress)
        column = leaking_integer(progress.host, progress.latest) if status == "stalled" else None
        if column is None or progress.latest is None:
            return status
        self._try(at_integers(progress.host, progress.latest), progress.rel_gap / 2)
        self._split(progress, column, progress.lower)
        while self._open and not progress.is_closed:
            if progress.clock.reason:
                return progress.clock.reason
            bound, _, program = heapq.heappop(self._open)
            if self._explore(program, bound) == "unbounded":
                return "unbounded"
            progress.prove(min(self._least_closed, progress.upper, *(bound for bound, _, _ in self._open[:1])))
            progress.record("branch")
        if progress.x is None and progress.lower == math.inf:
            return "infeasible"
        return "optimal" if progress.is_closed else progress.clock.reason or "stalled"

    def _find_a_first_point(self) -> None:
        """Look for a point under smaller big-Ms, which only cut points off. Its objective then bounds variables."""
        for big_m in _TRIAL_BIG_MS:
            if self._try(variant(self._progress.host, big_m=big_m), _TRIAL_GAP):
                return

    def _bound_the_variables(self) -> None:
        """Where propagation has not sufficed, find out by convex programs how far the variables can go."""
        progress = self._progress
        clock = progress.clock.limited(progress.clock.remaining / 2)
        tried: set[tuple[int, float]] = set()
        while not clock.expired() and (sides := [side for side in _open_sides(progress.host) if side not in tried]):
            column, way = sides[0]
            host = progress.host
            tried.add((column, way))
            size = host.program.scale[column]
            push = Progress(farthest(host, column, way, progress.upper), clock, _BOUNDING_GAP, size, tee=False)
            push.is_a_trial = True
            self._solve_relaxation(push)
            if math.isfinite(push.lower):
                program = host.program.copy()
                # The margin keeps every good point well inside the new bound.
                end = -way * push.lower + way * (_BOUNDING_GAP * abs(push.lower) + size)
                ends = program.upper if way > 0 else program.lower
                ends[column] = way * min(way * ends[column], way * end)
                progress.host = variant(host, program, cutoff=progress.upper)

    def _try(self, restriction: Host, rel_gap: float) -> bool:
        """Solve a restriction for its point alone. Return whether that is the best so far."""
        trial = self._progress.beside(restriction, rel_gap, self._progress.abs_gap)
        trial.is_a_trial = True
        self._solve(trial)
        is_better = self._progress.offer(trial.x)
        self._progress.record("branch", trial.cuts)
        return is_better

    def _explore(self, program: Program, bound: float) -> Status:
        """Solve one branch. It is closed with its bound, or split further."""
        progress = self._progress
        host = variant(progress.host, program, cutoff=progress.upper)
        branch = progress.beside(host, progress.rel_gap / 2, progress.abs_gap / 2)
        branch.enough = progress.upper - progress.target / 2
        status = self._solve(branch)
        progress.offer(branch.x)
        bound = max(bound, branch.lower)
        is_open = status == "stalled" and bound < progress.upper - progress.target
        if is_open and (column := leaking_integer(branch.host, branch.latest)) is not None:
            self._split(branch, column, bound)
        else:
            self._least_closed = min(self._least_closed, bound)
        return status

    def _split(self, parent: Progress, column: int, bound: float) -> None:
        value = 0.0 if parent.latest is None else float(parent.latest[column].round())
        for program in _around(parent.host.program, column, value):
            heapq.heappush(self._open, (bound, next(self._numbers), program))


def _open_sides(host: Host) -> list[tuple[int, float]]:
    """The continuous variables and directions whose lack of a bound may be why some rows are weakened.

    They are in those rows, or in a row with a variable that is. Coefficients come first, since a risk bounds them.
    """
    if not host.is_weakened.any():
        return []
    program = host.program
    rows = Inequalities.of(host.tight_rows)
    # From here on there is an entry for each coefficient of each inequality.
    row = rows.matrix.row
    column = rows.matrix.col
    way = np.sign(rows.matrix.data)
    is_continuous = ~program.integer[column]
    is_direct = host.is_weakened[rows.sources[row]] & is_continuous
    is_near = np.isin(row, row[np.isin(column, column[is_direct])]) & is_continuous
    reach = np.where(way > 0, host.implied.upper[column], -host.implied.lower[column])
    is_open = is_near & (reach > BIG * program.scale[column])
    is_coefficient = np.isin(column, host.coefficient_columns)
    order = [np.flatnonzero(is_open & chosen) for chosen in (is_coefficient, ~is_direct, is_direct)]
    return [(int(column[k]), float(way[k])) for k in np.concatenate(order)]


def _around(program: Program, column: int, value: float) -> Iterator[Program]:
    """The program with an integer at a value, below it and above it."""
    for lower, upper in ((value, value), (program.lower[column], value - 1), (value + 1, program.upper[column])):
        if lower <= upper:
            branch = program.copy()
            branch.lower[column] = lower
            branch.upper[column] = upper
            yield branch
