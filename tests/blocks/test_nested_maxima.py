"""Costs with too many pieces and no separation. They are solved as a stage."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pyomo.environ as pyo
import pytest
from pyomo.gdp import Disjunct
from scipy import optimize

import pyomo_wdro as wdro
from pyomo_wdro.blocks import _cost_block, _forms


def clinic(patients, days, **changes):
    names = [f"visit{k}" for k in range(patients)]
    frame = pd.DataFrame(np.random.default_rng(0).uniform(10, 30, (days, patients)).round(), columns=names)
    m = pyo.ConcreteModel()
    m.slot = pyo.Var(names, bounds=(0, 40))
    m.day = pyo.Constraint(expr=sum(m.slot.values()) <= 22 * patients)
    ball = {"data": wdro.MixedData(frame), "radius": 2, "support": wdro.Box(dict.fromkeys(names, (5, 40)))}
    return m, frame, ball | changes


def waiting(m, row, maximum=wdro.maximum):
    wait = total = 0
    for name, slot in m.slot.items():
        wait = maximum(wait + row[name] - (slot if maximum is wdro.maximum else slot.value), 0)
        total = total + wait
    return total


def optimum(m, **options):
    result = wdro.solve(m, **options)
    assert result.status == "optimal"
    return result.objective


def test_eight_patients_against_the_transport_problem():
    m, frame, ball = clinic(8, 3)
    m.waits = wdro.WorstCaseCost(cost=waiting, **ball)
    m.cost = pyo.Objective(expr=m.waits.risk)
    with pytest.raises(wdro.ModelError, match=r"wdro\.solve"):
        pyo.SolverFactory("highs").solve(m)
    risk = optimum(m)
    np.testing.assert_allclose(m.waits.realized(frame), waiting(m, frame, np.maximum), atol=1e-7)

    # A longer visit never shortens a wait, so each visit stays as it is or takes 40.
    points = pd.DataFrame(
        [point for own in frame.to_numpy() for point in itertools.product(*((visit, 40) for visit in own))],
        columns=frame.columns,
    )
    samples = np.repeat(np.arange(3), 2**8)
    distances = (points.to_numpy() - frame.to_numpy()[samples]).sum(axis=1)
    masses = samples == np.arange(3)[:, None]
    expected = -optimize.linprog(-waiting(m, points, np.maximum), [distances], [2], masses, [1 / 3] * 3).fun
    worst = m.waits.worst_case()
    assert [risk, worst.probability @ waiting(m, worst.atoms, np.maximum)] == pytest.approx([expected] * 2, rel=2e-6)
    assert optimum(pickle.loads(pickle.dumps(m.clone()))) == pytest.approx(risk, rel=2e-6)


def with_fees(m, row):
    fee = wdro.maximum(m.slot["visit0"] - 15, 0)
    return m.weight * waiting(m, row) + wdro.maximum(fee, row["visit1"] - 20) + fee


@pytest.mark.parametrize("kind", ["mean", "cvar", "chance"])
def test_a_stage_has_the_optimum_of_the_listed_pieces(kind, monkeypatch):
    def solved():
        m, frame, ball = clinic(3, 6, radius=0.5)
        m.weight = pyo.Param(initialize=1, mutable=True)
        if kind == "chance":
            m.waits = wdro.ChanceConstraint(holds=lambda m, row: with_fees(m, row) <= 45, probability=0.5, **ball)
            m.cost = pyo.Objective(expr=sum(m.slot.values()))
        else:
            m.waits = wdro.WorstCaseCost(cost=with_fees, cvar=0.5 if kind == "cvar" else None, **ball)
            m.cost = pyo.Objective(expr=m.waits.risk)
        m.weight = 2
        value = optimum(m)
        m.slot.set_values(dict.fromkeys(m.slot, 20))
        return m.waits.component("worst_case_rows") is not None, value, m.waits.realized(frame)

    is_lazy, listed, realized = solved()
    assert not is_lazy
    monkeypatch.setattr(_forms, "MAX_PIECES", 1)
    assert solved() == (True, pytest.approx(listed, rel=2e-6), pytest.approx(realized))


def test_a_maximum_that_is_used_twice_at_every_level_gets_one_variable():
    m, frame, ball = clinic(40, 2, radius=0)

    def cost(m, row):
        level = 0
        for name in m.slot:
            level = wdro.maximum(level + row[name] - 20, level / 2)
        return level

    m.level = wdro.WorstCaseCost(cost=cost, **ball)
    expected = np.zeros(2)
    for name in frame:
        expected = np.maximum(expected + frame[name] - 20, expected / 2)
    np.testing.assert_allclose(m.level.realized(frame), expected, atol=1e-9)


def test_what_no_stage_can_take_is_refused(monkeypatch):
    m, _, ball = clinic(8, 3)
    with pytest.raises(wdro.SizeLimitError, match=r"362,880 pieces.*Under the 1-norm"):
        m.bad = wdro.WorstCaseCost(cost=waiting, metric=wdro.GroundMetric(norm=2), **ball)
    m.choice = Disjunct()
    with pytest.raises(wdro.SizeLimitError, match="Outside a Disjunct"):
        m.choice.bad = wdro.WorstCaseCost(cost=lambda block, row: waiting(m, row), **ball)
    monkeypatch.setattr(_forms, "MAX_PIECES", 1)
    with pytest.raises(wdro.ModelError, match="not convex in the row"):
        m.bad = wdro.WorstCaseCost(cost=lambda m, row: waiting(m, row) - abs(row["visit0"]), **ball)
    assert m.component("bad") is None


def test_a_hull_with_too_many_rows_becomes_a_stage(monkeypatch):
    def solved():
        m, _, ball = clinic(2, 6)
        m.waits = wdro.WorstCaseCost(cost=waiting, **ball)
        m.cost = pyo.Objective(expr=m.waits.risk)
        return wdro.solve(m)

    by_hull = solved()
    monkeypatch.setattr(_cost_block, "MAX_PIECES", 1)
    by_cuts = solved()
    assert (by_hull.method, by_cuts.method) == ("hull", "cutting_plane")
    assert by_cuts.objective == pytest.approx(by_hull.objective, rel=2e-6)


def test_a_second_stage_takes_maxima_of_its_variables_and_the_decorator_form():
    m, frame, ball = clinic(1, 5)

    @m.RecourseCost(**ball)
    def later(b, row):
        b.late = pyo.Var()
        b.define = pyo.Constraint(expr=b.late == row["visit0"] - m.slot["visit0"])
        return 3 * wdro.maximum(b.late, 0) + wdro.maximum(m.slot["visit0"] - 20, 0)

    m.slot["visit0"] = 21
    np.testing.assert_allclose(m.later.realized(frame), 3 * np.maximum(frame["visit0"] - 21, 0) + 1)
