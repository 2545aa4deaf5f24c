"""What the adversary gains by moving the numeric features and a numeric target."""

import math

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray
from pyomo_wdro.adversary._boxed import boxed_move
from pyomo_wdro.adversary._region import Region


class NumericMoves:
    """The allowed moves of the *coordinates*, which are the numeric features and then a numeric target.

    Parameters
    ----------
    slopes
        The number of numeric features.
    norm
        The norm of the ground metric. It covers the features, and the cost of moving the target is added to it.
    region
        The support.

    Attributes
    ----------
    points : (samples, coordinates)
        The samples.
    cost : (coordinates,)
        The cost of a unit move, infinite where the coordinate is frozen.
    movable, features, target
        The indices of the coordinates that may move: all of them, the features, and the target.
    additive
        Whether the cost of a move is the sum of its costs in each coordinate.
    separable
        Whether the best move can be found for each bounded coordinate alone.
    boxed
        Whether the support is a box that bounds features which the 2-norm or the ∞-norm couples. The best move then
        has a closed form too, but each sample needs multipliers of its own.
    faces, sides, ends : (faces,)
        For each bound of a box: its coordinate, +1 if it is an upper bound or -1 if a lower one, and its value.
    openings, open_sides
        Likewise the coordinate and the side of each direction in which there is no such bound.
    room : (samples, faces)
        How far each sample is from each bound.
    """

    def __init__(self, points: FloatArray, cost: FloatArray, slopes: int, norm: float, region: Region) -> None:
        self.points = points
        self.cost = cost
        self.norm = norm
        self.region = region
        self.dual_norm = {1: math.inf, 2: 2, math.inf: 1}[norm]
        self._slopes = slopes
        self.movable = np.flatnonzero(np.isfinite(cost))
        self.features = self.movable[self.movable < slopes]
        self.target = self.movable[self.movable >= slopes]
        ends = np.array(region.intervals() if region.is_box else np.full((2, len(cost)), np.inf))
        bounded = np.isfinite(ends) & np.isfinite(cost)
        self.additive = norm == 1 or len(self.features) < 2
        self.separable = not len(self.movable) or (
            region.is_box and (self.additive or not bounded[:, self.features].any())
        )
        self.boxed = region.is_box and not self.separable
        self._ends = ends
        side, self.faces = np.nonzero(bounded)
        self.sides = 2.0 * side - 1
        self.ends = ends[bounded]
        side, self.openings = np.nonzero(~bounded & np.isfinite(cost))
        self.open_sides = 2.0 * side - 1
        self.room = np.maximum(self.sides * (self.ends - points[:, self.faces]), 0)

    @property
    def has_closed_form(self) -> bool:
        """Whether the best move along a linear function can be found without a solver."""
        return self.separable or self.boxed

    def frozen(self) -> "NumericMoves":
        """A copy in which no coordinate may move."""
        return NumericMoves(self.points, np.full(len(self.cost), np.inf), self._slopes, self.norm, self.region)

    def within(self, region: Region) -> "NumericMoves":
        """A copy with another support."""
        return NumericMoves(self.points, self.cost, self._slopes, self.norm, region)

    def escapes(self, gradient: FloatArray) -> FloatArray:
        """The unbounded directions that lower and that raise a linear function most: (2, coordinates).

        Each is scaled to a move of unit cost, and is zero if there is no such direction.
        """
        rate = gradient / self.cost
        # The candidates, in weighted coordinates: each open side of an axis, and no move at all.
        rays = np.zeros((len(self.openings) + 1, len(rate)))
        rays[np.arange(len(self.openings)), self.openings] = self.open_sides
        if not self.additive:
            # Under the 2-norm and the ∞-norm, it is cheaper to move all the unbounded features together.
            for direction in (rate[self.features], -rate[self.features]):
                unbounded = direction * np.isinf(self._ends[(direction > 0).astype(int), self.features])
                if unbounded.any():
                    ray = np.zeros(len(rate))
                    ray[self.features] = unbounded / np.linalg.norm(unbounded) if self.norm == 2 else np.sign(unbounded)
                    rays = np.vstack([rays, ray])
        rise = rays @ rate
        return rays[[rise.argmin(), rise.argmax()]] / self.cost

    def multipliers(self, gradient: FloatArray, price: float) -> FloatArray:
        """Each bound's multiplier, the paper's q: the gain less the price of a unit move towards it, or 0.

        `gradient` is that of one linear function, or has a row for each of several. The bounds of `boxed` features get
        0 here, and are left to `joint_moves`.
        """
        gains = np.maximum(self.sides * gradient[..., self.faces] - price * self.cost[self.faces], 0)
        return gains * np.isin(self.faces, self.target) if self.boxed else gains

    def joint_moves(self, gradient: FloatArray, price: float) -> tuple[FloatArray, FloatArray]:
        """Each sample's best move of the `boxed` features along a linear function, and the multipliers of its bounds.

        Both are (samples, coordinates).
        """
        features = self.features
        slopes = gradient[features]
        cost = self.cost[features]
        room = np.abs(self._ends[(slopes > 0).astype(int), features] - self.points[:, features])
        weighted_moves, weighted_multipliers = boxed_move(np.abs(slopes) / cost, room * cost, price, self.norm)
        moves = np.zeros(self.points.shape)
        moves[:, features] = np.sign(slopes) * weighted_moves / cost
        multipliers = np.zeros(self.points.shape)
        multipliers[:, features] = weighted_multipliers * cost
        return moves, multipliers

    def spent(self, hits: BoolArray) -> FloatArray:
        """What it costs each sample to go to the faces that `hits` (samples, faces) marks."""
        return (hits * self.room) @ self.cost[self.faces]

    def moved(self, hits: BoolArray) -> FloatArray:
        """The samples' points after they go to the faces that `hits` (samples, faces) marks."""
        samples, faces = np.nonzero(hits)
        points = self.points.copy()
        points[samples, self.faces[faces]] = self.ends[faces]
        return points

    def distance(self, moves: FloatArray) -> FloatArray:
        """The cost of each row of `moves`."""
        weighted = np.abs(moves[:, self.features]) * self.cost[self.features]
        total = np.linalg.norm(weighted, self.norm, axis=1) if len(self.features) else 0.0
        return total + np.abs(moves[:, self.target]) @ self.cost[self.target]
