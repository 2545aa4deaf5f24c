"""Choosing the solver, the method and the kind of cuts, and refusing what cannot work."""

from collections.abc import Callable, Mapping
from functools import partial
from typing import Any

from pyomo_wdro._advice import Message
from pyomo_wdro._errors import ModelError, SolverError, require
from pyomo_wdro.blocks._bounded_hull_risk import BoundedHullRiskData
from pyomo_wdro.formulations._cost_term import has_many_pieces
from pyomo_wdro.formulations._enumeration import check_enumeration
from pyomo_wdro.formulations._hull import check_hull
from pyomo_wdro.formulations._loss_cones import has_cones
from pyomo_wdro.solving.backends._backend import Backend
from pyomo_wdro.solving.backends._highs import Highs
from pyomo_wdro.solving.backends._pyomo import PyomoSolver, find_solver
from pyomo_wdro.solving.drivers._route import Route
from pyomo_wdro.solving.host._host import Host
from pyomo_wdro.solving.plan._obstacles import BACKENDS, OPTIONAL, barrier_obstacle, is_installed, obstacle
from pyomo_wdro.solving.plan._thresholds import (
    barrier_is_fastest,
    costs_suit_interior_point,
    hull_is_fastest,
    kinds_of_cuts,
)

PAPER_METHODS = ("lazy", "cutting_plane", "hull", "hull_per_sample", "enumerate")
METHODS = ("barrier", *PAPER_METHODS)


def plan(host: Host, solver: Any, method: str, cuts: str, options: Mapping[str, Any]) -> list[Route]:
    """The routes to try, in order. A later one runs if an earlier one stalls or its licence refuses."""
    if method not in ("auto", *METHODS):
        raise ModelError(f"method must be 'auto' or one of {', '.join(map(repr, METHODS))}, not {method!r}.")
    if cuts not in ("auto", "per_sample", "grouped"):
        raise ModelError(f"cuts must be 'auto', 'per_sample' or 'grouped', not {cuts!r}.")
    for member in host.losses:
        if method == "enumerate":
            check_enumeration(member.adversary)
        elif method.startswith("hull"):
            check_hull(member.adversary, method == "hull_per_sample")

    if method == "barrier" and (cause := barrier_obstacle(host)):
        raise SolverError(f"method='barrier' {cause}")
    automatic = isinstance(solver, str) and solver == "auto"
    routes: list[Route] = []
    for name in _candidates(host, method) if automatic else [solver]:
        name, backend = _backend(name)
        if cause := obstacle(host, name, method):
            raise SolverError(Message(f"solver {name!r} ", cause))
        # Options are in one solver's words, so those that take over get none.
        own = options if not routes else {}
        routes += [Route(name, backend, *pair, own, method == "auto") for pair in _methods(host, name, method, cuts)]
    # A second attempt starts from the first one's point and knows the size of the risk, which often suffices.
    routes = [*routes, routes[0]] if len(routes) == 1 else routes
    unprompted = automatic and method == cuts == "auto" and not options
    barrier = Route("builtin", Highs, "barrier", None, {}, keeps_hulls=False)
    if host.is_conic and (method == "barrier" or (unprompted and _suits_barrier(host))):
        return [barrier, *routes]
    return [*routes, barrier] if host.is_conic and host.has_few_lines and unprompted else routes


def open_source_plan(host: Host) -> list[Route]:
    """The default routes for a solve of our own, without Gurobi and its licence where another solver can serve."""
    routes = plan(host, "auto", "auto", "auto", {})
    return [route for route in routes if route.solver != "gurobi"] or routes


def _suits_barrier(host: Host) -> bool:
    lazy = not any(isinstance(member.block, BoundedHullRiskData) for member in host.losses)
    adversaries = [member.adversary for member in host.losses]
    if host.has_long_costs:
        return all(adversary.numeric.separable for adversary in adversaries)
    return bool(adversaries) and lazy and host.has_few_lines and barrier_is_fastest(adversaries)


