"""The curvature that the barrier gives the maximum of a sample's cuts."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.programs._affine import scale_rows


@dataclass(frozen=True)
class KinkCurvature:
    """The covariance of each sample's gradients, whose entries are in its own score and in shared directions.

    Attributes
    ----------
    scores : (samples,)
    mixed : (samples, directions)
    among : (directions, directions)
        Added up over the samples.
    """

    scores: FloatArray
    mixed: Any
    among: Any


def kink_curvature(owner: IntArray, slope: FloatArray, beyond: Any, stiffness: FloatArray) -> KinkCurvature:
    """Each cut has a sample, a slope in its score, a sparse row of slopes in the directions, and a weight."""
    count = int(owner.max(initial=-1)) + 1
    total = np.bincount(owner, stiffness, count)
    # Gradients count from that of each sample's stiffest cut, so that nothing large cancels.
    largest, stiffest = np.zeros(count), np.zeros(count, dtype=int)
    np.maximum.at(largest, owner, stiffness)
    candidates = np.flatnonzero(stiffness == largest[owner])
    stiffest[owner[candidates]] = candidates
    others = np.flatnonzero(stiffest[owner] != np.arange(len(owner)))
    owner, stiffness, origin = owner[others], stiffness[others], stiffest[owner[others]]
    turn, apart = slope[others] - slope[origin], beyond[others] - beyond[origin]

    def by_sample(weights: FloatArray) -> Any:
        return sparse.csr_array((weights, (owner, np.arange(len(owner)))), (count, len(owner))) @ apart

    excess = stiffness * (turn - (np.bincount(owner, stiffness * turn, count) / total)[owner])
    pull = by_sample(stiffness)
    among = apart.T @ scale_rows(apart, stiffness) - pull.T @ scale_rows(pull, 1 / total)
    return KinkCurvature(np.bincount(owner, excess * turn, count).astype(float), by_sample(excess), among)
