"""The constraint blocks in which the adversary may take a column to any value. That often makes a model infeasible."""

from collections.abc import Hashable
from dataclasses import dataclass, replace
from typing import Any

from pyomo_wdro.adversary._region import Region, parts_of
from pyomo_wdro.blocks._chance_constraint import ChanceConstraintData
from pyomo_wdro.blocks._for_all import ForAllData
from pyomo_wdro.blocks._written_hull import is_as_built
from pyomo_wdro.problem._supports import Box

Ranges = dict[Hashable, tuple[float | None, float | None]]


@dataclass(frozen=True)
class OpenSupport:
    """A `ForAll` or a `ChanceConstraint` with unbounded columns on which its inequalities depend.

    Attributes
    ----------
    ranges
        For each such column, the least and the largest value in the data, on the sides that are open.
    certain
        The columns along which an inequality fails without end, whatever the decisions.
    """

    block: Any
    ranges: Ranges
    certain: list[Hashable]

    def close(self) -> None:
        """Change the block, so that each open column stays within its range in the data."""
        block = self.block
        if isinstance(block, ForAllData):
            block._write_rows([*parts_of(block._support), Box(self.ranges)])
        else:
            support = (*parts_of(block._uncertainty.support), Box(self.ranges))
            block._change_uncertainty(replace(block._uncertainty, support=support))


def open_supports(model: Any) -> list[OpenSupport]:
    found = []
    for block in model.block_data_objects(active=True):
        if isinstance(block, ForAllData):
            found.append(OpenSupport(block, _open_ranges(block, block._region), block._certainly_unbounded()))
        elif isinstance(block, ChanceConstraintData) and is_as_built(block):
            found.append(OpenSupport(block, _open_ranges(block, block._ball.numeric.region), []))
    return [support for support in found if support.ranges]


def _open_ranges(block: Any, region: Region) -> Ranges:
    ball = block._ball
    is_open_below, is_open_above = region.open_sides()
    ranges: Ranges = {}
    for k in ball.numeric.movable:
        name = ball.coordinates[k]
        if (is_open_below[k] or is_open_above[k]) and name not in block._uncertainty.idle:
            column = ball.data.frame[name].astype(float)
            ranges[name] = (column.min() if is_open_below[k] else None, column.max() if is_open_above[k] else None)
    return ranges
