"""What the two risk blocks share: their arguments, their variables and their members."""

import copy
from dataclasses import dataclass
from typing import Any, ClassVar

import numpy as np
import pyomo.environ as pyo

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import DataError, ModelError
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._worst_case import WorstCase, worst_case
from pyomo_wdro.blocks._block import values_of
from pyomo_wdro.blocks._penalty import slope_units
from pyomo_wdro.blocks._predictor_block import LinearBlockData
from pyomo_wdro.blocks._remarks import of_a_risk_block
from pyomo_wdro.blocks._risk_block import RobustBlockData
from pyomo_wdro.problem import _target
from pyomo_wdro.problem._columns import select
from pyomo_wdro.problem._data import MixedData, arranged_like, encoded, rows_of
from pyomo_wdro.problem._losses import Loss
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.problem._predictor import LinearPredictor, aligned_coefficients, make_predictor
from pyomo_wdro.problem._schema import Schema


@dataclass
class Problem:
    """A block's fixed arguments, and what its last solve left for the next one."""

    data: MixedData
    loss: Loss
    metric: GroundMetric
    support: Any
    adversary: Adversary
    # A `WarmStart`, which only the solving layer knows and reads.
    warm_start: object = None

    @classmethod
    def of(cls, data: MixedData, loss: Loss, metric: GroundMetric, support: Any) -> "Problem":
        return cls(data, loss, metric, support, Adversary(data, loss, metric, support, merge=True))

    def __deepcopy__(self, memo: dict[int, Any]) -> "Problem":
        """A clone shares the arrays, which are never changed in place."""
        return Problem(self.data, self.loss, self.metric, self.support, self.adversary, copy.copy(self.warm_start))

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the arguments alone, so that it does not depend on what is derived from them."""
        return {name: getattr(self, name) for name in ("data", "loss", "metric", "support")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.data, self.loss, self.metric, self.support = (state[k] for k in ("data", "loss", "metric", "support"))
        self.adversary = Adversary(self.data, self.loss, self.metric, self.support, merge=True)


class RiskBlockData(LinearBlockData, RobustBlockData):
    """A linear predictor and its worst-case expected loss.

    Attributes
    ----------
    intercept, slope, effect
        The coefficients: ``slope[feature]`` and ``effect[feature, level]``. Bound, fix or constrain them
        like any Var. The effect of each reference level is fixed at 0.
    risk
        The worst-case expected loss or its CVaR, to minimise or to bound from above.
    transport_price
        The paper's λ: what one more unit of radius costs, times ``1 - cvar`` for a CVaR.
    radius, cvar
        Mutable Params. `cvar` is None for the mean.
    """

    _REQUIRED = ("data", "loss", "radius")
    _OPTIONAL: ClassVar[tuple[str, ...]] = ("metric", "support", "coefficients_of", "cvar")
    _problem: Problem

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
        support = tuple(support) if isinstance(support, list) else support
        self._problem = Problem.of(data, loss, GroundMetric() if metric is None else metric, support)
        if coefficients_of is None or coefficients_of is self:
            self._add_coefficients()
        else:
            self._borrow_coefficients(coefficients_of)
        self._add_risk(radius, cvar, 0)

    def _borrow_coefficients(self, owner: Any) -> None:
        if not isinstance(owner, LinearBlockData) or "_coefficients" not in vars(owner):
            raise ModelError(
                f"coefficients_of must be a single risk block or LinearRule that is already on a model, not {owner}. "
                f"Declare it before '{self.name}'."
            )
        schema, theirs = self._schema, owner._schema
        if isinstance(owner, RiskBlockData):
            # A predictor whose coefficients are their own positions says where ours are among the owner's.
            places = self._aligned(owner._predictor(np.arange(len(owner._coefficients))))
            self._coefficients = [owner._coefficients[int(place)] for place in places]
        else:
            # A feature that the rule does not use has coefficients of zero.
            shared = schema.without({*schema.numeric, *schema.levels}.difference(theirs.numeric, theirs.levels))
            found = dict(zip(shared.keys, (owner._coefficients[k] for k in theirs.places_of(shared)), strict=True))
            self._unused = pyo.Var(range(len(schema.keys) - len(found)), initialize=0)
            self._unused.fix()
            zeros = iter(self._unused.values())
            self._coefficients = [found[key] if key in found else next(zeros) for key in schema.keys]
        self._alias(intercept=owner.intercept, slope=owner.slope, effect=owner.effect)

    @property
    def _schema(self) -> Schema:
        return encoded(self._problem.data).schema

    def _predictor(self, beta: Any) -> LinearPredictor:
        data = self._problem.data
        return make_predictor(encoded(data).schema, data.target, encoded(data).classes(self.loss.task), beta)

    def _aligned(self, predictor: LinearPredictor) -> FloatArray:
        return aligned_coefficients(predictor, self._problem.data, self.loss.task)

    def _slope_units(self) -> FloatArray:
        return slope_units(self.data, self.metric)

    def _remarks(self, beta: FloatArray) -> list[str]:
        return of_a_risk_block(self, beta)

    @property
    def _ball(self) -> Adversary:
        return self._problem.adversary

    def _unit(self) -> float:
        return self.loss.lipschitz * self._ball.score_unit

    def _outcomes(self, rows: Any) -> FloatArray:
        return self.realized(rows)

    def _take(self, problem: Problem) -> None:
        self._problem = problem

    @property
    def data(self) -> MixedData:
        """The training data."""
        return self._problem.data

    @property
    def loss(self) -> Loss:
        """The loss."""
        return self._problem.loss

    @property
    def metric(self) -> GroundMetric:
        """The ground metric."""
        return self._problem.metric

    def set_data(self, data: MixedData) -> None:
        """Take new rows with the same columns and levels. The Vars, and every constraint on them, stay."""
        old, task = self._problem, self.loss.task
        data = arranged_like(old.data, data)
        if (classes := encoded(data).classes(task)) and classes[1] != (encoded(old.data).classes(task) or classes)[1]:
            raise DataError(
                f"the new data has another positive class, {classes[1]!r}. Name the old one as positive=..."
            )
        self._take(Problem.of(data, old.loss, old.metric, old.support))

    def realized(self, frame: Any) -> FloatArray:
        """The loss of each row of a table that has the target, at the coefficients' present values."""
        table, data, task = rows_of(frame), self.data, self.loss.task
        scores = self._predictor(values_of(self._coefficients)).decision_function(table)
        y = _target.response_of(select(table, data.target), encoded(data).target, encoded(data).positive, task)
        return self.loss.value(scores - y if task == "regression" else scores * y)

    def worst_case(self) -> WorstCase:
        """The worst-case distribution at the coefficients' present values."""
        problem = self._problem
        return worst_case(
            problem.data,
            self.predictor(),
            loss=problem.loss,
            radius=self._radius(),
            metric=problem.metric,
            support=problem.support,
            cvar=self._level(),
        )
