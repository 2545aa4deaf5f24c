"""The adversary's own problem as one conic program, for supports that have no closed form.

Each sample splits its mass over the lines of the loss and over the prefixes of its sorted categories.
Each line also carries a numeric displacement, multiplied by its mass, which keeps the program convex.
"""

from dataclasses import dataclass

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro._errors import SolverError
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._gains import Gains
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._conic import solve_conic
from pyomo_wdro.programs._program import Program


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
    gains: Gains
    samples: IntArray
    label: FloatArray
    up: IntArray
    depth: IntArray
    mass: FloatArray
    push: FloatArray


def solve_transport(adversary: Adversary, beta: FloatArray, radius: float) -> Plan:
    """Maximise the expected loss of centred coefficients over the ball."""
    gains, count = Gains(adversary.categories, beta[adversary.first_cell :]), len(adversary)
    samples = np.tile(np.arange(count), len(adversary.lines))
    a, b, flipped = np.repeat(adversary.lines, count, axis=0).T
    label = adversary.labels[samples] * (1 - 2 * flipped)
    slope, weight = a * label, adversary.weights[samples]
    up = (slope > 0).astype(int)
    depth, shift, cost = _prefix_table(gains, count)[:, up, samples]
    nominal = slope * adversary.scores(beta)[samples] - a * adversary.target[samples] + b
    cost = cost + np.where(flipped, adversary.flip_cost, 0.0)[:, None]

    program = Program()
    affordable = radius / np.maximum(weight[:, None] * cost, radius)
    mass = program.add_columns(depth.size, 0, scale=affordable.ravel()).reshape(depth.shape)
    share = program.add_columns(len(samples))
    program.add_rows(Affine.of(mass) - Affine.of(share), lower=0)
    program.add_rows(Affine.of(share).into(samples, count), lower=1, upper=1)
    push, distance = _add_pushes(program, adversary, samples, share, radius)
    spent = (weight * (Affine.of(mass, cost) + distance)).sum()
    program.add_rows(spent - radius, radius)
    movable = adversary.numeric.movable
    program.cost[mass] = -weight[:, None] * (nominal[:, None] + slope[:, None] * shift)
    program.cost[push] = -np.outer(weight * slope, adversary.numeric.gradient(beta)[movable])
    steep = adversary.loss.lipschitz * adversary.score_unit
    program.objective_unit = max(float(np.abs(weight * nominal).mean() * count), 1e-3 * steep)

    found = solve_conic(program, {"tol_gap_abs": 1e-12, "tol_gap_rel": 1e-11, "tol_feas": 1e-11})
    if found.status != "optimal":
        found = solve_conic(program, {"max_step_fraction": 0.8, "equilibrate_enable": False})
    if found.status != "optimal" or found.x is None or found.duals is None:
        raise SolverError(
            "Clarabel could not compute the worst case over this support accurately. "
            "Bring the support's numbers nearer to the data's, or use a Box with the 1-norm."
        )
    pushes = np.zeros((len(samples), len(adversary.numeric.cost)))
    pushes[:, movable] = found.x[push]
    price = max(-float(found.duals[-1]) / radius, 0.0)
    return Plan(max(-found.bound, 0.0), price, gains, samples, label, up, depth.astype(int), found.x[mass], pushes)


def _prefix_table(gains: Gains, count: int) -> FloatArray:
    """Depth, change of score and cost of every prefix, the empty one first: (3, 2, samples, prefixes)."""
    tables = [np.array(gains.prefixes(np.arange(count), up, gains.depth(up, 1.0, 0.0))) for up in (0, 1)]
    table = np.zeros((3, 2, count, 1 + max(part.shape[2] for part in tables)))
    for up, part in enumerate(tables):
        table[:, up, :, 1 : 1 + part.shape[2]] = part
    return table


def _add_pushes(
    program: Program, adversary: Adversary, samples: IntArray, share: IntArray, radius: float
) -> tuple[IntArray, Affine]:
    """Displacements that stay in the support: their columns (routes, movable) and their cost."""
    numeric, routes = adversary.numeric, len(samples)
    movable, region, points = numeric.movable, numeric.region, numeric.points[samples]
    sizes = np.minimum(adversary.spread, radius * len(adversary) / numeric.cost)
    scale = sizes[movable]
    push = program.add_columns(routes * len(movable), scale=np.tile(scale, routes)).reshape(routes, -1)
    for normal, room in zip(region.normals[:, movable], region.room(points).T, strict=True):
        if normal.any():
            program.add_rows(
                Affine.of(push, normal) - Affine.of(share, room), np.abs(normal * adversary.spread[movable]).max()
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
