"""Writing a program into a block as variables and constraints, which any solver, writer or Disjunct can take."""

import operator
from collections.abc import Iterator
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.blocks._expressions import constraints, linear_expressions, row_relations
from pyomo_wdro.programs._affine import scale_rows
from pyomo_wdro.programs._program import Program, Rows


def write_program(block: Any, program: Program, first_variables: list[Any]) -> list[Any]:
    """Replace the block's ``_rows`` with those of a program, and return the variable of each column.

    The first columns are the block's own variables, in the user's units. The others become the Var ``_auxiliary``,
    which stays in the solver's units.
    """
    if block.component("_rows") is not None and hasattr(block.model(), "solutions"):
        # A plain solver's records name the old rows. With those gone, Pyomo could no longer clone the model.
        block.model().solutions.clear()
    for name in ("_rows", "_auxiliary", "_cone_entries"):
        block.del_component(name)
    first = len(first_variables)
    lower = program.lower[first:] / program.scale[first:]
    block._auxiliary = pyo.Var(range(len(lower)))
    for var, bound in zip(block._auxiliary.values(), lower.tolist(), strict=True):
        if bound > -np.inf:
            var.setlb(bound)

    variables = [*first_variables, *block._auxiliary.values()]
    factor = np.ones(program.width)
    factor[:first] = 1 / program.scale[:first]
    block._cone_entries = pyo.VarList()
    relations = row_relations(_balanced(Rows.stack(program.rows, program.width), factor), variables, factor)
    for batch in program.cones:
        entries = linear_expressions(program.scaled(batch.entries, 1.0).matrix, variables, factor)
        entries = [entry + c for entry, c in zip(entries, batch.entries.constant.tolist(), strict=True)]
        relations += _cone_relations(block, entries, batch.size)
    block._rows = constraints(relations)
    return variables


def written_variables(block: Any) -> list[Any]:
    """The variables that `write_program` has added: the auxiliary ones, then the entries of the cones."""
    return [var for name in ("_auxiliary", "_cone_entries") for var in (block.component(name) or {}).values()]


def balancing_factor(scale: Any) -> Any:
    """The factor for a row in which a variable of this size meets auxiliary ones of size 1.

    Solvers drop tiny coefficients without a word. The factor puts the two kinds of coefficient equally far from 1.
    """
    return np.sqrt(np.maximum(scale, 1.0))


def _balanced(rows: Rows, factor: FloatArray) -> Rows:
    """Each row times the `balancing_factor` of its largest variable. `factor` is the inverse of each one's size."""
    matrix = rows.matrix
    largest = np.ones(len(rows))
    row_of_entry = np.repeat(np.arange(len(rows)), np.diff(matrix.indptr))
    np.maximum.at(largest, row_of_entry, 1 / factor[matrix.indices])
    balance = balancing_factor(largest)
    return Rows(scale_rows(matrix, balance), balance * rows.lower, balance * rows.upper)


def _cone_relations(block: Any, entries: list[Any], size: int) -> Iterator[Any]:
    """Solvers recognise a cone only as a sum of squared variables, so each entry gets a variable."""
    for first in range(0, len(entries), size):
        named = [block._cone_entries.add() for _ in range(size)]
        head, *tail = named
        head.setlb(0)
        yield from map(operator.eq, named, entries[first : first + size])
        yield sum(var**2 for var in tail) <= head**2
