"""One pool of samples with a single row, and a variable for each sample near a kink.

Near the optimum most samples keep their option, so their sum is linear (or smooth) and one row
describes it. The master then stays small whatever the number of samples. Every row is a sum of the
paper's cuts, so its bound is valid wherever the pool was drawn.
"""

import numpy as np

from pyomo_wdro._arrays import BoolArray, IntArray
from pyomo_wdro.adversary._oracle import Moves, Reply
from pyomo_wdro.formulations._cuts import Sums, cuts
from pyomo_wdro.formulations._hull import loss_floor
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program


class Pool:
    """Adds to a program the rows of the samples that have their own variable, and of the rest together."""

    def __init__(self, program: Program, term: Term) -> None:
        self.program, self.term = program, term
        self.columns = np.full(len(term.adversary), -1)

    @property
    def pooled(self) -> BoolArray:
        return self.columns < 0

    def release(self, samples: IntArray) -> None:
        """Give `samples` their own variables."""
        floor = loss_floor(self.term.adversary)
        self.columns[samples] = self.program.add_columns(len(samples), floor, scale=self.term.unit)

    def add_own(self, reply: Reply, moves: Moves) -> None:
        """Bound released samples by these moves. A flat line is already their variable's lower bound."""
        term = self.term
        moves = moves[(moves.slope != 0) | (moves.constant > loss_floor(term.adversary))]
        self.add_cuts(cuts(term, moves, reply.gains, Sums.apart(len(moves)), term.premiums), moves.samples)

    def add_cuts(self, body: Affine, owners: IntArray) -> None:
        self.program.add_rows(body - Affine.of(self.columns[owners]), self.term.unit)

    def add_pooled(self, body: Affine) -> None:
        """Bound the risk by a cut on the pool and the other samples' variables."""
        own = np.flatnonzero(~self.pooled)
        rest = Affine.of(self.columns[None, own], self.term.adversary.weights[own])
        self.program.add_rows(self.term.covered(body + rest), self.term.unit)

    def pooled_cut(self, reply: Reply, members: BoolArray | None = None) -> Affine:
        """The weighted sum of the cuts of the pool, or of some members. The others count as zero."""
        sums = Sums.together(self.term.adversary.weights * (self.pooled if members is None else members))
        return cuts(self.term, reply.best, reply.gains, sums, self.term.premiums)


def released_at_once(term: Term) -> int:
    """A vertex has about one kink per free coefficient; a few times that many candidates usually hold them."""
    return round((2.3 if term.adversary.lines else 1) * term.adversary.freedom) + 20


def kink_moves(reply: Reply, samples: IntArray) -> Moves:
    """The best move of each of `samples`, then the second-best of those that have one."""
    second, lead = reply.runner_up
    rivals = samples[np.isfinite(lead[samples])]
    return reply.moves(np.append(samples, rivals), np.append(reply.choice[samples], second[rivals]))


def crossed_kinks(one: Reply, other: Reply) -> BoolArray:
    """Which samples pass, between two replies, a kink that the shared variables do not model."""
    a, b, adversary = one.best, other.best, one.adversary
    changed = a.label != b.label
    if adversary.lines:
        changed |= a.slope != b.slope
    if adversary.categories.p > 1:
        return changed | (a.cost != b.cost)
    return changed | ((a.cost != b.cost) & (a.slope != b.slope))
