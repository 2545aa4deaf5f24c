"""Building a model for any rows and any candidate, from the user's model function or as a bare model."""

import inspect
from collections.abc import Callable, Collection
from dataclasses import dataclass, replace
from typing import Any

import pyomo.environ as pyo

from pyomo_wdro._errors import ModelError
from pyomo_wdro.blocks._access import risk_blocks, set_radius
from pyomo_wdro.blocks._penalty import check_l1_ratio
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._losses import Loss
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.tools._fitting import bare_model
from pyomo_wdro.tools.sweep._candidates import Candidate

# A ground metric, or a function from the training rows to one.
Metric = GroundMetric | Callable[[MixedData], GroundMetric]

# The settings that a model function gets if it names them as parameters.
_SETTINGS = ("radius", "kappa_y", "kappa_z", "alpha", "loss", "metric", "support", "l1_ratio")
# The settings for which a model function's own default stands, unless the caller gives them.
_SETTINGS_WITH_OWN_DEFAULTS = ("kappa_z", "l1_ratio")


@dataclass(frozen=True)
class Recipe:
    """A model function, with the arguments that are the same for all rows and candidates.

    Attributes
    ----------
    function
        Takes the training rows and then the settings named in `parameters`, and returns a Pyomo model.
    """

    function: Callable[..., Any]
    parameters: tuple[str, ...]
    loss: Any
    metric: Metric
    support: Any
    l1_ratio: float

    @classmethod
    def of(
        cls,
        model: Callable[..., Any] | None = None,
        *,
        loss: Loss | None,
        metric: Metric | None,
        support: Any = None,
        l1_ratio: float | None = None,
        varied: Collection[str] = (),
    ) -> "Recipe":
        """The recipe for a tool's arguments. Without a `model` function it builds the bare model.

        `varied` names those of ``alpha``, ``kappa_y`` and ``kappa_z`` that the candidates will set.
        """
        function = bare_model if model is None else model
        if not callable(function) or isinstance(function, pyo.Block):
            raise ModelError("model must be a function that builds a Pyomo model from the training data.")
        fixed = {"metric": metric, "support": support, "l1_ratio": l1_ratio}
        given = [name for name, value in fixed.items() if value is not None] + list(varied)
        parameters = _parameters_of(function, given)
        # A ratio of 0 is the default, so nothing is lost if the function cannot take it.
        _check_all_arrive([name for name in given if name != "l1_ratio" or l1_ratio], parameters)
        metric = GroundMetric.standardized if metric is None else metric
        return cls(function, parameters, loss, metric, support, check_l1_ratio(l1_ratio or 0))

    @property
    def is_bare(self) -> bool:
        return self.function is bare_model

    @property
    def places_the_radius(self) -> bool:
        """Whether the user's function takes the radius, and so must be called again for each one."""
        return "radius" in self.parameters and not self.is_bare

    def build(self, rows: MixedData, candidate: Candidate) -> Any:
        """A new model on these rows. Its radius is the candidate's only if the function takes a radius."""
        metric = self._metric_for(rows, candidate)
        settings = {
            "radius": candidate.radius,
            "kappa_y": metric.kappa_y,
            "kappa_z": metric.kappa_z,
            "alpha": candidate.alpha,
            "loss": self.loss,
            "metric": metric,
            "support": self.support,
            "l1_ratio": self.l1_ratio,
        }
        model = self.function(rows, **{name: settings[name] for name in self.parameters})
        if not hasattr(model, "block_data_objects"):
            raise ModelError(f"the model function must return a Pyomo model, not {model!r}.")
        return model

    def _metric_for(self, rows: MixedData, candidate: Candidate) -> GroundMetric:
        metric = self.metric(rows) if callable(self.metric) else self.metric
        if not isinstance(metric, GroundMetric):
            raise ModelError(f"metric must be a GroundMetric or a function that returns one, not {metric!r}.")
        costs: dict[str, Any] = {"kappa_y": candidate.kappa_y, "kappa_z": candidate.kappa_z}
        return replace(metric, **{name: cost for name, cost in costs.items() if cost is not None})


class KeptModel:
    """A recipe's model on fixed rows. It is built again only for a candidate that its Params cannot express.

    Attributes
    ----------
    model, blocks
        The model that `at` gave last, and its blocks that have a radius.
    """

    def __init__(self, recipe: Recipe, rows: MixedData) -> None:
        self.recipe = recipe
        self.rows = rows
        self.model: Any = None
        self.blocks: list[Any] = []
        self._built_for: Candidate | None = None

    def at(self, candidate: Candidate) -> Any:
        """The model, set to this candidate."""
        if not self._can_be_set_to(candidate):
            self.model = self.recipe.build(self.rows, candidate)
            self.blocks = checked_blocks(self.model, self.rows)
            self._built_for = candidate
        if not self.recipe.places_the_radius:
            set_radius(self.blocks, candidate.radius, "Define the model function as model(data, radius) and use that.")
        if self.recipe.is_bare:
            self.model.alpha.set_value(candidate.alpha)
        return self.model

    def _can_be_set_to(self, candidate: Candidate) -> bool:
        reachable = self._built_for
        if reachable is None:
            return False
        if not self.recipe.places_the_radius:
            reachable = replace(reachable, radius=candidate.radius)
        if self.recipe.is_bare and reachable.alpha > 0:
            reachable = replace(reachable, alpha=candidate.alpha)
        return reachable == candidate


def checked_blocks(model: Any, training: MixedData) -> list[Any]:
    """The blocks with a radius of a model that was built from `training`. Refuses one that has seen other rows."""
    blocks = risk_blocks(model)
    for block in blocks:
        if len(block.data) > len(training):
            raise ModelError(
                f"block '{block.name}' has more rows than the training fold, so it would see the validation "
                "rows. Build it from the model function's first argument."
            )
    return blocks


def _parameters_of(function: Callable[..., Any], given: list[str]) -> tuple[str, ...]:
    """The settings to pass to a model function, when the tool's caller has given those in `given`."""
    after_the_rows = list(inspect.signature(function).parameters.values())[1:]
    left_alone = set(_SETTINGS_WITH_OWN_DEFAULTS).difference(given)
    names = [each.name for each in after_the_rows if each.name not in left_alone or each.default is each.empty]
    return tuple(name for name in _SETTINGS if name in names)


def _check_all_arrive(given: list[str], parameters: tuple[str, ...]) -> None:
    """Refuse a setting that cannot reach the model function, since it would be ignored."""
    for name in given:
        comes_in_the_metric = name in ("kappa_y", "kappa_z") and "metric" in parameters
        if name not in parameters and not comes_in_the_metric:
            raise ModelError(
                f"the model function has no parameter {name!r}, so that setting would have no effect. "
                f"Define it as model(data, {name}) and use it."
            )
