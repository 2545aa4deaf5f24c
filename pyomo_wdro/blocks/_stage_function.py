"""A second stage as a block's function of the row: from symbols to arrays, and what it costs on a table."""

import math
from collections.abc import Hashable
from dataclasses import dataclass, replace
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo
from pyomo.core.expr import identify_variables
from pyomo.repn import generate_standard_repn
from scipy import sparse

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro._wording import listing
from pyomo_wdro.adversary._atoms import worst_atoms
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._exact_risk import tail_mean
from pyomo_wdro.adversary._outcome import Atoms
from pyomo_wdro.adversary._recourse import RecourseOutcome
from pyomo_wdro.adversary._stage import Stage, StageForms
from pyomo_wdro.adversary._stage_oracle import StageOracle
from pyomo_wdro.adversary._stage_solver import StageSolver
from pyomo_wdro.adversary._worst_case import WorstCase, described
from pyomo_wdro.blocks._assumptions import Copied, check_assumptions, factors_in, named_expressions
from pyomo_wdro.blocks._block import values_of
from pyomo_wdro.blocks._epigraphs import lowest, with_maxima_as_terms
from pyomo_wdro.blocks._expressions import evaluating
from pyomo_wdro.blocks._row_function import coordinates_and_cells
from pyomo_wdro.blocks._stage_reader import Requirement, StageModel
from pyomo_wdro.blocks._uncertainty import Uncertainty
from pyomo_wdro.problem._data import MixedData, encoded, rows_of
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.problem._symbols import RowTerm
from pyomo_wdro.programs._clock import Clock

# The unit of a constraint is at most this many times the smallest right-hand side that it has on the data.
_MOST_OVER_LEAST = 1e3
# A right-hand side below this fraction of its variation is a zero with rounding error.
_ROUNDING = 1e-13


