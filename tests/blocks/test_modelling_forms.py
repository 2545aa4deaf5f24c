"""Modelling as people write it: arrays, ``rule=``, decorators, a support without a table, and constant columns."""

import pickle
import subprocess
import sys
import warnings

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_wdro as wdro

NAMES = ["a", "b", "c"]
PRICES = np.array([2.0, 3, 5])
TABLE = pd.DataFrame(np.random.default_rng(0).uniform(0, 10, (12, 3)), columns=NAMES)
TABLE["north"] = ["up", "down"] * 6
TABLE["south"] = ["up", "up", "down"] * 4
DATA = wdro.MixedData(TABLE)
BOX = wdro.Box(dict.fromkeys(NAMES, (0, 12)))
BALL = {"data": DATA, "radius": 0.3, "support": BOX}


def orders():
    m = pyo.ConcreteModel()
    m.x = pyo.Var(range(3), bounds=(0, 20), initialize={0: 4, 1: 5, 2: 6})
    m.y = pyo.Var(initialize=2)
    m.p = pyo.Param(initialize=3, mutable=True)
    return m


def optimum(m, objective):
    m.objective = pyo.Objective(expr=objective)
    result = wdro.solve(m)
    assert result.status == "optimal"
    return result.objective


def vector(m):
    return np.array(list(m.x.values()))


X = np.array([4.0, 5, 6])
D = TABLE[NAMES].to_numpy()


@pytest.mark.parametrize(
    ("cost", "expected"),
    [
        (lambda m, row: PRICES @ row[NAMES], D @ PRICES),
        (lambda m, row: row[NAMES] @ vector(m), D @ X),
        (lambda m, row: row[TABLE.columns[:3]] @ m.x, D @ X),
        (lambda m, row: (m.x * row[np.array(NAMES)]).sum(), D @ X),
        (lambda m, row: pd.Series(PRICES, NAMES) @ row[NAMES], D @ PRICES),
        (lambda m, row: sum(row[NAMES] / 2), D.sum(axis=1) / 2),
        (lambda m, row: PRICES @ wdro.maximum(row[NAMES] - m.x, 0), np.maximum(D - X, 0) @ PRICES),
        (lambda m, row: -PRICES @ wdro.minimum(vector(m), row[NAMES]), -np.minimum(D, X) @ PRICES),
        (lambda m, row: np.sum(abs(m.y - row[NAMES])), abs(2 - D).sum(axis=1)),
        (lambda m, row: (m.p * row[NAMES] + (m.y + 1)).mean(), (3 * D + 3).mean(axis=1)),
        (lambda m, row: wdro.maximum(row[NAMES]), D.max(axis=1)),
        (lambda m, row: wdro.maximum(np.outer([1, -1], row[NAMES] - 5)), abs(D - 5).max(axis=1)),
        (lambda m, row: wdro.maximum(np.tri(3) @ (row[NAMES] - X), m.y).sum(), (D - X).cumsum(1).clip(2).sum(1)),
        (lambda m, row: wdro.maximum(PRICES * row["a"] - X), (D[:, :1] * PRICES - X).max(axis=1)),
        (lambda m, row: wdro.maximum(vector(m) - 5, 0).sum() + row["a"], 1 + D[:, 0]),
        (lambda m, row: [1, 2] @ (row[["north", "south"]] == "down"), (TABLE[["north", "south"]] == "down") @ [1, 2]),
    ],
)
def test_a_cost_in_arrays_has_the_values_that_numpy_gives(cost, expected):
    m = orders()
    m.cost = wdro.WorstCaseCost(cost=cost, **BALL)
    np.testing.assert_allclose(m.cost.realized(TABLE), np.asarray(expected, dtype=float))


def test_a_pyomo_set_selects_columns():
    m = orders()
    m.products = pyo.Set(initialize=NAMES[::-1])
    m.cost = wdro.WorstCaseCost(cost=lambda m, row: PRICES @ row[m.products], **BALL)
    np.testing.assert_allclose(m.cost.realized(TABLE), D[:, ::-1] @ PRICES)


def test_the_maximum_of_arrays_of_numbers_is_an_array_of_numbers():
    result = wdro.minimum(np.array([1, 5]), 3)
    assert (type(result), result.dtype, result.tolist()) == (np.ndarray, float, [1, 3])


