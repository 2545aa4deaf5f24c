"""One risk term around a point: cuts for its slope, and a quadratic term for its curvature."""

import math

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.formulations._cuts import Sums, cuts
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._program import Program
from pyomo_wdro.solving._reading import Reading
from pyomo_wdro.solving.cuts._base import kink_distance, nearest
from pyomo_wdro.solving.cuts._curvature import gram, kink_hessian, loss_hessian, thinned
from pyomo_wdro.solving.cuts._pool import Pool, crossed_kinks, kink_moves, released_at_once

_BUNDLE = 12


class LocalModel:
    """The rows and the quadratic term that one risk contributes to a stabilised step.

    Attributes
    ----------
    width
        Where two options are closer in value than this, their maximum is rounded to a parabola.
        At 0, the samples nearest a kink get their own variables instead.
    constrained
        Whether the host limits the risk, rather than just paying for it.
    multiplier, penalty
        What a unit of the risk costs the objective, and what a unit above its limit is charged.
    rivals
        Cuts from recent points that nearly hold at the center too, and the samples they belong to.
    totals
        Cuts on the expected loss, each with what it gains per unit of width.
    """

    def __init__(self, program: Program, term: Term, constrained: bool, warm: bool, start: FloatArray) -> None:
        self.term, self.constrained, adversary = term, constrained, term.adversary
        self.center = Reading(term, start)
        self.columns = np.append(term.beta, term.price)
        self.multiplier = self.penalty = float(program.cost[term.risk]) or program.objective_unit / term.unit
        self.totals: list[tuple[Affine, float]] = []
        self.rivals: tuple[Affine, IntArray] = Affine.stack([]), np.empty(0, dtype=int)
        self._batch, self._most_samples = released_at_once(term), 60 * adversary.freedom
        self._risk_rows: list[int] = []
        self._first_unit, self._widenings = term.unit, 2

        # A least-squares term, weighted by `_damping`, keeps steps short where there is no curvature.
        samples, weights = thinned(adversary.weights, adversary.leverage, 10 * adversary.freedom)
        self._metric = np.pad(gram(adversary.design[samples], weights), (0, 1))
        self._metric += np.diag(1e-3 * (adversary.score_unit / program.scale[self.columns]) ** 2)
        self._metric *= adversary.loss.lipschitz / adversary.score_unit
        self._damping = 1e-3 if warm else 1e-2 if adversary.lines else 0.2
        self.width, self._was_rounded, self._settled = 0.0, False, False
        if adversary.lines:
            self.width = 2 * float(np.mean(self.center.reply.runner_up[1])) or term.unit
            if warm:
                self.width = self._width_holding(2 * self._batch) or 1e-3 * self.width

    @property
    def is_sharp(self) -> bool:
        """Whether the rounding hides no more kinks than the master will give variables."""
        if not self.term.adversary.lines:
            return not self.width
        inside = np.count_nonzero(self.center.reply.runner_up[1] < self.width)
        return bool((self._settled and inside <= 1.5 * self._batch) or self.width < 1e-4 * self.term.unit)

    @property
    def lacks_curvature(self) -> bool:
        """Whether too few samples lie where a smooth loss bends, as with separable classes or a tiny Huber delta."""
        adversary = self.term.adversary
        if adversary.lines:
            return False
        curvature = adversary.loss._curvature(self.center.reply.best.argument, adversary.score_unit)
        few = np.count_nonzero(curvature > 1e-3 * curvature.max()) < 1.5 * adversary.freedom
        return bool(few or self.center.risk < 0.02 * self._first_unit)

    def tight_totals(self) -> Affine:
        """The cuts worth a place in the master: the last few, or all tight ones where most kinks meet."""
        bodies, reply = Affine.stack([body for body, _ in self.totals]), self.center.reply
        crowded = np.count_nonzero(reply.runner_up[1] < 1e-3 * self.term.unit) > 4 * self._batch
        tight = crowded & (self.center.expected - bodies.at(self.center.x) < 1e-3 * self.term.unit)
        return bodies[np.flatnonzero(tight | (np.arange(len(bodies)) >= len(bodies) - 2))]

    def value(self, reading: Reading) -> float:
        """The risk with its kinks rounded."""
        risk = self.term.radius * reading.price + reading.expected
        if not self.width:
            return risk
        inside = np.maximum(self.width - reading.reply.runner_up[1], 0)
        return risk + float(self.term.adversary.weights @ inside**2) / (4 * self.width)

    def add_to(self, program: Program) -> FloatArray:
        """Add the rows, and return the matrix of the quadratic term in `columns`."""
        term, reply, adversary = self.term, self.center.reply, self.term.adversary
        self.totals.append(self._tangent(self.center))
        recent = self.totals[-_BUNDLE:]
        self._risk_rows = list(range(program.height, program.height + len(recent)))
        program.add_rows(term.covered(Affine.stack([body + self.width * bonus for body, bonus in recent])), term.unit)

        hessian = self._damping * self._metric
        if not adversary.lines:
            hessian[:-1, :-1] += loss_hessian(reply, self._most_samples)
        if self.width:
            second, lead = reply.runner_up
            samples, weights = thinned(adversary.weights * (lead < self.width), adversary.leverage, self._most_samples)
            rivals = reply.moves(samples, second[samples])
            hessian += kink_hessian(reply, reply.best[samples], rivals, weights / (2 * self.width))
        else:
            self._add_kinks(program)
        return self.multiplier * hessian

    def read_duals(self, duals: FloatArray) -> None:
        """Learn from the step what a limit on the risk costs."""
        if self.constrained:
            multiplier = -float(duals[self._risk_rows].sum()) / self.term.unit
            self.multiplier = max(multiplier, 0.1 * self.multiplier)
            self.penalty = max(2 * multiplier, 0.5 * self.penalty)

    def reject(self, reading: Reading) -> None:
        """Learn from a point that was worse than the model said."""
        self.totals.append(self._tangent(reading))
        self._note_rivals(reading)

    def advance(self, reading: Reading, fraction: float, converged: bool) -> None:
        """Move to `reading`, which lies `fraction` of the way to the step's end."""
        term, adversary, width = self.term, self.term.adversary, self.width
        change = reading.reply.scores - self.center.reply.scores
        stride = adversary.loss.lipschitz * math.sqrt(adversary.weights @ change**2)
        previous, self.center = self.center, reading
        if fraction < 1 or len(self.rivals[1]):
            self._note_rivals(previous)
        term.unit = max(min(term.unit, reading.risk), 1e-7 * self._first_unit)
        self._damping = float(
            np.clip(
                self._damping * (0.1 if fraction == 1 else 1 if fraction > 0.3 else 4),
                1e-12,
                1e3 if adversary.lines else 1e-2,
            )
        )
        if adversary.lines:
            self._settled = fraction == 1 and stride < width
            if fraction < 0.3 and not converged and self._widenings and stride > 0:
                # Too few kinks were rounded to show the curvature.
                self.width, self._widenings = max(width, self._width_holding(2 * self._batch)), self._widenings - 1
            elif (fraction > 0.3 and stride < 2 * width) or converged:
                self.width = max(min(max(2 * stride, self._width_holding(self._batch)), width / 1.5), width / 5)
        else:
            # While a step crosses more kinks than can have their own variables, they count as curvature.
            width = min(stride, width / 1.5) if width else 0.0 if self._was_rounded else stride
            self._was_rounded |= bool(self.width)
            self.width = width if np.count_nonzero(reading.reply.runner_up[1] < width) > 2 * self._batch else 0.0

    def _width_holding(self, count: int) -> float:
        lead = self.center.reply.runner_up[1]
        return float(lead[nearest(lead, count)].max(initial=0.0))

    def _tangent(self, reading: Reading) -> tuple[Affine, float]:
        """A cut on the expected loss, and the amount per unit of width that makes it touch the rounded one."""
        term, reply, weights = self.term, reading.reply, self.term.adversary.weights
        if not self.width:
            return cuts(term, reply.best, reply.gains, Sums.together(weights), term.premiums), 0.0
        second, lead = reply.runner_up
        share = np.maximum(0.5 - lead / (2 * self.width), 0)
        near = np.flatnonzero(share)
        body = cuts(term, reply.best, reply.gains, Sums.together(weights * (1 - share)), term.premiums)
        rivals = reply.moves(near, second[near])
        body += cuts(term, rivals, reply.gains, Sums.together((weights * share)[near]), term.premiums)
        return body, float(weights @ (share * (1 - share)))

    def _note_rivals(self, other: Reading) -> None:
        """Keep the cuts that hold at `other` but not at the center, for the samples where they come closest."""
        if self.term.adversary.lines:
            return
        reply, rival = self.center.reply, other.reply
        crossed = np.where(crossed_kinks(reply, rival), np.minimum(kink_distance(reply), 1e100), np.inf)
        moves = rival.best[nearest(crossed, 2 * self._batch)]
        body = Affine.stack(
            [self.rivals[0], cuts(self.term, moves, rival.gains, Sums.apart(len(moves)), self.term.premiums)]
        )
        owners = np.append(self.rivals[1], moves.samples)
        kept = nearest(reply.value[owners] - body.at(self.center.x), 3 * self._batch)
        self.rivals = body[kept], owners[kept]

    def _add_kinks(self, program: Program) -> None:
        """Give variables to the samples that are nearest a kink, or that recently crossed one."""
        reply, pool = self.center.reply, Pool(program, self.term)
        if len(samples := np.union1d(nearest(kink_distance(reply), self._batch), self.rivals[1])):
            pool.release(samples)
            pool.add_own(reply, kink_moves(reply, samples))
            pool.add_cuts(*self.rivals)
            self._risk_rows.append(program.height)
            pool.add_pooled(pool.pooled_cut(reply))
