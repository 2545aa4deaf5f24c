"""The worst case of a general cost, and the chance constraint that is built on it."""

import math
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import declare_custom_block

from pyomo_wdro._arrays import BoolArray, FloatArray
from pyomo_wdro._errors import ModelError, warn
from pyomo_wdro.adversary._worst_case import WorstCase, worst_case_of
from pyomo_wdro.blocks._forms import excesses
from pyomo_wdro.blocks._risk_block import valid_probability, with_shared_settings
from pyomo_wdro.blocks._row_function import OperationsBlockData, Setting
from pyomo_wdro.blocks._written_rows import Hull, HullBlockData, member_columns
from pyomo_wdro.formulations._cost_term import CostTerm, check_cost_hull, cost_scales
from pyomo_wdro.problem._data import MixedData, arranged_like
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.problem._symbols import RowTerm, as_term, maximum


class CostBlockData(OperationsBlockData, HullBlockData):
    """The worst-case mean or CVaR of a convex function of the row."""

    def _add_cost(self, term: RowTerm, data: MixedData, metric: GroundMetric | None, support: Any) -> None:
        self._add_function(term, data, GroundMetric() if metric is None else metric, support)
        self._built_unit = self._unit()
        self._take(self._setting)
        if data.target not in self._setting.idle and not any(map(math.isfinite, self._ball.move_costs.values())):
            warn(
                f"nothing in block '{self.name}' can move, so its radius has no effect. The target "
                f"{data.target!r} moves only at a finite kappa_y: give the metric one, or name no target."
            )

    def _take(self, setting: Setting) -> None:
        check_cost_hull(setting.ball, self._cost.count)
        self._setting = setting
        self._add_hull()

    def _hull(self, radius: float, tail: float) -> Hull:
        ball = self._ball
        program, *members = member_columns(cost_scales(ball, self._cost, self._built_unit))
        term = CostTerm(program, ball, self._cost, radius, tail, *members)  # type: ignore[arg-type]
        return Hull(program, term, term.add_hull(program))

    def _watched_constraints(self) -> list[Any]:
        return [*super()._watched_constraints(), self.component("_links")]

    def _outcomes(self, rows: Any) -> FloatArray:
        return self._cost.values(self._forms(), *self._encoded(rows))

    @property
    def metric(self) -> GroundMetric:
        """The ground metric."""
        return self._setting.metric

    def set_data(self, data: MixedData) -> None:
        """Take new rows with the same columns and levels. The Vars, and every constraint on them, stay."""
        self._check_as_built()
        self._take(replace(self._setting, data=arranged_like(self.data, data)))

    def worst_case(self) -> WorstCase:
        """The worst-case distribution at the present values of the decisions."""
        return worst_case_of(self._outcome(), self._radius(), self._tail())


@declare_custom_block("WorstCaseCost", rule="_build")
class WorstCaseCostData(CostBlockData):
    """The largest expected cost within a Wasserstein ball, in ordinary constraints.

    ``WorstCaseCost(*index_sets, cost, data, radius, metric=GroundMetric(), support=None, cvar=None)``

    Parameters
    ----------
    cost
        ``cost(model, *index, row)`` returns a sum of terms that are affine in the row and of `maximum` of such
        terms, with coefficients that may be Pyomo expressions. It is called once.
    data : MixedData
        Any numeric feature may move, and a numeric target at the metric's ``kappa_y``.
    radius, metric, support, cvar
        As in `MixedWassersteinRisk`.

    Attributes
    ----------
    risk
        The worst-case cost, to minimise or to bound from above. It may be negative.
    transport_price, radius
        As in `MixedWassersteinRisk`.
    """

    _REQUIRED, _OPTIONAL = ("cost", "data", "radius"), ("metric", "support", "cvar")

    def _declare(  # type: ignore[override]
        self, cost: Any, data: MixedData, radius: Any, metric: Any = None, support: Any = None, cvar: Any = None
    ) -> None:
        if (value := self._call("cost", cost, data)) is None:
            raise ModelError(f"the cost of block '{self.name}' returned None. Return the cost of the row.")
        self._add_risk(radius, cvar, None)
        self._add_cost(as_term(value), data, metric, support)

    def realized(self, frame: Any) -> FloatArray:
        """The cost of each row of a table, at the present values of the decisions."""
        return self._outcomes(frame)


@declare_custom_block("ChanceConstraint", rule="_build")
class ChanceConstraintData(CostBlockData):
    """Inequalities that hold together with a probability, under every distribution in a Wasserstein ball.

    ``ChanceConstraint(*index_sets, holds, probability, data, radius, metric=GroundMetric(), support=None)``

    This is the safe approximation: the worst-case CVaR of the largest violation is at most 0. So scaling one of
    several inequalities changes how the caution is spread among them.

    Parameters
    ----------
    holds
        ``holds(model, *index, row)`` returns an inequality or a list of them. It is called once.
    probability : float or Param
        Above 0 and below 1.
    data, radius, metric, support
        As in `WorstCaseCost`.

    Attributes
    ----------
    risk
        That CVaR, which the constraint `limit` keeps at or below 0.
    probability, radius
        Mutable Params.
    """

    _REQUIRED, _OPTIONAL = ("holds", "probability", "data", "radius"), ("metric", "support")

    def _declare(  # type: ignore[override]
        self, holds: Any, probability: Any, data: MixedData, radius: Any, metric: Any = None, support: Any = None
    ) -> None:
        violations = list(excesses(self._call("holds", holds, data), equalities=False))
        self._add_risk(radius, None, None)
        self._add_setting("probability", probability)
        self._add_cost(maximum(violations or [as_term(0)]), data, metric, support)
        self.limit = pyo.Constraint(expr=self.risk <= 0)

    @property
    def cvar(self) -> Any:
        """The `probability`."""
        return vars(self).get("probability")

    @cvar.setter
    def cvar(self, level: float) -> None:
        self.probability = level

    def _tail(self) -> float:
        valid_probability(self, self._level())
        return super()._tail()

    def realized(self, frame: Any) -> BoolArray:
        """Whether each row of a table satisfies all the inequalities, at the present values of the decisions."""
        return self._satisfied(frame)


# Pyomo's decorator puts the component classes into this module.
WorstCaseCost: Any = with_shared_settings(globals()["WorstCaseCost"])
WorstCaseCost.__doc__ = WorstCaseCostData.__doc__
ChanceConstraint: Any = with_shared_settings(globals()["ChanceConstraint"])
ChanceConstraint.__doc__ = ChanceConstraintData.__doc__
