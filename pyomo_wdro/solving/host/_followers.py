"""Variables such as `worst` in ``worst >= risk``, which must follow when a risk takes its true value."""

from collections.abc import Callable
from contextlib import closing
from functools import cached_property

import numpy as np
from pyomo.core.expr import identify_variables
from scipy.optimize import LinearConstraint, milp

from pyomo_wdro._arrays import BoolArray, FloatArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._compiled import is_wdro_block
from pyomo_wdro.programs._clock import Clock
from pyomo_wdro.programs._program import Program
from pyomo_wdro.solving.backends._backend import Backend, Request
from pyomo_wdro.solving.host._host import Host
from pyomo_wdro.solving.host._repair import RISK_TOLERANCE, snapped, with_risks, with_true_penalties

# The time allowed for finding the followers' best values.
_SECONDS = 10.0
_ADVICE = "Put the risk in the objective itself, or pass a scoring function."


class Followers:
    """The variables of a host that may move to make room for its risks.

    Attributes
    ----------
    may_follow : (columns,)
        The continuous variables that are no risk, price, coefficient of a risk, or absolute value in a penalty.
    """

    def __init__(self, host: Host) -> None:
        self._host = host
        self.may_follow: BoolArray = ~host.program.integer
        self.may_follow[[*host.block_columns, *host.penalty_columns]] = False

    @cached_property
    def exist(self) -> bool:
        """Whether a constraint ties a risk to such a variable, or to a penalty, which may have slack to give."""
        host = self._host
        can_give = self.may_follow.copy()
        can_give[host.penalty_columns] = True
        has_a_risk = abs(host.matrix[:, host.risk_columns]).sum(axis=1) > 0
        return bool(host.extras.nonlinear or (abs(host.matrix) @ can_give)[has_a_risk].any())

    def best_point(self, x: FloatArray, risks: list[float], attach: Callable[[Program], Backend]) -> FloatArray | None:
        """The best feasible point with these `risks` in which only followers differ from `x`, if there is one.

        `attach` gives a program a solver that can take the host.
        """
        if np.inf in risks:
            return None
        host = self._host
        program = host.program.copy()
        point = with_true_penalties(host, x[: program.width])
        for risk, value in zip(host.risks, risks, strict=True):
            if value > program.upper[risk.column] + RISK_TOLERANCE * risk.size(x, value):
                return None
            point[risk.column] = value
        is_held = ~self.may_follow
        program.lower[is_held] = point[is_held]
        program.upper[is_held] = point[is_held]
        with closing(attach(program)) as backend:
            found = backend.solve(Request(Clock(_SECONDS), relaxed=True))
        if found.status != "optimal" or found.x is None:
            return None
        return with_risks(host, np.where(is_held, point, snapped(host, found.x)), risks)

    def values_after(self, changes: dict[int, float]) -> dict[int, float]:
        """The best values of the followers that risks push, once the model's variables in `changes` have new values.

        Both dicts are by the variable's id. Every decision keeps its value in the model.
        """
        host = self._host
        program = host.program
        is_undecided = self._undecided()
        is_pushed = self._pushed(is_undecided)
        self._check_linear(is_pushed, is_undecided)
        if not is_pushed.any():
            return {}
        x = np.array([changes.get(id(var), var.value or 0.0) for var in host.variables])
        rows = abs(host.matrix) @ is_pushed > 0
        columns = np.flatnonzero(is_pushed)
        held = host.matrix[rows] @ np.where(is_pushed, 0, x)
        limits = LinearConstraint(host.matrix[rows][:, is_pushed], host.lower[rows] - held, host.upper[rows] - held)
        found = milp(program.cost[columns], constraints=limits, bounds=(program.lower[columns], program.upper[columns]))
        if not found.success:
            name = host.variables[columns[0]].name
            raise ModelError(f"scoring='objective' finds no value for '{name}' at the realized risks. {_ADVICE}")
        return {id(host.variables[j]): value for j, value in zip(columns, found.x.tolist(), strict=True)}

    def _undecided(self) -> BoolArray:
        """The free followers that are no part of a block, and on which no block's function depends."""
        host = self._host
        is_undecided = self.may_follow & (host.program.lower < host.program.upper)
        is_undecided &= [not is_wdro_block(var.parent_block()) for var in host.variables]
        for block in host.blocks:
            for expression in (*block.definitions, *(epigraph.expression for epigraph in block.epigraphs)):
                is_undecided[host.columns_in(expression)] = False
        return is_undecided

    def _pushed(self, candidates: BoolArray) -> BoolArray:
        """The candidates that a rising risk pushes against their cost, directly or through each other."""
        host = self._host
        by_row = host.matrix
        by_column = host.matrix.tocsc()
        is_pushed = np.zeros(len(candidates), dtype=bool)
        # Columns whose effect is still to be traced, each with the direction in which it moves.
        moving = [(column, 1.0) for column in host.risk_columns]
        while moving:
            column, direction = moving.pop()
            down = slice(*by_column.indptr[column : column + 2])
            for row, change in zip(by_column.indices[down], direction * by_column.data[down], strict=True):
                if np.isinf(host.upper[row] if change > 0 else host.lower[row]):
                    continue
                along = slice(*by_row.indptr[row : row + 2])
                for other, relief in zip(by_row.indices[along], -np.sign(change * by_row.data[along]), strict=True):
                    is_costly = relief * host.program.cost[other] >= 0 or host.lower[row] == host.upper[row]
                    if candidates[other] and not is_pushed[other] and is_costly:
                        is_pushed[other] = True
                        moving.append((other, relief))
        return is_pushed

    def _check_linear(self, is_pushed: BoolArray, is_undecided: BoolArray) -> None:
        """Refuse a follower that a linear program would misplace."""
        host = self._host
        curved = [] if host.program.hessian is None else [j for j in host.program.hessian.indices if is_pushed[j]]
        for row in host.extras.nonlinear:
            columns = host.columns_of(identify_variables(row.body))
            has_a_risk = row.constraint is not None and not set(columns).isdisjoint(host.risk_columns)
            curved += [j for j in columns if is_pushed[j] or (has_a_risk and is_undecided[j])]
        if curved:
            raise ModelError(
                f"scoring='objective' cannot follow a risk through '{host.variables[curved[0]].name}', which is in a "
                f"nonlinear expression. {_ADVICE}"
            )
