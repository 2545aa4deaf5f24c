"""Adding up the samples' cuts by group."""

from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.programs._affine import Affine


@dataclass(frozen=True)
class Sums:
    """How moves add up to `count` rows: move i joins row ``groups[i]`` with ``weights[i]``."""

    weights: FloatArray
    groups: IntArray
    count: int

    @classmethod
    def apart(cls, count: int) -> "Sums":
        """Each of `count` moves makes a row of its own."""
        return cls(np.ones(count), np.arange(count), count)

    def of(self, values: FloatArray) -> FloatArray:
        """The sums of a number for each move."""
        if self.count == 1:
            return np.array([self.weights @ values])
        return np.bincount(self.groups, self.weights * values, self.count).astype(float)

    def of_rows(self, matrix: Any, rows: IntArray, factors: Any, columns: IntArray) -> Affine:
        """The sums of ``factors[i] * matrix[rows[i]] @ x[columns]``. Columns marked -1 are left out."""
        weights = self.weights * factors
        if self.count == 1:
            # Picking rows out of the matrix is only faster than a product with all of it if they are few.
            few = 8 * len(rows) < matrix.shape[0]
            dense = weights @ matrix[rows] if few else np.bincount(rows, weights, matrix.shape[0]) @ matrix
            kept = (columns >= 0) & (dense != 0)
            return Affine.of(columns[None, kept], dense[None, kept])
        used = np.flatnonzero(weights)
        index = (self.groups[used].astype(np.int32), rows[used].astype(np.int32))
        found = Affine.product(
            sparse.csr_array((weights[used], index), (self.count, matrix.shape[0])) @ matrix, columns
        )
        kept = found.columns >= 0
        return Affine(found.rows[kept], found.columns[kept], found.coefficients[kept], found.constant)
