"""The predictor's block whose rows are generated while solving."""

from typing import Any

from pyomo.core.base.block import declare_custom_block

from pyomo_wdro.blocks._loss_block import LossBlockData
from pyomo_wdro.blocks._risk_block import with_shared_settings


@declare_custom_block("MixedWassersteinRisk", rule="_build")
class MixedWassersteinRiskData(LossBlockData):
    """A linear predictor that is robust to every distribution in a Wasserstein ball.

    ``MixedWassersteinRisk(*index_sets, data, loss, radius, metric=GroundMetric(), support=None,
    coefficients_of=None, cvar=None)``

    Solve the model with `solve`, which completes the block with cuts. On an indexed block, each argument may be a
    value, a dict by index or a rule ``(model, *index)``.

    Parameters
    ----------
    data : MixedData
        The training rows, with their target.
    loss : Loss
        Its kind decides between classification and regression.
    radius : float or Param
        The radius of the ball. 0 gives the nominal model.
    metric : GroundMetric
        What it costs to move a row.
    support : Box, Polyhedron, Ellipsoid or a list of them
        Where the numeric features and a regression target may move.
    coefficients_of : block
        Another predictor's block or a `LinearRule`, whose coefficients this one uses.
    cvar : float or Param
        At least 0 and below 1. The risk is then the worst-case mean of the worst ``1 - cvar`` of losses.

    Attributes
    ----------
    intercept, slope, effect : Var
        The coefficients: ``slope[feature]`` and ``effect[feature, level]``. Bound, fix or constrain them like any
        Var. The effect of each reference level is fixed at 0.
    risk : Var
        The worst-case expected loss or its CVaR, to minimise or to bound from above.
    transport_price : Var
        The paper's λ: what one more unit of radius costs, times ``1 - cvar`` for a CVaR.
    radius : Param
        Mutable, so ``block.radius = 0.2`` changes it.

    Raises
    ------
    ModelError
        If an argument is unknown, missing or out of range, or the block is inside a Disjunct.
    DataError
        If the target does not suit the loss, or a row lies outside the support.

    Examples
    --------
    >>> import pandas as pd, pyomo.environ as pyo, pyomo_wdro as wdro
    >>> days = pd.DataFrame({"sky": ["sun", "sun", "sun", "rain", "rain", "rain"], "sales": [9, 10, 11, 4, 5, 6]})
    >>> m = pyo.ConcreteModel()
    >>> m.fit = wdro.MixedWassersteinRisk(data=wdro.MixedData(days, "sales"), loss=wdro.Pinball(0.5), radius=0.01)
    >>> m.objective = pyo.Objective(expr=m.fit.risk)
    >>> wdro.solve(m).status
    'optimal'
    >>> round(pyo.value(m.fit.predict({"sky": "sun"})), 3)
    10.0
    """

    _written_form = None


# Pyomo's decorator puts the component class into this module.
MixedWassersteinRisk: Any = with_shared_settings(globals()["MixedWassersteinRisk"])
MixedWassersteinRisk.__doc__ = MixedWassersteinRiskData.__doc__
