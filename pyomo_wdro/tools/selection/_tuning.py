"""The choice that ``"auto"`` makes in the estimators and the command: a bare model's radius and penalty.

It sweeps the same candidates as `cross_validate`, but needs fewer solves and is less swayed by noise. It stops along a
path once the scores are clearly past their best, repeats the shuffle on small tables, and smooths the scores.
"""

import math
from collections.abc import Mapping
from typing import Any

import numpy as np

from pyomo_wdro._advice import Option
from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import DataError, SolverError
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._target import Task
from pyomo_wdro.tools.selection._automatic import USUAL_ALPHA_COUNT, automatic_alphas, automatic_radii
from pyomo_wdro.tools.selection._scoring import Score, ScoredFold
from pyomo_wdro.tools.selection._validation import CrossValidation, validation_of
from pyomo_wdro.tools.sweep._candidates import Candidate
from pyomo_wdro.tools.sweep._folds import in_sorted_order, split
from pyomo_wdro.tools.sweep._recipe import Recipe
from pyomo_wdro.tools.sweep._sweep import Trial, sweep

# On few rows one shuffle chooses erratically, and solves are cheap. Tables of up to so many rows get so many.
_SHUFFLES_BY_ROWS = {60: 3, 200: 2}
# A path ends after this many candidates in a row that are clearly worse than the best.
_PATIENCE = 3
# Clearly worse means by more than this share of the best score.
_CLEARLY_WORSE = 1e-3
# The same along a path of absolute values, where rare levels enter late and can make the loss fall a second time.
_CLEARLY_WORSE_UNDER_L1 = 0.25
# In smoothing, a neighbour's score counts as at most this multiple of the candidate's own.
_WORST_NEIGHBOUR = 1.05
# The relative gap of a fold's solve. A validation score needs far fewer digits than a fit.
_FOLD_GAP = 1e-4
# The automatic radii worth trying beside a penalty: not those too small to matter, nor the one that erases everything.
_RADII_BESIDE_A_PENALTY = slice(3, -1)


class Tuner:
    """Chooses settings of a bare model by its loss on shuffled folds of `data`.

    Each fold keeps its model, so that a solve starts from the last.
    """

    def __init__(
        self, recipe: Recipe, data: MixedData, solve_options: Mapping[str, Any], *, folds: int = 5, seed: int = 0
    ) -> None:
        self._recipe = recipe
        self._data = data
        self._solve_options = solve_options
        self._blocks = [recipe.build(data, Candidate(0.0)).fit]
        task = recipe.loss.task
        self._fold_count = _possible_folds(data, task, folds)
        shuffles = next((count for rows, count in _SHUFFLES_BY_ROWS.items() if len(data) <= rows), 1)
        ordered = in_sorted_order(data, task)
        self._experiments = [
            ScoredFold(recipe, fold, "loss")
            for shuffle in range(shuffles)
            for fold in split(ordered, task, self._fold_count, None, seed + shuffle)
        ]
        self._trials: dict[Candidate, list[Trial[Score]]] = {}

    def choose(self, radius: float | None, alpha: float | None) -> Candidate:
        """Fill in whichever of `radius` and `alpha` is None. With both, the penalty is chosen first, at radius 0."""
        if alpha is None:
            alpha = self._best_alpha(radius or 0.0)
        if radius is None:
            radius = self._best_radius(alpha)
        return Candidate(radius, alpha)

    def validation(self) -> CrossValidation:
        """The scores of the candidates that have been tried."""
        trials = [numbered for by_fold in self._trials.values() for numbered in enumerate(by_fold)]
        return validation_of(trials, self._data, "loss")

    def _best_alpha(self, radius: float) -> float:
        l1_ratio = self._recipe.l1_ratio
        path = [Candidate(radius, alpha) for alpha in automatic_alphas(self._blocks, l1_ratio)]
        return self._best_along(path, _CLEARLY_WORSE_UNDER_L1 if l1_ratio else _CLEARLY_WORSE).alpha

    def _best_radius(self, alpha: float) -> float:
        radii = automatic_radii(self._blocks, self._solve_options)
        if alpha == 0:
            return self._best_along([Candidate(radius) for radius in reversed(radii)]).radius
        # Searching a radius and a penalty freely picks up more noise than it removes. So beside a penalty, a radius
        # must lower the loss by more than a standard error.
        robust = self._best_along([Candidate(radius, alpha) for radius in radii[_RADII_BESIDE_A_PENALTY] or radii])
        gains = self._losses(Candidate(0.0, alpha)) - self._losses(robust)
        is_within_noise = gains.mean() <= gains.std(ddof=1) / math.sqrt(self._fold_count)
        return 0.0 if is_within_noise else robust.radius

    def _best_along(self, path: list[Candidate], clearly_worse: float = _CLEARLY_WORSE) -> Candidate:
        """The candidate with the least mean loss, once each is averaged with its neighbours on the path."""
        # A path of penalties is longer where a feature enters late. Until it has, a plateau says nothing.
        fewest_tried = _PATIENCE + max(len(path) - USUAL_ALPHA_COUNT, 0)
        means: list[float] = []
        for candidate in path:
            means.append(float(self._losses(candidate).mean()))
            if len(means) > fewest_tried and min(means[-_PATIENCE:]) > (1 + clearly_worse) * min(means):
                break
        if math.isinf(min(means)):
            raise SolverError(
                "no candidate was solved to optimality in every fold. Allow more time with ", Option("time_limit")
            )
        return path[int(np.argmin(_smoothed(np.array(means))))]

    def _losses(self, candidate: Candidate) -> FloatArray:
        """The validation loss in each fold. It is infinite where the solve was not optimal."""
        if candidate not in self._trials:
            options = {"rel_gap": _FOLD_GAP, **self._solve_options}
            self._trials[candidate] = [sweep(each, [candidate], options)[0] for each in self._experiments]
        trials = self._trials[candidate]
        return np.array([trial.measurement.value if trial.status == "optimal" else math.inf for trial in trials])


def _possible_folds(data: MixedData, task: Task, wanted: int) -> int:
    """The number of folds, lowered until each can hold a row, and for classification a row of each class."""
    most = len(data)
    if task == "classification":
        most = int(np.unique(encoded(data).response(task), return_counts=True)[1].min())
    if most < 2:
        raise DataError("'auto' needs at least two rows, and two of each class. Give radius and alpha as numbers.")
    return min(wanted, most)


def _smoothed(means: FloatArray) -> FloatArray:
    """Half of each score, plus a quarter of each neighbour's."""
    padded = np.pad(means, 1, mode="edge")
    # A neighbour that is far worse, or has no score, says little about this candidate.
    before = np.minimum(padded[:-2], _WORST_NEIGHBOUR * means)
    after = np.minimum(padded[2:], _WORST_NEIGHBOUR * means)
    return means / 2 + (before + after) / 4
