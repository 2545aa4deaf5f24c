"""Affine expressions, against the same operations on dense matrices."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_wdro.programs._affine import Affine, scale_rows, with_empty_rows

RANDOM = np.random.default_rng(0)
X = RANDOM.normal(size=5)
A, B = RANDOM.normal(size=(2, 4, 5)) * RANDOM.integers(2, size=(2, 4, 5))
C, D = RANDOM.normal(size=(2, 4))
MIXTURE = RANDOM.normal(size=(3, 4))

# Each operation on two vectors of expressions, and the same on their values.
OPERATIONS = {
    "arithmetic": (lambda a, b: 1 + 2 * a - b * C - D, lambda a, b: 1 + 2 * a - b * C - D),
    "an array on the left": (lambda a, b: D + C * -a, lambda a, b: D - C * a),
    "rows": (lambda a, b: a[[3, 0, 0]] + b[1:], lambda a, b: a[[3, 0, 0]] + b[1:]),
    "sum": (lambda a, b: a.sum(), lambda a, b: [a.sum()]),
    "into": (lambda a, b: a.into(np.array([2, 0, 2, 0]), 4), lambda a, b: [a[1] + a[3], 0, a[0] + a[2], 0]),
    "mixed": (lambda a, b: (a + b).mixed(MIXTURE), lambda a, b: MIXTURE @ (a + b)),
    "stack": (lambda a, b: Affine.stack([a, Affine.fixed([7]), b]), lambda a, b: [*a, 7, *b]),
    "interleave": (lambda a, b: Affine.interleave([a, b]), lambda a, b: np.column_stack([a, b]).ravel()),
}


def affine(matrix, constant):
    return Affine.product(sparse.csr_array(matrix), np.arange(matrix.shape[1])) + constant


@pytest.mark.parametrize("name", OPERATIONS)
def test_an_operation_commutes_with_evaluation(name):
    on_expressions, on_values = OPERATIONS[name]
    found = on_expressions(affine(A, C), affine(B, D))
    expected = on_values(A @ X + C, B @ X + D)
    assert found.at(X) == pytest.approx(expected)
    assert found.matrix(len(X)) @ X + found.constant == pytest.approx(expected)


def test_columns_and_coefficients_broadcast():
    assert Affine.of([4, 1], 2).at(X) == pytest.approx(2 * X[[4, 1]])
    assert Affine.of(3, [1, 2]).at(X) == pytest.approx([X[3], 2 * X[3]])
    assert Affine.of([[0, 1], [2, 2]], [1, 3]).at(X) == pytest.approx([X[0] + 3 * X[1], 4 * X[2]])


def test_renumbering_the_columns():
    order = np.array([2, 4, 0, 1, 3])
    assert affine(A, C).renumbered(order).at(X) == pytest.approx(A @ X[order] + C)


def test_terms_that_cancel_leave_no_entries():
    assert (affine(A, C) - affine(A, D)).matrix(len(X)).nnz == 0


def test_vectors_of_different_lengths_do_not_add():
    with pytest.raises(ValueError, match="cannot add 1 expressions to 4"):
        affine(A, C) + Affine.of(0)


def test_scaling_and_emptying_rows_leave_the_original_alone():
    matrix = sparse.csr_array(A)
    is_emptied = np.array([True, False, True, False])
    assert scale_rows(matrix, C).toarray() == pytest.approx(np.diag(C) @ A)
    assert with_empty_rows(matrix, is_emptied).toarray() == pytest.approx(np.where(is_emptied[:, None], 0, A))
    assert matrix.toarray().tolist() == A.tolist()
