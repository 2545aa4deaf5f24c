"""How fast the barrier's weight μ falls, and when to give up. `Settings` defines the words used here."""

from pyomo_wdro.solving.barrier._settings import Settings

# A factor on μ above this counts as no fall.
_NO_FALL = 0.9


class Schedule:
    """Chooses the factor on μ after each step, and counts the steps that make no progress."""

    def __init__(self, settings: Settings) -> None:
        self._settings = settings
        self._steps = 0
        self._idle_steps = 0
        self._blocked_steps = 0
        self._target_fraction = settings.target_fraction

    @property
    def gives_up(self) -> bool:
        """Whether further steps are unlikely to find a feasible point or to close the gap."""
        settings = self._settings
        return (
            self._steps >= settings.most_steps
            or self._idle_steps > settings.most_idle_steps
            or self._blocked_steps >= settings.most_blocked_steps
            or self._target_fraction < settings.least_target_fraction
        )

    def note_step(self, length: float, has_feasible_point: bool) -> None:
        """Count a step. Its length is also the fraction of the rows' violation that it removes."""
        self._steps += 1
        is_blocked = length < self._settings.blocked_length and not has_feasible_point
        self._blocked_steps = self._blocked_steps + 1 if is_blocked else 0

    def mu_factor(self, length: float, distance: float, target: float, has_bound: bool) -> float:
        """What to multiply μ by after a step that has not closed the gap.

        Parameters
        ----------
        length
            The step's length.
        distance
            The distance from the central path at the step's start.
        target
            The gap that is wanted, divided by the central gap.
        has_bound
            Whether the step gave a lower bound.
        """
        settings = self._settings
        is_central = distance < settings.central_distance
        final_factor = self._target_fraction * target
        if final_factor > _NO_FALL and (has_bound or is_central):
            # μ is as small as planned, but the bound is too weak, or even a central point gives none. So aim lower.
            self._target_fraction /= 2 if has_bound else 4

        factor = self._usual_factor(length, is_central)
        if distance > settings.off_centre_distance:
            factor = 1.0
        elif factor < 1 and final_factor > settings.last_fall * factor:
            factor = min(final_factor, 1.0)

        self._idle_steps = self._idle_steps + 1 if factor > _NO_FALL else 0
        if self._idle_steps > settings.recovery_steps and distance > settings.lost_distance:
            return settings.recovery_mu_factor
        return factor

    def _usual_factor(self, length: float, is_central: bool) -> float:
        """The factor on μ that a step of this length earns."""
        for least_length, factor in self._settings.mu_factors:
            if length > least_length:
                return factor
        return self._settings.central_mu_factor if is_central else 1.0
