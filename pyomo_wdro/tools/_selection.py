"""Choosing the radius, kappa_y and a ridge penalty by cross-validation."""

import inspect
import itertools
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from pyomo_wdro._arrays import number, spread
from pyomo_wdro._errors import ModelError, SolverError, require
from pyomo_wdro.blocks._base import RiskBlockData
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._losses import Loss, check_loss
from pyomo_wdro.problem._metric import GroundMetric, check_data
from pyomo_wdro.solving._solve import solve
from pyomo_wdro.tools._fitting import attempt, bare_model
from pyomo_wdro.tools._folds import Fold, Scoring, check_scoring, split
from pyomo_wdro.tools._validation import SETTINGS, CrossValidation

Metric = GroundMetric | Callable[[MixedData], GroundMetric]


def cross_validate(
    data: MixedData,
    *,
    loss: Loss,
    radii: Iterable[float],
    kappa_y: float | Iterable[float] | None = None,
    alphas: float | Iterable[float] = 0.0,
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
    """Score every combination of `radii`, `kappa_y` and `alphas` on held-out rows.

    A candidate that is not solved to optimality in every fold gets no score, with a warning.
    This needs the ``sklearn`` extra.

    Parameters
    ----------
    data, loss, support
        As for `MixedWassersteinRisk`. Missing numbers are imputed from each training fold.
    radii, kappa_y, alphas
        The values to try. By default `kappa_y` is the metric's own. The ridge penalty is alpha times the
        sum of squares of the non-reference effects and of the slopes. Each slope is per unit of ground
        distance: per standard deviation under a standardised metric, and as it is under a plain one.
    metric
        A `GroundMetric`, used as it is, or a function from a training fold to one. By default
        `GroundMetric.standardized` of each training fold.
    model
        A function from a training fold to a Pyomo model with one predictor, in place of the bare
        predictor. It also gets those of ``loss``, ``metric``, ``support``, ``kappa_y`` and ``alpha`` that
        it names as parameters. The radius of each of its risk blocks is set to each candidate in turn.
        If it names ``radius``, it is called for each radius instead, and places it as it likes.
    cv, groups, seed
        A number of folds, a scikit-learn splitter, or (training, validation) pairs of positions in
        ``data.frame``. A number gives folds shuffled by `seed`, which keep each of `groups` together or
        else are stratified for classification.
    scoring
        ``"loss"``, ``"error_rate"``, ``"squared_error"``, or a function of the `LinearPredictor` and the
        validation `MixedData`. Lower is better. The named scores use the row weights.
    n_jobs
        As in joblib, whose active backend runs the folds.
    progress
        Show a progress bar on standard error.
    **solve_options
        Passed to each `solve`, such as ``solver`` or ``time_limit``.
    """
    check_data(data)
    check_loss(loss)
    check_scoring(scoring, loss.task)
    if strays := [name for name in solve_options if name not in inspect.signature(solve).parameters]:
        raise ModelError(f"neither cross_validate nor solve has an argument {strays[0]!r}. Check its name.")
    kappas = [None] if kappa_y is None else _grid("kappa_y", kappa_y, positive=True, infinite=True)
    penalties = _grid("alphas", alphas)
    build = bare_model if model is None else model
    given = {"metric": metric, "support": support, "kappa_y": kappa_y, "alpha": any(penalties) or None}
    wanted = _parameters(build, [name for name, value in given.items() if value is not None])
    metric = GroundMetric.standardized if metric is None else metric
    sweep = _Sweep(build, wanted, loss, _grid("radii", radii), metric, support, scoring, solve_options)
    folds = split(data, loss.task, cv, groups, seed)

    joblib = require("joblib", "sklearn")
    tasks = list(itertools.product(kappas, penalties, range(len(folds))))
    # joblib's "multiprocessing" back end cannot hand results over as they come.
    streams = getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", False)
    sweeps = joblib.Parallel(n_jobs, return_as="generator" if streams else "list")(
        joblib.delayed(_run)(sweep, folds[fold], fold, kappa, alpha) for kappa, alpha, fold in tasks
    )
    if progress:
        tqdm = require("tqdm", "sklearn").tqdm
        sweeps = tqdm(sweeps, "Cross-validating", total=len(tasks), unit="fold", leave=False)
    rows = [row for each in sweeps for row in each]
    rows.sort(key=lambda row: [row[key] for key in ("kappa_y", "alpha", "radius", "fold")])
    validation = CrossValidation(
        pd.DataFrame(rows, columns=[*SETTINGS, "fold", "status", "score", "seconds"]),
        "score" if callable(scoring) else scoring.replace("_", " "),
        [row["predictor"] for row in rows],
        dict(zip(data.numeric, spread(data._values, data._weights).tolist(), strict=True)),
    )
    if validation.folds["kappa_y"].nunique() > len(kappas):
        raise ModelError("kappa_y differs between folds, so they cannot be averaged. Pass it as kappa_y=...")
    _report_failures(validation.table)
    return validation


@dataclass(frozen=True)
class _Sweep:
    """What all the folds have in common."""

    build: Callable[..., Any]
    wanted: list[str]
    loss: Loss
    radii: list[float]
    metric: Metric
    support: Any
    scoring: Scoring
    solve_options: dict[str, Any]


def _run(sweep: _Sweep, fold: Fold, place: int, kappa_y: float | None, alpha: float) -> list[dict[str, Any]]:
    """Solve one model for each radius, so that each solve starts from the last."""
    metric = sweep.metric(fold.training) if callable(sweep.metric) else sweep.metric
    if not isinstance(metric, GroundMetric):
        raise ModelError(f"metric must be a GroundMetric or a function that returns one, not {metric!r}.")
    metric = metric if kappa_y is None else replace(metric, kappa_y=kappa_y)
    offer = {
        "loss": sweep.loss,
        "metric": metric,
        "support": sweep.support,
        "kappa_y": metric.kappa_y,
        "alpha": alpha,
    }
    rebuild = sweep.build is not bare_model and "radius" in sweep.wanted
    rows: list[dict[str, Any]] = []
    for radius in reversed(sweep.radii):
        if rebuild or not rows:
            offer["radius"] = radius
            model = sweep.build(fold.training, **{name: offer[name] for name in sweep.wanted})
            blocks = _risk_blocks(model, fold.training, sweep.loss)
        if not rebuild:
            _set_radius(blocks, radius)
        used = blocks[0].metric.kappa_y if kappa_y is None else kappa_y
        result = attempt(model, **sweep.solve_options)
        predictor = blocks[0].predictor() if result.status == "optimal" else None
        score = np.nan if predictor is None else fold.score(predictor, sweep.loss, sweep.scoring)
        rows.append(
            {"radius": radius, "kappa_y": used, "alpha": alpha, "fold": place, "status": result.status}
            | {"score": score, "seconds": result.seconds, "predictor": predictor}
        )
    return rows


def _grid(name: str, values: Any, **limits: bool) -> list[float]:
    values = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if not values:
        raise ModelError(f"{name} is empty. Give at least one value.")
    return sorted({number(f"each of {name}", value, **limits) for value in values})


def _parameters(build: Any, given: list[str]) -> list[str]:
    """The settings that `build` names. One that was given and cannot reach it would be ignored."""
    if not callable(build) or isinstance(build, pyo.Block):
        raise ModelError("model must be a function that builds a Pyomo model from the training data.")
    names = list(inspect.signature(build).parameters)[1:]
    wanted = [name for name in (*SETTINGS, "loss", "metric", "support") if name in names]
    for name in given:
        if name not in wanted and not (name == "kappa_y" and "metric" in wanted):
            raise ModelError(
                f"the model function has no parameter {name!r}, so that setting would have no effect. "
                f"Define it as model(data, {name}) and use it."
            )
    return wanted


def _risk_blocks(model: Any, training: MixedData, loss: Loss) -> list[Any]:
    if not hasattr(model, "block_data_objects"):
        raise ModelError(f"the model function must return a Pyomo model, not {model!r}.")
    blocks = [block for block in model.block_data_objects(active=True) if isinstance(block, RiskBlockData)]
    if (count := len({id(block.intercept) for block in blocks})) != 1:
        raise ModelError(
            f"the model must have one predictor to score, but has {count}. Give it one risk block, or "
            "several that share their coefficients through coefficients_of."
        )
    for block in blocks:
        if len(block.data) > len(training):
            raise ModelError(
                f"block '{block.name}' has more rows than the training fold, so it would see the validation "
                "rows. Build it from the model function's first argument."
            )
    # The owner of shared coefficients knows every level.
    blocks.sort(key=lambda block: block.intercept.parent_block() is not block)
    owner = blocks[0]
    if _predicted(owner.data, owner.loss) != _predicted(training, loss):
        raise ModelError(
            f"block '{owner.name}' does not predict what is scored. Use the same target, kind of loss and "
            "positive class in both."
        )
    return blocks


def _set_radius(blocks: list[Any], radius: float) -> None:
    for block in blocks:
        if not (block.radius.is_parameter_type() and block.radius.parent_component().mutable):
            raise ModelError(
                f"the radius of '{block.name}' is not a number or a mutable Param, so it cannot be set. "
                "Define the model function as model(data, radius) and use that."
            )
        block.radius.set_value(radius)


def _predicted(data: MixedData, loss: Loss) -> tuple[Any, ...]:
    return data.target, *(data._classes(loss.task) or ())[1:]


def _report_failures(table: pd.DataFrame) -> None:
    failed = table[table["status"] != "optimal"]
    causes = ", ".join(failed["status"].unique())
    if len(failed) == len(table):
        raise SolverError(
            f"no candidate was solved to optimality in every fold ({causes}). Try other radii, check the "
            "model's constraints, or allow more time."
        )
    if len(failed):
        warnings.warn(
            f"{len(failed)} of {len(table)} candidates have no score and cannot be chosen, since a fold "
            f"was not solved to optimality ({causes}).",
            RuntimeWarning,
            stacklevel=3,
        )
