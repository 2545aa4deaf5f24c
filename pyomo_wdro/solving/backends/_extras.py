"""The parts of a host that are not arrays: nonlinear constraints and special ordered sets."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any, NoReturn

import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core import expr

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import SolverError
from pyomo_wdro.programs._program import Cones

_OPERATORS: dict[type, Callable[..., Any]] = {
    expr.SumExpression: lambda *terms: reduce(operator.add, terms, 0.0),
    expr.ProductExpression: operator.mul,
    expr.DivisionExpression: operator.truediv,
    expr.NegationExpression: operator.neg,
}
MATH: Mapping[str, Callable[..., Any]] = {**vars(math), "abs": abs}
PYOMO: Mapping[str, Callable[..., Any]] = {**vars(pyo), "abs": abs}


@dataclass(frozen=True)
class ConicForm:
    """A one-sided row as a cone: ``body - limit = factor * (‖rest‖ ** power - first ** power)``."""

    cone: Cones
    factor: float
    power: int

    def dual(self, x: FloatArray, multiplier: float) -> float:
        """The objective's slope in the row's limit, from the multiplier of the cone's first entry."""
        steepness = self.factor * self.power * float(self.cone.entries.at(x)[0]) ** (self.power - 1)
        return -multiplier / steepness if steepness else 0.0


@dataclass(frozen=True)
class Nonlinear:
    """``lower <= body <= upper`` for a Pyomo expression. `name` is for messages.

    The body and the limits are those of the user's `constraint`, divided by `unit`.
    """

    name: str
    body: Any
    lower: float
    upper: float
    constraint: Any = None
    unit: float = 1.0
    conic: ConicForm | None = None


@dataclass(frozen=True)
class OrderedSet:
    name: str
    level: int
    columns: list[int]
    weights: list[float]


@dataclass
class Extras:
    """`columns` maps the id of each Pyomo variable to its column."""

    columns: dict[int, int] = field(default_factory=dict)
    nonlinear: list[Nonlinear] = field(default_factory=list)
    ordered_sets: list[OrderedSet] = field(default_factory=list)

    @property
    def cones(self) -> list[Cones]:
        return [row.conic.cone for row in self.nonlinear if row.conic is not None]

    @property
    def beyond_cones(self) -> list[Nonlinear]:
        return [row for row in self.nonlinear if row.conic is None]

    def check(self, row: Nonlinear) -> None:
        """Refuse a row with a node that no solver here can represent."""
        stand_in = pyo.Var()
        stand_in.construct()
        self.translate(row, lambda _: stand_in, PYOMO)

    def translate(self, row: Nonlinear, variable: Callable[[int], Any], functions: Mapping[str, Any]) -> Any:
        """The body of `row` rebuilt from a solver's own variables and functions. Constant parts become numbers."""
        named: dict[int, Any] = {}

        def refuse(what: str) -> NoReturn:
            raise SolverError(f"{row.name} uses {what}, which this solver cannot represent. Reformulate it.")

        def rebuilt(node: Any) -> Any:
            if not hasattr(node, "is_fixed") or not node.is_potentially_variable():
                return float(pyo.value(node))
            if node.is_variable_type():
                return float(pyo.value(node)) if node.fixed else variable(self.columns[id(node)])
            if node.is_named_expression_type():
                if id(node) not in named:
                    named[id(node)] = rebuilt(node.expr)
                return named[id(node)]
            if isinstance(node, expr.Expr_ifExpression) and expr.is_fixed(node.args[0]):
                return rebuilt(node.args[1 if pyo.value(node.args[0]) else 2])
            if not issubclass(type(node), (*_OPERATORS, expr.PowExpression, expr.UnaryFunctionExpression)):
                return (
                    float(pyo.value(node))
                    if node.is_fixed()
                    else refuse(type(node).__name__.removesuffix("Expression"))
                )
            arguments = [rebuilt(argument) for argument in node.args]
            known = MATH if all(isinstance(argument, float) for argument in arguments) else functions
            if isinstance(node, expr.PowExpression):
                return power(node, arguments[0], arguments[1], known)
            if isinstance(node, expr.UnaryFunctionExpression):
                return known[node.getname()](*arguments) if node.getname() in known else refuse(f"{node.getname()}()")
            return next(apply for kind, apply in _OPERATORS.items() if isinstance(node, kind))(*arguments)

        def power(node: Any, base: Any, exponent: Any, known: Mapping[str, Any]) -> Any:
            if isinstance(exponent, float):
                return base * base if exponent == 2 else base**exponent
            if not (compute_bounds_on_expr(node.args[0])[0] or 0) > 0:
                refuse("a variable exponent on a base that has no positive lower bound")
            return known["exp"](exponent * (math.log(base) if isinstance(base, float) else known["log"](base)))

        return rebuilt(row.body)

    def value(self, row: Nonlinear, x: FloatArray) -> float:
        """The body of `row` at a point, NaN outside its domain."""
        try:
            return float(self.translate(row, lambda column: float(x[column]), MATH))
        except (ArithmeticError, TypeError, ValueError):
            return math.nan
