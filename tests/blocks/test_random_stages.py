"""Random second stages, with equations, free variables and incomplete recourse, against their extensive forms."""

import numpy as np
import pytest
from random_stages import DAYS, RandomStage

import pyomo_wdro as wdro
from pyomo_wdro.adversary import _move_tree, _recourse

ROUTES = {
    "default": {},
    "loop": {"solver": "highs", "cuts": "per_sample"},
    "gurobi": {"solver": "gurobi", "method": "lazy"},
    "scip": {"solver": "scip", "method": "lazy"},
}


def check(problem, **options):
    m = problem.model()
    result = wdro.solve(m, **options)
    optimum = problem.optimum()
    if optimum is None:
        assert result.status == "infeasible"
        assert "the stage of block 'later' cannot satisfy" in result.message
        return
    assert result.status == "optimal"
    assert result.objective == pytest.approx(optimum, rel=2e-6, abs=2e-6)
    assert result.bound <= optimum + 2e-6 * max(abs(optimum), 1)
    check_worst_case(problem, m.later)


def check_worst_case(problem, block):
    """The atoms are a distribution in the ball, and their own least costs amount to the risk."""
    worst = block.worst_case()
    distances = [problem.distance(day, row) for day, (_, row) in zip(worst.source, worst.atoms.iterrows(), strict=True)]
    assert np.bincount(worst.source, worst.probability) == pytest.approx(np.full(DAYS, 1 / DAYS))
    assert worst.probability @ distances <= problem.radius + 1e-9
    costs = block.realized(worst.atoms)
    tail = 1 - (problem.cvar or 0)
    risk = min(start + worst.probability @ np.maximum(costs - start, 0) / tail for start in costs)
    assert [worst.risk, risk] == pytest.approx([block.risk.value] * 2, rel=2e-6, abs=2e-6)


@pytest.mark.parametrize("seed", range(24))
def test_a_random_stage_has_the_optimum_of_its_extensive_form(seed):
    check(RandomStage(seed), **list(ROUTES.values())[seed % len(ROUTES)])


@pytest.mark.parametrize("seed", range(24, 44))
def test_the_trees_alone_find_every_worst_move(seed, monkeypatch):
    """The ascent finds most moves of so small a stage, and would hide a bound that prunes too much."""
    monkeypatch.setattr(_recourse, "_ASCENT_STEPS", 0)
    if seed % 2:
        # Ask the split stage at every node, as a large tree does.
        monkeypatch.setattr(_move_tree, "_FEW_LEAVES", 2)
        monkeypatch.setattr(_move_tree, "_FEW_NODES", 0)
        monkeypatch.setattr(_move_tree, "_NODES_PER_ROW", 0)
    check(RandomStage(seed), solver="highs")
