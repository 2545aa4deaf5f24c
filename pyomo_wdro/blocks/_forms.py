"""From what a user's ``cost`` or ``holds`` returns to forms in arrays."""

import math
from collections.abc import Hashable, Iterable, Iterator
from dataclasses import dataclass, replace
from itertools import product
from numbers import Real
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.contrib.fbbt.fbbt import compute_bounds_on_expr
from pyomo.core.expr import EqualityExpression, InequalityExpression, RangedExpression

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import ModelError, SizeLimitError
from pyomo_wdro.adversary._cost import Cost
from pyomo_wdro.formulations._piece_cuts import PER_PRODUCT
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._symbols import Relation, Row, RowLevel, RowTerm, as_term, maximum

MAX_PIECES = 1024


def symbolic_row(data: MixedData) -> Row:
    """The numeric features and a numeric target as terms, and the categorical features as levels."""
    schema = encoded(data).schema
    numbers = [*data.numeric, *[data.target] * (encoded(data).numeric_target() is not None)]
    row = Row({name: RowTerm({(name,): 1.0}) for name in numbers})
    for feature, levels in schema.levels.items():
        parts = schema.parts_of(feature)
        for name, labels in [*zip(parts, zip(*product(*parts.values()), strict=True), strict=True), (feature, levels)]:
            row[name] = RowLevel(name, labels, feature, levels)
    return row


def largest_violation(given: Any, *, equalities: bool) -> RowTerm:
    """A term that is at most 0 just where all the inequalities in `given` hold. Equations count only if allowed."""
    return maximum(list(_violations(given, equalities=equalities)) or [as_term(0)])


def _violations(given: Any, *, equalities: bool) -> Iterator[RowTerm]:
    """For an inequality, or any nesting of them in lists, the terms that must not be positive."""
    if given is pyo.Constraint.Skip or given is pyo.Constraint.Feasible or given is True or given is np.True_:
        return
    if isinstance(given, Relation):
        yield from _sides(given, equalities)
    elif isinstance(given, EqualityExpression):
        yield from _sides(as_term(given.args[0]) == given.args[1], equalities)
    elif isinstance(given, InequalityExpression | RangedExpression):
        for low, high in zip(given.args, given.args[1:], strict=False):
            yield as_term(low) - high
    elif isinstance(given, tuple) and len(given) == 3 and _is_amount(given[1]):
        low, body, high = given[0], as_term(given[1]), given[2]
        yield from [low - body] if low is not None else ()
        yield from [body - high] if high is not None else ()
    elif isinstance(given, Iterable) and not isinstance(given, str) and not hasattr(given, "is_numeric_type"):
        for each in given:
            yield from _violations(each, equalities=equalities)
    elif given is NotImplemented:
        # What pyo.inequality returns for a row term. This raises the error that explains it.
        as_term(given)
    else:
        raise ModelError(f"holds must return an inequality such as supply >= row['demand'], or a list, not {given!s}.")


def _is_amount(given: Any) -> bool:
    return isinstance(given, RowTerm) or (hasattr(given, "is_numeric_type") and given.is_numeric_type())


def _sides(relation: Relation, equalities: bool) -> list[RowTerm]:
    signs = {"<=": [1], ">=": [-1], "==": [1, -1] * equalities}.get(relation.sign)
    if not signs:
        raise ModelError(f"{relation} cannot be required here. Write it with <= or >=.")
    return [sign * (relation.left - relation.right) for sign in signs]


@dataclass(frozen=True)
class Forms:
    """A convex term as a sum of maxima of affine terms.

    Attributes
    ----------
    factors
        The multiples of maxima that are no plain numbers. The term is convex while none is negative.
    """

    maxima: list[list[RowTerm]]
    factors: list[Any]

    @classmethod
    def of(cls, term: RowTerm) -> "Forms":
        if (count := _count(term)) > MAX_PIECES:
            raise SizeLimitError(
                f"this sum of maxima has {count:,} pieces, one for each choice from every maximum, and the limit is "
                f"{MAX_PIECES:,}. {PER_PRODUCT}"
            )
        factors: list[Any] = []
        return cls(_maxima(term, factors), factors)

    @property
    def columns(self) -> set[Hashable]:
        """The features on which the term depends."""
        return {key[0] for forms in self.maxima for form in forms for key in form.parts if key}

    def in_arrays(self, data: MixedData, coordinates: list[Hashable], origin: FloatArray) -> tuple[Cost, list[Any]]:
        """The cost, and the expression of each of its coefficients. Every form's constant is one."""
        keys = replace(encoded(data).schema, numeric=tuple(coordinates)).keys
        entry_of, forms = {key: k for k, key in enumerate(keys)}, [form for each in self.maxima for form in each]
        numbers, places = np.zeros((len(forms), len(keys))), np.full((len(forms), len(keys)), -1)
        expressions: list[Any] = []
        for f, form in enumerate(forms):
            if any(key not in entry_of for key in form.parts):
                raise ModelError(f"{form} is a term of another block's row. Use the row that the function is given.")
            entries = {entry_of[key]: factor for key, factor in form.parts.items()}
            shifts = [far * entries[k] for k, far in enumerate(origin.tolist(), 1) if far and k in entries]
            for k, factor in sorted({**entries, 0: sum(shifts, entries.get(0, 0.0))}.items(), key=lambda item: item[0]):
                if k and isinstance(factor, Real):
                    numbers[f, k] = factor
                else:
                    places[f, k] = len(expressions)
                    expressions.append(factor)
        ends = np.cumsum(list(map(len, self.maxima)))[:-1]
        return Cost(numbers, places, tuple(np.split(np.arange(len(forms)), ends)), origin), expressions


def lowest(factor: Any) -> float:
    """The least value that an expression can take, as far as its Params and its variables' bounds show."""
    low = factor if isinstance(factor, Real) else compute_bounds_on_expr(factor)[0]
    return -math.inf if low is None else float(low)


def _count(term: RowTerm) -> int:
    return math.prod(sum(map(_count, each.options)) for each in term.maxima)


def _maxima(term: RowTerm, factors: list[Any]) -> list[list[RowTerm]]:
    """The affine part comes first, as a maximum of one. Inner maxima are multiplied out."""
    maxima = [[RowTerm(term.parts)]]
    for each, factor in term.maxima.items():
        if lowest(factor) < 0:
            raise ModelError(
                f"{RowTerm({}, {each: factor})} is not convex in the row, since the factor {factor} may be negative. "
                "Add a maximum and subtract a minimum, times something that is at least 0 by its bounds. In an "
                "inequality, a maximum belongs on the smaller side and a minimum on the larger."
            )
        factors += [] if isinstance(factor, Real) else [factor]
        pieces = (choice for option in each.options for choice in product(*_maxima(option, factors)))
        maxima.append([sum(choice[1:], choice[0]) * factor for choice in pieces])
    return maxima
