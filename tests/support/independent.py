"""The paper's definitions by brute force. Nothing here calls the oracle, a formulation or `solve`."""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy.optimize import LinearConstraint, linprog, minimize, minimize_scalar

import pyomo_wdro as wdro

# Each loss with its formula and its Lipschitz modulus, written out again.
LOSSES = {
    "hinge": (wdro.Hinge(), lambda e: np.maximum(1 - e, 0), 1),
    "pinball": (wdro.Pinball(0.8), lambda e: np.maximum(-0.8 * e, 0.2 * e), 0.8),
    "insensitive": (wdro.EpsilonInsensitive(0.2), lambda e: np.maximum(np.abs(e) - 0.2, 0), 1),
    "bent": (
        wdro.PiecewiseAffine([-2, -0.5, 0, 0.3], [1, 0.9, 0.1, -0.5], task="classification"),
        lambda e: np.max([1 - 2 * e, 0.9 - 0.5 * e, 0.1 + 0 * e, 0.3 * e - 0.5], axis=0),
        2,
    ),
    "logistic": (wdro.Logistic(), lambda e: np.logaddexp(0, -e), 1),
    "smooth_hinge": (
        wdro.SmoothHinge(),
        lambda e: np.where(e < 0, 0.5 - e, 0.5 * np.maximum(1 - e, 0) ** 2),
        1,
    ),
    "huber": (
        wdro.Huber(0.5),
        lambda e: np.where(np.abs(e) < 0.5, 0.5 * e**2, 0.5 * (np.abs(e) - 0.25)),
        0.5,
    ),
}
PIECEWISE = ["hinge", "pinball", "insensitive", "bent"]


