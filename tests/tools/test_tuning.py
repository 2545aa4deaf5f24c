"""The penalty, the automatic choices, the frontier, and what a printed predictor explains."""

import json
import math
from functools import partial

import hosts
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from independent import Problem
from sklearn.linear_model import QuantileRegressor

import pyomo_wdro as wdro
from pyomo_wdro.cli import main

WEEK = ["mon", "tue", "wed", "thu"]
RANDOM = np.random.default_rng(0)
DAYS = pd.DataFrame({"temp": RANDOM.normal(15, 5, 48).round(1), "day": np.resize(WEEK, 48)})
DAYS["sold"] = (2 * DAYS["temp"] + 8 * DAYS["day"].map(WEEK.index) + RANDOM.normal(0, 3, 48)).round()
DATA, LOSS = wdro.MixedData(DAYS, "sold"), wdro.Pinball(0.8)
QUIET = {"cv": 2, "progress": False}


def fitted(radius, data=DATA, **metric):
    m = hosts.build(
        wdro.MixedWassersteinRisk(
            data=data, loss=LOSS, radius=radius, metric=wdro.GroundMetric.standardized(data, **metric)
        )
    )
    wdro.solve(m)
    return m


def stock(data, radius=0):
    m = pyo.ConcreteModel()
    m.stock = pyo.Var()
    m.loss = wdro.WorstCaseCost(cost=lambda m, row: -4 * wdro.minimum(m.stock, row["sold"]), data=data, radius=radius)
    m.profit = pyo.Objective(expr=-m.loss.risk - m.stock, sense=pyo.maximize)
    return m


def test_the_l1_penalty_is_scikit_learns_lasso_on_numbers():
    X, y = (
        pd.DataFrame(np.random.default_rng(1).normal(size=(48, 4))).add_prefix("x").assign(temp=DAYS["temp"]),
        DAYS["sold"],
    )
    ours = wdro.WassersteinRegressor(LOSS, radius=0, alpha=0.03, l1_ratio=1, standardize=False).fit(X, y)
    assert ours.coef_ == pytest.approx(QuantileRegressor(quantile=0.8, alpha=0.03).fit(X, y).coef_, abs=1e-5)
    assert (ours.radius_, ours.alpha_) == (0, 0.03)


def penalty_of(block, ratio):
    slope = block.slope["temp"].value * DAYS["temp"].std(ddof=0)
    effects = np.array([var.value for var in block.effect.values()])
    sizes = abs(slope) + np.abs(effects - np.median(effects)).sum()
    return (1 - ratio) * (slope**2 + effects @ effects) + ratio * sizes


@pytest.mark.parametrize("ratio", [0, 0.4, 1])
def test_the_penalty_has_its_formula(ratio):
    m = fitted(0.01)
    m.cost.expr = m.fit.risk + 0.01 * (penalty := m.fit.penalty(ratio))
    assert pyo.value(penalty) == pytest.approx(penalty_of(m.fit, ratio))
    wdro.solve(m)
    assert pyo.value(penalty) == pytest.approx(penalty_of(m.fit, ratio), rel=1e-5)
    with pytest.raises(wdro.ModelError, match="l1_ratio"):
        m.fit.penalty(1.5)


@pytest.mark.parametrize("method", ["auto", "barrier"])
@pytest.mark.parametrize("use", ["none", "slack", "defined"])
def test_a_penalty_on_which_nothing_presses_has_its_true_value(use, method):
    m = fitted(0.3)
    m.fit.radius, m.total, penalty = 0.01, pyo.Var(bounds=(None, 1000)), m.fit.penalty(1)
    if use != "none":
        m.row = pyo.Constraint(expr=penalty <= 1000 if use == "slack" else m.total == penalty)
    assert wdro.solve(m, method=method).status == "optimal"
    assert pyo.value(m.total if use == "defined" else penalty) == pytest.approx(penalty_of(m.fit, 1))


