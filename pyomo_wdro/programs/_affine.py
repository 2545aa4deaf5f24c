"""Batches of affine expressions, so that formulations read like their mathematics."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray


@dataclass(frozen=True)
class Affine:
    """A vector of affine expressions in the columns of a program.

    It adds to another of the same length or to constants, and multiplies by a number or by a number for each row.

    Attributes
    ----------
    rows, columns, coefficients : (terms,)
        Each term adds ``coefficient * x[column]`` to its row. A pair of a row and a column may repeat.
    constant : (expressions,)
    """

    rows: IntArray
    columns: IntArray
    coefficients: FloatArray
    constant: FloatArray

    # Makes `array * affine` call __rmul__ rather than loop over the array.
    __array_ufunc__ = None

    @classmethod
    def of(cls, columns: Any, coefficients: Any = 1.0) -> "Affine":
        """``coefficients * x[columns]``, where the two arguments broadcast.

        A vector gives an expression for each entry. A matrix gives one for each row, which is the sum of its entries.
        """
        columns, coefficients = np.broadcast_arrays(np.atleast_1d(columns), np.asarray(coefficients, float))
        rows = np.repeat(np.arange(len(columns)), columns.shape[1] if columns.ndim == 2 else 1)
        return cls(rows, columns.ravel(), coefficients.ravel(), np.zeros(len(columns)))

    @classmethod
    def fixed(cls, constant: Any) -> "Affine":
        """Expressions that are constants."""
        none = np.empty(0, dtype=int)
        return cls(none, none, np.empty(0), np.asarray(constant, dtype=float))

    @classmethod
    def product(cls, matrix: Any, columns: IntArray) -> "Affine":
        """``matrix @ x[columns]`` for a CSR matrix."""
        rows = np.repeat(np.arange(matrix.shape[0]), np.diff(matrix.indptr))
        return cls(rows, columns[matrix.indices], matrix.data, np.zeros(matrix.shape[0]))

    @classmethod
    def stack(cls, parts: Sequence["Affine"]) -> "Affine":
        """The parts, one below the other."""
        parts = parts or [cls.fixed([])]
        starts = np.cumsum([0, *map(len, parts)])
        return cls(
            np.concatenate([part.rows + start for part, start in zip(parts, starts, strict=False)]),
            np.concatenate([part.columns for part in parts]),
            np.concatenate([part.coefficients for part in parts]),
            np.concatenate([part.constant for part in parts]),
        )

    @classmethod
    def interleave(cls, parts: Sequence["Affine"]) -> "Affine":
        """The first row of each part, then the second row of each, and so on."""
        count = len(parts[0]) * len(parts)
        return cls.stack(parts).into(np.arange(count).reshape(-1, len(parts)).T.ravel(), count)

    def into(self, groups: IntArray, count: int) -> "Affine":
        """Add the expressions up into `count` sums. Expression i goes into sum ``groups[i]``."""
        constant = np.bincount(groups, self.constant, count).astype(float)
        return Affine(groups[self.rows], self.columns, self.coefficients, constant)

    def mixed(self, matrix: Any) -> "Affine":
        """``matrix @ self`` for a dense or sparse matrix."""
        columns, places = np.unique(self.columns, return_inverse=True)
        own = Affine(self.rows, places, self.coefficients, self.constant).matrix(len(columns))
        return Affine.product(sparse.csr_array(matrix) @ own, columns) + matrix @ self.constant

    def sum(self) -> "Affine":
        """The sum of all the expressions, as a vector of length one."""
        return self.into(np.zeros(len(self), dtype=int), 1)

    def matrix(self, width: int) -> Any:
        """The coefficients as a CSR matrix without duplicates or zeros."""
        matrix = sparse.csr_array((self.coefficients, (self.rows, self.columns)), shape=(len(self), width))
        matrix.eliminate_zeros()
        return matrix

    def at(self, x: FloatArray) -> FloatArray:
        """The value of each expression at the point `x`."""
        return np.bincount(self.rows, self.coefficients * x[self.columns], len(self)) + self.constant

    def renumbered(self, columns: IntArray) -> "Affine":
        """The same expressions with column j called ``columns[j]``."""
        return Affine(self.rows, columns[self.columns], self.coefficients, self.constant)

    def __len__(self) -> int:
        return len(self.constant)

    def __getitem__(self, rows: Any) -> "Affine":
        width = int(self.columns.max(initial=0)) + 1
        return Affine.product(self.matrix(width)[rows], np.arange(width)) + self.constant[rows]

    def __add__(self, other: Any) -> "Affine":
        if not isinstance(other, Affine):
            return Affine(self.rows, self.columns, self.coefficients, self.constant + other)
        if len(other) != len(self):
            raise ValueError(f"cannot add {len(other)} expressions to {len(self)}")
        return Affine(
            np.concatenate([self.rows, other.rows]),
            np.concatenate([self.columns, other.columns]),
            np.concatenate([self.coefficients, other.coefficients]),
            self.constant + other.constant,
        )

    def __mul__(self, factor: Any) -> "Affine":
        by_entry = factor[self.rows] if np.ndim(factor) else factor
        return Affine(self.rows, self.columns, self.coefficients * by_entry, self.constant * factor)

    def __neg__(self) -> "Affine":
        return self * -1.0

    def __sub__(self, other: Any) -> "Affine":
        return self + -other

    __radd__ = __add__
    __rmul__ = __mul__


def scale_rows(matrix: Any, factors: FloatArray) -> Any:
    """``diag(factors) @ matrix`` for a CSR matrix."""
    data = matrix.data * np.repeat(factors, np.diff(matrix.indptr))
    return sparse.csr_array((data, matrix.indices, matrix.indptr), matrix.shape)


def with_empty_rows(matrix: Any, is_emptied: BoolArray) -> Any:
    """A copy of a CSR matrix without the entries of some rows."""
    # `scale_rows` shares its index arrays with the original, and dropping zeros would rewrite them in place.
    emptied = scale_rows(matrix, np.where(is_emptied, 0.0, 1.0)).copy()
    emptied.eliminate_zeros()
    return emptied
