"""What the exact risk and the worst case need to know of a loss or a cost, once the decisions are fixed."""

from abc import ABC, abstractmethod
from collections.abc import Iterator
from dataclasses import dataclass, fields, replace
from typing import Any, Protocol

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._gains import Gains


@dataclass(frozen=True)
class Atoms:
    """Weighted points, each moved from one sample. `points` holds coordinates as in `NumericMoves`."""

    samples: IntArray
    probability: FloatArray
    points: FloatArray
    cells: IntArray
    label: FloatArray

    @classmethod
    def empirical(cls, ball: Ball) -> "Atoms":
        return cls(np.arange(len(ball)), ball.weights, ball.numeric.points, ball.categories.cells, ball.labels)

    def __getitem__(self, which: Any) -> "Atoms":
        return Atoms(*(getattr(self, field.name)[which] for field in fields(self)))

    def __add__(self, other: "Atoms") -> "Atoms":
        both = Atoms(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))
        return both[both.probability > 0]

    def times(self, factor: Any) -> "Atoms":
        return replace(self, probability=self.probability * factor)

    def cost(self, ball: Ball) -> FloatArray:
        """The ground distance of each atom from its sample."""
        return (
            ball.numeric.distance(self.points - ball.numeric.points[self.samples])
            + ball.categories.distance(self.samples, self.cells)
            + np.where(self.label != ball.labels[self.samples], ball.flip_cost, 0.0)
        )


class Response(Protocol):
    """Each sample's most damaging move at one price of transport.

    Attributes
    ----------
    value : (samples,)
        The largest outcome minus priced transport: the paper's s_n.
    """

    price: float
    value: FloatArray

    def spent(self) -> FloatArray:
        """The cost of each move."""

    def atoms(self) -> Atoms:
        """Every sample at its move."""


@dataclass(frozen=True)
class Line:
    """An affine function below the outcome, which each sample may follow. All arrays are by sample.

    It is `value` at the sample, after its label has become `label` at the cost `toll`. From there it rises by
    `slope` times the change in a score, which has the `gradient` in the coordinates and the `gains` in the levels.
    """

    value: FloatArray
    label: FloatArray
    toll: FloatArray
    slope: FloatArray
    gradient: FloatArray
    gains: Gains


class Outcome(ABC):
    """A function of the row.

    Attributes
    ----------
    unit
        A typical size of its changes.
    """

    ball: Ball
    unit: float

    @property
    def has_oracle(self) -> bool:
        """Whether `respond` works for this support. Otherwise the risk takes a conic program."""
        return self.ball.numeric.separable

    def size(self, risk: float) -> float:
        """What an error in the risk is measured against."""
        return abs(risk)

    @abstractmethod
    def on(self, ball: Any) -> "Outcome":
        """The same function for a variant of the ball."""

    @abstractmethod
    def of(self, atoms: Atoms) -> FloatArray:
        """The value at each atom."""

    @abstractmethod
    def respond(self, price: float) -> Response:
        """Ask the oracle."""

    @abstractmethod
    def lowest_price(self) -> float:
        """The price below which an endless numeric move pays, if there is an oracle."""

    @abstractmethod
    def escapes(self) -> FloatArray:
        """Endless moves of unit cost, among them one that earns the lowest price: (moves, coordinates)."""

    @abstractmethod
    def lines(self) -> Iterator[Line]:
        """The lines whose maximum the function is, if it is piecewise affine."""
