"""Algorithm 1 as the paper runs it for smooth losses: each ``(n, i, z)`` row is an exact cone."""

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._oracle import Moves, Separation
from pyomo_wdro.formulations._evaluation import Evaluation
from pyomo_wdro.formulations._formulation import Separator
from pyomo_wdro.formulations._loss_cones import add_loss_limit
from pyomo_wdro.formulations._loss_term import LossTerm
from pyomo_wdro.formulations._warm_start import WarmStart
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program

# Moves that would pay at a slightly different price are the ones that the master will need.
_PRICE_FACTORS = (0.95, 0.98, 0.99, 0.997, 1.0, 1.003, 1.01, 1.03)


class ConicCuts(Separator):
    """Keeps each row as an *atom*: the sample, whether its label flips, and its cells.

    `near` is a point near the optimum, if one is known.
    """

    def __init__(self, program: Program, term: LossTerm, warm_start: WarmStart, near: FloatArray | None) -> None:
        self.term = term
        self._losses = term.add_outcomes(program, len(term.adversary))
        term.add_cover(program, self._losses, term.adversary.weights)
        self._atoms: dict[bytes, IntArray] = {}
        if (known := warm_start.conic.get(term.radius > 0)) is not None:
            self._add(program, known)
        if near is not None:
            hint = Evaluation(term, near).response
            separations = [
                Separation(term.adversary, hint.beta, factor * hint.price, scores=hint.scores)
                for factor in _PRICE_FACTORS
            ]
            still = np.column_stack([hint.best.samples, 0 * hint.best.samples, term.adversary.categories.cells])
            self._add(program, np.vstack([still, *(_atoms(separation, separation.best) for separation in separations)]))

    def refine(self, program: Program, evaluation: Evaluation, tolerance: float) -> int:
        separation = evaluation.response
        moves = separation.best[separation.value - evaluation.x[self._losses] > tolerance * self.term.unit]
        return self._add(program, _atoms(separation, moves))

    def remember(self, warm_start: WarmStart, x: FloatArray) -> None:
        warm_start.conic[self.term.radius > 0] = np.array(list(self._atoms.values()))

    def _add(self, program: Program, atoms: IntArray) -> int:
        new = {atom.tobytes(): atom for atom in atoms if atom.tobytes() not in self._atoms}
        if not new:
            return 0
        self._atoms.update(new)
        term, adversary, table = self.term, self.term.adversary, np.array(list(new.values()))
        samples, flipped, cells = table[:, 0], table[:, 1], table[:, 2:]
        scores = term.scores(samples, cells)
        argument = adversary.labels[samples] * (1 - 2 * flipped) * scores - adversary.target[samples]
        cost = adversary.categories.distance(samples, cells) + np.where(flipped, adversary.flip_cost, 0)
        add_loss_limit(program, adversary, argument, Affine.of(self._losses[samples]) + term.priced(cost), term.unit)
        return len(new)


def _atoms(separation: Separation, moves: Moves) -> IntArray:
    cells = separation.gains.destinations(moves.samples, moves.up, moves.depth)
    return np.column_stack([moves.samples, moves.flip_cost > 0, cells])
