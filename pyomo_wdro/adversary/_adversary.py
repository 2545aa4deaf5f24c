"""One learning problem in arrays: the samples, the loss and what the adversary may do."""

import copy
import math
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray, spread
from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._gains import Categories
from pyomo_wdro.adversary._numeric import NumericMoves
from pyomo_wdro.adversary._region import Region, region_of
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._losses import Loss, PiecewiseAffine, check_loss
from pyomo_wdro.problem._metric import GroundMetric, check_data


class Adversary:
    """Everything about the problem that does not depend on the coefficients or on the radius.

    The loss of a sample is ``L(label * score - target)``: regression has labels of 1, and classification
    targets of 0. Columns far from zero are centred, so `design` and `target` go with the intercept that
    `centred` returns.

    Attributes
    ----------
    rows : (samples,)
        Each sample's row in `data`. Rows without weight are left out, and duplicates may be merged.
    flip_cost
        The cost of flipping a label, infinite if that is not possible.
    first_cell
        Where the effects start in a coefficient vector of length `size`.
    """

    def __init__(self, data: MixedData, loss: Loss, metric: GroundMetric, support: Any, *, merge: bool) -> None:
        check_data(data)
        check_loss(loss)
        if not isinstance(metric, GroundMetric):
            raise ModelError(f"metric must be a GroundMetric, not {metric!r}.")
        self.data, self.loss = data, loss
        self.regression = loss.task == "regression"
        y = data._response(loss.task)
        points = np.column_stack([data._values, y]) if self.regression else data._values
        region = region_of(support, data, loss, points)
        self.rows, self.weights = _samples(data, y, merge)
        codes = data._codes
        if len(self.rows) < len(data):
            y, points, codes = y[self.rows], np.asfortranarray(points[self.rows]), codes[self.rows]

        slopes, starts = len(data.numeric), data._schema.starts
        numeric_weights, categorical_weights = metric._feature_weights(data)
        cost = np.append(numeric_weights, metric.kappa_y / metric.target_unit)[: points.shape[1]]
        self.numeric = NumericMoves(points, cost, slopes, metric.norm, region)
        cells = np.asfortranarray(codes + starts[:-1].astype(np.int32))
        self.categories = Categories(cells, starts, categorical_weights, metric.kappa_z, metric.p)
        self.flip_cost = math.inf if self.regression else metric.kappa_y
        self.first_cell, self.size = 1 + slopes, 1 + slopes + int(starts[-1])

        mean = self.weights @ points
        self.spread = spread(points, self.weights)
        center = np.where(np.abs(mean) > 2 * self.spread, mean, 0.0)
        self.center, self.target_center = center[:slopes], float(center[-1]) if self.regression else 0.0
        self.labels = np.ones(len(y)) if self.regression else y
        self.target = y - self.target_center if self.regression else np.zeros(len(y))
        self.score_unit = float(self.spread[-1]) if self.regression else 1.0

    def __len__(self) -> int:
        return len(self.weights)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Adversary":
        return self

    @cached_property
    def nominal(self) -> "Adversary":
        """The same problem with nothing allowed to move: what radius 0 means."""
        still, numeric, categories = copy.copy(self), self.numeric, self.categories
        frozen = np.full(len(numeric.cost), np.inf)
        still.numeric = NumericMoves(numeric.points, frozen, self.first_cell - 1, numeric.norm, numeric.region)
        starts = np.append(categories.starts, len(categories.feature))
        still.categories = Categories(categories.cells, starts, categories.weights, math.inf, 1)
        still.flip_cost = math.inf
        return still

    @cached_property
    def unconfined(self) -> "Adversary":
        """The same problem without its support."""
        free, numeric = copy.copy(self), self.numeric
        everything = Region(np.empty((0, len(numeric.cost))), np.empty(0))
        free.numeric = NumericMoves(numeric.points, numeric.cost, self.first_cell - 1, numeric.norm, everything)
        return free

    @property
    def flips(self) -> tuple[bool, ...]:
        return (False, True) if math.isfinite(self.flip_cost) else (False,)

    @property
    def lines(self) -> list[tuple[float, float, bool]]:
        """The paper's index set I for a piecewise-affine loss: (slope, intercept, label flipped)."""
        if not isinstance(self.loss, PiecewiseAffine):
            return []
        pairs = list(zip(self.loss.slopes.tolist(), self.loss.intercepts.tolist(), strict=True))
        return [(a, b, flipped) for flipped in self.flips for a, b in pairs if a or not flipped]

    @cached_property
    def _signs(self) -> list[float]:
        return np.unique(self.labels).tolist()

    @cached_property
    def _end_slopes(self) -> list[float]:
        """The loss's extreme slopes, with a limit that is only approached rounded to the modulus."""
        lipschitz = self.loss.lipschitz
        return [
            math.copysign(lipschitz, a) if math.isclose(abs(a), lipschitz, rel_tol=1e-6) else a
            for a in self.loss._end_slopes()
            if abs(a) > 1e-12 * lipschitz
        ]

    @property
    def signed_slopes(self) -> list[float]:
        """The non-zero slopes in the score that the lines, or the ends of a smooth loss, take. Rising."""
        slopes = [a for a, _, _ in self.lines if a] or self._end_slopes
        signs = [-1.0, 1.0] if len(self.flips) > 1 else self._signs
        return sorted({a * sign for a in slopes for sign in signs})

    @property
    def steepest(self) -> FloatArray:
        """The largest loss per unit of a falling and of a rising score."""
        slopes = self.signed_slopes
        return np.maximum([-slopes[0], slopes[-1]], 0)

    @property
    def freedom(self) -> int:
        """How many coefficients are free once each feature has a reference level."""
        return self.size - len(self.categories.sizes)

    @cached_property
    def design(self) -> Any:
        """The sparse matrix whose product with the centred coefficients is the scores."""
        return self.design_rows(slice(None))

    def design_rows(self, samples: Any) -> Any:
        values, cells = self.leading_columns(samples, self.first_cell - 1), self.categories.cells[samples]
        (count, dense), width = values.shape, values.shape[1] + cells.shape[1]
        data, indices = np.ones((count, width)), np.empty((count, width), dtype=np.int32)
        data[:, :dense], indices[:, :dense], indices[:, dense:] = values, np.arange(dense), cells + self.first_cell
        pointers = np.arange(count + 1, dtype=np.int32 if count * width < 2**31 else np.int64) * width
        design = sparse.csr_array((data.ravel(), indices.ravel(), pointers), shape=(count, self.size))
        design.eliminate_zeros()
        return design

    def leading_columns(self, samples: Any, coordinates: int) -> FloatArray:
        """A column of ones, then the first `coordinates` of some samples, centred."""
        values = np.ones((len(self.weights[samples]), 1 + coordinates))
        center = np.append(self.center, self.target_center)[:coordinates]
        np.subtract(self.numeric.points[samples, :coordinates], center, out=values[:, 1:])
        return values

    def scores(self, beta: FloatArray) -> FloatArray:
        """Each sample's score under centred coefficients."""
        scores = beta[0] + self.cell_totals(beta[self.first_cell :])
        for column, middle, slope in zip(self.numeric.points.T, self.center, beta[1:], strict=False):
            scores += slope * (column - middle)
        return scores

    def centred(self, beta: FloatArray) -> FloatArray:
        """The user's coefficients with the intercept that goes with `design`."""
        shift = beta[1 : self.first_cell] @ self.center - self.target_center
        return np.append(beta[0] + shift, beta[1:])

    def lowest_price(self, beta: FloatArray) -> float:
        """The price below which an endless numeric move pays, for a separable support."""
        rise = self.numeric.escapes(beta) @ self.numeric.gradient(beta)
        return float((np.abs(rise) * self.steepest).max())

    def cell_totals(self, by_cell: FloatArray) -> FloatArray:
        """Each sample's sum of `by_cell` over its own cells."""
        features = np.unique(self.categories.feature[by_cell != 0])
        return sum((by_cell.take(self.categories.cells[:, m]) for m in features), np.zeros(len(self)))


def _samples(data: MixedData, y: FloatArray, merge: bool) -> tuple[IntArray, FloatArray]:
    """The rows that have weight, with identical ones merged into the first if asked, and their weights."""
    rows = np.flatnonzero(data._weights)
    if not merge:
        return rows, data._weights[rows]
    group, count = np.zeros(len(rows), dtype=np.int64), 1
    for column in (y, *data._values.T, *data._codes.T):
        codes, values = pd.factorize(column[rows])
        if count * len(values) > np.iinfo(np.int64).max:
            group, seen = pd.factorize(group)
            count = len(seen)
        if len(values) == len(rows):
            return rows, data._weights[rows]
        group, count = group * len(values) + codes, count * len(values)
    group = pd.factorize(group)[0]
    is_first = np.diff(np.maximum.accumulate(group), prepend=-1) > 0
    return rows[is_first], np.bincount(group, data._weights[rows]).astype(float)
