"""A predictor with no host around it, which the other tools share."""

import inspect
from collections.abc import Mapping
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
from pyomo_wdro.solving._solve import solve

_LOSS_NAMES = "hinge, smooth-hinge, logistic, huber:D, pinball:T or epsilon-insensitive:T"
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
        raise ModelError(f"there is no loss {loss!r}. Choose {_LOSS_NAMES}.")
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
    alpha: float | None = 0,
    l1_ratio: float = 0,
) -> Any:
    """A model that minimises the risk of its block ``fit``, plus `alpha` times its penalty.

    With None for `alpha`, the Param ``alpha`` of the model is still to be set.
    """
    model = pyo.ConcreteModel()
    model.fit = MixedWassersteinRisk(data=data, loss=loss, radius=radius, metric=metric, support=support)
    # Any slope of a constant column ties with zero, unless the support links that column to others.
    if support is None or isinstance(support, Box):
        constant = np.ptp(encoded(data).values[encoded(data).weights > 0], axis=0) == 0
        for name in compress(data.numeric, constant):
            model.fit.slope[name].fix(0)
    model.alpha = pyo.Param(initialize=0.0 if alpha is None else number("alpha", alpha), mutable=True)
    check_l1_ratio(l1_ratio)
    penalty = 0 if alpha == 0 else model.alpha * model.fit.penalty(l1_ratio)
    model.objective = pyo.Objective(expr=model.fit.risk + penalty)
    return model


def numbers(name: str, values: Any, **limits: bool) -> list[float]:
    """One number or several as a list that is not empty."""
    values = list(values) if np.iterable(values) and not isinstance(values, str) else [values]
    if not values:
        raise ModelError(f"{name} is empty. Give at least one value.")
    return [number(f"each of {name}", value, **limits) for value in values]


def check_solve_options(caller: str, options: Mapping[str, Any]) -> None:
    if strays := [name for name in options if name not in inspect.signature(solve).parameters]:
        raise ModelError(f"neither {caller} nor solve has an argument {strays[0]!r}. Check its name.")


def attempt(model: Any, **options: Any) -> Result:
    """`solve`, except that Ctrl-C ends the caller's work too."""
    result = solve(model, **options)
    if result.status == "interrupted":
        raise KeyboardInterrupt
    return result


def warn_if_separable(block: Any, alpha: float) -> None:
    """Say so if nothing holds back a classifier that gets every row right."""
    if block.loss.task != "classification" or alpha or pyo.value(block.radius) or block.intercept.value is None:
        return
    data = block.data
    margins = scores_of(block.predictor(), encoded(data).values, encoded(data).codes) * encoded(data).response(
        "classification"
    )
    if (margins[encoded(data).weights > 0] > 0).all():
        warn(
            "the classes are separable, so at radius 0 the size of the coefficients is arbitrary. "
            "Use a positive radius, or a penalty with ",
            Option("alpha"),
        )


def check_optimal(result: Result) -> None:
    """Refuse coefficients that are not proven optimal."""
    if result.status != "optimal":
        advice = (
            Message("Allow more time with ", Option("time_limit"))
            if result.status == "time_limit"
            else Message("Try a larger radius, a penalty with ", Option("alpha"), ", or another solver.")
        )
        raise SolverError(f"the fit ended as {result.status!r}, with a gap of {result.gap:.2g}. ", advice)
