"""Several categorical features combined into one."""

import math
from pathlib import Path

import hosts
import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from independent import Problem

import pyomo_wdro as wdro


@pytest.mark.parametrize("p", [1, 2, math.inf])
def test_combining_keeps_the_ball(p):
    costs = {"z1": wdro.Ordinal(list("bac"))}
    problem = Problem.random("pinball", sizes=(2, 3, 2), radius=0.3, p=p, level_costs=costs, weights={"z0": 0.4})
    plain, joint = problem.predictor([0.1, 0.2, -0.3, 1, -2, 0.5, 0.7]), problem.data.combine(["z1", "z0"])
    effects = {("z1:z0", f"{b}:{a}"): plain.effect["z0", a] + plain.effect["z1", b] for a in "ab" for b in "abc"}
    same = wdro.LinearPredictor.from_coefficients(
        joint, task="regression", intercept=0.1, slope=plain.slope, effect=effects | {("z2", "b"): 0.7}
    )
    assert same.predict(problem.frame) == pytest.approx(plain.predict(problem.frame))
    worst = wdro.worst_case(predictor=same, **problem.arguments(data=joint))
    assert worst.risk == pytest.approx(problem.transport_risk(np.array([0.1, 0.2, -0.3, 1, -2, 0.5, 0.7])))
    assert worst.cost == pytest.approx(problem.distance(worst.atoms, worst.source))
    assert set(worst.moves["feature"]) <= {"z0", "z1", "z2"}


def test_an_interaction_is_fitted_saved_and_used_in_a_cost(tmp_path):
    frame = pd.DataFrame({"day": list("aabb") * 3, "sky": [0, 1] * 6, "y": [0.0, 5, 5, 0] * 3})
    data = wdro.MixedData(frame, "y", categorical=["day", "sky"]).combine(["day", "sky"])
    m = hosts.build(wdro.MixedWassersteinRisk(data=data, loss=wdro.Pinball(0.5), radius=0.01))
    wdro.solve(m)
    m.fit.predictor().save(tmp_path / "joint.json")
    stored = Path(__file__).parents[1] / "stored" / "predictor_v2_combined.json"
    for predictor in map(wdro.LinearPredictor.load, (tmp_path / "joint.json", stored)):
        assert predictor.predict(frame) == pytest.approx(frame["y"], abs=1e-6)
    assert [pyo.value(m.fit.predict(row)) for _, row in frame.iterrows()] == pytest.approx(frame["y"], abs=1e-6)

    def cost(m, row):
        return m.fit.predict(row) + 10 * (row["day"] == "b")

    m.used = wdro.WorstCaseCost(cost=cost, data=data, radius=0)
    assert m.used.realized(frame) == pytest.approx(frame["y"] + 10 * (frame["day"] == "b"), abs=1e-6)
    with pytest.raises(wdro.ModelError, match=r"data\.combine\(\['day', 'sky'\]\)"):
        m.apart = wdro.WorstCaseCost(cost=cost, data=wdro.MixedData(frame, categorical=["day", "sky"]), radius=0)


@pytest.mark.parametrize("features", [["z0"], ["z0", "z0"], ["z0", "x0"]])
def test_combine_needs_two_categorical_features(problem, features):
    with pytest.raises(wdro.DataError, match="categorical feature"):
        problem.data.combine(features)
