"""Choosing the solver, the method and the kind of cuts, and refusing what cannot work."""

import importlib
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

from pyomo_wdro._errors import ModelError, SolverError, require
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.blocks._hull import BoundedHullRiskData
from pyomo_wdro.formulations._cones import has_cones
from pyomo_wdro.formulations._enumeration import check_enumeration
from pyomo_wdro.formulations._hull import check_hull
from pyomo_wdro.programs._program import Program
from pyomo_wdro.solving._host import Host
from pyomo_wdro.solving.backends._base import Backend
from pyomo_wdro.solving.backends._clarabel import Clarabel
from pyomo_wdro.solving.backends._gurobi import Gurobi
from pyomo_wdro.solving.backends._highs import Highs
from pyomo_wdro.solving.backends._pyomo import LINEAR, PyomoSolver, find_solver
from pyomo_wdro.solving.backends._scip import Scip

METHODS = ("lazy", "cutting_plane", "hull", "hull_per_sample", "enumerate")
_BACKENDS: dict[str, type[Backend]] = {"highs": Highs, "clarabel": Clarabel, "gurobi": Gurobi, "scip": Scip}
_OPTIONAL = {"gurobi": "gurobipy", "scip": "pyscipopt"}
# Measured crossovers: see docs/performance.md.
_HULL_ROWS = 1100
_INTEGER_HULL_SAMPLES = 2000
_INTEGER_SAMPLES = 300
_CONE_ENTRIES = 2500
_CONE_SAMPLES = 3000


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
        conic = program.hessian is not None and not host.is_integer and not _obstacle(host, "clarabel", "auto")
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
        if cause := _obstacle(host, name, method):
            raise SolverError(f"solver {name!r} {cause}")
        # Options are in one solver's words, so those that take over get none.
        own = options if not routes else {}
        routes += [Route(name, backend, *pair, own, method == "auto") for pair in _methods(host, name, method, cuts)]
    if _prefers_cones_when_hard(host, routes):
        routes = [replace(routes[0], is_impatient=True), routes[1], routes[0], *routes[2:]]
    # A second attempt starts from the first one's point and knows the size of the risk, which often suffices.
    return [*routes, routes[0]] if len(routes) == 1 else routes


def _prefers_cones_when_hard(host: Host, routes: list[Route]) -> bool:
    """On a small table the loss may have too little curvature to steer by. Cones need none."""
    adversaries = [member.adversary for member in host.members]
    return (
        [(route.has_cones, route.cuts) for route in routes[:2]] == [(True, "grouped"), (True, "per_sample")]
        and any(has_cones(adversary.loss) for adversary in adversaries)
        and sum(map(len, adversaries)) <= _CONE_SAMPLES
    )


def _backend(solver: Any) -> tuple[str, Callable[..., Backend]]:
    if isinstance(solver, str) and solver in _BACKENDS:
        if solver in _OPTIONAL:
            require(_OPTIONAL[solver], solver)
        return solver, _BACKENDS[solver]
    name, found = find_solver(solver)
    name = f"{name} (through Pyomo)" if name in _BACKENDS else name
    return name, partial(PyomoSolver, name=name, solver=found)


def _is_installed(solver: str) -> bool:
    try:
        return solver not in _OPTIONAL or importlib.import_module(_OPTIONAL[solver]) is not None
    except ImportError:
        return False


def _candidates(host: Host, method: str) -> list[str]:
    """Open-source solvers for a continuous host that they can take, and Gurobi first for the others."""
    if host.is_integer or method == "lazy":
        order = ["gurobi", "highs", "scip"]
    elif host.program.hessian is not None or _wants_cones(host):
        order = ["clarabel", "highs", "scip", "gurobi"]
    else:
        order = ["highs", "clarabel", "scip", "gurobi"]
    able = [name for name in order if not _obstacle(host, name, method)]
    if not able:
        raise SolverError(f"no solver fits: {order[0]!r} {_obstacle(host, order[0], method)}")
    if able[0] in ("highs", "clarabel"):
        return [
            name
            for name in able
            if name not in _OPTIONAL or (host.is_integer and name == "scip" and _is_installed(name))
        ]
    if usable := list(filter(_is_installed, able)):
        return usable
    raise SolverError(
        f"this needs Gurobi or SCIP, and neither is installed: 'highs' {_obstacle(host, 'highs', method)} "
        "Run pip install '.[scip]' in the project's folder."
    )


