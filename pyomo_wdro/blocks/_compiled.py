"""The blocks as `solve` sees them. It needs to know nothing else of them, not even their kinds."""

from collections.abc import Hashable, Iterator
from dataclasses import dataclass
from typing import Any

from pyomo.core.base.block import BlockData
from pyomo.core.expr import identify_variables

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.blocks._block import WdroBlockData
from pyomo_wdro.blocks._chance_constraint import ChanceConstraintData
from pyomo_wdro.blocks._epigraphs import Epigraph
from pyomo_wdro.blocks._predictor_block import PredictorBlockData
from pyomo_wdro.blocks._risk_block import ColumnOf, RiskBlockData
from pyomo_wdro.blocks._row_function import checked_function
from pyomo_wdro.blocks._rule import LinearRuleData
from pyomo_wdro.blocks._written_hull import HullProgram, hull_program, is_as_built
from pyomo_wdro.blocks._written_rows import written_variables
from pyomo_wdro.formulations._risk import Risk


@dataclass(frozen=True)
class CompiledBlock:
    """A block's `Risk`, and the Pyomo components that go with it.

    Attributes
    ----------
    block
        The block itself. Only its public members may be used.
    replaced
        The constraint components that the risk stands for.
    links
        The constraint component that ties the risk's coefficients to the decisions, or None if they are decisions.
    definitions
        The Pyomo expression of each coefficient, if there are `links`.
    chance_limit
        For a chance constraint, the row that keeps its CVaR at or below 0.
    """

    block: Any
    risk: Risk
    replaced: list[Any]
    links: Any
    definitions: list[Any]
    chance_limit: Any

    @property
    def is_written(self) -> bool:
        """Whether the block holds a hull as ordinary constraints. Their variables need values after a solve."""
        return self.block._written_form is not None

    @property
    def inner_variables(self) -> list[Any]:
        """The variables of the written hull: those of the auxiliary columns of `hull`, then the cones' entries."""
        return written_variables(self.block)

    @property
    def epigraphs(self) -> tuple[Epigraph, ...]:
        """The variables that stand for maxima of decisions in the `definitions`."""
        return () if self.block._function is None else self.block._function.epigraphs

    def hull(self) -> HullProgram:
        """The written hull as a program."""
        return hull_program(self.block)


@dataclass(frozen=True)
class CompiledRule:
    """A linear decision rule.

    Attributes
    ----------
    coefficients
        Its variables: the intercept, a slope for each of the `numeric` features, and the effects.
    spreads
        The standard deviation of each of those features.
    """

    coefficients: list[Any]
    numeric: tuple[Hashable, ...]
    spreads: FloatArray


def compile_risks(blocks: list[BlockData], column_of: ColumnOf) -> list[CompiledBlock]:
    """Compile the blocks that have a risk. Predictors come first, so their columns do."""
    risky = [block for block in blocks if isinstance(block, RiskBlockData)]
    risky.sort(key=lambda block: not isinstance(block, PredictorBlockData))
    return [
        CompiledBlock(
            block=block,
            risk=block._compile(column_of),
            replaced=block._own_constraints(),
            links=None if block._function is None else block.component("_links"),
            definitions=[] if block._function is None else block._function.definitions,
            chance_limit=block.component("limit") if isinstance(block, ChanceConstraintData) else None,
        )
        for block in risky
    ]


def compile_rules(blocks: list[BlockData]) -> list[CompiledRule]:
    rules = [block for block in blocks if isinstance(block, LinearRuleData)]
    return [CompiledRule(rule._coefficients, rule._schema.numeric, rule._slope_units()) for rule in rules]


def check_functions(blocks: list[BlockData]) -> None:
    """Refuse a block whose function of the row is no longer convex at the present Params."""
    for block in filter(has_row_function, blocks):
        checked_function(block)


def decisions_in_functions(blocks: list[BlockData]) -> Iterator[Any]:
    """The free variables on which the blocks' functions of the row depend, even by a factor that is now zero."""
    for block in filter(has_row_function, blocks):
        function = block._function
        for expression in (*function.definitions, *(epigraph.expression for epigraph in function.epigraphs)):
            yield from identify_variables(expression, include_fixed=False)


def written_hulls(blocks: list[BlockData]) -> list[BlockData]:
    """The blocks that hold their hull as ordinary constraints."""
    return [block for block in blocks if isinstance(block, RiskBlockData) and block._written_form is not None]


def changed_hulls(blocks: list[BlockData]) -> list[BlockData]:
    """The written hulls that a user or a transformation has changed, so that only their rows say what they mean."""
    return [block for block in written_hulls(blocks) if not is_as_built(block)]


def is_wdro_block(block: Any) -> bool:
    return isinstance(block, WdroBlockData)


def has_row_function(block: Any) -> bool:
    """Whether a block stands for a function of the row. All its constraints then make one statement together."""
    return isinstance(block, WdroBlockData) and block._function is not None
