"""The operations blocks as Pyomo components, and what they refuse."""

import gc
import io
import logging
import math
import pickle

import hosts
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from independent import Problem
from pyomo.gdp import Disjunct, Disjunction

import pyomo_wdro as wdro
from pyomo_wdro.blocks import _cost_block

RANDOM = np.random.default_rng(3)
DAYS = pd.DataFrame({"temp": RANDOM.uniform(5, 25, 24).round(), "day": np.resize(["fri", "sat", "sun"], 24)})
DAYS["bread"] = (20 + DAYS["temp"] + 9 * (DAYS["day"] == "sat") + RANDOM.normal(0, 3, 24)).round()
DAYS["cake"] = (40 - DAYS["temp"] + RANDOM.normal(0, 2, 24)).round()
DATA, BOX = wdro.MixedData(DAYS), wdro.Box({"temp": (0, 30), "bread": (0, 80), "cake": (0, 60)})
BALL = {"data": DATA, "radius": 0.2, "support": BOX}


def mismatch(made, sold, shortage=4):
    return wdro.maximum(made - sold, shortage * (sold - made))


def bakery(m, shortage=4, **changes):
    m.bake = wdro.LinearRule(["bread", "cake"], data=DATA, features=["temp", "day"])
    m.waste = wdro.WorstCaseCost(
        ["bread", "cake"], cost=lambda m, p, row: mismatch(m.bake[p].predict(row), row[p], shortage), **BALL | changes
    )
    m.covered = wdro.ChanceConstraint(
        holds=lambda m, row: [m.bake[p].predict(row) >= row[p] for p in m.bake], probability=0.7, **BALL
    )
    m.oven = wdro.ForAll(
        holds=lambda m, row: pyo.quicksum(m.bake[p].predict(row) for p in m.bake) <= 80, data=DATA, support=BOX
    )
    m.cost = pyo.Objective(rule=lambda m: m.waste["bread"].risk + m.waste["cake"].risk)
    return m


def optimum(m, **options):
    result = wdro.solve(m, **options)
    assert result.status == "optimal"
    return pytest.approx(result.objective, rel=2e-6)


def newsvendor(cost=lambda m, row: mismatch(m.x, row["bread"]), **changes):
    m = pyo.ConcreteModel()
    m.x, m.p = pyo.Var(bounds=(0, 80)), pyo.Param(initialize=4, mutable=True)
    m.waste = wdro.WorstCaseCost(cost=cost, **BALL | changes)
    m.cost = pyo.Objective(expr=m.waste.risk)
    return m


def test_at_radius_zero_a_newsvendor_orders_the_quantile():
    m = newsvendor(radius=0)
    best = min(np.maximum(x - DAYS["bread"], 4 * (DAYS["bread"] - x)).mean() for x in DAYS["bread"])
    assert best == optimum(m)
    assert m.waste.realized(DAYS[["bread"]]).mean() == pytest.approx(best)


def test_abstract_cloned_pickled_written_and_solved_plainly(tmp_path):
    m = bakery(pyo.ConcreteModel())
    del m.cost
    m.cost = pyo.Objective(expr=m.waste["bread"].risk + m.waste["cake"].risk)
    twins = [m.clone(), pickle.loads(pickle.dumps(m)), bakery(pyo.AbstractModel()).create_instance()]
    expected = optimum(m)
    for twin in [*twins, m.clone(), pickle.loads(pickle.dumps(m))]:
        result = wdro.solve(twin)
        assert (result.objective, result.message) == (expected, "")
        assert twin.waste["cake"].worst_case().risk == pytest.approx(twin.waste["cake"].risk.value)
    m.pprint(ostream=io.StringIO())
    m.write(str(tmp_path / "bakery.lp"))
    pyo.SolverFactory("highs").solve(m)
    assert pyo.value(m.cost) == expected


