"""Linear cuts on a fixed set of variables: one for each sample as in Algorithm 1, or one for each group of samples."""

from typing import ClassVar

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.adversary._exact_risk import tail_start
from pyomo_wdro.formulations._clusters import clusters
from pyomo_wdro.formulations._evaluation import Evaluation
from pyomo_wdro.formulations._formulation import Formulation, Hints
from pyomo_wdro.formulations._sums import Sums
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.formulations._warm_start import StoredCuts, WarmStart
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program

# The next solve gets this many cuts for each group. More would slow its first master down by more than they save.
_KEPT_PER_GROUP = 8
# With few groups it still gets this many in all.
_LEAST_KEPT = 1000


class LinearCuts(Formulation):
    """Each group of samples has a variable, which is at least the mean of its samples' cuts.

    No cut needs a new column, so this formulation also serves callbacks.

    Parameters
    ----------
    count
        The most groups. Without it, each sample is a group of its own.

    Attributes
    ----------
    name
        The value of `solve`'s argument ``cuts`` that asks for this kind.
    groups : (samples,)
        Each sample's group.
    """

    name: ClassVar[str]

    def __init__(self, program: Program, term: Term, warm_start: WarmStart, count: int | None) -> None:
        self._term = term
        self._warm_start = warm_start
        self._key = (count, term.radius > 0, len(term.columns))
        # Batches of cuts, each with the groups that its cuts bound.
        self._found: list[tuple[Affine, IntArray]] = []
        if stored := warm_start.linear.get(self._key):
            self.groups = stored.groups
            self._found.append((stored.body.renumbered(term.columns), stored.owners))
        else:
            self.groups = clusters(term.ball, count or len(term.ball))
        weights = term.ball.weights
        group_weights = np.bincount(self.groups, weights).astype(float)
        self._shares = weights / group_weights[self.groups]
        self._outcomes = term.add_outcomes(program, len(group_weights))
        term.add_risk_row(program, self._outcomes, group_weights)
        if term.floor == -np.inf:
            # Without any cut, these variables would make the master unbounded whatever the decisions.
            sums = Sums(self._shares, self.groups, len(group_weights))
            first_cuts = term.cuts(None, np.zeros(program.width), np.arange(len(weights)), sums)
            program.add_floors(self._outcomes, first_cuts, term.unit)

    def violated(self, evaluation: Evaluation, tolerance: float) -> Affine:
        """The rows that the evaluation's point violates, each in its own unit."""
        return Affine.stack([self._for_groups(evaluation, tolerance), evaluation.domain_cuts(tolerance)])

    def _for_groups(self, evaluation: Evaluation, tolerance: float) -> Affine:
        """A row, in the term's unit, for each group whose variable is too low at the evaluation's point."""
        term = self._term
        is_too_low = self._means(evaluation.values) - evaluation.x[self._outcomes] > tolerance * term.unit
        owners = np.flatnonzero(is_too_low)
        if not len(owners):
            return Affine.stack([])
        row_of_group = np.cumsum(is_too_low) - 1

        def sums_of(samples: IntArray) -> Sums:
            return Sums(self._shares[samples], row_of_group[self.groups[samples]], len(owners))

        # In a CVaR, the best cut for a sample below the threshold is the threshold itself.
        samples = np.flatnonzero(is_too_low[self.groups])
        is_below = evaluation.response.value[samples] < evaluation.values[samples]
        body = term.cuts(evaluation.response, evaluation.proposed, samples[~is_below], sums_of(samples[~is_below]))
        if term.threshold is not None:
            body += Affine.of(term.threshold, sums_of(samples[is_below]).of(np.ones(is_below.sum())))
        self._found.append((body, owners))
        return self._rows(body, owners)

    def rows_from(self, cuts: Affine) -> Affine:
        """The rows, in the term's unit, of a cut for each group that is written in places among `Term.columns`."""
        return self._rows(cuts.renumbered(self._term.columns), np.arange(len(cuts)))

    def refine(self, program: Program, evaluation: Evaluation, tolerance: float) -> int:
        rows = self.violated(evaluation, tolerance)
        program.add_rows(rows)
        return len(rows)

    def seed(self, program: Program, x: FloatArray | None = None, most: int | None = None) -> None:
        """Add the cuts found so far, or the `most` of them that are tightest at `x`."""
        body, owners = self._tightest(x, most)
        self._found = [(body, owners)]
        program.add_rows(self._rows(body, owners))

    def complete(self, x: FloatArray, evaluation: Evaluation) -> None:
        term = self._term
        values = evaluation.response.value
        if term.threshold is not None:
            x[term.threshold] = tail_start(values, term.ball.weights, term.tail)
            values = np.maximum(values, x[term.threshold])
        means = self._means(values)
        x[self._outcomes] = np.maximum(means, x[self._outcomes]) if term.has_slack_cuts else means

    def remember(self, x: FloatArray) -> None:
        body, owners = self._tightest(x, max(_KEPT_PER_GROUP * len(self._outcomes), _LEAST_KEPT))
        self._warm_start.linear[self._key] = StoredCuts(self._term.portable(body), owners, self.groups)

    def _means(self, values: FloatArray) -> FloatArray:
        return np.bincount(self.groups, self._shares * values).astype(float)

    def _rows(self, body: Affine, owners: IntArray) -> Affine:
        return (body - Affine.of(self._outcomes[owners])) * (1 / self._term.unit)

    def _tightest(self, x: FloatArray | None, most: int | None) -> tuple[Affine, IntArray]:
        """At most `most` of the cuts found, with their groups: the tightest at `x`, or without a point the first."""
        body = Affine.stack([body for body, _ in self._found])
        owners = np.concatenate([np.empty(0, dtype=int), *(owners for _, owners in self._found)])
        if most is None or len(body) <= most:
            return body, owners
        if x is None:
            return body[:most], owners[:most]
        order = np.argsort(x[self._outcomes[owners]] - body.at(x), kind="stable")[:most]
        return body[order], owners[order]


class SampleCuts(LinearCuts):
    """The paper's rows: each sample has its own variable and its own cuts."""

    name = "per_sample"

    def __init__(self, program: Program, term: Term, hints: Hints) -> None:
        super().__init__(program, term, hints.warm_start, None)


class GroupedCuts(LinearCuts):
    """Sums of the samples' cuts over clusters, so that the master does not grow with the table."""

    name = "grouped"

    def __init__(self, program: Program, term: Term, hints: Hints) -> None:
        program.add_rows(term.risk_excess(term.constant_cuts()), term.unit)
        super().__init__(program, term, hints.warm_start, hints.most_groups)
