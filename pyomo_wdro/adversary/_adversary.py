"""One learning problem in arrays: the samples, the loss and what the adversary may do."""

import math
from collections.abc import Collection, Hashable
from functools import cached_property
from typing import Any

import numpy as np

from pyomo_wdro._arrays import FloatArray, spread
from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._basis import Basis
from pyomo_wdro.adversary._region import parts_of
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._losses import Loss, PiecewiseAffine, check_loss, end_slopes
from pyomo_wdro.problem._metric import GroundMetric, check_data


class Adversary(Ball):
    """Everything about the problem that does not depend on the coefficients or on the radius.

    The loss of a sample is ``L(label * score - target)``: regression has labels of 1, and classification
    targets of 0. Columns far from zero are centred, so `design` and `target` go with the intercept that
    `centred` returns, and in another `basis` with the coefficients that `for_design` returns.

    Attributes
    ----------
    first_cell
        Where the effects start in a coefficient vector of length `size`.
    """

    def __init__(
        self,
        data: MixedData,
        loss: Loss,
        metric: GroundMetric,
        support: Any,
        *,
        merge: bool,
        idle: Collection[Hashable] = (),
    ) -> None:
        check_data(data)
        check_loss(loss)
        self.loss, self.regression = loss, loss.task == "regression"
        if parts_of(support) and not isinstance(loss, PiecewiseAffine):
            raise ModelError(
                f"a support needs a piecewise-affine loss, and {type(loss).__name__} is not one. "
                "Use loss.linearize(pieces, interval), or drop the support."
            )
        y = encoded(data).response(loss.task)
        target, labels = (y, None) if self.regression else (None, y)
        super().__init__(data, metric, support, merge=merge, target=target, labels=labels, idle=idle)
        slopes = len(data.numeric)
        self.first_cell, self.size = 1 + slopes, 1 + slopes + len(self.categories.feature)
        self.center, self.target_center = self.origin[:slopes], float(self.origin[-1]) if self.regression else 0.0
        self.target = y[self.rows] - self.target_center if self.regression else np.zeros(len(self))
        self.score_unit = float(spread(y, encoded(data).weights)) if self.regression else 1.0

    def _take_basis(self, basis: Basis, radius: float) -> None:
        deviation = self.spread
        super()._take_basis(basis, radius)
        vars(self).pop("design", None)
        if self.regression:
            self.target = basis.replaced.get(self.first_cell - 1, self.target)
            # The errors are no smaller than what the adversary's mean move makes of the slopes that predict the target.
            predicting = np.abs(basis.mixing[1 : 1 + self.first_cell, [self.first_cell]].toarray().ravel())
            moved = predicting @ np.minimum(radius / self.numeric.cost, deviation)
            if basis.spread[-1] != deviation[-1]:
                self.score_unit = min(max(float(basis.spread[-1]), float(moved)), self.score_unit)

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
            for a in end_slopes(self.loss)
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
        """The sparse matrix whose product with the coefficients `for_design` is the scores."""
        return self.design_rows(slice(None))

    def design_rows(self, samples: Any) -> Any:
        return self.one_hot(samples, self.first_cell - 1)

    def scores(self, beta: FloatArray) -> FloatArray:
        """Each sample's score under centred coefficients."""
        if self.basis is not None:
            return self.design @ self.for_design(beta)
        scores = beta[0] + self.categories.totals(beta[self.first_cell :])
        for column, middle, slope in zip(self.numeric.points.T, self.center, beta[1:], strict=False):
            scores += slope * (column - middle)
        return scores

    def centred(self, beta: FloatArray) -> FloatArray:
        """The user's coefficients with the intercept that goes with `design`."""
        shift = beta[1 : self.first_cell] @ self.center - self.target_center
        return np.append(beta[0] + shift, beta[1:])

    def for_design(self, beta: FloatArray) -> FloatArray:
        """Centred coefficients as those of the columns of `design`."""
        return beta if self.basis is None else self._transformed(self.basis.mixing, beta)

    def from_design(self, coefficients: FloatArray) -> FloatArray:
        """The inverse of `for_design`."""
        return coefficients if self.basis is None else self._transformed(self.basis.unmixing, coefficients)

    def _transformed(self, matrix: Any, beta: FloatArray) -> FloatArray:
        """A matrix on forms applied to ``score - target``, in which the target has the coefficient -1."""
        if not self.regression:
            return matrix @ beta
        return np.delete(matrix @ np.insert(beta, self.first_cell, -1.0), self.first_cell)

    def gradient(self, beta: FloatArray) -> FloatArray:
        """How ``score - target`` changes with each coordinate."""
        return np.append(beta[1 : self.first_cell], -1.0)[: len(self.coordinates)]

    def lowest_price(self, beta: FloatArray) -> float:
        """The price below which an endless numeric move pays, for a separable support."""
        gradient = self.gradient(beta)
        return float((np.abs(self.numeric.escapes(gradient) @ gradient) * self.steepest).max())