@dataclass(frozen=True)
class StageFunction:
    """The least cost of a linear program whose right-hand sides are affine in the row.

    Attributes
    ----------
    owner
        The name that the block had when it was built, for messages.
    rows, columns, entries
        The program's matrix, with the variables' costs as its last row. An entry may be an expression of Params.
    is_equation, is_signed, forms, names
        As in `Stage`.
    variables
        The names of the user's variables. They come first, and then a variable for each maximum.
    definitions
        The Pyomo expression of each of the forms' coefficients.
    factors
        The expressions by which maxima are multiplied. The function is convex while none is negative.
    copied
        The named Expressions whose contents the program has copied.
    """

    owner: str
    rows: IntArray
    columns: IntArray
    entries: list[Any]
    is_equation: BoolArray
    is_signed: BoolArray
    forms: StageForms
    names: list[str]
    variables: list[str]
    definitions: list[Any]
    factors: list[Any]
    copied: list[Copied]

    # Maxima of decisions are variables of the stage, so the block needs none for them.
    epigraphs = ()

    def check(self, block: Any) -> None:
        """Refuse a block whose function no longer means what it did when it was built."""
        check_assumptions(block, self.factors, self.copied)

    def stage(self, ball: Ball) -> Stage:
        """The stage at the present values of its Params. It is refused if its cost has no lower bound."""
        shape = (len(self.names) + 1, len(self.is_signed))
        table = sparse.csr_array((list(map(self._number, self.entries)), (self.rows, self.columns)), shape, dtype=float)
        table.eliminate_zeros()
        cost = table[[-1]].toarray()[0]
        stage = Stage(table[:-1], cost, self.is_equation, self.is_signed, self.forms, self.names, self._sizes(ball))
        if (descent := StageSolver(stage).descent()) is not None:
            moves = [
                f"'{name}' {'rises' if step > 0 else 'falls'}"
                for name, step in zip(self.variables, descent, strict=False)
                if abs(step) > 1e-9
            ]
            raise ModelError(
                f"the stage of block '{self.owner}' is unbounded: its cost falls without end as {listing(moves)}. "
                "Give a variable a bound or a domain such as NonNegativeReals, or add the constraint that limits it."
            )
        return stage

    def values(self, uncertainty: Uncertainty, frame: Any) -> FloatArray:
        """The least cost at each row of a table, at the present values of the decisions."""
        solver = StageSolver(self.stage(uncertainty.ball))
        sides = self._sides(uncertainty, frame)
        multipliers = np.array([solver.multipliers(each) for each in sides]).reshape(sides.shape)
        return np.where(multipliers[:, -1] > 0, (multipliers * sides).sum(axis=1), np.inf)

    def decisions(self, uncertainty: Uncertainty, frame: Any) -> pd.DataFrame:
        """The best values of the user's variables at each row of a table."""
        solver = StageSolver(self.stage(uncertainty.ball))
        values = [solver.variables(each)[: len(self.variables)] for each in self._sides(uncertainty, frame)]
        return pd.DataFrame(values, rows_of(frame).index, self.variables, dtype=float)

    def worst_case(self, ball: Ball, radius: float, tail: float, n_jobs: int | None = None) -> WorstCase:
        """The worst-case distribution at the present values of the decisions. The samples must not be merged."""
        oracle = StageOracle(self.stage(ball), ball.at(radius), n_jobs)
        outcome = RecourseOutcome(oracle, self._present_forms())
        risk, price = outcome.exact(radius, tail, Clock(None))
        if outcome.breaches:
            raise ModelError(
                f"the worst case of block '{self.owner}' is infinite: under the present plan its stage "
                f"{oracle.described(outcome.breaches[0])}."
            )
        atoms = outcome.respond(0.0).atoms()
        is_attained = True
        if radius:
            atoms, _, price, is_attained = worst_atoms(outcome, radius, tail)
        nominal = tail_mean(outcome.of(Atoms.empirical(ball)), ball.weights, tail)
        return described(outcome, atoms, risk, nominal, price, is_attained, tail)

    def _present_forms(self) -> FloatArray:
        return self.forms.at(np.array(values_of(self.definitions)))

    def _sides(self, uncertainty: Uncertainty, frame: Any) -> FloatArray:
        """The forms at the rows of a table: (rows, forms)."""
        return self.forms.design(*coordinates_and_cells(uncertainty, frame)) @ self._present_forms().T

    def _number(self, entry: Any) -> float:
        if isinstance(entry, Real):
            return float(entry)
        if free := list(identify_variables(entry, include_fixed=False)):
            raise ModelError(
                f"'{free[0].name}' multiplies a variable of the stage of block '{self.owner}', which is linear only "
                "while it is fixed. Fix it again."
            )
        with evaluating(lambda: f"the coefficient {entry} in the stage of block '{self.owner}'"):
            number = float(pyo.value(entry))
            if not math.isfinite(number):
                raise ValueError("it is infinite or not a number.")
        return number

    def _sizes(self, ball: Ball) -> FloatArray:
        """How much each form is known to vary, or else its size, or else how much it varies at decisions of 1."""
        with evaluating(lambda: f"a right-hand side in the stage of block '{self.owner}'"):
            parts = [generate_standard_repn(each, compute_values=True, quadratic=True) for each in self.definitions]
        known = np.array([part.constant for part in parts], dtype=float)
        decided = np.array([sum(map(abs, (*part.linear_coefs, *part.quadratic_coefs))) for part in parts], dtype=float)
        guesses = (
            self.forms.variation(known, ball),
            np.abs(self.forms.at(known)[:, 0]),
            self.forms.variation(np.abs(known) + decided, ball),
        )
        sizes = next((sizes for sizes in guesses if sizes[:-1].any()), guesses[0])
        # One far cell or a big-M must not become the unit of a constraint whose side is small elsewhere.
        sides = np.abs(self.forms.design(ball.numeric.points, ball.categories.cells) @ self.forms.at(known).T)
        least = sides.min(axis=0, where=sides > _ROUNDING * sizes, initial=np.inf)
        return np.minimum(sizes, _MOST_OVER_LEAST * least)


def add_stage_function(block: Any, model: StageModel, data: MixedData, metric: GroundMetric, support: Any) -> None:
    """Give a block its `_uncertainty` and its `_function`, with a Var for each of the function's coefficients."""
    program = _Program(model, block.name)
    used = {key[0] for side in program.sides for key in side if key}
    idle = frozenset((*data.numeric, *data.categorical, data.target)).difference(used)
    block._uncertainty = Uncertainty(data, metric, support, idle)
    coefficients = _Coefficients(program, data, block._uncertainty.ball)
    terms = [model.cost, *(requirement.term for requirement in model.requirements)]
    block._function = StageFunction(
        owner=block.name,
        rows=np.array(program.rows, dtype=int),
        columns=np.array(program.columns, dtype=int),
        entries=program.entries,
        is_equation=np.array(program.is_equation, dtype=bool),
        is_signed=np.array(program.is_signed, dtype=bool),
        forms=coefficients.forms,
        names=program.names,
        variables=list(model.variables),
        definitions=coefficients.definitions,
        factors=program.factors,
        copied=named_expressions((factor for term in terms for factor in factors_in(term)), block),
    )

    block._coefficient = pyo.Var(range(len(coefficients.definitions)))
    block._coefficients = list(block._coefficient.values())
    block._links = pyo.ConstraintList()
    for place, (var, expression) in enumerate(zip(block._coefficients, coefficients.definitions, strict=True)):
        block._links.add(var >= expression if place in coefficients.may_exceed else var == expression)


