"""Losses: convex, Lipschitz, non-negative functions of a margin or of a residual."""

import math
from dataclasses import dataclass, field
from numbers import Integral
from typing import Any

import numpy as np
from scipy.special import expit

from pyomo_wdro._arrays import FloatArray, finite_array, number
from pyomo_wdro._errors import ModelError
from pyomo_wdro.problem._target import Task

FAR = 1e15


class Loss:
    """Base class of losses. Subclass it to add a convex, Lipschitz, non-negative one.

    A subclass sets `task` and `lipschitz` and implements `value` and `subgradient` on arrays. The
    argument ``e`` is ``prediction - target`` for regression and ``label * prediction`` for classification.

    Attributes
    ----------
    task
        ``"regression"`` or ``"classification"``.
    lipschitz
        The Lipschitz modulus: the steepest slope that the loss has or approaches.
    """

    task: Task
    lipschitz: float

    def value(self, e: FloatArray) -> FloatArray:
        """The loss at each entry of `e`."""
        raise ModelError(f"{type(self).__name__} must implement value(e).")

    def subgradient(self, e: FloatArray) -> FloatArray:
        """A slope of the loss at each entry of `e`."""
        raise ModelError(f"{type(self).__name__} must implement subgradient(e).")

    def linearize(self, pieces: int, interval: tuple[float, float]) -> "PiecewiseAffine":
        """The maximum of zero and the tangents at `pieces` equally spaced points: a lower bound."""
        ends = finite_array("interval", interval, 1)
        if len(ends) != 2 or ends[0] >= ends[1]:
            raise ModelError(f"interval must be (low, high) with low < high, not {interval!r}.")
        if not isinstance(pieces, Integral) or pieces < 2:
            raise ModelError(f"pieces must be a whole number of at least 2, not {pieces!r}.")
        points = np.linspace(ends[0], ends[1], pieces)
        slopes = self.subgradient(points)
        intercepts = self.value(points) - slopes * points
        return PiecewiseAffine(*_envelope(np.append(slopes, 0), np.append(intercepts, 0)), task=self.task)

    def _end_slopes(self) -> tuple[float, float]:
        """The slopes far to the left and far to the right."""
        with np.errstate(all="ignore"):
            left, right = self.subgradient(np.array([-FAR, FAR]))
        return float(left), float(right)


class PiecewiseAffine(Loss):
    """``max_j slopes[j] * e + intercepts[j]``, which must be non-negative and not constant.

    The attributes `slopes` and `intercepts` hold the lines that matter, by rising slope.
    """

    def __init__(self, slopes: Any, intercepts: Any, *, task: Task) -> None:
        slopes, intercepts = finite_array("slopes", slopes, 1), finite_array("intercepts", intercepts, 1)
        if len(slopes) != len(intercepts):
            raise ModelError(f"the loss has {len(slopes)} slopes but {len(intercepts)} intercepts. Pair them.")
        _check_task(task)
        if not slopes.any():
            raise ModelError("the loss is constant, so it cannot tell predictors apart. Give it a slope.")
        self.task = task
        self.slopes, self.intercepts = _envelope(slopes, intercepts)
        self.lipschitz = float(np.abs(slopes).max())
        kinks = -np.diff(self.intercepts) / np.diff(self.slopes)
        if slopes.min() > 0 or slopes.max() < 0 or self.value(kinks).min() < -1e-12 * np.abs(intercepts).max():
            raise ModelError("the loss is negative somewhere. Add the line with slope 0 and intercept 0.")

    def value(self, e: FloatArray) -> FloatArray:
        return (np.multiply.outer(np.asarray(e), self.slopes) + self.intercepts).max(axis=-1)

    def subgradient(self, e: FloatArray) -> FloatArray:
        return self.slopes[(np.multiply.outer(np.asarray(e), self.slopes) + self.intercepts).argmax(axis=-1)]

    def _end_slopes(self) -> tuple[float, float]:
        return float(self.slopes[0]), float(self.slopes[-1])

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __hash__(self) -> int:
        return hash(repr(self))

    def __repr__(self) -> str:
        return f"PiecewiseAffine({self.slopes.tolist()}, {self.intercepts.tolist()}, task={self.task!r})"


class Hinge(PiecewiseAffine):
    """``max(1 - e, 0)``: the support vector machine."""

    def __init__(self) -> None:
        super().__init__([-1, 0], [1, 0], task="classification")

    def __repr__(self) -> str:
        return "Hinge()"


class Pinball(PiecewiseAffine):
    """``max(-tau e, (1 - tau) e)``: the `tau` quantile, or a newsvendor whose shortage costs `tau`."""

    def __init__(self, tau: float) -> None:
        self.tau = number("Pinball's tau", tau)
        if self.tau > 1:
            raise ModelError(f"Pinball's tau must be between 0 and 1, not {tau!r}.")
        super().__init__([-self.tau, 1 - self.tau], [0, 0], task="regression")

    def __repr__(self) -> str:
        return f"Pinball({self.tau})"


class EpsilonInsensitive(PiecewiseAffine):
    """``max(|e| - tau, 0)``: support vector regression."""

    def __init__(self, tau: float) -> None:
        self.tau = number("EpsilonInsensitive's tau", tau)
        super().__init__([-1, 0, 1], [-self.tau, 0, -self.tau], task="regression")

    def __repr__(self) -> str:
        return f"EpsilonInsensitive({self.tau})"


