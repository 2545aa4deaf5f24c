"""How fast the barrier's weight μ falls, and when to give up."""

# Real tables take 12 to 60 steps. A run that needs more than this, or holds μ for so long, is going nowhere.
_MOST_STEPS, _MOST_IDLE_STEPS = 200, 30
# A step shorter than this leaves the rows about as violated as they were.
_BLOCKED = 0.02
# After this many such steps in a row, a run that has no feasible point is not going to find one.
_MOST_BLOCKED_STEPS = 8
# Distances from the central path. Beyond the first μ waits. Within the second, a short step is no reason to.
_OFF_CENTRE, _CENTRAL = 2.0, 0.05
# A point still this far off after a few steps has too small a μ, as when a limit on a risk turns out to be dear.
_LOST, _STEPS_TO_RECOVER = 10.0, 3
# What μ is multiplied by after a step longer than each of these. Faster falls cost more steps than they save.
_FACTORS = ((0.9, 0.25), (0.4, 0.5))
# The central path is followed until its gap is this share of the target, and if need be as far as the second.
_MARGIN, _LEAST_MARGIN = 0.7, 1e-7
# The last fall of μ may be this much steeper than the others, if that saves a step.
_LAST_FALL = 0.4


class Schedule:
    """The factor on μ after each step."""

    def __init__(self) -> None:
        self._steps, self._idle, self._margin = 0, 0, _MARGIN
        self._blocked = 0

    @property
    def is_spent(self) -> bool:
        is_stuck = self._idle > _MOST_IDLE_STEPS or self._blocked >= _MOST_BLOCKED_STEPS
        return is_stuck or self._steps >= _MOST_STEPS or self._margin < _LEAST_MARGIN

    def note_infeasibility(self, length: float, has_a_point: bool) -> None:
        """A step removes the share of the rows' violation that its length is of a full one."""
        self._blocked = self._blocked + 1 if length < _BLOCKED and not has_a_point else 0

    def factor(self, length: float, distance: float, target: float, is_proven: bool) -> float:
        """`distance` is Newton's decrement, and `target` the gap that is wanted, both in gaps of the central path.

        `is_proven` says that the step gave a bound. If the caller asks for more, or if even a central point
        gives none, μ must fall further.
        """
        last = self._margin * target
        if (is_proven or distance < _CENTRAL) and last > 0.9:
            self._margin /= 2 if is_proven else 4
        factor = next((factor for least, factor in _FACTORS if length > least), 0.5 if distance < _CENTRAL else 1.0)
        if distance > _OFF_CENTRE:
            factor = 1.0
        elif factor < 1 and last > _LAST_FALL * factor:
            factor = min(last, 1.0)
        self._steps, self._idle = self._steps + 1, self._idle + 1 if factor > 0.9 else 0
        return 2.0 if self._idle > _STEPS_TO_RECOVER and distance > _LOST else factor
