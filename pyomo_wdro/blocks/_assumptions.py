"""What a block's function took for granted when it was built, and checking that this still holds."""

from collections.abc import Iterable, Iterator
from numbers import Real
from typing import Any

from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._epigraphs import lowest
from pyomo_wdro.problem._symbols import RowTerm

# A named Expression, and what it held when its contents were copied into a block.
Copied = tuple[Any, Any]


def check_assumptions(block: Any, factors: Iterable[Any], copied: Iterable[Copied]) -> None:
    """Refuse a block if the factor of one of its maxima may now be negative, or a copied Expression has changed."""
    for factor in factors:
        if lowest(factor) < 0:
            raise ModelError(
                f"block '{block.name}' is no longer convex in the row: a maximum is multiplied by {factor}, "
                "which may now be negative. Keep it at 0 or above."
            )
    for named, contents in copied:
        is_same_number = isinstance(contents, Real) and isinstance(named.expr, Real) and named.expr == contents
        if named.expr is not contents and not is_same_number:
            raise ModelError(
                f"the Expression '{named.name}' has changed since block '{block.name}' was built from it. "
                "Build the block again, or keep what changes in a mutable Param."
            )


def named_expressions(expressions: Iterable[Any], block: Any) -> list[Copied]:
    """The named Expressions inside some expressions, with their contents. Those within `block` are left out."""
    found = []
    waiting = list(expressions)
    seen = set()
    while waiting:
        node = waiting.pop()
        if id(node) in seen or not (hasattr(node, "is_expression_type") and node.is_expression_type()):
            continue
        seen.add(id(node))
        waiting += node.args
        if node.is_named_expression_type() and not _is_within(node, block):
            found.append((node, node.expr))
    return found


def factors_in(term: RowTerm) -> Iterator[Any]:
    """Every number and Pyomo expression in a term, also inside its maxima."""
    yield from term.parts.values()
    for maximum, factor in term.maxima.items():
        yield factor
        for option in maximum.options:
            yield from factors_in(option)


def _is_within(component: Any, block: Any) -> bool:
    while component is not None and component is not block:
        component = component.parent_block()
    return component is block
