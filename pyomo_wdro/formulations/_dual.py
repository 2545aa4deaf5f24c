"""The dual of a worst case, as every hull and every cut writes it.

The adversary pays a price for transport. Along an affine function of the row, what it then earns splits into
a part from the coordinates and a part from each categorical feature. The rows here bound those parts.
"""

import math
from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._categories import Categories
from pyomo_wdro.adversary._outcome import Outcome, Response
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program


@dataclass(frozen=True)
class Tariff:
    """A cost of changes that is linear in them: the `fee`, plus a `toll` for each by its weight."""

    fee: float
    toll: Callable[[FloatArray], FloatArray]


def tariffs(categories: Categories) -> list[Tariff] | None:
    """The cost of any set of changes is the least of these, as it is concave. None if no short list has that."""
    if categories.p == 1:
        return [Tariff(0.0, categories.cost)]
    if categories.p == math.inf:
        return [Tariff(0.0, categories.cost), Tariff(categories.kappa, np.zeros_like)]
    if categories.tables or len(set(categories.weights[categories.movable])) > 1:
        return None
    changes = np.arange(len(categories.movable) + 1)
    costs = categories.cost(changes * categories.weights.min())
    secants = zip(costs[:-1] - np.diff(costs) * changes[:-1], np.diff(costs), strict=True)
    return [Tariff(fee, np.vectorize(lambda _, toll=toll: toll, [float])) for fee, toll in secants]


