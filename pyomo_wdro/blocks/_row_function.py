"""A user's convex function of the row, whose coefficients are expressions of the decisions."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._cost import Cost, CostOutcome
from pyomo_wdro.blocks._block import values_of
from pyomo_wdro.blocks._forms import Forms, lowest, symbolic_row
from pyomo_wdro.blocks._uncertainty import Uncertainty
from pyomo_wdro.problem._columns import select
from pyomo_wdro.problem._data import MixedData, encoded, rows_of
from pyomo_wdro.problem._metric import GroundMetric, check_data
from pyomo_wdro.problem._symbols import RowTerm
from pyomo_wdro.problem._target import response_of

# An inequality holds for a row if it is off by less than this fraction of its terms, as a solver's own rows do.
_TOLERANCE = 1e-6


@dataclass(frozen=True)
class RowFunction:
    """A sum of maxima of affine functions of the row.

    Attributes
    ----------
    cost
        Its structure in arrays.
    definitions
        The Pyomo expression of each of the cost's coefficients.
    factors
        The expressions by which maxima are multiplied. The function is convex while none is negative.
    """

    cost: Cost
    definitions: list[Any]
    factors: list[Any]

    def check_convex(self, block: Any) -> None:
        for factor in self.factors:
            if lowest(factor) < 0:
                raise ModelError(
                    f"block '{block.name}' is no longer convex in the row: a maximum is multiplied by {factor}, "
                    "which may now be negative. Keep it at 0 or above."
                )

    def typical_forms(self) -> list[FloatArray]:
        """Two guesses at the size of the forms: the part that no decision sets, and all of it with decisions of 1."""
        parts = [generate_standard_repn(each, compute_values=True, quadratic=True) for each in self.definitions]
        known = np.array([part.constant for part in parts], dtype=float)
        decided = [sum(map(abs, (*part.linear_coefs, *part.quadratic_coefs))) for part in parts]
        return [self.cost.forms(known), self.cost.forms(np.abs(known) + decided)]

    def sized(self, ball: Ball) -> tuple[Cost, float]:
        """The cost with its ceiling at the present Params, and a typical size of its changes on this ball."""
        known, whole = self.typical_forms()
        cost = self.cost.capped(known, ball)
        sizes = (cost.variation(known, ball), cost.variation(whole, ball), float(np.abs(whole[:, 0]).max()))
        return cost, next((size for size in sizes if size > 0), 1.0)

    def unit(self, ball: Ball) -> float:
        """A typical size of the function's changes on this ball."""
        return self.sized(ball)[1]

    def forms(self) -> FloatArray:
        """The forms at the present values of the decisions."""
        return self.cost.forms(np.array(values_of(self.definitions)))

    def outcome(self, ball: Ball) -> CostOutcome:
        """The function on a ball, at the present values of the decisions."""
        return CostOutcome(ball, self.cost, self.forms())

    def values(self, uncertainty: Uncertainty, frame: Any) -> FloatArray:
        """The function at each row of a table, at the present values of the decisions."""
        return self.cost.values(self.forms(), *coordinates_and_cells(uncertainty, frame))

    def is_satisfied(self, uncertainty: Uncertainty, frame: Any) -> BoolArray:
        """Whether the function is at most 0 at each row of a table, within the tolerance."""
        cost = self.cost
        points, cells = coordinates_and_cells(uncertainty, frame)
        pieces = self.forms()[cost.pieces].sum(axis=1)
        # The same pieces and rows with every term counted as positive.
        positive_forms = np.abs(cost.forms(np.array(list(map(_size_of_terms, self.definitions)))))
        positive_points = np.abs(points - cost.origin) + uncertainty.ball.spread + cost.origin
        sizes = cost.each(positive_forms[cost.pieces].sum(axis=1), positive_points, cells)
        slack = _TOLERANCE * (sizes + self.unit(uncertainty.ball) / 10)
        return (cost.each(pieces, points, cells) - slack).max(axis=1) <= 0


