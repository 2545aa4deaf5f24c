"""A decision that depends on the row."""

from typing import Any

import numpy as np
from pyomo.core.base.block import declare_custom_block

from pyomo_wdro._arrays import FloatArray, spread
from pyomo_wdro._errors import ModelError
from pyomo_wdro._wording import listing, suggestion
from pyomo_wdro.blocks._predictor_block import LinearBlockData
from pyomo_wdro.blocks._remarks import of_a_rule
from pyomo_wdro.blocks._risk_block import RobustBlockData
from pyomo_wdro.problem._columns import as_names
from pyomo_wdro.problem._data import MixedData, arranged_like, encoded
from pyomo_wdro.problem._metric import check_data
from pyomo_wdro.problem._predictor import LinearPredictor, coefficients_of, make_predictor, schema_of
from pyomo_wdro.problem._schema import Schema


@declare_custom_block("LinearRule", rule="_build")
class LinearRuleData(LinearBlockData):
    """A linear decision rule: coefficients without a risk of their own.

    ``LinearRule(*index_sets, data, features=None)``. Use ``rule.predict(row)`` in a `WorstCaseCost`, a
    `ChanceConstraint` or a `ForAll`, or give the rule to a risk block as ``coefficients_of``.

    Parameters
    ----------
    data : MixedData
    features
        What is known when the decision is made. By default every feature of `data`.

    Attributes
    ----------
    intercept, slope, effect
        The coefficients: ``slope[feature]`` and ``effect[feature, level]``. The effect of each reference level is
        fixed at 0.
    """

    _REQUIRED, _OPTIONAL = ("data",), ("features",)

    def _declare(self, data: MixedData, features: Any = None) -> None:  # type: ignore[override]
        check_data(data)
        schema, known = encoded(data).schema, (*data.numeric, *data.categorical)
        # A feature that was combined or made numeric also goes by its original columns.
        sources = {name: {name} for name in known} | {name: set(schema.parts_of(name)) for name in schema.combined}
        sources |= {name: {feature} for name, (feature, _) in schema.indicators.items()}
        chosen = set(known if features is None else as_names(features))
        kept = [name for name in known if name in chosen or sources[name] <= chosen]
        if strays := chosen.difference(kept, *(sources[name] for name in kept)):
            stray = min(strays, key=str)
            raise ModelError(
                f"block '{self.name}' lists {stray!r}, which is not a feature of its data.{suggestion(stray, known)} "
                f"The features are: {listing(known)}."
            )
        self._training, self._left_out = data, set(known).difference(kept)
        self._add_coefficients()

    @property
    def data(self) -> MixedData:
        """The data that gave the features and their levels."""
        return self._training

    @property
    def _schema(self) -> Schema:
        return encoded(self._training).schema.without(self._left_out)

    def _predictor(self, beta: Any) -> LinearPredictor:
        target = self.local_name if self._training.target is None else self._training.target
        return make_predictor(self._schema, target, None, beta)

    def _aligned(self, predictor: LinearPredictor) -> FloatArray:
        return coefficients_of(predictor)[schema_of(predictor).places_of(self._schema)]

    def _slope_units(self) -> FloatArray:
        data = self._training
        return spread(encoded(data).values, encoded(data).weights)[list(map(data.numeric.index, self._schema.numeric))]

    def _scales(self, intercept: float) -> FloatArray:
        """Typical sizes of the coefficients. Rows would mislead about a slope whose column is far from zero."""
        scales = np.full(len(self._coefficients), intercept)
        scales[1 : 1 + len(self._schema.numeric)] /= self._slope_units()
        return scales

    def _remarks(self, beta: FloatArray) -> list[str]:
        blocks = self.model().block_data_objects(active=True) if self.model() is not None else ()
        return of_a_rule(self, beta, [block for block in blocks if isinstance(block, RobustBlockData)])

    def set_data(self, data: MixedData) -> None:
        """Take new rows with the same columns and levels. The Vars, and every constraint on them, stay."""
        self._training = arranged_like(self._training, data)


# Pyomo's decorator puts the component class into this module.
LinearRule: Any = globals()["LinearRule"]
LinearRule.__doc__ = LinearRuleData.__doc__
