"""What every way of keeping cuts shares."""

from typing import Any

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._oracle import Reply
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program
from pyomo_wdro.solving._reading import Reading

# More distinct slopes than this share the premiums of the steepest ones, which keeps the master small.
_MOST_SHARED_SLOPES = 4


class Separator:
    """Completes one risk term with cuts."""

    def __init__(self, term: Term) -> None:
        self.term = term

    def refine(self, program: Program, reading: Reading, tolerance: float) -> int:
        """Add cuts that the reading's point violates by more than `tolerance` units, and count them."""
        return 0

    def complete(self, x: FloatArray, reading: Reading) -> None:
        """Raise this term's columns of `x` to values that satisfy every cut."""

    def remember(self, memory: dict[Any, Any], x: FloatArray) -> None:
        """Leave the cuts that matter at `x` for the block's next solve."""

    def _cover(self, program: Program, weights: FloatArray, losses: IntArray) -> None:
        program.add_rows(self.term.covered(Affine.of(losses[None, :], weights[None, :])), self.term.unit)


class Monolith(Separator):
    """A term that has all its rows from the start."""

    def __init__(self, program: Program, term: Term, losses: IntArray) -> None:
        super().__init__(term)
        self._cover(program, term.adversary.weights, losses)


def portable(term: Term, body: Affine) -> Affine:
    """Cuts in a form that outlives the program: ``renumbered(term.columns)`` brings them back, at any radius."""
    places = np.zeros(term.columns.max() + 1, dtype=int)
    places[term.columns] = np.arange(len(term.columns))
    return body.renumbered(places)


def memory_key(term: Term, kind: str) -> tuple[str, bool]:
    """At radius 0 nothing moves, so the term has other columns and keeps its cuts apart."""
    return kind, term.radius > 0


def shared_slopes(adversary: Adversary) -> list[float]:
    slopes = adversary.signed_slopes
    return slopes if len(slopes) <= _MOST_SHARED_SLOPES else [slopes[0], slopes[-1]]


def kink_distance(reply: Reply) -> FloatArray:
    """How far the coefficients must move before each sample takes another option.

    A sample with rare levels has more leverage: its score moves further than others' for the same risk.
    """
    return reply.runner_up[1] / reply.adversary.leverage


def nearest(distance: FloatArray, count: int) -> IntArray:
    """The places of at most `count` smallest finite entries."""
    places = np.argpartition(distance, count)[:count] if count < len(distance) else np.arange(len(distance))
    return np.sort(places[np.isfinite(distance[places])])