@pytest.mark.parametrize("use", ["floor", "equal", "defined", "reward"])
def test_a_penalty_cannot_be_pushed_upward(use):
    m = fitted(0.01)
    m.total, penalty = pyo.Var(bounds=(500, None)), m.fit.penalty(1)
    if use == "reward":
        m.cost.expr -= 0.01 * penalty
    else:
        m.row = pyo.Constraint(expr={"floor": penalty >= 500, "equal": penalty == 500}.get(use, m.total == penalty))
    with pytest.raises(wdro.ModelError, match=r"'fit\.penalty' is pushed upward"):
        wdro.solve(m)


@pytest.mark.parametrize("ratio", [0, 1])
def test_auto_keeps_the_levels_beside_a_column_in_huge_units(ratio):
    X = DAYS[["temp", "day"]].assign(temp=1e5 * DAYS["temp"])
    fit = wdro.WassersteinRegressor(LOSS, radius=0, alpha="auto", l1_ratio=ratio, standardize=False)
    effect = fit.fit(X, DAYS["sold"]).predictor_.effect
    assert effect["day", "thu"] - effect["day", "mon"] == pytest.approx(24, abs=6)


def test_under_l1_no_level_is_special_and_a_new_one_gets_the_centre():
    X, estimator = (
        DAYS[["temp", "day"]],
        wdro.WassersteinRegressor(LOSS, alpha=0.02, l1_ratio=1, handle_unknown="ignore"),
    )
    X = X[X["day"] != "thu"]
    days = pd.DataFrame({"temp": 10, "day": WEEK})
    first = estimator.fit(X, DAYS["sold"][X.index]).predict(days)
    renamed = estimator.fit(X.replace("mon", "zzz"), DAYS["sold"][X.index]).predict(days.replace("mon", "zzz"))
    assert renamed == pytest.approx(first, abs=1e-4)
    assert first[3] == pytest.approx(np.median(first[:3]))


def test_auto_drops_noise_and_keeps_the_signal():
    random = np.random.default_rng(0)
    X = pd.DataFrame(random.normal(size=(1070, 25))).add_prefix("x")
    y = 3 * X["x0"] + random.normal(size=len(X))
    auto = wdro.WassersteinRegressor(LOSS, radius="auto", alpha="auto", l1_ratio=1).fit(X[:70], y[:70])
    again = wdro.WassersteinRegressor(LOSS, radius=auto.radius_, alpha=auto.alpha_, l1_ratio=1).fit(X[:70], y[:70])
    nominal = wdro.WassersteinRegressor(LOSS, radius=0).fit(X[:70], y[:70])
    ours, same, theirs = (LOSS.value(each.predict(X[70:]) - y[70:]).mean() for each in (auto, again, nominal))
    assert ours == pytest.approx(same)
    assert ours < 0.85 * theirs
    assert auto.get_params()["radius"] == "auto"


def test_auto_for_several_classes_and_for_too_few_rows():
    X, y = DAYS[["temp"]], pd.qcut(DAYS["sold"], 3, labels=list("abc")).astype(str)
    costs = wdro.WassersteinClassifier("hinge", radius="auto").fit(X, y)
    assert (costs.radius_.shape, costs.alpha_.tolist()) == ((3,), [0, 0, 0])
    assert wdro.WassersteinRegressor(radius="auto", frozen=["temp"]).fit(X, DAYS["sold"]).radius_ == 0
    with pytest.raises(wdro.DataError, match="two rows"):
        wdro.WassersteinRegressor(radius="auto").fit(X[:1], [1.0])
    with pytest.raises(wdro.ModelError, match="radius"):
        wdro.WassersteinRegressor(radius="best").fit(X, DAYS["sold"])