def _backend(solver: Any) -> tuple[str, Callable[..., Backend]]:
    if isinstance(solver, str) and solver in BACKENDS:
        if solver in OPTIONAL:
            require(OPTIONAL[solver], solver)
        return solver, BACKENDS[solver]
    name, found = find_solver(solver)
    name = f"{name} (through Pyomo)" if name in BACKENDS else name
    return name, partial(PyomoSolver, name=name, solver=found)


def _candidates(host: Host, method: str) -> list[str]:
    """Open-source solvers for a continuous host that they can take, and Gurobi first for the others."""
    if host.is_integer or method == "lazy":
        # HiGHS is quick on one hull, but has to search its tree again after every round of cuts.
        hull = hull_is_fastest([member.adversary for member in host.losses], is_integer=True)
        order = (
            ["gurobi", "highs", "scip"]
            if (hull or _keeps_only_hulls(host)) and not host.has_long_costs
            else ["gurobi", "scip", "highs"]
        )
    elif host.program.hessian is not None or host.extras.nonlinear or _wants_cones(host):
        order = ["clarabel", "highs", "scip", "gurobi"]
    else:
        order = ["highs", "clarabel", "scip", "gurobi"]
    able = [name for name in order if not obstacle(host, name, method)]
    if not able:
        raise SolverError(Message(f"no solver fits: {order[0]!r} ", obstacle(host, order[0], method) or ""))
    if able[0] not in OPTIONAL and not host.is_integer:
        return [name for name in able if name not in OPTIONAL]
    if usable := list(filter(is_installed, able)):
        return usable
    raise SolverError(
        Message("this needs Gurobi or SCIP, and neither is installed: 'highs' ", obstacle(host, "highs", method) or ""),
        " Run pip install '.[scip]' in the project's folder.",
    )


def _keeps_only_hulls(host: Host) -> bool:
    return all(isinstance(member.block, BoundedHullRiskData) for member in host.losses)


def _wants_cones(host: Host) -> bool:
    adversaries = [member.adversary for member in host.losses]
    curved = any(not adversary.numeric.separable or has_cones(adversary.loss) for adversary in adversaries)
    return curved or costs_suit_interior_point([(member.ball, member.cost) for member in host.costs])


def _methods(host: Host, solver: str, method: str, cuts: str) -> list[tuple[str, str | None]]:
    """Pairs of a method and a kind of cuts, the fastest first."""
    if method not in ("auto", "lazy", "cutting_plane", "barrier"):
        return [(method, None)]
    automatic = method == "auto"
    adversaries = [m.adversary for m in host.losses if not (automatic and isinstance(m.block, BoundedHullRiskData))]
    tree = "lazy" if host.is_integer and solver in OPTIONAL else "cutting_plane"
    if host.has_long_costs and cuts != "per_sample" and (host.is_integer or not automatic):
        first = method if method in ("lazy", "cutting_plane") else tree
        return [(first, "grouped"), (first, "per_sample") if adversaries else ("hull", None)]
    if method == "barrier" and adversaries:
        # It feeds a search tree, or hands over to the loop, through grouped cuts.
        return [(tree, kind) for kind in (["grouped", "per_sample"] if cuts == "auto" else [cuts])]
    if not adversaries:
        per_sample = any(member.block._per_sample for member in host.losses)
        if not host.losses and any(has_many_pieces(member.ball, member.cost) for member in host.costs):
            return [("cutting_plane", None)]
        return [("hull_per_sample" if per_sample else "hull", None)]
    if automatic:
        method = tree
    if cuts != "auto":
        return [(method, cuts)]
    kinds = kinds_of_cuts(adversaries, solver, host.is_integer or method == "lazy")
    if automatic and solver in ("highs", "clarabel") and hull_is_fastest(adversaries, host.is_integer):
        return [("hull", None), (method, kinds[0])]
    return [(method, kind) for kind in kinds]
