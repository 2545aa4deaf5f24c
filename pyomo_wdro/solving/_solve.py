"""`solve`: from a Pyomo model to a certified result."""

import math
from collections.abc import Iterable, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

from pyomo_wdro._arrays import number
from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._written_rows import HullBlockData
from pyomo_wdro.programs._clock import Clock
from pyomo_wdro.programs._program import Status
from pyomo_wdro.solving._recursion import deep_expressions
from pyomo_wdro.solving._result import Result
from pyomo_wdro.solving.drivers._progress import Progress
from pyomo_wdro.solving.drivers._route import Route
from pyomo_wdro.solving.host import _load
from pyomo_wdro.solving.host._host import Host
from pyomo_wdro.solving.host._magnitudes import check_magnitudes
from pyomo_wdro.solving.host._monotonicity import check_directions, pushed_upward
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
        or ``"auto"``: open source for a continuous host, and for an integer one Gurobi if it is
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
        Print the bounds and cuts of each iteration.
    solver_options
        Passed to the solver, in its own words.
    """
    settings: dict[str, Any] = {
        "cuts": cuts,
        "rel_gap": rel_gap,
        "abs_gap": abs_gap,
        "time_limit": time_limit,
        "tee": tee,
    }
    result, found = answer(model, (), solver=solver, method=method, solver_options=solver_options, **settings)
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
    host = Host(model)
    if not host.variables:
        raise ModelError("the model has no active risk block and no variables to solve for.")
    progress = Progress(host, clock, number("rel_gap", rel_gap), number("abs_gap", abs_gap), tee)
    check_magnitudes(host)
    definitions = check_directions(host)
    run = Prover(partial(plan, solver=solver, method=method, cuts=cuts, options=solver_options or {}), definitions)
    with clock.listening():
        status = run.status(progress)
        if status == "stalled" and progress.x is None and definitions:
            raise pushed_upward(*definitions[0])
        found = _answer(progress, status, {*suffixes, *_load.imported_suffixes(model)})
    route = replace(run.route, method="barrier") if method == "barrier" and host.is_integer else run.route
    causes = explanation(host, clock) if status == "infeasible" else []
    result = _result(status, route, progress, [*run.notes, *causes, *_remarks(host, status)])
    progress.say(f"\n{result}")
    return result, found


def _answer(progress: Progress, status: Status, suffixes: set[str]) -> _load.Answer | None:
    host, x = progress.host, progress.x
    if x is None:
        return None
    entries = {"slack": _load.slacks(host, x)} if "slack" in suffixes else {}
    if suffixes - {"slack"} and status == "optimal" and host.is_conic:
        has_hulls = any(isinstance(member.block, HullBlockData) for member in host.members)
        entries |= (not has_hulls and _load.multipliers(host, x, progress.duals)) or _multipliers_afresh(progress)
    return _load.Answer(_load.values(host, x), {name: entries[name] for name in entries if name in suffixes})


def _multipliers_afresh(progress: Progress) -> dict[str, Any]:
    """Solve again, with the hulls' own rows and by a route that has duals. They hold at every optimal point."""
    host = Host(progress.host.model, hulls_as_rows=True)
    again = Progress(host, progress.clock, progress.rel_gap, progress.abs_gap, False)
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
    sense, solved = progress.host.sense, progress.x is not None
    return Result(
        status=status,
        objective=sense * progress.upper + 0.0 if solved else None,
        bound=sense * min(progress.lower, progress.upper) + 0.0,
        gap=progress.gap if solved else math.inf,
        solver=route.solver,
        method=route.method,
        cut_kind=route.cuts,
        history=progress.history(),
        cuts=progress.cuts,
        oracle_passes=progress.passes,
        seconds=progress.clock.elapsed,
        variables=progress.size[0],
        constraints=progress.size[1],
        message=" ".join(notes),
    )
