"""Turning a point of the master into a feasible point of the user's model."""

from collections.abc import Callable, Sequence

import numpy as np

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.blocks._penalty import least_sizes, sizes_of
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._clock import Clock
from pyomo_wdro.programs._program import Program
from pyomo_wdro.solving.backends._backend import Backend, Request
from pyomo_wdro.solving.host._feasibility import broken_nonlinear_rows, is_broken, onto_rows, violations
from pyomo_wdro.solving.host._host import Host

# A constraint on a risk holds to this fraction of its size.
RISK_TOLERANCE = 1e-7


def snapped(host: Host, x: FloatArray, terms: Sequence[Term] = ()) -> FloatArray:
    """`x` with the host's variables inside their bounds, whole where they must be, and on rows that they just miss.

    The coefficients of a cost get the values that these decisions give them. `terms` are those whose columns `x` has.
    """
    x = _within_domains(host, settled(x, terms))
    mended = onto_rows(host, x[: host.program.width])
    return x if mended is None else _within_domains(host, np.append(mended, x[len(mended) :]))


def settled(x: FloatArray, terms: Sequence[Term]) -> FloatArray:
    """`x` with the variables that follow from the terms' own columns worked out from those."""
    x = x.copy()
    for term in terms:
        term.settle(x)
    return x


def _within_domains(host: Host, x: FloatArray) -> FloatArray:
    program, x = host.program, x.copy()
    head = x[: program.width]
    x[: program.width] = np.where(program.integer, head.round(), head).clip(program.lower, program.upper) + 0.0
    for member in host.costs:
        x[member.coefficients] = member.defined(host.extras, x)
    return x


def with_true_penalties(host: Host, x: FloatArray) -> FloatArray:
    """`x` without the slack that a penalty's absolute values keep where nothing presses on them."""
    x, columns = x.copy(), host.extras.columns
    for block in host.penalised:
        beta = [x[columns[id(var)]] if id(var) in columns else var.value for var in block._coefficients]
        least = {columns[id(var)]: value for var, value in least_sizes(block, beta) if id(var) in columns}
        sizes = host.columns_of(sizes_of(block))
        if sum(least[column] for column in sizes) < x[sizes].sum():
            x[list(least)] = list(least.values())
    return x


def substituted(host: Host, x: FloatArray, risks: list[float], slack: float = RISK_TOLERANCE) -> FloatArray | None:
    """The host's part of `x` with the true risks in place of the master's, if that is feasible."""
    x = x[: host.program.width]
    columns = host.risks
    point, allowance = x.copy(), np.zeros(len(x))
    point[columns] = risks
    sizes = [member.size(x, risk) for member, risk in zip(host.members, risks, strict=True)]
    allowance[columns] = slack * np.array(sizes) + 1e-3 * slack * host.program.scale[columns]
    if (point > host.program.upper + allowance).any():
        return None
    if len(host.lower):
        by_row = abs(host.matrix) @ allowance
        if is_broken(host, x, by_row).any() or (violations(host, point) > violations(host, x) + by_row).any():
            return None
    if host.epigraph is not None:
        point[host.epigraph[0]] += host.extras.value(host.epigraph[1], point)
    return None if broken_nonlinear_rows(host, point, slack) else point


def completed(host: Host, solver: Callable[[Program], Backend], x: FloatArray, risks: list[float]) -> FloatArray | None:
    """The best point with the coefficients and integers of `x` and these risks, if there is one.

    This serves hosts in which other variables must follow a risk, such as ``worst >= risk``.
    """
    program, point = host.program.copy(), with_true_penalties(host, x[: host.program.width])
    held = program.integer.copy()
    held[host.sizes] = True
    for member, risk in zip(host.members, risks, strict=True):
        if risk > program.upper[member.risk] + RISK_TOLERANCE * member.size(x, risk):
            return None
        point[member.risk] = risk
        held[[*member.coefficients, member.price, member.risk]] = True
    program.lower[held] = program.upper[held] = point[held]
    backend = solver(program)
    try:
        found = backend.solve(Request(Clock(10.0), relaxed=True))
    finally:
        backend.close()
    if found.status != "optimal" or found.x is None:
        return None
    return substituted(host, np.where(held, point, snapped(host, found.x)), risks)