class Dual(ABC):
    """One worst-case risk inside a program.

    With each sample's worst outcome ``s``, the risk is ``(radius * price + Σ w s - (1 - tail) * threshold) / tail``.
    A CVaR has a tail below 1, and each ``s`` is then at least the threshold.

    Attributes
    ----------
    coefficients, price, risk, threshold
        Columns. There is a threshold only for a CVaR.
    beta
        The columns that the rows are written in: the coefficients, perhaps centred.
    unit
        A typical size of the risk, in which rows are measured.
    floor
        A value that no outcome is below.
    """

    def __init__(
        self,
        program: Program,
        ball: Ball,
        radius: float,
        tail: float,
        coefficients: IntArray,
        price: int,
        risk: int,
        floor: float = -math.inf,
    ) -> None:
        self.ball, self.radius, self.tail, self.price, self.risk, self.floor = ball, radius, tail, price, risk, floor
        self.coefficients, self.beta = coefficients, coefficients.copy()
        self.unit = float(program.scale[risk])
        self.threshold = int(program.add_columns(1, floor, scale=self.unit)[0]) if tail < 1 else None

    @abstractmethod
    def outcome(self, x: FloatArray) -> Outcome:
        """The loss or the cost at a point of the program."""

    def respond(self, outcome: Any, x: FloatArray, price: float) -> Response:
        """The oracle's answer for the outcome at `x`."""
        return outcome.respond(price)

    def priced(self, cost: Any) -> Affine:
        """``price * cost``."""
        return Affine.of(self.price, np.atleast_1d(cost))

    def covered(self, expected: Affine) -> Affine:
        """For expressions of ``Σ w s``, the tail times the risk that they give less `risk`. It must not be positive."""
        ones = np.ones(len(expected))
        total = expected + self.priced(self.radius * ones) - Affine.of(self.risk, self.tail * ones)
        return total if self.threshold is None else total - Affine.of(self.threshold, (1 - self.tail) * ones)

    def add_outcomes(self, program: Program, count: int) -> IntArray:
        """Columns for the worst outcomes ``s`` of `count` samples, or for their means over groups."""
        if self.threshold is None:
            return program.add_columns(count, self.floor, scale=self.unit)
        columns = program.add_columns(count, scale=self.unit)
        program.add_floors(columns, Affine.of(np.full(count, self.threshold)), self.unit)
        return columns

    def add_cover(self, program: Program, outcomes: IntArray, weights: FloatArray) -> None:
        """Keep `risk` above what these outcomes amount to."""
        program.add_rows(self.covered(Affine.of(outcomes, weights).sum()), self.unit)

    def add_escape_limits(self, program: Program, gradient: Affine, *, jointly: bool = True) -> None:
        """No endless move may pay along a function with this gradient in the coordinates.

        The support must be separable. Without `jointly`, leave out the limit on the norm that joins the features.
        """
        numeric, unit = self.ball.numeric, float(program.scale[self.price])
        alone = np.isin(numeric.openings, numeric.movable if numeric.additive else numeric.target)
        rates = self._rates(gradient, numeric.openings[alone]) * numeric.open_sides[alone]
        program.add_rows(rates - self.priced(np.ones(len(rates))), unit)
        if jointly and not numeric.additive:
            entries = [self._rates(gradient, np.array([k])) for k in numeric.features]
            program.add_norm_limit(entries, self.priced(1), numeric.dual_norm, unit)

    def add_face_multipliers(self, program: Program, gradient: Affine) -> IntArray:
        """For a separable support, what a unit of cost earns on the way to each face. They serve all samples."""
        numeric, unit = self.ball.numeric, float(program.scale[self.price])
        columns = program.add_columns(len(numeric.faces), 0, scale=unit)
        rates = self._rates(gradient, numeric.faces) * numeric.sides
        program.add_floors(columns, rates - self.priced(np.ones(len(columns))), unit)
        return columns

    def add_conic_multipliers(self, program: Program, gradient: Affine, samples: IntArray, size: float) -> Affine:
        """The multipliers q of Appendices A and B for any support. Returns what each of `samples` earns."""
        numeric, region = self.ball.numeric, self.ball.numeric.region
        norms = np.linalg.norm(region.normals * self.ball.spread, axis=1)
        faces = np.flatnonzero(region.normals[:, numeric.movable].any(axis=1))
        count, points = len(samples), numeric.points[samples]
        q = program.add_columns(count * len(faces), 0, scale=np.tile(size / norms[faces], count))
        q = q.reshape(count, len(faces))
        gain, pulls = Affine.of(q, region.room(points)[:, faces]), [(q, region.normals[faces])]
        for shape, center in region.ellipsoids:
            head = Affine.of(program.add_columns(count, 0, scale=size))
            tail = program.add_columns(count * len(shape), scale=size).reshape(count, -1)
            program.add_norm_limit([Affine.of(column) for column in tail.T], head, 2, size)
            gain = gain + head - Affine.of(tail, (points - center) @ shape.T)
            pulls.append((tail, shape))
        for group in (numeric.features, numeric.target):
            entries = [
                self._rates(gradient, np.full(count, k))
                - sum(Affine.of(columns[:, m[:, k] != 0], m[m[:, k] != 0, k] / numeric.cost[k]) for columns, m in pulls)
                for k in group
            ]
            program.add_norm_limit(entries, self.priced(np.ones(count)), numeric.dual_norm, program.scale[self.price])
        return gain

    def add_peak_columns(self, program: Program, effects: Affine, unit: float) -> IntArray:
        """For each plain feature a column above its `effects`, which are by cell. Other features get -1."""
        categories = self.ball.categories
        peaks, cells = np.full(len(categories.sizes), -1), categories.plain_cells
        peaks[categories.plain] = program.add_columns(len(categories.plain), scale=unit)
        program.add_floors(peaks[categories.feature[cells]], effects[cells], unit)
        return peaks

    def add_surplus_columns(
        self, program: Program, effects: Affine, peaks: IntArray, factor: float, tariff: Tariff, unit: float
    ) -> IntArray:
        """For each cell that can be left, a column above what that earns along `factor` times the effects, or -1."""
        categories, edges = self.ball.categories, self.ball.categories.edges
        surplus, cells = np.full(len(categories.feature), -1), categories.plain_cells
        surplus[categories.movable_cells] = program.add_columns(len(categories.movable_cells), 0, scale=unit)
        gains = factor * (Affine.of(peaks[categories.feature[cells]]) - effects[cells])
        program.add_floors(surplus[cells], gains - self.priced(tariff.toll(categories.weight[cells])), unit)
        if categories.tables:
            gains = factor * (effects[edges.end] - effects[edges.start]) + Affine.of(
                surplus[edges.end], edges.is_chained
            )
            program.add_floors(surplus[edges.start], gains - self.priced(tariff.toll(edges.weight)), unit)
        return surplus

    def _rates(self, gradient: Affine, coordinates: IntArray) -> Affine:
        """The rise per unit of cost along each of `coordinates`."""
        return gradient[coordinates] * (1 / self.ball.numeric.cost[coordinates])
