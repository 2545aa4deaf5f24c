"""Choosing the radius, the costs of moves and a penalty by cross-validation."""

import inspect
import itertools
import math
import warnings
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
import pyomo.environ as pyo

from pyomo_wdro._arrays import spread
from pyomo_wdro._errors import DataError, ModelError, SolverError, require, warn
from pyomo_wdro.blocks._access import ball_of, l1_ratio_of, loss_blocks, risk_blocks, set_radius, support_of
from pyomo_wdro.blocks._penalty import check_l1_ratio
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._losses import Loss, check_loss
from pyomo_wdro.problem._metric import GroundMetric, check_data
from pyomo_wdro.tools._fitting import attempt, bare_model, check_solve_options, numbers
from pyomo_wdro.tools._held_out import realized_objective
from pyomo_wdro.tools.selection._folds import Fold, Scoring, check_scoring, split
from pyomo_wdro.tools.selection._spans import largest_radius, penalties, radii_up_to
from pyomo_wdro.tools.selection._validation import SETTINGS, CrossValidation

Metric = GroundMetric | Callable[[MixedData], GroundMetric]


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
        The values to try. ``"auto"`` spans from 0 to the radius at which the predictor turns constant.
    kappa_y, kappa_z
        The values to try. By default the metric's own.
    alphas, l1_ratio
        The objective gains alpha times ``block.penalty(l1_ratio)``. ``"auto"`` spans from the alpha at which the
        predictor turns constant down to 0. By default `l1_ratio` is 0, or the model function's own default.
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
        validation `MixedData`. Lower is better. The named scores use the row weights. These need a model with one
        predictor. ``"objective"`` needs neither that nor `loss`: it is the model's own objective, negated if it is
        maximised, with each risk replaced by its realized value on the validation rows, and without any penalty.
    n_jobs
        As in joblib, whose active backend runs the folds.
    progress
        Show a progress bar on standard error.
    **solve_options
        Passed to each `solve`, such as ``solver`` or ``time_limit``.
    """
    check_data(data)
    if loss is not None or model is None:
        check_loss(loss)
    task = None if loss is None else loss.task
    check_scoring(scoring, task)
    check_solve_options("cross_validate", solve_options)
    costs = {"kappa_y": kappa_y, "kappa_z": kappa_z}
    grids = {name: _grid(name, each, positive=True, infinite=True) for name, each in costs.items() if each is not None}
    is_penalised = _is_auto(alphas) or any(alphas := _grid("alphas", alphas))
    given = {"metric": metric, "support": support, "alpha": is_penalised or None, "l1_ratio": l1_ratio, **costs}
    build = bare_model if model is None else model
    wanted = _parameters(build, {name: value for name, value in given.items() if value is not None})
    metric = GroundMetric.standardized if metric is None else metric
    sweep = _Sweep(build, wanted, loss, [], metric, support, check_l1_ratio(l1_ratio or 0), scoring, solve_options)
    # The dearest moves need the largest radius.
    dearest = {name: max((cost for cost in each if cost < math.inf), default=math.inf) for name, each in grids.items()}
    grids["alpha"] = _auto_alphas(sweep, data, dearest) if _is_auto(alphas) else _grid("alphas", alphas)
    sweep = replace(sweep, radii=_auto_radii(sweep, data, dearest) if _is_auto(radii) else _grid("radii", radii))
    folds = split(data, task, cv, groups, seed)

    joblib = require("joblib", "sklearn")
    candidates = [dict(zip(grids, values, strict=True)) for values in itertools.product(*grids.values())]
    tasks = list(itertools.product(candidates, range(len(folds))))
    # joblib's "multiprocessing" back end cannot hand results over as they come.
    streams = getattr(joblib.parallel.get_active_backend()[0], "supports_return_generator", False)
    sweeps = joblib.Parallel(n_jobs, return_as="generator" if streams else "list")(
        joblib.delayed(_run)(sweep, folds[fold], fold, candidate) for candidate, fold in tasks
    )
    if progress:
        tqdm = require("tqdm", "sklearn").tqdm
        sweeps = tqdm(sweeps, "Cross-validating", total=len(tasks), unit="fold", leave=False)
    rows = [row for each in sweeps for row in each]
    settings = [name for name in SETTINGS if name != "kappa_z" or name in grids]
    rows.sort(key=lambda row: [row[key] for key in (*settings[1:], "radius", "fold")])
    validation = CrossValidation(
        pd.DataFrame(rows, columns=[*settings, "fold", "status", "score", "seconds"]),
        "score" if callable(scoring) else scoring.replace("_", " "),
        [row["predictor"] for row in rows],
        dict(zip(data.numeric, spread(encoded(data).values, encoded(data).weights).tolist(), strict=True)),
    )
    if validation.folds["kappa_y"].nunique() > len(grids.get("kappa_y", [None])):
        raise ModelError("kappa_y differs between folds, so they cannot be averaged. Pass it as kappa_y=...")
    _report_failures(validation.table)
    return validation


@dataclass(frozen=True)
class _Sweep:
    """What all the folds have in common."""

    build: Callable[..., Any]
    wanted: list[str]
    loss: Any
    radii: list[float]
    metric: Metric
    support: Any
    l1_ratio: float
    scoring: Scoring
    solve_options: dict[str, Any]

    def offer(self, training: MixedData, candidate: dict[str, float]) -> dict[str, Any]:
        """The settings that a model function may ask for, but for the radius."""
        metric = self.metric(training) if callable(self.metric) else self.metric
        if not isinstance(metric, GroundMetric):
            raise ModelError(f"metric must be a GroundMetric or a function that returns one, not {metric!r}.")
        costs: dict[str, Any] = {name: candidate.get(name, getattr(metric, name)) for name in ("kappa_y", "kappa_z")}
        penalty = {"alpha": candidate.get("alpha", 0.0), "l1_ratio": self.l1_ratio}
        return {"loss": self.loss, "metric": replace(metric, **costs), "support": self.support, **costs, **penalty}

    def model(self, training: MixedData, offer: dict[str, Any], radius: float) -> Any:
        model = self.build(training, **{name: (offer | {"radius": radius})[name] for name in self.wanted})
        if not hasattr(model, "block_data_objects"):
            raise ModelError(f"the model function must return a Pyomo model, not {model!r}.")
        return model


def _run(sweep: _Sweep, fold: Fold, place: int, candidate: dict[str, float]) -> list[dict[str, Any]]:
    """Solve one model for each radius, so that each solve starts from the last."""
    offer, by_objective = sweep.offer(fold.training, candidate), sweep.scoring == "objective"
    rebuild = sweep.build is not bare_model and "radius" in sweep.wanted
    rows: list[dict[str, Any]] = []
    twin = cache(lambda: sweep.model(fold.validation, offer, sweep.radii[0]))
    for radius in reversed(sweep.radii):
        if rebuild or not rows:
            model = sweep.model(fold.training, offer, radius)
            blocks = _blocks(model, fold.training)
            owner = _owner(blocks, fold.training, None if by_objective else sweep.loss)
            if isinstance(sweep.scoring, str) and not by_objective and (changed := fold.changed_in(owner.data)):
                warn(
                    f"the model function changes the column {changed[0]!r}, but the validation rows are scored as they "
                    "are. If that is a change of scale, make it before cross_validate."
                )
        if not rebuild:
            set_radius(blocks, radius, "Define the model function as model(data, radius) and use that.")
        result = attempt(model, **sweep.solve_options)
        predictor, score = owner.predictor() if owner is not None and result.status == "optimal" else None, np.nan
        if result.status == "optimal" and by_objective:
            score = realized_objective(model, partial(_validation_rows, fold, twin))
        elif predictor is not None:
            score = fold.score(predictor, sweep.loss, sweep.scoring)
        used = {"kappa_y": (blocks[0] if owner is None else owner).metric.kappa_y, **candidate}
        rows.append(
            {"radius": radius, **used, "fold": place, "status": result.status}
            | {"score": score, "seconds": result.seconds, "predictor": predictor}
        )
    return rows


def _validation_rows(fold: Fold, twin: Callable[[], Any], block: Any) -> MixedData:
    """Where the model function selects or changes the training rows for a block, it does so to the others too."""
    if len(block.data) == len(fold.training) and not fold.changed_in(block.data):
        return fold.validation
    try:
        return twin().find_component(block.name).data
    except (DataError, AttributeError) as error:
        raise ModelError(
            f"block '{block.name}' has a part or a variant of the training rows, and the model function builds no such "
            f"block from the validation rows ({error}). Choose folds that each hold rows for every block."
        ) from error


def _is_auto(values: Any) -> bool:
    return isinstance(values, str) and values == "auto"


def _grid(name: str, values: Any, **limits: bool) -> list[float]:
    return sorted(set(numbers(name, values, **limits)))


def _bare_twin(sweep: _Sweep, data: MixedData, costs: dict[str, float]) -> tuple[Any, list[Any]]:
    """The model's first predictor on all the rows and without its host, if it has one. Also all its blocks."""
    blocks = _blocks(sweep.model(data, sweep.offer(data, costs), 0.0), data)
    fit = next(iter(loss_blocks(blocks)), None)
    if fit is None:
        return None, blocks
    return bare_model(fit.data, loss=fit.loss, radius=0, metric=fit.metric, support=support_of(fit)), blocks


