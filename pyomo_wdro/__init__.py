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

__version__ = "0.1.0"
