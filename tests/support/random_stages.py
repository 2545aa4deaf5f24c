"""Random two-stage problems, each as a Pyomo model and as its extensive form in plain arrays."""

import itertools
import math

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

import pyomo_wdro as wdro

LEVELS = {"u": ["a", "b"], "v": ["a", "b", "c"]}
NUMBERS = ["s", "t"]
# The entries of a row's vector: a one, the numbers, and an indicator for each level.
WIDTH = 1 + len(NUMBERS) + sum(map(len, LEVELS.values()))
DECISIONS = 3
DAYS = 4
DOMAINS = [(0, None), (0, None), (None, None), (-1, 2), (None, 1.5)]


class RandomStage:
    """``min cost @ y + own(x, row)`` subject to ``matrix @ y >= sides(x, row)``, with some rows as equations."""

    def __init__(self, seed):
        rng = np.random.default_rng(seed)
        self._draw_ball(rng)
        self._draw_stage(rng)
        self.prices = rng.uniform(-0.5, 1.5, DECISIONS)
        self.is_integer = rng.random(DECISIONS) < 0.2

    def _draw_ball(self, rng):
        self.frame = pd.DataFrame(rng.uniform(-1, 1, (DAYS, 2)), columns=NUMBERS)
        for name, levels in LEVELS.items():
            self.frame[name] = rng.choice(levels, DAYS)
        self.box = dict.fromkeys(NUMBERS, (-1.5, 1.2))
        self.box["t"] = [self.box["t"], (-1.5, None), (None, None)][rng.choice(3, p=[0.7, 0.2, 0.1])]
        self.weights = {name: rng.uniform(0.5, 2) for name in [*NUMBERS, *LEVELS]}
        self.level_costs = 1 - np.eye(3)
        if rng.random() < 0.4:
            self.level_costs *= rng.choice([0, 0.5, 1, 3, np.inf], (3, 3), p=[0.1, 0.3, 0.3, 0.2, 0.1]) ** (
                1 - np.eye(3)
            )
        self.p = rng.choice([1, 1, 2, math.inf])
        self.kappa = rng.uniform(0.3, 2)
        self.radius = rng.choice([0, 0.03, 0.3, 1.5], p=[0.1, 0.3, 0.4, 0.2])
        self.cvar = rng.choice([None, None, 0.6])

    def _draw_stage(self, rng):
        def thin(shape, density):
            return rng.normal(size=shape).round(1) * (rng.random(shape) < density)

        height = rng.integers(2, 5)
        self.is_equation = rng.random(height) < 0.3
        self.bounds = [DOMAINS[k] for k in rng.integers(len(DOMAINS), size=4)]
        self.matrix = thin((height, 4), 0.6)
        # Costs that a point of the dual supports, so that the stage is bounded.
        multipliers = np.where(self.is_equation, rng.normal(size=height), rng.random(height))
        signs = [(low is not None) - (high is not None) for low, high in self.bounds]
        self.cost = multipliers @ self.matrix + signs * rng.random(4)
        # Some constraints may be missed at a price, in one direction or in both.
        misses = np.hstack([np.eye(height), -np.eye(height)[:, self.is_equation]])
        misses = misses[:, rng.random(misses.shape[1]) < rng.choice([0.4, 1])]
        self.matrix = np.hstack([self.matrix, misses])
        self.cost = np.append(self.cost, np.abs(multipliers) @ np.abs(misses) + rng.uniform(0.5, 5, misses.shape[1]))
        self.bounds += [(0, None)] * misses.shape[1]
        # By constraint and then for the cost: a factor for each entry of the row, times 1 and each decision.
        self.sides = thin((height + 1, WIDTH, 1 + DECISIONS), 0.1)
        self.sides[:, :, 0] = thin((height + 1, WIDTH), 0.35)
        self.sides[:, 0, 1:] = thin((height + 1, DECISIONS), 0.6)

    def model(self, **options):
        m = pyo.ConcreteModel()
        m.x = pyo.Var(
            range(DECISIONS), bounds=(-4, 4), domain=lambda m, k: pyo.Integers if self.is_integer[k] else pyo.Reals
        )

        def stage(b, row):
            entries = [1, *(row[name] for name in NUMBERS)]
            entries += [row[name] == level for name, levels in LEVELS.items() for level in levels]
            decisions = [1, *m.x.values()]
            sides = [
                sum(float(side[e, k]) * decisions[k] * entries[e] for e, k in np.argwhere(side)) for side in self.sides
            ]
            b.y = pyo.Var(range(len(self.cost)), bounds=lambda b, j: self.bounds[j])
            b.rows = pyo.ConstraintList()
            for factors, side, is_equation in zip(self.matrix.tolist(), sides, self.is_equation, strict=False):
                body = pyo.quicksum(factor * b.y[j] for j, factor in enumerate(factors)) + 0 * b.y[0]
                b.rows.add(body == side if is_equation else body >= side)
            return sum(price * b.y[j] for j, price in enumerate(self.cost.tolist())) + sides[-1]

        table = pd.DataFrame(self.level_costs, LEVELS["v"], LEVELS["v"])
        metric = wdro.GroundMetric(kappa_z=self.kappa, p=self.p, weights=self.weights, level_costs={"v": table})
        data = wdro.MixedData(self.frame, levels=LEVELS)
        support = wdro.Box({name: ends for name, ends in self.box.items() if ends != (None, None)})
        ball = {"data": data, "radius": self.radius, "metric": metric, "support": support, "cvar": self.cvar}
        m.later = wdro.RecourseCost(stage=stage, **ball, **options)
        m.cost = pyo.Objective(expr=sum(self.prices[k] * m.x[k] for k in m.x) + m.later.risk)
        return m

    def distance(self, day, row):
        """The ground distance from a day of the table to a row."""
        start = self.frame.iloc[day]
        moved = sum(self.weights[name] * abs(row[name] - start[name]) for name in NUMBERS)
        changed = self.weights["u"] * (row["u"] != start["u"])
        changed += self.weights["v"] * self.level_costs[LEVELS["v"].index(start["v"]), LEVELS["v"].index(row["v"])]
        return moved + self.kappa * (changed ** (1 / self.p) if 0 < changed < math.inf else changed)

    def _moves(self):
        """Each day with the vector and the distance of a row that it can reach. Endless moves have no day."""
        for day, start in self.frame.iterrows():
            values = [[start[name], *(end for end in self.box[name] if end is not None)] for name in NUMBERS]
            for entries in itertools.product(*values, *LEVELS.values()):
                row = dict(zip([*NUMBERS, *LEVELS], entries, strict=True))
                distance = self.distance(day, row)
                if distance == 0 or (self.radius and distance < math.inf):
                    flags = [row[name] == level for name, levels in LEVELS.items() for level in levels]
                    yield day, np.array([1, *entries[:2], *flags], dtype=float), distance
        for way, end in zip((-1, 1), self.box["t"], strict=True):
            if end is None and self.radius:
                yield None, way * np.eye(WIDTH)[2], self.weights["t"]

    def optimum(self):
        """The value of the extensive form, which has a copy of the stage for each move. None if it is infeasible."""
        # The first columns are the decisions, the price, the threshold of the CVaR and each day's worst outcome.
        price = DECISIONS
        threshold = price + 1
        first = threshold + 1 + DAYS
        tail = 1 - (self.cvar or 0)
        cost = [*self.prices, self.radius / tail, 1 - 1 / tail, *[1 / DAYS / tail] * DAYS]
        bounds = [(-4, 4)] * DECISIONS + [(0, None)] + [(None, None)] * (1 + DAYS)
        shared = [np.eye(first)[threshold + 1 :] - np.eye(first)[threshold]]
        lower = [np.zeros(DAYS)]
        upper = [np.full(DAYS, np.inf)]
        copies = [np.empty((DAYS, 0))]
        for day, vector, distance in self._moves():
            sides = vector @ self.sides
            rows = np.zeros((len(sides), first))
            rows[:, :DECISIONS] = -sides[:, 1:]
            rows[-1, price] = distance
            if day is None:
                bounds += [tuple(None if end is None else 0 for end in ends) for ends in self.bounds]
            else:
                rows[-1, threshold + 1 + day] = 1
                bounds += self.bounds
            shared.append(rows)
            copies.append(np.vstack([self.matrix, -self.cost]))
            lower.append(sides[:, 0])
            upper.append(np.where([*self.is_equation, False], sides[:, 0], np.inf))
        matrix = sparse.hstack([np.vstack(shared), sparse.block_diag(copies)])
        low, high = np.array(bounds, dtype=float).T
        padding = (0, len(bounds) - first)
        found = milp(
            np.pad(cost, padding),
            constraints=LinearConstraint(matrix, np.concatenate(lower), np.concatenate(upper)),
            bounds=Bounds(np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)),
            integrality=np.pad(self.is_integer, (0, len(bounds) - DECISIONS)),
            options={"mip_rel_gap": 1e-9},
        )
        assert found.status in (0, 2), found.message
        return found.fun
