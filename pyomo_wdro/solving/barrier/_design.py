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

# Up to this many entries, BLAS on the whole matrix beats the calls that the groups would need.
_DENSE_ENTRIES = 1_000_000
# With fewer samples, a pass is over before threads have paid for their start.
_THREADED_SAMPLES = 40_000
# Rows of the numeric columns that are weighted at a time, so that they stay in the cache.
_BLOCK = 1 << 12


class Design:
    """The matrix ``[values, one-hot cells]``.

    Neighbouring features form *groups*, with a code for each combination of their levels that occurs. A product
    then takes one pass over the samples for each group, and a Gram matrix one for each pair of groups.

    Parameters
    ----------
    values : (samples, numeric columns)
    cells : (samples, features)
    sizes : (features,)
        The number of levels of each feature.
    """

    def __init__(self, values: FloatArray, cells: IntArray, sizes: IntArray) -> None:
        self.count, self.width = len(cells), values.shape[1] + int(sizes.sum())
        self.numeric = values.shape[1]
        self._groups: list[_Group] = []
        if self.count * self.width > _DENSE_ENTRIES:
            self._values, self._groups = values, list(_grouped(cells, sizes, values.shape[1]))
        else:
            self._values = np.pad(values, ((0, 0), (0, self.width - values.shape[1])))
            self._values[np.arange(self.count)[:, None], values.shape[1] + cells] = 1

    def times(self, coefficients: FloatArray) -> FloatArray:
        """``X @ coefficients``."""
        product = self._values @ coefficients[: self._values.shape[1]]
        for group in self._groups:
            product += (group.levels @ coefficients[group.span]).take(group.codes)
        return product

    def totals(self, weights: FloatArray) -> FloatArray:
        """``weights @ X``."""
        return np.concatenate(
            [weights @ self._values, *(g.cells @ np.bincount(g.codes, weights) for g in self._groups)]
        )

    def absolute_totals(self, weights: FloatArray) -> FloatArray:
        """``weights @ abs(X)``."""
        numeric = np.zeros(self._values.shape[1])
        for first in range(0, self.count, _BLOCK):
            numeric += weights[first : first + _BLOCK] @ np.abs(self._values[first : first + _BLOCK])
        return np.concatenate([numeric, *(g.cells @ np.bincount(g.codes, weights) for g in self._groups)])

    @cached_property
    def least_entries(self) -> FloatArray:
        """The least absolute value in each column, but for zeros."""
        least = np.ones(self.width)
        for k, column in enumerate(self._values.T[: self.numeric]):
            least[k] = np.abs(column[column != 0]).min() if column.any() else 0.0
        return least

    def sums(self, shares: Any) -> Any:
        """``shares @ X`` for a sparse matrix."""
        parts = [shares @ group.members(np.ones(self.count)).T @ group.levels for group in self._groups]
        return sparse.hstack([sparse.csr_array(shares @ self._values), *parts], format="csr")

    def gram(self, weights: FloatArray) -> FloatArray:
        """``X.T @ diag(weights) @ X`` for non-negative weights."""
        gram, numeric = np.zeros((self.width, self.width)), slice(self._values.shape[1])

        def place(rows: slice, columns: slice, block: FloatArray) -> None:
            gram[rows, columns], gram[columns, rows] = block, block.T

        def among_numbers() -> None:
            for first in range(0, self.count, _BLOCK):
                block = self._values[first : first + _BLOCK] * np.sqrt(weights[first : first + _BLOCK, None])
                gram[numeric, numeric] += block.T @ block

        def within(group: _Group) -> None:
            place(group.span, numeric, group.cells @ (group.members(weights) @ self._values))
            own = group.cells @ scale_rows(group.levels, np.bincount(group.codes, weights).astype(float))
            gram[group.span, group.span] = own.toarray()

        def between(one: _Group, other: _Group) -> None:
            shape = one.levels.shape[0], other.levels.shape[0]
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
    """`levels` has a row per combination, with a one for each of its cells. `cells` is its transpose."""

    def __init__(self, codes: IntArray, levels: Any, span: slice) -> None:
        self.codes, self.levels, self.cells, self.span = codes, levels, levels.T.tocsr(), span

    def members(self, weights: FloatArray) -> Any:
        """The samples' weights, with a row per combination."""
        shape = self.levels.shape[0], len(weights)
        return sparse.csc_array((weights, self.codes, np.arange(len(weights) + 1)), shape)


def _grouped(cells: IntArray, sizes: IntArray, offset: int) -> Iterator[_Group]:
    """Join features while a table of two groups has no more entries than there are samples."""
    count, features = cells.shape
    starts, first = np.append(0, np.cumsum(sizes)), 0
    while first < features:
        codes, last = pd.factorize(cells[:, first])[0], first + 1
        while last < features:
            joint, seen = pd.factorize(codes * sizes[last] + cells[:, last])
            if len(seen) ** 2 > count:
                break
            codes, last = joint, last + 1
        examples = np.empty(codes.max() + 1, dtype=int)
        examples[codes] = np.arange(count)
        levels = Affine.of(cells[examples, first:last] - starts[first]).matrix(starts[last] - starts[first])
        yield _Group(codes, levels, slice(offset + starts[first], offset + starts[last]))
        first = last