def test_the_estimators_take_the_metrics_options():
    costs = {"level_costs": {"day": wdro.Cyclic(WEEK)}, "frozen": ["temp"], "p": math.inf}
    estimator = wdro.WassersteinRegressor(LOSS, radius=0.2, **costs).fit(DAYS[["temp", "day"]], DAYS["sold"])
    block = fitted(0.2, **costs).fit
    risk = wdro.worst_case_risk(DATA, estimator.predictor_, loss=LOSS, radius=0.2, metric=block.metric)
    assert risk == pytest.approx(block.risk.value, rel=2e-6)
    estimator.set_params(level_costs={"x1": wdro.Cyclic(WEEK)}, frozen=["x0"])
    assert estimator.fit(DAYS[["temp", "day"]].to_numpy(), DAYS["sold"]).predictor_.slope["x0"] > 1
    with pytest.raises(wdro.ModelError, match="must map features"):
        estimator.set_params(level_costs=wdro.Cyclic(WEEK)).fit(DAYS[["temp", "day"]], DAYS["sold"])


def test_automatic_radii_end_where_the_predictor_turns_constant():
    validation = wdro.cross_validate(DATA, loss=LOSS, radii="auto", **QUIET)
    radii = validation.table["radius"]
    assert radii.min() == 0
    sizes = [
        np.abs(fitted(r).fit.predictor().coefficients["coefficient"][1:]).max()
        for r in radii.max() * np.array([0.8, 1])
    ]
    assert sizes[0] > 0.01 > 1e-6 > sizes[1]


def test_a_grid_of_kappa_z_and_an_l1_penalty():
    settings = {"loss": LOSS, "radii": [0.1], "alphas": 0.01, "l1_ratio": 1, "cv": [(np.arange(32), np.arange(32, 48))]}
    validation = wdro.cross_validate(DATA, kappa_z=[0.1, 5], progress=False, **settings)
    for row in validation.table.itertuples():
        one = wdro.WassersteinRegressor(LOSS, radius=0.1, alpha=0.01, l1_ratio=1, kappa_z=row.kappa_z)
        one.fit(DAYS[["temp", "day"]][:32], DAYS["sold"][:32])
        assert row.score == pytest.approx(
            LOSS.value(one.predict(DAYS[["temp", "day"]][32:]) - DAYS["sold"][32:]).mean(), rel=1e-3
        )
    assert validation.best.kappa_z == 5
    assert len(wdro.plot_validation(validation, plt.Figure().subplots()).lines) == 4
    assert wdro.plot_paths(validation, plt.Figure().subplots()).lines
    assert "kappa_z" not in wdro.cross_validate(DATA, progress=False, **settings | {"alphas": "auto"}).table


def test_scoring_the_objective_of_an_operations_model():
    data, split = wdro.MixedData(DAYS), [(np.arange(30), np.arange(30, 48))]
    validation = wdro.cross_validate(
        data, radii="auto", model=lambda rows: stock(rows), scoring="objective", cv=split, progress=False
    )
    for row in validation.table[::4].itertuples():
        wdro.solve(m := stock(data.subset(np.arange(30)), row.radius))
        assert -row.score == pytest.approx(4 * np.minimum(m.stock.value, DAYS["sold"][30:]).mean() - m.stock.value)


@pytest.mark.parametrize("link", ["direct", "bound", "definition", "both", "none"])
def test_scoring_an_objective_that_the_risk_reaches_through_a_variable(link):
    def plan(training):
        m = hosts.build(wdro.MixedWassersteinRisk(data=training, loss=LOSS, radius=0))
        m.worst, m.fee = pyo.Var(), pyo.Var(bounds=(3, None))
        total = 2 * m.fit.risk + m.fee
        m.link = pyo.Constraint(expr=m.worst == total if link == "definition" else m.worst >= total)
        m.cost.expr = {"direct": total, "none": m.fit.intercept**2, "both": (m.worst + total) / 2}.get(link, m.worst)
        return m

    settings = {"loss": LOSS, "radii": [0.05], "model": plan, **QUIET}
    if link == "none":
        with pytest.raises(wdro.ModelError, match="depends on a block's risk"):
            wdro.cross_validate(DATA, scoring="objective", **settings)
        return
    loss, objective = (wdro.cross_validate(DATA, scoring=each, **settings).best.score for each in ("loss", "objective"))
    assert objective == pytest.approx(3 + 2 * loss)


