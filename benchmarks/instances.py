"""The synthetic setting of the paper's Section 6.2."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

import pyomo_wdro as wdro

FEATURES = 30
SHARES = (0.25, 0.5, 0.75)
LOSSES = {
    "hinge": wdro.Hinge(),
    "pinball": wdro.Pinball(0.5),
    "insensitive": wdro.EpsilonInsensitive(0.01),
    "logistic": wdro.Logistic(),
    "smooth_hinge": wdro.SmoothHinge(),
    "huber": wdro.Huber(0.05),
}
PIECEWISE = ("hinge", "pinball", "insensitive")


@dataclass(frozen=True)
class Instance:
    """A table and a problem on it. `model` does all the work that a timing must include."""

    frame: pd.DataFrame
    roles: dict[str, Any]
    loss: wdro.Loss
    radius: float
    kappa_y: float
    host: Callable[[pyo.ConcreteModel], None] | None = None

    def model(self) -> pyo.ConcreteModel:
        m = pyo.ConcreteModel()
        data, metric = wdro.MixedData(self.frame, **self.roles), wdro.GroundMetric(kappa_y=self.kappa_y)
        m.fit = wdro.MixedWassersteinRisk(data=data, loss=self.loss, radius=self.radius, metric=metric)
        m.cost = pyo.Objective(expr=m.fit.risk)
        if self.host is not None:
            self.host(m)
        return m


def synthetic(loss: str, rows: int, share: float, seed: int, features: int = FEATURES) -> Instance:
    """A noisy linear model of features of which `share` are categorical with four levels.

    The paper does not give its generator. Here numeric features are uniform on [-1, 1], levels are
    equally likely, coefficients are standard normal, and the noise has a third of the score's
    standard deviation. A regression target is scaled to about [-1, 1], as in the paper's Section 6.3.
    """
    random = np.random.default_rng(seed)
    categorical = round(share * features)
    effects, slopes = random.normal(size=(categorical, 4)), random.normal(size=features - categorical)
    columns: dict[str, Any] = {}
    score = np.zeros(rows)
    for k, slope in enumerate(slopes):
        columns[f"x{k}"] = random.uniform(-1, 1, rows)
        score += slope * columns[f"x{k}"]
    for m, effect in enumerate(effects):
        codes = random.integers(4, size=rows)
        columns[f"z{m}"] = pd.Categorical.from_codes(codes, list("abcd"))
        score += effect[codes]
    score = (score - score.mean()) / score.std() + random.normal(scale=1 / 3, size=rows)
    columns["y"] = np.where(score > 0, 1, -1) if LOSSES[loss].task == "classification" else score / 3.5
    return Instance(pd.DataFrame(columns), {"target": "y"}, LOSSES[loss], 0.01, categorical)


def sparse_score(m: pyo.ConcreteModel) -> None:
    """Whole points between -3 and 3, on at most three features."""
    data = m.fit.data
    m.uses = pyo.Var([*data.numeric, *data.categorical], domain=pyo.Binary)
    m.few = pyo.Constraint(expr=sum(m.uses.values()) <= 3)
    m.switches = pyo.ConstraintList()
    for name, points in [*m.fit.slope.items(), *((name, var) for (name, _), var in m.fit.effect.items())]:
        if not points.fixed:
            points.domain, points.bounds = pyo.Integers, (-3, 3)
            m.switches.add(points <= 3 * m.uses[name])
            m.switches.add(-points <= 3 * m.uses[name])