def _wants_cones(host: Host) -> bool:
    adversaries = [member.adversary for member in host.members]
    return any(not adversary.numeric.separable or has_cones(adversary.loss) for adversary in adversaries)


def _obstacle(host: Host, solver: str, method: str) -> str | None:
    """Why a solver cannot run this host by this method, with the way out."""
    kind = _BACKENDS.get(solver, PyomoSolver)
    if method == "lazy" and not kind.callbacks:
        return "has no callback for method='lazy'. Use solver='gurobi' or 'scip', or method='cutting_plane'."
    smooth = [member.adversary.loss for member in host.members if not member.adversary.lines]
    if method == "enumerate" and smooth and not (kind.cones and all(map(has_cones, smooth))):
        return (
            f"cannot enumerate with {type(smooth[0]).__name__}: that needs solver='clarabel', a continuous host "
            "and one of the paper's losses. Use method='cutting_plane', or loss.linearize(...)."
        )
    if not kind.integers and host.program.integer.any():
        name = host.variables[host.program.integer.argmax()].name
        return f"cannot represent the integer variable '{name}'. Use solver='highs', 'gurobi' or 'scip'."

    if solver == "highs" and host.has_huge_integers:
        return "gives wrong bounds on integer coefficients in the millions. Rescale the data, or use solver='scip'."

    others = "Use solver='gurobi' or 'scip'."
    bilinear = f"{others} A bilinear prediction turns linear once its coefficients are fixed."
    objective = f"objective '{host.objective.name}'" if host.objective is not None else ""
    if not kind.nonlinear or solver in LINEAR:
        if host.extras.nonlinear:
            return f"cannot represent {host.extras.nonlinear[0].name}, which is not linear. {bilinear}"
        if host.extras.ordered_sets and solver != "cbc":
            return f"cannot represent {host.extras.ordered_sets[0].name}. {others}"
        if not host.is_convex:
            return f"cannot represent {objective}, which is nonconvex. {bilinear}"
    if host.program.hessian is not None and (solver in LINEAR or (host.is_integer and not kind.integer_quadratic)):
        return f"cannot represent the quadratic {objective}{' with integer variables' * host.is_integer}. {others}"
    return None


def _is_small(adversaries: list[Adversary], host: Host) -> bool:
    """Whether the shared hull is faster than stabilised steps. Its dense numeric columns cost most."""
    if host.is_integer:
        return sum(map(len, adversaries)) <= _INTEGER_HULL_SAMPLES
    rows = [len(a) * sum(slope != 0 and not flipped for slope, _, flipped in a.lines) for a in adversaries]
    return sum(n * (1 + a.first_cell / 10) for n, a in zip(rows, adversaries, strict=True)) <= _HULL_ROWS + 6 * sum(
        a.size for a in adversaries
    )


def _methods(host: Host, solver: str, method: str, cuts: str) -> list[tuple[str, str | None]]:
    """Pairs of a method and a kind of cuts, the fastest first."""
    if method not in ("auto", "lazy", "cutting_plane"):
        return [(method, None)]
    free = [m for m in host.members if method != "auto" or not isinstance(m.block, BoundedHullRiskData)]
    if not free:
        per_sample = any(getattr(member.block, "_per_sample", False) for member in host.members)
        return [("hull_per_sample" if per_sample else "hull", None)]
    adversaries = [member.adversary for member in free]
    samples = sum(map(len, adversaries))
    separable = all(adversary.numeric.separable for adversary in adversaries)
    lazy = method == "lazy" or (method == "auto" and host.is_integer and solver in _OPTIONAL)
    base = "lazy" if lazy else "cutting_plane"
    if cuts != "auto":
        return [(base, cuts)]

    if host.is_integer or lazy or solver in _OPTIONAL:
        kinds = ["grouped", "per_sample"] if samples > _INTEGER_SAMPLES else ["per_sample", "grouped"]
    elif not separable or (solver == "clarabel" and sum(len(a) * a.freedom for a in adversaries) <= _CONE_ENTRIES):
        kinds = ["per_sample", "grouped"]
    else:
        kinds = ["grouped", "per_sample"]
    pairs: list[tuple[str, str | None]] = [(base, kind) for kind in kinds]
    if samples > 50_000:
        pairs = [(base, "grouped")] * 2
    compact = all(adversary.lines and adversary.categories.p == 1 for adversary in adversaries)
    if (
        method == "auto"
        and compact
        and solver in ("highs", "clarabel")
        and (_is_small(adversaries, host) or not separable)
    ):
        return [("hull", None), pairs[0]]
    return pairs
