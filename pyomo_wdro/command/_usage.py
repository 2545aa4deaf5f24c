"""Refusing flags that are wrong whatever the files hold, before any file is read."""

import shutil
from argparse import Namespace

import pyomo.environ as pyo

from pyomo_wdro._arrays import number
from pyomo_wdro._errors import ModelError
from pyomo_wdro.command._input import reading_options
from pyomo_wdro.command._metric_flags import check_cost_flags
from pyomo_wdro.command._writing import check_format
from pyomo_wdro.reading._decode import check_encoding_name
from pyomo_wdro.reading._options import tidy_names
from pyomo_wdro.solving.backends._solvers import SOLVERS
from pyomo_wdro.tools._fitting import as_loss
from pyomo_wdro.tools.analysis._comparison import method_names

# --seed must be below this. NumPy takes seeds below 2**32, and tuning also uses the two after the given one.
_SEED_LIMIT = 2**32 - 2


def check(arguments: Namespace) -> None:
    """Raise a `WdroError` that names the first bad flag."""
    reading_options(arguments)
    if arguments.encoding is not None:
        check_encoding_name(arguments.encoding)
    if arguments.header_line is not None and arguments.header_line < 1:
        raise ModelError(f"--header-line counts from 1, so it cannot be {arguments.header_line}.")
    if arguments.command == "predict":
        if arguments.out is not None:
            check_format(arguments.out)
        return
    as_loss(arguments.loss)
    _check_numbers(arguments)
    _check_roles(arguments)
    check_cost_flags(arguments)
    if arguments.solver not in ("auto", *SOLVERS) and arguments.solver not in pyo.SolverFactory:
        _check_executable(arguments.solver)
    if arguments.command == "compare":
        method_names([name for given in arguments.methods for name in given.split(",")])


def _check_numbers(arguments: Namespace) -> None:
    """Refuse a numeric flag that is out of its range. A radius or an alpha of None stands for "auto"."""
    for flag, value in (("--radius", arguments.radius), ("--alpha", arguments.alpha)):
        if value is not None:
            number(flag, value)
    for radius in arguments.radii:
        try:
            number("each of --radii", float(radius))
        except ValueError:
            raise ModelError(f"each of --radii must be a non-negative finite number, not {radius!r}.") from None
    if arguments.radii and arguments.radius is not None:
        raise ModelError("--radii lists the candidates of --radius auto. Use that, or drop --radii.")
    number("--kappa-z", arguments.kappa_z, positive=True, infinite=True)
    number("--kappa-y", arguments.kappa_y, positive=True, infinite=True)
    if arguments.time_limit is not None:
        number("--time-limit", arguments.time_limit, infinite=True)
    if not 0 <= arguments.l1_ratio <= 1:
        raise ModelError(f"--l1-ratio must be between 0 and 1, not {arguments.l1_ratio:g}.")
    if not arguments.p >= 1:
        raise ModelError(f"--p must be at least 1, not {arguments.p:g}.")
    if arguments.radius is None or arguments.alpha is None:
        if arguments.folds < 2:
            raise ModelError(f"--folds must be at least 2, not {arguments.folds}.")
        if not 0 <= arguments.seed < _SEED_LIMIT:
            raise ModelError(f"--seed must be between 0 and {_SEED_LIMIT - 1}, not {arguments.seed}.")


def _check_roles(arguments: Namespace) -> None:
    """Refuse a column with two roles, and --positive with a regression loss."""
    target_and_weight = tidy_names(name for name in (arguments.target, arguments.weight) if name is not None)
    categorical = tidy_names(arguments.categorical)
    numeric = tidy_names(arguments.numeric)
    if both := [name for name in categorical if name in numeric]:
        raise ModelError(f"column {both[0]!r} is listed as categorical and as numeric. Choose one.")
    if both := [name for name in tidy_names(arguments.ignore) if name in target_and_weight + categorical + numeric]:
        raise ModelError(f"column {both[0]!r} is in --ignore and has another role too. Choose one.")
    if arguments.positive is not None and as_loss(arguments.loss).task == "regression":
        raise ModelError(
            "--positive names a class, but the loss is for numbers. Drop it, or use a classification loss."
        )


def _check_executable(solver: str) -> None:
    """Refuse a solver that is not a program on the path.

    Pyomo takes a name that it does not know for that of a program, perhaps after an interface, as in asl:ipopt.
    """
    if shutil.which(solver.rpartition(":")[2]) is None:
        raise ModelError(f"there is no solver {solver!r}. Choose auto, {', '.join(SOLVERS)} or one that Pyomo knows.")