@pytest.mark.parametrize("solve", [wdro.solve, pyo.SolverFactory("highs").solve], ids=["wdro", "plain"])
def test_inside_a_disjunct(solve):
    m = pyo.ConcreteModel()
    m.x, m.paid, m.plan = pyo.Var(bounds=(0, 100)), pyo.Var(bounds=(0, 500)), Disjunct(["always", "mostly"])
    m.plan["always"].fits = wdro.ForAll(holds=lambda _, row: m.x >= row["bread"], data=DATA, support=BOX)
    m.plan["mostly"].fits = wdro.ChanceConstraint(holds=lambda _, row: m.x >= row["bread"], probability=0.5, **BALL)
    m.plan["mostly"].waste = wdro.WorstCaseCost(cost=lambda _, row: wdro.maximum(row["bread"] - m.x, 0), **BALL)
    m.plan["mostly"].pays = pyo.Constraint(expr=m.paid >= m.plan["mostly"].waste.risk)
    m.either, m.cost = Disjunction(expr=list(m.plan.values())), pyo.Objective(expr=m.x + m.paid)
    pyo.TransformationFactory("gdp.bigm").apply_to(m, bigM=1000)
    solve(m)
    alone = newsvendor(lambda m, row: m.x + wdro.maximum(row["bread"] - m.x, 0))
    alone.fits = wdro.ChanceConstraint(holds=lambda m, row: m.x >= row["bread"], probability=0.5, **BALL)
    assert pyo.value(m.cost) == optimum(alone)


@pytest.mark.parametrize("solve", [wdro.solve, pyo.SolverFactory("highs").solve], ids=["wdro", "plain"])
def test_params_are_followed(solve):
    m = pyo.ConcreteModel()
    m.shortage, m.level = pyo.Param(initialize=4, mutable=True), pyo.Param(initialize=0, mutable=True)
    solve(bakery(m, m.shortage, cvar=m.level))
    assert pyo.value(m.cost) == optimum(bakery(pyo.ConcreteModel()))
    m.shortage, m.level, m.waste["bread"].radius, m.waste["cake"].radius = 9, 0.6, 0.5, 0.5
    solve(m)
    assert pyo.value(m.cost) == optimum(bakery(pyo.ConcreteModel(), 9, cvar=0.6, radius=0.5))
    before, m.covered.probability = pyo.value(m.cost), 0.9
    solve(m)
    assert pyo.value(m.cost) > before + 1


def test_a_factor_that_turns_negative_is_never_solved():
    m = newsvendor(lambda m, row: m.x + m.p * wdro.maximum(row["bread"] - m.x, 0))
    assert wdro.solve(m).status == "optimal"
    m.p = -1
    with pytest.raises(wdro.ModelError, match="no longer convex"):
        wdro.solve(m)
    plain = pyo.SolverFactory("highs").solve(m, load_solutions=False)
    assert plain.solver.termination_condition == pyo.TerminationCondition.infeasible


def test_a_slack_risk_is_exact_also_with_a_quadratic_constant():
    m = newsvendor(lambda m, row: 0.01 * m.x**2 + mismatch(m.x, row["bread"]), radius=0)
    m.cost.expr, m.cap = m.x, pyo.Constraint(expr=m.waste.risk <= 1000)
    m.x.setlb(30)
    wdro.solve(m)
    assert m.waste.risk.value == pytest.approx(9 + np.maximum(30 - DAYS["bread"], 4 * (DAYS["bread"] - 30)).mean())


def test_ways_to_write_one_cost():
    lift, expected = {"fri": 0, "sat": 5, "sun": 5}, None
    for cost in [
        lambda m, row: m.x + 5 * wdro.maximum(row["bread"] + row["day"].map(lift) - m.x, 0),
        lambda m, row: m.x - 5 * wdro.minimum(m.x - row["bread"] - 5 * (row["day"] != "fri"), 0),
        lambda m, row: (
            m.x + np.float64(2.5) * (abs(gap := row["bread"] + 5 * row["day"].isin(["sat", "sun"]) - m.x) + gap)
        ),
        lambda m, row: wdro.maximum(
            [m.x, wdro.maximum(m.x - 1, (row["bread"] + row["day"].map(lift.get)) / 0.2 - 4 * m.x)]
        ),
        lambda m, row: pyo.quicksum(
            [m.x, m.x, (m.p + 1) * wdro.maximum(row["bread"] + row["day"].map(pd.Series(lift)) - m.x, 0), -m.x]
        ),
    ]:
        expected = optimum(newsvendor(cost)) if expected is None else expected
        assert wdro.solve(newsvendor(cost)).objective == expected