def call_on_row(name: str, function: Any, data: MixedData) -> Any:
    """What the user's function, given as the argument `name`, returns for the symbolic row of `data`."""
    check_data(data)
    if not callable(function) or hasattr(function, "is_expression_type"):
        raise ModelError(f"{name} must be a function such as lambda m, row: ..., not {function!s}.")
    return function(symbolic_row(data))


def add_row_function(block: Any, term: RowTerm, data: MixedData, metric: GroundMetric, support: Any) -> None:
    """Give a block its `_uncertainty` and its `_function`, with a Var for each of the function's coefficients."""
    forms = Forms.of(term)
    idle = frozenset((*data.numeric, *data.categorical, data.target)).difference(forms.columns)
    block._uncertainty = Uncertainty(data, metric, support, idle)
    ball = block._uncertainty.ball
    cost, definitions = forms.in_arrays(data, ball.coordinates, ball.origin)
    block._function = RowFunction(cost, definitions, forms.factors)

    block._coefficient = pyo.Var(range(len(definitions)))
    block._coefficients = list(block._coefficient.values())
    block._links = pyo.ConstraintList()
    entries = np.nonzero(cost.places >= 0)[1]
    for var, expression, entry in zip(block._coefficients, definitions, entries, strict=True):
        # The function rises with its constants and effects. There an inequality suffices, and stays convex. But a
        # constant far from zero is a small difference of large terms, which only an equation keeps accurate.
        is_slope = 0 < entry <= len(ball.origin)
        is_far_constant = entry == 0 and ball.origin.any() and _stays_linear(expression)
        block._links.add(var == expression if is_slope or is_far_constant else var >= expression)
    if forms.factors:
        # For a plain solver, a factor that has turned negative makes the model infeasible rather than wrong.
        block._zero = pyo.Var(bounds=(0, None))
        block._signs = pyo.Constraint(range(len(forms.factors)))
        for k, factor in enumerate(forms.factors):
            block._signs[k] = block._zero <= factor


def convex_function(block: Any) -> RowFunction:
    """A block's function, once it is sure that no Param has since made it nonconvex."""
    block._function.check_convex(block)
    return block._function


def coordinates_and_cells(uncertainty: Uncertainty, frame: Any) -> tuple[FloatArray, IntArray]:
    """A table in the arrays of a ball. It needs only the columns that are not idle."""
    table = rows_of(frame)
    data = uncertainty.data
    ball = uncertainty.ball
    schema = encoded(data).schema
    used = schema.without(uncertainty.idle)
    values, codes = used.encode(table)
    points = np.tile(ball.origin, (len(table), 1))
    points[:, list(map(ball.coordinates.index, used.numeric))] = values
    if data.target not in uncertainty.idle:
        points[:, -1] = response_of(select(table, data.target), encoded(data).target, None, "regression")
    cells = np.tile(schema.starts[:-1], (len(table), 1))
    cells[:, list(map(data.categorical.index, used.levels))] += codes
    return points, cells


def _size_of_terms(expression: Any) -> float:
    """The value of an expression if none of its terms cancelled, as a supply and its limit do."""
    parts = generate_standard_repn(expression, compute_values=True, quadratic=False)
    linear = (factor * var.value for factor, var in zip(parts.linear_coefs, parts.linear_vars, strict=True))
    rest = 0 if parts.is_linear() else pyo.value(parts.nonlinear_expr)
    return sum(map(abs, (parts.constant, rest, *linear)))


def _stays_linear(expression: Any) -> bool:
    """Whether an equation on an expression is convex, whatever is unfixed later, and pushes no risk upward."""
    if any(var.fixed or var.local_name == "risk" for var in identify_variables(expression)):
        return False
    return generate_standard_repn(expression, compute_values=False, quadratic=False).is_linear()
