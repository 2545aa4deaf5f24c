"""Certified bounds never exceed optima that are known otherwise, and reach them from good multipliers."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._duality import certified
from pyomo_wdro.programs._program import Cones, Program


def linear():
    """Each case is a program in free variables, its optimal point, its multipliers and its optimum."""
    random = np.random.default_rng(0)
    matrix = random.normal(size=(12, 4))
    limits = random.uniform(1, 2, 12)
    program = Program()
    program.add_rows(Affine.of(np.tile(program.add_columns(4), (12, 1)), matrix), upper=limits)
    program.cost[:] = -random.uniform(size=12) @ matrix
    best = linprog(program.cost, matrix, limits, bounds=(None, None))
    return program, best.x, best.ineqlin.marginals, best.fun


def quadratic():
    """The least x² + y² with x + y >= 2."""
    program = Program()
    program.add_rows(Affine.of(program.add_columns(2)).sum(), lower=2, upper=np.inf)
    program.hessian = sparse.csr_array(2 * np.eye(2))
    return program, np.ones(2), np.array([2.0]), 2.0


def second_order():
    """The least 3x + 4y in the unit disc."""
    program = Program()
    program.add_norm_limit([Affine.of(column) for column in program.add_columns(2)], Affine.fixed([1.0]), 2, 1.0)
    program.cost[:] = [3, 4]
    return program, np.array([-0.6, -0.8]), np.array([5.0, 3, 4]), -5.0


def exponential():
    """The least z - 2x with exp(x) <= z."""
    program = Program()
    x, z = program.add_columns(2)
    program.cones.append(Cones("exponential", 3, Affine.stack([Affine.of(x), Affine.fixed([1.0]), Affine.of(z)])))
    program.cost[:] = [-2, 1]
    return program, np.array([np.log(2), 2]), np.array([-2, 2 * np.log(2) - 2, 1]), 2 - 2 * np.log(2)


CASES = [linear, quadratic, second_order, exponential]


@pytest.mark.parametrize("case", CASES)
def test_slightly_wrong_multipliers_are_corrected(case):
    program, x, multipliers, optimum = case()
    noisy = multipliers * (1 + 1e-5 * np.random.default_rng(0).normal(size=len(multipliers)))
    bound = certified(program, x, noisy, program.lower, program.upper).bound
    assert optimum - 1e-4 <= bound <= optimum + 1e-10


@pytest.mark.parametrize("size", [np.inf, 100])
@pytest.mark.parametrize("case", CASES)
def test_no_point_and_no_multipliers_prove_too_much(case, size):
    program, x, multipliers, optimum = case()
    random = np.random.default_rng(0)
    box = np.full(len(x), size)
    for error in np.geomspace(1e-3, 10, 12):
        point = x + error * random.normal(size=len(x))
        wrong = multipliers + error * random.normal(size=len(multipliers))
        assert certified(program, point, wrong, -box, box).bound <= optimum + 1e-9


def test_a_tiny_slope_on_a_free_variable_leaves_no_bound():
    program = Program()
    program.add_rows(Affine.of(program.add_columns(2)[:1]), lower=1, upper=np.inf)
    program.cost[:] = [1, 1e-13]
    assert certified(program, np.array([1.0, 0]), np.ones(1), program.lower, program.upper).bound == -np.inf
