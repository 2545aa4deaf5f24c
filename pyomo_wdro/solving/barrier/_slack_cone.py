"""The cone of the slacks: non-negative numbers, then second-order cones. Vectors hold all of them in turn."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray


class Cone:
    """`linear` non-negative entries, then for each ``(count, size)`` that many cones ``first >= ‖rest‖₂``."""

    def __init__(self, linear: int, batches: list[tuple[int, int]]) -> None:
        self.linear, self._batches = linear, batches
        sizes = np.repeat([1, *(size for _, size in batches)], [linear, *(count for count, _ in batches)])
        self.degree = len(sizes)
        self._owner: IntArray = np.repeat(np.arange(self.degree), sizes)
        self._heads: IntArray = np.cumsum(sizes) - sizes
        self._signs = np.full(len(self._owner), -1.0)
        self._signs[self._heads] = 1

    def margin(self, s: FloatArray) -> FloatArray:
        """How far inside each cone a vector is: negative outside."""
        return s[self._heads] - np.sqrt(self.total(np.where(self._signs < 0, s, 0) ** 2))

    def raised(self, s: FloatArray, amount: FloatArray | float) -> FloatArray:
        """`s` with each cone's margin larger by `amount`."""
        s = s.copy()
        s[self._heads] += amount
        return s

    def projected(self, s: FloatArray) -> FloatArray:
        """A nearby vector of the cone."""
        return self.raised(s, np.maximum(-self.margin(s), 0))

    def without(self, y: FloatArray, is_dropped: BoolArray) -> FloatArray:
        """`y` with zeros for every cone that has a dropped entry."""
        return np.where(self.total(is_dropped.astype(float))[self._owner] > 0, 0.0, y)

    def barrier(self, s: FloatArray) -> float:
        return -0.5 * float(np.log(self._determinant(s)).sum())

    def inverse(self, s: FloatArray) -> FloatArray:
        """Minus the gradient of the barrier: the multipliers that go with `s` on the central path at μ = 1."""
        return self._signs * s / self._determinant(s)[self._owner]

    def reach(self, s: FloatArray, step: FloatArray) -> FloatArray:
        """For each cone, the longest multiple of `step` that stays inside it."""
        determinant = self._determinant(s)
        mean = self.total(self._signs * s * step) / determinant
        product = self.total(self._signs * step**2) / determinant
        spread = np.sqrt(np.maximum(mean**2 - product, 0))
        spread[: self.linear] = 0
        return 1 / np.maximum(spread - mean, 1e-300)

    def moved(self, y: FloatArray, step: FloatArray, kept: float, central: FloatArray) -> FloatArray:
        """Multipliers after `step`, at least `kept` times the lesser of `y` and `central`.

        A second-order cone's keep the direction of the central ones, which keeps steps along its boundary long.
        """
        first = np.maximum(y + step, kept * np.minimum(y, central))[self._heads]
        return (first / central[self._heads])[self._owner] * central

    def scaling(self, s: FloatArray, y: FloatArray) -> Any:
        """The barrier's Hessian, scaled cone by cone to take the slacks `s` to the multipliers `y`."""
        blocks = [sparse.diags_array(y[: self.linear] / s[: self.linear], format="csr")]
        if not self._batches:
            return blocks[0]
        inverse, determinant = self.inverse(s), self._determinant(s)[self._owner]
        for places in self._places():
            heads, part = places[:, :1, None], inverse[places]
            block = 2 * part[:, :, None] * part[:, None, :] - np.diag(self._signs[places[0]]) / determinant[heads]
            block *= y[heads] / inverse[heads]
            blocks.append(sparse.bsr_array((block, np.arange(len(block)), np.arange(len(block) + 1))))
        return sparse.block_diag(blocks, format="csr")

    def push(self, s: FloatArray, y: FloatArray, step: FloatArray, kept: float) -> FloatArray:
        """What to add to the multipliers so that each cone that `step` would leave keeps about `kept` of its margin."""
        margin = self.margin(s)
        short = np.maximum(kept * margin - self.margin(s + step), 0)
        return (short / margin)[self._owner] * y

    def _places(self) -> Iterator[IntArray]:
        first = self.linear
        for count, size in self._batches:
            yield first + np.arange(count * size).reshape(count, size)
            first += count * size

    def total(self, entries: FloatArray) -> FloatArray:
        """The sum of each cone's entries."""
        return np.bincount(self._owner, entries, self.degree).astype(float, copy=False)

    def _determinant(self, s: FloatArray) -> FloatArray:
        margin = self.margin(s)
        return margin * (2 * s[self._heads] - margin)
