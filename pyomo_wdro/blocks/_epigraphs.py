"""Maxima of decisions: each is replaced by a variable that is at least every option.

That changes nothing as long as a smaller value of the variable is never worse, so any other use is refused.
"""

import math
import operator
from collections.abc import Callable
from dataclasses import dataclass
from numbers import Real
from typing import Any

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import is_potentially_variable
from pyomo.core.expr.numeric_expr import (
    DivisionExpression,
    LinearExpression,
    MaxExpression,
    NegationExpression,
    NPV_MaxExpression,
    ProductExpression,
    SumExpression,
)

from pyomo_wdro._errors import ModelError
from pyomo_wdro.problem._symbols import RowTerm, as_term, largest


@dataclass(frozen=True)
class Epigraph:
    """A variable that stands for a maximum.

    Attributes
    ----------
    options
        The expressions that the variable must be at least. They may hold the variables of inner maxima.
    expression
        What the variable stands for, in the decisions alone.
    """

    variable: Any
    options: list[Any]
    expression: Any


class Epigraphs:
    """Rewrites expressions without their maxima. The caller adds the rows ``variable >= option``.

    Parameters
    ----------
    new_variable
        Makes the variable for a maximum, given that maximum.
    evaluates_fixed
        Whether a maximum of fixed variables becomes a number. That is right only until one of them changes.

    Attributes
    ----------
    made
        The epigraphs so far. An inner maximum comes before the one that holds it.
    factors
        The Pyomo expressions by which maxima were multiplied. The rewriting is exact while none is negative.
    """

    def __init__(self, new_variable: Callable[[Any], Any], *, evaluates_fixed: bool = False) -> None:
        self._new_variable = new_variable
        self._evaluates_fixed = evaluates_fixed
        self._by_node: dict[int, Epigraph] = {}
        self.made: list[Epigraph] = []
        self.factors: list[Any] = []

    def rewritten(self, expression: Any, sign: int, place: str) -> Any:
        """An expression without its maxima.

        `sign` is 1 if a smaller value of the expression is never worse, -1 if a larger one is never worse, and 0 if
        both may be. `place` says where the expression is, for an error.
        """
        if not maxima_in(expression):
            return expression
        if sign:
            return sign * self._times(sign, expression, place)
        # This refuses the expression unless all its maxima are constants.
        self._times(-1, expression, place)
        return self._times(1, expression, place)

    def _times(self, factor: Any, node: Any, place: str) -> Any:
        """``factor * node`` without its maxima, where a smaller value of that product is never worse."""
        return _distributed(factor, node, place, self._maximum_times)

    def _maximum_times(self, factor: Any, node: Any, place: str) -> Any:
        if self._evaluates_fixed and node.is_fixed():
            return factor * pyo.value(node)
        if lowest(factor) < 0:
            raise ModelError(
                f"{node} is pushed upward in {place}, which is not convex. A maximum can only be minimised or bounded "
                "from above, and a minimum only maximised or bounded from below, each times something that is at "
                "least 0 by its bounds. Any other use needs binary variables."
            )
        if not isinstance(factor, Real):
            self.factors.append(factor)
        if is_potentially_variable(factor):
            # Inside the options, a convex product such as x * max(x, 0) stays convex.
            return self._add(factor, node, place).variable
        if id(node) not in self._by_node:
            self._by_node[id(node)] = self._add(1, node, place)
        return factor * self._by_node[id(node)].variable

    def _add(self, factor: Any, node: Any, place: str) -> Epigraph:
        options = [self._times(factor, option, place) for option in node.args]
        expression = factor * node
        self.made.append(Epigraph(self._new_variable(expression), options, expression))
        return self.made[-1]


def with_maxima_of_params_exposed(expression: Any) -> Any:
    """An expression in which each maximum of Params that is only added counts as a maximum of decisions.

    It then gets a variable too. Some of Pyomo's solver interfaces cannot read a function of Params.
    """
    if isinstance(expression, NPV_MaxExpression):
        return MaxExpression(tuple(map(with_maxima_of_params_exposed, expression.args)))
    if isinstance(expression, SumExpression):
        terms = list(map(with_maxima_of_params_exposed, expression.args))
        return expression if all(map(operator.is_, terms, expression.args)) else sum(terms)
    if isinstance(expression, ProductExpression):
        for factor, other in (expression.args, expression.args[::-1]):
            exposed = with_maxima_of_params_exposed(other)
            if exposed is not other and not maxima_in(factor) and lowest(factor) >= 0:
                return factor * exposed
    return expression


def with_maxima_as_terms(term: RowTerm, place: str) -> RowTerm:
    """A term with the maxima of decisions in its constant listed among its own maxima, as a stage needs them."""
    for key, factor in term.parts.items():
        if key and (maxima := maxima_in(factor)):
            raise ModelError(
                f"{RowTerm({key: 1.0})} is multiplied by {maxima[0]} in {place}. Add a Var that is at least the "
                "maximum, and multiply by that."
            )
    constant = term.parts.get((), 0.0)
    if not maxima_in(constant):
        return term

    def as_maximum(factor: Any, node: Any, place: str) -> RowTerm:
        return largest(list(map(as_term, node.args))) * factor

    return RowTerm({**term.parts, (): 0.0}, term.maxima) + _distributed(1, constant, place, as_maximum)


def _distributed(factor: Any, node: Any, place: str, replace: Callable[[Any, Any, str], Any]) -> Any:
    """``factor * node`` as a sum, with ``replace(multiple, maximum, place)`` for each multiple of a maximum."""
    maxima = maxima_in(node)
    if not maxima:
        return factor * node
    if node.is_named_expression_type():
        return _distributed(factor, node.expr, place, replace)
    if isinstance(node, MaxExpression):
        return replace(factor, node, place)
    if isinstance(node, SumExpression):
        return sum(_distributed(factor, term, place, replace) for term in node.args)
    if isinstance(node, NegationExpression):
        return _distributed(-factor, node.args[0], place, replace)
    if isinstance(node, DivisionExpression) and not maxima_in(node.args[1]):
        return _distributed(factor / node.args[1], node.args[0], place, replace)
    if isinstance(node, ProductExpression):
        for one, other in (node.args, node.args[::-1]):
            if not maxima_in(one):
                return _distributed(factor * one, other, place, replace)
    raise ModelError(
        f"{maxima[0]} in {place} is inside a power, a function or a product with another maximum. "
        "Add a Var that is at least the maximum, and use that Var there."
    )


def maxima_in(expression: Any) -> list[Any]:
    """The outermost maxima of variables in an expression. A maximum of Params is just a number."""
    found = []
    waiting = [expression]
    seen = set()
    while waiting:
        node = waiting.pop()
        if isinstance(node, LinearExpression) or id(node) in seen or not is_potentially_variable(node):
            continue
        seen.add(id(node))
        if isinstance(node, MaxExpression):
            found.append(node)
        elif node.is_expression_type():
            waiting += node.args
    return found


def lowest(factor: Any) -> float:
    """The least value that an expression can take, as far as its Params and its variables' bounds show."""
    low = factor if isinstance(factor, Real) else compute_bounds_on_expr(factor)[0]
    return -math.inf if low is None else float(low)
