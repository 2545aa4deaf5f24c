"""Checking that the host never gains from a larger risk or penalty.

A block only bounds its risk from below. That equals the true risk if lowering it harms nothing.
"""

import numpy as np
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import differentiate, identify_variables
from pyomo.core.expr.calculus.diff_with_pyomo import DifferentiationException
from pyomo.repn import generate_standard_repn

from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._penalty import sizes_of
from pyomo_wdro.solving.backends._extras import PYOMO, Nonlinear
from pyomo_wdro.solving.host._host import Host


def pushed_upward(name: str, cause: str) -> ModelError:
    return ModelError(
        f"'{name}' is pushed upward by {cause}. A worst-case risk or a penalty is convex, so it can only be "
        "minimised or bounded from above, never maximised or bounded from below."
    )


def check_directions(host: Host) -> list[tuple[str, str]]:
    """Refuse a host that pushes a risk upward.

    Whether an equality that defines another variable does so shows only in solving. For each, return
    the arguments of `pushed_upward`.
    """
    check = _Check(host)
    for member in host.members:
        risk, price = member.block.risk, member.block.transport_price
        if risk.fixed or not risk.is_continuous() or (risk.lb is not None and risk.lb > member.least_risk):
            raise pushed_upward(risk.name, "being fixed, integer or given a lower bound")
        if cause := check.harm(member.risk, -1, frozenset(), risk.name):
            raise pushed_upward(risk.name, cause)
        restricted = price.fixed or not price.is_continuous() or (price.lb or 0) > 0 or price.ub is not None
        if restricted or check.harm(member.price, 1, None) or check.harm(member.price, -1, None):
            raise ModelError(
                f"'{price.name}' is fixed, bounded or used by the host, so the risk would not be the worst case. "
                "Leave it free, and read its value after solving."
            )
    for block in host.penalised:
        # The host sees only the sum of the sizes, so one stands for all.
        if cause := check.harm(host.columns_of(sizes_of(block))[0], -1, frozenset(), f"{block.name}.penalty"):
            raise pushed_upward(f"{block.name}.penalty", cause)
    return check.definitions


class _Check:
    def __init__(self, host: Host) -> None:
        self.host, self.by_column = host, host.matrix.tocsc()
        self.definitions: list[tuple[str, str]] = []
        self.reserved = {j for m in host.members for j in (*m.coefficients.tolist(), m.price, m.risk)} | set(host.sizes)
        self.own_rows = {id(row) for block in host.penalised for row in block._size_rows.values()}

    def harm(self, column: int, way: float, used: frozenset[int] | None, name: str = "") -> str | None:
        """What suffers when `column` moves in direction `way`. `used` holds equalities already followed."""
        host = self.host
        if self._objective_suffers(column, way):
            return f"objective '{host.objective.name if host.objective is not None else ''}'"
        for sos in host.extras.ordered_sets:
            if column in sos.columns:
                return sos.name
        for row in host.extras.nonlinear:
            if any(var is host.variables[column] for var in identify_variables(row.body)):
                low, high = np.sort(way * np.array(_slope_range(host, row, host.variables[column])))
                if (high > 0 and row.upper < np.inf) or (low < 0 and row.lower > -np.inf):
                    return row.name
        span = slice(*self.by_column.indptr[column : column + 2])
        for index, change in zip(self.by_column.indices[span], way * self.by_column.data[span], strict=True):
            limited = host.upper[index] < np.inf if change > 0 else host.lower[index] > -np.inf
            if limited and index not in (used or ()) and id(host.constraints[index]) not in self.own_rows:
                cause = f"constraint '{host.constraints[index].name}'"
                if used is None or not self._absorbed(index, column, change, used):
                    return cause
                if not used:
                    self.definitions.append((name, f"a limit on the variable that {cause} defines"))
        return None

    def _absorbed(self, index: int, column: int, change: float, used: frozenset[int]) -> bool:
        """Whether the row is an equality that defines a variable which can follow the change."""
        host = self.host
        if host.lower[index] != host.upper[index] or len(used) > 8:
            return False
        span = slice(*host.matrix.indptr[index : index + 2])
        return any(
            other != column
            and other not in self.reserved
            and not host.program.integer[other]
            and self.harm(other, -np.sign(change / factor), used | {index}) is None
            for other, factor in zip(host.matrix.indices[span], host.matrix.data[span], strict=True)
        )

    def _objective_suffers(self, column: int, way: float) -> bool:
        program = self.host.program
        worst = way * program.cost[column]
        if program.hessian is not None:
            row = program.hessian[[column]]
            factors = way * row.data
            worst += factors @ np.where(factors > 0, program.upper[row.indices], program.lower[row.indices])
        return bool(worst > 0)


def _slope_range(host: Host, row: Nonlinear, var: object) -> tuple[float, float]:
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
