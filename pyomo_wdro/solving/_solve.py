"""`solve`: from a Pyomo model to a certified result."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from pyomo_wdro._arrays import number
from pyomo_wdro._errors import ModelError
from pyomo_wdro.programs._clock import Clock
from pyomo_wdro.programs._program import Status
from pyomo_wdro.solving._recursion import deep_expressions
from pyomo_wdro.solving._result import Result
from pyomo_wdro.solving.drivers._methods import BARRIER
from pyomo_wdro.solving.drivers._progress import Progress
from pyomo_wdro.solving.drivers._route import Route
from pyomo_wdro.solving.host import _load
from pyomo_wdro.solving.host._host import Host
from pyomo_wdro.solving.host._magnitudes import check_magnitudes
from pyomo_wdro.solving.host._monotonicity import check_directions
from pyomo_wdro.solving.host._reader import read_host
from pyomo_wdro.solving.plan._plan import open_source_plan, plan
from pyomo_wdro.solving.proof._explanation import explanation
from pyomo_wdro.solving.proof._prover import Prover


def solve(
    model: Any,
    solver: Any = "auto",
    method: str = "auto",
    *,
    cuts: str = "auto",
    rel_gap: float = 1e-6,
    abs_gap: float = 1e-9,
    time_limit: float | None = None,
    tee: bool = False,
    solver_options: Mapping[str, Any] | None = None,
) -> Result:
    """Solve a Pyomo model with risk blocks, and load the best feasible point into it.

    Afterwards each block's ``risk`` is the true worst-case risk of its coefficients. Without a feasible
    point, or after an error, the model is as it was.

    Parameters
    ----------
    model
        A concrete Pyomo model with at most one active objective.
    solver
        ``"gurobi"``, ``"highs"``, ``"clarabel"``, ``"scip"``, any other Pyomo solver's name or object,
        or ``"auto"``: open source for a continuous model, and for an integer one Gurobi if it is
        installed and its licence admits the model.
    method
        ``"barrier"`` (an interior-point method with the oracle inside it), ``"lazy"`` (cuts from a callback,
        in one search tree), ``"cutting_plane"`` (Algorithm 1), ``"hull"``, ``"hull_per_sample"``,
        ``"enumerate"`` or ``"auto"``.
    cuts
        ``"per_sample"`` (the paper's rows), ``"grouped"`` (sums of them, placed by the barrier method) or ``"auto"``.
    rel_gap, abs_gap
        The status is ``"optimal"`` once a valid bound is within either of the objective.
    time_limit
        In seconds. Like Ctrl-C, it ends the solve with the best point so far and a true gap.
    tee
        Print the plan with its reason, and the bounds and cuts of each iteration.
    solver_options
        Passed to the solver, in its own words.

    Returns
    -------
    Result
        Why the solve stopped, the objective and the proven bound. An infeasible model is a status, not an error.

    Raises
    ------
    ModelError
        If the model pushes a risk upward, or has a part that cannot be read.
    SolverError
        If the solver or the method cannot take the model, or fails.

    Examples
    --------
    >>> import pandas as pd, pyomo.environ as pyo, pyomo_wdro as wdro
    >>> days = wdro.MixedData(pd.DataFrame({"demand": [8.0, 10, 12, 14, 16]}))
    >>> m = pyo.ConcreteModel()
    >>> m.crates = pyo.Var(domain=pyo.NonNegativeIntegers)
    >>> def cost(m, row):
    ...     return 5 * m.crates + 3 * wdro.maximum(row["demand"] - 5 * m.crates, 0)
    >>> m.day = wdro.WorstCaseCost(cost=cost, data=days, radius=0.5)
    >>> m.objective = pyo.Objective(expr=m.day.risk)
    >>> result = wdro.solve(m, "highs")
    >>> result.status, round(result.objective, 3), m.crates.value
    ('optimal', 17.1, 3.0)
    """
    result, found = answer(
        model,
        suffixes=(),
        solver=solver,
        method=method,
        cuts=cuts,
        rel_gap=rel_gap,
        abs_gap=abs_gap,
        time_limit=time_limit,
        tee=tee,
        solver_options=solver_options,
    )
    if found is not None:
        found.load(model)
    return result


@deep_expressions()
def answer(
    model: Any,
    suffixes: Iterable[str],
    *,
    solver: Any,
    method: str,
    cuts: str,
    rel_gap: float,
    abs_gap: float,
    time_limit: float | None,
    tee: bool,
    solver_options: Mapping[str, Any] | None,
) -> tuple[Result, _load.Answer | None]:
    """`solve` without the loading. The answer has these `suffixes`, and those that the model imports."""
    clock = Clock(None if time_limit is None else number("time_limit", time_limit, infinite=True))
    if not isinstance(solver_options, Mapping | None):
        raise ModelError(f"solver_options must be a dict, not {solver_options!r}.")
    host = read_host(model)
    if not host.variables:
        raise ModelError("the model has no active risk block and no variables to solve for.")
    progress = Progress(host, clock, number("rel_gap", rel_gap), number("abs_gap", abs_gap), tee)
    check_magnitudes(host)
    possible_pushes = check_directions(host)
    planner = partial(plan, solver=solver, method=method, cuts=cuts, options=solver_options or {})
    prover = Prover(planner, possible_pushes)
    with clock.listening():
        prover.find_first_points(progress)
        status = prover.status(progress)
        if status == "stalled" and progress.x is None and possible_pushes:
            raise possible_pushes[0].error()
        found = _answer(progress, status, {*suffixes, *_load.imported_suffixes(model)})
    # On an integer host the barrier method feeds a search tree. The result names the method that was asked for.
    route = replace(prover.route, method=BARRIER) if method == BARRIER.name and host.is_integer else prover.route
    causes = explanation(host, clock) if status == "infeasible" else []
    result = _result(status, route, progress, [*prover.notes, *causes, *_remarks(host, status)])
    progress.say(f"\n{result}")
    return result, found


def _answer(progress: Progress, status: Status, suffixes: set[str]) -> _load.Answer | None:
    """The best point in the user's terms, with the entries of these suffixes."""
    host = progress.host
    x = progress.x
    if x is None:
        return None
    entries = {"slack": _load.slacks(host, x)} if "slack" in suffixes else {}
    if suffixes - {"slack"} and status == "optimal" and host.is_conic:
        # The rows of a written hull need duals too, and the solve has not seen those rows.
        has_hulls = any(block.is_written for block in host.blocks)
        at_hand = {} if has_hulls else _load.multipliers(host, x, progress.duals)
        entries |= at_hand or _multipliers_afresh(progress)
    return _load.Answer(_load.values(host, x), {name: entries[name] for name in entries if name in suffixes})


def _multipliers_afresh(progress: Progress) -> dict[str, Any]:
    """Solve again, with the hulls' own rows and by a route that has duals. They hold at every optimal point."""
    host = read_host(progress.host.model, hulls_as_rows=True)
    again = progress.beside(host, progress.rel_gap, progress.abs_gap)
    status = Prover(open_source_plan, check_directions(host)).status(again)
    return _load.multipliers(again.host, again.x, again.duals) if status == "optimal" and again.x is not None else {}


def _remarks(host: Host, status: Status) -> list[str]:
    remarks = [
        f"Block '{block.name}' has been changed, so its rows were solved as ordinary constraints."
        for block in host.changed_hulls
    ]
    if status == "stalled":
        remarks.append("The gap stopped closing, at the limit of the solver's accuracy or of its own options.")
    if status in ("stalled", "time_limit") and len(loose := host.unbounded_in_nonconvex_terms):
        remarks.append(
            f"'{host.variables[loose[0]].name}' is in a nonconvex term and lacks a bound. A global solver needs "
            "finite bounds there, and without them the model may be unbounded."
        )
    return remarks


def _result(status: Status, route: Route, progress: Progress, notes: list[str]) -> Result:
    sense = progress.host.sense
    solved = progress.x is not None
    return Result(
        status=status,
        objective=sense * progress.upper + 0.0 if solved else None,
        bound=sense * min(progress.lower, progress.upper) + 0.0,
        gap=progress.gap if solved else math.inf,
        solver=route.solver.name,
        method=route.method.name,
        cut_kind=None if route.cuts is None else route.cuts.name,
        history=progress.history(),
        cuts=progress.cuts,
        oracle_passes=progress.passes,
        seconds=progress.clock.elapsed,
        variables=progress.size[0],
        constraints=progress.size[1],
        message=" ".join(notes),
    )
