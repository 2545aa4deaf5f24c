"""Fast products with a design matrix of numeric columns and one-hot features."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from itertools import combinations
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.programs._affine import Affine, scale_rows
from pyomo_wdro.solving.barrier._threads import side_by_side

# Up to this many entries, products with the whole dense matrix are faster than one for each group of features.
_DENSE_ENTRIES = 1_000_000
# With fewer samples, a pass is over before threads have paid for their start.
_THREADED_SAMPLES = 40_000
# Rows of the numeric columns that are weighted at a time, so that they stay in the cache.
_BLOCK = 1 << 12


class Design:
    """The matrix ``X = [values, one-hot cells]``.

    Neighbouring features form *groups*, with a code for each combination of their levels that occurs. A product
    then takes one pass over the samples for each group, and a Gram matrix one for each pair of groups.

    Parameters
    ----------
    values : (samples, numeric columns)
    cells : (samples, features)
        Each sample's level, as a column of the one-hot part.
    sizes : (features,)
        The number of levels of each feature.

    Attributes
    ----------
    count, width, numeric
        The numbers of samples, of all columns, and of numeric columns.
    """

    def __init__(self, values: FloatArray, cells: IntArray, sizes: IntArray) -> None:
        self.count = len(cells)
        self.numeric = values.shape[1]
        self.width = self.numeric + int(sizes.sum())
        self._groups: list[_Group] = []
        if self.count * self.width > _DENSE_ENTRIES:
            self._values = values
            self._groups = list(_grouped(cells, sizes, self.numeric))
        else:
            # A small matrix is written out in full, and has no groups.
            self._values = np.pad(values, ((0, 0), (0, self.width - self.numeric)))
            self._values[np.arange(self.count)[:, None], self.numeric + cells] = 1

    def times(self, coefficients: FloatArray) -> FloatArray:
        """``X @ coefficients``."""
        product = self._values @ coefficients[: self._values.shape[1]]
        for group in self._groups:
            product += (group.levels @ coefficients[group.span]).take(group.codes)
        return product

    def totals(self, weights: FloatArray) -> FloatArray:
        """``weights @ X``."""
        return np.concatenate([weights @ self._values, *(group.totals(weights) for group in self._groups)])

    def absolute_totals(self, weights: FloatArray) -> FloatArray:
        """``weights @ abs(X)``."""
        numeric = np.zeros(self._values.shape[1])
        for first in range(0, self.count, _BLOCK):
            numeric += weights[first : first + _BLOCK] @ np.abs(self._values[first : first + _BLOCK])
        return np.concatenate([numeric, *(group.totals(weights) for group in self._groups)])

    @cached_property
    def least_entries(self) -> FloatArray:
        """The least absolute value among the non-zeros of each column."""
        least = np.ones(self.width)
        for k, column in enumerate(self._values.T[: self.numeric]):
            least[k] = np.abs(column[column != 0]).min() if column.any() else 0.0
        return least

    def sums(self, mixture: Any) -> Any:
        """``mixture @ X`` for a sparse matrix."""
        parts = [mixture @ group.members(np.ones(self.count)).T @ group.levels for group in self._groups]
        return sparse.hstack([sparse.csr_array(mixture @ self._values), *parts], format="csr")

    def gram(self, weights: FloatArray) -> FloatArray:
        """``X.T @ diag(weights) @ X`` for non-negative weights."""
        gram = np.zeros((self.width, self.width))
        numeric = slice(self._values.shape[1])

        def place(rows: slice, columns: slice, block: FloatArray) -> None:
            gram[rows, columns] = block
            gram[columns, rows] = block.T

        def among_numbers() -> None:
            for first in range(0, self.count, _BLOCK):
                block = self._values[first : first + _BLOCK] * np.sqrt(weights[first : first + _BLOCK, None])
                gram[numeric, numeric] += block.T @ block

        def within(group: _Group) -> None:
            place(group.span, numeric, group.cells @ (group.members(weights) @ self._values))
            own = group.cells @ scale_rows(group.levels, np.bincount(group.codes, weights).astype(float))
            gram[group.span, group.span] = own.toarray()

        def between(one: _Group, other: _Group) -> None:
            shape = (one.levels.shape[0], other.levels.shape[0])
            table = np.bincount(one.codes * shape[1] + other.codes, weights, math.prod(shape)).reshape(shape)
            place(other.span, one.span, other.cells @ (one.cells @ table).T)

        tasks: list[Callable[[], None]] = [among_numbers, *(partial(within, group) for group in self._groups)]
        tasks += [partial(between, *pair) for pair in combinations(self._groups, 2)]
        if self.count >= _THREADED_SAMPLES:
            side_by_side(tasks)
        else:
            for task in tasks:
                task()
        return gram


class _Group:
    """Neighbouring features, taken as one feature whose levels are the combinations that occur.

    Attributes
    ----------
    codes : (samples,)
        Each sample's combination.
    levels : (combinations, the group's columns)
        A sparse matrix with a one for each cell of a combination.
    cells
        The transpose of `levels`.
    span
        The group's columns in the design.
    """

    def __init__(self, codes: IntArray, levels: Any, span: slice) -> None:
        self.codes = codes
        self.levels = levels
        self.cells = levels.T.tocsr()
        self.span = span

    def totals(self, weights: FloatArray) -> FloatArray:
        """The sum of the samples' weights in each of the group's columns."""
        return self.cells @ np.bincount(self.codes, weights)

    def members(self, weights: FloatArray) -> Any:
        """A sparse matrix of combinations by samples, with each sample's weight in the row of its combination."""
        shape = (self.levels.shape[0], len(weights))
        return sparse.csc_array((weights, self.codes, np.arange(len(weights) + 1)), shape)


def _grouped(cells: IntArray, sizes: IntArray, offset: int) -> Iterator[_Group]:
    """Join features for as long as a table of two such groups would have no more entries than there are samples.

    The one-hot columns start at column `offset` of the design.
    """
    count, features = cells.shape
    starts = np.append(0, np.cumsum(sizes))
    first = 0
    while first < features:
        codes = pd.factorize(cells[:, first])[0]
        last = first + 1
        while last < features:
            joint, seen = pd.factorize(codes * sizes[last] + cells[:, last])
            if len(seen) ** 2 > count:
                break
            codes = joint
            last += 1
        # One sample with each combination.
        examples = np.empty(codes.max() + 1, dtype=int)
        examples[codes] = np.arange(count)
        levels = Affine.of(cells[examples, first:last] - starts[first]).matrix(starts[last] - starts[first])
        yield _Group(codes, levels, slice(offset + starts[first], offset + starts[last]))
        first = last