@dataclass(frozen=True)
class Logistic(Loss):
    """``log(1 + exp(-e))``: logistic regression."""

    task = "classification"
    lipschitz = 1.0

    def value(self, e: FloatArray) -> FloatArray:
        return np.log1p(np.exp(-np.abs(e))) - np.minimum(e, 0)

    def subgradient(self, e: FloatArray) -> FloatArray:
        return -expit(np.negative(e))

    def _curvature(self, e: FloatArray) -> FloatArray:
        tail = expit(-np.abs(e))
        return tail * (1 - tail)


@dataclass(frozen=True)
class SmoothHinge(Loss):
    """``1/2 - e`` below 0, ``(1 - e)² / 2`` between 0 and 1, and 0 above."""

    task = "classification"
    lipschitz = 1.0

    def value(self, e: FloatArray) -> FloatArray:
        return 0.5 * self.subgradient(e) ** 2 - np.minimum(e, 0)

    def subgradient(self, e: FloatArray) -> FloatArray:
        return np.clip(e, 0, 1) - 1.0

    def _curvature(self, e: FloatArray) -> FloatArray:
        return ((e >= 0) & (e <= 1)).astype(float)


@dataclass(frozen=True)
class Huber(Loss):
    """``e² / 2`` within `delta` of 0, and ``delta (|e| - delta / 2)`` beyond."""

    delta: float
    lipschitz: float = field(init=False, repr=False)
    task = "regression"

    def __post_init__(self) -> None:
        object.__setattr__(self, "lipschitz", number("Huber's delta", self.delta, positive=True))

    def value(self, e: FloatArray) -> FloatArray:
        slope = self.subgradient(e)
        return slope * (e - 0.5 * slope)

    def subgradient(self, e: FloatArray) -> FloatArray:
        return np.clip(e, -self.lipschitz, self.lipschitz)

    def _curvature(self, e: FloatArray) -> FloatArray:
        return (np.abs(e) <= self.delta).astype(float)


# The paper's smooth losses. Compare types exactly, since a subclass may have changed the formula.
SMOOTH = (Logistic, SmoothHinge, Huber)


def check_loss(loss: Any) -> None:
    """Probe a user's loss: a wrong slope or modulus would give a wrong optimum without a sign."""
    if not isinstance(loss, Loss):
        raise ModelError(f"loss must be a Loss object such as Pinball(0.8) or Hinge(), not {loss!r}.")
    if type(loss).__module__ == __name__ and type(loss) is not Loss:
        return
    name = type(loss).__name__
    _check_task(getattr(loss, "task", None))
    reach = np.geomspace(1e-4, 100, 40)
    points = np.concatenate([-reach[::-1], [0], reach])
    values, slopes = np.asarray(loss.value(points)), np.asarray(loss.subgradient(points))
    if values.shape != points.shape or slopes.shape != points.shape or not np.isfinite(values + slopes).all():
        raise ModelError(f"{name}.value and {name}.subgradient must give a finite number per entry of an array.")
    left, right = end_slopes(loss)
    if left == right == 0:
        raise ModelError(f"the loss {name} is constant, so it cannot tell predictors apart. Give it a slope.")
    slack = 1e-9 * (np.abs(values) + np.abs(slopes).max() * np.abs(points)) + 1e-15
    if (values < -slack).any() or left > 1e-12 or right < -1e-12:
        raise ModelError(f"the loss {name} is negative somewhere. Shift it or clip it at zero.")
    tangents = values[:, None] + slopes[:, None] * (points - points[:, None])
    if (tangents > values + slack + slack[:, None]).any():
        raise ModelError(f"the loss {name} is not convex, or its subgradient does not match its value.")
    modulus = number(f"{name}.lipschitz", getattr(loss, "lipschitz", None), positive=True)
    if not math.isclose(max(-left, right), modulus, rel_tol=1e-6):
        raise ModelError(
            f"{name}.lipschitz is {modulus:g}, but the steepest slope, far from zero, is {max(-left, right):g}. "
            "The loss must be Lipschitz and its modulus exact."
        )


def _check_task(task: Any) -> None:
    if task not in ("regression", "classification"):
        raise ModelError(f"a loss's task must be 'regression' or 'classification', not {task!r}.")


def _envelope(slopes: FloatArray, intercepts: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The lines that are the maximum somewhere, by rising slope."""
    kept: list[tuple[float, float]] = []
    for a, b in sorted(zip(slopes.tolist(), intercepts.tolist(), strict=True)):
        if kept and kept[-1][0] == a:
            kept.pop()
        while len(kept) > 1:
            (a0, b0), (a1, b1) = kept[-2:]
            if (b1 - b0) * (a - a0) > (b - b0) * (a1 - a0):
                break
            kept.pop()
        kept.append((a, b))
    lines = np.array(kept) + 0.0
    lines.flags.writeable = False
    return lines[:, 0], lines[:, 1]


def end_slopes(loss: Loss) -> tuple[float, float]:
    """The slopes of a loss far to the left and far to the right."""
    return loss._end_slopes()


def second_derivative(loss: Logistic | SmoothHinge | Huber, e: FloatArray) -> FloatArray:
    """The second derivative of one of the `SMOOTH` losses at each entry of `e`."""
    return loss._curvature(e)
