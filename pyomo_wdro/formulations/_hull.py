"""The bounded continuous-feature model of Section 5.2: the whole risk in polynomial size."""

from collections.abc import Iterator

import numpy as np

from pyomo_wdro._advice import Message, Option
from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro._errors import ModelError, SizeLimitError
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._oracle import Moves
from pyomo_wdro.formulations._loss_cuts import cuts
from pyomo_wdro.formulations._loss_term import LossTerm
from pyomo_wdro.formulations._sums import Sums
from pyomo_wdro.formulations._term import tariffs
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program

MAX_ROWS = 2_000_000
NO_TARIFFS = "the hull has no compact form for a finite p > 1 with unequal categorical weights or with level costs."


def check_hull(adversary: Adversary, per_sample: bool) -> None:
    """Refuse a problem that has no hull of this form, or too large a one."""
    categories = adversary.categories
    way_out = Message("a MixedWassersteinRisk block with ", Option("method", "cutting_plane"), ".")
    if not adversary.lines:
        raise ModelError(
            f"the hull needs a piecewise-affine loss, and {type(adversary.loss).__name__} is not one. Bound it "
            "from below with loss.linearize(pieces, interval), or solve it exactly by ",
            way_out,
        )
    if tariffs(categories) is None:
        raise ModelError(f"{NO_TARIFFS} Use ", way_out)
    if per_sample and categories.p > 1:
        raise ModelError("the per-sample hull needs p = 1. Use the shared hull, or ", way_out)
    rows = len(adversary) * sum(a != 0 for a, _, _ in adversary.lines) * (1 + len(categories.movable_cells))
    if per_sample and rows > MAX_ROWS:
        raise SizeLimitError(
            f"the per-sample hull would be too large: {rows:,} rows, and the limit is {MAX_ROWS:,}. "
            "Use the shared hull, or ",
            way_out,
        )


def add_hull(program: Program, term: LossTerm, per_sample: bool) -> IntArray:
    """Add the hull's rows, and return the columns of the samples' worst losses."""
    adversary = term.adversary
    check_hull(adversary, per_sample)
    losses, apart = term.add_outcomes(program, len(adversary)), Sums.apart(len(adversary))
    for tariff in tariffs(adversary.categories) or ():
        surpluses = {} if per_sample else term.add_surpluses(program, adversary.signed_slopes, tariff)
        for moves in sloped_lines(adversary):
            line = cuts(term, moves, None, apart, surpluses) - term.priced(np.full(len(moves), tariff.fee))
            if per_sample:
                line += _own_surpluses(program, term, moves.slope)
            program.add_floors(losses, line, term.unit)
    return losses


def sloped_lines(adversary: Adversary) -> Iterator[Moves]:
    """For each line that is not flat, all samples with their own categories."""
    count = len(adversary)
    none = np.zeros(count, dtype=np.int32)
    for a, b, flipped in adversary.lines:
        if a:
            label = -adversary.labels if flipped else adversary.labels
            cost = np.full(count, adversary.flip_cost if flipped else 0.0)
            constant = b - a * adversary.target
            yield Moves(np.arange(count), label, none, none, np.zeros(count), a * label, constant, cost, cost)


def _own_surpluses(program: Program, term: LossTerm, slope: FloatArray) -> Affine:
    """The paper's form: a variable for each sample and feature, and a row for each other level."""
    adversary, categories = term.adversary, term.adversary.categories
    count, effects = len(adversary), term.effects
    surpluses = program.add_columns(count * len(categories.movable), 0, scale=term.unit).reshape(count, -1)
    cells = categories.movable_cells
    own = categories.cells[:, categories.feature[cells]]
    weights = categories.between(own, np.broadcast_to(cells, own.shape))
    samples, places = np.nonzero((own != cells) & np.isfinite(weights))
    gain = Affine.of(effects[cells[places]]) - Affine.of(effects[own[samples, places]])
    earned = slope[samples] * gain - term.priced(categories.cost(weights[samples, places]))
    features = np.searchsorted(categories.movable, categories.feature[cells[places]])
    program.add_floors(surpluses[samples, features], earned, term.unit)
    return Affine.of(surpluses)
