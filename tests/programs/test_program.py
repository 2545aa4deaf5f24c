"""Programs mean the same in any units, and their helpers write what they say."""

import numpy as np
import pytest
from scipy import sparse
from scipy.optimize import linprog

from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._conic import solve_conic
from pyomo_wdro.programs._program import Program
from pyomo_wdro.programs._substitution import without_huge_terms


@pytest.mark.parametrize("seed", range(3))
def test_scales_and_units_change_no_answer(seed):
    random = np.random.default_rng(seed)
    matrix = random.normal(size=(6, 4))
    limits = random.uniform(0.5, 1, 6)
    cost = random.normal(size=4)
    units = random.uniform(0.1, 10, 6)
    program = Program()
    columns = program.add_columns(4, -1, 2, scale=random.uniform(0.1, 10, 4))
    program.add_rows(Affine.of(np.tile(columns, (6, 1)), matrix), units, upper=limits)
    program.rescale(columns[:2], 3.0)
    program.cost[:] = cost
    program.offset = 5.0
    program.objective_unit = 7.0

    expected = linprog(cost, matrix, limits, bounds=(-1, 2))
    found = solve_conic(program)
    assert found.x == pytest.approx(expected.x, abs=1e-6)
    assert (found.bound, program.objective(found.x)) == pytest.approx((5 + expected.fun, 5 + expected.fun), abs=1e-6)
    assert found.duals / units == pytest.approx(expected.ineqlin.marginals, abs=1e-6)
    assert found.reduced == pytest.approx(expected.lower.marginals + expected.upper.marginals, abs=1e-6)


@pytest.mark.parametrize("origin", [None, np.array([5.0, -2.0])])
def test_a_quadratic_objective_with_a_fixed_column(origin):
    hessian = np.array([[2.0, 1, 0.5], [1, 3, -1], [0.5, -1, 4]])
    program = Program()
    program.add_columns(2, scale=[0.5, 4])
    program.add_columns(1, 2, 2)
    program.cost[:] = [1, -2, 3]
    program.hessian = sparse.csr_array(hessian)
    expected = np.append(np.linalg.solve(hessian[:2, :2], -program.cost[:2] - 2 * hessian[:2, 2]), 2)
    found = solve_conic(program, origin=origin)
    assert found.x == pytest.approx(expected, abs=1e-6)
    assert found.bound == pytest.approx(program.cost @ expected + expected @ hessian @ expected / 2, abs=1e-6)


@pytest.mark.parametrize(("limit", "status"), [(3, "optimal"), (2.9, "infeasible")])
def test_a_program_whose_columns_are_all_fixed(limit, status):
    program = Program()
    program.add_rows(Affine.of(program.add_columns(2, [1, 2], [1, 2])).sum(), upper=limit)
    assert solve_conic(program).status == status


@pytest.mark.parametrize("norm", [1, 2, np.inf])
def test_a_norm_limit_is_tight_at_the_norm(norm):
    vectors = np.random.default_rng(0).normal(size=(2, 3))
    program = Program()
    entries = [Affine.of(program.add_columns(2, column, column)) for column in vectors.T]
    limits = program.add_columns(2)
    program.cost[limits] = 1
    program.add_norm_limit(entries, Affine.of(limits), norm, unit=2.0)
    assert solve_conic(program).x[limits] == pytest.approx(np.linalg.norm(vectors, norm, axis=1), abs=1e-6)


def test_completing_a_point_follows_chains_of_floors_and_names():
    program = Program(remembers=True)
    given = program.add_columns(2)
    named = program.named(Affine.stack([Affine.of(given).sum() + 1, Affine.of(given[0], 2)]), np.ones(2))
    chain = program.add_columns(3, 0)
    program.add_floors(chain, Affine.stack([Affine.of(chain[1:]) + 1, named[:1]]), 1.0)
    point = program.complete(np.array([3.0, 4.0]), given)
    assert named.at(point).tolist() == [8, 6]
    assert point[chain].tolist() == [10, 9, 8]


@pytest.mark.parametrize("seed", range(8))
def test_convexity_is_that_of_the_eigenvalues(seed):
    factor = np.random.default_rng(seed).normal(size=(4, 4))
    hessian = factor @ factor.T - 0.1 * np.eye(4)
    program = Program()
    program.hessian = sparse.csr_array(hessian)
    assert program.is_convex() == (np.linalg.eigvalsh(hessian)[0] >= 0)


def test_a_copy_changes_alone():
    program = Program()
    program.add_columns(2, 0, 1)
    twin = program.copy()
    twin.upper[0] = 9
    twin.add_rows(Affine.of(twin.add_columns(1)))
    assert (program.upper.tolist(), program.width, program.height) == ([1, 1], 2, 0)


def test_substitution_removes_huge_terms_and_keeps_the_values():
    program = Program()
    columns = program.add_columns(3)
    expressions = Affine.of(np.tile(columns, (2, 1)), [[1e7, -1e7, 1], [2e7, -2e7, 5]]) + np.array([1.0, 2.0])
    found = without_huge_terms(program, expressions, np.ones(2))
    x = np.random.default_rng(0).normal(size=program.width)
    x[found.replaced] = found.definitions.at(x)
    assert np.abs(found.expressions.coefficients).max() < 10
    assert found.expressions.at(x) == pytest.approx(expressions.at(x), abs=1e-6)
