"""Choosing among candidates on validation rows, then fitting the winner on all training rows."""

from collections.abc import Sequence
from typing import Any

import pandas as pd
import pyomo.environ as pyo

import pyomo_wdro as wdro


def fit(data: wdro.MixedData, loss: wdro.Loss, radius: float, kappa_y: float, alpha: float) -> wdro.LinearPredictor:
    m = pyo.ConcreteModel()
    m.fit = wdro.MixedWassersteinRisk(data=data, loss=loss, radius=radius, metric=wdro.GroundMetric(kappa_y=kappa_y))
    free = [var for var in (*m.fit.slope.values(), *m.fit.effect.values()) if not var.fixed]
    m.cost = pyo.Objective(expr=m.fit.risk + (alpha * sum(var**2 for var in free) if alpha else 0))
    result = wdro.solve(m)
    if result.status != "optimal":
        raise wdro.SolverError(f"radius {radius}, kappa_y {kappa_y} and alpha {alpha} ended as:\n{result}")
    return m.fit.predictor()


def select_and_fit(
    data: wdro.MixedData,
    loss: wdro.Loss,
    radii: Sequence[float],
    kappas: Sequence[float],
    alphas: Sequence[float] = (0,),
    **validation: Any,
) -> tuple[wdro.LinearPredictor, dict[str, Any]]:
    """The refitted winner, and its settings with the number of candidates that were not solved."""
    # At radius 0 the cost of moving the target has no effect, so one value of it is enough.
    grids = [([r for r in radii if not r], kappas[:1]), ([r for r in radii if r], kappas)]
    grids = [grid for grid in grids if grid[0]]
    best, unsolved = {"radius": radii[0], "kappa_y": kappas[0], "alpha": alphas[0]}, 0
    if sum(len(some) * len(costs) for some, costs in grids) * len(alphas) > 1:
        common = {"loss": loss, "alphas": alphas, "metric": wdro.GroundMetric(), "progress": False, **validation}
        table = pd.concat(
            [wdro.cross_validate(data, radii=some, kappa_y=costs, **common).table for some, costs in grids]
        )
        best = {key: float(table.nsmallest(1, "score")[key].iloc[0]) for key in best}
        unsolved = int((table["status"] != "optimal").sum())
    return fit(data, loss, **best), {**best, "unsolved": unsolved}
