"""Algorithm 1 as the paper runs it for smooth losses: each ``(n, i, z)`` row is an exact cone."""

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._oracle import Moves, Separation
from pyomo_wdro.formulations._evaluation import Evaluation
from pyomo_wdro.formulations._formulation import Formulation, Hints
from pyomo_wdro.formulations._loss_cones import add_loss_limit
from pyomo_wdro.formulations._loss_term import LossTerm
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program

# The moves that pay at these multiples of a nearly optimal price are the ones that the master will need.
_PRICE_FACTORS = (0.95, 0.98, 0.99, 0.997, 1.0, 1.003, 1.01, 1.03)


class ConicCuts(Formulation):
    """Knows each of its rows by a *key* of integers: the sample, whether its label flips, and its new cells."""

    def __init__(self, program: Program, term: LossTerm, hints: Hints) -> None:
        self._term = term
        self._warm_start = hints.warm_start
        self._losses = term.add_outcomes(program, len(term.adversary))
        self._keys: dict[bytes, IntArray] = {}
        term.add_risk_row(program, self._losses, term.adversary.weights)
        stored = hints.warm_start.conic.get(term.radius > 0)
        if stored is not None:
            self._add(program, stored)
        if hints.near is not None:
            self._add(program, self._keys_around(hints.near))

    def refine(self, program: Program, evaluation: Evaluation, tolerance: float) -> int:
        separation = evaluation.response
        is_violated = separation.value - evaluation.x[self._losses] > tolerance * self._term.unit
        return self._add(program, _keys_of(separation, separation.best[is_violated]))

    def remember(self, x: FloatArray) -> None:
        self._warm_start.conic[self._term.radius > 0] = np.array(list(self._keys.values()))

    def _keys_around(self, x: FloatArray) -> IntArray:
        """The keys of the samples as they are, and of their best moves at prices near that of the point `x`."""
        adversary = self._term.adversary
        response = Evaluation(self._term, x).response
        samples = response.best.samples
        keys = [np.column_stack([samples, np.zeros_like(samples), adversary.categories.cells])]
        for factor in _PRICE_FACTORS:
            separation = Separation(adversary, response.beta, factor * response.price, scores=response.scores)
            keys.append(_keys_of(separation, separation.best))
        return np.vstack(keys)

    def _add(self, program: Program, keys: IntArray) -> int:
        """Add a cone for each key that is new, and count them."""
        new = {key.tobytes(): key for key in keys if key.tobytes() not in self._keys}
        if not new:
            return 0
        self._keys.update(new)
        term = self._term
        adversary = term.adversary
        table = np.array(list(new.values()))
        samples = table[:, 0]
        is_flipped = table[:, 1]
        cells = table[:, 2:]
        labels = adversary.labels[samples] * (1 - 2 * is_flipped)
        argument = labels * term.scores(samples, cells) - adversary.target[samples]
        cost = adversary.categories.distance(samples, cells) + np.where(is_flipped, adversary.flip_cost, 0)
        add_loss_limit(program, adversary, argument, Affine.of(self._losses[samples]) + term.priced(cost), term.unit)
        return len(new)


def _keys_of(separation: Separation, moves: Moves) -> IntArray:
    cells = separation.gains.destinations(moves.samples, moves.up, moves.depth)
    return np.column_stack([moves.samples, moves.flip_cost > 0, cells])
