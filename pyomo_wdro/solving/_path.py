"""Where a block's last solves ended, and where the next one is likely to."""

import math
from typing import Any

import numpy as np

from pyomo_wdro._arrays import FloatArray


def extend_path(memory: dict[Any, Any], radius: float, point: FloatArray) -> None:
    """Remember the coefficients and the price that were optimal at `radius`."""
    memory["path"] = [*memory.get("path", [])[-1:], (radius, point)]


def likely_point(memory: dict[Any, Any], radius: float) -> FloatArray | None:
    """The last solution, carried on along the line through the last two if the radii form a sweep."""
    if not (path := memory.get("path")):
        return None
    (earlier, before), (latest, point) = path[0], path[-1]
    if min(earlier, latest, radius) == 0 or earlier == latest:
        return point
    # Beyond a short sweep's step the path bends too much to follow.
    steps = math.log(radius / latest) / math.log(latest / earlier)
    return point + np.clip(steps, -1, 1.5) * (point - before) if 0.3 < radius / latest < 3 else point