@pytest.mark.parametrize(
    "holds",
    [
        lambda m, row: row[NAMES] <= m.x,
        lambda m, row: vector(m) >= row[NAMES],
        lambda m, row: m.x >= row[NAMES],
        lambda m, row: (row[NAMES] - m.x).reshape(3, 1) <= 0,
        lambda m, row: {name: m.x[k] >= row[name] for k, name in enumerate(NAMES)},
    ],
)
def test_holds_may_return_an_array_or_a_dict(holds):
    m = orders()
    m.always = wdro.ForAll(holds=holds, data=DATA, support=BOX)
    assert optimum(m, PRICES @ vector(m)) == pytest.approx(12 * PRICES.sum())

    def least_cost(function):
        m = orders()
        m.often = wdro.ChanceConstraint(holds=function, probability=0.5, **BALL)
        return optimum(m, PRICES @ vector(m))

    assert least_cost(holds) == pytest.approx(least_cost(lambda m, row: [m.x[k] >= row[NAMES[k]] for k in range(3)]))


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        (lambda m, row: row[NAMES], r"array of 3 entries.*\.sum\(\)"),
        (lambda m, row: row[["a", "bb"]].sum(), "Did you mean 'b'"),
        (lambda m, row: row[set(NAMES)].sum(), "no order"),
        (lambda m, row: row[NAMES] @ row[NAMES], "product of two row terms"),
        (lambda m, row: np.maximum(row[NAMES], 0).sum(), r"wdro\.maximum"),
        (lambda m, row: row[NAMES].max(), r"wdro\.maximum"),
        (lambda m, row: row[["a", "north"]].sum(), "categorical"),
    ],
)
def test_a_bad_use_of_an_array_is_named(cost, cause):
    m = orders()
    with pytest.raises(wdro.ModelError, match=cause):
        m.bad = wdro.WorstCaseCost(cost=cost, **BALL)
    assert m.component("bad") is None


def shortage(m, k, row):
    return m.x[k] + 4 * wdro.maximum(row[NAMES[k]] - m.x[k], 0)


def covers(m, row):
    return m.x[0] >= row["a"]


def capped(m, row):
    return m.x[1] >= row["b"] - 1


def test_keyword_rule_and_decorator_build_the_same_model():
    by_keyword = orders()
    by_keyword.shortage = wdro.WorstCaseCost(range(3), cost=shortage, **BALL)
    by_keyword.covers = wdro.ChanceConstraint(holds=covers, probability=0.9, **BALL)
    by_keyword.capped = wdro.ForAll(holds=capped, data=DATA, support=BOX)
    by_rule = orders()
    by_rule.shortage = wdro.WorstCaseCost(range(3), rule=shortage, **BALL)
    by_rule.covers = wdro.ChanceConstraint(rule=covers, probability=0.9, **BALL)
    by_rule.capped = wdro.ForAll(rule=capped, data=DATA, support=BOX)
    decorated = orders()
    decorated.WorstCaseCost(range(3), **BALL)(shortage)
    decorated.ChanceConstraint(probability=0.9, **BALL)(covers)
    decorated.ForAll(data=DATA, support=BOX)(capped)
    assert isinstance(decorated.shortage, wdro.WorstCaseCost)

    models = [by_keyword, by_rule.clone(), pickle.loads(pickle.dumps(decorated))]
    optima = [optimum(m, sum(block.risk for block in m.shortage.values())) for m in models]
    assert optima == pytest.approx([optima[0]] * 3)
    assert models[2].x[1].value == pytest.approx(11)


@pytest.mark.parametrize("kind", ["MixedWassersteinRisk", "BoundedHullRisk", "LinearRule"])
def test_on_a_block_without_a_function_a_rule_adds_to_the_built_block(kind):
    arguments = {"data": wdro.MixedData(TABLE, target="c")}
    if kind != "LinearRule":
        arguments |= {"loss": wdro.Pinball(0.5), "radius": 0.1}
    m = pyo.AbstractModel()

    @getattr(m, kind)([1, 2], **arguments)
    def fit(block, k):
        block.steep = pyo.Constraint(expr=block.slope["a"] == k)

    m = m.create_instance()
    optimum(m, 0 if kind == "LinearRule" else m.fit[1].risk + m.fit[2].risk)
    assert [m.fit[k].slope["a"].value for k in (1, 2)] == pytest.approx([1, 2])


def test_a_bad_rule_is_refused():
    m = orders()
    with pytest.raises(wdro.ModelError, match="both rule= and holds="):
        m.bad = wdro.ForAll(rule=covers, holds=covers, support=BOX)
    with pytest.raises(wdro.ModelError, match="must be a function"):
        m.bad = wdro.LinearRule(rule=3, data=DATA)
    assert m.component("bad") is None


def test_the_decorator_needs_nothing_but_the_import():
    code = "import pyomo.environ as pyo, pyomo_wdro; pyo.ConcreteModel().LinearRule"
    subprocess.run([sys.executable, "-c", code], check=True)


