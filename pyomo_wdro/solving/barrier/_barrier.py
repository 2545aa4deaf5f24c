"""The primal-dual barrier method, with the oracle inside it. docs/formulations.md explains it."""

import math
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro.formulations._term import Term
from pyomo_wdro.programs._affine import Affine
from pyomo_wdro.programs._factors import Breakdown
from pyomo_wdro.programs._program import Program, Solution
from pyomo_wdro.solving.barrier._bound import Certificate, DualPoint, exact_certificate
from pyomo_wdro.solving.barrier._direction import Linearization
from pyomo_wdro.solving.barrier._form import StandardForm
from pyomo_wdro.solving.barrier._iterate import Iterate
from pyomo_wdro.solving.barrier._newton import NewtonSystem
from pyomo_wdro.solving.barrier._samples import LEAST_SHARE, Epigraph, Samples, Tangents
from pyomo_wdro.solving.barrier._schedule import Schedule

# Variables this many times their natural size have lost the digits that the samples need.
_FARTHEST = 1e12
# A step stops this fraction of the way to the cone's boundary.
_TO_BOUNDARY = 0.99
# Halvings of a step, after which it is too short to matter.
_HALVINGS = 12
# A short step says little against the multipliers that it predicts, so they go at least this far.
_LEAST_DUAL_LENGTH = 0.5
# A bound is worth its passes over the samples once the central path's gap is within this many times the target.
_NEAR_TARGET = 10
# Making it exact costs a step or more. That waits until it would close the gap, or the path's gap is this far below.
_PAST_TARGET = 0.3
# The iterate kept for the next solve has this relative gap. A later one sits too near the old boundary.
_CHECKPOINT_GAP = 1e-2


@dataclass(frozen=True)
class Report:
    """The end of a step.

    Attributes
    ----------
    risks
        Upper bounds on the true risks at `x`, if `is_feasible` says that it satisfies the program's rows.
    objective
        A value that the optimum does not exceed, or infinity.
    proof
        The best bound so far, with its multipliers.
    cuts
        How many the oracle added.
    """

    x: FloatArray
    risks: list[float]
    is_feasible: bool
    objective: float
    proof: Solution
    cuts: int


@dataclass(frozen=True)
class _Step:
    """How far to go along a direction, and what the barrier function gains there."""

    length: float
    gain: float
    epigraphs: list[Epigraph]


