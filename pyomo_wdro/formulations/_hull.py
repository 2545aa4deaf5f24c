"""The bounded continuous-feature model of the paper's Section 5.2: a predictor's whole risk in polynomial size."""

import numpy as np

from pyomo_wdro._advice import Message, Option
from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro._errors import ModelError, SizeLimitError
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.formulations._formulation import Monolith
from pyomo_wdro.formulations._loss_term import LossTerm, sloped_lines
from pyomo_wdro.formulations._secants import NO_SECANTS, secants
from pyomo_wdro.formulations._sums import Sums
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program

# No hull may have more rows than this.
MOST_HULL_ROWS = 2_000_000
_LAZY_BLOCK = Message("a MixedWassersteinRisk block with ", Option("method", "cutting_plane"), ".")


class SharedHull(Monolith):
    """The variables for what a change of category earns belong to the levels, so all samples share them."""

    @classmethod
    def check(cls, ball: Adversary) -> None:
        if not ball.lines:
            raise ModelError(
                f"the hull needs a piecewise-affine loss, and {type(ball.loss).__name__} is not one. Bound it "
                "from below with loss.linearize(pieces, interval), or solve it exactly by ",
                _LAZY_BLOCK,
            )
        if secants(ball.categories) is None:
            raise ModelError(f"{NO_SECANTS} Use ", _LAZY_BLOCK)

    @classmethod
    def add_sample_rows(cls, program: Program, term: LossTerm) -> IntArray:
        adversary = term.adversary
        losses = term.add_outcomes(program, len(adversary))
        for secant in secants(adversary.categories) or ():
            surpluses = term.add_surpluses(program, adversary.signed_slopes, secant)
            for moves in sloped_lines(adversary):
                line = term.cuts_of_moves(moves, None, Sums.apart(len(moves)), surpluses)
                program.add_floors(losses, line - term.priced(np.full(len(moves), secant.constant)), term.unit)
        return losses


class PerSampleHull(Monolith):
    """The paper's own form: a variable for each sample, line and feature, and a row for each other level."""

    @classmethod
    def check(cls, ball: Adversary) -> None:
        SharedHull.check(ball)
        if ball.categories.p > 1:
            raise ModelError("the per-sample hull needs p = 1. Use the shared hull, or ", _LAZY_BLOCK)
        lines = sum(slope != 0 for slope, _, _ in ball.lines)
        rows = len(ball) * lines * (1 + len(ball.categories.movable_cells))
        if rows > MOST_HULL_ROWS:
            raise SizeLimitError(
                f"the per-sample hull would be too large: {rows:,} rows, and the limit is {MOST_HULL_ROWS:,}. "
                "Use the shared hull, or ",
                _LAZY_BLOCK,
            )

    @classmethod
    def add_sample_rows(cls, program: Program, term: LossTerm) -> IntArray:
        losses = term.add_outcomes(program, len(term.adversary))
        for moves in sloped_lines(term.adversary):
            line = term.cuts_of_moves(moves, None, Sums.apart(len(moves)), {})
            program.add_floors(losses, line + _own_surpluses(program, term, moves.slope), term.unit)
        return losses


def _own_surpluses(program: Program, term: LossTerm, slope: FloatArray) -> Affine:
    """For each sample, the sum of new columns that bound what changing each feature earns along its `slope`."""
    categories = term.adversary.categories
    count = len(term.adversary)
    surpluses = program.add_columns(count * len(categories.movable), 0, scale=term.unit).reshape(count, -1)
    cells = categories.movable_cells
    own_cells = categories.cells[:, categories.feature[cells]]
    weights = categories.between(own_cells, np.broadcast_to(cells, own_cells.shape))
    samples, places = np.nonzero((own_cells != cells) & np.isfinite(weights))
    gain = Affine.of(term.effects[cells[places]]) - Affine.of(term.effects[own_cells[samples, places]])
    earned = slope[samples] * gain - term.priced(categories.cost(weights[samples, places]))
    features = np.searchsorted(categories.movable, categories.feature[cells[places]])
    program.add_floors(surpluses[samples, features], earned, term.unit)
    return Affine.of(surpluses)
