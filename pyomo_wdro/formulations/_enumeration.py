"""The programs of the paper's Appendices A and B as they stand: a row for every sample and every set of levels."""

import itertools
import math

import numpy as np

from pyomo_wdro._advice import Message, Option
from pyomo_wdro._arrays import IntArray
from pyomo_wdro._errors import SizeLimitError
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.formulations._formulation import Monolith
from pyomo_wdro.formulations._loss_cones import add_loss_limit, has_cones
from pyomo_wdro.formulations._loss_term import LossTerm, sloped_lines
from pyomo_wdro.formulations._sums import Sums
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program

# No enumeration may have more rows than this.
_MOST_ROWS = 500_000


class Enumeration(Monolith):
    """A piecewise-affine loss takes linear rows, and a smooth one takes cones."""

    @classmethod
    def check(cls, ball: Adversary) -> None:
        combinations = math.prod(ball.categories.sizes[ball.categories.movable].tolist())
        rows_per_combination = sum(slope != 0 for slope, _, _ in ball.lines) or len(ball.flips)
        rows = combinations * len(ball) * rows_per_combination
        if rows > _MOST_ROWS:
            raise SizeLimitError(
                f"the enumeration would be too large: about 10^{math.log10(rows):.1f} rows, and the limit is "
                f"{_MOST_ROWS:,}. Use ",
                Option("method", "cutting_plane"),
                ", which adds only the rows that matter.",
            )

    @classmethod
    def solver_obstacle(cls, ball: Adversary, takes_cones: bool) -> str | None:
        if ball.lines or (takes_cones and has_cones(ball.loss)):
            return None
        return Message(
            f"cannot enumerate with {type(ball.loss).__name__}: that needs ",
            Option("solver", "clarabel"),
            ", a continuous host and one of the paper's losses. Use ",
            Option("method", "cutting_plane"),
            ", or loss.linearize(...).",
        )

    @classmethod
    def add_sample_rows(cls, program: Program, term: LossTerm) -> IntArray:
        adversary = term.adversary
        losses = term.add_outcomes(program, len(adversary))
        samples, cells = _every_move(adversary)
        scores = term.scores(samples, cells)
        limit = Affine.of(losses[samples]) + term.priced(adversary.categories.distance(samples, cells))
        if adversary.lines:
            shift = scores - Affine.product(adversary.design[samples], term.beta)
            for moves in sloped_lines(adversary):
                line = term.cuts_of_moves(moves, None, Sums.apart(len(moves)), {})[samples]
                program.add_rows(line + moves.slope[samples] * shift - limit, term.unit)
            return losses
        for is_flipped in adversary.flips:
            labels = -adversary.labels if is_flipped else adversary.labels
            argument = labels[samples] * scores - adversary.target[samples]
            flip_cost = term.priced(np.full(len(samples), adversary.flip_cost if is_flipped else 0.0))
            add_loss_limit(program, adversary, argument, limit + flip_cost, term.unit)
        return losses


def _every_move(adversary: Adversary) -> tuple[IntArray, IntArray]:
    """Each sample with each combination of cells that it may move to: (moves,) and (moves, features)."""
    categories = adversary.categories
    choices = [range(categories.starts[m], categories.starts[m] + categories.sizes[m]) for m in categories.movable]
    combinations = np.array(list(itertools.product(*choices)), dtype=np.int32)
    samples = np.repeat(np.arange(len(adversary)), len(combinations))
    cells = categories.cells[samples]
    cells[:, categories.movable] = np.tile(combinations, (len(adversary), 1))
    is_allowed = np.isfinite(categories.distance(samples, cells))
    return samples[is_allowed], cells[is_allowed]
