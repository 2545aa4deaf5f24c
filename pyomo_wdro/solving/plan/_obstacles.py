"""Why a method or a solver cannot take a host. Each reason ends with the way out."""

from pyomo_wdro._advice import Message, Option
from pyomo_wdro.solving.backends._backend import Abilities
from pyomo_wdro.solving.host._host import Host
from pyomo_wdro.solving.plan._case import Case

_USE_A_GLOBAL_SOLVER = "Use solver='gurobi' or 'scip'."
_FIX_COEFFICIENTS = "A bilinear prediction turns linear once its coefficients are fixed."


def barrier_obstacle(host: Host) -> str | None:
    """Why the barrier method can neither solve this host nor bound its search tree."""
    way_out = f"Use method='auto'. {_FIX_COEFFICIENTS}"
    if host.extras.beyond_cones:
        return f"cannot represent {host.extras.beyond_cones[0].name}, which is not linear or a cone. {way_out}"
    for risk in host.risks:
        if risk.barrier_obstacle is not None:
            return f"cannot take block '{risk.name}', which {risk.barrier_obstacle}. Use method='auto'."
    if not host.is_convex:
        return f"cannot represent objective '{host.objective.name}', which is nonconvex. {way_out}"
    return None


def solver_obstacle(case: Case, abilities: Abilities) -> str | None:
    """Why a solver with these abilities cannot run the case."""
    host = case.host
    return (
        _method_obstacle(case, abilities)
        or _variable_obstacle(host, abilities)
        or _constraint_obstacle(host, abilities)
        or _objective_obstacle(host, abilities)
    )


def _method_obstacle(case: Case, abilities: Abilities) -> str | None:
    method = case.method
    if method is None:
        return None
    if method.needs_callbacks and not abilities.callbacks:
        ways_out = Message(Option("solver", "gurobi"), " or 'scip', or ", Option("method", "cutting_plane"))
        return Message("has no callback for ", Option("method", method.name), ". Use ", ways_out, ".")
    if method.monolith is None:
        return None
    balls = [risk.ball for risk in case.host.risks if risk.allows(method.monolith)]
    causes = (method.monolith.solver_obstacle(ball, abilities.cones) for ball in balls)
    return next((cause for cause in causes if cause), None)


def _variable_obstacle(host: Host, abilities: Abilities) -> str | None:
    if host.program.integer.any() and not abilities.integers:
        name = host.variables[host.program.integer.argmax()].name
        return f"cannot represent the integer variable '{name}'. Use solver='highs', 'gurobi' or 'scip'."
    if host.has_huge_integers and not abilities.huge_integers:
        return "gives wrong bounds on integer coefficients in the millions. Rescale the data, or use solver='scip'."
    return None


def _constraint_obstacle(host: Host, abilities: Abilities) -> str | None:
    rows = host.extras.beyond_cones if abilities.cones else host.extras.nonlinear
    if rows and not abilities.nonlinear:
        kinds = "linear or a cone" if abilities.cones else "linear"
        return f"cannot represent {rows[0].name}, which is not {kinds}. {_USE_A_GLOBAL_SOLVER} {_FIX_COEFFICIENTS}"
    if host.extras.ordered_sets and not abilities.ordered_sets:
        return f"cannot represent {host.extras.ordered_sets[0].name}. {_USE_A_GLOBAL_SOLVER}"
    return None


def _objective_obstacle(host: Host, abilities: Abilities) -> str | None:
    if host.program.hessian is None:
        return None
    objective = f"objective '{host.objective.name}'"
    if not host.is_convex and not abilities.nonlinear:
        return f"cannot represent {objective}, which is nonconvex. {_USE_A_GLOBAL_SOLVER} {_FIX_COEFFICIENTS}"
    if host.is_integer and not abilities.integer_quadratic:
        return f"cannot represent the quadratic {objective} with integer variables. {_USE_A_GLOBAL_SOLVER}"
    if not abilities.quadratic:
        return f"cannot represent the quadratic {objective}. {_USE_A_GLOBAL_SOLVER}"
    return None
