"""`cross_validate`: score a grid of radii, costs of moves and penalties on held-out rows."""

import itertools
import math
from collections.abc import Callable, Iterable, Mapping
from typing import Any

from pyomo_wdro._errors import ModelError
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._losses import Loss, check_loss
from pyomo_wdro.problem._metric import check_data
from pyomo_wdro.tools._solves import check_solve_options
from pyomo_wdro.tools.selection._automatic import automatic_alphas, automatic_radii
from pyomo_wdro.tools.selection._scoring import ScoredFold, Scoring, check_scoring, check_something_to_score
from pyomo_wdro.tools.selection._validation import CrossValidation, report_failures, validation_of
from pyomo_wdro.tools.sweep._candidates import Candidate, cost_grids, grid, is_word
from pyomo_wdro.tools.sweep._folds import split
from pyomo_wdro.tools.sweep._recipe import Metric, Recipe, checked_blocks
from pyomo_wdro.tools.sweep._sweep import sweep_in_parallel, with_progress_bar


def cross_validate(
    data: MixedData,
    *,
    loss: Loss | None = None,
    radii: Iterable[float] | str,
    kappa_y: float | Iterable[float] | None = None,
    kappa_z: float | Iterable[float] | None = None,
    alphas: float | Iterable[float] | str = 0.0,
    l1_ratio: float | None = None,
    metric: Metric | None = None,
    support: Any = None,
    model: Callable[..., Any] | None = None,
    cv: Any = 5,
    groups: Any = None,
    seed: int = 0,
    scoring: Scoring = "loss",
    n_jobs: int | None = None,
    progress: bool = True,
    **solve_options: Any,
) -> CrossValidation:
    """Score every combination of `radii`, `kappa_y`, `kappa_z` and `alphas` on held-out rows.

    A candidate that is not solved to optimality in every fold gets no score, with a warning.
    This needs the ``sklearn`` extra.

    Parameters
    ----------
    data, loss, support
        As for `MixedWassersteinRisk`. Missing numbers are imputed from each training fold.
    radii
        The values to try. ``"auto"`` stands for the candidates of the estimators' ``radius="auto"``: ten from 0 to the
        radius at which the predictor turns constant.
    kappa_y, kappa_z
        The values to try. By default the metric's own.
    alphas, l1_ratio
        The objective gains alpha times ``block.penalty(l1_ratio)``. ``"auto"`` stands for 0 and the candidates of
        the estimators' ``alpha="auto"``, which fall from the alpha at which the predictor turns constant.
        By default `l1_ratio` is 0, or the model function's own default.
    metric
        A `GroundMetric`, used as it is, or a function from a training fold to one. By default
        `GroundMetric.standardized` of each training fold.
    model
        A function from a training fold to a Pyomo model, in place of the bare predictor. It also gets those of
        ``loss``, ``metric``, ``support``, ``kappa_y``, ``kappa_z``, ``alpha`` and ``l1_ratio`` that it names as
        parameters. The radius of each of its blocks is set to each candidate in turn.
        If it names ``radius``, it is called for each radius instead, and places it as it likes.
    cv, groups, seed
        A number of folds, a scikit-learn splitter, or (training, validation) pairs of positions in
        ``data.frame``. A number gives folds shuffled by `seed`, which keep each of `groups` together or
        else are stratified for classification.
    scoring
        ``"loss"``, ``"error_rate"``, ``"squared_error"``, or a function of the `LinearPredictor` and the
        validation `MixedData`. Lower is better. The named scores use the row weights. All of these need `loss`, and a
        model with one predictor. ``"objective"`` needs neither: it is the model's own objective, negated if it is
        maximised, with each risk replaced by its realized value on the validation rows, and without any penalty.
    n_jobs
        As in joblib, whose active backend runs the folds.
    progress
        Show a progress bar on standard error.
    **solve_options
        Passed to each `solve`, such as ``solver`` or ``time_limit``.

    Returns
    -------
    CrossValidation
        The score of each candidate in each fold, and the best candidate.

    Raises
    ------
    ModelError
        If an argument is not valid, the rows cannot be split, or the model function cannot take a given setting.
    DataError
        If a fold cannot be used, such as one whose training rows hold only one class.
    SolverError
        If no candidate is solved to optimality in every fold.

    Examples
    --------
    >>> import pandas as pd, pyomo_wdro as wdro
    >>> days = pd.DataFrame({"temp": range(12), "sold": [1, 2, 6, 5, 9, 9, 13, 15, 15, 19, 19, 23]})
    >>> data = wdro.MixedData(days, target="sold")
    >>> validation = wdro.cross_validate(data, loss=wdro.Huber(1), radii=[0.01, 5], cv=3, progress=False)
    >>> float(validation.best["radius"])
    0.01
    """
    check_data(data)
    if loss is not None or model is None:
        check_loss(loss)
    task = None if loss is None else loss.task
    check_scoring(scoring, task)
    check_solve_options("cross_validate", solve_options)
    costs = cost_grids(kappa_y, kappa_z)
    given_alphas = None if is_word(alphas, "auto") else grid("alphas", alphas)
    varied = [*costs] if given_alphas == [0] else ["alpha", *costs]
    recipe = Recipe.of(model, loss=loss, metric=metric, support=support, l1_ratio=l1_ratio, varied=varied)
    given_radii = None if is_word(radii, "auto") else grid("radii", radii)
    paths = _paths(recipe, data, given_radii, given_alphas, costs, solve_options)
    folds = split(data, task, cv, groups, seed)

    # A generator, so that each model is dropped once its path is done.
    tasks = ((ScoredFold(recipe, fold, scoring), path) for path in paths for fold in folds)
    sweeps: Iterable[Any] = sweep_in_parallel(tasks, solve_options, n_jobs)
    if progress:
        sweeps = with_progress_bar(sweeps, "Cross-validating", total=len(paths) * len(folds))
    trials = [(place % len(folds), trial) for place, path in enumerate(sweeps) for trial in path]

    validation = validation_of(trials, data, scoring)
    if kappa_y is None and validation.folds["kappa_y"].nunique() > 1:
        raise ModelError("kappa_y differs between folds, so they cannot be averaged. Pass it as kappa_y=...")
    report_failures(validation)
    return validation


def _paths(
    recipe: Recipe,
    data: MixedData,
    radii: list[float] | None,
    alphas: list[float] | None,
    costs: dict[str, list[float]],
    solve_options: Mapping[str, Any],
) -> list[list[Candidate]]:
    """Every combination of the settings, in lists within which only the radius changes, from the largest down.

    None for `radii` or `alphas` stands for ``"auto"``.
    """
    blocks = _blocks_on_all_rows(recipe, data, costs) if radii is None or alphas is None else []
    if alphas is None:
        alphas = [0.0, *reversed(automatic_alphas(blocks, recipe.l1_ratio))]
    if radii is None:
        radii = automatic_radii(blocks, solve_options)
    grids = {**costs, "alpha": alphas}
    combinations = [dict(zip(grids, values, strict=True)) for values in itertools.product(*grids.values())]
    return [[Candidate(radius, **others) for radius in reversed(radii)] for others in combinations]


def _blocks_on_all_rows(recipe: Recipe, data: MixedData, costs: dict[str, list[float]]) -> list[Any]:
    """The blocks from which ``"auto"`` takes its range. They get the highest finite costs, which need most radius."""
    highest = {name: max(filter(math.isfinite, values), default=math.inf) for name, values in costs.items()}
    blocks = checked_blocks(recipe.build(data, Candidate(0.0, **highest)), data)
    check_something_to_score(blocks)
    return blocks
