"""What every way of keeping cuts shares."""

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.formulations._evaluation import Evaluation
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.formulations._warm_start import WarmStart
from pyomo_wdro.programs._program import Program


class Separator:
    """Completes one risk term with cuts."""

    def refine(self, program: Program, evaluation: Evaluation, tolerance: float) -> int:
        """Add cuts that the evaluation's point violates by more than `tolerance` units, and count them."""
        return 0

    def complete(self, x: FloatArray, evaluation: Evaluation) -> None:
        """Raise this term's columns of `x` to values that satisfy every cut."""

    def remember(self, warm_start: WarmStart, x: FloatArray) -> None:
        """Leave the cuts that matter at `x` for the block's next solve."""


class Monolith(Separator):
    """A term that has all its rows from the start."""

    def __init__(self, program: Program, term: Term, outcomes: IntArray) -> None:
        term.add_cover(program, outcomes, term.ball.weights)
