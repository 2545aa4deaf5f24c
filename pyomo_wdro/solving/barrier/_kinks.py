"""The curvature that the barrier gives the maximum of a sample's cuts.

With a scaling ``d_j`` and a gradient ``g_j`` for each cut, it is ``Σ_j d_j (g_j - g)(g_j - g)'``, where ``g`` is the
mean of the sample's gradients, weighted by their scalings.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.programs._affine import scale_rows


@dataclass(frozen=True)
class KinkCurvature:
    """Second derivatives of cuts that depend on their own sample's score and on directions that all samples share.

    Attributes
    ----------
    scores : (samples,)
        Twice in the sample's score.
    mixed : (samples, directions)
        In the sample's score and in a direction.
    directions : (directions, directions)
        In two directions, added up over the samples.
    """

    scores: FloatArray
    mixed: Any
    directions: Any


def kink_curvature(
    owner: IntArray, score_slopes: FloatArray, direction_slopes: Any, scaling: FloatArray
) -> KinkCurvature:
    """The curvature of the kinks between these cuts.

    Parameters
    ----------
    owner : (cuts,)
        Each cut's sample.
    score_slopes : (cuts,)
    direction_slopes : (cuts, directions), sparse
    scaling : (cuts,)
        Each cut's multiplier divided by its slack.
    """
    count = int(owner.max(initial=-1)) + 1
    total = np.bincount(owner, scaling, count)

    # Gradients are measured from that of the cut with the largest scaling in each sample, so nothing large cancels.
    reference = _largest_of_each_sample(owner, scaling, count)
    others = np.flatnonzero(reference[owner] != np.arange(len(owner)))
    owner = owner[others]
    scaling = scaling[others]
    score_slopes = score_slopes[others] - score_slopes[reference[owner]]
    direction_slopes = direction_slopes[others] - direction_slopes[reference[owner]]

    def direction_sums(weights: FloatArray) -> Any:
        return sparse.csr_array((weights, (owner, np.arange(len(owner)))), (count, len(owner))) @ direction_slopes

    mean_score_slope = np.bincount(owner, scaling * score_slopes, count) / total
    deviations = scaling * (score_slopes - mean_score_slope[owner])
    first_moments = direction_sums(scaling)
    second_moments = direction_slopes.T @ scale_rows(direction_slopes, scaling)
    return KinkCurvature(
        scores=np.bincount(owner, deviations * score_slopes, count).astype(float),
        mixed=direction_sums(deviations),
        directions=second_moments - first_moments.T @ scale_rows(first_moments, 1 / total),
    )


def _largest_of_each_sample(owner: IntArray, scaling: FloatArray, count: int) -> IntArray:
    """For each sample, a cut with the largest scaling."""
    largest = np.zeros(count)
    np.maximum.at(largest, owner, scaling)
    candidates = np.flatnonzero(scaling == largest[owner])
    chosen = np.zeros(count, dtype=int)
    chosen[owner[candidates]] = candidates
    return chosen
