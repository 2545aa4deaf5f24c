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
    """A Wasserstein ball, but for its radius. Its *coordinates* are the numeric features, then a numeric target.

    Parameters
    ----------
    target, labels
        The target as a coordinate or as classes of -1 and +1, if it is either.
    idle
        Columns on which nothing depends. They are held still, and do not keep samples from being merged.

    Attributes
    ----------
    rows : (samples,)
        Each sample's row in `data`. Rows without weight are left out, and duplicates may be merged.
    labels, flip_cost
        The labels, which are 1 without classes, and the cost of flipping one, infinite if that is not possible.
    origin, spread : (coordinates,)
        The point from which columns far from zero are measured, and their standard deviations. For a constant column
        that is how far it moves for a unit of ground distance.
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
        self.data, codes = data, encoded(data).codes
        points = encoded(data).values if target is None else np.column_stack([encoded(data).values, target])
        self.coordinates = [*data.numeric, data.target][: points.shape[1]]
        cost = np.append(numeric_weights(metric, data), metric.kappa_y / metric.target_unit)[: points.shape[1]]
        mean = encoded(data).weights @ points
        self.spread = spread(points, encoded(data).weights, np.where(cost < np.inf, 1 / cost, 1.0))
        self.origin = np.where(np.abs(mean) > 2 * self.spread, mean, 0.0)

        region = region_of(support, data, self.coordinates)
        region.check_holds(data, points)
        region = region.within_reach(mean, self.spread)
        is_idle = np.array([name in idle for name in self.coordinates], dtype=bool) & ~region.linked
        columns = [*points.T[~is_idle]] if is_idle.any() else [*points.T]
        columns += [own for name, own in zip(data.categorical, codes.T, strict=True) if name not in idle]
        self.rows, self.weights = _samples(data, columns if labels is None else [labels, *columns], merge)
        self.labels = np.ones(len(self.rows)) if labels is None else labels[self.rows]
        if len(self.rows) < len(data):
            points, codes = np.asfortranarray(points[self.rows]), codes[self.rows]

        self.numeric = NumericMoves(points, np.where(is_idle, np.inf, cost), len(data.numeric), metric.norm, region)
        starts = encoded(data).schema.starts
        weights = zip(data.categorical, level_weights(metric, data), strict=True)
        self.categories = Categories(
            np.asfortranarray(codes + starts[:-1].astype(np.int32)),
            np.diff(starts),
            [math.inf if name in idle else weight for name, weight in weights],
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
        """The same problem with nothing allowed to move."""
        return self._with(self.numeric.frozen(), self.categories.frozen(), math.inf)

    @cached_property
    def unpaid(self) -> Self:
        """The same problem with only the moves that cost nothing: what radius 0 means."""
        if not self.categories.has_free_changes:
            return self.nominal
        return self._with(self.numeric.frozen(), self.categories.frozen(but_free_changes=True), math.inf)

    @cached_property
    def unconfined(self) -> Self:
        """The same problem without its support."""
        everything = Region(np.empty((0, len(self.coordinates))), np.empty(0))
        return self._with(self.numeric.within(everything), self.categories, self.flip_cost)

    def at(self, radius: float) -> Self:
        return self if radius else self.unpaid

    def conditioned(self, radius: float) -> Self:
        """The problem at this radius as solvers should get it: with a well-conditioned design matrix.

        Each coordinate's `spread` is then the least change in it that may matter to the optimum.
        """
        ball = self.at(radius)
        if self._better_basis is None:
            return ball
        twin = ball._with(ball.numeric, ball.categories, ball.flip_cost)
        twin._take_basis(self._better_basis, radius)
        return twin

    @cached_property
    def _better_basis(self) -> Basis | None:
        cells = self.categories.cells
        return find_basis(self.numeric.points, self.origin, self.spread, cells, len(self.categories.feature))

    def _take_basis(self, basis: Basis, radius: float) -> None:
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
        """A form of the coordinates and the cells, as coefficients of the columns of `one_hot`."""
        return form if self.basis is None else form.mixed(self.basis.mixing)

    def _with(self, numeric: NumericMoves, categories: Categories, flip_cost: float) -> Self:
        twin = copy.copy(self)
        for derived in ("nominal", "unpaid", "unconfined"):
            vars(twin).pop(derived, None)
        twin.numeric, twin.categories, twin.flip_cost = numeric, categories, flip_cost
        return twin

    @property
    def flips(self) -> tuple[bool, ...]:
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
        """A column of ones, then the first `coordinates` of some samples: from the origin, or in the `basis`."""
        values = np.ones((len(self.weights[samples]), 1 + coordinates))
        np.subtract(self.numeric.points[samples, :coordinates], self.origin[:coordinates], out=values[:, 1:])
        for k, column in ({} if self.basis is None else self.basis.replaced).items():
            if k < coordinates:
                values[:, 1 + k] = column[samples]
        return values

    def one_hot(self, samples: Any, coordinates: int) -> Any:
        """A sparse matrix of the `leading_columns` and a column per cell."""
        values, cells = self.leading_columns(samples, coordinates), self.categories.cells[samples]
        (count, dense), width = values.shape, values.shape[1] + cells.shape[1]
        data, indices = np.ones((count, width)), np.empty((count, width), dtype=np.int32)
        data[:, :dense], indices[:, :dense], indices[:, dense:] = values, np.arange(dense), cells + dense
        pointers = np.arange(count + 1, dtype=np.int32 if count * width < 2**31 else np.int64) * width
        shape = count, dense + len(self.categories.feature)
        design = sparse.csr_array((data.ravel(), indices.ravel(), pointers), shape=shape)
        design.eliminate_zeros()
        return design


def _samples(data: MixedData, columns: list[Any], merge: bool) -> tuple[IntArray, FloatArray]:
    """The rows that have weight, with those equal in `columns` merged into the first if asked, and their weights."""
    rows = np.flatnonzero(encoded(data).weights)
    if not merge:
        return rows, encoded(data).weights[rows]
    group, count = np.zeros(len(rows), dtype=np.int64), 1
    for column in columns:
        codes, values = pd.factorize(column[rows])
        if count * len(values) > np.iinfo(np.int64).max:
            group, seen = pd.factorize(group)
            count = len(seen)
        if len(values) == len(rows):
            return rows, encoded(data).weights[rows]
        group, count = group * len(values) + codes, count * len(values)
    group = pd.factorize(group)[0]
    is_first = np.diff(np.maximum.accumulate(group), prepend=-1) > 0
    return rows[is_first], np.bincount(group, encoded(data).weights[rows]).astype(float)
