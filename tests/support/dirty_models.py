"""Random models with the numbers that defeat solvers, each with a well-scaled twin that has the same optimum.

| In the model | In its twin |
|---|---|
| Cells of 1e8 to 1e11 | Their rows are dropped, and the slope may only have the sign that costs those rows nothing |
| Two timestamps a few seconds apart | Their difference, and the first in years |
| A big-M of 1e6 to 1e9 | 100 |
| A loose limit of 1e7 to 1e12 | None |
| Quantities that grow by a factor each period | Quantities that stay the same |
"""

import itertools
import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.opt import TerminationCondition

import pyomo_wdro as wdro

# The default route takes the barrier method from about 800 rows on.
SHORT, LONG = 40, 1200
YEAR = 3.15e7
LOSSES = {"hinge": wdro.Hinge(), "logistic": wdro.Logistic(), "pinball": wdro.Pinball(0.8)}


@dataclass(frozen=True)
class DirtyDraw:
    """The `seed` decides everything but the size of the numbers. A `kind` of "cost" is the pinball loss of a rule."""

    seed: int
    kind: str
    rows: int
    radius: float
    faults: tuple

    @classmethod
    def random(cls, seed):
        random = np.random.default_rng([seed, 1])
        names = ["outliers", "timestamps", "fixed_charge", "schedule", "selection", "loose", "chain"]
        faults = tuple(random.choice(names, random.integers(1, 4), replace=False).tolist())
        kind, rows = random.choice(["hinge", "logistic", "pinball", "cost"]), random.choice([SHORT, LONG])
        return cls(seed, str(kind), int(rows), float(random.choice([0, 0.003, 0.05])), faults)

    def optimum(self):
        """That of the twin, infinite where it has none, or None where the judge is unsure.

        Plain HiGHS solves the twin's hull. The logistic loss has none, so there the package solves the twin.
        """
        twin = self.model(is_twin=True)
        if self.kind == "logistic":
            result = wdro.solve(twin, time_limit=20)
            return {
                "optimal": unless_a_big_m_binds(twin, result.objective),
                "infeasible": math.inf,
                "unbounded": -math.inf,
            }.get(result.status)
        options = {"mip_rel_gap": 1e-8, "mip_abs_gap": 1e-8, "mip_feasibility_tolerance": 1e-9}
        results = pyo.SolverFactory("highs").solve(twin, load_solutions=False, options=options)
        if pyo.check_optimal_termination(results):
            twin.solutions.load_from(results)
            return unless_a_big_m_binds(twin, results.problem.upper_bound)
        twin.cost.expr = 0 * twin.own[0]
        flat = pyo.SolverFactory("highs").solve(twin, load_solutions=False, options=options)
        endings = {TerminationCondition.optimal: -math.inf, TerminationCondition.infeasible: math.inf}
        return endings.get(flat.solver.termination_condition)

    def model(self, *, is_twin=False):
        m, random = pyo.ConcreteModel(), np.random.default_rng([self.seed, 2])
        m.rows = pyo.ConstraintList()
        risk = self._add_risk(m, random, is_twin)
        objective = float(random.choice([1, 1, 5])) * risk + self._add_own_part(m, random, risk)
        for name in self.faults:
            if name in PARTS:
                objective += PARTS[name](m, random, is_twin)
        m.cost = pyo.Objective(expr=objective)
        return m

    def _add_risk(self, m, random, is_twin):
        """Add the predictor `m.fit`, with slopes on x and t, and return its risk."""
        classify = self.kind in ("hinge", "logistic")
        x, t, season = random.normal(size=(3, self.rows))
        group = random.choice(list("abc"), self.rows)
        score = random.normal(1) * x + random.normal(1) * t + 0.3 * season + (group == "b")
        y = score + 2.5 * random.normal(size=self.rows)
        table = pd.DataFrame({"x": x, "t": t, "group": group, "y": np.where(y > 0, 1, -1) if classify else y})
        frozen, signs = [], []
        if "timestamps" in self.faults:
            table["start"] = 1.7e9 + YEAR * season
            table["t"] = table["start"] + 5 + t
            if is_twin:
                table["t"], table["start"], frozen = table["t"] - table["start"] - 5, season, ["start"]
        share = 1.0
        if "outliers" in self.faults:
            code = float(random.choice([-1, 1]) * 10 ** random.uniform(8, 11))
            # A regression fits one such row exactly with a slope of next to nothing. Classes take any number.
            far = table.index[table["y"] == 1][: random.choice([1, 1, 3])] if classify else table.index[:1]
            table.loc[far, "x"], signs = code, [math.copysign(1, code)] if classify else [-1, 1]
            if is_twin:
                table, share = table.drop(far), 1 - len(far) / self.rows

        data = wdro.MixedData(table, "y", levels={"group": list("abc")})
        ball = {"data": data, "radius": self.radius / share, "metric": wdro.GroundMetric(frozen=frozen)}
        if self.kind == "cost":
            m.fit = wdro.LinearRule(data=data)

            def cost(m, row):
                error = m.fit.predict(row) - row["y"]
                return wdro.maximum(-0.8 * error, 0.2 * error)

            m.loss = block = wdro.WorstCaseCost(cost=cost, **ball)
        else:
            kind = wdro.BoundedHullRisk if is_twin and self.kind != "logistic" else wdro.MixedWassersteinRisk
            m.fit = block = kind(loss=LOSSES[self.kind], **ball)
        for sign in signs if is_twin else ():
            m.rows.add(sign * m.fit.slope["x"] >= 0)
        return share * block.risk

    def _add_own_part(self, m, random, risk):
        """Add a few variables and rows, which now and then leave no point or no bound. Return their cost."""
        m.own = pyo.Var(range(3))
        for var in m.own.values():
            var.bounds = random.choice([-2, 0, 0]), random.choice([1, 3, 3, 3, None])
        terms = [*m.own.values(), m.fit.slope["t"], m.fit.effect["group", "b"], risk]
        for _ in range(random.integers(0, 4)):
            factors = random.normal(size=len(terms)).round(2) * (random.random(len(terms)) < 0.5)
            factors[0], factors[-1] = factors[0] or 1.0, abs(factors[-1])
            body = sum(factor * term for factor, term in zip(factors.tolist(), terms, strict=True) if factor)
            m.rows.add(body <= round(random.normal(0.7, 1), 2))
        costs = random.normal(0.2, 0.5, 3).round(2).tolist()
        return sum(cost * var for cost, var in zip(costs, m.own.values(), strict=True))


