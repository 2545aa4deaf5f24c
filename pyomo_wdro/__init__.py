"""Wasserstein-robust prediction with mixed features, as Pyomo blocks.

The names exported here are the public interface. Everything else is private.
"""

import contextlib as _contextlib
import importlib.util as _importlib_util
import typing as _typing

from pyomo_wdro import _errors
from pyomo_wdro._errors import (
    DataError,
    MissingDependencyError,
    ModelError,
    SizeLimitError,
    SolverError,
    WdroError,
)
from pyomo_wdro.adversary._worst_case import WorstCase, worst_case, worst_case_risk
from pyomo_wdro.blocks._hull import BoundedHullRisk
from pyomo_wdro.blocks._lazy import MixedWassersteinRisk
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._losses import (
    EpsilonInsensitive,
    Hinge,
    Huber,
    Logistic,
    Loss,
    PiecewiseAffine,
    Pinball,
    SmoothHinge,
)
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.problem._predictor import LinearPredictor
from pyomo_wdro.problem._supports import Box, Ellipsoid, Polyhedron
from pyomo_wdro.solving import _plugin  # noqa: F401  (registers SolverFactory("wdro"))
from pyomo_wdro.solving._result import Result
from pyomo_wdro.solving._solve import solve
from pyomo_wdro.tools._compare import compare
from pyomo_wdro.tools._plots import plot_bounds, plot_comparison, plot_paths, plot_validation, plot_worst_case
from pyomo_wdro.tools._selection import cross_validate
from pyomo_wdro.tools._validation import CrossValidation
from pyomo_wdro.tools.reading._table import read_table

if _typing.TYPE_CHECKING:
    from pyomo_wdro.tools._estimators import WassersteinClassifier as WassersteinClassifier
    from pyomo_wdro.tools._estimators import WassersteinRegressor as WassersteinRegressor

__version__ = "0.1.0"

__all__ = [
    "BoundedHullRisk",
    "Box",
    "CrossValidation",
    "DataError",
    "Ellipsoid",
    "EpsilonInsensitive",
    "GroundMetric",
    "Hinge",
    "Huber",
    "LinearPredictor",
    "Logistic",
    "Loss",
    "MissingDependencyError",
    "MixedData",
    "MixedWassersteinRisk",
    "ModelError",
    "PiecewiseAffine",
    "Pinball",
    "Polyhedron",
    "Result",
    "SizeLimitError",
    "SmoothHinge",
    "SolverError",
    "WdroError",
    "WorstCase",
    "compare",
    "cross_validate",
    "plot_bounds",
    "plot_comparison",
    "plot_paths",
    "plot_validation",
    "plot_worst_case",
    "read_table",
    "solve",
    "worst_case",
    "worst_case_risk",
]

# These subclass scikit-learn, so they load on first use, and a star import has them only if it is installed.
_ESTIMATORS = ("WassersteinClassifier", "WassersteinRegressor")
with _contextlib.suppress(ImportError, ValueError):
    if _importlib_util.find_spec("sklearn") is not None:
        __all__ += _ESTIMATORS


def __getattr__(name: str) -> type:
    if name not in _ESTIMATORS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    _errors.require("sklearn", "sklearn")
    from pyomo_wdro.tools import _estimators

    return getattr(_estimators, name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
