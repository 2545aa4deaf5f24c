"""What `MixedWassersteinRisk` and `BoundedHullRisk` share: their arguments, their variables and their members."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro._errors import DataError, ModelError
from pyomo_wdro.adversary._worst_case import WorstCase, worst_case
from pyomo_wdro.blocks._block import values_of
from pyomo_wdro.blocks._penalty import slope_units
from pyomo_wdro.blocks._predictor_block import PredictorBlockData
from pyomo_wdro.blocks._remarks import remarks_on_a_fit
from pyomo_wdro.blocks._risk_block import ColumnOf, RiskBlockData
from pyomo_wdro.blocks._uncertainty import Uncertainty
from pyomo_wdro.formulations._loss_risk import LossRisk
from pyomo_wdro.problem._columns import select
from pyomo_wdro.problem._data import MixedData, arranged_like, encoded, rows_of
from pyomo_wdro.problem._losses import Loss, check_loss
from pyomo_wdro.problem._metric import GroundMetric, check_data
from pyomo_wdro.problem._predictor import LinearPredictor, aligned_coefficients, make_predictor
from pyomo_wdro.problem._schema import Schema
from pyomo_wdro.problem._target import response_of


class LossBlockData(PredictorBlockData, RiskBlockData):
    """A linear predictor and its worst-case expected loss."""

    _REQUIRED = ("data", "loss", "radius")
    _OPTIONAL: ClassVar[tuple[str, ...]] = ("metric", "support", "coefficients_of", "cvar")

    @property
    def loss(self) -> Loss:
        """The loss."""
        return self._ball.loss

    def set_data(self, data: MixedData) -> None:
        """Take new rows with the same columns and levels. The Vars, and every constraint on them, stay.

        Raises
        ------
        DataError
            If the new rows have other columns, a new level or another positive class.
        """
        data = arranged_like(self.data, data)
        classes = encoded(data).classes(self.loss.task)
        old_classes = encoded(self.data).classes(self.loss.task)
        if classes and old_classes and classes[1] != old_classes[1]:
            raise DataError(
                f"the new data has another positive class, {classes[1]!r}. Name the old one as positive=..."
            )
        self._change_uncertainty(replace(self._uncertainty, data=data))

    def realized(self, frame: Any) -> FloatArray:
        """The loss of each row of a table that has the target, at the coefficients' present values."""
        table = rows_of(frame)
        task = self.loss.task
        training = encoded(self.data)
        scores = self._predictor(values_of(self._coefficients)).decision_function(table)
        y = response_of(select(table, self.data.target), training.target, training.positive, task)
        return self.loss.value(scores - y if task == "regression" else scores * y)

    def worst_case(self) -> WorstCase:
        """The worst-case distribution at the coefficients' present values."""
        return worst_case(
            self.data,
            self.predictor(),
            loss=self.loss,
            radius=self._radius(),
            metric=self.metric,
            support=self._uncertainty.support,
            cvar=self._level(),
        )

    def _declare(  # type: ignore[override]
        self,
        data: MixedData,
        loss: Loss,
        radius: Any,
        metric: Any = None,
        support: Any = None,
        coefficients_of: Any = None,
        cvar: Any = None,
    ) -> None:
        check_data(data)
        check_loss(loss)
        self._uncertainty = Uncertainty(data, GroundMetric() if metric is None else metric, support, loss=loss)
        if coefficients_of is None or coefficients_of is self:
            self._add_coefficients()
        else:
            self._borrow_coefficients(coefficients_of)
        self._add_risk(radius, cvar, least_value=0)
        self._tie_to_data()

    def _borrow_coefficients(self, owner: Any) -> None:
        if not isinstance(owner, PredictorBlockData) or "_coefficients" not in vars(owner):
            raise ModelError(
                f"coefficients_of must be a single risk block or LinearRule that is already on a model, not {owner}. "
                f"Declare it before '{self.name}'."
            )
        if isinstance(owner, LossBlockData):
            # A predictor whose coefficients are their own positions says where ours are among the owner's.
            places = self._aligned(owner._predictor(np.arange(len(owner._coefficients))))
            self._coefficients = [owner._coefficients[int(place)] for place in places]
        else:
            self._borrow_from_rule(owner)
        self._alias(intercept=owner.intercept, slope=owner.slope, effect=owner.effect)

    def _borrow_from_rule(self, rule: PredictorBlockData) -> None:
        """Take a rule's coefficients, and zeros for the features that it does not use."""
        ours = self._schema
        theirs = rule._schema
        shared = ours.without({*ours.numeric, *ours.levels}.difference(theirs.numeric, theirs.levels))
        borrowed = dict(zip(shared.keys, (rule._coefficients[k] for k in theirs.places_of(shared)), strict=True))
        self._unused = pyo.Var(range(len(ours.keys) - len(borrowed)), initialize=0)
        self._unused.fix()
        zeros = iter(self._unused.values())
        self._coefficients = [borrowed[key] if key in borrowed else next(zeros) for key in ours.keys]

    # As a predictor.

    @property
    def _schema(self) -> Schema:
        return encoded(self.data).schema

    def _predictor(self, beta: Any, remarks: Sequence[str] = ()) -> LinearPredictor:
        classes = encoded(self.data).classes(self.loss.task)
        return make_predictor(self._schema, self.data.target, classes, beta, remarks)

    def _aligned(self, predictor: LinearPredictor) -> FloatArray:
        return aligned_coefficients(predictor, self.data, self.loss.task)

    def _slope_units(self) -> FloatArray:
        return slope_units(self.data, self.metric)

    def _remarks(self, beta: FloatArray) -> list[str]:
        return remarks_on_a_fit(self, beta)

    # As a risk.

    def _compile(self, column_of: ColumnOf) -> LossRisk:
        fields = self._risk_fields(self._columns(column_of), self._tail())
        ball = self._ball.conditioned(self._radius())
        return LossRisk(
            **fields, ball=ball, chosen_form=self._written_form, ball_without=self._uncertainty.ball_without
        )

    def _risk_to_write(self, columns: IntArray, tail: float) -> LossRisk:
        return LossRisk(**self._risk_fields(columns, tail), ball=self._ball)

    def _check_size(self, ball: Any) -> None:
        if self._written_form is not None:
            self._written_form.check(ball)

    def _unit(self) -> float:
        return self.loss.lipschitz * self._ball.score_unit

    def _outcomes(self, rows: Any) -> FloatArray:
        return self.realized(rows)
