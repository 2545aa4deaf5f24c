"""Gathering the evidence for and against the promises, radius by radius."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from typing import Any

from pyomo_wdro.tools.calibration._experiments import AllRows, HeldOutFold, HeldOutValues, SolvedPlan, pooled
from pyomo_wdro.tools.calibration._promises import Check, check_enough_rows
from pyomo_wdro.tools.sweep._candidates import Candidate
from pyomo_wdro.tools.sweep._sweep import Trial, first_failure, sweep, sweep_in_parallel, with_progress_bar


@dataclass(frozen=True)
class Evidence:
    """What is known of one radius.

    Attributes
    ----------
    status
        ``"optimal"`` if the solve on all rows and that of every fold were, and otherwise the first other status.
    plan
        The solution on all rows, if that solve was optimal.
    checks
        Each block's promise against the held-out rows, by the block's name. Empty unless the status is optimal.
    """

    radius: float
    status: str
    plan: SolvedPlan | None = None
    checks: dict[str, Check] = field(default_factory=dict)

    @property
    def is_solved(self) -> bool:
        return self.status == "optimal"

    @property
    def is_kept(self) -> bool:
        """Whether every promise is borne out.

        Several blocks need no stricter limits than one. A radius at which any promise is false passes only if that
        promise's own limit errs, and the other blocks cannot make that more likely.
        """
        return self.is_solved and all(check.is_kept for check in self.checks.values())

    @property
    def weakest(self) -> tuple[str, Check]:
        """The name and the check of the block whose promise has the least relative margin."""
        return min(self.checks.items(), key=lambda item: item[1].relative_margin)


@dataclass(frozen=True)
class Examiner:
    """Solves the model on all rows and in each fold, and checks the promises of the first on the rows of the others.

    Attributes
    ----------
    settings
        The penalty and the costs of moves, which are the same at every radius.
    seed
        That of the bootstrap. Every radius gets the same resamples, so that its limit differs only by its values.
    """

    all_rows: AllRows
    folds: list[HeldOutFold]
    settings: Candidate
    confidence: float
    seed: int
    solve_options: Mapping[str, Any]
    n_jobs: int | None
    progress: bool

    def examine(self, radii: list[float]) -> list[Evidence]:
        """The evidence at each of the radii, which are solved in their order."""
        plans = sweep(self.all_rows, [replace(self.settings, radius=radius) for radius in radii], self.solve_options)
        # Where there is no plan there is no promise, and the folds need not be solved.
        solved = [trial.candidate for trial in plans if trial.status == "optimal"]
        by_candidate = dict(zip(solved, zip(*self._sweep_folds(solved), strict=True), strict=True))
        return [self._evidence(trial, by_candidate.get(trial.candidate, ())) for trial in plans]

    def _sweep_folds(self, candidates: list[Candidate]) -> Iterable[list[Trial[dict[str, HeldOutValues]]]]:
        if not candidates:
            return []
        sweeps = sweep_in_parallel([(fold, candidates) for fold in self.folds], self.solve_options, self.n_jobs)
        if not self.progress:
            return sweeps
        label = f"Calibrating at radius {candidates[0].radius:g}" if len(candidates) == 1 else "Calibrating"
        return with_progress_bar(sweeps, label, total=len(self.folds))

    def _evidence(
        self, on_all_rows: Trial[SolvedPlan | None], by_fold: tuple[Trial[dict[str, HeldOutValues]], ...]
    ) -> Evidence:
        radius = on_all_rows.candidate.radius
        plan = on_all_rows.measurement
        status = first_failure([on_all_rows.status, *(trial.status for trial in by_fold)])
        if plan is None or status != "optimal":
            return Evidence(radius, status, plan)
        checks = {}
        for name, promise in plan.promises.items():
            observed = pooled([trial.measurement[name] for trial in by_fold if name in trial.measurement])
            check_enough_rows(name, promise, observed, self.confidence)
            checks[name] = promise.check(observed, self.confidence, self.seed)
        return Evidence(radius, status, plan, checks)


def least_kept(tried: Iterable[Evidence]) -> Evidence | None:
    """The least radius from which on the promises are borne out, up to the largest at which they are.

    A small radius that passes below one that fails has passed by luck. Failures above the largest radius that passes
    are no such warning: a radius that has erased every feature, while the target cannot move, promises no more than the
    training rows' own mean. A radius that was not solved says nothing either way.
    """
    least = None
    for evidence in sorted(tried, key=lambda each: each.radius, reverse=True):
        if evidence.is_kept:
            least = evidence
        elif evidence.is_solved and least is not None:
            break
    return least
