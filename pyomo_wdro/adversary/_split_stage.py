"""A bound on a stage's worst cost that needs no bound on its multipliers.

Share the right-hand sides out among the columns that can move. Each column then solves the stage on its own share,
once for each of its options. Whatever options are taken, the sum of their solutions is feasible, so the sum of the
columns' worst costs is a bound. With the best shares it is the bound of an affine decision rule, and is often exact.
"""

from functools import cached_property
from typing import Any

import highspy
import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._stage import Stage
from pyomo_wdro.adversary._stage_solver import linear_program, set_row_limits
from pyomo_wdro.programs._clock import Clock

_State = highspy.HighsModelStatus
# A program with more entries than this would take longer than it could save.
_MOST_ENTRIES = 500_000
# From the last basis, the simplex method gets this many pivots for each row. Then the interior-point method is quicker.
_PIVOTS_PER_ROW = 0.5


class SplitStage:
    """The linear program of the best shares. It is built on first use, and later solves start from the last basis.

    Its variables are a copy of the stage's for each option, and for each column its share and its worst cost.

    Parameters
    ----------
    counts
        The most options that each column may have.

    Attributes
    ----------
    height
        About the number of its rows.
    """

    def __init__(self, stage: Stage, counts: IntArray) -> None:
        self._stage = stage
        self.counts = counts
        self._starts = np.cumsum(counts) - counts
        self._units = np.append(stage.row_units, stage.cost_unit)
        self.height = int(counts.sum()) * len(self._units)
        self.is_small_enough = bool(counts.sum() * stage.matrix.nnz <= _MOST_ENTRIES)

    def bound(
        self, values: FloatArray, changes: dict[int, FloatArray], clock: Clock
    ) -> tuple[float, dict[int, FloatArray]]:
        """A value that the cost does not exceed under any options, and by column their probabilities in the dual.

        The bound is infinite, and there are no probabilities, if no shares work.

        Parameters
        ----------
        values : (forms,)
            The forms before any option is taken.
        changes
            By column, what each of its options adds to the forms: (options, forms). Costs are net of transport.
        """
        # A column that is not listed has one option, which changes nothing. Unused copies have no limits.
        lower = np.full((self.counts.sum(), len(self._units)), -np.inf)
        lower[self._starts] = 0
        spans = {k: slice(self._starts[k], self._starts[k] + len(options)) for k, options in changes.items()}
        for column, span in spans.items():
            lower[span] = changes[column] / self._units
        upper = np.where(np.append(self._stage.is_equation, False) & np.isfinite(lower), lower, np.inf)
        sides = values[:-1] / self._units[:-1]

        highs = self._highs
        set_row_limits(highs, np.append(sides, lower), np.append(sides, upper))
        highs.setOptionValue("time_limit", highs.getRunTime() + clock.remaining)
        for method in ("simplex", "ipm") if highs.getBasis().valid else ("ipm",):
            highs.setOptionValue("solver", method)
            highs.run()
            if highs.getModelStatus() in (_State.kOptimal, _State.kInfeasible):
                break
        if highs.getModelStatus() != _State.kOptimal:
            return np.inf, {}
        probabilities = np.array(highs.getSolution().row_dual[len(sides) :]).reshape(lower.shape)[:, -1]
        bound = float(values[-1] + highs.getObjectiveValue() * self._units[-1])
        return bound, {column: probabilities[span] for column, span in spans.items()}

    @cached_property
    def _highs(self) -> Any:
        stage = self._stage
        forms = len(self._units)
        columns = len(self.counts)
        copies = int(self.counts.sum())
        one_copy = sparse.vstack([stage.scaled_matrix, -stage.scaled_cost[None, :]])
        has_owner = sparse.eye_array(columns, format="csr")[np.repeat(np.arange(columns), self.counts)]
        # A column has a variable for each form: minus its share of a right-hand side, and last its worst cost.
        matrix = sparse.block_array(
            [
                [None, sparse.kron(np.ones((1, columns)), -sparse.eye_array(forms - 1, forms))],
                [sparse.block_diag([one_copy] * copies), sparse.kron(has_owner, sparse.eye_array(forms))],
            ],
            format="csr",
        )
        matrix.eliminate_zeros()
        lower = np.tile(np.where(stage.is_signed, 0.0, -np.inf), copies)
        cost = np.append(np.zeros(len(lower)), np.tile(np.arange(forms) == forms - 1, columns))
        highs = linear_program(matrix, cost, np.append(lower, np.full(columns * forms, -np.inf)))
        highs.setOptionValue("simplex_iteration_limit", int(_PIVOTS_PER_ROW * self.height))
        highs.setOptionValue("presolve", "choose")
        return highs
