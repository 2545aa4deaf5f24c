"""Choosing the solver, the method and the kind of cuts, and refusing what cannot work."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pyomo_wdro._errors import ModelError, SolverError, require
from pyomo_wdro.blocks._hull import BoundedHullRiskData
from pyomo_wdro.formulations._cones import has_cones
from pyomo_wdro.formulations._enumeration import check_enumeration
from pyomo_wdro.formulations._hull import check_hull
from pyomo_wdro.programs._program import Program
from pyomo_wdro.solving._abilities import BACKENDS, OPTIONAL, is_installed, obstacle
from pyomo_wdro.solving._crossovers import cones_can_rescue, hull_is_fastest, kinds_of_cuts
from pyomo_wdro.solving._host import Host
from pyomo_wdro.solving.backends._base import Backend
from pyomo_wdro.solving.backends._clarabel import Clarabel
from pyomo_wdro.solving.backends._pyomo import PyomoSolver, find_solver

METHODS = ("lazy", "cutting_plane", "hull", "hull_per_sample", "enumerate")


@dataclass(frozen=True)
class Route:
    """One way to solve a model.

    Attributes
    ----------
    keeps_hulls
        A `BoundedHullRisk` stays in the form it was built in.
    is_impatient
        The route gives up early, since the next one copes better with a hard case.
    """

    solver: str
    backend: Callable[..., Backend]
    method: str
    cuts: str | None
    options: Mapping[str, Any]
    keeps_hulls: bool
    is_impatient: bool = False

    @property
    def has_cones(self) -> bool:
        return self.backend is Clarabel

    def for_host(self, host: Host, program: Program) -> Backend:
        """A solver for the host alone, which has no loop to supply tangents to a quadratic objective."""
        conic = program.hessian is not None and not host.is_integer and not obstacle(host, "clarabel", "auto")
        return (Clarabel if conic else self.backend)(program, host.extras, {})

    def method_for(self, block: Any) -> str:
        if self.keeps_hulls and isinstance(block, BoundedHullRiskData):
            return "hull_per_sample" if block._per_sample else "hull"
        return self.method

    def __str__(self) -> str:
        return f"{self.method} on {self.solver}" + (f" with {self.cuts} cuts" if self.cuts else "")


def plan(host: Host, solver: Any, method: str, cuts: str, options: Mapping[str, Any]) -> list[Route]:
    """The routes to try, in order. A later one runs if an earlier one stalls or its licence refuses."""
    if method not in ("auto", *METHODS):
        raise ModelError(f"method must be 'auto' or one of {', '.join(map(repr, METHODS))}, not {method!r}.")
    if cuts not in ("auto", "per_sample", "grouped"):
        raise ModelError(f"cuts must be 'auto', 'per_sample' or 'grouped', not {cuts!r}.")
    for member in host.members:
        if method == "enumerate":
            check_enumeration(member.adversary)
        elif method.startswith("hull"):
            check_hull(member.adversary, method == "hull_per_sample")

    automatic = isinstance(solver, str) and solver == "auto"
    routes: list[Route] = []
    for name in _candidates(host, method) if automatic else [solver]:
        name, backend = _backend(name)
        if cause := obstacle(host, name, method):
            raise SolverError(f"solver {name!r} {cause}")
        # Options are in one solver's words, so those that take over get none.
        own = options if not routes else {}
        routes += [Route(name, backend, *pair, own, method == "auto") for pair in _methods(host, name, method, cuts)]
    cones_follow = [(route.has_cones, route.cuts) for route in routes[:2]] == [(True, "grouped"), (True, "per_sample")]
    if cones_follow and cones_can_rescue([member.adversary for member in host.members]):
        routes = [replace(routes[0], is_impatient=True), routes[1], routes[0], *routes[2:]]
    # A second attempt starts from the first one's point and knows the size of the risk, which often suffices.
    return [*routes, routes[0]] if len(routes) == 1 else routes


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
        order = ["gurobi", "highs", "scip"]
    elif host.program.hessian is not None or _wants_cones(host):
        order = ["clarabel", "highs", "scip", "gurobi"]
    else:
        order = ["highs", "clarabel", "scip", "gurobi"]
    able = [name for name in order if not obstacle(host, name, method)]
    if not able:
        raise SolverError(f"no solver fits: {order[0]!r} {obstacle(host, order[0], method)}")
    if able[0] not in OPTIONAL and not host.is_integer:
        return [name for name in able if name not in OPTIONAL]
    if usable := list(filter(is_installed, able)):
        return usable
    raise SolverError(
        f"this needs Gurobi or SCIP, and neither is installed: 'highs' {obstacle(host, 'highs', method)} "
        "Run pip install '.[scip]' in the project's folder."
    )


def _wants_cones(host: Host) -> bool:
    adversaries = [member.adversary for member in host.members]
    return any(not adversary.numeric.separable or has_cones(adversary.loss) for adversary in adversaries)


def _methods(host: Host, solver: str, method: str, cuts: str) -> list[tuple[str, str | None]]:
    """Pairs of a method and a kind of cuts, the fastest first."""
    if method not in ("auto", "lazy", "cutting_plane"):
        return [(method, None)]
    automatic = method == "auto"
    adversaries = [m.adversary for m in host.members if not (automatic and isinstance(m.block, BoundedHullRiskData))]
    if not adversaries:
        per_sample = any(member.block._per_sample for member in host.members)
        return [("hull_per_sample" if per_sample else "hull", None)]
    if automatic:
        method = "lazy" if host.is_integer and solver in OPTIONAL else "cutting_plane"
    if cuts != "auto":
        return [(method, cuts)]
    kinds = kinds_of_cuts(adversaries, solver, host.is_integer or method == "lazy")
    if automatic and solver in ("highs", "clarabel") and hull_is_fastest(adversaries, host.is_integer):
        return [("hull", None), (method, kinds[0])]
    return [(method, kind) for kind in kinds]
