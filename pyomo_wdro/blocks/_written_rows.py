"""A program as a block's own variables and constraints, for any solver, writer or Disjunct."""

import operator
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._block import WdroBlockData
from pyomo_wdro.blocks._expressions import constraints, linear_expressions, row_relations
from pyomo_wdro.blocks._risk_block import RobustBlockData
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._affine import scale_rows
from pyomo_wdro.programs._program import Program, Rows

_PARTS = ("_rows", "_total", "_auxiliary", "_cone_entries")
_IS_ACTIVE, _EXPRESSION = operator.attrgetter("active"), operator.attrgetter("expr")
_DOMAIN = operator.attrgetter("bounds", "fixed", "domain")


class ProgramBlockData(WdroBlockData):
    def _add_program(self, program: Program, members: list[Any]) -> list[Any]:
        """`members` are the Vars of the first columns. Returns those of all, in place of any earlier program's."""
        if self.component("_rows") is not None and hasattr(self.model(), "solutions"):
            # A plain solver's records name the old rows. With those gone, Pyomo could no longer clone the model.
            self.model().solutions.clear()
        for name in _PARTS:
            self.del_component(name)
        first = len(members)
        lower = program.lower[first:] / program.scale[first:]
        self._auxiliary = pyo.Var(range(len(lower)))
        for var, bound in zip(self._auxiliary.values(), lower.tolist(), strict=True):
            if bound > -np.inf:
                var.setlb(bound)

        # The auxiliary variables stay in the solver's units; the members are in the user's.
        variables, factor = [*members, *self._auxiliary.values()], np.ones(program.width)
        factor[:first] = 1 / program.scale[:first]
        self._cone_entries = pyo.VarList()
        relations = row_relations(_lifted(Rows.stack(program.rows, program.width), factor), variables, factor)
        for batch in program.cones:
            entries = linear_expressions(program.scaled(batch.entries, 1.0).matrix, variables, factor)
            entries = [entry + c for entry, c in zip(entries, batch.entries.constant.tolist(), strict=True)]
            relations += self._cones(entries, batch.size)
        self._rows = constraints(relations)
        return variables

    def _cones(self, entries: list[Any], size: int) -> Iterator[Any]:
        """Solvers recognise a cone only as a sum of squared variables, so each entry gets its own."""
        for first in range(0, len(entries), size):
            head, *tail = named = [self._cone_entries.add() for _ in range(size)]
            head.setlb(0)
            yield from map(operator.eq, named, entries[first : first + size])
            yield sum(var**2 for var in tail) <= head**2


@dataclass(frozen=True)
class Hull:
    """A hull alone. Its columns are the coefficients, the price, the risk and then the auxiliary ones."""

    program: Program
    term: Term
    outcomes: IntArray


class HullBlockData(ProgramBlockData, RobustBlockData):
    """A worst-case risk that is complete as built."""

    def _hull(self, radius: float, tail: float) -> Hull:
        raise NotImplementedError

    def _built_hull(self) -> Hull:
        """The hull with the block's own columns. The level of a CVaR can change, so it always has a threshold."""
        return self._hull(self._radius(), 1.0 if self.cvar is None else min(self._tail(), 1 - 1e-12))

    def _add_hull(self) -> None:
        hull = self._built_hull()
        variables = self._add_program(hull.program, [*self._coefficients, self.transport_price, self.risk])
        pairs = zip(hull.term.ball.weights.tolist(), hull.outcomes.tolist(), strict=True)
        expected, risk = pyo.quicksum(w * variables[j] for w, j in pairs), self.risk
        if hull.term.threshold is not None:
            expected, risk = expected - self.cvar * variables[hull.term.threshold], (1 - self.cvar) * risk
        unit, lift = hull.term.unit, float(_lift(hull.term.unit))
        self._total = pyo.Constraint(
            expr=(risk - self.radius * self.transport_price) * (lift / unit) >= lift * expected
        )
        self._as_built = self._state()

    def _replace_setting(self, name: str, value: Any) -> None:
        self._check_as_built()
        super()._replace_setting(name, value)
        self._add_hull()

    def _own_constraints(self) -> list[Any]:
        return [self._rows, self._total]

    def _inner_variables(self) -> list[Any]:
        return [var for name in _PARTS[2:] for var in (self.component(name) or {}).values()]

    def _watched_constraints(self) -> list[Any]:
        return [self.component(name) for name in _PARTS[:2]]

    def _state(self) -> tuple[list[Any], list[Any]]:
        """The objects that make up the formulation, and the facts about them that can be changed."""
        parts, inner = self._watched_constraints(), self._inner_variables()
        rows = [row for part in parts if part is not None for row in part.values()]
        members = [self.component("risk"), self.component("transport_price"), vars(self).get("radius"), self.cvar]
        facts = [*map(_IS_ACTIVE, rows), *map(_DOMAIN, inner)]
        return [*parts, *members, *map(_EXPRESSION, rows), *inner], facts

    def _is_as_built(self) -> bool:
        """Whether the rows still say what the data says, so that `solve` may formulate them afresh."""
        (objects, facts), (built, were) = self._state(), vars(self).get("_as_built", ([], None))
        return facts == were and len(objects) == len(built) and all(map(operator.is_, objects, built))

    def _check_as_built(self) -> None:
        if not self._is_as_built():
            raise ModelError(
                f"block '{self.name}' has been changed or transformed, and rebuilding its rows would undo that. "
                "Set its data and settings before any transformation, or build the block again."
            )


def _lift(scale: Any) -> Any:
    """The factor for a row in which a variable of this size meets auxiliary ones of size 1.

    Solvers drop tiny coefficients without a word. This puts the two kinds equally far from 1.
    """
    return np.sqrt(np.maximum(scale, 1.0))


def _lifted(rows: Rows, factor: FloatArray) -> Rows:
    matrix, largest = rows.matrix, np.ones(len(rows))
    owners = np.repeat(np.arange(len(rows)), np.diff(matrix.indptr))
    np.maximum.at(largest, owners, 1 / factor[matrix.indices])
    lift = _lift(largest)
    return Rows(scale_rows(matrix, lift), lift * rows.lower, lift * rows.upper)


def member_columns(scales: tuple[FloatArray, float, float]) -> tuple[Program, IntArray, int, int]:
    """A program that has only the coefficients, the price and the risk, in these scales."""
    program = Program(remembers=True)
    coefficients = program.add_columns(len(scales[0]), scale=scales[0])
    price, risk = program.add_columns(2, [0, -np.inf], scale=scales[1:]).tolist()
    return program, coefficients, price, risk
