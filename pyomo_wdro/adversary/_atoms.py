"""Building a worst-case distribution: a few weighted points for each sample."""

from dataclasses import replace

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._exact_risk import Probe, bracket_price, exact_risk, tail_mean
from pyomo_wdro.adversary._outcome import Atoms, Outcome
from pyomo_wdro.adversary._region import Region
from pyomo_wdro.adversary._transport import solve_transport

# In a conic solution, a smaller share of a sample's mass is rounding noise or on its way to infinity.
_TRACE = 1e-7


def worst_atoms(outcome: Outcome, radius: float, tail: float) -> tuple[Atoms, float, float, bool]:
    """A worst-case distribution, its risk, the price of transport, and whether the risk is attained."""
    ball = outcome.ball
    if not radius:
        return outcome.on(ball.unpaid).respond(0.0).atoms(), *exact_risk(outcome, radius, tail), True
    atoms, risk, price, attained = (_sorted_atoms if outcome.has_oracle else _conic_atoms)(outcome, radius, tail)
    return atoms if tail == 1 else _merged(atoms), risk, price, attained


def _with_the_rest(atoms: Atoms, ball: Ball, tail: float) -> Atoms:
    """The atoms of the tail, then all other mass where it was."""
    if tail == 1:
        return atoms
    rest = 1 - np.bincount(atoms.samples, atoms.probability, len(ball)) / ball.weights
    return atoms + Atoms.empirical(ball).times(np.where(rest > 1e-12, rest, 0))


def _sorted_atoms(outcome: Outcome, radius: float, tail: float) -> tuple[Atoms, float, float, bool]:
    """The oracle's moves on the two sides of the best price, mixed to spend the budget."""
    low, high = bracket_price(outcome, radius, tail)
    best = min(low, high, key=lambda probe: probe.risk)
    atoms, attained = replace(high.response.atoms(), probability=high.mass), True
    if low is not high:
        share = high.unspent / (high.unspent - low.unspent)
        other = replace(low.response.atoms(), probability=low.mass)
        differs = (other.cells != atoms.cells).any(axis=1) | (other.points != atoms.points).any(axis=1)
        differs |= (other.label != atoms.label) | (other.probability != atoms.probability)
        atoms = atoms.times(1 - share * differs) + other.times(share * differs)
    atoms = _with_the_rest(atoms, outcome.ball, tail)
    if low is high and best.price * best.unspent > 1e-13 * best.size:
        atoms, attained = _escaped(outcome, atoms, best, tail)
    return atoms, best.risk, best.price, attained


def _escaped(outcome: Outcome, atoms: Atoms, best: Probe, tail: float) -> tuple[Atoms, bool]:
    """Spend the remaining budget on an endless numeric move, which earns the price per unit in the limit.

    Atoms on the steepest straight part of the outcome earn that at once. Without any, a sliver of mass
    goes very far, and the supremum is not attained.
    """
    ball, price, budget = outcome.ball, best.price, best.unspent * tail
    cost, value = atoms.cost(ball), outcome.of(atoms)
    # Mass from outside the tail pushes other mass out of it, so only a sliver of it can go.
    value[np.count_nonzero(best.mass) :] = value.max() + outcome.unit
    far = 1e3 * (np.abs(value).max() + outcome.unit) / price
    trials = []
    for flipped in ball.flips:
        start = replace(atoms, label=-atoms.label) if flipped else atoms
        for ray in outcome.escapes():
            end = replace(start, points=start.points + far * ray)
            toll = start.cost(ball) - cost
            trials.append((value - outcome.of(end) + price * (far + toll), toll, start, ray))
    noise = 1e-13 * price * far
    regret, toll, start, ray = min(trials, key=lambda trial: max(trial[0].min(), noise))

    def sent(share: FloatArray) -> Atoms:
        mass = atoms.probability * share
        distance = (budget - mass @ toll) / mass.sum()
        return atoms.times(1 - share) + replace(start, probability=mass, points=start.points + distance * ray)

    if (free := regret <= noise).any():
        whole = sent(free * min(1.0, 0.5 * budget / max(atoms.probability[free] @ toll[free], 1e-300)))
        if tail_mean(outcome.of(whole), whole.probability, tail) >= best.risk - 1e-11 * best.size:
            return whole, True
    chosen, allowed = int(regret.argmin()), 1e-7 * tail * min(1.0, best.size)
    sliver = min(allowed / max(regret[chosen], noise), 0.5 * budget / max(toll[chosen], 1e-300))
    share = np.zeros(len(regret))
    share[chosen] = min(1.0, sliver / atoms.probability[chosen])
    return sent(share), False


