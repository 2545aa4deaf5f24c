"""The loop under every tool that solves a model more than once: set a candidate, solve, measure."""

from collections.abc import Iterable, Iterator, Mapping
from dataclasses import dataclass
from typing import Any, Generic, Protocol, TypeVar

from pyomo_wdro._errors import require
from pyomo_wdro.solving._result import Result
from pyomo_wdro.tools._solves import solve_or_interrupt
from pyomo_wdro.tools.sweep._candidates import Candidate

# What a tool reads off a solved model, such as a validation score.
Measurement = TypeVar("Measurement", covariant=True)


class Experiment(Protocol[Measurement]):
    """A model on one set of rows, and what to record of it after each solve.

    An experiment keeps its model from one candidate to the next where it can, so that each solve starts from the last.
    """

    def model_at(self, candidate: Candidate) -> Any:
        """The Pyomo model, set to this candidate."""

    def measure(self, result: Result) -> Measurement:
        """What to record of the model that `model_at` gave last, after a solve with this result."""


@dataclass(frozen=True)
class Trial(Generic[Measurement]):
    """One solve of one experiment."""

    candidate: Candidate
    status: str
    seconds: float
    measurement: Measurement


def sweep(
    experiment: Experiment[Measurement], candidates: Iterable[Candidate], solve_options: Mapping[str, Any]
) -> list[Trial[Measurement]]:
    """Solve an experiment's model at each of the candidates, in their order."""
    trials = []
    for candidate in candidates:
        result = solve_or_interrupt(experiment.model_at(candidate), **solve_options)
        trials.append(Trial(candidate, result.status, result.seconds, experiment.measure(result)))
    return trials


def sweep_in_parallel(
    tasks: Iterable[tuple[Experiment[Measurement], list[Candidate]]],
    solve_options: Mapping[str, Any],
    n_jobs: int | None,
) -> Iterator[list[Trial[Measurement]]]:
    """The `sweep` of each experiment over its candidates, in the order of `tasks`, on joblib's active back end.

    A worker in another process gets a copy of the experiment, so there the model is not kept for a later call.
    """
    joblib = require("joblib", "sklearn")
    # joblib's "multiprocessing" back end cannot hand results over as they come.
    streams = getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", False)
    parallel = joblib.Parallel(n_jobs, return_as="generator" if streams else "list")
    return iter(parallel(joblib.delayed(sweep)(experiment, path, solve_options) for experiment, path in tasks))


def with_progress_bar(sweeps: Iterable[Any], label: str, total: int) -> Iterable[Any]:
    """The sweeps of `total` folds, which a bar on standard error counts as they finish."""
    return require("tqdm", "sklearn").tqdm(sweeps, label, total=total, unit="fold", leave=False)


def first_failure(statuses: Iterable[str]) -> str:
    """The status of several solves together: the first that is not ``"optimal"``, if there is one."""
    return next((status for status in statuses if status != "optimal"), "optimal")
