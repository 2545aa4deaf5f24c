"""The model that `fit` and `compare` solve, and the account of how it came from the file."""

import contextlib
import logging
import sys
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from typing import Any

from pyomo.common.log import LoggingIntercept

from pyomo_wdro.command._input import training_data
from pyomo_wdro.command._metric_flags import metric_of, metric_options
from pyomo_wdro.command._status_line import showing
from pyomo_wdro.command._tables import roles_table
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.tools._fitting import as_loss, bare_model
from pyomo_wdro.tools.selection._cross_validate import cross_validate
from pyomo_wdro.tools.selection._tuning import tune

_RADII = (0, 0.0001, 0.001, 0.003, 0.01, 0.03, 0.1, 0.3, 1)


@contextlib.contextmanager
def commentary(arguments: Namespace) -> Iterator[None]:
    """Where all but the result is printed: with --json, on standard error."""
    # Pyomo logs an error on standard output before it raises it.
    with (
        LoggingIntercept(sys.stderr, "pyomo", logging.CRITICAL),
        contextlib.redirect_stdout(sys.stderr if arguments.json else sys.stdout),
    ):
        yield


def build(arguments: Namespace) -> tuple[Any, dict[str, Any]]:
    """The model, and the facts about it for the JSON. It prints them too."""
    loss = as_loss(arguments.loss)
    data, roles, rows = training_data(arguments)
    radius, alpha = arguments.radius, arguments.alpha
    metric = partial(metric_of, metric_options(arguments, data), not arguments.no_standardize)

    def model_of(rows: MixedData) -> Any:
        penalty = {"alpha": arguments.alpha, "l1_ratio": arguments.l1_ratio}
        return bare_model(rows, loss=loss, radius=arguments.radius or 0, metric=metric(rows), **penalty)

    with showing("building the model"):
        model = model_of(data)
    options = {"solver": arguments.solver, "time_limit": arguments.time_limit}
    print(roles_table(data, loss, roles, rows, whole=arguments.all), end="\n\n", flush=True)

    validation = None
    if alpha is None:
        shuffle = {"folds": arguments.folds, "seed": arguments.seed}
        fixed_radius = 0.0 if arguments.radii else radius
        with showing("tuning") as tee:
            choice = tune(data, model_of, fixed_radius, None, arguments.l1_ratio, tee=tee, **shuffle, **options)
        radius, alpha = None if arguments.radii else choice.radius, choice.alpha
        model.fit.radius, model.alpha = choice.radius, alpha
    if radius is None:
        validation = cross_validate(
            data,
            loss=loss,
            radii=list(map(float, arguments.radii)) or _RADII,
            alphas=alpha,
            l1_ratio=arguments.l1_ratio,
            metric=metric,
            cv=arguments.folds,
            seed=arguments.seed,
            progress=sys.stderr.isatty(),
            **options,
        )
        radius = float(validation.best["radius"])
        model.fit.radius.set_value(radius)
        if arguments.all:
            print(validation, end="\n\n")
        else:
            heading, *choices = validation._headlines()
            print(f"{heading}. --all lists every candidate.", *choices, sep="\n", end="\n\n")
        if radius == validation.table["radius"].max():
            print("The best radius is the largest one tried. Try larger ones with --radii.\n")
    facts = {
        "radius": radius,
        "alpha": alpha,
        "rows": len(data),
        "classes": encoded(data).classes(loss.task),
        "columns": roles,
    }
    return model, facts | {"validation": None if validation is None else validation.table}
