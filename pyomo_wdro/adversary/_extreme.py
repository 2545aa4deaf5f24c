"""The row of the support with the largest cost, however far it is from the data."""

from dataclasses import replace

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.adversary._cost import CostOutcome
from pyomo_wdro.adversary._outcome import Atoms
from pyomo_wdro.adversary._region import Region

# A slope that changes a piece by less than this fraction of its typical changes is a solver's rounding error.
_NOISE = 1e-7


def worst_row(outcome: CostOutcome, region: Region, unit: float) -> Atoms | None:
    """The row in `region` with the largest cost, as an atom moved from a sample. None if the cost is unbounded.

    `unit` is a typical size of the cost's changes.
    """
    ball = outcome.ball
    worst_by_piece = []
    for values, slopes, gains in zip(outcome.values, outcome.slopes, outcome.gains, strict=True):
        sample = Atoms.empirical(ball)[[values.argmax()]]
        point = region.farthest(slopes, sample.points[0], ball.spread)
        if point is None:
            # The piece may be unbounded only through slopes that are rounding error.
            changes = np.abs(slopes) * ball.spread
            significant: FloatArray = np.where(changes > _NOISE * max(unit, changes.sum()), slopes, 0.0)
            point = region.farthest(significant, sample.points[0], ball.spread)
        if point is None:
            return None
        every_rising_step = np.array([gains.depth(up=1, slope=1.0, price=0.0)])
        cells = gains.destinations(sample.samples, np.ones(1, dtype=int), every_rising_step)
        worst_by_piece.append(replace(sample, probability=np.ones(1), points=point[None], cells=cells))
    return max(worst_by_piece, key=lambda row: outcome.of(row)[0])
