"""The coefficients of a linear function of the row, which rules and risk blocks both have."""

from collections.abc import Mapping, Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.common.gc_manager import PauseGC
from pyomo.core.expr.numeric_expr import LinearExpression, MonomialTermExpression

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._block import WdroBlockData, values_of
from pyomo_wdro.blocks._penalty import penalty
from pyomo_wdro.problem._prediction import check_labels, is_amount, prediction
from pyomo_wdro.problem._predictor import LinearPredictor
from pyomo_wdro.problem._schema import Schema, as_table
from pyomo_wdro.reading._frames import from_other_library


class PredictorBlockData(WdroBlockData):
    """A block with the Vars ``intercept``, ``slope[feature]`` and ``effect[feature, level]``."""

    # The argument of the last call of `penalty`.
    _l1_ratio: float | None = None

    @property
    def _schema(self) -> Schema:
        """The features, in the order of the coefficients."""
        raise NotImplementedError

    def _predictor(self, beta: Any, remarks: Sequence[str] = ()) -> LinearPredictor:
        """A predictor of this block's target with the coefficients `beta`."""
        raise NotImplementedError

    def _aligned(self, predictor: LinearPredictor) -> FloatArray:
        """Another predictor's coefficients in this block's order."""
        raise NotImplementedError

    def _slope_units(self) -> FloatArray:
        """For each numeric feature, the change in it by which the penalty measures its slope."""
        raise NotImplementedError

    @cached_property
    def _penalty_units(self) -> list[float]:
        """The slopes' units when the penalty was first used. Its rows outlast `set_data`, so these must too."""
        return self._slope_units().tolist()

    def _remarks(self, beta: FloatArray) -> list[str]:
        """Sentences on the features that a radius has erased from a predictor with the coefficients `beta`."""
        raise NotImplementedError

    def _add_coefficients(self) -> None:
        schema = self._schema
        self.intercept = pyo.Var()
        self.slope = pyo.Var(pyo.Set(initialize=schema.numeric, dimen=1))
        self.effect = pyo.Var(pyo.Set(initialize=schema.cells, dimen=2))
        for feature, levels in schema.levels.items():
            self.effect[feature, levels[0]].fix(0)
        self._coefficients = [self.intercept, *self.slope.values(), *self.effect.values()]

    def predict(self, row: Any) -> Any:
        """The linear prediction as a Pyomo expression.

        Parameters
        ----------
        row
            A mapping, a Series, a table, or the symbolic row of a ``cost`` or ``holds``. Numeric entries may be Pyomo
            expressions. The result is then linear if their slopes are fixed, and bilinear otherwise.

        Returns
        -------
        expression or list
            For a table, a list with an expression for each row.

        Raises
        ------
        DataError
            If a feature is missing, or has a level that the block's data lacks.
        """
        is_table = isinstance(row, pd.DataFrame) or (
            not isinstance(row, Mapping | pd.Series) and from_other_library(row) is not None
        )
        if not is_table:
            return prediction(self._schema, row, self._coefficients)
        with PauseGC():
            return _predictions(self._schema, as_table(row), self._coefficients)

    def predictor(self) -> LinearPredictor:
        """The predictor at the coefficients' present values. Printed, it says if the radius has erased a feature.

        Raises
        ------
        ModelError
            If the model has not been solved.
        """
        beta = np.array(values_of(self._coefficients))
        return self._predictor(beta, self._remarks(beta))

    def penalty(self, l1_ratio: float = 0) -> Any:
        """A penalty on the size of the coefficients, as a Pyomo expression to minimise or to bound from above.

        It is ``1 - l1_ratio`` times the sum of squares of the slopes and the non-reference effects, plus `l1_ratio`
        times the sum of the absolute slopes and effects. In the second part, each feature's effects count from a free
        centre, so that no level is special. Slopes are per unit of ground distance. In a rule, which has no metric,
        they are per standard deviation.

        Parameters
        ----------
        l1_ratio
            From 0 for ridge to 1 for lasso.
        """
        return penalty(self, l1_ratio)

    def fix_coefficients(self, predictor: LinearPredictor) -> None:
        """Fix every coefficient at its value in a fitted predictor, so that the rest of the model cannot bend it.

        Raises
        ------
        DataError
            If the predictor has other features, levels or classes than the block.
        """
        if not isinstance(predictor, LinearPredictor):
            raise ModelError(f"expected a LinearPredictor, such as estimator.predictor_, not {predictor!r}.")
        for var, value in zip(self._coefficients, self._aligned(predictor).tolist(), strict=True):
            var.fix(value, skip_validation=True)


def _predictions(schema: Schema, table: pd.DataFrame, coefficients: list[Any]) -> list[Any]:
    """An expression for each row. Columns of plain values are encoded at once, and those with expressions by cell."""
    symbolic = [name for name, column in table.items() if column.dtype == object and any(map(is_amount, column))]
    check_labels(schema, symbolic)
    known = schema.without(symbolic)
    values, codes = known.encode(table)
    slope_of = dict(zip(schema.numeric, coefficients[1:], strict=False))
    slopes = [slope_of[name] for name in known.numeric]
    cells = 1 + len(slope_of) + schema.starts[:-1] + codes
    totals = [
        LinearExpression(
            [
                coefficients[0],
                *map(MonomialTermExpression, zip(numbers, slopes, strict=True)),
                *map(coefficients.__getitem__, places),
            ]
        )
        for numbers, places in zip(values.tolist(), cells.tolist(), strict=True)
    ]
    for name in filter(slope_of.__contains__, symbolic):
        is_number = ~np.array(list(map(is_amount, table[name])))
        entries = table[name].to_numpy(copy=True)
        alone = Schema((name,), {}, schema.fill, readings=schema.readings)
        entries[is_number] = alone.encode(table[is_number])[0][:, 0].tolist()
        totals = [total + entry * slope_of[name] for total, entry in zip(totals, entries, strict=True)]
    return totals
