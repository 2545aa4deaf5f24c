"""The block for inequalities that hold with a probability."""

from typing import Any

import pyomo.environ as pyo
from pyomo.core.base.block import declare_custom_block

from pyomo_wdro._arrays import BoolArray
from pyomo_wdro.blocks._cost_block import CostBlockData
from pyomo_wdro.blocks._forms import largest_violation
from pyomo_wdro.blocks._risk_block import valid_probability, with_shared_settings
from pyomo_wdro.blocks._row_function import TOLERANCE, call_on_row, checked_function
from pyomo_wdro.problem._data import MixedData


@declare_custom_block("ChanceConstraint", rule="_build")
class ChanceConstraintData(CostBlockData):
    """Inequalities that hold together with a probability, under every distribution in a Wasserstein ball.

    ``ChanceConstraint(*index_sets, holds, probability, data, radius, metric=GroundMetric(), support=None)``

    This is the safe approximation: the worst-case CVaR of the largest violation is at most 0. So scaling one of
    several inequalities changes how the caution is spread among them.

    Parameters
    ----------
    holds
        ``holds(model, *index, row)`` returns an inequality, or a list, an array or a dict of them. It is called once,
        and may be given as ``rule``.
    probability : float or Param
        Above 0 and below 1.
    data, radius, metric, support
        As in `WorstCaseCost`.

    Attributes
    ----------
    risk : Var
        That CVaR, which the constraint ``limit`` keeps at or below 0.
    probability, radius : Param
        Both are mutable.

    Raises
    ------
    ModelError
        If `holds` returns an equation, or an inequality that is not convex in the row.

    Examples
    --------
    >>> import pandas as pd, pyomo.environ as pyo, pyomo_wdro as wdro
    >>> days = wdro.MixedData(pd.DataFrame({"demand": [8.0, 10, 12, 14, 16]}))
    >>> m = pyo.ConcreteModel()
    >>> m.stock = pyo.Var()
    >>> m.service = wdro.ChanceConstraint(
    ...     holds=lambda m, row: m.stock >= row["demand"], probability=0.6, data=days, radius=0.2
    ... )
    >>> m.objective = pyo.Objective(expr=m.stock)
    >>> round(wdro.solve(m).objective, 3)
    15.5
    """

    _REQUIRED = ("holds", "probability", "data", "radius")
    _OPTIONAL = ("metric", "support")
    _RULE = "holds"

    def _declare(  # type: ignore[override]
        self, holds: Any, probability: Any, data: MixedData, radius: Any, metric: Any = None, support: Any = None
    ) -> None:
        violation = largest_violation(call_on_row("holds", holds, data), equalities=False)
        self._add_risk(radius, cvar=None, least_value=None)
        self._add_setting("probability", probability)
        self._add_cost(violation, data, metric, support)
        self.limit = pyo.Constraint(expr=self.risk <= 0)

    @property
    def cvar(self) -> Any:
        """The level of the CVaR, which is the `probability`."""
        return vars(self).get("probability")

    @cvar.setter
    def cvar(self, level: float) -> None:
        self.probability = level

    def realized(self, frame: Any) -> BoolArray:
        """Whether each row of a table satisfies all the inequalities, at the present values of the decisions."""
        if self._written_form is None:
            # A stage has no forms by which to size each row's terms, so the tolerance goes by its unit.
            return self._outcomes(frame) <= TOLERANCE * self._unit()
        return checked_function(self).is_satisfied(self._uncertainty, frame)

    def _tail(self) -> float:
        # A Param of the user's own is not checked when it changes.
        valid_probability(self, self._level())
        return super()._tail()


# Pyomo's decorator puts the component class into this module.
ChanceConstraint: Any = with_shared_settings(globals()["ChanceConstraint"])
ChanceConstraint.__doc__ = ChanceConstraintData.__doc__
