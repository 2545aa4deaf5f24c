"""Solving a few branches of the root by the barrier method, before any tree is searched.

On a large table a master learns the risk's curvature slowly, since every round is a pass over the samples.
Where bending the predictor costs more than rounding does, one exact solve for each integer variable settles it.
"""

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.solving.backends._backend import Request
from pyomo_wdro.solving.backends._extras import Extras
from pyomo_wdro.solving.backends._highs import Highs
from pyomo_wdro.solving.drivers._master import Master

# With fewer samples, a tree's own rounds of cuts cost less than a branch solved by the barrier method.
_MANY_SAMPLES = 10_000
# Probing ends after this many branches that hold a point as good as the best one.
_MOST_FAILURES = 3
# A branch is solved to this fraction of the root's gap, which is enough to tell whether it can be dropped.
_ACCURACY = 0.3
# What remains of the root is solved again each time that this many branches have been ruled out.
_BATCH = 4
# A value within this of an integer is not worth a branch.
_FRACTIONAL = 0.01


def probe(master: Master) -> None:
    """Round the root's point, then rule out the branches that go against that rounding."""
    host, progress, program, center = master.host, master.progress, master.program, master.center
    if center is None or (rounded := _rounded(master, center)) is None:
        return
    program.add_rows(master.solve_at_integers(rounded)[0])

    def solved(lower: FloatArray, upper: FloatArray) -> float:
        cut, bound = master.solve_branch((lower, upper), max(_ACCURACY * progress.gap, progress.rel_gap / 2))
        program.add_rows(cut)
        progress.record("root", len(cut))
        return bound

    lower, upper = host.program.lower, host.program.upper
    ruled_out: list[float] = []
    columns, failures = _fractional(host.program.integer, center), 0
    for column in columns:
        if progress.x is None or progress.is_closed or progress.clock.expired() or failures == _MOST_FAILURES:
            return
        down, up = (lower, upper.copy()), (lower.copy(), upper)
        down[1][column], up[0][column] = np.floor(center[column]), np.ceil(center[column])
        against, along = (down, up) if rounded[column] > center[column] else (up, down)
        if (bound := solved(*against)) >= progress.upper - progress.target:
            (lower, upper), ruled_out = along, [*ruled_out, bound]
            if len(ruled_out) % _BATCH == 0 or column == columns[-1]:
                progress.prove(min(solved(lower, upper), *ruled_out))
        else:
            failures += 1


def _rounded(master: Master, center: FloatArray) -> FloatArray | None:
    """The best integers for the root's coefficients, if this is a host that probing suits."""
    host, program = master.host, master.program
    coefficients = np.concatenate([term.coefficients for term in master.terms])
    large = sum(len(term.ball) for term in master.terms) >= _MANY_SAMPLES
    linear = program.hessian is None and not (program.cones or host.extras.nonlinear or host.extras.ordered_sets)
    if not (large and linear) or program.integer[coefficients].any():
        return None
    backend = Highs(program, Extras(), {})
    try:
        gap = master.progress.rel_gap
        return backend.solve(Request(master.progress.clock, program.boxed(coefficients, center, 1e-9), gap=gap)).x
    finally:
        backend.close()


def _fractional(integer: BoolArray, x: FloatArray) -> IntArray:
    """The integer columns that are fractional at `x`, the most fractional first."""
    columns = np.flatnonzero(integer)
    distance = np.abs(x[columns] - x[columns].round())
    return columns[np.argsort(-distance)[: np.count_nonzero(distance > _FRACTIONAL)]]
