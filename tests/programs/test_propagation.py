"""Propagated bounds, against enumeration and linear programs."""

from itertools import product

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pyomo_wdro.programs._program import Rows
from pyomo_wdro.programs._propagation import propagated


def rows_of(matrix, lower, upper):
    count = len(matrix)
    return Rows(sparse.csr_array(np.array(matrix, float)), np.full(count, lower, float), np.full(count, upper, float))


def test_no_integer_point_is_lost():
    random = np.random.default_rng(0)
    grid = np.array(list(product(range(-4, 5), repeat=3)))
    outcomes = set()
    for _ in range(60):
        matrix = random.integers(-3, 4, (3, 3))
        lower = random.integers(-9, 9, 3)
        upper = lower + random.choice([0, 3, np.inf], 3)
        points = grid[((grid @ matrix.T >= lower) & (grid @ matrix.T <= upper)).all(axis=1)]
        bounds = propagated(rows_of(matrix, lower, upper), np.full(3, -4.0), np.full(3, 4.0), np.ones(3, bool))
        assert ((points >= bounds.lower) & (points <= bounds.upper)).all()
        assert not (bounds.is_empty and len(points))
        outcomes.add("empty" if bounds.is_empty else "tighter" if (bounds.upper - bounds.lower < 8).any() else "same")
    assert {"empty", "tighter"} <= outcomes


def test_a_chain_gives_the_bounds_of_linear_programs():
    matrix = [[1, -2, 0], [0, 1, -3], [0, 0, 2]]
    limits = [1, -2, 5]
    bounds = propagated(rows_of(matrix, -np.inf, limits), np.zeros(3), np.full(3, np.inf), np.zeros(3, bool))
    assert bounds.is_settled
    assert bounds.lower == pytest.approx([linprog(unit, matrix, limits).fun for unit in np.eye(3)], abs=1e-9)
    assert bounds.upper == pytest.approx([-linprog(-unit, matrix, limits).fun for unit in np.eye(3)])


def test_a_variable_that_prefers_to_fall_is_bounded_by_what_its_rows_need():
    # With x0 >= 2 x1 + 1 and x1 <= 3, x0 never has to exceed 7.
    arguments = (rows_of([[1, -2]], 1, np.inf), np.zeros(2), np.array([np.inf, 3]), np.zeros(2, bool))
    assert propagated(*arguments).upper[0] == np.inf
    assert propagated(*arguments, np.array([[True, False], [False, False]])).upper[0] == pytest.approx(7)