class _Program:
    """Splits a stage's terms into the entries of a matrix and the right-hand sides. Each maximum becomes a variable.

    Attributes
    ----------
    sides
        For each constraint and then for the cost, the parts of its term that hold no variable of the stage.
    """

    def __init__(self, model: StageModel, owner: str) -> None:
        self._owner = owner
        self._column_of = {id(var): column for column, var in enumerate(model.variables.values())}
        self.is_signed = [name in model.signed for name in model.variables]
        self.rows: list[int] = []
        self.columns: list[int] = []
        self.entries: list[Any] = []
        self.sides: list[dict[Any, Any]] = []
        self.names: list[str] = []
        self.is_equation: list[bool] = []
        self.factors: list[Any] = []
        for requirement in model.requirements:
            self._add_requirement(requirement)
        cost = with_maxima_as_terms(model.cost, f"block '{owner}'")
        self._add_row("the cost", cost, 1, self._add_maxima("the cost", cost))
        if not self.is_signed:
            raise ModelError(
                f"the stage of block '{owner}' has no variables. Declare them on the Block that it is given, as in "
                "b.ship = pyo.Var(), or use a WorstCaseCost."
            )

    def _add_requirement(self, requirement: Requirement, above: int | None = None) -> None:
        """Add a constraint. With `above`, its term is at most the variable in that column rather than 0."""
        name = requirement.name
        requirement = replace(requirement, term=with_maxima_as_terms(requirement.term, f"block '{self._owner}'"))
        if requirement.is_equation and requirement.term.maxima:
            raise self._error(name, f"is an equation with a maximum, {requirement.term}", "Write it as an inequality.")
        row = self._add_row(name, requirement.term, -1, self._add_maxima(name, requirement.term))
        self.names.append(name)
        self.is_equation.append(requirement.is_equation)
        if above is not None:
            self._add_entry(row, above, 1.0)

    def _add_maxima(self, name: str, term: RowTerm) -> list[int]:
        """Add a variable above each multiple of a maximum in a term, and return their columns."""
        columns = []
        for each, factor in term.maxima.items():
            if self._holds_own(factor) or lowest(factor) < 0:
                raise self._error(
                    name,
                    f"is not convex, since {each} has the factor {factor}",
                    "Add a maximum to the cost or to the smaller side of an inequality, times something at least 0.",
                )
            if not isinstance(factor, Real):
                self.factors.append(factor)
            columns.append(len(self.is_signed))
            self.is_signed.append(False)
            for option in each.options:
                self._add_requirement(Requirement(name, option * factor), above=columns[-1])
        return columns

    def _add_row(self, name: str, term: RowTerm, sign: int, maxima: list[int]) -> int:
        """Add `sign` times a term's variables as a row of the matrix, and the rest as its side. Return the row."""
        row = len(self.sides)
        for key, factor in term.parts.items():
            if key and self._holds_own(factor):
                raise self._error(
                    name,
                    f"has the term {RowTerm({key: factor})}, in which the row multiplies a variable of the stage",
                    "Only constants and the factors of first-stage variables may be uncertain. To switch a variable "
                    "off, bound it by a row term instead.",
                )
        with evaluating(lambda: f"{name} in the stage of block '{self._owner}'"):
            parts = generate_standard_repn(term.parts.get((), 0.0), compute_values=False, quadratic=False)
        if self._holds_own(parts.nonlinear_expr):
            raise self._error(name, f"has the nonlinear term {parts.nonlinear_expr}", "A stage must be linear.")
        rest = parts.constant if parts.nonlinear_expr is None else parts.constant + parts.nonlinear_expr
        for factor, var in zip(parts.linear_coefs, parts.linear_vars, strict=True):
            if id(var) in self._column_of:
                self._add_entry(row, self._column_of[id(var)], sign * factor)
            else:
                rest = rest + factor * var
        for column in maxima:
            self._add_entry(row, column, float(sign))
        self.sides.append({**term.parts, (): rest})
        return row

    def _add_entry(self, row: int, column: int, entry: Any) -> None:
        self.rows.append(row)
        self.columns.append(column)
        self.entries.append(entry)

    def _holds_own(self, expression: Any) -> bool:
        if expression is None or isinstance(expression, Real):
            return False
        return any(id(var) in self._column_of for var in identify_variables(expression))

    def _error(self, name: str, fault: str, advice: str) -> ModelError:
        subject = f"constraint {name}" if name.startswith("'") else name
        return ModelError(f"{subject} in the stage of block '{self._owner}' {fault}. {advice}")