@pytest.mark.parametrize("extra", ["floor", "ceiling", "chain", "decision", "square"])
def test_a_variable_follows_its_risk_whatever_other_rows_it_is_in(extra):
    def plan(training):
        m = hosts.build(wdro.MixedWassersteinRisk(data=training, loss=LOSS, radius=0))
        m.worst, m.later = pyo.Var(), pyo.Var()
        m.link = pyo.Constraint(expr=m.worst >= m.fit.risk)
        rows = {"ceiling": m.worst <= 100, "chain": m.later >= m.worst, "decision": m.worst >= m.fit.intercept / 1000}
        m.extra = pyo.Constraint(expr=rows.get(extra, m.worst >= 0))
        m.cost.expr += {"chain": m.later, "square": m.worst**2}.get(extra, m.worst)
        return m

    settings = {"loss": LOSS, "radii": [0.05], "model": plan, **QUIET}
    if extra == "square":
        with pytest.raises(wdro.ModelError, match="through 'worst'"):
            wdro.cross_validate(DATA, scoring="objective", **settings)
        return
    loss, objective = (wdro.cross_validate(DATA, scoring=each, **settings).best.score for each in ("loss", "objective"))
    assert objective == pytest.approx(2 * loss)


@pytest.mark.parametrize("ratio", [0, 0.5, 1])
def test_the_penalty_is_no_part_of_the_score(ratio):
    settings = {"loss": LOSS, "radii": [0.05], "alphas": [0.02], "l1_ratio": ratio, **QUIET}
    loss, objective = (wdro.cross_validate(DATA, scoring=each, **settings).best.score for each in ("loss", "objective"))
    assert objective == pytest.approx(loss)


def test_a_model_function_with_an_l1_ratio_of_its_own():
    def plan(training, metric, alpha, l1_ratio=1):
        m = hosts.build(wdro.MixedWassersteinRisk(data=training, loss=LOSS, radius=0, metric=metric))
        m.cost.expr += alpha * m.fit.penalty(l1_ratio)
        return m

    def table(**settings):
        return wdro.cross_validate(DATA, loss=LOSS, radii=[0], **settings, **QUIET).table

    assert table(model=plan, alphas=0.02, l1_ratio=0)["score"][0] == pytest.approx(table(alphas=0.02)["score"][0])
    assert table(model=plan, alphas="auto")["alpha"].tolist() == table(alphas="auto", l1_ratio=1)["alpha"].tolist()


def test_a_block_on_one_group_is_scored_on_that_group():
    def plan(training):
        m, days = pyo.ConcreteModel(), training.frame["day"]
        m.stock = pyo.Var(WEEK)
        m.miss = wdro.WorstCaseCost(
            WEEK,
            cost=lambda m, day, row: abs(m.stock[day] - row["sold"]),
            data=lambda m, day: training.subset((days == day).to_numpy()),
            radius=0,
        )
        m.cost = pyo.Objective(expr=sum(m.miss[:].risk))
        return m

    data, earlier, later = wdro.MixedData(DAYS), np.arange(28), DAYS[28:]
    misses = (later["sold"] - later["day"].map(DAYS[:28].groupby("day")["sold"].median())).abs().groupby(later["day"])
    settings = {"radii": [0], "model": plan, "scoring": "objective", "progress": False}
    assert wdro.cross_validate(data, cv=[(earlier, later.index)], **settings).best.score == pytest.approx(
        misses.mean().sum()
    )
    with pytest.raises(wdro.ModelError, match="rows for every block"):
        wdro.cross_validate(data, cv=[(earlier, [28, 29])], **settings)
    m = plan(data.subset(earlier))
    table = wdro.frontier(m, [0], validation={m.miss[day]: rows for day, rows in later.groupby("day")})
    assert {day: table[f"miss[{day}].realized"][0] for day in WEEK} == pytest.approx(misses.mean().to_dict())


