"""What the experiments that train on one part of a table and measure on another have in common."""

from typing import Any

from pyomo_wdro._errors import DataError, ModelError
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.tools.sweep._candidates import Candidate
from pyomo_wdro.tools.sweep._folds import Fold
from pyomo_wdro.tools.sweep._recipe import KeptModel, Recipe


class FoldExperiment:
    """A recipe's model on a fold's training rows. A subclass adds `measure`, which makes it an `Experiment`."""

    def __init__(self, recipe: Recipe, fold: Fold) -> None:
        self._recipe = recipe
        self._fold = fold
        self._kept = KeptModel(recipe, fold.training)
        self._candidate = Candidate(0.0)
        self._validation_model: Any = None

    def model_at(self, candidate: Candidate) -> Any:
        self._candidate = candidate
        return self._kept.at(candidate)

    def _validation_rows(self, block: Any) -> MixedData:
        """The held-out rows for one block of the model.

        A model function may give a block only some of its rows, or changed columns. It is then called on the
        validation rows too, to learn what the block would get of those.
        """
        fold = self._fold
        if len(block.data) == len(fold.training) and not fold.columns_changed_in(block.data):
            return fold.validation
        try:
            if self._validation_model is None:
                self._validation_model = self._recipe.build(fold.validation, self._candidate)
            return self._validation_model.find_component(block.name).data
        except (DataError, AttributeError) as error:
            raise ModelError(
                f"block '{block.name}' has a part or a variant of the training rows, and the model function builds no "
                f"such block from the validation rows ({error}). Choose folds that each hold rows for every block."
            ) from error
