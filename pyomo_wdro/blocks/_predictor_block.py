"""The coefficients of a linear function of the row, which rules and risk blocks both have."""

from collections.abc import Mapping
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
from pyomo_wdro.problem._predictor import LinearPredictor, coefficients_of
from pyomo_wdro.problem._schema import Schema, as_table
from pyomo_wdro.reading._frames import from_other_library


class LinearBlockData(WdroBlockData):
    """Has the Vars ``intercept``, ``slope[feature]`` and ``effect[feature, level]``."""

    _coefficients: list[Any]
    # That of the last call of `penalty`.
    _l1_ratio: float | None = None

    @property
    def _schema(self) -> Schema:
        raise NotImplementedError

    def _predictor(self, beta: Any) -> LinearPredictor:
        raise NotImplementedError

    def _aligned(self, predictor: LinearPredictor) -> FloatArray:
        raise NotImplementedError

    def _slope_units(self) -> FloatArray:
        raise NotImplementedError

    @cached_property
    def _penalty_units(self) -> list[float]:
        """Those of the data at the penalty's first use, since its rows outlast `set_data`."""
        return self._slope_units().tolist()

    def _remarks(self, beta: FloatArray) -> list[str]:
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
        """The linear prediction as a Pyomo expression, or for a table a list with one for each row.

        A row is a mapping, a Series, or the symbolic row of a ``cost`` or ``holds``. Numeric entries may be Pyomo
        expressions. The result is then linear if their slopes are fixed, and bilinear otherwise.
        """
        is_table = isinstance(row, pd.DataFrame) or (
            not isinstance(row, Mapping | pd.Series) and from_other_library(row) is not None
        )
        if not is_table:
            return prediction(self._schema, row, self._coefficients)
        with PauseGC():
            return _predictions(self._schema, as_table(row), self._coefficients)

    def predictor(self) -> LinearPredictor:
        """The predictor at the coefficients' present values. Printed, it says if the radius has erased a feature."""
        predictor = self._predictor(values_of(self._coefficients))
        predictor._remarks = tuple(self._remarks(coefficients_of(predictor)))
        return predictor

    def penalty(self, l1_ratio: float = 0) -> Any:
        """A penalty on the size of the coefficients, as a Pyomo expression to minimise or to bound from above.

        It is ``1 - l1_ratio`` times the sum of squares of the slopes and the non-reference effects, plus `l1_ratio`
        times the sum of the absolute slopes and effects. In the second part, each feature's effects count from a free
        centre, so that no level is special. Slopes are per unit of ground distance. In a rule, which has no metric,
        they are per standard deviation.
        """
        return penalty(self, l1_ratio)

    def fix_coefficients(self, predictor: LinearPredictor) -> None:
        """Fix every coefficient at its value in a fitted predictor, so that the host cannot bend it."""
        if not isinstance(predictor, LinearPredictor):
            raise ModelError(f"expected a LinearPredictor, such as estimator.predictor_, not {predictor!r}.")
        for var, value in zip(self._coefficients, self._aligned(predictor).tolist(), strict=True):
            var.fix(value, skip_validation=True)


def _predictions(schema: Schema, table: pd.DataFrame, coefficients: list[Any]) -> list[Any]:
    symbolic = [name for name, column in table.items() if column.dtype == object and any(map(is_amount, column))]
    check_labels(schema, symbolic)
    known = schema.without(symbolic)
    values, codes = known.encode(table)
    slope_of = dict(zip(schema.numeric, coefficients[1:], strict=False))
    slopes, cells = [slope_of[name] for name in known.numeric], 1 + len(slope_of) + schema.starts[:-1] + codes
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
