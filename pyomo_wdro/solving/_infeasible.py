"""Finding out whether a model is infeasible for want of a support."""

from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pyomo.environ as pyo

from pyomo_wdro._errors import WdroError
from pyomo_wdro._wording import listing
from pyomo_wdro.adversary._region import parts_of
from pyomo_wdro.blocks._cost import ChanceConstraintData
from pyomo_wdro.blocks._for_all import ForAllData
from pyomo_wdro.problem._supports import Box
from pyomo_wdro.programs._clock import Clock
from pyomo_wdro.solving._routes import plan
from pyomo_wdro.solving._run import Run
from pyomo_wdro.solving.host._direction import check_directions
from pyomo_wdro.solving.host._host import Host
from pyomo_wdro.solving.host._progress import Progress

# The second solve only explains the first, so it gets no more than this.
_SECONDS = 20.0


def missing_supports(model: Any, clock: Clock) -> list[str]:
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
        progress = Progress(host, Clock(min(clock.remaining, _SECONDS)), 1.0, 1.0, False)
        Run(plan(host, "auto", "auto", "auto", {}), progress, check_directions(host)).status()
    except WdroError:
        return False
    return progress.x is not None
