"""A support of each kind for the columns x0 and x1, and their definitions written out again."""

import numpy as np

import pyomo_wdro as wdro

BOX = {"x0": (-1, 1.5), "x1": (-2, 1)}
SUPPORTS = [
    wdro.Box(BOX),
    wdro.Box({"x0": (None, 1), "x1": (-1, None)}),
    wdro.Polyhedron(["x0", "x1"], [[1, 1], [-1, 1], [0, -1]], [2.1, 2.1, 1.1]),
    wdro.Polyhedron(["x0", "x1"], [[1, 2]], [3.2]),
    wdro.Ellipsoid(["x0", "x1"], [0, 0.05], [[0.6, 0.05], [0, 0.6]]),
    [wdro.Box(BOX), wdro.Ellipsoid(["x1"], [0], [[0.8]])],
]


def is_inside(support, atoms):
    if isinstance(support, list):
        return all(is_inside(part, atoms) for part in support)
    v = atoms[list(support.columns)].to_numpy()
    if isinstance(support, wdro.Ellipsoid):
        return (np.linalg.norm((v - support.center) @ support.shape.T, axis=1) <= 1 + 1e-9).all()
    if isinstance(support, wdro.Polyhedron):
        return (v @ support.A.T <= support.b + 1e-9 + 1e-14 * np.abs(v).max()).all()
    low, high = np.array(list(support.bounds.values()), dtype=float).T
    return not ((v < low - 1e-9) | (v > high + 1e-9)).any()
