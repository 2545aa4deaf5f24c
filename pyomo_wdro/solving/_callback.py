"""The oracle inside a solver's search tree. Gurobi and SCIP share it."""

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Rows
from pyomo_wdro.solving._master import Master
from pyomo_wdro.solving._repair import snapped
from pyomo_wdro.solving.cuts._fixed import FixedCuts

# A fractional point is only worth cutting off if it understates a risk by this fraction.
_FRACTIONAL_SHORTFALL = 1e-3
_ROOT_ROUNDS = 20


class LazyCuts:
    """Finds the rows that a point violates, and repairs the integral points that it rejects."""

    def __init__(self, master: Master, tolerance: float, shortfall: float) -> None:
        self._master, self._tolerance, self._shortfall = master, tolerance, shortfall
        self._repaired: FloatArray | None = None
        self._unlogged = 0
        self._node, self._rounds = 0, 0

    def cuts(self, x: FloatArray, *, integral: bool, bound: float) -> Rows:
        master, program, progress = self._master, self._master.program, self._master.progress
        point = snapped(master.host, x * program.scale) if integral else x * program.scale
        progress.prove(program.offset + bound * program.objective_unit)
        readings = master.read(point)
        better = master.offer(readings, point) if integral else None

        parts, limit = [], self._shortfall if integral else _FRACTIONAL_SHORTFALL
        short = any(reading.shortfall > limit for reading in readings)
        if short or (integral and master.has_squares):
            parts.append(master.tangents(point, self._tolerance))
        if short:
            for separator, reading in zip(master.separators, readings, strict=True):
                if isinstance(separator, FixedCuts):
                    parts.append(separator.violated(reading, self._tolerance))
        rows = program.scaled(Affine.stack(parts), 1.0)
        # A row that the solver deems satisfied would bring the same point back for ever.
        felt = np.flatnonzero(rows.matrix @ x - rows.upper > self._tolerance * np.maximum(np.abs(rows.upper), 1))
        self._unlogged += len(felt)
        if better is not None:
            self._repaired = better / program.scale if len(felt) else None
            self.log()
        return Rows(rows.matrix[felt], rows.lower[felt], rows.upper[felt])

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
