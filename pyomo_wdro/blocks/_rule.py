"""The block for a decision that depends on the row."""

from collections.abc import Hashable, Sequence
from typing import Any

from pyomo.core.base.block import declare_custom_block

from pyomo_wdro._arrays import FloatArray, spread
from pyomo_wdro._errors import ModelError
from pyomo_wdro._wording import listing, suggestion
from pyomo_wdro.blocks._block import taking_a_rule
from pyomo_wdro.blocks._predictor_block import PredictorBlockData
from pyomo_wdro.blocks._remarks import remarks_on_a_rule
from pyomo_wdro.blocks._risk_block import RiskBlockData
from pyomo_wdro.problem._columns import as_names
from pyomo_wdro.problem._data import MixedData, arranged_like, encoded
from pyomo_wdro.problem._metric import check_data
from pyomo_wdro.problem._predictor import LinearPredictor, coefficients_of, make_predictor, schema_of
from pyomo_wdro.problem._schema import Schema


@declare_custom_block("LinearRule", rule="_build")
class LinearRuleData(PredictorBlockData):
    """A linear decision rule: coefficients without a risk of their own.

    ``LinearRule(*index_sets, data, features=None)``

    Use ``rule.predict(row)`` in a `WorstCaseCost`, a `ChanceConstraint` or a `ForAll`, or give the rule to a
    predictor's block as ``coefficients_of``.

    Parameters
    ----------
    data : MixedData
        It gives the features and their levels.
    features : list
        What is known when the decision is made. By default every feature of `data`.

    Attributes
    ----------
    intercept, slope, effect : Var
        The coefficients: ``slope[feature]`` and ``effect[feature, level]``. The effect of each reference level is
        fixed at 0.

    Raises
    ------
    ModelError
        If `features` names something that is not a feature of `data`.

    Examples
    --------
    >>> import pandas as pd, pyomo.environ as pyo, pyomo_wdro as wdro
    >>> days = wdro.MixedData(pd.DataFrame({"sky": ["sun", "sun", "rain", "rain"], "demand": [9.0, 11, 4, 6]}))
    >>> m = pyo.ConcreteModel()
    >>> m.order = wdro.LinearRule(data=days, features=["sky"])
    >>> def cost(m, row):
    ...     order = m.order.predict(row)
    ...     return order + 3 * wdro.maximum(row["demand"] - order, 0)
    >>> m.day = wdro.WorstCaseCost(cost=cost, data=days, radius=0)
    >>> m.objective = pyo.Objective(expr=m.day.risk)
    >>> wdro.solve(m).status
    'optimal'
    >>> [round(pyo.value(m.order.predict({"sky": sky})), 3) for sky in ("rain", "sun")]
    [6.0, 11.0]
    """

    _REQUIRED = ("data",)
    _OPTIONAL = ("features",)

    _training: MixedData

    @property
    def data(self) -> MixedData:
        """The rows that gave the features and their levels."""
        return self._training

    def set_data(self, data: MixedData) -> None:
        """Take new rows with the same columns and levels. The Vars, and every constraint on them, stay."""
        self._training = arranged_like(self._training, data)

    def _declare(self, data: MixedData, features: Any = None) -> None:  # type: ignore[override]
        check_data(data)
        self._training = data
        self._left_out = set() if features is None else self._features_left_out(set(as_names(features)))
        self._add_coefficients()

    def _features_left_out(self, chosen: set[Hashable]) -> set[Hashable]:
        schema = encoded(self.data).schema
        known = (*self.data.numeric, *self.data.categorical)
        # A feature that was combined or made numeric also goes by its original columns.
        sources = {name: {name} for name in known} | {name: set(schema.parts_of(name)) for name in schema.combined}
        sources |= {name: {feature} for name, (feature, _) in schema.indicators.items()}
        kept = [name for name in known if name in chosen or sources[name] <= chosen]
        if unknown := chosen.difference(kept, *(sources[name] for name in kept)):
            first = min(unknown, key=str)
            raise ModelError(
                f"block '{self.name}' lists {first!r}, which is not a feature of its data.{suggestion(first, known)} "
                f"The features are: {listing(known)}."
            )
        return set(known).difference(kept)

    @property
    def _schema(self) -> Schema:
        return encoded(self.data).schema.without(self._left_out)

    def _predictor(self, beta: Any, remarks: Sequence[str] = ()) -> LinearPredictor:
        target = self.local_name if self.data.target is None else self.data.target
        return make_predictor(self._schema, target, None, beta, remarks)

    def _aligned(self, predictor: LinearPredictor) -> FloatArray:
        return coefficients_of(predictor)[schema_of(predictor).places_of(self._schema)]

    def _slope_units(self) -> FloatArray:
        rows = encoded(self.data)
        return spread(rows.values, rows.weights)[list(map(self.data.numeric.index, self._schema.numeric))]

    def _remarks(self, beta: FloatArray) -> list[str]:
        blocks = self.model().block_data_objects(active=True) if self.model() is not None else ()
        return remarks_on_a_rule(self, beta, [block for block in blocks if isinstance(block, RiskBlockData)])


# Pyomo's decorator puts the component class into this module.
LinearRule: Any = taking_a_rule(globals()["LinearRule"])
LinearRule.__doc__ = LinearRuleData.__doc__
