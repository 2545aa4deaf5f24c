"""Supports: where the adversary may move the numeric features and a regression target."""

import math
from collections.abc import Hashable, Iterable, Mapping
from dataclasses import dataclass
from numbers import Real
from typing import Any

import numpy as np

from pyomo_wdro._arrays import finite_array, number
from pyomo_wdro._errors import ModelError
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._metric import check_data


@dataclass(frozen=True)
class Box:
    """A support that keeps each of some columns between two bounds.

    Parameters
    ----------
    bounds
        ``{column: (low, high)}`` for numeric features or a regression target. ``None`` leaves a side open, and a
        column that is not named is unbounded.

    Raises
    ------
    ModelError
        If an entry is not a pair of bounds, or its lower bound exceeds its upper one.

    Examples
    --------
    >>> import pyomo_wdro as wdro
    >>> wdro.Box({"price": (0, None), "discount": (0, 1)})
    Box(bounds={'price': (0.0, None), 'discount': (0.0, 1.0)})
    """

    bounds: Mapping[Any, tuple[float | None, float | None]]

    def __post_init__(self) -> None:
        if not isinstance(self.bounds, Mapping):
            raise ModelError(f"a Box takes {{column: (low, high)}}, not {self.bounds!r}.")
        object.__setattr__(self, "bounds", {name: _checked_bounds(name, ends) for name, ends in self.bounds.items()})

    @classmethod
    def from_data(cls, data: MixedData, margin: float = 0.0, *, target: bool = False) -> "Box":
        """The box that spans the range of each numeric feature.

        Parameters
        ----------
        data
            The rows that the box must hold.
        margin
            Each range is widened on both sides by this multiple of its length.
        target
            Whether the box also bounds a regression target.

        Returns
        -------
        Box
            A box with both bounds on every column.

        Raises
        ------
        ModelError
            If `data` is not a `MixedData`, `margin` is negative, or a target is asked for and there is none.
        DataError
            If a target is asked for and it holds classes.

        Examples
        --------
        >>> import pyomo_wdro as wdro
        >>> wdro.Box.from_data(wdro.MixedData({"price": [4.0, 6.0]}), margin=0.5)
        Box(bounds={'price': (3.0, 7.0)})
        """
        check_data(data)
        margin = number("margin", margin)
        columns = dict(zip(data.numeric, encoded(data).values.T, strict=True))
        if target:
            columns[data.target] = encoded(data).response("regression")
        bounds = {}
        for name, values in columns.items():
            widening = margin * np.ptp(values)
            bounds[name] = (values.min() - widening, values.max() + widening)
        return cls(bounds)

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """The bounded columns."""
        return tuple(self.bounds)


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """A support given by linear inequalities: ``A v <= b``, where ``v`` holds the values of `columns`.

    Parameters
    ----------
    columns
        Numeric features, or a regression target.
    A
        A matrix with a row per inequality and an entry per column.
    b
        The right-hand side of each inequality.

    Raises
    ------
    ModelError
        If a column is repeated, a number is not finite, or the shapes do not match.

    Examples
    --------
    Two shares that are not negative and add up to at most 1:

    >>> import pyomo_wdro as wdro
    >>> shares = wdro.Polyhedron(["wind", "solar"], A=[[-1, 0], [0, -1], [1, 1]], b=[0, 0, 1])
    >>> shares.A @ [0.7, 0.6] <= shares.b
    array([ True,  True, False])
    """

    columns: Iterable[Hashable]
    A: Any
    b: Any

    def __post_init__(self) -> None:
        columns = _distinct_columns(self.columns)
        matrix = finite_array("A", self.A, 2)
        limits = finite_array("b", self.b, 1)
        if matrix.shape != (len(limits), len(columns)):
            raise ModelError(
                f"the Polyhedron's A has shape {matrix.shape}, but {len(limits)} entries of b and "
                f"{len(columns)} columns need shape {(len(limits), len(columns))}."
            )
        _set_fields(self, columns=columns, A=matrix, b=limits)


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """A support given by ``‖shape (v - center)‖₂ <= 1``, where ``v`` holds the values of `columns`.

    Parameters
    ----------
    columns
        Numeric features, or a regression target.
    center
        A value for each column.
    shape
        A matrix whose rows have an entry per column. If it is diagonal, it holds the reciprocals of the semi-axes.

    Raises
    ------
    ModelError
        If a column is repeated, a number is not finite, or the shapes do not match.

    Examples
    --------
    An ellipse that reaches 10 degrees either side of 20, and a wind speed of 4 either side of 5:

    >>> import pyomo_wdro as wdro
    >>> weather = wdro.Ellipsoid(["degrees", "wind"], center=[20, 5], shape=[[1 / 10, 0], [0, 1 / 4]])
    >>> weather.shape @ ([20, 9] - weather.center)
    array([0., 1.])
    """

    columns: Iterable[Hashable]
    center: Any
    shape: Any

    def __post_init__(self) -> None:
        columns = _distinct_columns(self.columns)
        center = finite_array("center", self.center, 1)
        shape = finite_array("shape", self.shape, 2)
        if not len(columns) == len(center) == shape.shape[1]:
            raise ModelError(
                f"the Ellipsoid has {len(columns)} columns, a center of length {len(center)} and a matrix of "
                f"shape {shape.shape}. The center and each row of the matrix need one entry per column."
            )
        _set_fields(self, columns=columns, center=center, shape=shape)


Support = Box | Polyhedron | Ellipsoid


def _set_fields(support: Support, **fields: Any) -> None:
    """Replace the fields of a frozen dataclass with their checked values."""
    for name, value in fields.items():
        object.__setattr__(support, name, value)


def _distinct_columns(columns: Iterable[Hashable]) -> tuple[Hashable, ...]:
    """One column name or several as a tuple, checked to have no duplicates."""
    names = (columns,) if isinstance(columns, str) else tuple(columns)
    if len(set(names)) < len(names):
        raise ModelError(f"the support has duplicate columns: {names!r}. List each once.")
    return names


def _checked_bounds(name: Hashable, ends: Any) -> tuple[float | None, float | None]:
    """The bounds of the column `name` as floats, with None for an open side."""
    pair = list(ends) if isinstance(ends, Iterable) else []
    if len(pair) != 2 or not all(end is None or (isinstance(end, Real) and not math.isnan(end)) for end in pair):
        raise ModelError(f"the bounds of {name!r} must be (low, high), each a number or None, not {ends!r}.")
    low = -math.inf if pair[0] is None else float(pair[0])
    high = math.inf if pair[1] is None else float(pair[1])
    if low > high or low == math.inf or high == -math.inf:
        raise ModelError(f"the Box is empty: {name!r} has bounds ({low:g}, {high:g}). Put the lower one first.")
    return None if math.isinf(low) else low, None if math.isinf(high) else high
