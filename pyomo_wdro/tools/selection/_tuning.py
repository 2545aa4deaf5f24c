"""Choosing the radius and the penalty of a bare predictor in one call, with few solves and little noise."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from pyomo_wdro._advice import Option
from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import DataError, SolverError
from pyomo_wdro.blocks._access import plain_predictor
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.tools._fitting import attempt
from pyomo_wdro.tools.selection._folds import split
from pyomo_wdro.tools.selection._spans import PENALTIES, largest_radius, penalties, radii_up_to

_FOLDS = 5
# On few rows one shuffle chooses erratically, and solves are cheap. Tables up to these sizes get that many shuffles.
_SHUFFLES = ((60, 3), (200, 2))
# A path ends after this many candidates in a row that are worse than the best by more than this fraction.
# Under absolute values it must be far worse, since rare levels enter late and can make the loss fall a second time.
_PATIENCE, _WORSE, _FAR_WORSE = 3, 1e-3, 0.25
# A validation score needs far fewer digits than a fit.
_GAP = 1e-4


@dataclass(frozen=True)
class Choice:
    radius: float
    alpha: float


def tune(
    data: MixedData,
    build: Callable[[MixedData], Any],
    radius: float | None,
    alpha: float | None,
    l1_ratio: float,
    *,
    folds: int = _FOLDS,
    seed: int = 0,
    **solve_options: Any,
) -> Choice:
    """Fill in whichever of `radius` and `alpha` is None. `build` makes a bare model with a mutable ``alpha``.

    The penalty is chosen first. Beside a penalty, a radius must then lower the loss by more than a standard error,
    since searching both freely picks up more noise than it removes.
    """
    whole = build(data)
    # In sorted order, the folds do not depend on the order of the rows.
    data = data.subset(
        np.lexsort(
            [
                encoded(data).weights,
                encoded(data).response(whole.fit.loss.task),
                *encoded(data).codes.T,
                *encoded(data).values.T,
            ]
        )
    )
    scores = _Scores(data, build, folds, seed, {"rel_gap": _GAP, **solve_options})
    is_penalised = alpha is None or alpha > 0
    if alpha is None:
        path = [Choice(radius or 0.0, each) for each in penalties(whole.fit, l1_ratio)]
        alpha = scores.best(path, _FAR_WORSE if l1_ratio else _WORSE).alpha
    if radius is not None:
        return Choice(radius, alpha)
    whole.alpha = 0
    radii = radii_up_to(largest_radius(whole, rel_gap=1e-6, **solve_options))
    if not is_penalised:
        return scores.best([Choice(each, alpha) for each in reversed(radii)])
    plain = Choice(0.0, alpha)
    robust = scores.best([Choice(each, alpha) for each in radii[3:-1] or radii])
    gains = scores.of(plain) - scores.of(robust)
    return robust if not gains.mean() <= gains.std(ddof=1) / math.sqrt(scores.folds) else plain


class _Scores:
    """The validation loss of candidates. Each fold keeps its model, so that a solve starts from the last."""

    def __init__(
        self, data: MixedData, build: Callable[[MixedData], Any], folds: int, seed: int, options: dict[str, Any]
    ) -> None:
        task, self._options = build(data).fit.loss.task, options
        fewest = (
            len(data) if task == "regression" else min(np.unique(encoded(data).response(task), return_counts=True)[1])
        )
        if fewest < 2:
            raise DataError("'auto' needs at least two rows, and two of each class. Give radius and alpha as numbers.")
        self.folds, shuffles = int(min(folds, fewest)), next((n for rows, n in _SHUFFLES if len(data) <= rows), 1)
        splits = [fold for k in range(shuffles) for fold in split(data, task, self.folds, None, seed + k)]
        self._models = [(fold, build(fold.training)) for fold in splits]
        self._known: dict[Choice, FloatArray] = {}

    def of(self, choice: Choice) -> FloatArray:
        """The loss in each fold, infinite where the solve was not optimal."""
        if choice not in self._known:
            self._known[choice] = np.array([self._score(fold, model, choice) for fold, model in self._models])
        return self._known[choice]

    def best(self, path: list[Choice], worse: float = _WORSE) -> Choice:
        """The candidate with the least mean loss, once each is averaged with its neighbours on the path."""
        means: list[float] = []
        # Until the smallest feature has had its turn, a plateau says nothing.
        fewest = _PATIENCE + max(len(path) - PENALTIES, 0)
        for choice in path:
            means.append(float(self.of(choice).mean()))
            if len(means) > fewest and min(means[-_PATIENCE:]) > (1 + worse) * min(means):
                break
        if math.isinf(min(means)):
            raise SolverError(
                "no candidate was solved to optimality in every fold. Allow more time with ", Option("time_limit")
            )
        return path[int(np.argmin(_smoothed(np.array(means))))]

    def _score(self, fold: Any, model: Any, choice: Choice) -> float:
        model.alpha, model.fit.radius = choice.alpha, choice.radius
        if attempt(model, **self._options).status != "optimal":
            return math.inf
        return fold.score(plain_predictor(model.fit), model.fit.loss, "loss")


def _smoothed(means: FloatArray) -> FloatArray:
    padded = np.pad(means, 1, mode="edge")
    # A neighbour that is far worse, or has no score, says little about this candidate.
    before, after = (np.minimum(side, 1.05 * means) for side in (padded[:-2], padded[2:]))
    return means / 2 + (before + after) / 4