@pytest.mark.parametrize(
    ("support", "highest"),
    [
        (wdro.Box({"a": (1, 2), "b": (-3, 4e6)}), 2 + 8e6),
        (wdro.Box({"a": (None, 2), "b": (3, 3)}), 8),
        (wdro.Polyhedron(["a", "b"], [[1, 1], [-1, 0], [0, -1]], [5, -1, 0]), 9),
        (wdro.Ellipsoid(["a", "b"], [10, 20], np.eye(2)), 50 + 5**0.5),
        ([wdro.Ellipsoid(["a", "b"], [0, 0], np.eye(2)), wdro.Box({"c": (0, 0)})], 5**0.5),
        ([wdro.Ellipsoid(["a", "b"], [0, 0], np.eye(2)), wdro.Box({"b": (0.6, 0.6)})], 2),
    ],
)
def test_a_for_all_needs_only_a_support(support, highest):
    m = orders()
    m.top = wdro.ForAll(holds=lambda m, row: m.y >= row["a"] + 2 * row["b"], support=support)
    assert optimum(m, m.y) == pytest.approx(highest, rel=1e-6)
    worst = m.top.worst_case().atoms.iloc[0]
    assert worst["a"] + 2 * worst["b"] == pytest.approx(highest, rel=1e-6)
    assert m.top.realized(pd.DataFrame({"a": [highest - 1, 2 * highest], "b": 0})).tolist() == [True, False]


@pytest.mark.parametrize(
    ("support", "cause"),
    [
        (None, "data=... or support="),
        ({"a": (0, 1)}, "must be a Box"),
        (wdro.Box({"b": (0, 1)}), "The row has: b"),
        ([wdro.Box({"a": (0, 1)}), wdro.Box({"a": (2, 3)})], "empty"),
        ([wdro.Ellipsoid(["a"], [0], [[1]]), wdro.Box({"a": (2, 3)})], "empty"),
        ([wdro.Ellipsoid(["a"], [0], [[1]]), wdro.Box({"a": (1, 3)})], "only touches"),
    ],
)
def test_a_bad_support_without_a_table(support, cause):
    m = orders()
    with pytest.raises(wdro.ModelError, match=cause):
        m.bad = wdro.ForAll(holds=covers, support=support)


def test_a_constant_column_that_would_be_the_riskiest_is_warned_of():
    returns = pd.DataFrame(np.random.default_rng(0).normal(0, 0.01, (40, 2)), columns=["a", "b"]).assign(cash=0.0)
    data = wdro.MixedData(returns)

    def cash_share(metric, support=None):
        m = pyo.ConcreteModel()
        m.share = pyo.Var(range(3), bounds=(0, 1))
        m.whole = pyo.Constraint(expr=sum(m.share.values()) == 1)
        ball = {"data": data, "radius": 0.02, "cvar": 0.9, "metric": metric, "support": support}
        m.tail = wdro.WorstCaseCost(cost=lambda m, row: -row[list(returns)] @ m.share, **ball)
        optimum(m, m.tail.risk)
        return m.share[2].value

    with pytest.warns(wdro.DataWarning, match=r"'cash'.*frozen=\['cash'\]"):
        cash_share(wdro.GroundMetric.standardized(data))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        assert cash_share(wdro.GroundMetric.standardized(data, frozen=["cash"])) == pytest.approx(1)
        assert cash_share(wdro.GroundMetric.standardized(data), wdro.Box({"cash": (0, 0)})) == pytest.approx(1)
        cash_share(wdro.GroundMetric())


def test_a_frontier_shows_the_realized_cvar_beside_the_mean():
    m = orders()
    m.tail = wdro.WorstCaseCost(cost=lambda m, row: abs(m.y - row["a"]), cvar=0.75, **BALL)
    m.objective = pyo.Objective(expr=m.tail.risk)
    line = wdro.frontier(m, [0.1], report=[m.y], validation=TABLE[:8]).iloc[0]
    misses = np.sort(abs(line["y"] - D[:8, 0]))
    assert [line["tail.realized"], line["tail.realized_risk"]] == pytest.approx([misses.mean(), misses[-2:].mean()])


def test_cross_validating_a_service_level_points_to_the_frontier():
    def service_level(data):
        m = orders()
        m.often = wdro.ChanceConstraint(holds=covers, probability=0.5, data=data, radius=0)
        m.objective = pyo.Objective(expr=m.x[0])
        return m

    with pytest.raises(wdro.ModelError, match=r"frontier\(model, radii, validation="):
        wdro.cross_validate(DATA, model=service_level, scoring="objective", radii=[0, 0.1], cv=2, progress=False)
