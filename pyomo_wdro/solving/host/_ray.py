"""Checking that a direction makes a convex host unbounded."""

from typing import Any

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.solving.host._host import Host

# Entries of a direction below this fraction of the largest belong to variables that stay behind.
_BEHIND = 1e-6
# A row stays level along a ray if its terms cancel to this fraction.
_LEVEL = 1e-9
# This many times the natural sizes along the ray, a risk has its final slope.
_FAR = 1e13


def is_ray(host: Host, direction: FloatArray) -> bool:
    """Whether a feasible point stays feasible along `direction`, while the objective falls without end."""
    program = host.program
    size = np.abs(direction / program.scale)
    ray = np.where(size > _BEHIND * size.max(), direction / size.max(), 0.0)
    for member in host.members:
        slope = member.exact(_FAR * ray)[0] / _FAR
        ray[member.risk] = max(ray[member.risk], slope if abs(slope) > 10 * program.scale[member.risk] / _FAR else 0.0)

    def change(matrix: Any) -> FloatArray:
        product = matrix @ ray
        return np.where(np.abs(product) > _LEVEL * (abs(matrix) @ np.abs(ray)), product, 0.0)

    def meets_a_limit(rise: FloatArray, lower: FloatArray, upper: FloatArray) -> bool:
        return bool(np.isfinite(np.where(rise > 0, upper, lower)[rise != 0]).any())

    if meets_a_limit(ray, program.lower, program.upper) or meets_a_limit(change(host.matrix), host.lower, host.upper):
        return False
    for cone in host.extras.cones:
        first, *rest = change(cone.entries.matrix(program.width))
        if first < (1 - _LEVEL) * np.linalg.norm(rest):
            return False
    is_straight = program.hessian is None or not change(program.hessian).any()
    return is_straight and bool(change(program.cost[None, :])[0] < 0)
