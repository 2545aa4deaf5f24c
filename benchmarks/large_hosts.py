"""Fourteen models on the large tables: hosts around the block, and other metrics."""

import itertools
import math
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import pandas as pd
import pyomo.environ as pyo

import pyomo_wdro as wdro
from benchmarks import large_tables


@dataclass(frozen=True)
class Case:
    """A risk under the standardized metric on one table, and what is added to the model that minimises it."""

    table: str
    loss: wdro.Loss
    radius: float = 0.03
    metric: dict[str, Any] = field(default_factory=dict)
    boxed: bool = False
    host: Callable[[Any, pd.DataFrame], None] | None = None
    part: Callable[[pd.DataFrame], pd.DataFrame] | None = None

    def model(self) -> pyo.ConcreteModel:
        frame = large_tables.load(self.table)
        frame = frame if self.part is None else self.part(frame)
        data, m = wdro.MixedData(frame, "y"), pyo.ConcreteModel()
        m.fit = wdro.MixedWassersteinRisk(
            data=data,
            loss=self.loss,
            radius=self.radius,
            metric=wdro.GroundMetric.standardized(data, **self.metric),
            support=wdro.Box.from_data(data) if self.boxed else None,
        )
        m.cost = pyo.Objective(expr=m.fit.risk)
        if self.host is not None:
            self.host(m, frame)
        return m

    @property
    def rel_gap(self) -> float:
        return 1e-4 if self.host in (_whole_crews, _whole_points) else 1e-6


def losses(table: str) -> dict[str, wdro.Loss]:
    y = large_tables.load(table)["y"]
    if y.dtype == bool:
        return {"hinge": wdro.Hinge(), "logistic": wdro.Logistic()}
    return {"pinball": wdro.Pinball(0.9), "huber": wdro.Huber(y.std(ddof=0) / 4)}


def _whole_crews(m: Any, frame: pd.DataFrame) -> None:
    """Every 5,000th flight, 40 in all, needs a crew for each quarter of an hour of its predicted delay."""
    flights = range(0, 40 * 5000, 5000)
    m.crews = pyo.Var(flights, domain=pyo.NonNegativeIntegers)
    m.enough = pyo.Constraint(flights, rule=lambda m, n: 15 * m.crews[n] >= m.fit.predict(frame.iloc[n]))
    m.cost.expr += 0.002 * pyo.quicksum(m.crews.values())


def _rising_effects(m: Any, frame: pd.DataFrame) -> None:
    """A longer delay in one of the last three payments never lowers the score."""
    m.order = pyo.ConstraintList()
    for month in (0, 2, 3):
        effects = [m.fit.effect[f"PAY_{month}", level] for level in sorted(m.fit.data.levels[f"PAY_{month}"], key=int)]
        for earlier, later in itertools.pairwise(effects):
            m.order.add(later >= earlier)


def _least_effects(m: Any, frame: pd.DataFrame) -> None:
    """The least sum of absolute effects with a risk of at most 0.42."""
    m.magnitude = pyo.Var(m.fit.effect.index_set())
    m.covers = pyo.ConstraintList()
    for cell, effect in m.fit.effect.items():
        m.covers.add(m.magnitude[cell] >= effect)
        m.covers.add(m.magnitude[cell] >= -effect)
    m.allowed = pyo.Constraint(expr=m.fit.risk <= 0.42)
    m.cost.expr = pyo.quicksum(m.magnitude.values())


def _whole_points(m: Any, frame: pd.DataFrame) -> None:
    m.fit.effect.domain = pyo.Integers
    m.fit.effect.setlb(-3)
    m.fit.effect.setub(3)


def _four_features(frame: pd.DataFrame) -> pd.DataFrame:
    return frame.loc[frame["workclass"] != "Without-pay", ["relationship", "race", "sex", "workclass", "y"]]


_CLASSIFIERS = {"hinge": wdro.Hinge(), "logistic": wdro.Logistic()}
_SETTINGS: dict[str, tuple[str, dict[str, Any]]] = {
    "rising effects": ("credit", {"host": _rising_effects}),
    "least effects": ("adult", {"host": _least_effects}),
    "whole points": ("adult", {"radius": 0.003, "host": _whole_points, "part": _four_features}),
    "label flips": ("adult", {"metric": {"kappa_y": 2}}),
    "2-norm, p = 2": ("adult", {"radius": 0.1, "metric": {"norm": 2, "p": 2}}),
}
CASES = {
    ("whole crews", "pinball"): Case("flights", wdro.Pinball(0.9), host=_whole_crews),
    ("whole crews", "huber"): Case("flights", wdro.Huber(10), host=_whole_crews),
    **{
        (host, name): Case(table, loss, **settings)
        for host, (table, settings) in _SETTINGS.items()
        for name, loss in _CLASSIFIERS.items()
    },
    ("∞-norm", "smooth hinge"): Case("credit", wdro.SmoothHinge(), 0.1, {"norm": math.inf}),
    ("box support", "pinball"): Case("diamonds", wdro.Pinball(0.9), 0.1, {"kappa_y": 1}, boxed=True),
}
