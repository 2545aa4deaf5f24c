"""Stabilised steps that find the neighbourhood of the optimum before the master proves it.

A cutting-plane master with few variables jumps far and converges slowly. Each step here adds a
quadratic term to it: the curvature of the loss, and of its kinks rounded over a shrinking width.
Clarabel solves these masters. The steps yield a point and valid cuts, never a bound.
"""

import math
from collections import deque
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.formulations._cuts import Sums, cuts
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._conic import solve_conic
from pyomo_wdro.programs._program import Program, Rows
from pyomo_wdro.solving._clock import Clock
from pyomo_wdro.solving._reading import Reading
from pyomo_wdro.solving.cuts._base import kink_distance, nearest
from pyomo_wdro.solving.cuts._curvature import gram, kink_hessian, loss_hessian, thinned
from pyomo_wdro.solving.cuts._pooled import Pool, released_at_once

_MOST_STEPS = 150
_BUNDLE = 12
DEBUG = False


class LocalModel:
    """One risk term around the present point.

    Attributes
    ----------
    width
        Where two options are closer in value than this, their maximum is rounded to a parabola.
        At 0, the samples nearest a kink get their own variables instead.
    damping
        The weight of a least-squares term that keeps steps short where there is no curvature.
    multiplier
        What a unit of this risk costs the objective.
    """

    def __init__(
        self, program: Program, term: Term, constrained: bool, warm: bool, start: FloatArray
    ) -> None:
        self.term, self.constrained, adversary = term, constrained, term.adversary
        self.center = Reading(term, start)
        self.multiplier = float(program.cost[term.risk]) or program.objective_unit / term.unit
        self.penalty = self.multiplier
        self.totals: deque[tuple[Affine, float]] = deque(maxlen=_BUNDLE)
        self._rejected: deque[Reading] = deque(maxlen=3)
        self._columns = np.append(term.beta, term.price)
        self._most_samples = 100 * adversary.freedom
        samples, weights = thinned(adversary.weights, adversary.leverage, self._most_samples // 5)
        self._metric = np.pad(gram(adversary.design[samples], weights), (0, 1))
        self._metric += np.diag(1e-3 * (adversary.score_unit / program.scale[self._columns]) ** 2)
        self._metric *= adversary.loss.lipschitz / adversary.score_unit
        self.damping = 1e-3 if warm else 1e-2 if adversary.lines else 0.2
        lead = self.center.reply.runner_up[1]
        self.width = 0.0
        if adversary.lines:
            self.width = 2 * float(np.mean(lead[np.isfinite(lead)])) or term.unit
            if warm:
                self.width = self._width_holding(4 * released_at_once(term)) or 1e-3 * self.width

    def value(self, reading: Reading) -> float:
        """The risk with its kinks rounded."""
        risk = self.term.radius * reading.price + reading.expected
        if not self.width:
            return risk
        inside = np.maximum(self.width - reading.reply.runner_up[1], 0)
        return risk + float(self.term.adversary.weights @ inside**2) / (4 * self.width)

    def add_to(self, program: Program) -> tuple[IntArray, FloatArray, slice]:
        """Add the rows. Return the columns and the matrix of the quadratic term, and the rows on the risk."""
        term, reply, adversary = self.term, self.center.reply, self.term.adversary
        hessian = self.damping * self._metric
        if not adversary.lines:
            hessian[:-1, :-1] += loss_hessian(reply, self._most_samples)
        self.totals.append(self._tangent(self.center))
        rows = [term.covered(Affine.stack([body + self.width * bonus for body, bonus in self.totals]))]
        if self.width:
            second, lead = reply.runner_up
            samples, weights = thinned(
                adversary.weights * (lead < self.width), adversary.leverage, self._most_samples
            )
            rivals = reply.moves(samples, second[samples])
            hessian += kink_hessian(reply, reply.best[samples], rivals, weights / (2 * self.width))
            own = Affine.stack([])
        else:
            on_risk, own = self._explicit_kinks(program)
            rows.append(on_risk)
        first = program.height
        program.add_rows(Affine.stack([*rows, own]), term.unit)
        return self._columns, self.multiplier * hessian, slice(first, first + sum(map(len, rows)))

    def reject(self, reading: Reading) -> None:
        """Learn from a point that was worse than the model said."""
        self.totals.append(self._tangent(reading))
        self._rejected.append(reading)

    def advance(self, reading: Reading, fraction: float, nearly_done: bool) -> None:
        """Move to `reading`, which lies `fraction` of the way to the step's end."""
        adversary = self.term.adversary
        change = reading.reply.scores - self.center.reply.scores
        stride = adversary.loss.lipschitz * math.sqrt(adversary.weights @ change**2)
        self.center = reading
        self.term.unit = max(min(self.term.unit, reading.risk), 1e-4 * self.term.unit)
        self.damping = (
            max(self.damping / 10, 1e-12) if fraction == 1 else self.damping * (1 if fraction > 0.3 else 4)
        )
        if adversary.lines:
            if fraction > 0.3 or nearly_done:
                self.width = max(
                    float(np.clip(2 * stride, self.width / 5, self.width / 1.5)),
                    self._width_holding(released_at_once(self.term)),
                    self.width / 5,
                )
        else:
            # While a step crosses more kinks than can have their own variables, they count as curvature.
            width = min(stride, self.width / 1.5) if self.width else stride if not self._rounded else 0.0
            crossed = np.count_nonzero(reading.reply.runner_up[1] < width)
            self._rounded |= bool(self.width)
            self.width = width if crossed > 2 * released_at_once(self.term) else 0.0

    _rounded = False

    @property
    def is_sharp(self) -> bool:
        """Whether the rounding hides no more kinks than the master will give variables."""
        if not self.term.adversary.lines:
            return not self.width
        inside = np.count_nonzero(self.center.reply.runner_up[1] < self.width)
        return bool(inside <= 1.5 * released_at_once(self.term) or self.width < 1e-4 * self.term.unit)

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
        body += cuts(
            term,
            reply.moves(near, second[near]),
            reply.gains,
            Sums.together((weights * share)[near]),
            term.premiums,
        )
        return body, float(weights @ (share * (1 - share)))

    def _explicit_kinks(self, program: Program) -> tuple[Affine, Affine]:
        """Rows on the risk, and rows of single samples, for the samples that are nearest a kink."""
        reply, pool = self.center.reply, Pool(self.term)
        distance = kink_distance(reply)
        for other in self._rejected:
            crossed = (other.reply.best.cost != reply.best.cost) & (
                other.reply.best.slope != reply.best.slope
            )
            distance = np.where(crossed, np.minimum(distance / 4, self.term.unit), distance)
        samples = nearest(distance, released_at_once(self.term))
        if not len(samples):
            return Affine.stack([]), Affine.stack([])
        pool.release(program, samples)
        own = [pool.own_rows(*pool.kink_cuts(reply, samples))]
        for other in self._rejected:
            crossed = samples[other.reply.best.cost[samples] != reply.best.cost[samples]]
            own.append(pool.own_rows(*pool.own_cuts(other.reply, crossed, other.reply.choice[crossed])))
        return pool.pooled_rows(pool.pooled_cut(reply)), Affine.stack(own)


@dataclass(frozen=True)
class _Trial:
    x: FloatArray
    readings: list[Reading]
    merit: float


class Descent:
    """Steps on the continuous relaxation of `program`, from the coefficients in `start`."""

    def __init__(
        self, program: Program, terms: list[Term], constrained: list[bool], start: FloatArray, warm: bool
    ) -> None:
        self._program = program.copy()
        self._program.rows = [Rows.stack(program.rows, program.width)]
        self.x = start
        self.models = [
            LocalModel(program, term, flag, warm, start)
            for term, flag in zip(terms, constrained, strict=True)
        ]
        self.steps, self.passes = 0, 1

    def run(self, clock: Clock, accuracy: float, report: Any) -> None:
        """Step until the model predicts a gain below `accuracy`, relative to the risks, or stops helping."""
        failures = 0
        while self.steps < _MOST_STEPS and failures < 8 and not clock.expired():
            target = self._step(clock)
            if target is None:
                return
            first = not self.steps
            self.steps += 1
            here = self._trial(self.x, [model.center for model in self.models])
            # The start may break the host's constraints, so it is no measure for the first step.
            promised = math.inf if first else here.merit - self._program.objective(target)
            trial, fraction = self._search(here, target, promised)
            size = sum(model.multiplier * model.center.risk for model in self.models)
            small = promised <= accuracy * size
            sharp = all(model.is_sharp for model in self.models)
            smooth = any(not model.term.adversary.lines for model in self.models)
            if DEBUG:
                m = self.models[0]
                print(
                    self.steps,
                    f"merit {trial.merit:.9f} prom {promised:.1e} frac {fraction:.2f} width {m.width:.1e} damp {m.damping:.0e} band {np.count_nonzero(m.center.reply.runner_up[1] < m.width)} movers {np.count_nonzero(m.center.reply.best.cost)} lam {m.center.price:.5f} t {clock.elapsed:.3f}",
                )
            failures = 0 if fraction else failures + 1
            self.x = trial.x
            for model, reading in zip(self.models, trial.readings, strict=True):
                model.advance(reading, fraction, small or promised <= 1e-3 * model.multiplier * model.width)
            report(self.x, trial.readings)
            if sharp and (small or (not smooth and fraction == 1 and not first)):
                return
            if size <= 1e-11 * self._program.objective_unit:
                return

    def _step(self, clock: Clock) -> FloatArray | None:
        program = self._program.copy()
        parts = [model.add_to(program) for model in self.models]
        rows = np.concatenate([np.repeat(columns, len(columns)) for columns, _, _ in parts])
        columns = np.concatenate([np.tile(columns, len(columns)) for columns, _, _ in parts])
        data = np.concatenate([matrix.ravel() for _, matrix, _ in parts])
        proximal = sparse.coo_array((data, (rows, columns)), shape=(program.width,) * 2)
        program.objective_unit = max(
            sum(model.multiplier * model.term.unit for model in self.models), 1e-9 * program.objective_unit
        )
        origin = np.append(self.x, np.zeros(program.width - len(self.x)))
        found = solve_conic(program, {"max_iter": 60}, clock.expired, origin=origin, proximal=proximal)
        if found.x is None or found.duals is None or clock.expired():
            return None
        for model, (_, _, span) in zip(self.models, parts, strict=True):
            if model.constrained:
                multiplier = -float(found.duals[span].sum()) / model.term.unit
                model.multiplier = max(multiplier, 0.1 * model.multiplier)
                model.penalty = max(2 * multiplier, 0.5 * model.penalty)
        return found.x[: len(self.x)].clip(self._program.lower, self._program.upper)

    def _search(self, here: _Trial, target: FloatArray, promised: float) -> tuple[_Trial, float]:
        """Back off from the step's end until the merit falls."""
        fraction = 1.0
        for attempt in range(5):
            trial = self._trial(here.x + fraction * (target - here.x))
            if math.isinf(promised) or trial.merit <= here.merit - 0.05 * fraction * max(promised, 0):
                return trial, fraction
            if attempt in (0, 4):
                for model, reading in zip(self.models, trial.readings, strict=True):
                    model.reject(reading)
            if promised <= 0:
                break
            excess = trial.merit - here.merit + fraction * promised
            fraction *= float(np.clip(0.5 * fraction * promised / excess, 0.1, 0.5))
        return here, 0.0

    def _trial(self, x: FloatArray, readings: list[Reading] | None = None) -> _Trial:
        """The objective at the true risks, with a penalty where the host limits a risk."""
        x, penalty = x.copy(), 0.0
        self.passes += not readings
        readings = readings or [Reading(model.term, x) for model in self.models]
        for model, reading in zip(self.models, readings, strict=True):
            if model.constrained:
                penalty += model.penalty * max(model.value(reading) - x[model.term.risk], 0.0)
            else:
                x[model.term.risk] = model.value(reading)
        return _Trial(x, readings, self._program.objective(x) + penalty)
