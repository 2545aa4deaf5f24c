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

# Clarabel's settings, unless the user gives others. They are tighter than its defaults.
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
# The statuses with which Clarabel claims that there is no optimum.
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

    Parameters
    ----------
    options
        Clarabel's settings, by name.
    stop
        Asked after each iteration whether to stop.
    origin
        The point from which the solver measures. It keeps more digits if that is near the optimum.
    """
    form = _ClarabelForm(program, origin)
    if not form.is_free.any():
        return form.solution_without_variables()
    settings = _settings(options or {})
    try:
        solver = clarabel.DefaultSolver(form.hessian, form.cost, form.matrix, form.limits, form.cones, settings)
    except Exception as error:  # Clarabel has no class of its own for a bad setting.
        raise SolverError(f"Clarabel rejects its input: {error}. Check solver_options.") from None
    if stop is not None:
        solver.set_termination_callback(lambda _: stop())
    found = solver.solve()
    if verdict := _VERDICTS.get(str(found.status)):
        return Solution(verdict)

    step = np.array(found.x)
    multipliers = np.array(found.z)
    if not (np.isfinite(form.point(step)).all() and np.isfinite(multipliers).all()):
        return Solution("stalled")
    solution = form.solution(step, multipliers, min(found.obj_val, found.obj_val_dual))
    # "Solved" is only as good as the tolerances, which a user may have loosened.
    is_solved = str(found.status) == "Solved" and settings.tol_feas <= _TRUSTED
    if is_solved or _residual(solver.get_info(), form.violation(step)) <= _TRUSTED:
        return solution
    return replace(solution, status="stalled", bound=-np.inf)


class _ClarabelForm:
    """Minimise ``cost @ step + step @ H @ step / 2`` subject to ``limits - matrix @ step`` in the `cones`.

    The step leads from the origin, in the solver's units and in the columns that are not fixed. The rows are the
    equations, the upper limits, the lower limits, and then the entries of the program's cones.

    Attributes
    ----------
    hessian
        The upper triangle of ``H``.
    is_free
        Which of the program's columns the step has.
    """

    def __init__(self, program: Program, origin: FloatArray | None) -> None:
        self._program = program
        lower = program.lower / program.scale
        upper = program.upper / program.scale
        self.is_free = lower != upper
        start = np.zeros(program.width) if origin is None else np.pad(origin, (0, program.width - len(origin)))
        self._origin = np.where(self.is_free, start / program.scale, lower)
        self._set_constraints(lower, upper)
        self._set_objective()

    def _set_constraints(self, lower: FloatArray, upper: FloatArray) -> None:
        """Write the rows, the bounds `lower` and `upper`, and the cones."""
        program = self._program
        bounds = Rows(sparse.eye_array(program.width, format="csr"), lower, upper)
        rows = Rows.stack([Rows.stack(program.rows, program.width), bounds], program.width)
        is_needed = np.append(np.ones(program.height, dtype=bool), self.is_free)
        is_equation = rows.lower == rows.upper
        equations = np.flatnonzero(is_needed & is_equation)
        above = np.flatnonzero(is_needed & ~is_equation & (rows.upper < np.inf))
        below = np.flatnonzero(is_needed & ~is_equation & (rows.lower > -np.inf))
        self._equation_count = len(equations)
        # Each of Clarabel's linear rows is one of `rows`, times a factor.
        self._sources = np.concatenate([equations, above, below])
        signs = np.repeat([1.0, -1.0], [len(equations) + len(above), len(below)])
        ends = np.where(signs > 0, rows.upper[self._sources], rows.lower[self._sources])
        # Clarabel measures residuals against the largest slack, so a distant limit would hide those of the other rows.
        distances = np.abs(ends - (rows.matrix @ self._origin)[self._sources])
        self._factors = signs / np.maximum(distances / _DISTANT, 1)
        self._factors[: len(equations)] = 1

        blocks = [scale_rows(rows.matrix[self._sources], self._factors)]
        limits = [self._factors * ends]
        self.cones = [clarabel.ZeroConeT(len(equations)), clarabel.NonnegativeConeT(len(above) + len(below))]
        for batch in program.cones:
            blocks.append(-program.scaled(batch.entries, 1.0).matrix)
            limits.append(batch.entries.constant)
            cone = clarabel.ExponentialConeT() if batch.kind == "exponential" else clarabel.SecondOrderConeT(batch.size)
            self.cones += [cone] * len(batch)
        matrix = sparse.vstack(blocks, format="csr") if program.cones else blocks[0]
        self.limits = np.concatenate(limits) - matrix @ self._origin
        self.matrix = matrix.tocsc()[:, self.is_free]

    def _set_objective(self) -> None:
        """Expand the objective about the origin."""
        hessian = self._program.scaled_hessian()
        cost = self._program.scaled_cost()
        quadratic_slopes = hessian @ self._origin if hessian.nnz else np.zeros_like(cost)
        self._objective_at_origin = float((cost + 0.5 * quadratic_slopes) @ self._origin)
        self.cost = (cost + quadratic_slopes)[self.is_free]
        is_kept = self.is_free[hessian.row] & self.is_free[hessian.col] & (hessian.row <= hessian.col)
        place = np.cumsum(self.is_free) - 1
        entries = (hessian.data[is_kept], (place[hessian.row[is_kept]], place[hessian.col[is_kept]]))
        self.hessian = sparse.csc_array(entries, (len(self.cost), len(self.cost)))

    def point(self, step: FloatArray) -> FloatArray:
        """The end of a step, in all the columns and in the solver's units."""
        x = self._origin.copy()
        x[self.is_free] += step
        return x

    def violation(self, step: FloatArray) -> float:
        """By how much the end of a step misses the rows and the second-order cones. Infinite with other cones."""
        x = self.point(step) * self._program.scale
        slack = self.limits - self.matrix @ step
        of_equations, of_inequalities, _ = np.split(slack, [self._equation_count, len(self._sources)])
        violations = [np.abs(of_equations), -of_inequalities]
        for batch in self._program.cones:
            if batch.kind == "exponential":
                return np.inf
            entries = batch.entries.at(x).reshape(-1, batch.size)
            violations.append(np.linalg.norm(entries[:, 1:], axis=1) - entries[:, 0])
        return float(np.concatenate(violations).max(initial=0))

    def solution(self, step: FloatArray, multipliers: FloatArray, objective: float) -> Solution:
        """Clarabel's point, multipliers and objective, translated to the program's rows and the user's units."""
        program = self._program
        of_rows, of_cones = np.split(multipliers, [len(self._sources)])
        by_source = np.bincount(self._sources, -self._factors * of_rows, program.height + program.width)
        duals, reduced = np.split(by_source, [program.height])
        triangle = self.hessian
        dual_residual = (
            self.cost + multipliers @ self.matrix + triangle @ step + step @ triangle - triangle.diagonal() * step
        )
        bound = self._objective_at_origin + objective - np.abs(dual_residual) @ np.abs(step)
        solution = program.solution("optimal", self.point(step), bound, duals, reduced)
        return replace(solution, cone_duals=program.objective_unit * of_cones)

    def solution_without_variables(self) -> Solution:
        """The solution if every column is fixed: the origin, provided that it satisfies the linear rows."""
        of_equations, of_inequalities, _ = np.split(self.limits, [self._equation_count, len(self._sources)])
        if (np.abs(of_equations) <= _TRUSTED).all() and (of_inequalities >= -_TRUSTED).all():
            return self._program.solution("optimal", self._origin, self._objective_at_origin)
        return Solution("infeasible")


def _residual(info: Any, violation: float) -> float:
    """One measure of a run's error, from Clarabel's `info` and the `violation` of the constraints at its point."""
    # At the tip of a cone, Clarabel's slacks lose their digits while its point stays feasible.
    infeasibility = min(info.res_primal, violation)
    return max(infeasibility / 10, info.res_dual, min(info.gap_abs, info.gap_rel) / 100)


def _settings(options: Mapping[str, Any]) -> Any:
    """Clarabel's settings object, with the user's options on top of ours."""
    settings = clarabel.DefaultSettings()
    settings.direct_solve_method = "qdldl"
    for name, value in {**_PRECISE, **options}.items():
        try:
            setattr(settings, name, value)
        except (AttributeError, TypeError, OverflowError) as error:
            raise SolverError(f"Clarabel rejects the option {name}={value!r}: {error}.") from None
    return settings
