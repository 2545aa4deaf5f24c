"""Giving a master its first cuts, so that a search tree starts from a strong root."""

import math

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.formulations._linear_cuts import LinearCuts
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.solving.backends._backend import Request
from pyomo_wdro.solving.backends._clarabel import Clarabel
from pyomo_wdro.solving.backends._extras import Extras
from pyomo_wdro.solving.backends._highs import Highs
from pyomo_wdro.solving.drivers._master import Master
from pyomo_wdro.solving.drivers._probing import probe

# Rows that only slow each node of a tree are left to the callback to find again.
_MOST_SEEDS = 1000
# The boxes around the center, in natural sizes of the coefficients, within which cuts are collected.
_REACHES = (0.003, 0.003, 0.01, 0.01, 0.03, 0.03, 0.1, 0.1, 0.3, 1.0)
# Rounds without a box, for a root that the barrier method has not solved.
_ROUNDS = 12


def seed_master(master: Master) -> None:
    """Add the cuts of earlier solves and, for a search tree, those of the continuous relaxation."""
    separators = [separator for separator in master.separators if isinstance(separator, LinearCuts)]
    if not separators:
        return
    lazy = master.route.method == "lazy"
    x = None
    if master.host.is_integer:
        probe(master)
        if master.progress.is_closed:
            return
        x = _relax(master, separators)
    for separator in separators:
        separator.seed(master.program, x, _MOST_SEEDS // len(separators) if lazy or x is not None else None)


def _relax(master: Master, separators: list[LinearCuts]) -> FloatArray | None:
    """Run the loop on a linear copy without integrality, and return its last point."""
    progress, program = master.progress, master.program.copy()
    exact = master.host.is_convex
    if not exact:
        program.hessian = None
    for separator in separators:
        separator.seed(program)
    backend = (Highs if program.hessian is None else Clarabel)(program, Extras(), {})
    columns, last = np.concatenate([term.beta for term in master.terms]), None
    reaches = [*(_REACHES if master.center is not None else ()), *[math.inf] * _ROUNDS]
    try:
        for reach in reaches:
            box = None if master.center is None else program.boxed(columns, master.center, reach)
            found = backend.solve(Request(progress.clock, box, relaxed=True))
            if progress.clock.expired() or found.status != "optimal" or found.x is None:
                break
            last, evaluations = found.x, master.evaluate(found.x)
            parts = [
                separator.violated(evaluation, 1e-7)
                for separator, evaluation in zip(master.separators, evaluations, strict=True)
                if isinstance(separator, LinearCuts)
            ]
            program.add_rows(Affine.stack([*parts, master.tangents(last, 1e-7)]))
            if exact and reach == math.inf:
                progress.prove(found.bound)
            progress.record("root", sum(map(len, parts)))
            if reach == math.inf and all(evaluation.shortfall < 1e-4 for evaluation in evaluations):
                break
    finally:
        backend.close()
    return last
