"""The worst row of all, when moves cost nothing."""

from dataclasses import replace

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.adversary._cost import CostOutcome
from pyomo_wdro.adversary._outcome import Atoms
from pyomo_wdro.adversary._region import Region

# A slope that changes a piece by less than this fraction of its typical changes is a solver's rounding error.
_NOISE = 1e-7


def worst_row(outcome: CostOutcome, region: Region, unit: float) -> Atoms | None:
    """The row of the region with the largest cost, as an atom moved from a sample. None if there is no largest.

    `unit` is a typical size of the cost's changes.
    """
    ball, rows = outcome.ball, []
    for values, slopes, gains in zip(outcome.values, outcome.slopes, outcome.gains, strict=True):
        sample = Atoms.empirical(ball)[[values.argmax()]]
        if (point := region.farthest(slopes, sample.points[0], ball.spread)) is None:
            changes = np.abs(slopes) * ball.spread
            felt: FloatArray = np.where(changes > _NOISE * max(unit, changes.sum()), slopes, 0.0)
            if (point := region.farthest(felt, sample.points[0], ball.spread)) is None:
                return None
        cells = gains.destinations(sample.samples, np.ones(1, dtype=int), np.array([gains.depth(1, 1.0, 0.0)]))
        rows.append(replace(sample, probability=np.ones(1), points=point[None], cells=cells))
    return max(rows, key=lambda row: outcome.of(row)[0])