def unless_a_big_m_binds(twin, optimum):
    """The twin stands for the model only if its own, smaller M is out of reach."""
    values = [var.value for var in (*twin.own.values(), *twin.fit.slope.values(), *twin.fit.effect.values())]
    return optimum if max(abs(value or 0) for value in values) < 50 else None


def big_m(random, is_twin):
    size = 10.0 ** random.integers(6, 10)
    return 100.0 if is_twin else size


def fixed_charge(m, random, is_twin):
    """Three plants, which may make things for free, meet a demand that rises with an effect."""
    m.made, m.open = pyo.Var(range(3), bounds=(0, None)), pyo.Var(range(3), domain=pyo.Binary)
    m.short, size = pyo.Var(bounds=(0, None)), big_m(random, is_twin)
    for plant in range(3):
        m.rows.add(m.made[plant] <= size * m.open[plant])
    m.rows.add(sum(m.made.values()) + m.short >= random.choice([0.01, 1, 5]) + 0.1 * m.fit.effect["group", "c"])
    charges, prices = random.uniform(0.05, 1, 3).tolist(), random.choice([0, 0.05, 0.2], 3).tolist()
    return m.short + sum(charges[plant] * m.open[plant] + prices[plant] * m.made[plant] for plant in range(3))


def schedule(m, random, is_twin):
    """Four jobs on one machine, of which some cost by the time that they start."""
    m.begin, size = pyo.Var(range(4), bounds=(0, None)), big_m(random, is_twin)
    pairs = list(itertools.combinations(range(4), 2))
    m.before, lengths = pyo.Var(pairs, domain=pyo.Binary), random.uniform(0.2, 3, 4).round(1).tolist()
    for one, other in pairs:
        m.rows.add(m.begin[one] + lengths[one] <= m.begin[other] + size * (1 - m.before[one, other]))
        m.rows.add(m.begin[other] + lengths[other] <= m.begin[one] + size * m.before[one, other])
    m.rows.add(m.begin[0] >= m.own[0])
    m.rows.add(m.begin[1] <= random.choice([0.5, 20]))
    m.rows.add(m.begin[2] <= random.choice([0.5, 20, 20]))
    return sum(weight * m.begin[job] for job, weight in enumerate(random.choice([0, 0.1, 0.2, 0.3], 4).tolist()))


def selection(m, random, is_twin):
    """Each of three coefficients costs if it is not zero."""
    chosen = [m.fit.slope["t"], m.fit.effect["group", "b"], m.fit.effect["group", "c"]]
    m.used, size = pyo.Var(range(3), domain=pyo.Binary), big_m(random, is_twin)
    for k, coefficient in enumerate(chosen):
        m.rows.add(coefficient <= size * m.used[k])
        m.rows.add(coefficient >= -size * m.used[k])
    return float(random.choice([0.003, 0.03])) * sum(m.used.values())


def loose(m, random, is_twin):
    """Two quantities in proportion, perhaps in contradiction, under a capacity and a bound that never bind."""
    limit, ratio = 10.0 ** random.integers(7, 13), float(random.choice([1, 3, 3]))
    m.large, m.small = pyo.Var(bounds=(0, None if is_twin else limit)), pyo.Var(bounds=(1, None))
    if not is_twin:
        m.rows.add(m.large + m.small <= limit)
    m.rows.add(m.large >= 2 * m.small)
    m.rows.add(m.large <= ratio * m.small)
    return float(random.choice([0, 0.1])) * m.large


def chain(m, random, is_twin):
    """A stock that must grow from period to period, or may, and is valued at the end."""
    periods, growth = int(random.choice([10, 25, 36])), float(random.choice([1.5, 2]))
    growth, sign = 1.0 if is_twin else growth, float(random.choice([-1, 1]))
    m.stock = pyo.Var(range(periods + 1), bounds=(0, None))
    m.rows.add(sign * m.stock[0] >= sign * (2 + 0.5 * m.own[1]))
    for period in range(periods):
        m.rows.add(sign * m.stock[period + 1] >= sign * growth * m.stock[period])
    return sign * 0.1 * m.stock[periods] / growth**periods


PARTS = {part.__name__: part for part in (fixed_charge, schedule, selection, loose, chain)}