def test_a_model_function_that_changes_the_columns_changes_those_of_the_validation_rows():
    def plan(training, loss, unit):
        data = wdro.MixedData(training.frame.assign(sold=lambda rows: rows["sold"] / unit), "sold")
        return hosts.build(wdro.MixedWassersteinRisk(data=data, loss=loss, radius=0))

    def score(unit, scoring):
        settings = {"loss": LOSS, "radii": [0.1], "scoring": scoring, **QUIET}
        return wdro.cross_validate(DATA, model=partial(plan, unit=unit), **settings).best.score

    assert 12 * score(12, "objective") == pytest.approx(score(1, "loss"))
    with pytest.warns(wdro.DataWarning, match="changes the column 'sold'"):
        score(12, "loss")


def test_a_frontier_cannot_move_one_of_two_blocks_that_share_a_radius():
    m = stock(DATA, 0.1)
    m.other = wdro.WorstCaseCost(cost=lambda m, row: row["temp"], data=DATA, radius=m.loss.radius)
    with pytest.raises(wdro.ModelError, match="'other' shares its radius with 'loss'"):
        wdro.frontier(m, [0], blocks=[m.loss])


def test_the_frontier_is_a_solve_for_each_radius_and_leaves_the_model():
    m = stock(wdro.MixedData(DAYS[:30]), 0.7)
    m.cap = pyo.Constraint(expr=m.loss.risk <= -100)
    before, later = hosts.state(m), DAYS[30:]
    table = wdro.frontier(m, [0, 3, 100], report={"stock": m.stock, "twice": 2 * m.stock}, validation=later)
    assert (hosts.state(m), m.loss.radius.value) == (before, 0.7)
    assert list(table) == [
        "radius",
        "status",
        "objective",
        "loss.risk",
        "loss.nominal_risk",
        "loss.realized",
        "stock",
        "twice",
    ]
    assert table["status"].tolist() == ["optimal", "optimal", "infeasible"]
    assert table.iloc[2, 2:].isna().all()
    m.loss.radius = 3
    result, realized = wdro.solve(m), m.loss.realized
    values = [result.objective, m.loss.risk.value, realized(DAYS[:30]).mean(), realized(later).mean()]
    assert table.iloc[1, 2:].tolist() == pytest.approx([*values, m.stock.value, 2 * m.stock.value])

    plt.switch_backend("Agg")
    for ax in (None, plt.Figure().subplots()):
        drawn = wdro.plot_frontier(table, ax)
        assert drawn.lines[0].get_ydata()[1] == result.objective
        assert {line.get_label().strip() for line in drawn.figure.axes[1].lines} == {"twice", "stock"}
    plt.close("all")


def test_what_a_frontier_can_report():
    m = fitted(0.1)
    table = wdro.frontier(m, [0.1], report=["fit.intercept", m.fit.slope, m.cost])
    assert table.iloc[0, 5:].to_dict() == pytest.approx(
        {
            "fit.intercept": m.fit.intercept.value,
            "fit.slope[temp]": m.fit.slope["temp"].value,
            "cost": pyo.value(m.cost),
        }
    )
    for wrong, cause in [
        ({"report": ["nope"]}, "not a component"),
        ({"report": [fitted(0).cost]}, "not a component"),
        ({"solvr": 1}, "solvr"),
        ({"report": {"fit.risk": m.fit.intercept}}, "already a column"),
        ({"report": {"objective": 2 * m.fit.intercept}}, "already a column"),
        ({"validation": {"nope": DAYS}}, "no block with a radius"),
    ]:
        with pytest.raises(wdro.ModelError, match=cause):
            wdro.frontier(m, [0.1], **wrong)


