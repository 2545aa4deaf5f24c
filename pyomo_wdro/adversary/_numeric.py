"""What the adversary gains by moving the numeric features and a numeric target."""

import math

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray
from pyomo_wdro.adversary._boxed import boxed_move
from pyomo_wdro.adversary._region import Region


class NumericMoves:
    """Moves of the coordinates: the numeric features, then a numeric target.

    Attributes
    ----------
    points : (samples, coordinates)
    cost : (coordinates,)
        The cost of a unit move, infinite where the coordinate is frozen.
    features, target
        The coordinates that may move. The norm joins the features; the target's cost is added.
    separable
        Whether each coordinate can be treated alone, which gives the support term a closed form.
    boxed
        Whether the norm joins features that a box bounds. The best move then has a closed form too,
        but each sample needs multipliers of its own.
    faces : (faces,)
        For a box, the coordinate of each bound. `sides` is +1 for an upper bound and -1
        for a lower one, and `ends` holds the bounds.
    """

    def __init__(self, points: FloatArray, cost: FloatArray, slopes: int, norm: float, region: Region) -> None:
        self.points, self.cost, self.norm, self.region = points, cost, norm, region
        self.dual_norm = {1: math.inf, 2: 2, math.inf: 1}[norm]
        self._slopes = slopes
        self.movable = np.flatnonzero(np.isfinite(cost))
        self.features, self.target = self.movable[self.movable < slopes], self.movable[self.movable >= slopes]
        ends = np.array(region.intervals() if region.is_box else np.full((2, len(cost)), np.inf))
        bounded = np.isfinite(ends) & np.isfinite(cost)
        self.additive = norm == 1 or len(self.features) < 2
        self.separable = not len(self.movable) or (
            region.is_box and (self.additive or not bounded[:, self.features].any())
        )
        self.boxed = region.is_box and not self.separable
        self._ends = ends
        side, self.faces = np.nonzero(bounded)
        self.sides, self.ends = 2.0 * side - 1, ends[bounded]
        side, self.openings = np.nonzero(~bounded & np.isfinite(cost))
        self.open_sides = 2.0 * side - 1
        self.room = np.maximum(self.sides * (self.ends - points[:, self.faces]), 0)

    @property
    def has_closed_form(self) -> bool:
        return self.separable or self.boxed

    def frozen(self) -> "NumericMoves":
        return NumericMoves(self.points, np.full(len(self.cost), np.inf), self._slopes, self.norm, self.region)

    def within(self, region: Region) -> "NumericMoves":
        return NumericMoves(self.points, self.cost, self._slopes, self.norm, region)

    def escapes(self, gradient: FloatArray) -> FloatArray:
        """The endless moves of unit cost that lower and that raise a linear function most: (2, coordinates)."""
        rate = gradient / self.cost
        rays = np.zeros((len(self.openings) + 1, len(rate)))
        rays[np.arange(len(self.openings)), self.openings] = self.open_sides
        for way in () if self.additive else (rate[self.features], -rate[self.features]):
            if (part := way * np.isinf(self._ends[(way > 0).astype(int), self.features])).any():
                steepest = np.zeros(len(rate))
                steepest[self.features] = part / np.linalg.norm(part) if self.norm == 2 else np.sign(part)
                rays = np.vstack([rays, steepest])
        rise = rays @ rate
        return rays[[rise.argmin(), rise.argmax()]] / self.cost

    def multipliers(self, gradient: FloatArray, price: float) -> FloatArray:
        """The paper's q for a linear function, or for a row of each: the net gain per unit moved towards each face."""
        gains = np.maximum(self.sides * gradient[..., self.faces] - price * self.cost[self.faces], 0)
        return gains * np.isin(self.faces, self.target) if self.boxed else gains

    def joint_moves(self, gradient: FloatArray, price: float) -> tuple[FloatArray, FloatArray]:
        """For `boxed` features, which `multipliers` leaves out: each sample's best move, and its q by coordinate."""
        features, (moves, multipliers) = self.features, np.zeros((2, *self.points.shape))
        slopes, cost = gradient[features], self.cost[features]
        room = np.abs(self._ends[(slopes > 0).astype(int), features] - self.points[:, features])
        weighted, unpaid = boxed_move(np.abs(slopes) / cost, room * cost, price, self.norm)
        moves[:, features], multipliers[:, features] = np.sign(slopes) * weighted / cost, unpaid * cost
        return moves, multipliers

    def spent(self, hits: BoolArray) -> FloatArray:
        """What it costs each sample to go to the faces that `hits` (samples, faces) marks."""
        return (hits * self.room) @ self.cost[self.faces]

    def moved(self, hits: BoolArray) -> FloatArray:
        """The points that the samples reach by it."""
        points, (samples, faces) = self.points.copy(), np.nonzero(hits)
        points[samples, self.faces[faces]] = self.ends[faces]
        return points

    def distance(self, moves: FloatArray) -> FloatArray:
        """The cost of each row of `moves`."""
        weighted = np.abs(moves[:, self.features]) * self.cost[self.features]
        total = np.linalg.norm(weighted, self.norm, axis=1) if len(self.features) else 0.0
        return total + np.abs(moves[:, self.target]) @ self.cost[self.target]
