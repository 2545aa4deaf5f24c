"""The block for the worst case of a cost that the user writes."""

from typing import Any

from pyomo.core.base.block import declare_custom_block

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._cost_block import CostBlockData
from pyomo_wdro.blocks._risk_block import with_shared_settings
from pyomo_wdro.blocks._row_function import call_on_row
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._symbols import as_term


@declare_custom_block("WorstCaseCost", rule="_build")
class WorstCaseCostData(CostBlockData):
    """The largest expected cost within a Wasserstein ball.

    ``WorstCaseCost(*index_sets, cost, data, radius, metric=GroundMetric(), support=None, cvar=None)``

    The block holds ordinary constraints. Only if those would be too many, as for deeply nested maxima, it is solved by
    cuts, and then only `solve` can solve the model.

    Parameters
    ----------
    cost
        ``cost(model, *index, row)`` returns a sum of terms that are affine in the row and of `maximum` of such
        terms, with coefficients that may be Pyomo expressions. It is called once, and may be given as ``rule``.
    data : MixedData
        Any numeric feature may move, and a numeric target at the metric's ``kappa_y``.
    radius, metric, support, cvar
        As in `MixedWassersteinRisk`.

    Attributes
    ----------
    risk : Var
        The worst-case cost, to minimise or to bound from above. It may be negative.
    transport_price, radius
        As in `MixedWassersteinRisk`.

    Raises
    ------
    ModelError
        If the cost is not convex and piecewise affine in the row.
    SizeLimitError
        If its rows would be too many, and it is in a Disjunct or has a support or a norm that the cuts cannot take.

    Examples
    --------
    >>> import pandas as pd, pyomo.environ as pyo, pyomo_wdro as wdro
    >>> days = wdro.MixedData(pd.DataFrame({"demand": [8.0, 10, 12, 14, 16]}))
    >>> m = pyo.ConcreteModel()
    >>> m.order = pyo.Var(bounds=(0, None))
    >>> def cost(m, row):
    ...     return m.order + 3 * wdro.maximum(row["demand"] - m.order, 0)
    >>> m.day = wdro.WorstCaseCost(cost=cost, data=days, radius=0.5)
    >>> m.objective = pyo.Objective(expr=m.day.risk)
    >>> round(wdro.solve(m).objective, 3), round(m.order.value, 3)
    (16.7, 14.0)
    """

    _REQUIRED = ("cost", "data", "radius")
    _OPTIONAL = ("metric", "support", "cvar")
    _RULE = "cost"

    def _declare(  # type: ignore[override]
        self, cost: Any, data: MixedData, radius: Any, metric: Any = None, support: Any = None, cvar: Any = None
    ) -> None:
        value = call_on_row("cost", cost, data)
        if value is None:
            raise ModelError(f"the cost of block '{self.name}' returned None. Return the cost of the row.")
        self._add_risk(radius, cvar, least_value=None)
        self._add_cost(as_term(value), data, metric, support)

    def realized(self, frame: Any) -> FloatArray:
        """The cost of each row of a table, at the present values of the decisions."""
        return self._outcomes(frame)


# Pyomo's decorator puts the component class into this module.
WorstCaseCost: Any = with_shared_settings(globals()["WorstCaseCost"])
WorstCaseCost.__doc__ = WorstCaseCostData.__doc__
