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

    @classmethod
    def random(cls, name, seed=0, rows=14, numeric=2, sizes=(2, 3), radius=0.1, **metric):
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
        return cls(name, frame, [f"x{k}" for k in range(numeric)], levels, wdro.GroundMetric(**metric), radius)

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
        return {"data": self.data, "loss": self.loss, "radius": self.radius, "metric": self.metric, **more}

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
        return (self.metric.weights or {}).get(feature, 1.0)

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
        changed = sum(paid(1.0 * (points[m].to_numpy() != origin[m].to_numpy()), self.weight(m)) for m in self.levels)
        target = paid(moved("y") / 2 if self.classify else moved("y"), self.metric.kappa_y)
        return (
            np.linalg.norm(numeric, self.metric.norm, axis=0)
            + self.metric.kappa_z * changed ** (1 / self.metric.p)
            + target
        )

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
        marginal = 1.0 * (points["source"].to_numpy() == np.arange(len(self.frame))[:, None])
        found = linprog(
            -np.append(self.losses(points, beta), 0 if box else self.lowest_price(beta)),
            A_ub=[np.append(points["cost"], 1)],
            b_ub=[self.radius],
            A_eq=np.pad(marginal, ((0, 0), (0, 1))),
            b_eq=self.weights,
        )
        return -found.fun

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
