"""Branch-and-bound over one sample's moves: the proof that none is worse for a stage than the best one known.

The stage's cost is convex in the row, so each number stays or goes to an end of its box, and each feature takes one
level. Choosing among these options is a mixed-integer program, with products of binaries and multipliers.

For fixed multipliers, what a column's best option earns is convex in them. Within their `MoveBounds` it is below a
chord, which is what a mixture of the options earns plus an offset. So a node's relaxation is the stage itself at a
mixed row, and takes a few pivots. Where a bound is infinite so may the offset be, and the tree then enumerates.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from pyomo_wdro._arrays import BoolArray, FloatArray, IntArray
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.adversary._dual_bounds import MoveBounds
from pyomo_wdro.adversary._stage_solver import StageSolver
from pyomo_wdro.programs._clock import Clock


@dataclass(frozen=True)
class Verdict:
    """What the search of one sample's tree has found.

    Attributes
    ----------
    is_proven
        Whether it came to its end, which it does unless time is up or the stage is infeasible.
    multipliers, design
        The best move if it beats the target, with its point of the dual. If the stage is infeasible, a ray alone.
    """

    is_proven: bool
    multipliers: FloatArray | None = None
    design: FloatArray | None = None


class _Options(NamedTuple):
    """A column's options. Each adds an amount to an entry of the design, at a priced distance or with a weight."""

    entries: IntArray
    amounts: FloatArray
    charges: FloatArray
    weights: FloatArray


class _Node(NamedTuple):
    """The `design`, `charge` and `weight` of the options chosen so far, and the bound of the node's parent."""

    is_open: BoolArray
    design: FloatArray
    charge: float
    weight: float
    bound: float


@dataclass(frozen=True)
class MoveTrees:
    """The trees of all samples, at fixed decisions and one price of transport.

    Attributes
    ----------
    forms, designs
        The entries of the stage's forms, and the samples as they are.
    tolerance
        A move must beat the best by this much to count.
    """

    ball: Ball
    forms: FloatArray
    designs: FloatArray
    bounds: MoveBounds
    price: float
    tolerance: float

    def search(self, solver: StageSolver, sample: int, target: float, clock: Clock) -> Verdict:
        """Find the sample's best move if its cost less priced transport exceeds the `target`."""
        return _Tree(self, sample).search(solver, target, clock)