class Barrier:
    """Minimises a continuous convex program in which `terms` lack only their samples' rows.

    Attributes
    ----------
    is_warm
        Whether it starts from the iterate `start` of an earlier solve.
    checkpoint
        An iterate from which a similar program can start.
    """

    def __init__(self, program: Program, terms: list[Term], start: Iterate | None) -> None:
        self._form = StandardForm(program, np.array([term.risk for term in terms], dtype=int))
        resumed = None if start is None else start.resumed(self._form, terms)
        self.is_warm = resumed is not None
        self.checkpoint: Iterate | None = None
        self._iterate = resumed or Iterate.cold(self._form, terms)
        self._system = NewtonSystem(self._form, [lift for block in self._iterate.samples for lift in block.lifts])
        self._proof = Solution("stalled")
        self._proven_by: list[tuple[Samples, Tangents]] | None = None

    def steps(self, rel_gap: float, abs_gap: float) -> Iterator[Report]:
        """Step until the caller is content. The steps end by themselves only if they cannot go on."""
        form, iterate, schedule = self._form, self._iterate, Schedule()
        best = math.inf
        while len(form.free) and not form.is_contradictory and not schedule.is_spent:
            target = max(rel_gap * abs(form.objective(iterate.x)), abs_gap / form.program.objective_unit)
            gap = self._central_gap()
            try:
                newton = Linearization(form, self._system, iterate)
                # The dual point belongs to the present iterate, but the step's end tells whether it is good enough.
                candidate = (iterate.copy(), newton.dual_point()) if gap < _NEAR_TARGET * target else None
                step = self._line_search(newton)
            except Breakdown:
                return
            report, length, missed = self._move(newton, step)
            best = min(best, report.objective / form.program.objective_unit)
            is_impatient = gap < _PAST_TARGET * target or (best == math.inf and gap < target)
            is_proven = candidate is not None and self._prove(*candidate, -math.inf if is_impatient else best - target)
            yield replace(report, proof=self._proof)

            schedule.note_infeasibility(length, has_a_point=best < math.inf)
            factor = schedule.factor(length, (newton.decrement + missed) / gap, target / gap, is_proven)
            if self.checkpoint is None and factor < 1 and gap < _CHECKPOINT_GAP * self._worth():
                self.checkpoint = iterate.copy()
            iterate.mu *= factor
            for block in iterate.samples:
                block.emphasise(factor)

    def cuts(self, index: int, groups: IntArray) -> Affine:
        """The cuts on groups of one term's samples that prove the bound, or else the present ones."""
        block = self._iterate.samples[index]
        block, tangents = (block, block.present_tangents()) if self._proven_by is None else self._proven_by[index]
        return block.term.portable(block.grouped_cuts(tangents, groups))

    def _central_gap(self) -> float:
        """The duality gap on the central path at the present μ."""
        return self._iterate.mu * (1 + sum(block.barrier_weight for block in self._iterate.samples))

    def _worth(self) -> float:
        """What the risks are worth in the objective."""
        iterate = self._iterate
        return float(iterate.risks @ [block.term.tail * iterate.x[block.term.risk] for block in iterate.samples])

    def _prove(self, iterate: Iterate, dual: DualPoint, wanted: float) -> bool:
        """Make a dual point exact, if it promises the `wanted` bound. Return whether it gives any bound, or could."""
        certificate = Certificate.of(self._form, iterate, dual)
        if certificate.estimate < wanted:
            return certificate.is_nearly_exact
        certificate = exact_certificate(self._form, self._system, iterate, certificate)
        if certificate.proof.bound > self._proof.bound:
            self._proof = certificate.proof
            self._proven_by = list(zip(iterate.samples, certificate.dual.tangents, strict=True))
        return certificate.proof.bound > -math.inf

    def _line_search(self, newton: Linearization) -> _Step:
        """Halve the step until the barrier function falls, with the rows priced at their new multipliers."""
        form, iterate, direction = self._form, self._iterate, newton.direction

        def merit(length: float) -> tuple[float, list[Epigraph]]:
            pairs = list(zip(iterate.samples, iterate.risks, strict=True))
            epigraphs = [block.eliminate(block.values_at(length), iterate.mu / y) for block, y in pairs]
            value = form.objective(iterate.x + length * direction.x) + length * newton.drift
            value += form.row_weight * iterate.mu * form.cone.barrier(iterate.slack + length * direction.slack)
            return value + float(iterate.risks @ [epigraph.barrier for epigraph in epigraphs]), epigraphs

        here, length = merit(0.0)[0], min(1.0, _TO_BOUNDARY * newton.reach)
        for halvings in range(_HALVINGS):
            length /= 2 if halvings else 1
            there, epigraphs = merit(length)
            # Near the central path a step gains next to nothing, and rounding may hide even that.
            if there < here + 0.01 * iterate.mu + 1e-15 * abs(here):
                break
        if (
            not math.isfinite(there)
            or np.abs((iterate.x + length * direction.x) / form.program.scale).max() > _FARTHEST
        ):
            raise Breakdown
        return _Step(length, max(here - there, 0.0), epigraphs)

    def _move(self, newton: Linearization, step: _Step) -> tuple[Report, float, float]:
        """Ask the oracle at the step's end and go there, or less far if the cuts that it finds undo the gain.

        Also returns the length taken, and what the missing cuts were worth.
        """
        form, iterate, direction, length = self._form, self._iterate, newton.direction, step.length
        end, risks, missed = iterate.x + length * direction.x, [], 0.0
        dual_length, smoothings = max(length, _LEAST_DUAL_LENGTH), iterate.mu / iterate.risks
        for k, (block, epigraph) in enumerate(zip(iterate.samples, step.epigraphs, strict=True)):
            highest = block.separate(end, length, epigraph)
            risks.append(block.risk(end, highest))
            missed += iterate.risks[k] * float(block.weights @ (highest - epigraph.highest))
            block.advance(epigraph, newton.shares[k], dual_length, smoothings[k])
        if missed > (affordable := step.gain + 2 * iterate.mu):
            length *= affordable / missed / 2

        iterate.x, iterate.slack = iterate.x + length * direction.x, iterate.slack + length * direction.slack
        cuts = sum(block.settle(iterate.x, length, nu) for block, nu in zip(iterate.samples, smoothings, strict=True))
        iterate.risks = np.maximum(
            iterate.risks + length * (direction.risks - iterate.risks), LEAST_SHARE * iterate.risks
        )
        central = form.central_multipliers(iterate.slack, iterate.mu)
        iterate.cone = form.cone.moved(
            iterate.cone, dual_length * (direction.cone - iterate.cone), LEAST_SHARE, central
        )
        return self._report(end, risks, cuts), length, missed

    def _report(self, x: FloatArray, risks: list[float], cuts: int) -> Report:
        form, columns = self._form, [block.term.risk for block in self._iterate.samples]
        is_feasible = form.is_feasible(x)
        lowered = x.copy()
        lowered[columns] = risks
        candidates = [lowered, x] if (x[columns] >= risks).all() else [lowered]
        objective = next((form.program.objective(point) for point in candidates if form.is_feasible(point)), math.inf)
        return Report(x, risks, is_feasible or objective < math.inf, objective, self._proof, cuts)
