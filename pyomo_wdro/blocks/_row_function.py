"""What the three operations blocks share: a convex function of the row, whose coefficients follow the decisions."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass, field
from functools import cached_property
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
from pyomo_wdro.blocks._written_rows import ProgramBlockData
from pyomo_wdro.problem import _target
from pyomo_wdro.problem._columns import select
from pyomo_wdro.problem._data import MixedData, encoded, rows_of
from pyomo_wdro.problem._metric import GroundMetric, check_data
from pyomo_wdro.problem._symbols import RowTerm

# An inequality holds for a row if it is off by less than this fraction of its terms, as a solver's own rows do.
_TOLERANCE = 1e-6


@dataclass
class Setting:
    """The rows of an operations block and the moves that they may make. `idle` columns do not matter to it."""

    data: MixedData
    metric: GroundMetric
    support: Any
    idle: frozenset[Hashable]
    # A `WarmStart`, which only the solving layer knows and reads.
    warm_start: object = field(default=None, init=False)

    @cached_property
    def ball(self) -> Ball:
        return self.ball_of(merge=True)

    def ball_of(self, *, merge: bool) -> Ball:
        target = encoded(self.data).numeric_target()
        return Ball(self.data, self.metric, self.support, merge=merge, target=target, idle=self.idle)

    def __deepcopy__(self, memo: dict[int, Any]) -> "Setting":
        """A clone shares the arrays, which are never changed in place."""
        twin = Setting(self.data, self.metric, self.support, self.idle)
        twin.ball, twin.warm_start = self.ball, copy.copy(self.warm_start)
        return twin

    def __reduce__(self) -> tuple[Any, ...]:
        """A pickle holds the arguments alone, so that it does not depend on what is derived from them."""
        return Setting, (self.data, self.metric, self.support, self.idle)


class OperationsBlockData(ProgramBlockData):
    """Each coefficient of the function is a Var of the block, which a constraint ties to the user's expression."""

    _setting: Setting
    _cost: Cost

    @property
    def _ball(self) -> Ball:
        return self._setting.ball

    def _call(self, name: str, function: Any, data: MixedData) -> Any:
        check_data(data)
        if not callable(function) or hasattr(function, "is_expression_type"):
            raise ModelError(f"{name} must be a function such as lambda m, row: ..., not {function!s}.")
        return function(symbolic_row(data))

    def _add_function(self, term: RowTerm, data: MixedData, metric: GroundMetric, support: Any) -> None:
        forms = Forms.of(term)
        idle = frozenset((*data.numeric, *data.categorical, data.target)).difference(forms.columns)
        self._setting = Setting(data, metric, tuple(support) if isinstance(support, list) else support, idle)
        ball = self._ball
        self._cost, self._definitions = forms.in_arrays(data, ball.coordinates, ball.origin)
        self._coefficient = pyo.Var(range(len(self._definitions)))
        self._coefficients = list(self._coefficient.values())
        self._links = pyo.ConstraintList()
        entries = np.nonzero(self._cost.places >= 0)[1]
        for var, expression, entry in zip(self._coefficients, self._definitions, entries, strict=True):
            # The function rises with its constants and effects. There an inequality suffices, and stays convex. But
            # a constant far from zero is a small difference of large terms, which only an equation keeps accurate.
            is_exact = 0 < entry <= len(ball.origin) or (not entry and ball.origin.any() and _stays_linear(expression))
            self._links.add(var == expression if is_exact else var >= expression)
        self._factors = forms.factors
        if self._factors:
            # For a plain solver, a factor that has turned negative makes the model infeasible rather than wrong.
            self._zero = pyo.Var(bounds=(0, None))
            self._signs = pyo.Constraint(range(len(self._factors)))
            for k, factor in enumerate(self._factors):
                self._signs[k] = self._zero <= factor

    def _check_factors(self) -> None:
        for factor in self._factors:
            if lowest(factor) < 0:
                raise ModelError(
                    f"block '{self.name}' is no longer convex in the row: a maximum is multiplied by {factor}, "
                    "which may now be negative. Keep it at 0 or above."
                )

    def _typical_forms(self) -> list[FloatArray]:
        """Guesses at the size of the forms: from the part that no decision sets, and with every decision at 1."""
        parts = [generate_standard_repn(each, compute_values=True, quadratic=True) for each in self._definitions]
        known = np.array([part.constant for part in parts], dtype=float)
        free = [sum(map(abs, (*part.linear_coefs, *part.quadratic_coefs))) for part in parts]
        return [self._cost.forms(known), self._cost.forms(np.abs(known) + free)]

    def _sized(self, ball: Ball) -> tuple[Cost, float]:
        """The function with its ceiling at the present Params, and a typical size of its changes on this ball."""
        guesses = self._typical_forms()
        cost = self._cost.capped(guesses[0], ball)
        sizes = [cost.variation(forms, ball) for forms in guesses]
        return cost, next((size for size in (*sizes, float(np.abs(guesses[1][:, 0]).max())) if size > 0), 1.0)

    def _unit(self) -> float:
        return self._sized(self._ball)[1]

    def _forms(self) -> FloatArray:
        """The forms at the present values of the decisions."""
        self._check_factors()
        return self._cost.forms(np.array(values_of(self._definitions)))

    def _outcome(self) -> CostOutcome:
        return CostOutcome(self._setting.ball_of(merge=False), self._cost, self._forms())

    def _encoded(self, frame: Any) -> tuple[FloatArray, IntArray]:
        """The coordinates and the cells of a table, which needs only the columns that matter."""
        table, setting = rows_of(frame), self._setting
        schema, data, coordinates = encoded(setting.data).schema, setting.data, setting.ball.coordinates
        used = schema.without(setting.idle)
        values, codes = used.encode(table)
        points, cells = np.tile(self._cost.origin, (len(table), 1)), np.tile(schema.starts[:-1], (len(table), 1))
        points[:, list(map(coordinates.index, used.numeric))] = values
        cells[:, list(map(data.categorical.index, used.levels))] += codes
        if data.target not in setting.idle:
            points[:, -1] = _target.response_of(select(table, data.target), encoded(data).target, None, "regression")
        return points, cells

    def _satisfied(self, frame: Any) -> BoolArray:
        """Whether no piece is positive at each row."""
        (points, cells), cost, forms = self._encoded(frame), self._cost, self._forms()
        size = np.abs(points - cost.origin) + self._ball.spread + cost.origin
        sizes = np.abs(cost.forms(np.array(list(map(_size_of_terms, self._definitions)))))
        pieces, terms = (each[cost.pieces].sum(axis=1) for each in (forms, sizes))
        slack = _TOLERANCE * (cost.each(terms, size, cells) + self._unit() / 10)
        return (cost.each(pieces, points, cells) - slack).max(axis=1) <= 0

    @property
    def data(self) -> MixedData:
        """The data."""
        return self._setting.data


def _size_of_terms(expression: Any) -> float:
    """Its value if nothing cancelled, as a supply and its limit do."""
    parts = generate_standard_repn(expression, compute_values=True, quadratic=False)
    linear = (factor * var.value for factor, var in zip(parts.linear_coefs, parts.linear_vars, strict=True))
    rest = 0 if parts.is_linear() else pyo.value(parts.nonlinear_expr)
    return sum(map(abs, (parts.constant, rest, *linear)))


def _stays_linear(expression: Any) -> bool:
    """Whether an equation on it is convex, whatever is unfixed later, and pushes no risk upward."""
    if any(var.fixed or var.local_name == "risk" for var in identify_variables(expression)):
        return False
    return generate_standard_repn(expression, compute_values=False, quadratic=False).is_linear()
