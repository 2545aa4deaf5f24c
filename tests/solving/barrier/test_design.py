"""The design's products, against those of the matrix written out."""

import numpy as np
import pytest
from scipy import sparse

from pyomo_wdro.solving.barrier import _design


@pytest.mark.parametrize("dense_entries", [0, np.inf], ids=["grouped", "dense"])
def test_products(dense_entries, monkeypatch):
    monkeypatch.setattr(_design, "_DENSE_ENTRIES", dense_entries)
    random = np.random.default_rng(0)
    sizes = np.array([2, 3, 7, 2, 20])
    values = random.normal(size=(200, 3))
    levels = random.integers(sizes, size=(200, len(sizes)))
    matrix = np.hstack([values, *(np.eye(size)[column] for size, column in zip(sizes, levels.T, strict=True))])
    design = _design.Design(values, levels + np.cumsum(sizes) - sizes, sizes)
    coefficients = random.normal(size=matrix.shape[1])
    weights = random.uniform(size=200)
    mixture = random.normal(size=(4, 200))

    assert design.times(coefficients) == pytest.approx(matrix @ coefficients)
    assert design.totals(weights) == pytest.approx(weights @ matrix)
    assert design.absolute_totals(weights) == pytest.approx(weights @ np.abs(matrix))
    assert design.gram(weights) == pytest.approx(matrix.T @ np.diag(weights) @ matrix)
    assert design.sums(sparse.csr_array(mixture)).toarray() == pytest.approx(mixture @ matrix)
