"""Wasserstein-robust prediction with mixed features, as Pyomo blocks.

The names exported here are the public interface. Everything else is private.
"""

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
from pyomo_wdro.tools.reading._table import read_table

__version__ = "0.1.0"

__all__ = [
    "BoundedHullRisk",
    "Box",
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
    "read_table",
    "solve",
    "worst_case",
    "worst_case_risk",
]
