"""The oracle inside a solver's search tree. Gurobi and SCIP share it."""

from collections import Counter

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.formulations._linear_cuts import LinearCuts
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Rows
from pyomo_wdro.solving.drivers._master import Master
from pyomo_wdro.solving.host._repair import snapped

# A fractional point is only worth cutting off if it understates a risk by this fraction.
_FRACTIONAL_SHORTFALL = 1e-3
# Rounds of cuts on fractional points at the root. Other nodes get one.
_ROOT_ROUNDS = 20
# The barrier method costs about as much as this many rounds of cuts on one assignment of the integers.
_VISITS = 8


class LazyCuts:
    """Finds the rows that a point violates, and repairs the integral points that it rejects."""

    def __init__(self, master: Master, tolerance: float, shortfall: float) -> None:
        self._master, self._tolerance, self._shortfall = master, tolerance, shortfall
        self._repaired: FloatArray | None = None
        self._visits: Counter[bytes] = Counter()
        self._unlogged = 0
        self._node, self._rounds = 0, 0

    def cuts(self, x: FloatArray, *, integral: bool, bound: float) -> Rows:
        master, program, progress = self._master, self._master.program, self._master.progress
        proposed = x * program.scale
        point = snapped(master.host, proposed, master.terms) if integral else proposed
        progress.prove(program.offset + bound * program.objective_unit)
        evaluations = master.evaluate(point, proposed)
        better = master.offer(evaluations, point) if integral else None

        parts, limit = [], self._shortfall if integral else _FRACTIONAL_SHORTFALL
        short = any(evaluation.shortfall > limit for evaluation in evaluations)
        if short or (integral and master.has_squares):
            parts.append(master.tangents(point, self._tolerance))
        if short:
            for separator, evaluation in zip(master.separators, evaluations, strict=True):
                if isinstance(separator, LinearCuts):
                    parts.append(separator.violated(evaluation, self._tolerance))
        rows = program.scaled(Affine.stack(parts), 1.0)
        # A row that the solver deems satisfied would bring the same point back for ever.
        felt = np.flatnonzero(rows.matrix @ x - rows.upper > self._tolerance * np.maximum(np.abs(rows.upper), 1))
        rows = Rows(rows.matrix[felt], rows.lower[felt], rows.upper[felt])
        if len(rows) and integral and self._keeps_coming_back(point):
            tight, best = master.solve_at_integers(point)
            rows = Rows.stack([rows, program.scaled(tight, 1.0)], program.width)
            better = better if best is None else best
        self._unlogged += len(rows)
        if better is not None:
            self._repaired = better / program.scale if len(rows) else None
            self.log()
        return rows

    def _keeps_coming_back(self, point: FloatArray) -> bool:
        """Whether it is time to solve for the continuous variables at these integers, rather than cut by cut."""
        master = self._master
        integers = point[master.program.integer].tobytes()
        self._visits[integers] += 1
        return bool(master.uses_barrier and integers and self._visits[integers] == _VISITS)

    def wants_fractional(self, nodes: int) -> bool:
        self._rounds = self._rounds + 1 if nodes == self._node else 1
        self._node = nodes
        return self._rounds <= (1 if nodes else _ROOT_ROUNDS)

    def repaired(self) -> FloatArray | None:
        point, self._repaired = self._repaired, None
        return point

    def log(self) -> None:
        """Put the cuts added since the last line into the history."""
        self._master.progress.record("callback", self._unlogged)
        self._unlogged = 0
