"""The radius and the penalty, where the flags leave them to the command."""

import sys
from argparse import Namespace
from typing import Any

from pyomo_wdro.command._status_line import showing
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.tools.calibration._calibrate import calibrate_bare_model
from pyomo_wdro.tools.selection._cross_validate import cross_validate
from pyomo_wdro.tools.selection._tuning import Tuner
from pyomo_wdro.tools.selection._validation import CrossValidation, headlines_of, report_failures
from pyomo_wdro.tools.sweep._candidates import Candidate
from pyomo_wdro.tools.sweep._recipe import Recipe


def solve_options(arguments: Namespace) -> dict[str, Any]:
    """The arguments of `solve` that the flags give."""
    return {"solver": arguments.solver, "time_limit": arguments.time_limit}


def choose_settings(arguments: Namespace, recipe: Recipe, data: MixedData) -> tuple[Candidate, dict[str, Any]]:
    """The radius and the penalty, and the entries of the JSON that show how they were chosen. That is printed too.

    A flag that was given as ``auto`` or ``calibrated`` is None in `arguments`.
    """
    radius = arguments.radius
    alpha = arguments.alpha
    if radius is not None and alpha is not None:
        return Candidate(radius, alpha), {}
    if arguments.calibrated:
        return _calibrated(arguments, recipe, data)
    if arguments.radii:
        return _best_of_the_listed_radii(arguments, recipe, data)
    choice, tuner = _tuned(arguments, recipe, data, radius)
    if alpha is None:
        return choice, {}
    validation = tuner.validation()
    report_failures(validation)
    _print_validation(validation, whole=arguments.all)
    if choice.radius != validation.best["radius"]:
        print(f"Allowing for the noise in these scores, the radius is {choice.radius:.6g}.\n")
    return choice, {"validation": validation.table}


def _tuned(arguments: Namespace, recipe: Recipe, data: MixedData, radius: float | None) -> tuple[Candidate, Tuner]:
    """The estimators' choice for whichever of `radius` and --alpha is None, and the tuner that made it."""
    with showing("tuning") as tee:
        options = solve_options(arguments) | {"tee": tee}
        tuner = Tuner(recipe, data, options, folds=arguments.folds, seed=arguments.seed)
        return tuner.choose(radius, arguments.alpha), tuner


def _nominal_alpha(arguments: Namespace, recipe: Recipe, data: MixedData) -> float:
    """--alpha as it is given, or tuned at radius 0."""
    if arguments.alpha is not None:
        return arguments.alpha
    choice, _ = _tuned(arguments, recipe, data, radius=0.0)
    return choice.alpha


def _calibrated(arguments: Namespace, recipe: Recipe, data: MixedData) -> tuple[Candidate, dict[str, Any]]:
    alpha = _nominal_alpha(arguments, recipe, data)
    calibration = calibrate_bare_model(
        recipe,
        data,
        alpha,
        radii=list(map(float, arguments.radii)) or "auto",
        cv=arguments.folds,
        seed=arguments.seed,
        progress=sys.stderr.isatty(),
        **solve_options(arguments),
    )
    print(calibration, end="\n\n")
    if arguments.all:
        print(calibration.table.drop(columns="block").to_string(index=False), end="\n\n")
    evidence = {"promised_loss": calibration.model.fit.risk.value, "calibration": calibration.table}
    return Candidate(calibration.radius, alpha), evidence


def _best_of_the_listed_radii(
    arguments: Namespace, recipe: Recipe, data: MixedData
) -> tuple[Candidate, dict[str, Any]]:
    alpha = _nominal_alpha(arguments, recipe, data)
    validation = cross_validate(
        data,
        loss=recipe.loss,
        radii=list(map(float, arguments.radii)),
        alphas=alpha,
        l1_ratio=recipe.l1_ratio,
        metric=recipe.metric,
        cv=arguments.folds,
        seed=arguments.seed,
        progress=sys.stderr.isatty(),
        **solve_options(arguments),
    )
    radius = float(validation.best["radius"])
    _print_validation(validation, whole=arguments.all)
    if radius == validation.table["radius"].max():
        print("The best radius is the largest one tried. Try larger ones with --radii.\n")
    return Candidate(radius, alpha), {"validation": validation.table}


def _print_validation(validation: CrossValidation, *, whole: bool) -> None:
    if whole:
        print(validation, end="\n\n")
    else:
        heading, *choices = headlines_of(validation)
        print(f"{heading}. --all lists every candidate.", *choices, sep="\n", end="\n\n")
