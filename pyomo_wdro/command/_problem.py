"""The model that `fit` and `compare` solve, and the account of how it came from the file."""

import contextlib
import logging
import sys
from argparse import Namespace
from collections.abc import Iterator
from functools import partial
from typing import Any

from pyomo.common.log import LoggingIntercept

from pyomo_wdro.command._choosing import choose_settings
from pyomo_wdro.command._input import training_data
from pyomo_wdro.command._metric_flags import metric_of, metric_options
from pyomo_wdro.command._status_line import showing
from pyomo_wdro.command._tables import roles_table
from pyomo_wdro.problem._data import encoded
from pyomo_wdro.tools._fitting import as_loss
from pyomo_wdro.tools.sweep._candidates import Candidate
from pyomo_wdro.tools.sweep._recipe import KeptModel, Recipe


@contextlib.contextmanager
def commentary(arguments: Namespace) -> Iterator[None]:
    """Within this, whatever is printed goes to standard error if --json reserves standard output for the result."""
    # Pyomo logs an error on standard output before it raises it.
    with (
        LoggingIntercept(sys.stderr, "pyomo", logging.CRITICAL),
        contextlib.redirect_stdout(sys.stderr if arguments.json else sys.stdout),
    ):
        yield


def build(arguments: Namespace) -> tuple[Any, dict[str, Any]]:
    """The unsolved model, and the facts about it for the JSON. The columns' roles and any tuning are printed."""
    loss = as_loss(arguments.loss)
    data, roles, rows_in_file = training_data(arguments)
    metric = partial(metric_of, metric_options(arguments, data), not arguments.no_standardize)
    recipe = Recipe.of(loss=loss, metric=metric, l1_ratio=arguments.l1_ratio)
    kept = KeptModel(recipe, data)
    # Build before anything is printed, so that a model which cannot be built leaves standard output empty.
    with showing("building the model"):
        kept.at(Candidate(arguments.radius or 0.0, arguments.alpha or 0.0))
    print(roles_table(data, loss, roles, rows_in_file, whole=arguments.all), end="\n\n", flush=True)

    choice, evidence = choose_settings(arguments, recipe, data)
    facts = {
        "radius": choice.radius,
        "alpha": choice.alpha,
        "rows": len(data),
        "classes": encoded(data).classes(loss.task),
        "columns": roles,
        "validation": None,
    }
    return kept.at(choice), facts | evidence
