"""The *outcome*: a loss or a cost at fixed decisions, as a function of the row.

The exact risk and the worst-case distribution are computed through this interface alone.
"""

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
    """The points of a discrete distribution, each moved from one sample of a `Ball`.

    Attributes
    ----------
    samples, probability : (atoms,)
        The sample that each atom came from, and the atom's probability.
    points : (atoms, coordinates)
        The numeric features, then a numeric target.
    cells : (atoms, categorical features)
        The levels, numbered across all features.
    label : (atoms,)
        The class as -1 or +1, and 1 if there are no classes.
    """

    samples: IntArray
    probability: FloatArray
    points: FloatArray
    cells: IntArray
    label: FloatArray

    @classmethod
    def empirical(cls, ball: Ball) -> "Atoms":
        """The distribution at the centre of the ball: every sample where it is."""
        return cls(np.arange(len(ball)), ball.weights, ball.numeric.points, ball.categories.cells, ball.labels)

    def __getitem__(self, which: Any) -> "Atoms":
        return Atoms(*(getattr(self, field.name)[which] for field in fields(self)))

    def __add__(self, other: "Atoms") -> "Atoms":
        """The atoms of both, without those that have no probability."""
        both = Atoms(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))
        return both[both.probability > 0]

    def times(self, factor: Any) -> "Atoms":
        """The same points with their probabilities multiplied by `factor`, which may differ by atom."""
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
        The outcome after the move, less the price times the move's cost: the paper's s_n.
    """

    price: float
    value: FloatArray

    def spent(self) -> FloatArray:
        """The cost of each move."""

    def atoms(self) -> Atoms:
        """The distribution in which every sample has made its move."""


@dataclass(frozen=True)
class Line:
    """One affine piece of a piecewise-affine outcome, as each sample sees it. It is a multiple of a linear score.

    Attributes
    ----------
    value : (samples,)
        The piece's value at the sample, with the sample's label changed to `label`.
    label, flip_cost : (samples,)
        The label that the piece applies to, and the cost of giving the sample that label.
    slope : (samples,)
        How much the piece rises per unit of the score.
    gradient : (coordinates,)
        How the score changes with the numeric coordinates.
    gains
        How the score changes with the levels.
    """

    value: FloatArray
    label: FloatArray
    flip_cost: FloatArray
    slope: FloatArray
    gradient: FloatArray
    gains: Gains


class Outcome(ABC):
    """A loss or a cost at fixed decisions, as a function of the row.

    Attributes
    ----------
    ball
        The samples, and the moves that the adversary may make.
    unit
        A typical size of the function's changes.
    """

    ball: Ball
    unit: float

    @property
    def has_oracle(self) -> bool:
        """Whether `respond` works for the ball's support. Otherwise the risk needs a conic program."""
        return self.ball.numeric.separable

    def size(self, risk: float) -> float:
        """The magnitude against which an error in this risk is measured."""
        return abs(risk)

    @abstractmethod
    def on(self, ball: Any) -> "Outcome":
        """The same function on a variant of the ball, such as `Ball.unpaid`."""

    @abstractmethod
    def of(self, atoms: Atoms) -> FloatArray:
        """The value at each atom."""

    @abstractmethod
    def respond(self, price: float) -> Response:
        """The oracle: each sample's most damaging move when a unit of ground distance costs `price`."""

    @abstractmethod
    def lowest_price(self) -> float:
        """The price below which an unbounded numeric move makes the dual infinite. It needs `has_oracle`."""

    @abstractmethod
    def escapes(self) -> FloatArray:
        """Unbounded numeric directions, scaled to unit cost: (directions, coordinates).

        Far along one of them, the outcome rises by `lowest_price` per unit.
        """

    @abstractmethod
    def lines(self) -> Iterator[Line]:
        """The affine pieces whose maximum is the outcome, if it is piecewise affine."""
