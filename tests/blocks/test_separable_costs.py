"""Sums of maxima that separate, against the primal transport problem and against their pieces listed one by one."""

import itertools
import math
import os
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from independent import random_level_costs
from pyomo.util.infeasible import find_infeasible_constraints
from scipy import optimize

import pyomo_wdro as wdro
from pyomo_wdro.blocks import _cost_block, _for_all
from pyomo_wdro.solving.plan import _thresholds

SEEDS = pytest.mark.parametrize("seed", range(int(os.environ.get("WDRO_DRAWS", "6"))))
NUMBERS = ["a", "b", "c", "d"]
LEVELS = {"u": ["no", "yes"], "v": ["x", "y", "z"]}
# The columns of each maximum of three. In the later layouts some are shared.
LAYOUTS = [
    [["a"], ["b", "u"], ["c"], ["v"], ["c", "d"]],
    [["a", "u"], ["b", "u"], ["c", "u"], ["v", "u"], ["d"]],
    [["a", "d"], ["b", "d"], ["c", "d"], ["v", "d"], ["u", "d"]],
]


class Draw:
    """A random cost of two decisions, on a random ball."""

    def __init__(self, seed, rows=4):
        random = np.random.default_rng(seed)
        self.frame = pd.DataFrame(random.uniform(0, 1, (rows, 4)).round(2), columns=NUMBERS)
        self.frame["a"] += 10
        for name, levels in LEVELS.items():
            self.frame[name] = random.choice(levels, rows)
        self.data = wdro.MixedData(self.frame, numeric=NUMBERS, categorical=list(LEVELS), levels=LEVELS)
        self.is_closed = seed % 2 == 0
        ends = [(-1, 2)] if self.is_closed else [(-1, 2), (None, 1), (0, None), (None, None)]
        self.bounds = {name: ends[random.integers(len(ends))] for name in NUMBERS} | {"a": (9, 11.5)}
        self.weights = {name: random.choice([0.5, 1, 3]) for name in [*NUMBERS, *LEVELS]}
        self.p = random.choice([1, 1, 1, 2])
        has_table = not self.is_closed and self.p == 1
        level_costs = {"v": random_level_costs(random, LEVELS["v"])} if has_table else None
        if self.p == 2:
            self.weights |= dict.fromkeys(LEVELS, 1)
        self.metric = wdro.GroundMetric(weights=self.weights, kappa_z=0.5, p=self.p, level_costs=level_costs)
        self.radius = random.choice([0, 0.05, 0.4, 2], p=[0.1, 0.3, 0.4, 0.2])
        self.cvar = [None, None, 0.6][random.integers(3)]
        # Each form has, for the constant and each of its columns' entries, a number and a factor of each decision.
        self.maxima = [[self._form(random, columns) for _ in range(3)] for columns in LAYOUTS[seed % 3]]
        self.maxima.append([self._form(random, [*NUMBERS, *LEVELS])])

    @staticmethod
    def _form(random, columns):
        keys = [(None, None)] + [(name, level) for name in columns for level in LEVELS.get(name, [None])]
        return {key: (random.normal(size=3).round(1) * (random.random(3) < [1, 0.4, 0.4])).tolist() for key in keys}

    def cost(self, x, row, maximum=wdro.maximum):
        def entry(name, level):
            if name is None:
                return 1 + 0 * row["b"]
            return row[name] - 10 * (name == "a") if level is None else row[name] == level

        def value(form):
            return sum((w[0] + w[1] * x[0] + w[2] * x[1]) * entry(*key) for key, w in form.items())

        return sum(maximum([value(form) for form in forms]) for forms in self.maxima)

    def costs(self, x, frame):
        return self.cost(x, frame, lambda options: np.max(options, axis=0))

    def model(self, domain=pyo.Reals):
        m = pyo.ConcreteModel()
        m.x = pyo.Var([0, 1], bounds=(-1, 1), domain=domain)
        ball = {"data": self.data, "radius": self.radius, "metric": self.metric, "support": wdro.Box(self.bounds)}
        m.loss = wdro.WorstCaseCost(cost=lambda m, row: self.cost(m.x, row), cvar=self.cvar, **ball)
        m.cost = pyo.Objective(expr=m.loss.risk + 0.1 * m.x[0] + 30)
        return m

    def distances(self, points, origins):
        numeric = sum(self.weights[name] * abs(points[name].to_numpy() - origins[name].to_numpy()) for name in NUMBERS)
        changes = sum(self.weights[name] * (points[name].to_numpy() != origins[name].to_numpy()) for name in LEVELS)
        return numeric + 0.5 * changes ** (1 / self.p)

    def transport_risk(self, x):
        """The primal problem, over every row whose numbers are each its sample's own or at an end of the box."""
        grids = [
            itertools.product(*([row[name], *self.bounds[name]] for name in NUMBERS), *LEVELS.values())
            for _, row in self.frame.iterrows()
        ]
        points = pd.DataFrame(itertools.chain(*grids), columns=[*NUMBERS, *LEVELS])
        count = len(self.frame)
        samples = np.repeat(np.arange(count), len(points) // count)
        tail = 1 - (self.cvar or 0)
        rows = np.vstack([samples == np.arange(count)[:, None], self.distances(points, self.frame.iloc[samples])])
        limits = [1 / count] * count + [self.radius]
        return -optimize.linprog(-self.costs(x, points), rows, limits, [np.ones(len(points))], [tail]).fun / tail


def decisions(m):
    return [var.value for var in m.x.values()]


def optimum(m, **options):
    result = wdro.solve(m, **options)
    assert result.status == "optimal"
    return result.objective


def rows_of(block):
    return sum(1 for _ in block.component_data_objects(pyo.Constraint))


@SEEDS
def test_the_hull_the_cuts_and_the_oracle_agree_with_listed_pieces_and_the_transport_problem(seed, monkeypatch):
    draw = Draw(seed)
    m = draw.model()
    by_hull = optimum(m, method="hull")
    assert list(find_infeasible_constraints(m, tol=1e-6)) == []
    x = decisions(m)
    if draw.is_closed:
        assert m.loss.risk.value == pytest.approx(draw.transport_risk(x), abs=1e-7)
    np.testing.assert_allclose(m.loss.realized(draw.frame), draw.costs(x, draw.frame), atol=1e-9)

    worst = m.loss.worst_case()
    assert worst.probability @ worst.cost <= draw.radius + 1e-9
    if draw.is_closed:
        np.testing.assert_allclose(worst.cost, draw.distances(worst.atoms, draw.frame.iloc[worst.source]), atol=1e-9)
    tail = 1 - (draw.cvar or 0)
    masses = [(0, probability) for probability in worst.probability]
    attained = -optimize.linprog(-draw.costs(x, worst.atoms), None, None, [np.ones(len(masses))], [tail], masses).fun
    assert [attained / tail, worst.risk] == pytest.approx([m.loss.risk.value] * 2, abs=1e-5)

    pyo.SolverFactory("highs").solve(m)
    assert pyo.value(m.cost) == pytest.approx(by_hull, rel=1e-6)
    monkeypatch.setattr(_thresholds, "_SIMPLEX_ROWS", 0)
    assert optimum(pickle.loads(pickle.dumps(m.clone()))) == pytest.approx(by_hull, rel=2e-6)

    monkeypatch.setattr(_cost_block, "best_separation", lambda *arguments: None)
    listed = draw.model()
    assert rows_of(m.loss) < rows_of(listed.loss)
    assert optimum(listed) == pytest.approx(by_hull, rel=2e-6)


@pytest.mark.parametrize(("seed", "options"), [(0, {}), (2, {"solver": "highs"}), (4, {"method": "lazy"}), (6, {})])
def test_integer_decisions_against_the_transport_problem(seed, options, monkeypatch):
    draw = Draw(seed)
    monkeypatch.setattr(_thresholds, "_SIMPLEX_ROWS", 0)
    best = min(draw.transport_risk(x) + 0.1 * x[0] + 30 for x in itertools.product((-1, 0, 1), repeat=2))
    assert optimum(draw.model(pyo.Integers), **options) == pytest.approx(best, rel=2e-6)


@pytest.mark.parametrize("seed", [0, 2, 4])
def test_a_for_all_against_the_corners(seed, monkeypatch):
    draw = Draw(seed)
    monkeypatch.setattr(_for_all, "MAX_PIECES", 100)
    m = pyo.ConcreteModel()
    m.x = pyo.Var([0, 1], bounds=(-1, 1))
    m.cap = pyo.Var()
    # Some rows of the data are outside this box.
    bounds = draw.bounds | {"b": (0.4, 0.5)}
    m.fits = wdro.ForAll(holds=lambda m, row: draw.cost(m.x, row) <= m.cap, data=draw.data, support=wdro.Box(bounds))
    m.cost = pyo.Objective(expr=m.cap + 50)
    optimum(m)
    corners = pd.DataFrame(itertools.product(*map(bounds.get, NUMBERS), *LEVELS.values()), columns=[*NUMBERS, *LEVELS])
    assert m.cap.value == pytest.approx(draw.costs(decisions(m), corners).max(), abs=1e-6)
    assert m.fits.realized(corners).all()
    worst = m.fits.worst_case()
    assert [worst.risk, *draw.costs(decisions(m), worst.atoms)] == pytest.approx([0, m.cap.value], abs=1e-6)


def newsvendor(products, rows, support=True, **changes):
    random = np.random.default_rng(0)
    names = [f"item{k}" for k in range(products)]
    frame = pd.DataFrame(random.uniform(0, 100, (rows, products)), columns=names)
    prices = random.uniform(2, 5, products)
    m = pyo.ConcreteModel()
    m.order = pyo.Var(range(products), bounds=(0, None))
    ball = {"data": wdro.MixedData(frame), "radius": products / 2} | changes
    ball["support"] = wdro.Box(dict.fromkeys(names, (0, 100))) if support else None
    m.sales = wdro.WorstCaseCost(cost=lambda m, row: -prices @ wdro.minimum(np.array(m.order), row[names]), **ball)
    m.cost = pyo.Objective(expr=sum(m.order.values()) + m.sales.risk)
    return m, frame, prices


def test_forty_products_against_a_search_over_the_price():
    m, frame, prices = newsvendor(40, 60)
    demands = frame.to_numpy()

    def at_price(price):
        """A demand stays or falls to 0. The best order is at a kink: 0, a demand, or where falling begins to pay."""
        orders = np.vstack([0 * prices, demands, demands * np.minimum(price / prices, 1)])[:, None]
        losses = np.maximum(-prices * np.minimum(orders, demands), -price * demands).mean(axis=1)
        return 20 * price + (orders[:, 0] + losses).min(axis=0).sum()

    expected = optimize.minimize_scalar(at_price, bounds=(0, 5), method="bounded", options={"xatol": 1e-10}).fun
    result = wdro.solve(m)
    assert (result.status, result.objective) == ("optimal", pytest.approx(expected, rel=2e-6))
    assert (result.method, result.solver) == ("cutting_plane", "highs")
    assert rows_of(m.sales) < 42 * 60 + 300
    assert m.sales.worst_case().risk == pytest.approx(m.sales.risk.value)

    m.sales.set_data(wdro.MixedData(frame[:20]))
    m.sales.radius = 0
    nominal = (demands[:20, None] - prices * np.minimum(demands[:20, None], demands[:20]).mean(1, keepdims=True)).min(0)
    assert optimum(m) == pytest.approx(nominal.sum(), rel=2e-6)


def test_running_totals_without_a_support_separate_though_they_share_every_column():
    """The worst case of a cost on all of space adds the radius times its steepest slope."""
    frame = pd.DataFrame(np.random.default_rng(0).uniform(0, 2, (10, 14))).add_prefix("week")
    m = pyo.ConcreteModel()
    m.rate = pyo.Var(initialize=1)

    def cost(m, row):
        stock = (m.rate - row[frame.columns]).cumsum()
        return wdro.maximum(stock, -3 * stock).sum()

    m.year = wdro.WorstCaseCost(cost=cost, data=wdro.MixedData(frame), radius=0.1)
    m.cost = pyo.Objective(expr=m.year.risk)
    assert optimum(m) == pytest.approx(m.year.realized(frame).mean() + 0.1 * 3 * 14)


def test_a_chance_constraint_on_a_long_sum():
    m, frame, _ = newsvendor(12, 20, radius=0.1)
    m.cost.deactivate()
    ball = {"data": m.sales.data, "radius": 0.1, "support": wdro.Box(dict.fromkeys(frame, (0, 100)))}

    def unmet(m, row):
        return wdro.maximum(row[frame.columns] - m.order, 0).sum()

    m.served = wdro.ChanceConstraint(holds=lambda m, row: unmet(m, row) <= 50, probability=0.8, **ball)
    m.unmet = wdro.WorstCaseCost(cost=unmet, cvar=0.8, **ball)
    m.stock = pyo.Objective(expr=sum(m.order.values()))
    optimum(m)
    assert m.unmet.risk.value == pytest.approx(50)
    assert m.served.realized(frame).tolist() == (m.unmet.realized(frame) <= 50 + 1e-6).tolist()


def test_a_for_all_on_a_long_sum_names_the_column_that_has_no_bound():
    names = [f"item{k}" for k in range(12)]
    m = pyo.ConcreteModel()
    m.cap = pyo.Var()
    box = wdro.Box(dict.fromkeys(names, (0, 3)) | {"item5": (0, math.inf)})
    m.fits = wdro.ForAll(holds=lambda m, row: abs(row[names] - 1).sum() <= m.cap, support=box)
    result = wdro.solve(m)
    assert result.status == "infeasible"
    assert "'item5' to any value" in result.message
