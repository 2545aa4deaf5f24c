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
    "blocks._base": {"Problem": "blocks._loss_block.Problem", "_valid": "blocks._risk_block.valid_radius"},
    "blocks._operations": {"Setting": "blocks._row_function.Setting"},
    "blocks._robust": {
        "valid_radius": "blocks._risk_block.valid_radius",
        "valid_probability": "blocks._risk_block.valid_probability",
        "_valid_level": "blocks._risk_block._valid_level",
    },
    "blocks._lazy": _block_classes("MixedWassersteinRisk", "blocks._mixed_wasserstein_risk"),
    "blocks._hull": _block_classes("BoundedHullRisk", "blocks._bounded_hull_risk"),
    "blocks._cost": {
        **_block_classes("WorstCaseCost", "blocks._cost_block"),
        **_block_classes("ChanceConstraint", "blocks._cost_block"),
    },
    "tools._estimators": {
        "WassersteinClassifier": "tools.estimators._estimators.WassersteinClassifier",
        "WassersteinRegressor": "tools.estimators._estimators.WassersteinRegressor",
    },
    "tools._tuning": {"Choice": "tools.selection._tuning.Choice"},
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
    module, _, attribute = homes[name].rpartition(".")
    return getattr(importlib.import_module(f"pyomo_wdro.{module}"), attribute)


def upgraded_data(state: dict[str, Any], encoded_data: Callable[..., Any]) -> dict[str, Any]:
    """The state of a `MixedData`. Up to 4d39cb0, the fields of its `EncodedData` were its own private attributes."""
    if "_encoded" in state:
        return state
    fields = {name.removeprefix("_"): value for name, value in state.items() if name not in ("_values", "_weights")}
    return {"_encoded": encoded_data(**fields)}
