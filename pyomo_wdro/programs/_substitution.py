"""Rewriting expressions in which huge terms cancel, so that a solver need not cancel them within its tolerance."""

from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program

# A term is huge if it is this many times the size of its expression.
_HUGE = 1e3
# A coefficient that elimination shrinks to this fraction of its terms is zero.
_CANCELLED = 1e-14


@dataclass(frozen=True)
class Substitution:
    """The result of `without_huge_terms`.

    Attributes
    ----------
    expressions
        The same expressions, written in new columns in place of the replaced ones.
    replaced, definitions
        The columns that the expressions no longer have, and what each of them equals.
    """

    expressions: Affine
    replaced: IntArray
    definitions: Affine


def without_huge_terms(program: Program, expressions: Affine, sizes: FloatArray) -> Substitution:
    """Gaussian elimination with complete pivoting on the huge terms of expressions that are about these `sizes`.

    Each pivot's expression becomes a new column of `program`, and an equation defines the pivot's variable by it.
    A solver may miss that equation by its tolerance, which moves the variable by next to nothing.
    """
    columns = np.unique(expressions.columns)
    count = len(expressions)
    # The last column holds the constants. Definitions join the expressions as further rows.
    table = np.column_stack([expressions.matrix(program.width)[:, columns].toarray(), expressions.constant])
    is_eligible = (~program.integer & (program.lower < program.upper))[columns]
    replaced: list[int] = []
    while len(columns):
        terms = np.abs(table[:count, :-1]) * program.scale[columns] * is_eligible / sizes[:, None]
        row, place = np.unravel_index(terms.argmax(), terms.shape)
        if terms[row, place] <= _HUGE:
            break
        # Solve the pivot's row for its variable. The new column takes that variable's place in the table.
        definition = -table[row] / table[row, place]
        definition[place] = 1 / table[row, place]
        change = np.outer(table[:, place], definition)
        table[:, place] = 0
        table = np.where(np.abs(table + change) > _CANCELLED * np.abs(change), table + change, 0.0)
        table = np.vstack([table, definition])
        replaced.append(int(columns[place]))
        columns[place] = program.add_columns(1, scale=sizes[row])[0]
        is_eligible[place] = False
    rows = Affine.product(sparse.csr_array(table[:, :-1]), columns) + table[:, -1]
    found = Substitution(rows[:count], np.array(replaced, dtype=int), rows[count:])
    program.add_floors(found.replaced, found.definitions, program.scale[found.replaced], exact=True)
    return found