def test_a_price_times_sales_is_solved_globally():
    m = newsvendor(lambda m, row: m.x - m.p * wdro.minimum(m.x, row["bread"]))
    best, m = optimum(m), pyo.ConcreteModel()
    m.x, m.price = pyo.Var(bounds=(0, 80)), pyo.Var(bounds=(1, 4))
    m.loss = wdro.WorstCaseCost(cost=lambda m, row: m.x - m.price * wdro.minimum(m.x, row["bread"]), **BALL)
    m.cost = pyo.Objective(expr=m.loss.risk)
    assert wdro.solve(m, "scip").objective == best


@pytest.mark.parametrize(("shift", "unit"), [(2e3, 1), (0, 1e5), (0, 1e-4), (1e6, 100)])
def test_units_and_origins_do_not_matter(shift, unit):
    def solved(days, unit):
        data, m = wdro.MixedData(days), pyo.ConcreteModel()
        ball = {"data": data, "radius": 0.1, "metric": wdro.GroundMetric.standardized(data)}
        m.bake = wdro.LinearRule(data=data, features=["temp", "day"])
        m.waste = wdro.WorstCaseCost(cost=lambda m, row: mismatch(m.bake.predict(row), row["bread"], 1), **ball)
        m.covered = wdro.ChanceConstraint(
            holds=lambda m, row: m.bake.predict(row) >= row["bread"], probability=0.8, **ball
        )
        m.cost = pyo.Objective(expr=m.waste.risk / unit)
        return m

    moved = DAYS.assign(temp=DAYS["temp"] + shift, bread=(DAYS["bread"] + shift) * unit)
    assert wdro.solve(solved(moved, unit)).objective == optimum(solved(DAYS, 1))


@pytest.mark.parametrize("rows", [14, 1500])
@pytest.mark.parametrize("loss", ["pinball", "huber"])
def test_a_rule_shared_with_a_risk_block_beside_the_other_blocks(loss, rows):
    problem, m = Problem.random(loss, rows=rows), pyo.ConcreteModel()
    m.rule = wdro.LinearRule(data=problem.data, features=["x0", "z1"])
    m.fit = problem.block(coefficients_of=m.rule)
    ball = {"data": problem.data, "radius": 0.05}
    m.covered = wdro.ChanceConstraint(holds=lambda m, row: m.rule.predict(row) >= row["y"], probability=0.6, **ball)
    m.cap = wdro.ForAll(
        holds=lambda m, row: m.rule.predict(row) <= 9, data=problem.data, support=wdro.Box({"x0": (-1, 1)})
    )
    m.cost = pyo.Objective(expr=m.fit.risk)
    assert wdro.solve(m.clone(), "clarabel", cuts="per_sample").objective == optimum(m)
    assert m.covered.worst_case().risk == pytest.approx(0, abs=1e-4)
    assert m.covered.realized(problem.frame) @ problem.weights >= 0.6
    assert m.fit.predictor().predict(problem.frame) == pytest.approx(m.rule.predictor().predict(problem.frame))
    assert m.fit.realized(problem.frame) @ problem.weights == pytest.approx(m.fit.worst_case().nominal_risk)


