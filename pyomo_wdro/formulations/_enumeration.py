"""The programs of Appendices A and B as they stand: a row for every sample and every z."""

import itertools
import math

import numpy as np

from pyomo_wdro._advice import Option
from pyomo_wdro._arrays import IntArray
from pyomo_wdro._errors import SizeLimitError
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.formulations._hull import sloped_lines
from pyomo_wdro.formulations._loss_cones import add_loss_limit
from pyomo_wdro.formulations._loss_cuts import cuts
from pyomo_wdro.formulations._loss_term import LossTerm
from pyomo_wdro.formulations._sums import Sums
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program

MAX_ROWS = 500_000


def check_enumeration(adversary: Adversary) -> None:
    """Refuse a problem with too many rows, before any is built."""
    combinations = math.prod(adversary.categories.sizes[adversary.categories.movable].tolist())
    rows = combinations * len(adversary) * (sum(a != 0 for a, _, _ in adversary.lines) or len(adversary.flips))
    if rows > MAX_ROWS:
        raise SizeLimitError(
            f"the enumeration would be too large: about 10^{math.log10(rows):.1f} rows, and the limit is "
            f"{MAX_ROWS:,}. Use ",
            Option("method", "cutting_plane"),
            ", which adds only the rows that matter.",
        )


def add_enumeration(program: Program, term: LossTerm) -> IntArray:
    """Add every row, and return the columns of the samples' worst losses. A smooth loss takes cones."""
    adversary, categories = term.adversary, term.adversary.categories
    losses = term.add_outcomes(program, len(adversary))
    choices = [range(categories.starts[m], categories.starts[m] + categories.sizes[m]) for m in categories.movable]
    combinations = np.array(list(itertools.product(*choices)), dtype=np.int32)
    samples = np.repeat(np.arange(len(adversary)), len(combinations))
    cells = categories.cells[samples]
    cells[:, categories.movable] = np.tile(combinations, (len(adversary), 1))
    allowed = np.isfinite(categories.distance(samples, cells))
    samples, cells = samples[allowed], cells[allowed]
    scores = term.scores(samples, cells)
    limit = Affine.of(losses[samples]) + term.priced(categories.distance(samples, cells))
    if adversary.lines:
        shift = scores - Affine.product(adversary.design[samples], term.beta)
        for moves in sloped_lines(adversary):
            line = cuts(term, moves, None, Sums.apart(len(moves)), {})[samples]
            program.add_rows(line + moves.slope[samples] * shift - limit, term.unit)
        return losses
    for flipped in adversary.flips:
        argument = (-1 if flipped else 1) * adversary.labels[samples] * scores - adversary.target[samples]
        toll = term.priced(np.full(len(samples), adversary.flip_cost if flipped else 0.0))
        add_loss_limit(program, adversary, argument, limit + toll, term.unit)
    return losses