class _Coefficients:
    """Writes a program's sides as forms. Entries that are multiples of one linear expression share a coefficient.

    Attributes
    ----------
    may_exceed
        The places of the nonlinear coefficients with which the stage's cost rises. Bounding those from below by their
        definitions is enough, and keeps a convex definition convex.
    """

    def __init__(self, program: _Program, data: MixedData, ball: Ball) -> None:
        self.definitions: list[Any] = []
        self.may_exceed: set[int] = set()
        self._shared: dict[Hashable, int] = {}
        keys = replace(encoded(data).schema, numeric=tuple(ball.coordinates)).keys
        entry_of = {key: entry for entry, key in enumerate(keys)}
        numbers = np.zeros((len(program.sides), len(keys)))
        terms = []
        for form, (side, is_equation) in enumerate(zip(program.sides, [*program.is_equation, False], strict=True)):
            if any(key not in entry_of for key in side):
                raise ModelError(
                    f"{RowTerm(side)} is a term of another block's row. Use the row that the function is given."
                )
            entries = {entry_of[key]: factor for key, factor in side.items()}
            shifts = [far * entries[k] for k, far in enumerate(ball.origin.tolist(), 1) if far and k in entries]
            entries[0] = sum(shifts, entries[0])
            for entry, expression in entries.items():
                is_slope = 0 < entry <= len(ball.origin)
                numbers[form, entry], place, factor = self._split(expression, rises=not (is_slope or is_equation))
                if factor:
                    terms.append((form, entry, place, factor))
            if not np.isfinite(numbers[form]).all():
                raise ModelError(
                    f"{RowTerm(side)} in a stage has a part that is infinite or not a number. Leave it out."
                )
        table = np.array(terms, dtype=float).reshape(-1, 4)
        forms, entries_used, places = table[:, :3].T.astype(int)
        self.forms = StageForms(numbers, forms, entries_used, places, table[:, 3], ball.origin)

    def _split(self, expression: Any, *, rises: bool) -> tuple[float, int, float]:
        """Split an entry into a number, a coefficient's place and its factor. `rises` says the cost rises with it."""
        if isinstance(expression, Real):
            return float(expression), 0, 0.0
        parts = generate_standard_repn(expression, compute_values=False, quadratic=False)
        has_risk = any(var.local_name == "risk" for var in identify_variables(expression))
        if not parts.is_linear() or has_risk or not all(isinstance(each, Real) for each in parts.linear_coefs):
            return 0.0, self._add(expression, may_exceed=rises and (has_risk or not parts.is_linear())), 1.0
        if not isinstance(parts.constant, Real):
            is_fixed = any(var.fixed for var in identify_variables(expression))
            return 0.0, self._add(expression, may_exceed=rises and is_fixed), 1.0
        pairs = [(factor, var) for factor, var in zip(parts.linear_coefs, parts.linear_vars, strict=True) if factor]
        if not pairs:
            return float(parts.constant), 0, 0.0
        lead = pairs[0][0]
        key = tuple((factor / lead, id(var)) for factor, var in pairs)
        if key not in self._shared:
            self._shared[key] = self._add(sum(factor / lead * var for factor, var in pairs), may_exceed=False)
        return float(parts.constant), self._shared[key], lead

    def _add(self, definition: Any, *, may_exceed: bool) -> int:
        place = len(self.definitions)
        self.definitions.append(definition)
        if may_exceed:
            self.may_exceed.add(place)
        return place