def test_a_printed_predictor_says_what_the_radius_erased():
    def printed(*arguments, **metric):
        return " ".join(str(fitted(*arguments, **metric).fit.predictor()).split())

    assert "radius" not in printed(0.05) + printed(0)
    assert "The radius 3 has made the rule constant" in printed(3)
    assert "has erased 'day'" in printed(0.05, kappa_z=0.001)
    assert "has erased 'day':" in printed(3, frozen=["temp"])
    assert "frozen=['day']" in printed(3)
    ordered = wdro.MixedData(DAYS.astype({"day": pd.CategoricalDtype(WEEK, ordered=True)}), "sold")
    assert "Ordinal" in printed(0.05, ordered)
    assert "Ordinal" not in printed(0.05, ordered, level_costs={"day": wdro.Ordinal(WEEK)})
    assert fitted(0.05, ordered).fit.risk.value == pytest.approx(fitted(0.05).fit.risk.value, rel=2e-6)


@pytest.mark.parametrize("cause", ["lasso", "ridge", "bound"])
def test_the_radius_is_not_blamed_for_what_the_host_does(cause):
    m = fitted(1e-4, norm=2)
    if cause == "bound":
        m.fit.slope["temp"].setub(0)
    else:
        m.cost.expr += 1000 * m.fit.penalty(float(cause == "lasso"))
    wdro.solve(m)
    assert m.fit.slope["temp"].value == pytest.approx(0, abs=1e-4)
    assert "radius" not in str(m.fit.predictor())


def test_a_printed_rule_names_the_block_that_may_have_flattened_it():
    m = pyo.ConcreteModel()
    m.rule = wdro.LinearRule(data=DATA)
    m.miss = wdro.WorstCaseCost(cost=lambda m, row: abs(m.rule.predict(row) - row["sold"]), data=DATA, radius=0.01)
    m.cost = pyo.Objective(expr=m.miss.risk)
    wdro.solve(m)
    assert "radius" not in str(m.rule.predictor())
    m.miss.radius = 20
    wdro.solve(m)
    assert "The radius 20 of 'miss' may have made the rule constant" in str(m.rule.predictor())


def test_a_move_that_fills_the_tail_does_damage():
    # Two rows of five lose 3 and the rest nothing. Flips can fill the worst half with 3s: from 2.4 to 3.
    data = wdro.MixedData(pd.DataFrame({"y": [1, 1, -1, -1, -1]}), "y")
    predictor = Problem.random("hinge", numeric=0, sizes=()).predictor([-2])
    metric = wdro.GroundMetric(kappa_y=1)
    worst = wdro.worst_case(data=data, loss=wdro.Hinge(), predictor=predictor, radius=0.2, metric=metric, cvar=0.5)
    assert worst.damage.to_numpy().tolist() == [["y", -1, 1, pytest.approx(0.6)]]


@pytest.mark.parametrize("cvar", [None, 0.8])
def test_the_damage_of_each_move(cvar):
    problem = Problem.random("pinball", numeric=1, sizes=(2,), radius=0.3, kappa_z=0.5)
    worst = wdro.worst_case(predictor=problem.predictor([0, 0.5, 2]), **problem.arguments() | {"cvar": cvar})
    assert worst.damage["damage"].sum() == pytest.approx(worst.risk - worst.nominal_risk)
    ax = wdro.plot_worst_case(worst, plt.Figure().subplots(), by="damage")
    assert [bar.get_width() for bar in ax.patches] == worst.damage["damage"].tolist()


