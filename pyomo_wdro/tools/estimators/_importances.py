"""How much each feature matters to a fitted predictor."""

import math
from collections.abc import Hashable

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._predictor import LinearPredictor


def score_deviations(predictor: LinearPredictor, data: MixedData) -> dict[Hashable, float]:
    """For each column, the weighted standard deviation over the rows of its part of the score."""
    rows = encoded(data)
    parts: dict[Hashable, FloatArray] = {}
    for name, values in zip(data.numeric, rows.values.T, strict=True):
        parts[name] = predictor.slope[name] * values
    for (name, levels), codes in zip(data.levels.items(), rows.codes.T, strict=True):
        parts[name] = np.array([predictor.effect[name, level] for level in levels])[codes]
    # A one-hot column has the part of the feature that it was folded into, on the rows of its own level.
    for feature, folded in rows.schema.folded.items():
        codes = rows.codes[:, data.categorical.index(feature)]
        centred = parts[feature] - np.average(parts[feature], weights=data.weights)
        for name, level in folded.levels.items():
            parts[name] = centred * (codes == data.levels[feature].index(level))
    return {name: math.sqrt(np.cov(part, aweights=data.weights, ddof=0)) for name, part in parts.items()}
