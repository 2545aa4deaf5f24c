"""A program in the form that the barrier method works on."""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.programs._program import Program, Rows, Solution
from pyomo_wdro.solving.barrier._slack_cone import Cone

# A row holds if it is off by less than this fraction of its unit and its terms.
_FEASIBLE = 1e-9


class StandardForm:
    """Minimise a convex quadratic subject to ``equations @ x = targets`` and ``limits - matrix @ x`` in a cone.

    `x` is in the user's units and has all the program's columns, but only the `free` ones move. Rows and
    the objective are in their own units. Integrality is ignored.

    Parameters
    ----------
    risk_columns
        The samples' rows imply their lower bounds. Leaving those out keeps the interior wide.
    """

    def __init__(self, program: Program, risk_columns: IntArray) -> None:
        self.program, width = program, program.width
        self.risk_columns = risk_columns
        self.free = np.flatnonzero(program.lower < program.upper)
        self.cost = program.cost / program.objective_unit
        self.offset = program.offset / program.objective_unit
        per_unit = sparse.diags_array(1 / program.scale, format="csr")
        self.hessian = (per_unit @ program.scaled_hessian() @ per_unit).tocsr()

        rows = Rows.stack(program.rows, width)
        self._height = len(rows)
        lower = program.lower / program.scale
        lower[risk_columns] = -np.inf
        matrix = sparse.vstack([rows.matrix @ per_unit, per_unit[self.free]], format="csr")
        low = np.append(rows.lower, lower[self.free])
        high = np.append(rows.upper, (program.upper / program.scale)[self.free])

        held = np.where(program.lower < program.upper, 0.0, program.lower)
        moves = abs(matrix) @ (program.lower < program.upper) > 0
        excess = np.maximum(low - matrix @ held, matrix @ held - high)[~moves]
        self.is_contradictory = bool(
            (excess > _FEASIBLE).any() or (low > high).any() or (program.lower > program.upper).any()
        )
        self._equal = np.flatnonzero(moves & (low == high))
        above, below = (np.flatnonzero(moves & (low < high) & np.isfinite(end)) for end in (high, low))
        self._sided, self._signs = np.append(above, below), np.repeat([1.0, -1.0], [len(above), len(below)])

        self.equations, self.targets = matrix[self._equal], high[self._equal]
        cones = [-batch.entries.matrix(width) for batch in program.cones]
        self.matrix = sparse.vstack([matrix[above], -matrix[below], *cones], format="csr")
        self.limits = np.concatenate([high[above], -low[below], *(batch.entries.constant for batch in program.cones)])
        self.cone = Cone(len(self._sided), [(len(batch), batch.size) for batch in program.cones])
        # The barrier's weight on each cone, against 1 for a cut of every sample.
        self.row_weight = 1 / max(self.cone.degree, 1)
        self.is_bound = np.zeros(len(self.limits), dtype=bool)
        self.is_bound[: len(self._sided)] = self._sided >= self._height

    @cached_property
    def by_column(self) -> Any:
        """The equations' and then the cone's rows, transposed."""
        return sparse.vstack([self.equations, self.matrix]).T.tocsr()

    @cached_property
    def magnitudes(self) -> Any:
        """The absolute values of `by_column`."""
        return abs(self.by_column)

    def objective(self, x: FloatArray) -> float:
        return self.offset + float(x @ (self.cost + 0.5 * (self.hessian @ x)))

    def gradient(self, x: FloatArray) -> FloatArray:
        return self.cost + self.hessian @ x

    def slack(self, x: FloatArray) -> FloatArray:
        return self.limits - self.matrix @ x

    def central_multipliers(self, slack: FloatArray, mu: float) -> FloatArray:
        return self.row_weight * mu * self.cone.inverse(slack)

    def is_feasible(self, x: FloatArray) -> bool:
        allowed = [_FEASIBLE * (1 + 1e-3 * (abs(rows) @ np.abs(x))) for rows in (self.equations, self.matrix)]
        inside = self.cone.margin(self.slack(x)) >= -self.cone.total(allowed[1])
        return bool(inside.all() and (np.abs(self.equations @ x - self.targets) <= allowed[0]).all())

    def solution(self, bound: float, reduced: FloatArray, of_equations: FloatArray, of_cone: FloatArray) -> Solution:
        """A bound and its multipliers in the program's terms."""
        unit, (of_rows, of_cones) = self.program.objective_unit, np.split(of_cone, [len(self._sided)])
        rows, multipliers = np.append(self._equal, self._sided), np.append(of_equations, self._signs * of_rows)
        duals = -unit * np.bincount(rows, multipliers, self._height)[: self._height].astype(float)
        return Solution("optimal", None, unit * bound, duals, unit * of_cones, unit * reduced)
