"""Handing a continuous program to Clarabel."""

from collections.abc import Callable, Mapping
from dataclasses import replace
from typing import Any

import clarabel
import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import SolverError
from pyomo_wdro.programs._affine import scale_rows
from pyomo_wdro.programs._program import Program, Rows, Solution, Status

_PRECISE = {
    "verbose": False,
    "tol_gap_abs": 2e-9,
    "tol_gap_rel": 2e-9,
    "tol_feas": 1e-9,
    "tol_infeas_abs": 1e-12,
    "tol_infeas_rel": 1e-12,
}
# A run that ends short of `_PRECISE` is still accurate if its residuals are below this.
_TRUSTED = 1e-8
# A row whose limit is farther than this from the origin is scaled down to this distance.
_DISTANT = 1e3
_VERDICTS: dict[str, Status] = {
    "PrimalInfeasible": "infeasible",
    "DualInfeasible": "unbounded",
    "AlmostDualInfeasible": "unbounded",
}


# The point of a failed run may overflow. It is then not accurate, and has no bound.
@np.errstate(over="ignore", invalid="ignore")
def solve_conic(
    program: Program,
    options: Mapping[str, Any] | None = None,
    stop: Callable[[], bool] | None = None,
    *,
    origin: FloatArray | None = None,
) -> Solution:
    """Solve `program`, ignoring integrality. An inexact run is ``"stalled"``.

    The `bound` of the solution is the dual objective less what its residual is worth at the point. That measures
    the accuracy of a program whose variables have known sizes, and proves nothing of any other: see `certified`.

    The solver measures from `origin`, which keeps its digits if that is near the optimum.
    """
    rows = Rows.stack(program.rows, program.width)
    lower, upper = program.lower / program.scale, program.upper / program.scale
    free = lower != upper
    x = np.zeros(program.width) if origin is None else np.pad(origin, (0, program.width - len(origin)))
    x = np.where(free, x / program.scale, lower)

    limits = Rows.stack([rows, Rows(sparse.eye_array(program.width, format="csr"), lower, upper)], program.width)
    live = np.append(np.ones(len(rows), dtype=bool), free)
    equal = limits.lower == limits.upper
    sides = [np.flatnonzero(live & side) for side in (equal, ~equal & (limits.upper < np.inf))]
    sides.append(np.flatnonzero(live & ~equal & (limits.lower > -np.inf)))
    order = np.concatenate(sides)
    sign = np.repeat([1.0, 1.0, -1.0], [len(side) for side in sides])
    ends = np.where(sign > 0, limits.upper[order], limits.lower[order])
    # Clarabel measures residuals against the largest slack, so a distant limit would hide those of the other rows.
    factors = sign / np.maximum(np.abs(ends - (limits.matrix @ x)[order]) / _DISTANT, 1)
    factors[: len(sides[0])] = 1
    linear = scale_rows(limits.matrix[order], factors)

    blocks, targets = [linear], [factors * ends]
    cones = [clarabel.ZeroConeT(len(sides[0])), clarabel.NonnegativeConeT(len(order) - len(sides[0]))]
    for batch in program.cones:
        blocks.append(-program.scaled(batch.entries, 1.0).matrix)
        targets.append(batch.entries.constant)
        exponential = batch.kind == "exponential"
        cones += [clarabel.ExponentialConeT() if exponential else clarabel.SecondOrderConeT(batch.size)] * len(batch)
    matrix = sparse.vstack(blocks, format="csr") if program.cones else linear

    hessian, cost = program.scaled_hessian(), program.scaled_cost()
    pull = hessian @ x if hessian.nnz else np.zeros_like(x)
    kept = free[hessian.row] & free[hessian.col] & (hessian.row <= hessian.col)
    place, count = np.cumsum(free) - 1, int(free.sum())
    triangle = sparse.csc_array(
        (hessian.data[kept], (place[hessian.row[kept]], place[hessian.col[kept]])), (count, count)
    )
    constant = float((cost + 0.5 * pull) @ x)
    target = np.concatenate(targets) - matrix @ x
    if not count:
        feasible = (np.abs(target[: len(sides[0])]) <= _TRUSTED).all() and (target[: len(order)] >= -_TRUSTED).all()
        return program.solution("optimal", x, constant) if feasible else Solution("infeasible")

    matrix, cost = matrix.tocsc()[:, free], (cost + pull)[free]
    settings = _settings(options or {})
    try:
        solver = clarabel.DefaultSolver(triangle, cost, matrix, target, cones, settings)
    except Exception as error:  # Clarabel has no class of its own for a bad setting.
        raise SolverError(f"Clarabel rejects its input: {error}. Check solver_options.") from None
    if stop is not None:
        solver.set_termination_callback(lambda _: stop())
    found, info = solver.solve(), solver.get_info()
    step, multipliers = np.array(found.x), np.array(found.z)
    if verdict := _VERDICTS.get(str(found.status)):
        return Solution(verdict)
    x[free] += step
    if not (np.isfinite(x).all() and np.isfinite(multipliers).all()):
        return Solution("stalled")
    duals, reduced = np.split(np.bincount(order, -factors * multipliers[: len(order)], len(limits)), [len(rows)])
    # At the tip of a cone, Clarabel's slacks lose their digits while its point stays feasible.
    infeasibility = min(info.res_primal, _violation(program, x * program.scale, target - matrix @ step, sides))
    residual = max(infeasibility / 10, info.res_dual, min(info.gap_abs, info.gap_rel) / 100)
    # "Solved" is only as good as the tolerances, which a user may have loosened.
    is_strict = settings.tol_feas <= _TRUSTED
    is_accurate = (str(found.status) == "Solved" and is_strict) or residual <= _TRUSTED
    imbalance = cost + multipliers @ matrix + triangle @ step + step @ triangle - triangle.diagonal() * step
    estimate = constant + min(found.obj_val, found.obj_val_dual) - np.abs(imbalance) @ np.abs(step)
    solution = program.solution("optimal", x, estimate, duals, reduced)
    solution = replace(solution, cone_duals=program.objective_unit * multipliers[len(order) :])
    return solution if is_accurate else replace(solution, status="stalled", bound=-np.inf)


def _violation(program: Program, x: FloatArray, slacks: FloatArray, sides: list[Any]) -> float:
    """By how much a point misses the rows and the second-order cones. Infinite with other cones."""
    equations, inequalities, _ = np.split(slacks, [len(sides[0]), sum(map(len, sides))])
    misses = [np.abs(equations), -inequalities]
    for batch in program.cones:
        if batch.kind == "exponential":
            return np.inf
        entries = batch.entries.at(x).reshape(-1, batch.size)
        misses.append(np.linalg.norm(entries[:, 1:], axis=1) - entries[:, 0])
    return float(np.concatenate(misses).max(initial=0))


def _settings(options: Mapping[str, Any]) -> Any:
    settings = clarabel.DefaultSettings()
    settings.direct_solve_method = "qdldl"
    for name, value in {**_PRECISE, **options}.items():
        try:
            setattr(settings, name, value)
        except (AttributeError, TypeError, OverflowError) as error:
            raise SolverError(f"Clarabel rejects the option {name}={value!r}: {error}.") from None
    return settings
