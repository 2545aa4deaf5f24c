"""From the oracle's moves to linear expressions that stay below each sample's worst loss."""

from typing import TYPE_CHECKING

import numpy as np

from pyomo_wdro._arrays import IntArray
from pyomo_wdro.adversary._gains import Gains
from pyomo_wdro.adversary._oracle import Moves
from pyomo_wdro.formulations._sums import Sums
from pyomo_wdro.programs._affine import Affine

if TYPE_CHECKING:
    from pyomo_wdro.formulations._loss_term import LossTerm


def cuts(term: "LossTerm", moves: Moves, gains: Gains | None, sums: Sums, surpluses: dict[float, IntArray]) -> Affine:
    """The left sides of the paper's ``(n, i, z)`` rows, added up by `sums`.

    With `surpluses`, a change of category is written in the shared hull's variables. A line whose
    slope has its own surpluses then holds for every z at once, and no `gains` are needed.
    """
    adversary, samples = term.adversary, moves.samples
    total = sums.of_rows(adversary.design, samples, moves.slope, term.beta) + sums.of(moves.constant)
    cost, pending = moves.cost, moves.depth > 0
    for slope, (matrix, columns) in term.support.items():
        total += sums.of_rows(matrix, samples, moves.slope == slope, columns)
    for slope, columns in surpluses.items():
        if (exact := moves.slope == slope).any():
            total += sums.of_rows(
                adversary.design, samples, exact, np.append(np.full(adversary.first_cell, -1), columns)
            )
            cost, pending = np.where(exact, moves.flip_cost, cost), pending & ~exact
    total += term.priced(-sums.of(cost))
    if gains is None or not pending.any():
        return total

    movers = np.flatnonzero(pending)
    changes = samples[movers], moves.up[movers], moves.depth[movers]
    which, features = np.nonzero(gains.changed(*changes))
    movers, goals = movers[which], gains.destinations(*changes)[which, features]
    cells, up = adversary.categories.cells[samples[movers], features], moves.up[movers]
    weight = sums.weights[movers] * moves.slope[movers]
    columns = np.column_stack([term.effects[goals], term.effects[cells]])
    factors = np.column_stack([weight, -weight])
    for direction, slope in enumerate((min(surpluses), max(surpluses)) if surpluses else ()):
        # Where a change pays, gain = (surplus + price * toll) / slope. Where it does not, this
        # overstates the gain but still earns less than staying, so the cut holds for a gentler slope.
        # With level costs the surplus may come from another change, at another toll.
        if (slope > 0) == direction:
            lifted = np.flatnonzero((up == direction) & np.isin(features, adversary.categories.plain))
            toll = adversary.categories.kappa * adversary.categories.weight[cells[lifted]]
            columns[lifted] = np.column_stack([surpluses[slope][cells[lifted]], np.full(len(lifted), term.price)])
            factors[lifted] = np.column_stack([weight[lifted], weight[lifted] * toll]) / slope
    return total + _compact(Affine.of(columns, factors).into(sums.groups[movers], sums.count))


def flat_cuts(term: "LossTerm") -> Affine:
    """Cuts on the expected loss that no coefficients escape: zero, and flipping each label with chance 1/2.

    The second decides the optimum at a large radius, where every sample sits on a kink.
    """
    adversary = term.adversary
    coin = term.priced(-adversary.flip_cost / 2) + adversary.loss.value(np.zeros(1))
    return Affine.stack([Affine.fixed([0.0]), coin][: len(adversary.flips)])


def _compact(affine: Affine) -> Affine:
    if len(affine) > 1:
        return affine
    dense = np.bincount(affine.columns, affine.coefficients)
    columns = np.flatnonzero(dense)
    return Affine.of(columns[None, :], dense[None, columns]) + affine.constant
