"""A sum of many maxima has exponentially many pieces. Each sample gets the few that it needs."""

import numpy as np

from pyomo_wdro.formulations._cost_term import CostTerm
from pyomo_wdro.formulations._evaluation import Evaluation
from pyomo_wdro.formulations._formulation import Separator
from pyomo_wdro.programs._program import Program

# Each round adds up to this many of a sample's violated pieces. More rows a round make for fewer rounds.
_PER_ROUND = 3


class PieceCuts(Separator):
    """It starts from the nominal cost. A piece's row holds for all of the sample's moves along that piece."""

    def __init__(self, program: Program, term: CostTerm) -> None:
        self._term, self._outcomes = term, term.add_outcomes(program, len(term.ball))
        self._held = np.zeros((term.cost.count, len(term.ball)), dtype=bool)
        term.add_cover(program, self._outcomes, term.ball.weights)
        term.add_nominal(program, self._outcomes)

    def refine(self, program: Program, evaluation: Evaluation, tolerance: float) -> int:
        term, outcome = self._term, evaluation.outcome
        excess = np.where(self._held, 0.0, evaluation.response.by_piece - evaluation.x[self._outcomes])
        wanted = np.zeros_like(self._held)
        np.put_along_axis(wanted, np.argsort(-excess, axis=0)[:_PER_ROUND], True, axis=0)
        wanted &= excess > tolerance * term.unit
        if outcome.lowest_price() > evaluation.price:
            # A piece along which an endless move pays must limit the price, even if no sample is near it.
            steepest = outcome.lowest_prices.argmax()  # type: ignore[attr-defined]
            wanted[steepest, 0] |= not self._held[steepest].any()
        for piece in np.flatnonzero(wanted.any(axis=1)).tolist():
            term.add_piece(program, piece, np.flatnonzero(wanted[piece]), self._outcomes)
        self._held |= wanted
        return int(wanted.sum())