def _auto_radii(sweep: _Sweep, data: MixedData, costs: dict[str, float]) -> list[float]:
    bare, blocks = _bare_twin(sweep, data, costs)
    if bare is None:
        return radii_up_to(max(ball_of(block).typical_cost for block in blocks))
    return radii_up_to(largest_radius(bare, time_limit=sweep.solve_options.get("time_limit")))


def _auto_alphas(sweep: _Sweep, data: MixedData, costs: dict[str, float]) -> list[float]:
    bare, blocks = _bare_twin(sweep, data, costs)
    if bare is None:
        raise ModelError("alphas='auto' needs a model with a risk block. List the values to try.")
    # A model function may choose the ratio itself.
    used = (ratio for block in blocks if (ratio := l1_ratio_of(block)) is not None)
    return [0.0, *penalties(bare.fit, next(used, sweep.l1_ratio))[-6::-1]]


def _parameters(build: Any, given: dict[str, Any]) -> list[str]:
    """The settings that `build` names. One that was given and cannot reach it would be ignored."""
    if not callable(build) or isinstance(build, pyo.Block):
        raise ModelError("model must be a function that builds a Pyomo model from the training data.")
    # A function may have its own default for these two, which stands unless they are given.
    optional = {"kappa_z", "l1_ratio"}.difference(given)
    parameters = list(inspect.signature(build).parameters.values())[1:]
    names = [each.name for each in parameters if each.name not in optional or each.default is each.empty]
    wanted = [name for name in (*SETTINGS, "loss", "metric", "support", "l1_ratio") if name in names]
    for name, value in given.items():
        is_served = (name in ("kappa_y", "kappa_z") and "metric" in wanted) or (name == "l1_ratio" and not value)
        if name not in wanted and not is_served:
            raise ModelError(
                f"the model function has no parameter {name!r}, so that setting would have no effect. "
                f"Define it as model(data, {name}) and use it."
            )
    return wanted


