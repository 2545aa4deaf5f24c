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
    """``low <= column <= high`` for each entry ``{column: (low, high)}``. ``None`` leaves a side open."""

    bounds: Mapping[Any, tuple[float | None, float | None]]

    def __post_init__(self) -> None:
        if not isinstance(self.bounds, Mapping):
            raise ModelError(f"a Box takes {{column: (low, high)}}, not {self.bounds!r}.")
        object.__setattr__(self, "bounds", {name: _interval(name, ends) for name, ends in self.bounds.items()})

    @classmethod
    def from_data(cls, data: MixedData, margin: float = 0.0, *, target: bool = False) -> "Box":
        """The range of each numeric feature, widened on both sides by `margin` times that range.

        With ``target=True`` the box also bounds a regression target.
        """
        check_data(data)
        margin = number("margin", margin)
        columns = dict(zip(data.numeric, encoded(data).values.T, strict=True))
        if target:
            columns[data.target] = encoded(data).response("regression")
        return cls({name: (v.min() - margin * np.ptp(v), v.max() + margin * np.ptp(v)) for name, v in columns.items()})

    @property
    def columns(self) -> tuple[Hashable, ...]:
        """The bounded columns."""
        return tuple(self.bounds)


@dataclass(frozen=True, eq=False)
class Polyhedron:
    """``A v <= b``, where ``v`` holds the values of `columns`."""

    columns: Iterable[Hashable]
    A: Any
    b: Any

    def __post_init__(self) -> None:
        columns, matrix, limits = (
            _distinct(self.columns),
            finite_array("A", self.A, 2),
            finite_array("b", self.b, 1),
        )
        if matrix.shape != (len(limits), len(columns)):
            raise ModelError(
                f"the Polyhedron's A has shape {matrix.shape}, but {len(limits)} entries of b and "
                f"{len(columns)} columns need shape {(len(limits), len(columns))}."
            )
        _freeze(self, columns=columns, A=matrix, b=limits)


@dataclass(frozen=True, eq=False)
class Ellipsoid:
    """``‖shape (v - center)‖₂ <= 1``, where ``v`` holds the values of `columns`."""

    columns: Iterable[Hashable]
    center: Any
    shape: Any

    def __post_init__(self) -> None:
        columns = _distinct(self.columns)
        center, shape = finite_array("center", self.center, 1), finite_array("shape", self.shape, 2)
        if not len(columns) == len(center) == shape.shape[1]:
            raise ModelError(
                f"the Ellipsoid has {len(columns)} columns, a center of length {len(center)} and a matrix of "
                f"shape {shape.shape}. The center and each row of the matrix need one entry per column."
            )
        _freeze(self, columns=columns, center=center, shape=shape)


Support = Box | Polyhedron | Ellipsoid


def _freeze(support: Support, **fields: Any) -> None:
    for name, value in fields.items():
        object.__setattr__(support, name, value)


def _distinct(columns: Iterable[Hashable]) -> tuple[Hashable, ...]:
    names = (columns,) if isinstance(columns, str) else tuple(columns)
    if len(set(names)) < len(names):
        raise ModelError(f"the support has duplicate columns: {names!r}. List each once.")
    return names


def _interval(name: Hashable, ends: Any) -> tuple[float | None, float | None]:
    pair = list(ends) if isinstance(ends, Iterable) else []
    if len(pair) != 2 or not all(end is None or (isinstance(end, Real) and not math.isnan(end)) for end in pair):
        raise ModelError(f"the bounds of {name!r} must be (low, high), each a number or None, not {ends!r}.")
    low = -math.inf if pair[0] is None else float(pair[0])
    high = math.inf if pair[1] is None else float(pair[1])
    if low > high or low == math.inf or high == -math.inf:
        raise ModelError(f"the Box is empty: {name!r} has bounds ({low:g}, {high:g}). Put the lower one first.")
    return None if math.isinf(low) else low, None if math.isinf(high) else high
