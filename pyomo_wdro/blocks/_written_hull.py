"""The hull that a risk block holds as ordinary constraints: writing it, and noticing if it has been changed since."""

import copy
import operator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_wdro._arrays import IntArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._written_rows import balancing_factor, write_program, written_variables
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._program import Program

# The level of a CVaR may change after building. So a block that has one is built with a threshold, even at level 0.
_LARGEST_TAIL_WITH_THRESHOLD = 1 - 1e-12

_IS_ACTIVE = operator.attrgetter("active")
_EXPRESSION = operator.attrgetter("expr")
_DOMAIN = operator.attrgetter("bounds", "fixed", "domain")


@dataclass(frozen=True)
class HullProgram:
    """A block's hull as a program of its own, without the row that defines the risk.

    Its columns are the coefficients, the price of transport, the risk, and then the auxiliary ones.

    Attributes
    ----------
    outcomes : (samples,)
        The column of each sample's worst outcome.
    """

    program: Program
    term: Term
    outcomes: IntArray


def hull_program(block: Any) -> HullProgram:
    """The hull at the block's present radius and tail, for the caller to change. Its rows are built only once."""
    tail = 1.0 if block.cvar is None else min(block._tail(), _LARGEST_TAIL_WITH_THRESHOLD)
    if block._uncertainty.written_hull is None:
        block._uncertainty.written_hull = _new_hull(block, tail)
    built = block._uncertainty.written_hull
    term = copy.copy(built.term)
    term.radius = block._radius()
    term.tail = tail
    return HullProgram(built.program.copy(), term, built.outcomes)


def _new_hull(block: Any, tail: float) -> HullProgram:
    risk = block._risk_to_write(np.arange(len(block._variables)), tail)
    program = Program(remembers=True)
    program.add_columns(len(risk.columns), scale=risk.scales())
    program.lower[risk.price] = 0
    term = risk.term(program)
    return HullProgram(program, term, block._written_form.add_sample_rows(program, term))


def write_hull(block: Any) -> None:
    """Give a block the constraints of its hull, in place of any that it had.

    The row ``_total`` defines the risk. It holds the radius and the CVaR's level as Params, so those can change.
    """
    block._uncertainty.written_hull = None
    hull = hull_program(block)
    term = hull.term
    block.del_component("_total")
    variables = write_program(block, hull.program, block._variables)
    pairs = zip(term.ball.weights.tolist(), hull.outcomes.tolist(), strict=True)
    expected = pyo.quicksum(weight * variables[column] for weight, column in pairs)
    risk = block.risk
    if term.threshold is not None:
        expected = expected - block.cvar * variables[term.threshold]
        risk = (1 - block.cvar) * risk
    balance = float(balancing_factor(term.unit))
    left_side = (risk - block.radius * block.transport_price) * (balance / term.unit)
    block._total = pyo.Constraint(expr=left_side >= balance * expected)
    block._as_built = _state(block)


def hull_constraints(block: Any) -> list[Any]:
    return [block.component("_rows"), block.component("_total")]


def is_as_built(block: Any) -> bool:
    """Whether the block's rows still say what its data says, so that `solve` may formulate them afresh."""
    objects, facts = _state(block)
    built_objects, built_facts = vars(block).get("_as_built", ([], None))
    is_same = len(objects) == len(built_objects) and all(map(operator.is_, objects, built_objects))
    return is_same and facts == built_facts


def check_as_built(block: Any) -> None:
    if not is_as_built(block):
        raise ModelError(
            f"block '{block.name}' has been changed or transformed, and rebuilding its rows would undo that. "
            "Set its data and settings before any transformation, or build the block again."
        )


def _state(block: Any) -> tuple[list[Any], list[Any]]:
    """The objects that make up the hull, and the facts about them that a user or a transformation can change."""
    components = hull_constraints(block)
    if block._function is not None:
        components.append(block.component("_links"))
    inner = written_variables(block)
    rows = [row for component in components if component is not None for row in component.values()]
    members = [block.component("risk"), block.component("transport_price"), vars(block).get("radius"), block.cvar]
    facts = [*map(_IS_ACTIVE, rows), *map(_DOMAIN, inner)]
    return [*components, *members, *map(_EXPRESSION, rows), *inner], facts
