"""Scoring rows that have levels which the training rows lack."""

import warnings
from collections.abc import Hashable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import BoolArray, FloatArray
from pyomo_wdro._errors import DataError
from pyomo_wdro._wording import listing
from pyomo_wdro.problem import _columns
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._predictor import LinearPredictor, schema_of

# The calls between the warning and the user's own line: `_report`, `scores`, the estimator's `_scores` and `predict`.
_STACK_LEVEL = 5


def level_shares(data: MixedData) -> dict[Hashable, FloatArray]:
    """For each categorical feature, the share of the rows' weight that each of its levels has."""
    return {
        name: np.bincount(codes, data.weights, len(levels)).astype(float)
        for (name, levels), codes in zip(data.levels.items(), encoded(data).codes.T, strict=True)
    }


@dataclass(frozen=True)
class UnknownLevels:
    """How an estimator treats a level that it was not trained on.

    Attributes
    ----------
    handling
        The estimator's `handle_unknown`.
    includes_missing
        Whether a missing value counts as such a level. Otherwise the predictor refuses it.
    shares
        The `level_shares` of the training rows. An unknown level takes the mean effect under them.
    takes_median
        Whether it takes the median effect instead, which a penalty on absolute values shrinks the others towards.
    """

    handling: str
    includes_missing: bool
    shares: Mapping[Hashable, FloatArray]
    takes_median: bool

    def scores(self, predictors: list[LinearPredictor], table: pd.DataFrame) -> FloatArray:
        """The score of each row under each predictor: (rows, predictors)."""
        table = table.copy()
        offsets = np.zeros((len(table), len(predictors)))
        schema = schema_of(predictors[0])
        for name, levels in schema.levels.items():
            if name in schema.folded:
                continue
            if name in schema.readings:
                table[name] = schema.readings[name].without_codes(table[name]).array
            is_unknown = self._find(table[name], levels)
            if is_unknown.any():
                self._report(name, table[name][is_unknown])
                # The first level has the effect 0, so on it the offset is the whole effect.
                table[name] = table[name].astype(object).mask(is_unknown, levels[0])
                effects = np.array([[predictor.effect[name, level] for level in levels] for predictor in predictors])
                offsets[is_unknown] += np.median(effects, axis=1) if self.takes_median else effects @ self.shares[name]
        return offsets + np.column_stack([predictor.decision_function(table) for predictor in predictors])

    def _find(self, column: pd.Series, levels: tuple[Hashable, ...]) -> BoolArray:
        # A missing value has the code -1, and so takes the last of these places.
        codes, observed = _columns.factorize(column)
        places = np.array(_columns.positions([*observed, _columns.MISSING_LEVEL], levels))[codes]
        return (places < 0) & ((codes >= 0) | self.includes_missing)

    def _report(self, name: Hashable, unknown: pd.Series) -> None:
        fact = f"column {name!r} has levels that the training rows lack: {listing(unknown.unique())}."
        if self.handling == "error":
            raise DataError(f"{fact} Make it a pandas Categorical with all its levels before fitting.")
        if self.handling == "warn":
            effect = "central" if self.takes_median else "mean"
            warnings.warn(f"{fact} They take the column's {effect} effect.", UserWarning, stacklevel=_STACK_LEVEL)