def _blocks(model: Any, training: MixedData) -> list[Any]:
    if not (blocks := risk_blocks(model)):
        raise ModelError("the model must have one predictor to score, but has 0. Give it a risk block.")
    for block in blocks:
        if len(block.data) > len(training):
            raise ModelError(
                f"block '{block.name}' has more rows than the training fold, so it would see the validation "
                "rows. Build it from the model function's first argument."
            )
    return blocks


def _owner(blocks: list[Any], training: MixedData, loss: Loss | None) -> Any:
    """The risk block whose predictor is scored by `loss`. Without a loss, None unless there is just one predictor."""
    fits = [block for block in loss_blocks(blocks) if block.active]
    if (count := len({id(block.intercept) for block in fits})) != 1:
        if loss is None:
            return None
        raise ModelError(
            f"the model must have one predictor to score, but has {count}. Give it one risk block, or "
            "several that share their coefficients through coefficients_of, or pass scoring='objective'."
        )
    # The owner of shared coefficients knows every level.
    owner = min(fits, key=lambda block: block.intercept.parent_block() is not block)
    if loss is not None and _predicted(owner.data, owner.loss) != _predicted(training, loss):
        raise ModelError(
            f"block '{owner.name}' does not predict what is scored. Use the same target, kind of loss and "
            "positive class in both."
        )
    return owner


def _predicted(data: MixedData, loss: Loss) -> tuple[Any, ...]:
    return data.target, *(encoded(data).classes(loss.task) or ())[1:]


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
