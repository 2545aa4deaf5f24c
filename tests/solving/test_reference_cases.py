"""The reference instances, where they lie beside the checkout.

Most routes take every tenth case. For all of them: ``WDRO_STRIDE=1 pytest tests/solving/test_reference_cases.py``.
"""

import json
import math
import os
import runpy
from pathlib import Path

import hosts
import pandas as pd
import pyomo.environ as pyo
import pytest

import pyomo_wdro as wdro

SHARED = Path(__file__).parents[3] / "shared"
STRIDE = int(os.environ.get("WDRO_STRIDE", "10"))


def cases_in(name):
    path = SHARED / f"{name}_cases.jsonl"
    lines = path.read_text().splitlines() if path.exists() else []
    return [json.loads(line.replace('"inf"', "Infinity")) for line in lines]


CASES = [case for name in ("reference", "cvar", "level_cost") for case in cases_in(name)]
pytestmark = pytest.mark.skipif(not CASES, reason="the reference cases are not part of the repository")


def has_hull(case):
    smooth = case["loss"]["kind"] in ("Logistic", "SmoothHinge", "Huber")
    return not smooth and not (case["metric"]["p"] > 1 and case["metric"].get("weights"))


def is_polyhedral(case):
    return case["metric"]["norm"] != 2 and all(part["kind"] != "Ellipsoid" for part in case.get("support", []))


def is_continuous(case):
    return case["host"]["kind"] != "integer"


ROUTES = {
    "default": ({}, lambda case: True),
    "barrier": ({"method": "barrier"}, lambda case: True),
    "grouped": ({"cuts": "grouped"}, lambda case: True),
    "per_sample": ({"cuts": "per_sample"}, lambda case: True),
    "gurobi-lazy": (
        {"solver": "gurobi", "method": "lazy"},
        lambda case: "support" not in case or is_polyhedral(case),
    ),
    "gurobi-loop": ({"solver": "gurobi", "method": "cutting_plane"}, lambda case: "support" not in case),
    "scip-lazy": ({"solver": "scip", "method": "lazy"}, lambda case: "support" not in case),
    "highs-loop": ({"solver": "highs", "method": "cutting_plane"}, lambda case: True),
    "highs-paper": (
        {"solver": "highs", "method": "cutting_plane", "cuts": "per_sample"},
        lambda case: "support" not in case,
    ),
    "clarabel": ({"solver": "clarabel"}, is_continuous),
    "hull": ({"method": "hull"}, has_hull),
    "hull_per_sample": (
        {"method": "hull_per_sample"},
        lambda case: has_hull(case) and case["metric"]["p"] == 1,
    ),
    "enumerate": ({"method": "enumerate"}, lambda case: is_continuous(case) or has_hull(case)),
}


def metric_of(case, data):
    costs = {
        name: pd.DataFrame(each["costs"], data.levels[name], data.levels[name])
        if each["kind"] == "Matrix"
        else getattr(wdro, each["kind"])(each["order"])
        for name, each in case["metric"].get("level_costs", {}).items()
    }
    return wdro.GroundMetric(**{**case["metric"], "level_costs": costs})


def arguments_of(case):
    data = wdro.MixedData(
        pd.DataFrame(case["rows"]),
        case["target"],
        numeric=case["numeric"],
        categorical=case["categorical"],
        weight=case.get("weight"),
    )
    task = {"task": case["loss"]["task"]} if "task" in case["loss"] else {}
    support = [
        getattr(wdro, part["kind"])(**{k: v for k, v in part.items() if k != "kind"})
        for part in case.get("support", [])
    ]
    loss = getattr(wdro, case["loss"]["kind"])(*case["loss"]["args"], **task)
    ball = {"radius": case["radius"], "metric": metric_of(case, data), "support": support or None}
    return {"data": data, "loss": loss, "cvar": case.get("cvar"), **ball}


def model_of(case):
    return hosts.build(wdro.MixedWassersteinRisk(**arguments_of(case)), **case["host"])


@pytest.mark.parametrize(
    ("case", "options"),
    [
        pytest.param(case, options, id=f"{name}-{case['name']}")
        for turn, (name, (options, applies)) in enumerate(ROUTES.items())
        for case in (CASES if name in ("default", "gurobi-lazy") else CASES[turn % STRIDE :: STRIDE])
        if applies(case)
    ],
)
def test_reference_optimum(case, options):
    m = model_of(case)
    result = wdro.solve(m, **options)
    assert result.status == "optimal"
    assert math.isclose(result.objective, case["optimum"], rel_tol=2e-5, abs_tol=2e-5)
    assert math.isclose(pyo.value(m.cost), result.objective, rel_tol=1e-12, abs_tol=1e-12)


@pytest.mark.parametrize(
    "case",
    [
        pytest.param(case, id=case["name"])
        for case in CASES
        if has_hull(case) and arguments_of(case)["loss"].task == "regression"
    ],
)
def test_a_regression_loss_as_a_general_cost(case):
    ball = arguments_of(case)
    loss, m = ball.pop("loss"), pyo.ConcreteModel()
    m.fit = wdro.LinearRule(data=ball["data"])

    def cost(m, row):
        error = m.fit.predict(row) - row[case["target"]]
        return wdro.maximum(a * error + b for a, b in zip(loss.slopes, loss.intercepts, strict=True))

    m.loss = wdro.WorstCaseCost(cost=cost, **ball)
    result = wdro.solve(hosts.around(m, m.loss.risk, **case["host"]))
    assert result.status == "optimal"
    assert math.isclose(result.objective, case["optimum"], rel_tol=2e-5, abs_tol=2e-5)


@pytest.mark.parametrize("name", ["trays", "oven", "bad_days", "service", "pricing", "overtime"])
def test_operations_models(name):
    models = runpy.run_path(str(SHARED / "operations_models.py"))
    result = wdro.solve(models[name](0))
    assert result.status == "optimal"
    assert result.objective == pytest.approx(models["OPTIMA"][models[name]], rel=1e-6)


def test_gurobi_lazy_on_all_hourly_bike_rows():
    frame = pd.read_csv(SHARED / "data" / "bike.csv")
    data = wdro.MixedData(
        frame,
        "cnt",
        numeric=["temp", "atemp", "hum", "windspeed"],
        categorical=["season", "hr", "holiday", "workingday", "weathersit"],
    )
    metric = wdro.GroundMetric.standardized(data)
    m = hosts.build(wdro.MixedWassersteinRisk(data=data, loss=wdro.Pinball(0.8), radius=0.01, metric=metric))
    m.racks = pyo.Var(domain=pyo.NonNegativeIntegers)
    m.fits = pyo.Constraint(expr=m.fit.predict(frame.loc[frame["cnt"].idxmax()]) <= 50 * m.racks)
    m.cost.expr += 0.4 * m.racks
    result, racks, fixed = wdro.solve(m, "gurobi", "lazy", cuts="grouped"), m.racks.value, []
    # The objective is convex in the racks, so their neighbours show that the choice is the best.
    for count in (racks - 1, racks, racks + 1):
        m.racks.fix(count)
        fixed.append(wdro.solve(m, "highs").objective)
    assert (len(data), result.status) == (17_379, "optimal")
    assert result.objective == pytest.approx(min(fixed), rel=2e-6)
