"""Which route each kind of model gets. A change here is a change of speed, and needs a benchmark behind it."""

import sys

import pytest
from route_models import MODELS

import pyomo_wdro as wdro

DEFAULT = {
    "short hinge": "hull on highs",
    "long hinge": "barrier on builtin",
    "short logistic": "cutting_plane on clarabel, per_sample",
    "long logistic": "barrier on builtin",
    "short hinge with a ridge": "hull on clarabel",
    "hinge in a box under the 2-norm": "hull on clarabel",
    "short integer hinge": "hull on highs",
    "integer hinge": "hull on highs",
    "long integer hinge": "lazy on scip, grouped",
    "short integer logistic": "lazy on scip, per_sample",
    "integer logistic": "lazy on scip, grouped",
    "long hull": "hull on highs",
    "hull per sample": "hull_per_sample on highs",
    "integer hull": "hull on highs",
    "short cost": "hull on highs",
    "long cost": "barrier on builtin",
    "short integer cost": "hull on highs",
    "long integer cost": "lazy on scip, grouped",
    "short cost of many pieces": "cutting_plane on highs",
    "long cost of many pieces": "cutting_plane on clarabel",
    "short loss and long cost": "barrier on builtin",
    "long loss and many pieces": "cutting_plane on clarabel, grouped",
    "bilinear": "cutting_plane on scip, per_sample",
}
WITH_GUROBI = {
    "short integer hinge": "lazy on gurobi, per_sample",
    "integer hinge": "lazy on gurobi, grouped",
    "long integer hinge": "lazy on gurobi, grouped",
    "short integer logistic": "lazy on gurobi, per_sample",
    "integer logistic": "lazy on gurobi, grouped",
    "integer hull": "hull on gurobi",
    "short integer cost": "hull on gurobi",
    "long integer cost": "lazy on gurobi, grouped",
}
ASKED = [
    ("long hinge", {"solver": "highs"}, "cutting_plane on highs, grouped"),
    ("short hinge", {"solver": "scip"}, "cutting_plane on scip, per_sample"),
    ("long hinge", {"solver": "scip"}, "cutting_plane on scip, grouped"),
    ("short logistic", {"solver": "highs"}, "cutting_plane on highs, grouped"),
    ("long logistic", {"solver": "clarabel"}, "cutting_plane on clarabel, grouped"),
    ("integer logistic", {"solver": "highs"}, "cutting_plane on highs, grouped"),
    ("short hinge", {"method": "barrier"}, "barrier on builtin"),
    ("short hinge", {"method": "lazy"}, "lazy on scip, per_sample"),
    ("short hinge", {"method": "cutting_plane"}, "cutting_plane on highs, grouped"),
    ("short hinge", {"cuts": "per_sample"}, "cutting_plane on highs, per_sample"),
    ("long hinge", {"method": "hull"}, "hull on highs"),
    ("short logistic", {"method": "enumerate"}, "enumerate on clarabel"),
    ("long hinge", {"solver_options": {"threads": 1}}, "cutting_plane on highs, grouped"),
    ("integer hinge", {"method": "barrier"}, "barrier on highs, grouped"),
    ("long hull", {"method": "cutting_plane"}, "cutting_plane on highs, grouped"),
    ("long cost", {"method": "cutting_plane"}, "cutting_plane on clarabel, grouped"),
    ("short cost", {"method": "cutting_plane"}, "hull on highs"),
    ("short cost of many pieces", {"method": "hull"}, "hull on highs"),
    ("short hinge", {"solver": "appsi_highs"}, "cutting_plane on appsi_highs, grouped"),
]


def first_route(name, **arguments):
    result = wdro.solve(MODELS[name](), time_limit=0, **arguments)
    return ", ".join(filter(None, [f"{result.method} on {result.solver}", result.cut_kind]))


@pytest.fixture
def without_gurobi(monkeypatch):
    monkeypatch.setitem(sys.modules, "gurobipy", None)


@pytest.mark.usefixtures("without_gurobi")
@pytest.mark.parametrize("name", MODELS)
def test_the_default_route(name):
    assert first_route(name) == DEFAULT[name]


@pytest.mark.parametrize("name", MODELS)
def test_gurobi_takes_only_the_integer_hosts(name):
    assert first_route(name) == WITH_GUROBI.get(name, DEFAULT[name])


@pytest.mark.usefixtures("without_gurobi")
@pytest.mark.parametrize(("name", "arguments", "route"), ASKED)
def test_what_is_not_asked_for_is_chosen(name, arguments, route):
    assert first_route(name, **arguments) == route


def test_tee_prints_the_plan_with_its_reason_and_its_fallbacks(capsys):
    wdro.solve(MODELS["long logistic"](), tee=True)
    plan, fallbacks, *_ = capsys.readouterr().out.splitlines()
    assert plan == "pyomo-wdro: plan: barrier on builtin, since the table is too long for one program"
    assert fallbacks.startswith("pyomo-wdro: if that stalls: cutting_plane on clarabel with grouped cuts;")
