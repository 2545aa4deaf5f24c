"""The adversary's own problem as one conic program, for supports that have no closed form.

Each sample splits its mass over the lines of the outcome and over the prefixes of its sorted categories.
Each line also carries a numeric displacement, multiplied by its mass, which keeps the program convex.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro._errors import SolverError
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._outcome import Line, Outcome
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._conic import solve_conic
from pyomo_wdro.programs._program import Program

# Most cones end at their tip, where Clarabel can lose its digits. Other settings then usually keep them.
_ATTEMPTS: tuple[dict[str, float], ...] = (
    {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-11, "tol_feas": 1e-11},
    {"max_step_fraction": 0.8, "equilibrate_enable": False},
    {"static_regularization_constant": 1e-12},
    {"max_step_fraction": 0.6, "tol_gap_abs": 2e-8, "tol_gap_rel": 2e-8, "tol_feas": 1e-8},
)


@dataclass(frozen=True)
class Plan:
    """An optimal transport plan, with an entry per *route*: a sample and a line.

    Attributes
    ----------
    mass, depth : (routes, prefixes)
        The share of the sample's mass on each prefix, and the prefix's depth.
    push : (routes, coordinates)
        The displacement times the route's share.
    """

    risk: float
    price: float
    lines: list[Line]
    samples: IntArray
    depth: IntArray
    mass: FloatArray
    push: FloatArray

    def arrivals(self, routes: IntArray, prefixes: IntArray) -> tuple[IntArray, FloatArray]:
        """The cells and the labels that these prefixes of these routes, in rising order, lead to."""
        cells, labels = [], []
        for j, line in enumerate(self.lines):
            own = routes // len(line.value) == j
            samples, depth = self.samples[routes[own]], self.depth[routes[own], prefixes[own]]
            cells.append(line.gains.destinations(samples, (line.slope[samples] > 0).astype(int), depth))
            labels.append(line.label[samples])
        return np.concatenate(cells), np.concatenate(labels)


def solve_transport(outcome: Outcome, radius: float, tail: float) -> Plan:
    """Maximise the mean of the tail over the ball. The plan holds only the mass in the tail."""
    ball, lines = outcome.ball, list(outcome.lines())
    count, movable = len(ball), ball.numeric.movable
    samples = np.tile(np.arange(count), len(lines))
    value, toll, slope = np.hstack([[line.value, line.toll, line.slope] for line in lines])
    gradient = np.repeat([line.gradient[movable] for line in lines], count, axis=0)
    depth, shift, cost = _prefix_table(lines)
    cost, weight = cost + toll[:, None], ball.weights[samples]

    program = Program()
    affordable = radius / np.maximum(weight[:, None] * cost, radius)
    mass = program.add_columns(depth.size, 0, scale=affordable.ravel()).reshape(depth.shape)
    share = program.add_columns(len(samples))
    program.add_rows(Affine.of(mass) - Affine.of(share), lower=0)
    program.add_rows(Affine.of(share).into(samples, count), lower=1 if tail == 1 else -np.inf, upper=1)
    if tail < 1:
        program.add_rows(Affine.of(share, weight).sum() - tail, tail, lower=0)
    push, distance = _add_pushes(program, ball, samples, share, radius)
    spent = (weight * (Affine.of(mass, cost) + distance)).sum()
    program.add_rows(spent - radius, radius)
    program.cost[mass] = -weight[:, None] * (value[:, None] + slope[:, None] * shift)
    program.cost[push] = -(weight * slope)[:, None] * gradient
    program.objective_unit = tail * max(float(np.abs(weight * value).mean() * count), 1e-3 * outcome.unit)

    for settings in _ATTEMPTS:
        if (found := solve_conic(program, settings)).status == "optimal":
            break
    if found.status != "optimal" or found.x is None or found.duals is None:
        raise SolverError(
            "Clarabel could not compute the worst case over this support accurately. "
            "Bring the support's numbers nearer to the data's, or use a Box with the 1-norm."
        )
    pushes = np.zeros((len(samples), len(ball.numeric.cost)))
    pushes[:, movable] = found.x[push]
    price = max(-float(found.duals[-1]) / radius, 0.0)
    return Plan(-found.bound / tail + 0.0, price, lines, samples, depth.astype(int), found.x[mass], pushes)


def _prefix_table(lines: list[Line]) -> FloatArray:
    """Depth, change of score and cost of every prefix, the empty one first: (3, routes, prefixes)."""
    count, parts = len(lines[0].value), []
    for j, line in enumerate(lines):
        for up in (0, 1):
            samples = np.flatnonzero((line.slope > 0) == up)
            prefixes = line.gains.prefixes(samples, up, line.gains.depth(up, 1.0, 0.0))
            parts.append((j * count + samples, np.array(prefixes)))
    table = np.zeros((3, count * len(lines), 1 + max(part.shape[2] for _, part in parts)))
    for routes, part in parts:
        table[:, routes, 1 : 1 + part.shape[2]] = part
    return table


def _add_pushes(
    program: Program, ball: Ball, samples: IntArray, share: IntArray, radius: float
) -> tuple[IntArray, Affine]:
    """Displacements that stay in the support: their columns (routes, movable) and their cost."""
    numeric, routes = ball.numeric, len(samples)
    movable, region, points = numeric.movable, numeric.region, numeric.points[samples]
    sizes = np.minimum(ball.spread, radius * len(ball) / numeric.cost)
    scale = sizes[movable]
    push = program.add_columns(routes * len(movable), scale=np.tile(scale, routes)).reshape(routes, -1)
    for normal, room in zip(region.normals[:, movable], region.room(points).T, strict=True):
        if normal.any():
            program.add_rows(
                Affine.of(push, normal) - Affine.of(share, room), np.abs(normal * ball.spread[movable]).max()
            )
    for shape, center in region.ellipsoids:
        entries = [Affine.of(push, row[movable]) + Affine.of(share, (points - center) @ row) for row in shape]
        program.add_norm_limit(entries, Affine.of(share), 2, 1.0)

    distance = Affine.fixed(np.zeros(routes))
    for group in (numeric.features, numeric.target):
        if len(group):
            unit = float((numeric.cost[group] * sizes[group]).mean())
            length = Affine.of(program.add_columns(routes, scale=unit))
            entries = [Affine.of(push[:, np.searchsorted(movable, k)], numeric.cost[k]) for k in group]
            program.add_norm_limit(entries, length, numeric.norm, unit)
            distance = distance + length
    return push, distance
