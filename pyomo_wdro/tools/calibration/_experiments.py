"""The two experiments of a calibration: the plan made on all rows, and each fold's plan on its held-out rows."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro._errors import ModelError
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.solving._result import Result
from pyomo_wdro.tools.calibration._confidence_limits import Observations
from pyomo_wdro.tools.calibration._promises import Promise, promise_of
from pyomo_wdro.tools.sweep._candidates import Candidate
from pyomo_wdro.tools.sweep._fold_experiment import FoldExperiment
from pyomo_wdro.tools.sweep._folds import Fold
from pyomo_wdro.tools.sweep._recipe import KeptModel, Recipe


class SavedSolution:
    """A model as a solve left it. Going back to it saves a solve, which might also end at another optimal point."""

    def __init__(self, model: Any, blocks: list[Any]) -> None:
        self._model = model
        # The values of these Params and Vars. A radius that is no mutable Param cannot have changed.
        radii = [block.radius for block in blocks if block.radius.is_parameter_type()]
        self._radii = [(radius, radius.value) for radius in radii if radius.parent_component().mutable]
        self._values = [(var, var.value) for var in model.component_data_objects(pyo.Var)]
        self._suffixes = [(suffix, list(suffix.items())) for suffix in model.component_objects(pyo.Suffix)]

    def restore(self) -> Any:
        """Put the radii, the variables' values and the suffixes back, and return the model."""
        for radius, value in self._radii:
            radius.set_value(value)
        for var, value in self._values:
            var.set_value(value, skip_validation=True)
        for suffix, entries in self._suffixes:
            suffix.clear()
            suffix.update(entries)
        return self._model


@dataclass(frozen=True)
class SolvedPlan:
    """The model on all the rows, solved at one radius, with the promise of each active block by its name."""

    objective: float | None
    promises: dict[str, Promise]
    solution: SavedSolution


class AllRows:
    """The experiment that makes the promises. It measures a `SolvedPlan`, or None if the solve was not optimal."""

    def __init__(self, recipe: Recipe, data: MixedData) -> None:
        self._kept = KeptModel(recipe, data)

    def blocks_at(self, candidate: Candidate) -> list[Any]:
        """The active blocks with a radius, in the model for this candidate."""
        self._kept.at(candidate)
        blocks = [block for block in self._kept.blocks if block.active]
        if not blocks:
            raise ModelError(
                "calibrate needs a model with an active block that has a radius, such as a MixedWassersteinRisk, a "
                "WorstCaseCost or a ChanceConstraint."
            )
        return blocks

    def model_at(self, candidate: Candidate) -> Any:
        self.blocks_at(candidate)
        return self._kept.model

    def measure(self, result: Result) -> SolvedPlan | None:
        if result.status != "optimal":
            return None
        kept = self._kept
        promises = {block.name: promise_of(block) for block in kept.blocks if block.active}
        return SolvedPlan(result.objective, promises, SavedSolution(kept.model, kept.blocks))


@dataclass(frozen=True)
class HeldOutValues:
    """A block's ``realized`` values on one fold's validation rows, with their weights and, if any, their groups."""

    values: FloatArray
    weights: FloatArray
    groups: IntArray | None


class HeldOutFold(FoldExperiment):
    """The experiment that tests the promises. It measures each active block's `HeldOutValues`, by the block's name."""

    def __init__(self, recipe: Recipe, fold: Fold, groups: IntArray | None) -> None:
        """`groups` numbers the group of each row of the whole table."""
        super().__init__(recipe, fold)
        self._groups = None if groups is None else groups[fold.validation_positions]

    def measure(self, result: Result) -> dict[str, HeldOutValues]:
        if result.status != "optimal":
            return {}
        return {block.name: self._held_out_values(block) for block in self._kept.blocks if block.active}

    def _held_out_values(self, block: Any) -> HeldOutValues:
        rows = self._validation_rows(block)
        if self._groups is not None and len(rows) != len(self._groups):
            raise ModelError(
                f"block '{block.name}' has only a part of the rows, so their groups are not known. Build it from all "
                "the rows, or drop groups."
            )
        return HeldOutValues(np.asarray(block.realized(rows), dtype=float), encoded(rows).raw_weights, self._groups)


def pooled(by_fold: list[HeldOutValues]) -> Observations:
    """The held-out values of all the folds together, without the rows of weight zero."""
    values = np.concatenate([np.empty(0), *(part.values for part in by_fold)])
    weights = np.concatenate([np.empty(0), *(part.weights for part in by_fold)])
    given_groups = [part.groups for part in by_fold if part.groups is not None]
    groups = np.concatenate(given_groups) if given_groups else np.arange(len(values))
    counts = weights > 0
    return Observations(values[counts], weights[counts], np.unique(groups[counts], return_inverse=True)[1])
