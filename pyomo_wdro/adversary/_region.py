"""The intersection of a user's supports, checked against the data."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_wdro._arrays import FloatArray, spread
from pyomo_wdro._errors import DataError, ModelError
from pyomo_wdro._wording import listing
from pyomo_wdro.problem._columns import first_row
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._losses import Loss, PiecewiseAffine
from pyomo_wdro.problem._supports import Box, Ellipsoid, Polyhedron
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._conic import solve_conic
from pyomo_wdro.programs._program import Program

_TOLERANCE = 1e-9


@dataclass(frozen=True)
class Region:
    """``normals @ v <= limits`` and ``‖shape (v - center)‖₂ <= 1`` for each ellipsoid.

    ``v`` holds a sample's coordinates: the numeric features, then a regression target.
    """

    normals: FloatArray
    limits: FloatArray
    ellipsoids: tuple[tuple[FloatArray, FloatArray], ...] = ()

    @property
    def is_box(self) -> bool:
        return not self.ellipsoids and bool((np.count_nonzero(self.normals, axis=1) <= 1).all())

    @property
    def is_everything(self) -> bool:
        return not self.ellipsoids and not len(self.limits)

    def room(self, points: FloatArray) -> FloatArray:
        """How far each point is from each face: (points, faces)."""
        return np.maximum(self.limits - points @ self.normals.T, 0)

    def intervals(self) -> tuple[FloatArray, FloatArray]:
        """The lowest and the highest value of each coordinate, for a box."""
        with np.errstate(divide="ignore", invalid="ignore"):
            ends = self.limits[:, None] / self.normals
        return (
            np.where(self.normals < 0, ends, -np.inf).max(axis=0, initial=-np.inf),
            np.where(self.normals > 0, ends, np.inf).min(axis=0, initial=np.inf),
        )


def region_of(support: Any, data: MixedData, loss: Loss, points: FloatArray) -> Region:
    """Intersect `support` and check that it holds every sample, whose coordinates are `points`."""
    parts = [] if support is None else list(support) if isinstance(support, list | tuple) else [support]
    names = [*data.numeric, data.target][: points.shape[1]]
    if parts and not isinstance(loss, PiecewiseAffine):
        raise ModelError(
            f"a support needs a piecewise-affine loss, and {type(loss).__name__} is not one. "
            "Use loss.linearize(pieces, interval), or drop the support."
        )
    normals, limits, ellipsoids, faces = [], [], [], []
    for part in parts:
        if not isinstance(part, Box | Polyhedron | Ellipsoid):
            raise ModelError(f"a support must be a Box, a Polyhedron, an Ellipsoid or a list of them, not {part!r}.")
        embed = np.eye(len(names))[[_coordinate(name, names, data) for name in part.columns]]
        if isinstance(part, Ellipsoid):
            ellipsoids.append((part.shape @ embed, part.center @ embed))
        elif isinstance(part, Polyhedron):
            normals += list(part.A @ embed)
            limits += list(part.b)
            faces += [f"row {i} of the Polyhedron on {listing(part.columns)}" for i in range(len(part.b))]
        else:
            for axis, (name, ends) in zip(embed, part.bounds.items(), strict=True):
                for sign, relation, end in zip((-1, 1), (">=", "<="), ends, strict=True):
                    if end is not None:
                        normals.append(sign * axis)
                        limits.append(sign * end)
                        faces.append(f"the Box bound {name!r} {relation} {end:g}")
    region = Region(np.array(normals).reshape(len(limits), len(names)), np.array(limits), tuple(ellipsoids))
    if not region.is_everything:
        _check(region, faces, data, points)
    return region


def _coordinate(name: Hashable, names: Sequence[Hashable], data: MixedData) -> int:
    if name in names:
        return names.index(name)
    kind = "categorical" if name in data.categorical or name == data.target else "unknown"
    raise ModelError(
        f"the support names the {kind} column {name!r}. It can bound numeric features and a regression "
        f"target only: {listing(names) or 'there are none'}."
    )


def _check(region: Region, faces: list[str], data: MixedData, points: FloatArray) -> None:
    excess = points @ region.normals.T - region.limits
    outside = list((excess > _TOLERANCE * (np.abs(points) @ np.abs(region.normals).T)).T)
    for number, (shape, center) in enumerate(region.ellipsoids):
        outside.append(np.linalg.norm((points - center) @ shape.T, axis=1) > 1 + _TOLERANCE)
        faces = [*faces, f"Ellipsoid {number} on its columns"]
    if region.ellipsoids or np.any(outside, axis=0).all():
        depth = _depth(region, data._weights @ points, spread(points, data._weights))
        if depth < -1e-7:
            raise ModelError("the support is empty: its constraints contradict each other. Loosen one.")
        if region.ellipsoids and depth < 1e-7:
            raise ModelError(
                "the support has an Ellipsoid but no interior, so duality may fail. Widen it, or hold a "
                "feature still with an infinite metric weight."
            )
    for face, marks in zip(faces, outside, strict=True):
        if marks.any():
            raise DataError(
                f"{first_row(data._target, marks)} lies outside the support: it violates {face} "
                f"({marks.sum()} row(s) do). Widen the support or remove those rows."
            )


def _depth(region: Region, middle: FloatArray, scale: FloatArray) -> float:
    """How deep inside the region a point can be: zero without an interior, negative if it is empty."""
    program = Program()
    move, depth = program.add_columns(len(scale), scale=scale), program.add_columns(1, upper=1)
    program.cost[depth] = -1
    unit = np.linalg.norm(region.normals * scale, axis=1)
    excess = Affine.of(move[None, :], region.normals) + (region.normals @ middle - region.limits)
    program.add_rows(excess + Affine.of(depth, unit), np.where(unit > 0, unit, 1.0))
    for shape, center in region.ellipsoids:
        entries = [Affine.of(move[None, :], row[None, :]) + row @ (middle - center) for row in shape]
        program.add_norm_limit(entries, Affine.of(depth, -1) + 1, 2, 1.0)
    x = solve_conic(program).x
    return -np.inf if x is None else float(x[depth[0]])
