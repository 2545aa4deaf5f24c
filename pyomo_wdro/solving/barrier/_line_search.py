"""How far to go along Newton's direction: backtracking on a merit function."""

import math
from dataclasses import dataclass

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.programs._factors import Breakdown
from pyomo_wdro.solving.barrier._direction import Linearization
from pyomo_wdro.solving.barrier._form import StandardForm
from pyomo_wdro.solving.barrier._iterate import Iterate
from pyomo_wdro.solving.barrier._samples import EpigraphValues
from pyomo_wdro.solving.barrier._settings import Settings

# The relative rounding error of the merit function.
_ROUNDING = 1e-15


@dataclass(frozen=True)
class TrialStep:
    """A step that is good for the cuts that are known. The oracle has yet to see its end.

    Attributes
    ----------
    length
        The multiple of the direction.
    x, epigraphs
        The point at its end, and each risk's epigraph variables there.
    gain
        How far the merit function falls, or zero.
    """

    length: float
    x: FloatArray
    epigraphs: list[EpigraphValues]
    gain: float


def line_search(form: StandardForm, iterate: Iterate, newton: Linearization, settings: Settings) -> TrialStep:
    """Start just short of the cone's boundary, and halve the step until the merit function does not rise.

    Raises
    ------
    Breakdown
        If the step ends where the merit function is not finite, or where the variables have diverged.
    """
    before, _ = _merit(form, iterate, newton, 0.0)
    acceptable = before + settings.allowed_rise * iterate.mu + _ROUNDING * abs(before)
    longest = min(1.0, settings.boundary_fraction * newton.longest_step)
    for halvings in range(settings.line_search_trials):
        length = longest / 2**halvings
        after, epigraphs = _merit(form, iterate, newton, length)
        if after < acceptable:
            break
    x = iterate.x + length * newton.direction.x
    if not math.isfinite(after) or np.abs(x / form.program.scale).max() > settings.divergence_limit:
        raise Breakdown
    return TrialStep(length, x, epigraphs, max(before - after, 0.0))


def _merit(
    form: StandardForm, iterate: Iterate, newton: Linearization, length: float
) -> tuple[float, list[EpigraphValues]]:
    """The objective, the barriers and the rows times their new multipliers, at this multiple of the direction.

    Also returns each risk's epigraph variables there.
    """
    direction = newton.direction
    epigraphs = [
        block.eliminate(block.values_at(length), smoothing)
        for block, smoothing in zip(iterate.samples, iterate.smoothings, strict=True)
    ]
    merit = form.objective(iterate.x + length * direction.x) + length * newton.rows_slope
    merit += form.row_weight * iterate.mu * form.cone.barrier(iterate.slack + length * direction.slack)
    merit += float(iterate.risk_multipliers @ [epigraph.barrier for epigraph in epigraphs])
    return merit, epigraphs
