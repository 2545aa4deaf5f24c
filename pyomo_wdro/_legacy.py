"""What the pickles of earlier releases need in order to load.

A pickle names each class by its module, and holds the attributes that its objects had then. So moving a class or
renaming an attribute of anything that a model, an estimator or a result holds needs an entry here.
`tests/stored` has each release's pickles.
"""

import importlib
import sys
from collections.abc import Callable
from functools import partial
from types import ModuleType
from typing import Any


def _block_classes(name: str, home: str) -> dict[str, str]:
    """The classes that Pyomo derives for a custom block. Its versions differ in the underscore."""
    kinds = ("", "Scalar", "_Scalar", "Indexed", "_Indexed")
    return {each: f"{home}.{each}" for each in (f"{name}Data", *(kind + name for kind in kinds))}


# For each module that is gone, where its names are now.
_MOVED: dict[str, dict[str, str]] = {
    "blocks._base": {"Problem": "blocks._uncertainty.Uncertainty", "_valid": "blocks._risk_block.valid_radius"},
    "blocks._operations": {"Setting": "blocks._uncertainty.Uncertainty"},
    "blocks._robust": {
        "valid_radius": "blocks._risk_block.valid_radius",
        "valid_probability": "blocks._risk_block.valid_probability",
        "_valid_level": "blocks._risk_block.valid_level",
    },
    "blocks._lazy": _block_classes("MixedWassersteinRisk", "blocks._mixed_wasserstein_risk"),
    "blocks._hull": _block_classes("BoundedHullRisk", "blocks._bounded_hull_risk"),
    "blocks._cost": {
        **_block_classes("WorstCaseCost", "blocks._worst_case_cost"),
        **_block_classes("ChanceConstraint", "blocks._chance_constraint"),
    },
    "tools._estimators": {
        "WassersteinClassifier": "tools.estimators._estimators.WassersteinClassifier",
        "WassersteinRegressor": "tools.estimators._estimators.WassersteinRegressor",
    },
    "tools._tuning": {"Choice": "tools.sweep._candidates.Candidate"},
    "tools._validation": {"CrossValidation": "tools.selection._validation.CrossValidation"},
}


def register_former_modules() -> None:
    """Let `pickle` import the modules that are gone. Each looks a name up in its new home when asked for it."""
    for former, homes in _MOVED.items():
        module = ModuleType(f"pyomo_wdro.{former}")
        vars(module)["__getattr__"] = partial(_look_up, homes)
        sys.modules[module.__name__] = module


def _look_up(homes: dict[str, str], name: str) -> Any:
    if name not in homes:
        raise AttributeError(name)
    return _load(homes[name])


def _load(path: str) -> Any:
    """A name given by its path in the package. Every layer may import this module, so it imports none."""
    module, _, attribute = path.rpartition(".")
    return getattr(importlib.import_module(f"pyomo_wdro.{module}"), attribute)


def upgraded_data(state: dict[str, Any], encoded_data: Callable[..., Any]) -> dict[str, Any]:
    """The state of a `MixedData`. Up to 4d39cb0, the fields of its `EncodedData` were its own private attributes."""
    if "_encoded" in state:
        return state
    fields = {name.removeprefix("_"): value for name, value in state.items() if name not in ("_values", "_weights")}
    return {"_encoded": encoded_data(**fields)}


def upgrade_block(attributes: dict[str, Any]) -> None:
    """Bring the attributes of an unpickled block up to date, in place.

    Up to 4d39cb0, its `Uncertainty` had one of two other names, and the fields of its `RowFunction` were its own.
    """
    for former in ("_problem", "_setting"):
        if former in attributes:
            attributes["_uncertainty"] = attributes.pop(former)
    if "_definitions" in attributes:
        fields = [attributes.pop(name) for name in ("_cost", "_definitions", "_factors")]
        attributes["_function"] = _load("blocks._row_function.RowFunction")(*fields)
