"""Stabilised steps that find the neighbourhood of the optimum before the master proves it.

A cutting-plane master with few variables jumps far and converges slowly. Each step here adds a
quadratic term to it: the curvature of the loss, and of its kinks rounded over a shrinking width.
Clarabel solves these masters. The steps yield a point and valid cuts, never a bound.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._conic import solve_conic
from pyomo_wdro.programs._program import Program, Rows
from pyomo_wdro.solving._clock import Clock
from pyomo_wdro.solving._local_model import LocalModel
from pyomo_wdro.solving._reading import Reading

_MOST_STEPS = 150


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
            LocalModel(program, term, flag, warm, start) for term, flag in zip(terms, constrained, strict=True)
        ]
        self.steps, self.passes = 0, 1
        self._precision = 1e-7 if warm else 1e-5

    def run(
        self,
        clock: Clock,
        accuracy: float,
        patience: int,
        report: Callable[[FloatArray, list[Reading]], None],
    ) -> bool:
        """Step until the model predicts a gain below `accuracy`, relative to the risks.

        Return False after `patience` steps that had to be cut short for lack of curvature.
        """
        failures = 0
        smooth = any(not model.term.adversary.lines for model in self.models)
        while self.steps < _MOST_STEPS and failures < 8 and not clock.expired():
            if (target := self._step(clock)) is None:
                break
            here = self._trial(self.x, [model.center for model in self.models])
            # The start may break the host's constraints, so it is no measure for the first step.
            promised = here.merit - self._program.objective(target) if self.steps else math.inf
            trial, fraction = self._search(here, target, promised)
            size = sum(model.multiplier * model.center.risk for model in self.models)
            gain = min(abs(promised) / size, 1.0) if size > 0 else 0.0
            sharp = all(model.is_sharp for model in self.models)

            if self.steps:
                self._precision = float(np.clip(0.01 * gain**2, 1e-11, 1e-5))
            self.x, self.steps, failures = trial.x, self.steps + 1, 0 if fraction else failures + 1
            for model, reading in zip(self.models, trial.readings, strict=True):
                model.advance(reading, fraction, gain <= accuracy or promised <= 1e-3 * model.multiplier * model.width)
            report(self.x, trial.readings)
            # Without a smooth loss the master finishes the job from any point that is roughly right.
            # With one, a full step has just removed most of the gain that it promised.
            if (
                sharp and gain <= (0.02 if not smooth else accuracy * (20 if fraction == 1 else 1))
            ) or size <= 1e-10 * self._program.objective_unit:
                break
            if (patience := patience - (fraction < 1 and any(model.lacks_curvature for model in self.models))) <= 0:
                return False
        return True

    def _step(self, clock: Clock) -> FloatArray | None:
        program = self._program.copy()
        program.rescale(
            np.array([model.term.risk for model in self.models]), [model.term.unit for model in self.models]
        )
        data = np.concatenate([model.add_to(program).ravel() for model in self.models])
        rows = np.concatenate([np.repeat(model.columns, len(model.columns)) for model in self.models])
        columns = np.concatenate([np.tile(model.columns, len(model.columns)) for model in self.models])
        proximal = sparse.coo_array((data, (rows, columns)), shape=(program.width,) * 2)
        program.objective_unit = max(
            sum(model.multiplier * model.term.unit for model in self.models), 1e-9 * program.objective_unit
        )
        found = solve_conic(
            program,
            {
                "max_iter": 60,
                "iterative_refinement_enable": self._precision < 1e-8,
                "tol_gap_abs": self._precision,
                "tol_gap_rel": 1e-12,
                "tol_feas": max(1e-10, min(self._precision, 1e-8)),
            },
            clock.expired,
            origin=self.x,
            proximal=proximal,
        )
        if found.x is None or found.duals is None or clock.expired():
            return None
        for model in self.models:
            model.read_duals(found.duals)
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
