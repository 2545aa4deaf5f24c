"""Saying why a model is infeasible: what conflicts, and whether a missing support or a CVaR alone is at fault."""

from collections.abc import Hashable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_wdro._errors import SolverError, WdroError
from pyomo_wdro._wording import listing
from pyomo_wdro.adversary._chance import violation_probability
from pyomo_wdro.adversary._region import parts_of
from pyomo_wdro.blocks._cost_block import ChanceConstraintData
from pyomo_wdro.blocks._for_all import ForAllData
from pyomo_wdro.problem._supports import Box
from pyomo_wdro.programs._clock import Clock
from pyomo_wdro.solving.drivers._progress import Progress
from pyomo_wdro.solving.host._host import Host
from pyomo_wdro.solving.host._members import Member
from pyomo_wdro.solving.host._monotonicity import check_directions
from pyomo_wdro.solving.host._variants import without_objective
from pyomo_wdro.solving.plan._plan import open_source_plan
from pyomo_wdro.solving.proof._conflict import Part, conflict, described
from pyomo_wdro.solving.proof._prover import Prover

# These solves only explain the first, so each of the three questions gets no more than this.
_SECONDS = 20.0
# The CVaRs whose least values are tried as plans for a chance constraint, as multiples of its own tail.
_TAILS = (1, 2, 4, 8, 0.5)


def explanation(host: Host, clock: Clock) -> list[str]:
    """Sentences for the message of an infeasible result."""
    parts = conflict(host, clock.limited(_SECONDS))
    causes = _missing_supports(host.model, clock)
    # A host that only the user's own solver can take gets no second solve.
    with suppress(SolverError):
        causes = causes or _too_cautious(host, parts, clock.limited(_SECONDS))
    return [described(parts), *causes]


def _too_cautious(host: Host, parts: list[Part], clock: Clock) -> list[str]:
    """A sentence for each chance constraint in the conflict that some plan meets, though none meets its CVaR."""
    sentences = []
    for part in parts:
        if isinstance(part.block, ChanceConstraintData) and part.members:
            member = host.members[part.members[0]]
            if (missed := _violation_probability(host, member, clock)) <= member.tail + 1e-9:
                sentences.append(
                    f"Only the CVaR approximation of block '{part.block.name}' is at fault: under some plan its "
                    f"inequalities hold with a worst-case probability of {1 - missed:.3g}, but they fail by too much "
                    "where they fail. Lower its probability, and check the plan with realized()."
                )
    return sentences


def _violation_probability(host: Host, member: Member, clock: Clock) -> float:
    """The least that a short search finds, among the plans that satisfy everything but the block's own limit."""
    program = without_objective(host).program
    program.cost[member.risk] = 1
    is_limit = np.array([row is member.block.limit for row in host.constraints])
    upper, least = np.where(is_limit, np.inf, host.upper), 1.0
    for tail in dict.fromkeys(min(factor * member.tail, 1.0) for factor in _TAILS):
        members = [replace(member, tail=tail) if each is member else each for each in host.members]
        progress = Progress(host.variant(program, upper=upper, members=members), clock, 1e-4, 1e-9, tee=False)
        progress.is_a_trial = True
        Prover(open_source_plan, []).status(progress)
        if progress.x is None or not (outcome := member.outcome(progress.x)).has_oracle:
            break
        if (least := min(least, violation_probability(outcome, member.radius))) <= member.tail:
            break
    return least


def _missing_supports(model: Any, clock: Clock) -> list[str]:
    """A sentence for each constraint block that fails through a column which nothing bounds."""
    blocks = _open_blocks(model)
    if not any(_certain(block) for block, _ in blocks) and not (blocks and _is_feasible_if_bounded(model, clock)):
        return []
    certain = [(block, columns) for block, _ in blocks if (columns := _certain(block))]
    return [
        f"Block '{block.name}' needs a support, since it cannot hold while the adversary may take "
        f"{listing(map(repr, columns))} to any value. Pass support=Box({{{next(iter(columns))!r}: (low, high)}})."
        for block, columns in certain or blocks
    ]


def _certain(block: Any) -> list[Hashable]:
    return block._certainly_unbounded() if isinstance(block, ForAllData) else []


def _open_blocks(model: Any) -> list[tuple[Any, dict[Hashable, tuple[float | None, float | None]]]]:
    """The constraint blocks in which a column that matters is unbounded, with the data's range on its open sides."""
    found = []
    for block in model.block_data_objects(active=True):
        if isinstance(block, ForAllData) or (isinstance(block, ChanceConstraintData) and block._is_as_built()):
            ball = block._ball
            down, up = (block._region if isinstance(block, ForAllData) else ball.numeric.region).open_sides()
            data = ball.data.frame
            bounds = {
                name: (
                    data[name].astype(float).min() if down[k] else None,
                    data[name].astype(float).max() if up[k] else None,
                )
                for k in ball.numeric.movable
                if (down[k] or up[k]) and (name := ball.coordinates[k]) not in block._setting.idle
            }
            found += [(block, bounds)] if bounds else []
    return found


def _is_feasible_if_bounded(model: Any, clock: Clock) -> bool:
    twin = model.clone()
    for objective in twin.component_data_objects(pyo.Objective, active=True):
        objective.deactivate()
    try:
        for block, bounds in _open_blocks(twin):
            if isinstance(block, ForAllData):
                block._confine([*parts_of(block._support), Box(bounds)])
            else:
                block._take(replace(block._setting, support=(*parts_of(block._setting.support), Box(bounds))))
        host = Host(twin)
        progress = Progress(host, clock.limited(_SECONDS), 1.0, 1.0, False)
        progress.is_a_trial = True
        Prover(open_source_plan, check_directions(host)).status(progress)
    except WdroError:
        return False
    return progress.x is not None