def _conic_atoms(outcome: Outcome, radius: float, tail: float) -> tuple[Atoms, float, float, bool]:
    """The worst case from the transport plan."""
    ball, numeric, plan = outcome.ball, outcome.ball.numeric, solve_transport(outcome, radius, tail)
    mass, size = np.where(plan.mass > _TRACE, plan.mass, 0.0), tail * max(abs(plan.risk), plan.price * radius)
    spent = ball.weights[plan.samples] * numeric.distance(plan.push)
    escaping = ~mass.any(axis=1) & (plan.price * spent > 1e-8 * size)
    escaping &= numeric.distance(plan.push) > 1e3 * plan.mass.sum(axis=1) * numeric.distance(ball.spread[None])
    mass[escaping, 0] = _TRACE * tail * min(1.0, 1 / size) if size else 0.0
    # A sliver that meets the support's boundary, however far off, stops there with the mass that this takes.
    stopped = np.flatnonzero(escaping)
    least = _least_mass(numeric.region, numeric.points[plan.samples[stopped]], plan.push[stopped], ball.spread)
    stopped, least = stopped[least > 0], least[least > 0]
    mass[stopped], escaping[stopped] = 0.0, False
    mass[stopped, plan.mass[stopped].argmax(axis=1)] = least
    # Only a sample at the edge of the tail lies partly in it. Any other shortfall is rounding.
    total = np.bincount(plan.samples, mass.sum(axis=1))
    mass /= np.where(total > 1 - 100 * _TRACE, total, 1.0)[plan.samples, None]

    routes, prefixes = np.nonzero(mass)
    samples = plan.samples[routes]
    moves = plan.push[routes] / mass.sum(axis=1)[routes, None]
    moves[np.abs(moves) < _TRACE * ball.spread] = 0
    points = _inside(numeric.region, numeric.points[samples] + moves, ball.spread * np.isfinite(numeric.cost))
    atoms = Atoms(samples, ball.weights[samples] * mass[routes, prefixes], points, *plan.arrivals(routes, prefixes))
    if (used := atoms.probability @ atoms.cost(ball)) > radius:
        atoms = atoms.times(radius / used) + Atoms.empirical(ball).times(1 - radius / used)
    return _with_the_rest(_merged(atoms), ball, tail), plan.risk, plan.price, not escaping.any()


def _least_mass(region: Region, points: FloatArray, pushes: FloatArray, scale: FloatArray) -> FloatArray:
    """The least share with which each ``point + push / share`` is in the region. It is zero along an endless ray."""
    noise = 10 * _TRACE * np.linalg.norm(pushes / scale, axis=1)
    rise = pushes @ region.normals.T
    meets = rise > noise[:, None] * np.linalg.norm(region.normals * scale, axis=1)
    least = (np.where(meets, rise, 0) / np.maximum(region.room(points), 1e-300)).max(axis=1, initial=0)
    for shape, center in region.ellipsoids:
        start, way = (points - center) @ shape.T, pushes @ shape.T
        along, length, room = (start * way).sum(axis=1), np.linalg.norm(way, axis=1), 1 - (start**2).sum(axis=1)
        share = (along + np.sqrt(along**2 + np.maximum(room, 0) * length**2)) / np.maximum(room, 1e-300)
        least = np.maximum(least, np.where(length > noise * np.linalg.norm(shape * scale), share, 0))
    return np.minimum(least, 10 * _TRACE)


def _inside(region: Region, points: FloatArray, scale: FloatArray) -> FloatArray:
    """Remove the solver's rounding error by projecting in turn on each violated constraint."""
    for _ in range(200):
        before = points
        for normal, limit in zip(region.normals, region.limits, strict=True):
            points = _stepped(points, points @ normal - limit, normal[None, :], scale)
        for shape, center in region.ellipsoids:
            image = (points - center) @ shape.T
            length = np.linalg.norm(image, axis=1)
            points = _stepped(points, length - 1, image @ shape / np.maximum(length, 1)[:, None], scale)
        if (np.abs(points - before) <= 1e-14 * (scale + np.abs(points))).all():
            break
    return points


def _stepped(points: FloatArray, excess: FloatArray, normals: FloatArray, scale: FloatArray) -> FloatArray:
    way = normals * scale**2
    steepness = (way * normals).sum(axis=1)
    return points - (np.maximum(excess, 0) / np.where(steepness > 0, steepness, np.inf))[:, None] * way


def _merged(atoms: Atoms) -> Atoms:
    table = np.column_stack([atoms.samples, atoms.points, atoms.cells, atoms.label])
    _, first, group = np.unique(table, axis=0, return_index=True, return_inverse=True)
    return replace(atoms[first], probability=np.bincount(group, atoms.probability).astype(float))
