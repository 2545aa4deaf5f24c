"""The bare model: one predictor whose risk is minimised, with no other decision or constraint."""

from itertools import compress
from typing import Any

import numpy as np
import pyomo.environ as pyo

from pyomo_wdro._advice import Message, Option
from pyomo_wdro._arrays import number
from pyomo_wdro._errors import ModelError, SolverError, warn
from pyomo_wdro.blocks._mixed_wasserstein_risk import MixedWassersteinRisk
from pyomo_wdro.blocks._penalty import check_l1_ratio
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._losses import EpsilonInsensitive, Hinge, Huber, Logistic, Loss, Pinball, SmoothHinge
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.problem._predictor import scores_of
from pyomo_wdro.problem._supports import Box
from pyomo_wdro.solving._result import Result

# The names of the losses, as an error lists them.
_LOSS_NAMES = "hinge, smooth-hinge, logistic, huber:D, pinball:T or epsilon-insensitive:T"
# The losses that have no parameter.
_PLAIN_LOSSES = {"hinge": Hinge, "smooth-hinge": SmoothHinge, "logistic": Logistic}
# The losses whose name is followed by a colon and a number.
_LOSSES_WITH_A_NUMBER = {"huber": Huber, "pinball": Pinball, "epsilon-insensitive": EpsilonInsensitive}


def as_loss(loss: Loss | str) -> Loss:
    """The loss with a name such as ``"pinball:0.9"``. A `Loss` is returned as it is."""
    if isinstance(loss, Loss):
        return loss
    name, colon, argument = str(loss).strip().lower().replace("_", "-").partition(":")
    if name in _PLAIN_LOSSES and not colon:
        return _PLAIN_LOSSES[name]()
    if name not in _LOSSES_WITH_A_NUMBER:
        raise ModelError(f"there is no loss {loss!r}. Choose {_LOSS_NAMES}.")
    try:
        value = float(argument)
    except ValueError:
        raise ModelError(f"the loss {loss!r} needs a number after a colon, as in {name}:0.5.") from None
    return _LOSSES_WITH_A_NUMBER[name](value)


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
    """A model that minimises the risk of its block ``fit``, plus its mutable Param ``alpha`` times the penalty.

    If `alpha` is 0, the objective has no penalty at all, so changing the Param later has no effect.
    """
    model = pyo.ConcreteModel()
    model.fit = MixedWassersteinRisk(data=data, loss=loss, radius=radius, metric=metric, support=support)
    # No slope of a constant column is better than zero, unless the support links that column to others.
    if support is None or isinstance(support, Box):
        rows = encoded(data)
        is_constant = np.ptp(rows.values[rows.weights > 0], axis=0) == 0
        for name in compress(data.numeric, is_constant):
            model.fit.slope[name].fix(0)
    model.alpha = pyo.Param(initialize=number("alpha", alpha), mutable=True)
    check_l1_ratio(l1_ratio)
    penalty = 0 if alpha == 0 else model.alpha * model.fit.penalty(l1_ratio)
    model.objective = pyo.Objective(expr=model.fit.risk + penalty)
    return model


def warn_if_separable(block: Any, alpha: float) -> None:
    """Warn if a classifier gets every row right, and neither a radius nor a penalty limits its coefficients."""
    if block.loss.task != "classification" or alpha or pyo.value(block.radius) or block.intercept.value is None:
        return
    rows = encoded(block.data)
    margins = scores_of(block.predictor(), rows.values, rows.codes) * rows.response("classification")
    if (margins[rows.weights > 0] > 0).all():
        warn(
            "the classes are separable, so at radius 0 the size of the coefficients is arbitrary. "
            "Use a positive radius, or a penalty with ",
            Option("alpha"),
        )


def check_optimal(result: Result) -> None:
    """Refuse a fit whose coefficients are not proven optimal."""
    if result.status == "optimal":
        return
    if result.status == "time_limit":
        advice = Message("Allow more time with ", Option("time_limit"))
    else:
        advice = Message("Try a larger radius, a penalty with ", Option("alpha"), ", or another solver.")
    raise SolverError(f"the fit ended as {result.status!r}, with a gap of {result.gap:.2g}. ", advice)
