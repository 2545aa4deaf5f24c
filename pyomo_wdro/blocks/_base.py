"""What the two blocks share: their arguments, their variables and their members."""

import copy
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pyomo.environ as pyo
from pyomo.core.base.block import BlockData
from pyomo.gdp.disjunct import DisjunctData

from pyomo_wdro._arrays import number
from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._worst_case import WorstCase, worst_case
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._losses import Loss
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.problem._predictor import LinearPredictor

_REQUIRED = ("data", "loss", "radius")
_OPTIONAL = ("metric", "support", "coefficients_of")


@dataclass
class Problem:
    """A block's fixed arguments, and what its last solve left for the next one."""

    data: MixedData
    loss: Loss
    metric: GroundMetric
    support: Any
    adversary: Adversary
    # A `WarmStart`, which only the solving layer knows and reads.
    warm_start: object = None

    def __deepcopy__(self, memo: dict[int, Any]) -> "Problem":
        """A clone shares the arrays, which are never changed in place."""
        return Problem(self.data, self.loss, self.metric, self.support, self.adversary, copy.copy(self.warm_start))

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the arguments alone, so that it does not depend on what is derived from them."""
        return {name: getattr(self, name) for name in ("data", "loss", "metric", "support")}

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.data, self.loss, self.metric, self.support = (state[k] for k in ("data", "loss", "metric", "support"))
        self.adversary = Adversary(self.data, self.loss, self.metric, self.support, merge=True)


class RiskBlockData(BlockData):
    """A linear predictor and its worst-case expected loss.

    Attributes
    ----------
    intercept, slope, effect
        The coefficients: ``slope[feature]`` and ``effect[feature, level]``. Bound, fix or constrain them
        like any Var. The effect of each reference level is fixed at 0.
    risk
        The worst-case expected loss, to minimise or to bound from above.
    transport_price
        The paper's λ: what one more unit of radius costs.
    radius
        A mutable Param.
    """

    _problem: Problem

    def _declare(self, index: tuple[Any, ...], options: dict[str, Any]) -> None:
        if unknown := [name for name in options if name not in _REQUIRED + _OPTIONAL]:
            raise ModelError(
                f"block '{self.name}' has no argument {unknown[0]!r}. It takes: {', '.join(_REQUIRED + _OPTIONAL)}."
            )
        if absent := [name for name in _REQUIRED if name not in options]:
            raise ModelError(f"block '{self.name}' needs the keyword argument {absent[0]}=...")
        data, loss, radius, metric, support, owner = (
            self._argument(name, options.get(name), index) for name in _REQUIRED + _OPTIONAL
        )
        metric = GroundMetric() if metric is None else metric
        support = tuple(support) if isinstance(support, list) else support
        self._problem = Problem(data, loss, metric, support, Adversary(data, loss, metric, support, merge=True))

        if owner is None or owner is self:
            self.intercept = pyo.Var()
            self.slope = pyo.Var(pyo.Set(initialize=data.numeric, dimen=1))
            self.effect = pyo.Var(pyo.Set(initialize=data._schema.cells, dimen=2))
            for feature, levels in data.levels.items():
                self.effect[feature, levels[0]].fix(0)
            self._coefficients = [self.intercept, *self.slope.values(), *self.effect.values()]
        else:
            self._borrow_coefficients(owner)
        self.risk = pyo.Var(bounds=(0, None))
        self.transport_price = pyo.Var(bounds=(0, None))
        if hasattr(radius, "is_potentially_variable") and not radius.is_potentially_variable():
            # The user's own Param stays in charge, so that changing it is never silently ignored.
            self._alias(radius=radius)
            self._radius()
        else:
            self.radius = pyo.Param(initialize=number("radius", radius), mutable=True, within=pyo.Any, validate=_valid)

    def _argument(self, name: str, given: Any, index: tuple[Any, ...]) -> Any:
        """This index's share of a value, a dict by index, an indexed component or a rule."""
        indexed = self.parent_component().is_indexed()
        if isinstance(given, pyo.Component) and given.is_indexed():
            by_index = indexed
        else:
            by_index = indexed and isinstance(given, Mapping)
        if by_index:
            if self.index() not in given:
                raise ModelError(f"{name} has no entry for block '{self.name}'. Give one for every index.")
            return given[self.index()]
        if callable(given) and not isinstance(given, type | Loss) and not hasattr(given, "is_expression_type"):
            return given(self.parent_block(), *(index if indexed else ()))
        return given

    def _alias(self, **components: Any) -> None:
        """Name other blocks' components here. Plain assignment would try to adopt them."""
        for name, component in components.items():
            object.__setattr__(self, name, component)

    def _borrow_coefficients(self, owner: Any) -> None:
        if not isinstance(owner, RiskBlockData) or "_coefficients" not in vars(owner):
            raise ModelError(
                f"coefficients_of must be a single risk block that is already on a model, not {owner}. "
                f"Declare it before '{self.name}'."
            )
        # A predictor whose coefficients are their own positions says where ours are among the owner's.
        places = owner._predictor(np.arange(len(owner._coefficients)))._aligned(
            self._problem.data, self._problem.loss.task
        )
        self._coefficients = [owner._coefficients[int(place)] for place in places]
        self._alias(intercept=owner.intercept, slope=owner.slope, effect=owner.effect)

    def _own_constraints(self) -> list[Any]:
        """The components that `solve` replaces with its own formulation."""
        raise NotImplementedError

    def _check_members(self) -> None:
        """Refuse a block whose variables are not the ones that its risk is written in."""
        members = [self.component("risk"), self.component("transport_price"), *self._coefficients]
        if any(var is None or not isinstance(var.parent_block(), RiskBlockData) for var in members):
            raise ModelError(
                f"a variable of block '{self.name}', or of its coefficients_of, has been deleted, replaced or "
                "renamed. Build the block again."
            )

    def _radius(self) -> float:
        return number(f"the radius of '{self.name}'", pyo.value(self.radius, exception=False))

    def _predictor(self, beta: Any) -> LinearPredictor:
        data = self._problem.data
        return LinearPredictor._of(data._schema, data.target, data._classes(self._problem.loss.task), beta)

    @property
    def data(self) -> MixedData:
        """The training data."""
        return self._problem.data

    @property
    def loss(self) -> Loss:
        """The loss."""
        return self._problem.loss

    @property
    def metric(self) -> GroundMetric:
        """The ground metric."""
        return self._problem.metric

    def predict(self, row: Any) -> Any:
        """The linear prediction for a mapping or Series, as a Pyomo expression.

        Numeric entries may be Pyomo expressions. The result is then linear if their slopes are fixed,
        and bilinear otherwise.
        """
        return self._problem.data._schema.prediction(row, self._coefficients)

    def predictor(self) -> LinearPredictor:
        """The predictor at the coefficients' present values."""
        if unset := [var for var in self._coefficients if var.value is None]:
            raise ModelError(f"'{unset[0].name}' has no value yet. Solve the model first, with wdro.solve(model).")
        return self._predictor([var.value for var in self._coefficients])

    def fix_coefficients(self, predictor: LinearPredictor) -> None:
        """Fix every coefficient at its value in a fitted predictor, so that the host cannot bend it."""
        if not isinstance(predictor, LinearPredictor):
            raise ModelError(f"expected a LinearPredictor, such as estimator.predictor_, not {predictor!r}.")
        beta = predictor._aligned(self._problem.data, self._problem.loss.task)
        for var, value in zip(self._coefficients, beta.tolist(), strict=True):
            var.fix(value, skip_validation=True)

    def worst_case(self) -> WorstCase:
        """The worst-case distribution at the coefficients' present values."""
        problem = self._problem
        return worst_case(
            problem.data,
            self.predictor(),
            loss=problem.loss,
            radius=self._radius(),
            metric=problem.metric,
            support=problem.support,
        )


def _valid(block: BlockData, radius: Any, *index: Any) -> bool:
    number(f"the radius of '{block.name}'", radius)
    return True


def enclosing_disjunct(block: BlockData) -> BlockData | None:
    """The Disjunct around a block, also after a GDP transformation has reclassified it."""
    while block is not None and not isinstance(block, DisjunctData):
        block = block.parent_block()
    return block


def detach_on_error(block: BlockData) -> None:
    """Take a block that failed to build off its parent, so that the model is as it was."""
    component = block.parent_component()
    if component.parent_block() is not None:
        component.parent_block().del_component(component)
