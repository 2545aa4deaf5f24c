"""Which solvers are here, and what each can represent."""

import importlib

from pyomo_wdro._advice import Message, Option
from pyomo_wdro.formulations._cost_term import MOST_LINES, has_few_lines
from pyomo_wdro.formulations._loss_cones import has_cones
from pyomo_wdro.solving.backends._backend import Backend
from pyomo_wdro.solving.backends._clarabel import Clarabel
from pyomo_wdro.solving.backends._gurobi import Gurobi
from pyomo_wdro.solving.backends._highs import Highs
from pyomo_wdro.solving.backends._pyomo import LINEAR, PyomoSolver
from pyomo_wdro.solving.backends._scip import Scip
from pyomo_wdro.solving.host._host import Host

BACKENDS: dict[str, type[Backend]] = {"highs": Highs, "clarabel": Clarabel, "gurobi": Gurobi, "scip": Scip}
# The solvers that come with an extra, and their modules.
OPTIONAL = {"gurobi": "gurobipy", "scip": "pyscipopt"}


def is_installed(solver: str) -> bool:
    try:
        return solver not in OPTIONAL or importlib.import_module(OPTIONAL[solver]) is not None
    except ImportError:
        return False


def barrier_obstacle(host: Host) -> str | None:
    """Why the barrier method can neither solve this host nor bound its search tree, with the way out."""
    way_out = "Use method='auto'. A bilinear prediction turns linear once its coefficients are fixed."
    if host.extras.beyond_cones:
        return f"cannot represent {host.extras.beyond_cones[0].name}, which is not linear or a cone. {way_out}"
    if large := [member.block for member in host.costs if not has_few_lines(member.ball, member.cost)]:
        return (
            f"cannot take block '{large[0].name}', which has more than {MOST_LINES} pieces or a support other than "
            "a Box under the 1-norm. Use method='auto'."
        )
    if host.objective is not None and not host.is_convex:
        return f"cannot represent objective '{host.objective.name}', which is nonconvex. {way_out}"
    return None


def obstacle(host: Host, solver: str, method: str) -> str | None:
    """Why a solver cannot run this host by this method, with the way out."""
    kind = BACKENDS.get(solver, PyomoSolver)
    if method == "lazy" and not kind.callbacks:
        ways_out = Message(Option("solver", "gurobi"), " or 'scip', or ", Option("method", "cutting_plane"))
        return Message("has no callback for ", Option("method", "lazy"), ". Use ", ways_out, ".")
    smooth = [member.adversary.loss for member in host.losses if not member.adversary.lines]
    if method == "enumerate" and smooth and not (kind.cones and all(map(has_cones, smooth))):
        return Message(
            f"cannot enumerate with {type(smooth[0]).__name__}: that needs ",
            Option("solver", "clarabel"),
            ", a continuous host and one of the paper's losses. Use ",
            Option("method", "cutting_plane"),
            ", or loss.linearize(...).",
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
        if rows := host.extras.beyond_cones if kind.cones else host.extras.nonlinear:
            return f"cannot represent {rows[0].name}, which is not linear{' or a cone' * kind.cones}. {bilinear}"
        if host.extras.ordered_sets and solver != "cbc":
            return f"cannot represent {host.extras.ordered_sets[0].name}. {others}"
        if not host.is_convex:
            return f"cannot represent {objective}, which is nonconvex. {bilinear}"
    if host.program.hessian is not None and (solver in LINEAR or (host.is_integer and not kind.integer_quadratic)):
        return f"cannot represent the quadratic {objective}{' with integer variables' * host.is_integer}. {others}"
    return None
