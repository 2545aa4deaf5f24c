"""Checking that the host never gains from a larger risk or penalty.

A block only bounds its risk from below. That bound equals the true risk if lowering the risk harms nothing.
"""

from dataclasses import dataclass

import numpy as np
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import differentiate, identify_variables
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException
from pyomo.repn import generate_standard_repn

from pyomo_wdro._errors import ModelError
from pyomo_wdro.solving.backends._extras import PYOMO, Nonlinear
from pyomo_wdro.solving.host._followers import Followers
from pyomo_wdro.solving.host._host import Host

# A change is traced through at most this many equations in a row.
_MOST_EQUATIONS = 8


@dataclass(frozen=True)
class UpwardPush:
    """A risk or a penalty, by its name, and the part of the model that would gain if it were larger."""

    name: str
    cause: str

    def error(self) -> ModelError:
        return ModelError(
            f"'{self.name}' is pushed upward by {self.cause}. A worst-case risk or a penalty is convex, so it can only "
            "be minimised or bounded from above, never maximised or bounded from below."
        )


def check_directions(host: Host) -> list[UpwardPush]:
    """Refuse a host that pushes a risk upward, and return the pushes that only a solve can confirm.

    Those come from an equation that defines another variable, whose bounds may or may not get in the way.
    """
    tracer = _Tracer(host)
    for risk in host.risks:
        var = host.variables[risk.column]
        if var.fixed or not var.is_continuous() or (var.lb is not None and var.lb > risk.least_value):
            raise UpwardPush(var.name, "being fixed, integer or given a lower bound").error()
        tracer.check_may_fall(risk.column, var.name)
        price = host.variables[risk.price]
        is_restricted = price.fixed or not price.is_continuous() or (price.lb or 0) > 0 or price.ub is not None
        if is_restricted or tracer.is_used(risk.price):
            raise ModelError(
                f"'{price.name}' is fixed, bounded or used by the host, so the risk would not be the worst case. "
                "Leave it free, and read its value after solving."
            )
    for penalty in host.penalties:
        # The host sees only the sum of the sizes, so one stands for all.
        tracer.check_may_fall(host.columns_of(penalty.sizes)[0], penalty.name)
    return tracer.possible_pushes


class _Tracer:
    """Finds the part of a host that suffers when one variable moves."""

    def __init__(self, host: Host) -> None:
        self._host = host
        self._by_column = host.matrix.tocsc()
        self._may_follow = Followers(host).may_follow
        self._penalty_rows = {id(row) for penalty in host.penalties for row in penalty.rows}
        self.possible_pushes: list[UpwardPush] = []

    def check_may_fall(self, column: int, name: str) -> None:
        if cause := self._victim(column, -1, frozenset()):
            raise UpwardPush(name, cause).error()
        for row, _ in self._rows_against(column, -1):
            cause = f"a limit on the variable that constraint '{self._host.constraints[row].name}' defines"
            self.possible_pushes.append(UpwardPush(name, cause))

    def is_used(self, column: int) -> bool:
        """Whether anything in the host resists a move of this column, up or down."""
        return any(self._nonlinear_victim(column, way) or self._rows_against(column, way) for way in (1, -1))

    def _victim(self, column: int, direction: float, followed: frozenset[int]) -> str | None:
        """What suffers when a column moves in a direction. `followed` holds the equations that led to it."""
        if cause := self._nonlinear_victim(column, direction):
            return cause
        for row, change in self._rows_against(column, direction):
            if row not in followed and not self._is_absorbed(row, column, change, followed):
                return f"constraint '{self._host.constraints[row].name}'"
        return None

    def _rows_against(self, column: int, direction: float) -> list[tuple[int, float]]:
        """The linear rows that the move takes towards a limit, each with the change in its body."""
        host = self._host
        span = slice(*self._by_column.indptr[column : column + 2])
        return [
            (row, change)
            for row, change in zip(self._by_column.indices[span], direction * self._by_column.data[span], strict=True)
            if np.isfinite(host.upper[row] if change > 0 else host.lower[row])
            and id(host.constraints[row]) not in self._penalty_rows
        ]

    def _is_absorbed(self, row: int, column: int, change: float, followed: frozenset[int]) -> bool:
        """Whether the row is an equation that defines a variable which can follow the change."""
        host = self._host
        if host.lower[row] != host.upper[row] or len(followed) > _MOST_EQUATIONS:
            return False
        span = slice(*host.matrix.indptr[row : row + 2])
        return any(
            other != column
            and self._may_follow[other]
            and self._victim(other, -np.sign(change / factor), followed | {row}) is None
            for other, factor in zip(host.matrix.indices[span], host.matrix.data[span], strict=True)
        )

    def _nonlinear_victim(self, column: int, direction: float) -> str | None:
        """What suffers from the move, other than a linear row: the objective, an ordered set or a nonlinear row."""
        host = self._host
        if self._objective_suffers(column, direction):
            return f"objective '{host.objective.name}'"
        for sos in host.extras.ordered_sets:
            if column in sos.columns:
                return sos.name
        for row in host.extras.nonlinear:
            if any(var is host.variables[column] for var in identify_variables(row.body)):
                low, high = np.sort(direction * np.array(_slope_range(host, row, host.variables[column])))
                if (high > 0 and row.upper < np.inf) or (low < 0 and row.lower > -np.inf):
                    return row.name
        return None

    def _objective_suffers(self, column: int, direction: float) -> bool:
        program = self._host.program
        steepest = direction * program.cost[column]
        if program.hessian is not None:
            row = program.hessian[[column]]
            factors = direction * row.data
            steepest += factors @ np.where(factors > 0, program.upper[row.indices], program.lower[row.indices])
        return bool(steepest > 0)


def _slope_range(host: Host, row: Nonlinear, var: object) -> tuple[float, float]:
    """Bounds on the derivative of a row's body in one variable, within the bounds of all."""
    body = host.extras.translate(row, host.variables.__getitem__, PYOMO)
    parts = generate_standard_repn(body, quadratic=False)
    if not any(other is var for other in parts.nonlinear_vars):
        slope = sum(a for a, other in zip(parts.linear_coefs, parts.linear_vars, strict=True) if other is var)
        return slope, slope
    try:
        slope = differentiate(body, wrt=var, mode=differentiate.Modes.reverse_symbolic)
    except DifferentiationException:
        return -np.inf, np.inf
    low, high = (slope, slope) if isinstance(slope, int | float) else compute_bounds_on_expr(slope)
    return -np.inf if low is None else low, np.inf if high is None else high
