"""Inequalities that hold at every point of a region and for every combination of levels."""

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._cost import Cost
from pyomo_wdro.adversary._cost_parts import CostParts
from pyomo_wdro.adversary._region import Region
from pyomo_wdro.formulations._separable_term import SeparableTerm
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program

# The origin is a mean, so that of a constant column can miss a face through it by this fraction.
_ROUNDING = 1e-13


def add_for_all(
    program: Program, ball: Ball, region: Region, cost: Cost, coefficients: IntArray, units: FloatArray
) -> None:
    """Require that no piece of the cost is positive anywhere. `units` holds a typical size of each piece."""
    slopes = 1 + np.arange(len(cost.origin))
    cells = 1 + len(slopes) + np.arange(len(ball.categories.feature))
    for forms, unit in zip(cost.pieces, units.tolist(), strict=True):
        piece = cost.total(forms, coefficients)
        is_used = cost.is_used[forms].any(axis=0)
        highest = piece[[0]] + _peaks(program, ball, piece[cells], is_used[cells], unit)
        moves = is_used[slopes] | region.linked
        highest += _support_function(program, region, piece[slopes], cost.origin, moves, ball.spread, unit)
        program.add_rows(highest, unit)


def add_for_all_by_parts(
    program: Program, ball: Ball, cost: Cost, separation: CostParts, coefficients: IntArray, unit: float
) -> None:
    """Require that a cost which separates is not positive anywhere in the ball's support.

    Its largest value is the worst outcome of any one sample when transport is free.
    """
    price = program.add_columns(1, 0, scale=unit / ball.typical_cost)
    highest = program.add_columns(1, scale=unit)
    term = SeparableTerm(program, ball, cost, separation, 0.0, 1.0, coefficients, int(price[0]), int(highest[0]))
    scenarios = np.arange(len(term.scenarios))
    term.add_samples(program, scenarios, np.zeros_like(scenarios), highest)
    limited = np.append(price, highest)
    program.add_rows(Affine.of(limited), program.scale[limited])


def _peaks(program: Program, ball: Ball, effects: Affine, is_used: BoolArray, unit: float) -> Affine:
    """The sum over the features of their largest effects."""
    feature = ball.categories.feature
    cells = np.flatnonzero(np.isin(feature, feature[is_used]))
    features, owner = np.unique(feature[cells], return_inverse=True)
    peaks = program.add_columns(len(features), scale=unit)
    program.add_floors(peaks[owner], effects[cells], unit)
    return Affine.of(peaks).sum()


def _support_function(
    program: Program,
    region: Region,
    gradient: Affine,
    origin: FloatArray,
    moves: BoolArray,
    spread: FloatArray,
    unit: float,
) -> Affine:
    """By duality, the largest value of ``gradient @ (v - origin)`` in the region, over the coordinates in `moves`."""
    faces = region.normals[:, moves].any(axis=1)
    normals = region.normals[faces]
    q = program.add_columns(len(normals), 0, scale=unit / np.linalg.norm(normals * spread, axis=1))
    room = region.limits[faces] - normals @ origin
    room[np.abs(room) <= _ROUNDING * (np.abs(normals) @ np.abs(origin))] = 0
    highest = Affine.of(q, room).sum()
    # The multipliers must add up to the gradient.
    combination = Affine.of(q).mixed(normals.T)
    for shape, center in region.ellipsoids:
        head = Affine.of(program.add_columns(1, 0, scale=unit))
        tail = program.add_columns(len(shape), scale=unit)
        program.add_norm_limit([Affine.of(column) for column in tail], head, 2, unit)
        highest += head + Affine.of(tail, shape @ (center - origin)).sum()
        combination += Affine.of(tail).mixed(shape.T)
    program.add_rows((gradient - combination)[np.flatnonzero(moves)], unit / spread[moves], lower=0)
    return highest