class _Tree:
    """Columns that have one option left take it at the root. The arrays of the others are (columns, options)."""

    def __init__(self, trees: MoveTrees, sample: int) -> None:
        self._trees = trees
        self._categories = trees.ball.categories
        self._first_cell = 1 + len(trees.bounds.most_slopes)
        design = trees.designs[sample].copy()
        columns = self._numeric_options(sample)
        for feature in trees.bounds.rises:
            cell = self._categories.cells[sample, feature]
            design[self._first_cell + cell] = 0
            columns.append(self._level_options(feature, cell))

        self._columns = [column for column in columns if len(column.entries) > 1]
        self._root = _Node(np.ones(len(self._columns), dtype=bool), design, 0.0, 0.0, np.inf)
        for column in columns:
            if len(column.entries) == 1:
                self._root = _child(self._root, column, 0)
        # A column with fewer options than others repeats them.
        most = max((len(column.entries) for column in self._columns), default=1)
        padded = np.array([[np.resize(part, most) for part in column] for column in self._columns]).reshape(-1, 4, most)
        self._entries = padded[:, 0].astype(int)
        self._amounts = padded[:, 1]
        self._charges = padded[:, 2]
        self._weights = padded[:, 3]
        self._heaviest = self._weights.max(axis=1)
        self._chords_by_rate: dict[float, tuple[FloatArray, FloatArray]] = {}

    def search(self, solver: StageSolver, target: float, clock: Clock) -> Verdict:
        """Search depth first. Each node's multipliers also suggest a move, which may raise the target."""
        forms = self._trees.forms
        tolerance = self._trees.tolerance
        best = Verdict(is_proven=True)
        waiting = [self._root]
        while waiting:
            node = waiting.pop()
            if node.bound <= target + tolerance:
                continue
            if clock.expired():
                return Verdict(False, best.multipliers, best.design)
            rate = self._rate(node)
            mixtures, offsets = self._chords(rate)
            values = forms @ (node.design + node.is_open @ mixtures)
            multipliers = solver.multipliers(values)
            if not multipliers[-1]:
                return Verdict(False, multipliers)
            bound = min(multipliers @ values + offsets[node.is_open].sum() - self._paid(node), node.bound)
            if bound <= target + tolerance:
                continue

            form = multipliers @ forms
            gains = form[self._entries] * self._amounts - self._charges - rate * self._weights
            leaf = self._completed(node, gains.argmax(axis=1))
            value = form @ leaf.design - self._paid(leaf)
            if value > target + tolerance:
                target = value
                best = Verdict(True, multipliers, leaf.design)
            if node.is_open.any():
                excess = mixtures @ form + offsets - gains.max(axis=1)
                waiting += self._branches(node._replace(bound=bound), excess, gains)
        return best

    def _branches(self, node: _Node, excess: FloatArray, gains: FloatArray) -> list[_Node]:
        """A child for each option of the open column whose chord overstates most. The most promising comes last."""
        chosen = int(np.where(node.is_open, excess, -np.inf).argmax())
        column = self._columns[chosen]
        is_open = node.is_open.copy()
        is_open[chosen] = False
        parent = node._replace(is_open=is_open)
        return [_child(parent, column, option) for option in gains[chosen, : len(column.entries)].argsort()]

    def _completed(self, node: _Node, options: IntArray) -> _Node:
        """The leaf below a node at which each open column takes its entry in `options`."""
        taken = (node.is_open, options[node.is_open])
        design = node.design.copy()
        design[self._entries[taken]] += self._amounts[taken]
        charge = node.charge + self._charges[taken].sum()
        return _Node(node.is_open, design, charge, node.weight + self._weights[taken].sum(), node.bound)

    def _paid(self, node: _Node) -> float:
        return node.charge + self._price_of(node.weight)

    def _price_of(self, weight: float) -> float:
        return self._trees.price * float(self._categories.cost(np.asarray(weight)))

    def _rate(self, node: _Node) -> float:
        """The least that a unit of further weight costs below a node. The cost of changes is concave in their weight."""
        if self._categories.p == 1:
            return self._trees.price * self._categories.kappa
        more = float(self._heaviest[node.is_open].sum())
        return (self._price_of(node.weight + more) - self._price_of(node.weight)) / more if more else 0.0

    # The options that no other is sure to match.

    def _numeric_options(self, sample: int) -> list[_Options]:
        trees = self._trees
        numeric = trees.ball.numeric
        faces = numeric.faces
        unit_prices = trees.price * numeric.cost[faces]
        least = trees.bounds.least_slopes[faces]
        most = trees.bounds.most_slopes[faces]
        room = numeric.room[sample]
        may_pay = (np.where(numeric.sides > 0, most, -least) > unit_prices) & (room > 0)
        must_pay = np.where(numeric.sides > 0, least, -most) > unit_prices
        columns = []
        for k in np.unique(faces[may_pay]).tolist():
            own = may_pay & (faces == k)
            steps = numeric.sides[own] * room[own]
            if not must_pay[own].any():
                steps = np.append(steps, 0.0)
            charges = trees.price * numeric.cost[k] * np.abs(steps)
            columns.append(_Options(np.full(len(steps), 1 + k), steps, charges, np.zeros(len(steps))))
        return columns

    def _level_options(self, feature: int, cell: int) -> _Options:
        categories = self._categories
        first = categories.starts[feature]
        levels = np.arange(categories.sizes[feature])
        weights = categories.between(np.full(len(levels), cell), first + levels)
        levels = levels[np.isfinite(weights)]
        weights = weights[levels]
        # The least by which one option costs more than another, whatever else changes.
        extra = weights[:, None] - weights
        dearer = categories.kappa * extra if categories.p == 1 else -categories.cost(np.maximum(-extra, 0))
        is_matched = self._trees.bounds.rises[feature][np.ix_(levels, levels)] <= self._trees.price * dearer
        is_kept = np.ones(len(levels), dtype=bool)
        for option in np.argsort(-weights, kind="stable"):
            is_kept[option] = False
            is_kept[option] = not is_matched[option, is_kept].any()
        entries = self._first_cell + first + levels[is_kept]
        return _Options(entries, np.ones(len(entries)), np.zeros(len(entries)), weights[is_kept])

    # The relaxation.

    def _chords(self, rate: float) -> tuple[FloatArray, FloatArray]:
        """Each column's mixture of its options as a change of the design, and its offset, if weight costs `rate`."""
        if rate not in self._chords_by_rate:
            mixtures = np.zeros((len(self._columns), len(self._root.design)))
            offsets = np.zeros(len(self._columns))
            for k, column in enumerate(self._columns):
                if column.entries[0] < self._first_cell:
                    mixtures[k, column.entries[0]], offsets[k] = self._numeric_chord(column)
                else:
                    mixtures[k, column.entries], offsets[k] = self._level_chord(column, rate)
            self._chords_by_rate[rate] = mixtures, offsets
        return self._chords_by_rate[rate]

    def _numeric_chord(self, column: _Options) -> tuple[float, float]:
        """A step and an offset such that, at every slope within its bounds, no option earns more than they do."""
        least = self._trees.bounds.least_slopes[column.entries[0] - 1]
        most = self._trees.bounds.most_slopes[column.entries[0] - 1]

        def earned(slope: float) -> float:
            return float((column.amounts * slope - column.charges).max())

        if np.isinf(least) and np.isinf(most):
            return 0.0, np.inf
        if np.isinf(least):
            step = column.amounts.min()
            return step, earned(most) - step * most
        step = column.amounts.max() if np.isinf(most) else (earned(most) - earned(least)) / (most - least)
        return step, earned(least) - step * least

    def _level_chord(self, column: _Options, rate: float) -> tuple[FloatArray, float]:
        """Shares of the levels and an offset such that no option earns more than they do."""
        cells = column.entries - self._first_cell
        feature = int(self._categories.feature[cells[0]])
        levels = cells - self._categories.starts[feature]
        charges = rate * column.weights
        # The most by which one option can earn more than another.
        leads = self._trees.bounds.rises[feature][np.ix_(levels, levels)] - charges[:, None] + charges
        safest = leads.max(axis=0).argmin()
        shares = 1.0 * (np.arange(len(levels)) == safest)
        regret = leads[:, safest].max()
        if 0 < regret and np.isfinite(leads).all():
            # For two options this is the chord itself.
            mixed = leads.max(axis=1) / leads.max(axis=1).sum()
            if (leads @ mixed).max() < regret:
                shares = mixed
                regret = (leads @ mixed).max()
        return shares, float(regret - shares @ charges)


def _child(node: _Node, column: _Options, option: int) -> _Node:
    design = node.design.copy()
    design[column.entries[option]] += column.amounts[option]
    return _Node(
        node.is_open, design, node.charge + column.charges[option], node.weight + column.weights[option], node.bound
    )