def test_the_command_takes_the_metrics_options(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    DAYS.assign(size=np.resize([1, 10, 2], 48)).to_csv("days.csv", index=False)
    steps = np.abs(np.subtract.outer(range(4), range(4))).astype(float)
    steps[0, 3] = math.inf
    pd.DataFrame(steps, WEEK, WEEK).to_csv("costs.csv")
    (sizes := pd.DataFrame(steps[1:, 1:], [1, 2, 10], [1, 2, 10])).to_csv("sizes.csv")

    def fit(flags):
        assert main(f"fit days.csv --target sold --loss pinball:0.8 --json {flags}".split()) == 0
        return json.loads(capsys.readouterr().out)

    data = wdro.MixedData(pd.read_csv("days.csv"), "sold", numeric=["temp"], categorical=["day", "size"])
    for flags, metric in {
        "--ordinal size --cyclic Day=mon,tue,wed,thu": {
            "level_costs": {"size": wdro.Ordinal([1, 2, 10]), "day": wdro.Cyclic(WEEK)}
        },
        "--categorical size --level-costs day=costs.csv": {"level_costs": {"day": pd.DataFrame(steps, WEEK, WEEK)}},
        "--ordinal size=1..10": {"level_costs": {"size": wdro.Ordinal(range(1, 11))}},
        "--level-costs size=sizes.csv": {"level_costs": {"size": sizes}},
        "--categorical size --frozen temp,day --p inf": {"frozen": ["temp", "day"], "p": math.inf},
    }.items():
        assert fit(f"--radius 0.1 {flags}")["risk"] == pytest.approx(
            fitted(0.1, data, **metric).fit.risk.value, rel=2e-6
        )
    joint = fitted(0.1, data.combine(["day", "size"])).fit
    assert fit("--radius 0.1 --combine day,size --out joint.json")["risk"] == pytest.approx(joint.risk.value, rel=2e-6)
    assert main(["predict", "joint.json", "days.csv"]) == 0
    assert len(capsys.readouterr().out.splitlines()) == 49
    assert "constant" in (note := fit("--radius 3")["notes"][0])
    assert "--frozen day for" in note
    assert "--ordinal day=A,B,C or --cyclic day=A,B,C" in note
    assert fit("--radius 0.01 --alpha auto --l1-ratio 1")["alpha"] > 0
    assert (
        main(["fit", "days.csv", "--target", "sold", "--loss", "pinball:0.8", "--radius", "1", "--ordinal", "day"]) == 1
    )
    assert "give their order" in capsys.readouterr().err
    command = "fit days.csv --target sold --loss pinball:0.8 --radius 1"
    assert main(f"{command} --ordinal size".split()) == 0
    assert "counts steps among the levels in the file: 1, 2, 10" in capsys.readouterr().err
    assert main(f"{command} --level-costs day=costs.csv --out costs.csv".split()) == 1
    assert "would overwrite" in capsys.readouterr().err


@pytest.mark.parametrize(("radius", "alpha"), [("auto", 0), (0.01, "auto")])
def test_auto_means_the_same_in_the_estimators_the_command_and_cross_validate(radius, alpha, tmp_path, capsys):
    estimator = wdro.WassersteinRegressor(LOSS, radius=radius, alpha=alpha, l1_ratio=1)
    # Above 200 rows the folds are shuffled only once, which needs the fewest solves.
    days = pd.concat([DAYS.assign(sold=DAYS["sold"] + shift) for shift in range(5)], ignore_index=True)
    estimator.fit(days[["temp", "day"]], days["sold"])
    days.to_csv(tmp_path / "days.csv", index=False)
    flags = f"--target sold --loss pinball:0.8 --radius {radius} --alpha {alpha} --l1-ratio 1 --json"
    assert main(["fit", str(tmp_path / "days.csv"), *flags.split()]) == 0
    found = json.loads(capsys.readouterr().out)
    assert (found["radius"], found["alpha"]) == pytest.approx((estimator.radius_, estimator.alpha_))

    settings = {"radii": radius, "alphas": alpha, "l1_ratio": 1, "cv": [(np.arange(20), np.arange(20, 30))]}
    table = wdro.cross_validate(wdro.MixedData(days, "sold"), loss=LOSS, progress=False, **settings).table
    for tried in [found, *(found["validation"] or [])]:
        assert (np.isclose(table["radius"], tried["radius"]) & np.isclose(table["alpha"], tried["alpha"])).any()
