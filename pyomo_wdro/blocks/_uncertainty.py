"""A block's rows and the moves that the adversary may make of them."""

import copy
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from pyomo_wdro.adversary._adversary import Adversary
from pyomo_wdro.adversary._ball import Ball
from pyomo_wdro.formulations._warm_start import WarmStart
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._losses import Loss
from pyomo_wdro.problem._metric import GroundMetric

_ARGUMENTS = ("data", "metric", "support", "idle", "loss")


@dataclass
class Uncertainty:
    """The arguments that define a block's ball. To change one, make a new object with `dataclasses.replace`.

    Attributes
    ----------
    idle
        The columns on which the block's function does not depend.
    loss
        A predictor's loss. It decides whether the target is a class or a number.
    warm_start
        What the block's last solve left for the next one. It holds only for these arguments.
    """

    data: MixedData
    metric: GroundMetric
    support: Any
    idle: frozenset[Hashable] = frozenset()
    loss: Loss | None = None
    warm_start: WarmStart = field(default_factory=WarmStart, init=False)

    def __post_init__(self) -> None:
        if isinstance(self.support, list):
            # The user may go on changing the list.
            self.support = tuple(self.support)

    @cached_property
    def ball(self) -> Any:
        """The `Ball` with equal rows merged. With a loss it is an `Adversary`."""
        return self.new_ball(merge=True)

    def new_ball(self, *, merge: bool) -> Ball:
        if self.loss is not None:
            return Adversary(self.data, self.loss, self.metric, self.support, merge=merge, idle=self.idle)
        target = encoded(self.data).numeric_target()
        return Ball(self.data, self.metric, self.support, merge=merge, target=target, idle=self.idle)

    def ball_without(self, features: frozenset[Hashable]) -> Any:
        """The `ball` with these features idle too."""
        return replace(self, idle=self.idle | features).ball

    def __deepcopy__(self, memo: dict[int, Any]) -> "Uncertainty":
        """A clone shares the arrays, which are never changed in place."""
        twin = replace(self)
        twin.ball = self.ball
        twin.warm_start = copy.copy(self.warm_start)
        return twin

    def __getstate__(self) -> dict[str, Any]:
        """A pickle holds the arguments alone, so that it does not depend on what is derived from them."""
        return {name: getattr(self, name) for name in _ARGUMENTS}

    def __setstate__(self, state: dict[str, Any]) -> None:
        vars(self).update({name: state[name] for name in _ARGUMENTS if name in state}, warm_start=WarmStart())
