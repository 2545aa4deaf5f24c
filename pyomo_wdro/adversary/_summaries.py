"""Adding up what a worst case does, by column and level."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.adversary._outcome import Atoms, Outcome
from pyomo_wdro.problem._data import encoded


def tabulated(outcome: Outcome, atoms: Atoms, target: Any, tail: float) -> tuple[pd.DataFrame, ...]:
    """The `moves`, `shifts` and `damage` of a `WorstCase`. `target` holds the atoms' own."""
    ball, data = outcome.ball, outcome.ball.data
    origins = Atoms.empirical(ball)[atoms.samples]
    moved = (atoms.points != origins.points).any(axis=1) | (atoms.cells != origins.cells).any(axis=1)
    moved |= atoms.label != origins.label
    rise = _rise(outcome.of(origins), outcome.of(atoms), atoms.probability, tail)[moved]
    atoms, origins = atoms[moved], origins[moved]
    harm = {name: rise * share for name, share in _shares(outcome, atoms, origins).items()}

    old, new = (encoded(data).schema.original_codes(each.cells - ball.categories.starts) for each in (origins, atoms))
    changes = [
        (name, np.array(levels, dtype=object)[[start, end]], start != end)
        for (name, levels, start), (_, _, end) in zip(old, new, strict=True)
    ]
    labels = np.array([encoded(data).target.iloc[ball.rows[atoms.samples]], target[moved]], dtype=object)
    totals: dict[tuple[Any, Any, Any], FloatArray] = {}
    for name, ends, changed in [*changes, (data.target, labels, atoms.label != origins.label)]:
        amounts = np.column_stack([atoms.probability, harm[name]])[changed] if changed.any() else ()
        for start, end, each in zip(*ends[:, changed], amounts, strict=True):
            totals[name, start, end] = totals.get((name, start, end), 0.0) + each
    moves = pd.DataFrame(list(totals), columns=["feature", "from", "to"], dtype=object)
    mass, damage = np.reshape(list(totals.values()), (-1, 2)).T

    steps = atoms.points - origins.points
    shifts = pd.DataFrame(
        {
            "feature": ball.coordinates,
            "mass": atoms.probability @ (steps != 0),
            "down": atoms.probability @ np.maximum(-steps, 0),
            "up": atoms.probability @ np.maximum(steps, 0),
        }
    ).query("mass > 0")
    both = pd.DataFrame([*totals, *((name, None, None) for name in shifts["feature"])], None, moves.columns, object)
    both["damage"] = np.append(damage, [harm[name].sum() for name in shifts["feature"]])
    return _ranked(moves.assign(mass=mass), "mass"), _ranked(shifts, "mass"), _ranked(both, "damage")


def _rise(before: FloatArray, after: FloatArray, mass: FloatArray, tail: float) -> FloatArray:
    """Each atom's part in the rise of the risk, as its outcome goes from `before` to `after`.

    A CVaR is the integral over heights of the mass above, counted up to the tail and divided by it. All the atoms
    that cross a height share what of their mass still counts there.
    """
    if tail == 1:
        return mass * (after - before)
    heights, places = np.unique(np.append(before, after), return_inverse=True)
    start, end = np.split(places, 2)
    above = [np.cumsum(np.bincount(each, mass, len(heights))[:0:-1])[::-1] for each in (start, end)]
    least, most = np.sort(above, axis=0)
    counted = np.divide(np.clip(tail, least, most) - least, most - least, out=1.0 * (least < tail), where=most > least)
    felt = np.append(0, np.cumsum(counted * np.diff(heights)))
    return mass * (felt[end] - felt[start]) / tail


def _shares(outcome: Outcome, atoms: Atoms, origins: Atoms) -> dict[Hashable, FloatArray]:
    """Each moved column's share in what an atom does."""
    ball, schema = outcome.ball, encoded(outcome.ball.data).schema
    value, saved = outcome.of(atoms), {}

    def undo(name: Hashable, changed: Any, part: str, place: Any, back: Any) -> None:
        if changed.any():
            entries = getattr(atoms, part).copy()
            entries[place] = back
            # A move that does no harm by itself still gets a share if it is the atom's only one.
            least = 1e-12 * outcome.unit * changed
            saved[name] = np.maximum(value - outcome.of(replace(atoms, **{part: entries})), least)

    for k, name in enumerate(ball.coordinates):
        undo(name, atoms.points[:, k] != origins.points[:, k], "points", np.s_[:, k], origins.points[:, k])
    for m, (feature, first) in enumerate(zip(schema.levels, ball.categories.starts, strict=True)):
        parts = schema.parts_of(feature)
        sizes = list(map(len, parts.values()))
        old, new = (np.array(np.unravel_index(each.cells[:, m] - first, sizes)) for each in (origins, atoms))
        for k, name in enumerate(parts):
            back = np.ravel_multi_index(tuple(np.where(np.arange(len(sizes))[:, None] == k, old, new)), sizes)
            undo(name, old[k] != new[k], "cells", np.s_[:, m], first + back)
    undo(ball.data.target, atoms.label != origins.label, "label", np.s_[:], origins.label)
    total = sum(saved.values())
    return {name: each / total for name, each in saved.items()}


def _ranked(table: pd.DataFrame, by: str) -> pd.DataFrame:
    return table.sort_values(by, ascending=False, ignore_index=True)
