"""Scoring a model on the rows that its fold held out."""

import math
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

from pyomo_wdro._errors import ModelError, warn
from pyomo_wdro.blocks._access import loss_blocks, plain_predictor
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._losses import Loss
from pyomo_wdro.problem._predictor import LinearPredictor, schema_of, scores_of
from pyomo_wdro.problem._target import Task
from pyomo_wdro.solving._result import Result
from pyomo_wdro.tools.selection._realized_objective import realized_objective
from pyomo_wdro.tools.sweep._candidates import Candidate
from pyomo_wdro.tools.sweep._fold_experiment import FoldExperiment
from pyomo_wdro.tools.sweep._folds import Fold
from pyomo_wdro.tools.sweep._recipe import Recipe

# The name of a score, or a function of a predictor and the validation rows.
Scoring = str | Callable[[LinearPredictor, MixedData], float]

# The named scores of a predictor, by task.
_PREDICTOR_SCORES = {"classification": ("loss", "error_rate"), "regression": ("loss", "squared_error")}


def check_scoring(scoring: Scoring, task: Task | None) -> None:
    """Refuse a score that does not suit the task. Without a loss there is no task."""
    if task is None and scoring != "objective":
        raise ModelError("cross_validate needs loss=..., unless it scores a model of your own by scoring='objective'.")
    names = (*_PREDICTOR_SCORES.get(task or "", ()), "objective")
    if not callable(scoring) and scoring not in names:
        raise ModelError(
            f"scoring for {task} must be {', '.join(map(repr, names))} or a function of a predictor "
            f"and the validation data, not {scoring!r}."
        )


def check_something_to_score(blocks: list[Any]) -> None:
    """Refuse a model that has no block with a radius."""
    if not blocks:
        raise ModelError("the model must have one predictor to score, but has 0. Give it a risk block.")


@dataclass(frozen=True)
class Score:
    """How one fit did on its validation rows.

    Attributes
    ----------
    value
        Lower is better. NaN unless the solve was optimal.
    predictor
        None unless the solve was optimal and the model has exactly one predictor.
    kappa_y
        That of the metric which the model used.
    """

    value: float
    predictor: LinearPredictor | None
    kappa_y: float


class ScoredFold(FoldExperiment):
    """The experiment of cross-validation: fit on the training rows, and score on the validation rows."""

    def __init__(self, recipe: Recipe, fold: Fold, scoring: Scoring) -> None:
        super().__init__(recipe, fold)
        self._scoring = scoring
        self._predictor_block: Any = None

    def model_at(self, candidate: Candidate) -> Any:
        previous = self._kept.model
        model = super().model_at(candidate)
        if model is not previous:
            check_something_to_score(self._kept.blocks)
            self._predictor_block = self._find_predictor_block()
        return model

    def measure(self, result: Result) -> Score:
        block = self._predictor_block
        kappa_y = (self._kept.blocks[0] if block is None else block).metric.kappa_y
        if result.status != "optimal":
            return Score(math.nan, None, kappa_y)
        if self._scoring == "objective":
            value = realized_objective(self._kept.model, self._validation_rows)
            return Score(value, None if block is None else plain_predictor(block), kappa_y)
        if callable(self._scoring):
            predictor = block.predictor()
            return Score(_users_score(self._scoring, predictor, self._fold), predictor, kappa_y)
        predictor = plain_predictor(block)
        return Score(_named_score(self._scoring, predictor, self._recipe.loss, self._fold), predictor, kappa_y)

    def _find_predictor_block(self) -> Any:
        """The block of the model's one predictor. Only a model that is scored by its objective may have none."""
        fits = [block for block in loss_blocks(self._kept.blocks) if block.active]
        count = len({id(block.intercept) for block in fits})
        if count != 1 and self._scoring == "objective":
            return None
        if count != 1:
            raise ModelError(
                f"the model must have one predictor to score, but has {count}. Give it one risk block, or "
                "several that share their coefficients through coefficients_of, or pass scoring='objective'."
            )
        # Of blocks that share their coefficients, the one that declares them knows every level.
        owner = min(fits, key=lambda block: block.intercept.parent_block() is not block)
        if self._scoring != "objective":
            self._check_comparable(owner)
        return owner

    def _check_comparable(self, block: Any) -> None:
        """Make sure that the block's predictions can be compared with the validation rows as they are."""
        if _what_is_predicted(block.data, block.loss) != _what_is_predicted(self._fold.training, self._recipe.loss):
            raise ModelError(
                f"block '{block.name}' does not predict what is scored. Use the same target, kind of loss and "
                "positive class in both."
            )
        if isinstance(self._scoring, str) and (changed := self._fold.columns_changed_in(block.data)):
            warn(
                f"the model function changes the column {changed[0]!r}, but the validation rows are scored as they "
                "are. If that is a change of scale, make it before cross_validate."
            )


def _what_is_predicted(data: MixedData, loss: Loss) -> tuple[Any, ...]:
    """The target, followed for classification by the positive class."""
    classes = encoded(data).classes(loss.task)
    return (data.target, classes[1]) if classes else (data.target,)


def _users_score(scoring: Callable[..., float], predictor: LinearPredictor, fold: Fold) -> float:
    score = float(scoring(predictor, fold.validation))
    if not math.isfinite(score):
        raise ModelError(f"scoring returned {score}. It must return a finite number.")
    return score


def _named_score(name: str, predictor: LinearPredictor, loss: Loss, fold: Fold) -> float:
    """The weighted mean of the loss, the error rate or the squared error over the validation rows."""
    if schema_of(predictor) is encoded(fold.training).schema:
        rows = encoded(fold.validation)
        predicted = scores_of(predictor, rows.values, rows.codes)
    else:
        predicted = predictor.decision_function(fold.validation_frame)
    if name == "error_rate":
        by_row: Any = (predicted > 0) != (fold.y > 0)
    elif name == "squared_error":
        by_row = (predicted - fold.y) ** 2
    else:
        by_row = loss.value(predicted - fold.y if loss.task == "regression" else predicted * fold.y)
    return float(fold.validation.weights @ by_row)