@dataclass
class Problem:
    """A small random instance with numeric features x*, categorical ones z*, a target y and weights w."""

    name: str
    frame: pd.DataFrame
    numeric: list
    levels: dict
    metric: wdro.GroundMetric
    radius: float
    level_costs: dict | None = None
    cvar: float | None = None

    @classmethod
    def random(cls, name, seed=0, rows=14, numeric=2, sizes=(2, 3), radius=0.1, cvar=None, **metric):
        random = np.random.default_rng(seed)
        frame = pd.DataFrame({f"x{k}": random.uniform(-1, 1, rows).round(2) for k in range(numeric)}, range(rows))
        score = frame.to_numpy() @ random.normal(size=numeric) + random.normal(scale=0.5, size=rows)
        levels = {f"z{m}": list("abcde")[:size] for m, size in enumerate(sizes)}
        for feature, labels in levels.items():
            codes = random.integers(len(labels), size=rows)
            frame[feature] = np.array(labels)[codes]
            score += random.normal(size=len(labels))[codes]
        classify = LOSSES[name][0].task == "classification"
        frame["y"] = np.where(score > np.median(score), 1, -1) if classify else score.round(2)
        frame["w"] = random.integers(1, 4, rows)
        names = [f"x{k}" for k in range(numeric)]
        return cls(name, frame, names, levels, wdro.GroundMetric(**metric), radius, metric.get("level_costs"), cvar)

    @property
    def loss(self):
        return LOSSES[self.name][0]

    @property
    def classify(self):
        return self.loss.task == "classification"

    @property
    def data(self):
        roles = {"numeric": self.numeric, "categorical": list(self.levels), "levels": self.levels}
        return wdro.MixedData(self.frame, "y", weight="w", **roles)

    @property
    def weights(self):
        return (self.frame["w"] / self.frame["w"].sum()).to_numpy()

    @property
    def size(self):
        return 1 + len(self.numeric) + sum(len(labels) - 1 for labels in self.levels.values())

    def arguments(self, **more):
        ball = {"data": self.data, "radius": self.radius, "metric": self.metric, "cvar": self.cvar}
        return {"loss": self.loss, **ball, **more}

    def block(self, kind=wdro.MixedWassersteinRisk, **more):
        return kind(**self.arguments(**more))

    def predictor(self, beta):
        """From the intercept, the slopes and the effects without reference levels."""
        cells = [(feature, level) for feature, labels in self.levels.items() for level in labels[1:]]
        return wdro.LinearPredictor.from_coefficients(
            self.data,
            task=self.loss.task,
            intercept=beta[0],
            slope=dict(zip(self.numeric, beta[1:], strict=False)),
            effect=dict(zip(cells, beta[1 + len(self.numeric) :], strict=True)),
        )

    def weight(self, feature):
        return math.inf if feature in self.metric.frozen else (self.metric.weights or {}).get(feature, 1.0)

    def level_cost(self, feature):
        given = (self.level_costs or {}).get(feature) if self.weight(feature) < math.inf else None
        if isinstance(given, pd.DataFrame):
            return lambda old, new: given.at[old, new]
        if given is None:
            return lambda old, new: old != new

        def steps(old, new):
            ahead = given.order.index(new) - given.order.index(old)
            return (
                abs(ahead)
                if isinstance(given, wdro.Ordinal)
                else min(ahead % len(given.order), -ahead % len(given.order))
            )

        return steps

    def design(self, points):
        dummies = [points[feature] == level for feature, labels in self.levels.items() for level in labels[1:]]
        return np.column_stack([np.ones(len(points)), points[self.numeric], *dummies]).astype(float)

    def losses(self, points, beta):
        score, y = self.design(points) @ beta, points["y"].to_numpy(dtype=float)
        return LOSSES[self.name][1](y * score if self.classify else score - y)

    def distance(self, points, source):
        """The ground distance of each point from its source row."""
        origin = self.frame.iloc[source]

        def paid(amount, price):
            return np.where(amount != 0, price, 0) * np.abs(amount)

        def moved(name):
            return points[name].to_numpy(dtype=float) - origin[name].to_numpy(dtype=float)

        numeric = np.array([np.zeros(len(points)), *(paid(moved(k), self.weight(k)) for k in self.numeric)])
        changed = sum(
            paid(np.array(list(map(self.level_cost(m), origin[m], points[m])), dtype=float), self.weight(m))
            for m in self.levels
        )
        changed = np.where((changed > 0) & (changed < np.inf), changed ** (1 / self.metric.p), changed)
        target = paid(moved("y") / 2 if self.classify else moved("y"), self.metric.kappa_y)
        return np.linalg.norm(numeric, self.metric.norm, axis=0) + self.metric.kappa_z * changed + target

    def candidates(self, box=None):
        """Every z and label for each row, and with a box every mix of a coordinate's own value and its ends."""
        rows = []
        for source, row in enumerate(self.frame.to_dict("records")):
            axes = {**self.levels, **{name: (row[name], *ends) for name, ends in (box or {}).items()}}
            if self.classify:
                axes["y"] = (-1, 1)
            rows += [
                {**row, **dict(zip(axes, point, strict=True)), "source": source}
                for point in itertools.product(*axes.values())
            ]
        points = pd.DataFrame(rows)
        points["cost"] = self.distance(points, points["source"])
        return points[np.isfinite(points["cost"])]

    def lowest_price(self, beta):
        rates = [0, *(b / self.weight(k) for k, b in zip(self.numeric, beta[1:], strict=False))]
        dual = np.linalg.norm(rates, {1: math.inf, 2: 2, math.inf: 1}[self.metric.norm])
        return LOSSES[self.name][2] * max(dual, 0 if self.classify else 1 / self.metric.kappa_y)

    def transport_risk(self, beta, box=None):
        """The primal transport LP. Without a box, unspent budget earns the Lipschitz modulus."""
        points = self.candidates(box)
        return self.transport(points, self.losses(points, beta), 0 if box else self.lowest_price(beta))

    def transport(self, points, values, escape):
        """The largest mean of `values` over the mass that is in the tail. Unspent budget earns `escape`."""
        tail = 1 - (self.cvar or 0)
        marginal = 1.0 * (points["source"].to_numpy() == np.arange(len(self.frame))[:, None])
        found = linprog(
            -np.append(values, escape),
            A_ub=[np.append(points["cost"], 1), *np.pad(marginal, ((0, 0), (0, 1)))],
            b_ub=[self.radius, *self.weights],
            A_eq=[np.append(np.ones(len(points)), 0)],
            b_eq=[tail],
        )
        return -found.fun / tail

    def risk_of(self, probability, values):
        """The mean, or the CVaR by the formula of Rockafellar and Uryasev."""
        return min(t + probability @ np.maximum(values - t, 0) / (1 - (self.cvar or 0)) for t in values)

    def optimum(self):
        """The least risk over all coefficients: the enumerated dual program, by sequential quadratic steps."""
        points, rows, size = self.candidates(), len(self.frame), self.size
        design, y = self.design(points), points["y"].to_numpy(dtype=float)
        signed, offset = (design * y[:, None], 0 * y) if self.classify else (design, -y)
        cover = np.column_stack([0 * design, points["cost"], points["source"].to_numpy()[:, None] == np.arange(rows)])
        signed = np.pad(signed, ((0, 0), (0, 1 + rows)))
        cost = np.concatenate([np.zeros(size), [self.radius], self.weights])
        limits = [{"type": "ineq", "fun": lambda v: cover @ v - LOSSES[self.name][1](signed @ v + offset)}]
        if self.name in PIECEWISE:
            lines = zip(self.loss.slopes, self.loss.intercepts, strict=True)
            limits = [LinearConstraint(cover - a * signed, a * offset + b) for a, b in lines]
        limits += self._price_limits(size + 1 + rows)
        start = np.concatenate([np.full(size, 0.01), np.full(1 + rows, 5.0)])
        found = minimize(
            lambda v: cost @ v,
            start,
            jac=lambda v: cost,
            constraints=limits,
            method="SLSQP",
            options={"ftol": 1e-11, "maxiter": 1000},
        )
        return self.transport_risk(found.x[:size])

    def _price_limits(self, width):
        count, price, modulus = len(self.numeric), np.eye(width)[self.size], LOSSES[self.name][2]
        rates = (
            modulus * np.eye(width)[1 : 1 + count] / np.array([[self.weight(k)] for k in self.numeric]).reshape(-1, 1)
        )
        limits = [LinearConstraint(price, 0 if self.classify else modulus / self.metric.kappa_y)]
        if self.metric.norm == 2:
            return [*limits, {"type": "ineq", "fun": lambda v: price @ v - np.linalg.norm(rates @ v)}]
        signs = np.array(list(itertools.product((-1, 1), repeat=count)))
        corners = np.vstack([np.eye(count), -np.eye(count)]) if self.metric.norm == 1 else signs
        return limits + [LinearConstraint(price - corners @ rates, 0)] * bool(count)

    def integer_optimum(self):
        """The least risk with coefficients in {-1, 0, 1} and a free intercept, by trying them all."""
        points = self.candidates()
        design, y, cost = self.design(points), points["y"].to_numpy(dtype=float), points["cost"].to_numpy()
        starts = np.flatnonzero(np.diff(points["source"], prepend=-1))

        def risk(beta):
            loss = LOSSES[self.name][1](y * (design @ beta) if self.classify else design @ beta - y)
            floor = self.lowest_price(beta)
            return least(
                lambda price: self.radius * price + weights @ np.maximum.reduceat(loss - price * cost, starts),
                floor,
                floor + 20,
            )

        def least(function, low, high):
            return minimize_scalar(function, bounds=(low, high), method="bounded", options={"xatol": 1e-9}).fun

        weights, grid = self.weights, itertools.product((-1, 0, 1), repeat=self.size - 1)
        return min(least(lambda b, rest=rest: risk(np.array([b, *rest])), -6, 6) for rest in grid)


def random_level_costs(random, labels):
    """Steps along or round a shuffled order, or an asymmetric table with free and forbidden changes."""
    kind = random.integers(4)
    if kind < 2:
        return (wdro.Ordinal, wdro.Cyclic)[kind](random.permutation([*labels, "spare"]).tolist())
    costs = random.choice([0, 0.3, 0.5, 1, 1, 2.5, np.inf, np.inf], (len(labels), len(labels)))
    np.fill_diagonal(costs, 0)
    return pd.DataFrame(costs, labels, labels).iloc[::-1]