def test_seven_products_share_one_adversary(monkeypatch):
    random, products = np.random.default_rng(0), list("abcdefg")
    days = pd.DataFrame(random.poisson(20, (60, 7)), columns=products).assign(day=np.resize(["x", "y"], 60))
    data, m = wdro.MixedData(days), pyo.ConcreteModel()
    m.bake = wdro.LinearRule(products, data=data, features=["day"])
    ball = {"data": data, "radius": 8, "support": wdro.Box.from_data(data)}

    def waste(m, row):
        return sum(mismatch(m.bake[p].predict(row), row[p]) for p in products)

    listed = m.clone()
    m.waste = wdro.WorstCaseCost(cost=waste, **ball)
    m.cost = pyo.Objective(expr=m.waste.risk)
    monkeypatch.setattr(_cost_block, "best_separation", lambda *arguments: None)
    listed.waste = wdro.WorstCaseCost(cost=waste, **ball)
    listed.cost = pyo.Objective(expr=listed.waste.risk)
    result = wdro.solve(listed)
    assert 0 < result.cuts < 60 * 128 / 4
    assert result.objective == optimum(m)


@pytest.mark.parametrize(
    ("cost", "cause"),
    [
        (lambda m, row: -wdro.maximum(row["bread"], m.x), r"maximum\(row\['bread'\], x\) is not convex"),
        (lambda m, row: wdro.minimum(row["bread"], m.x), "not convex.*subtract a minimum"),
        (lambda m, row: (m.x - 1) * abs(row["temp"]), "may be negative"),
        (lambda m, row: wdro.maximum(1, wdro.minimum(row["temp"], 3)), "not convex"),
        (lambda m, row: row["bread"] * row["temp"], r"row\['bread'\].*row\['temp'\].*product of two row terms"),
        (lambda m, row: row["bread"] * (row["day"] == "sat"), "product of two row terms"),
        (lambda m, row: row["day"].map(dict.fromkeys(["fri", "sat", "sun"], row["temp"])), "product"),
        (lambda m, row: row["temp"] ** 2, "product of two row terms"),
        (lambda m, row: m.x / row["temp"], "divides"),
        (lambda m, row: max(m.x - row["bread"], 0), r"row\['bread'\].*wdro\.maximum"),
        (lambda m, row: max(m.x, row["bread"]), r"wdro\.maximum"),
        (lambda m, row: np.maximum(row["bread"], 0), r"wdro\.maximum"),
        (lambda m, row: 1 if row["day"] == "sat" else 0, r"row\['day'\] == 'sat'.*no truth value"),
        (lambda m, row: 5 * (row["temp"] > 20), "comparison"),
        (lambda m, row: pyo.exp(row["temp"]), "not a number"),
        (lambda m, row: math.log(row["temp"]), "not a number"),
        (lambda m, row: np.sqrt(row["temp"]), "not a number"),
        (lambda m, row: row["temp"] // 5, "not a number"),
        (lambda m, row: ~(row["day"] == "sat"), "!= level"),
        (lambda m, row: row["day"] == m.p, "compared with a level"),
        (lambda m, row: 2 * pyo.Expr_if(row["day"] == "sat", m.x, 0), "Expr_if"),
        (lambda m, row: row["bred"], "Did you mean 'bread'"),
        (lambda m, row: row["day"] == "mon", "no level 'mon'.*fri, sat, sun"),
        (lambda m, row: row["day"].map({"fri": 1, "sat": 2}), "no entry for the level 'sun'"),
        (lambda m, row: {"fri": 1}[row["day"]], r"\.map"),
        (lambda m, row: 2 * row["day"], "categorical"),
        (lambda m, row: row["temp"] == "hot", "no levels"),
        (lambda m, row: row["temp"] * math.nan, "finite"),
        (lambda m, row: row["temp"] <= m.x, "comparison"),
        (lambda m, row: None, "returned None"),
        (3, "function"),
    ],
)
def test_a_bad_cost_is_named_and_leaves_the_model_alone(cost, cause):
    m = newsvendor()
    before = hosts.state(m)
    with pytest.raises(wdro.ModelError, match=cause):
        m.bad = wdro.WorstCaseCost(cost=cost, **BALL)
    assert hosts.state(m) == before


@pytest.mark.parametrize(
    ("changes", "cause"),
    [
        ({"holds": lambda m, row: row["bread"] - m.x}, "must return an inequality"),
        ({"holds": lambda m, row: row["bread"] < m.x}, "<= or >="),
        ({"holds": lambda m, row: row["bread"] == m.x}, "<= or >="),
        ({"holds": lambda m, row: 0 <= row["bread"] <= m.x}, "chained"),
        ({"holds": lambda m, row: wdro.maximum(row["bread"], row["cake"]) >= m.x}, "smaller side"),
        ({"probability": 1}, "ForAll"),
        ({"probability": 0}, "positive"),
        ({"probabilty": 0.5}, "Did you mean 'probability'"),
        ({"data": DAYS}, "MixedData"),
    ],
)
def test_a_bad_chance_constraint(changes, cause):
    m, good = newsvendor(), {"holds": lambda m, row: row["bread"] <= m.x, "probability": 0.9, **BALL}
    with pytest.raises(wdro.ModelError, match=cause):
        m.bad = wdro.ChanceConstraint(**good | changes)


def test_too_many_pieces_under_a_joint_norm_are_refused_with_their_count():
    def cost(m, row):
        return sum(abs(row["bread"] + row["cake"] - k * m.x) for k in range(30))

    with pytest.raises(wdro.SizeLimitError, match=r"1,073,741,824 pieces.*block per product.*1-norm"):
        newsvendor(cost, metric=wdro.GroundMetric(norm=2))


@pytest.mark.parametrize("cvar", [1, -0.1, 95, "high", True])
def test_a_bad_cvar(problem, cvar):
    with pytest.raises(wdro.ModelError, match="cvar"):
        hosts.build(problem.block(cvar=cvar))


def test_a_cost_cannot_be_pushed_upward():
    m = newsvendor()
    m.waste.risk.setlb(0)
    with pytest.raises(wdro.ModelError, match="pushed upward"):
        wdro.solve(m)


@pytest.mark.parametrize("kind", ["certain", "rule", "chance"])
def test_infeasibility_for_want_of_a_support(kind, caplog):
    m = newsvendor()
    m.bake = wdro.LinearRule(data=DATA, features=["temp"])
    m.bake.slope["temp"].setlb(0.5)
    with caplog.at_level(logging.WARNING):
        m.fits = {
            "certain": lambda: wdro.ForAll(holds=lambda m, row: m.x >= row["bread"], data=DATA),
            "rule": lambda: wdro.ForAll(holds=lambda m, row: m.x >= m.bake.predict(row), data=DATA),
            "chance": lambda: wdro.ChanceConstraint(
                holds=lambda m, row: m.x >= row["bread"], probability=0.9, data=DATA, radius=9
            ),
        }[kind]()
    assert ("needs a support" in caplog.text) == (kind == "certain")
    before, result = hosts.state(m), wdro.solve(m)
    assert (result.status, hosts.state(m)) == ("infeasible", before)
    assert (
        f"'fits' needs a support, since it cannot hold while the adversary may take "
        f"{'temp' if kind == 'rule' else 'bread'!r}" in result.message
    )
    m.other = pyo.Constraint(expr=m.x >= 81)
    assert ("support" in wdro.solve(m).message) == (kind == "certain")


def test_an_equality_for_all_rows_defines_a_rule():
    m = pyo.ConcreteModel()
    m.total = wdro.LinearRule(data=DATA)
    m.balance = wdro.ForAll(
        holds=lambda m, row: m.total.predict(row) == row["bread"] + 2 * (row["day"] == "sun"), data=DATA
    )
    wdro.solve(m)
    assert m.total.predictor().predict(DAYS) == pytest.approx(DAYS["bread"] + 2 * (DAYS["day"] == "sun"))


def test_predict_takes_a_table(m, problem):
    wdro.solve(m)
    m.price = pyo.Var(initialize=0.3)
    table = problem.frame.astype({"x1": object})
    table.at[2, "x1"] = 2 * m.price
    expected = m.fit.predictor().predict(problem.frame.assign(x1=problem.frame["x1"].mask(table.index == 2, 0.6)))
    assert [pyo.value(each) for each in m.fit.predict(table)] == pytest.approx(expected)
    assert m.fit.predict(problem.frame[:0]) == []
    with pytest.raises(wdro.DataError, match=r"'hail' \(row 0\)"):
        m.fit.predict(problem.frame.assign(z0="hail"))


def test_a_fitted_predictor_and_a_decision_in_the_symbolic_row(m, problem):
    wdro.solve(m)
    predictor, m.price = m.fit.predictor(), pyo.Var(initialize=0.4)
    m.sales = wdro.WorstCaseCost(
        cost=lambda m, row: predictor.expression({**row, "x0": m.price}), data=problem.data, radius=0
    )
    assert m.sales.realized(problem.frame) == pytest.approx(predictor.predict(problem.frame.assign(x0=0.4)))
    with pytest.raises(wdro.ModelError, match="x0"):
        m.other = wdro.WorstCaseCost(cost=lambda m, row: m.fit.predict(row), **BALL)


def test_data_without_a_target():
    assert (DATA.target, list(DATA.frame)) == (None, ["temp", "bread", "cake", "day"])
    assert len(DATA.subset([0, 1])) == 2
    with pytest.raises(wdro.ModelError, match="no target"):
        hosts.build(wdro.MixedWassersteinRisk(data=DATA, loss=wdro.Hinge(), radius=0))


@pytest.mark.parametrize("kind", [wdro.MixedWassersteinRisk, wdro.BoundedHullRisk])
def test_a_cvar_can_be_swept(kind):
    problem = Problem.random("hinge", kappa_y=3, radius=0.02, cvar=0)
    m = hosts.build(problem.block(kind))
    for problem.cvar in (0.6, 0, 0.3):
        m.fit.cvar = problem.cvar
        assert wdro.solve(m, method="barrier").objective == optimum(hosts.build(problem.block()), method="enumerate")
        beta = [m.fit.intercept.value, *(var.value for var in hosts.free_coefficients(m.fit))]
        assert m.fit.risk.value == pytest.approx(problem.transport_risk(np.array(beta)))
        if kind is wdro.BoundedHullRisk:
            pyo.SolverFactory("highs").solve(m)
            assert m.fit.risk.value == pytest.approx(problem.transport_risk(np.array(beta)), rel=2e-6)


def test_a_rule_on_the_year_of_a_long_table_is_solved_by_the_barrier_method():
    def model(first_year):
        days = pd.concat([DAYS] * 30, ignore_index=True).assign(year=first_year + np.arange(720) // 300)
        days["bread"] += np.random.default_rng(0).normal(0, 2, 720) + 3 * (days["year"] - first_year)
        data, m = wdro.MixedData(days), pyo.ConcreteModel()
        m.bake = wdro.LinearRule(data=data, features=["year", "temp", "day"])
        ball = {"data": data, "radius": 0.05, "metric": wdro.GroundMetric(frozen=["year"])}
        m.waste = wdro.WorstCaseCost(cost=lambda m, row: mismatch(m.bake.predict(row), row["bread"]), **ball)
        m.covered = wdro.ChanceConstraint(
            holds=lambda m, row: m.bake.predict(row) >= row["bread"], probability=0.8, **ball
        )
        m.cost = pyo.Objective(expr=m.waste.risk)
        return m

    result = wdro.solve(model(2024))
    assert (result.method, result.objective) == ("barrier", optimum(model(0), solver="clarabel", method="hull"))


@pytest.mark.parametrize("rename", [False, True])
def test_a_scaled_model_is_solved_as_its_rows_stand(rename):
    m = bakery(pyo.ConcreteModel())
    m.scaling_factor = pyo.Suffix(direction=pyo.Suffix.EXPORT)
    m.scaling_factor[m.bake["bread"].intercept] = 10
    result = wdro.solve(pyo.TransformationFactory("core.scale_model").create_using(m, rename=rename))
    assert result.objective == optimum(m)
    assert "has been changed" in result.message


def test_another_risk_inside_a_cost():
    m = newsvendor()
    alone = wdro.solve(m).objective
    m.total = wdro.WorstCaseCost(cost=lambda m, row: m.waste.risk + row["temp"], **BALL)
    m.cost.expr = m.total.risk
    assert alone + DAYS["temp"].mean() + 0.2 == optimum(m)


def served(holds=lambda m, row: m.x >= row["bread"], **changes):
    m = pyo.ConcreteModel()
    m.x = pyo.Var(bounds=(0, None))
    m.served = wdro.ChanceConstraint(holds=holds, **{"probability": 0.8, **BALL, **changes})
    m.cost = pyo.Objective(expr=m.x)
    return m


@pytest.mark.parametrize("solver", ["highs", "scip", "gurobi"])
def test_a_cost_in_an_ellipsoid_with_an_integer_decision(solver):
    few = wdro.MixedData(DAYS[:8], numeric=["temp", "bread"])
    m = newsvendor(data=few, support=wdro.Ellipsoid(["temp", "bread"], [15, 35], np.eye(2) / 40))
    wdro.solve(m)
    risks, best = [], m.x.value
    for m.x.value in (math.floor(best), math.ceil(best)):
        risks.append(m.waste.worst_case().risk)
    m.x.domain = pyo.Integers
    assert min(risks) == optimum(m, solver=solver)


@pytest.mark.parametrize("unit", [1e-4, 1e5, 1e7, 1e9])
def test_a_plain_solver_in_any_unit(unit):
    def model(unit):
        data = wdro.MixedData(DAYS[["bread"]] * unit)
        m = served(data=data, radius=0.01, metric=wdro.GroundMetric.standardized(data), support=None)
        m.cap = wdro.ForAll(
            holds=lambda m, row: m.x <= 3 * row["bread"], data=data, support=wdro.Box({"bread": (25 * unit, None)})
        )
        return m

    pyo.SolverFactory("highs").solve(m := model(unit))
    assert m.x.value / unit == optimum(model(1))


@pytest.mark.parametrize("big", [1e6, 1e9])
def test_an_inequality_in_huge_units_does_not_loosen_the_others(big):
    def holds(m, row):
        return [m.x >= row["bread"], big * row["cake"] <= big * 70]

    m = served(holds)
    assert wdro.solve(m).objective == optimum(served())
    m.x.value -= 0.1
    assert m.served.realized(pd.DataFrame({"bread": m.x.value + np.array([0, 0.01]), "cake": 1})).tolist() == [
        True,
        False,
    ]
    m.always = wdro.ForAll(holds=holds, data=DATA, support=BOX)
    assert m.always.worst_case().risk == pytest.approx(80 - m.x.value)


@pytest.mark.parametrize("solver", ["highs", "clarabel"])
def test_a_limit_that_binds_on_every_row_is_satisfied(solver):
    m = pyo.ConcreteModel()
    m.make = wdro.LinearRule([0, 1], data=DATA)

    def holds(m, row):
        own, bought = (m.make[k].predict(row) for k in m.make)
        return [own + bought == row["bread"], (0, own, 30), bought >= 0]

    m.balance = wdro.ForAll(holds=holds, data=DATA, support=BOX)
    m.pay = wdro.WorstCaseCost(cost=lambda m, row: m.make[0].predict(row) + 3 * m.make[1].predict(row), **BALL)
    m.cost = pyo.Objective(expr=m.pay.risk)
    optimum(m, solver=solver)
    assert m.balance.realized(DAYS).all()


@pytest.mark.parametrize("far", [1e9, 1e14, 1e30])
def test_a_far_bound_is_like_none(far):
    assert wdro.solve(newsvendor(support=wdro.Box({"bread": (0, far)}))).objective == optimum(newsvendor(support=None))


@pytest.mark.parametrize("solve", [wdro.solve, pyo.SolverFactory("highs").solve], ids=["wdro", "plain"])
@pytest.mark.parametrize("given", ["expression", "member"])
def test_assigning_a_setting_that_was_given_by_params(given, solve):
    m = pyo.ConcreteModel()
    m.x, m.level = pyo.Var(), pyo.Param([0], initialize=0.5, mutable=True)
    level = 1 - m.level[0] if given == "expression" else m.level[0]
    m.served = wdro.ChanceConstraint(
        holds=lambda m, row: m.x >= row["bread"], probability=level, **BALL | {"radius": level}
    )
    m.cost = pyo.Objective(expr=m.x)
    with pytest.raises(wdro.ModelError, match="below 1"):
        m.served.probability = 95
    m.served.probability, m.served.radius = 0.8, 0.2
    solve(m)
    assert (m.x.value, m.level[0].value) == (optimum(served()), 0.5)


def test_assigning_to_an_indexed_block_sets_every_member():
    m = bakery(pyo.ConcreteModel(), cvar=0)
    m.waste.radius, m.waste.cvar = 1, 0.5
    assert wdro.solve(m).objective == optimum(bakery(pyo.ConcreteModel(), radius=1, cvar=0.5))


def test_a_cost_of_a_target_that_cannot_move_is_warned_of():
    with pytest.warns(wdro.DataWarning, match="kappa_y"):
        newsvendor(data=wdro.MixedData(DAYS, "bread"))


@pytest.mark.parametrize("seed", [23, 228, 305])
def test_gurobi_keeps_the_optimum_that_it_cuts_off_with_less_numeric_care(seed):
    random = np.random.default_rng(seed)
    days = {"day": random.choice(list("abcd"), 12), "temp": random.integers(0, 30, 12)}
    data, m = wdro.MixedData(pd.DataFrame(days).assign(sold=random.integers(5, 60, 12))), pyo.ConcreteModel()
    support = wdro.Ellipsoid(["temp", "sold"], [15, 30], np.eye(2) / 70)
    ball = {"data": data, "radius": 0.1, "metric": wdro.GroundMetric.standardized(data, norm=2), "support": support}
    m.order, m.spare = wdro.LinearRule(data=data, features=["day"]), pyo.Var(bounds=(0, 30), domain=pyo.Integers)
    m.loss = wdro.WorstCaseCost(
        cost=lambda m, row: 2 * m.order.predict(row) - 7 * wdro.minimum(m.order.predict(row), row["sold"]),
        cvar=0.99,
        **ball,
    )
    m.service = wdro.ChanceConstraint(
        holds=lambda m, row: m.order.predict(row) + 3 * m.spare >= row["sold"], probability=0.8, **ball
    )
    m.cost = pyo.Objective(expr=m.loss.risk + 2 * m.spare)
    assert wdro.solve(m.clone(), solver="gurobi").objective == optimum(m, solver="highs")


def test_a_model_with_new_rows_can_be_cloned_after_a_plain_solver_has_had_it(tmp_path):
    m, later = bakery(pyo.ConcreteModel()), DATA.subset(np.arange(12))
    m.write(str(tmp_path / "before.lp"))
    for block in m.waste.values():
        block.set_data(later)
    gc.collect()
    twin = m.clone()
    twin.write(str(tmp_path / "after.lp"))
    assert wdro.solve(twin).objective == optimum(bakery(pyo.ConcreteModel(), data=later))


@pytest.mark.parametrize("unit", [1e-8, 1, 1e11])
def test_a_constant_column_moves_as_far_as_its_support_in_any_unit(unit):
    data, m = wdro.MixedData(pd.DataFrame({"budget": [5.0 * unit] * 3})), pyo.ConcreteModel()
    ball = {"data": data, "support": wdro.Box({"budget": (0, 8 * unit)})}
    metric = wdro.GroundMetric(weights={"budget": 1 / unit})
    m.x, m.share = pyo.Var(bounds=(0, 20)), pyo.Var(bounds=(1, 2))
    m.spent = wdro.WorstCaseCost(cost=lambda m, row: m.share * row["budget"] / unit, radius=10, metric=metric, **ball)
    m.covered = wdro.ForAll(holds=lambda m, row: m.x >= row["budget"] / unit, **ball)
    m.cost = pyo.Objective(expr=m.spent.risk + m.x)
    assert optimum(m) == 8 + 8
