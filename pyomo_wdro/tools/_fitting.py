"""A predictor with no host around it, which the other tools share."""

from itertools import compress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_wdro._arrays import number
from pyomo_wdro._errors import ModelError, SolverError, warn
from pyomo_wdro._wording import LOSS_NAMES
from pyomo_wdro.blocks._lazy import MixedWassersteinRisk
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._losses import EpsilonInsensitive, Hinge, Huber, Logistic, Loss, Pinball, SmoothHinge
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.problem._supports import Box
from pyomo_wdro.solving._result import Result
from pyomo_wdro.solving._solve import solve

_PLAIN = {"hinge": Hinge, "smooth-hinge": SmoothHinge, "logistic": Logistic}
_WITH_NUMBER = {"huber": Huber, "pinball": Pinball, "epsilon-insensitive": EpsilonInsensitive}


def as_loss(loss: Loss | str) -> Loss:
    """A loss, or its name such as ``"pinball:0.9"``, as a loss."""
    if isinstance(loss, Loss):
        return loss
    name, colon, argument = str(loss).strip().lower().replace("_", "-").partition(":")
    if name in _PLAIN and not colon:
        return _PLAIN[name]()
    if name not in _WITH_NUMBER:
        raise ModelError(f"there is no loss {loss!r}. Choose {LOSS_NAMES}.")
    try:
        value = float(argument)
    except ValueError:
        raise ModelError(f"the loss {loss!r} needs a number after a colon, as in {name}:0.5.") from None
    return _WITH_NUMBER[name](value)


def bare_model(
    data: MixedData,
    *,
    loss: Loss,
    radius: float,
    metric: GroundMetric,
    support: Any = None,
    alpha: float = 0,
    l1_ratio: float = 0,
) -> Any:
    """A model that minimises the risk of its block ``fit``, plus `alpha` times its penalty."""
    model = pyo.ConcreteModel()
    model.fit = MixedWassersteinRisk(data=data, loss=loss, radius=radius, metric=metric, support=support)
    # Any slope of a constant column ties with zero, unless the support links that column to others.
    if support is None or isinstance(support, Box):
        constant = np.ptp(data._values[data._weights > 0], axis=0) == 0
        for name in compress(data.numeric, constant):
            model.fit.slope[name].fix(0)
    penalty = alpha * model.fit.penalty(l1_ratio) if number("alpha", alpha) else 0
    model.objective = pyo.Objective(expr=model.fit.risk + penalty)
    return model


def attempt(model: Any, **options: Any) -> Result:
    """`solve`, except that Ctrl-C ends the caller's work too."""
    result = solve(model, **options)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result


def warn_if_separable(block: Any, alpha: float) -> None:
    """Say so if nothing holds back a classifier that gets every row right."""
    if block.loss.task != "classification" or alpha or block._radius() or block.intercept.value is None:
        return
    data = block.data
    margins = block.predictor()._scores(data._values, data._codes) * data._response("classification")
    if (margins[data._weights > 0] > 0).all():
        warn(
            "the classes are separable, so at radius 0 the size of the coefficients is arbitrary. "
            "Use a positive radius, or a ridge penalty with alpha=..."
        )


def check_optimal(result: Result) -> None:
    """Refuse coefficients that are not proven optimal."""
    if result.status != "optimal":
        advice = (
            "Allow more time with time_limit=..."
            if result.status == "time_limit"
            else "Try a larger radius, a ridge penalty with alpha=..., or another solver."
        )
        raise SolverError(f"the fit ended as {result.status!r}, with a gap of {result.gap:.2g}. {advice}")
