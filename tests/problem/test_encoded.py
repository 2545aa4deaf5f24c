"""New rows are arranged in the layout of a block's data, as `set_data` needs."""

import pickle

import hosts
import pyomo.environ as pyo
import pytest
from independent import Problem

import pyomo_wdro as wdro


@pytest.mark.parametrize("kind", [wdro.MixedWassersteinRisk, wdro.BoundedHullRisk, wdro.WorstCaseCost])
def test_set_data_is_like_building_again(kind):
    def model(data):
        m, ball = pyo.ConcreteModel(), {"data": data, "radius": 0.05}
        m.rule = wdro.LinearRule(data=data)
        if kind is wdro.WorstCaseCost:
            m.fit = kind(cost=lambda m, row: abs(m.rule.predict(row) - row["y"]), **ball)
        else:
            m.fit = kind(loss=wdro.Pinball(0.8), coefficients_of=m.rule, **ball)
        m.cap = pyo.Constraint(expr=m.rule.slope["x1"] + m.rule.effect["z1", "c"] <= 0.1)
        m.cost = pyo.Objective(expr=m.fit.risk)
        return m

    old, new = Problem.random("pinball", 0), Problem.random("pinball", 1, rows=25)
    new.frame["x0"] += 50
    new.frame = new.frame[new.frame["z1"] != "b"]
    m, expected = model(old.data), pytest.approx(wdro.solve(model(new.data)).objective, rel=2e-6)
    wdro.solve(m)
    twin, risk = m.clone(), m.fit.risk
    # The new table has its columns in another order, and lacks a level.
    m.fit.set_data(wdro.MixedData(new.frame, "y", numeric=["x1", "x0"], categorical=["z1", "z0"], weight="w"))
    assert m.fit.risk is risk
    assert [wdro.solve(each).objective for each in (m, pickle.loads(pickle.dumps(m)))] == [expected] * 2
    assert wdro.solve(twin).objective == pytest.approx(wdro.solve(model(old.data)).objective, rel=2e-6)
    if kind is not wdro.MixedWassersteinRisk:
        pyo.SolverFactory("highs").solve(m)
        assert pyo.value(m.cost) == expected

    before = hosts.state(m)
    for frame, cause in [(new.frame.assign(z0="new"), "'new'"), (new.frame.drop(columns="x0"), "same features")]:
        with pytest.raises(wdro.DataError, match=cause):
            m.fit.set_data(wdro.MixedData(frame, "y", weight="w"))
    assert hosts.state(m) == before


def test_new_rows_for_combined_data_need_not_be_combined():
    old, new = Problem.random("pinball", 0), Problem.random("pinball", 1, rows=25)
    models = [
        hosts.build(
            wdro.MixedWassersteinRisk(data=each.data.combine(["z0", "z1"]), loss=wdro.Pinball(0.8), radius=0.05)
        )
        for each in (old, new)
    ]
    models[0].fit.set_data(new.data)
    assert wdro.solve(models[0]).objective == pytest.approx(wdro.solve(models[1]).objective, rel=2e-6)
