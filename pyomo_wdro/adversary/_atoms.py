"""Building a worst-case distribution: a few weighted points for each sample."""

from dataclasses import dataclass, fields, replace
from typing import Any

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._oracle import Separation
from pyomo_wdro.adversary._region import Region
from pyomo_wdro.adversary._risk import bracket_price, exact_risk
from pyomo_wdro.adversary._transport import solve_transport

# In a conic solution, a smaller share of a sample's mass is rounding noise or on its way to infinity.
_TRACE = 1e-7


@dataclass(frozen=True)
class Atoms:
    """Weighted points, each moved from one sample. `points` holds coordinates as in `NumericMoves`."""

    samples: IntArray
    probability: FloatArray
    points: FloatArray
    cells: IntArray
    label: FloatArray

    def __getitem__(self, which: Any) -> "Atoms":
        return Atoms(*(getattr(self, field.name)[which] for field in fields(self)))

    def __add__(self, other: "Atoms") -> "Atoms":
        both = Atoms(*(np.concatenate([getattr(self, f.name), getattr(other, f.name)]) for f in fields(self)))
        return both[both.probability > 0]

    def times(self, factor: Any) -> "Atoms":
        return replace(self, probability=self.probability * factor)

    def cost(self, adversary: Adversary) -> FloatArray:
        """The ground distance of each atom from its sample."""
        return (
            adversary.numeric.distance(self.points - adversary.numeric.points[self.samples])
            + adversary.categories.distance(self.samples, self.cells)
            + np.where(self.label != adversary.labels[self.samples], adversary.flip_cost, 0.0)
        )

    def loss(self, adversary: Adversary, beta: FloatArray) -> FloatArray:
        """The loss of each atom under centred coefficients."""
        center = np.append(adversary.center, adversary.target_center)[: self.points.shape[1]]
        numeric = (self.points - center) @ adversary.numeric.gradient(beta)
        effects = beta[adversary.first_cell + self.cells].sum(axis=1)
        return adversary.loss.value(self.label * (beta[0] + numeric + effects))


def worst_atoms(adversary: Adversary, beta: FloatArray, radius: float) -> tuple[Atoms, float, float, bool]:
    """A worst-case distribution, its risk, the price of transport, and whether the risk is attained."""
    if not radius:
        return _empirical(adversary), *exact_risk(adversary, beta, radius), True
    if not adversary.numeric.separable:
        return _conic_atoms(adversary, beta, radius)
    low, high = bracket_price(adversary, beta, radius)
    best = min(low, high, key=lambda probe: probe.risk)
    atoms = _separated(high.separation)
    if low is not high:
        share = high.unspent / (high.unspent - low.unspent)
        other = _separated(low.separation)
        differs = (other.cells != atoms.cells).any(axis=1) | (other.points != atoms.points).any(axis=1)
        differs |= other.label != atoms.label
        atoms = atoms.times(1 - share * differs) + other.times(share * differs)
    elif best.price * best.unspent > 1e-13 * best.risk:
        atoms, attained = _escaped(adversary, beta, atoms, best.price, best.unspent, best.risk)
        return atoms, best.risk, best.price, attained
    return atoms, best.risk, best.price, True


def _empirical(adversary: Adversary) -> Atoms:
    samples = np.arange(len(adversary))
    return Atoms(samples, adversary.weights, adversary.numeric.points, adversary.categories.cells, adversary.labels)


def _separated(separation: Separation) -> Atoms:
    """Every sample at its best move."""
    moves, numeric = separation.best, separation.adversary.numeric
    points = numeric.points.copy()
    if len(numeric.faces):
        samples, faces = np.nonzero(separation.face_hits())
        points[samples, numeric.faces[faces]] = numeric.ends[faces]
    cells = separation.gains.destinations(moves.samples, moves.up, moves.depth)
    return Atoms(moves.samples, separation.adversary.weights, points, cells, moves.label)


