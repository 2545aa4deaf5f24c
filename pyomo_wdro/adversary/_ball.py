"""The samples in arrays, and the moves that the adversary may make of them."""

import copy
import math
from collections.abc import Collection, Hashable
from dataclasses import replace
from functools import cached_property
from typing import Any, Self

import numpy as np
import pandas as pd
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray, spread
from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._basis import Basis, find_basis
from pyomo_wdro.adversary._categories import Categories
from pyomo_wdro.adversary._numeric import NumericMoves
from pyomo_wdro.adversary._region import Region, region_of
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._metric import GroundMetric, check_features, level_weights, numeric_weights
from pyomo_wdro.programs._affine import Affine


class Ball:
    """A Wasserstein ball without its radius: the samples at its centre, the ground metric and the support.

    Its *coordinates* are the numeric features, then a numeric target. A *cell* is one level of one categorical
    feature, and cells are numbered across all features.

    Parameters
    ----------
    merge
        Whether equal rows become one sample, with the sum of their weights.
    target : (rows,)
        A numeric target, which becomes the last coordinate.
    labels : (rows,)
        A target of classes, as -1 and +1.
    idle
        Columns on which the loss or cost does not depend. They never move, and merging ignores them.

    Attributes
    ----------
    rows : (samples,)
        Each sample's row in `data`. Rows without weight are left out, and duplicates may be merged.
    weights : (samples,)
        Each sample's probability.
    numeric, categories
        The samples' coordinates and their cells, each with the moves that are allowed and their costs.
    labels, flip_cost
        The labels, which are 1 without classes, and the cost of flipping one, infinite if that is not possible.
    origin : (coordinates,)
        The point from which the design matrix measures each column: its mean if that is far from zero, else zero.
    spread : (coordinates,)
        The standard deviations. For a constant column, how far it moves for a unit of ground distance.
    basis
        The basis of the design matrix, if it is not the plain one. Only `conditioned` sets it.
    """

    basis: Basis | None = None

    def __init__(
        self,
        data: MixedData,
        metric: GroundMetric,
        support: Any,
        *,
        merge: bool,
        target: FloatArray | None = None,
        labels: FloatArray | None = None,
        idle: Collection[Hashable] = (),
    ) -> None:
        if not isinstance(metric, GroundMetric):
            raise ModelError(f"metric must be a GroundMetric, not {metric!r}.")
        check_features(metric, data)
        self.data = data
        codes = encoded(data).codes
        points = encoded(data).values if target is None else np.column_stack([encoded(data).values, target])
        self.coordinates = [*data.numeric, data.target][: points.shape[1]]
        cost = np.append(numeric_weights(metric, data), metric.kappa_y / metric.target_unit)[: points.shape[1]]
        mean = encoded(data).weights @ points
        self.spread = spread(points, encoded(data).weights, np.where(cost < np.inf, 1 / cost, 1.0))
        self.origin = np.where(np.abs(mean) > 2 * self.spread, mean, 0.0)

        region = region_of(support, data, self.coordinates)
        region.check_holds(data, points)
        region = region.within_reach(mean, self.spread)
        # A column that the support ties to others must stay free to move, since that may make room for them.
        is_idle = np.array([name in idle for name in self.coordinates], dtype=bool) & ~region.linked
        # Rows that are equal in these columns, and in their label, may be merged.
        columns = [*points.T[~is_idle]] if is_idle.any() else [*points.T]
        columns += [column for name, column in zip(data.categorical, codes.T, strict=True) if name not in idle]
        self.rows, self.weights = _samples(data, columns if labels is None else [labels, *columns], merge)
        self.labels = np.ones(len(self.rows)) if labels is None else labels[self.rows]
        if len(self.rows) < len(data):
            points = np.asfortranarray(points[self.rows])
            codes = codes[self.rows]

        self.numeric = NumericMoves(points, np.where(is_idle, np.inf, cost), len(data.numeric), metric.norm, region)
        starts = encoded(data).schema.starts
        metric_weights = zip(data.categorical, level_weights(metric, data), strict=True)
        self.categories = Categories(
            np.asfortranarray(codes + starts[:-1].astype(np.int32)),
            np.diff(starts),
            [math.inf if name in idle else weight for name, weight in metric_weights],
            metric.kappa_z,
            metric.p,
        )
        self.flip_cost = math.inf if labels is None else metric.kappa_y

    def __len__(self) -> int:
        return len(self.weights)

    def __deepcopy__(self, memo: dict[int, Any]) -> Self:
        return self

    @cached_property
    def nominal(self) -> Self:
        """A copy of the ball in which nothing may move."""
        return self._with(self.numeric.frozen(), self.categories.frozen(), math.inf)

    @cached_property
    def unpaid(self) -> Self:
        """A copy of the ball that allows only the moves that cost nothing. This is the ball of radius 0."""
        if not self.categories.has_free_changes:
            return self.nominal
        return self._with(self.numeric.frozen(), self.categories.frozen(but_free_changes=True), math.inf)

    @cached_property
    def unconfined(self) -> Self:
        """A copy of the ball without its support."""
        everything = Region(np.empty((0, len(self.coordinates))), np.empty(0))
        return self._with(self.numeric.within(everything), self.categories, self.flip_cost)

    def at(self, radius: float) -> Self:
        """The ball to use at this radius: `unpaid` at radius 0, and otherwise the ball itself."""
        return self if radius else self.unpaid

    def conditioned(self, radius: float) -> Self:
        """The ball to use at this radius, with a well-conditioned design matrix for the solvers.

        If that takes a new `basis`, each coordinate's `spread` becomes the least change in it that may matter to the
        optimum.
        """
        ball = self.at(radius)
        if self._better_basis is None:
            return ball
        variant = ball._with(ball.numeric, ball.categories, ball.flip_cost)
        variant._take_basis(self._better_basis, radius)
        return variant

    @cached_property
    def _better_basis(self) -> Basis | None:
        """A basis that conditions the design matrix better than the plain one, or None if that is good enough."""
        cells = self.categories.cells
        return find_basis(self.numeric.points, self.origin, self.spread, cells, len(self.categories.feature))

    def _take_basis(self, basis: Basis, radius: float) -> None:
        """Switch this ball to `basis`, and update `spread`. Call it only on a fresh copy."""
        # No optimum depends on differences that are smaller than the adversary's mean move.
        mean_move = np.minimum(radius / self.numeric.cost, self.spread)
        self.basis = replace(basis, spread=np.maximum(basis.spread, mean_move))
        slopes = slice(1, 1 + len(self.origin))
        steepest = abs(basis.unmixing[slopes, slopes]) @ self.design_scales[slopes]
        self.spread = np.maximum(1 / steepest, mean_move)

    @property
    def design_scales(self) -> FloatArray:
        """For each column of `one_hot`, the coefficient at which it changes a score by about 1."""
        spread = self.spread if self.basis is None else self.basis.spread
        return np.concatenate([[1.0], 1 / spread, np.ones(len(self.categories.feature))])

    @property
    def magnitudes(self) -> FloatArray:
        """For each coordinate, the size of the numbers from which its design column was computed."""
        return np.abs(self.origin) if self.basis is None else self.basis.magnitude

    def in_basis(self, form: Affine) -> Affine:
        """The coefficients of the constant, the coordinates and the cells, converted to the columns of `one_hot`."""
        return form if self.basis is None else form.mixed(self.basis.mixing)

    def _with(self, numeric: NumericMoves, categories: Categories, flip_cost: float) -> Self:
        """A shallow copy of the ball that allows other moves. Cached variants of the original are dropped."""
        variant = copy.copy(self)
        for derived in ("nominal", "unpaid", "unconfined"):
            vars(variant).pop(derived, None)
        variant.numeric = numeric
        variant.categories = categories
        variant.flip_cost = flip_cost
        return variant

    @property
    def flips(self) -> tuple[bool, ...]:
        """The choices for whether a label is flipped: False, and True if a flip has a finite cost."""
        return (False, True) if math.isfinite(self.flip_cost) else (False,)

    @property
    def move_costs(self) -> dict[Hashable, float]:
        """What it costs to move each column noticeably: by a standard deviation, or to another level."""
        costs = np.concatenate([self.numeric.cost * self.spread, self.categories.cost(self.categories.weights)])
        return dict(zip((*self.coordinates, *self.data.categorical), costs.tolist(), strict=True))

    @property
    def typical_cost(self) -> float:
        """The geometric mean of the finite `move_costs`."""
        costs = list(filter(math.isfinite, self.move_costs.values()))
        return float(np.exp(np.log(costs).mean())) if len(costs) else 1.0

    def leading_columns(self, samples: Any, coordinates: int) -> FloatArray:
        """The dense columns of the design matrix for some samples: ones, then the first `coordinates` coordinates.

        They are measured from `origin`, or replaced as the `basis` says.
        """
        values = np.ones((len(self.weights[samples]), 1 + coordinates))
        np.subtract(self.numeric.points[samples, :coordinates], self.origin[:coordinates], out=values[:, 1:])
        if self.basis is not None:
            for k, column in self.basis.replaced.items():
                if k < coordinates:
                    values[:, 1 + k] = column[samples]
        return values

    def one_hot(self, samples: Any, coordinates: int) -> Any:
        """The sparse design matrix of some samples: the `leading_columns`, then a 0/1 column per cell."""
        values = self.leading_columns(samples, coordinates)
        cells = self.categories.cells[samples]
        count, dense = values.shape
        # Every row has the same number of entries: the dense columns, and a 1 for each categorical feature.
        width = dense + cells.shape[1]
        data = np.ones((count, width))
        data[:, :dense] = values
        indices = np.empty((count, width), dtype=np.int32)
        indices[:, :dense] = np.arange(dense)
        indices[:, dense:] = cells + dense
        pointers = np.arange(count + 1, dtype=np.int32 if count * width < 2**31 else np.int64) * width
        shape = count, dense + len(self.categories.feature)
        design = sparse.csr_array((data.ravel(), indices.ravel(), pointers), shape=shape)
        design.eliminate_zeros()
        return design


def _samples(data: MixedData, columns: list[Any], merge: bool) -> tuple[IntArray, FloatArray]:
    """The positions of the rows that have positive weight, and their weights.

    With `merge`, rows that are equal in all `columns` are represented by the first of them, which gets their weight.
    """
    rows = np.flatnonzero(encoded(data).weights)
    if not merge:
        return rows, encoded(data).weights[rows]
    # Number the groups of equal rows with a digit per column, and renumber them before the number would overflow.
    group = np.zeros(len(rows), dtype=np.int64)
    count = 1
    for column in columns:
        codes, values = pd.factorize(column[rows])
        if count * len(values) > np.iinfo(np.int64).max:
            group, seen = pd.factorize(group)
            count = len(seen)
        if len(values) == len(rows):
            return rows, encoded(data).weights[rows]
        group = group * len(values) + codes
        count = count * len(values)
    group = pd.factorize(group)[0]
    is_first = np.diff(np.maximum.accumulate(group), prepend=-1) > 0
    return rows[is_first], np.bincount(group, encoded(data).weights[rows]).astype(float)
