"""The parts of a host that are not arrays: nonlinear constraints and special ordered sets."""

import math
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import pyomo.environ as pyo
from pyomo.core import expr

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import SolverError
from pyomo_wdro.programs._program import Cones

_OPERATORS: dict[type, Callable[..., Any]] = {
    expr.SumExpression: lambda *terms: reduce(operator.add, terms, 0.0),
    expr.ProductExpression: operator.mul,
    expr.DivisionExpression: operator.truediv,
    expr.PowExpression: lambda base, power: base * base if isinstance(power, float) and power == 2 else base**power,
    expr.NegationExpression: operator.neg,
}
MATH: Mapping[str, Callable[..., Any]] = {**vars(math), "abs": abs}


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

    def translate(self, row: Nonlinear, variable: Callable[[int], Any], functions: Mapping[str, Any]) -> Any:
        """The body of `row` rebuilt from a solver's own variables and functions."""

        def rebuilt(node: Any) -> Any:
            if (
                not hasattr(node, "is_fixed")
                or (not node.is_expression_type() and node.is_fixed())
                or not node.is_potentially_variable()
            ):
                return float(pyo.value(node))
            if node.is_variable_type():
                return variable(self.columns[id(node)])
            if node.is_named_expression_type():
                return rebuilt(node.expr)
            arguments = [rebuilt(argument) for argument in node.args]
            for kind, apply in _OPERATORS.items():
                if isinstance(node, kind):
                    return apply(*arguments)
            known = MATH if all(isinstance(argument, float) for argument in arguments) else functions
            if isinstance(node, expr.UnaryFunctionExpression) and node.getname() in known:
                return known[node.getname()](*arguments)
            raise SolverError(
                f"{row.name} uses {node.getname()}(), which this solver cannot represent. Reformulate it."
            )

        return rebuilt(row.body)

    def value(self, row: Nonlinear, x: FloatArray) -> float:
        """The body of `row` at a point, NaN outside its domain."""
        try:
            return float(self.translate(row, lambda column: float(x[column]), MATH))
        except (ArithmeticError, TypeError, ValueError):
            return math.nan