def _escaped(
    adversary: Adversary, beta: FloatArray, atoms: Atoms, price: float, budget: float, risk: float
) -> tuple[Atoms, bool]:
    """Spend the remaining budget on an endless numeric move, which earns `price` per unit in the limit.

    Atoms on the steepest straight part of the loss earn that at once. Without any, a sliver of mass
    goes very far, and the supremum is not attained.
    """
    cost, loss = atoms.cost(adversary), atoms.loss(adversary, beta)
    far = 1e3 * (loss.max() + adversary.loss.lipschitz * adversary.score_unit) / price
    trials = []
    for flipped in adversary.flips:
        start = replace(atoms, label=-atoms.label) if flipped else atoms
        for ray in adversary.numeric.escapes(beta):
            end = replace(start, points=start.points + far * ray)
            toll = start.cost(adversary) - cost
            trials.append((loss - end.loss(adversary, beta) + price * (far + toll), toll, start, ray))
    noise = 1e-13 * price * far
    regret, toll, start, ray = min(trials, key=lambda trial: max(trial[0].min(), noise))

    def sent(share: FloatArray) -> Atoms:
        mass = atoms.probability * share
        distance = (budget - mass @ toll) / mass.sum()
        return atoms.times(1 - share) + replace(start, probability=mass, points=start.points + distance * ray)

    if (free := regret <= noise).any():
        whole = sent(free * min(1.0, 0.5 * budget / max(atoms.probability[free] @ toll[free], 1e-300)))
        if whole.probability @ whole.loss(adversary, beta) >= risk * (1 - 1e-11):
            return whole, True
    chosen = int(regret.argmin())
    sliver = min(1e-7 * min(1.0, risk) / max(regret[chosen], noise), 0.5 * budget / max(toll[chosen], 1e-300))
    share = np.zeros(len(regret))
    share[chosen] = min(1.0, sliver / atoms.probability[chosen])
    return sent(share), False


def _conic_atoms(adversary: Adversary, beta: FloatArray, radius: float) -> tuple[Atoms, float, float, bool]:
    plan, numeric = solve_transport(adversary, beta, radius), adversary.numeric
    mass = np.where(plan.mass > _TRACE, plan.mass, 0.0)
    spent = adversary.weights[plan.samples] * numeric.distance(plan.push)
    escaping = ~mass.any(axis=1) & (plan.price * spent > 1e-8 * plan.risk)
    escaping &= numeric.distance(plan.push) > 1e3 * plan.mass.sum(axis=1) * numeric.distance(adversary.spread[None])
    mass[escaping, 0] = _TRACE * min(1.0, 1 / plan.risk) if plan.risk else 0.0
    # A sliver that meets the support's boundary, however far off, stops there with the mass that this takes.
    stopped = np.flatnonzero(escaping)
    least = _least_mass(numeric.region, numeric.points[plan.samples[stopped]], plan.push[stopped], adversary.spread)
    stopped, least = stopped[least > 0], least[least > 0]
    mass[stopped], escaping[stopped] = 0.0, False
    mass[stopped, plan.mass[stopped].argmax(axis=1)] = least
    mass /= np.bincount(plan.samples, mass.sum(axis=1))[plan.samples, None]

    routes, prefixes = np.nonzero(mass)
    samples = plan.samples[routes]
    moves = plan.push[routes] / mass.sum(axis=1)[routes, None]
    moves[np.abs(moves) < _TRACE * adversary.spread] = 0
    points = _inside(numeric.region, numeric.points[samples] + moves, adversary.spread * np.isfinite(numeric.cost))
    cells = plan.gains.destinations(samples, plan.up[routes], plan.depth[routes, prefixes])
    atoms = Atoms(samples, adversary.weights[samples] * mass[routes, prefixes], points, cells, plan.label[routes])
    if (total := atoms.probability @ atoms.cost(adversary)) > radius:
        atoms = atoms.times(radius / total) + _empirical(adversary).times(1 - radius / total)
    return _merged(atoms), plan.risk, plan.price, not escaping.any()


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
