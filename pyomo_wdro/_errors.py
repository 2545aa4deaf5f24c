"""Every deliberate error: each derives from `WdroError` and from the fitting built-in."""

import importlib
import os
import sys
import warnings
from types import ModuleType


class WdroError(Exception):
    """Base class of every error that pyomo_wdro raises on purpose."""


class DataError(WdroError, ValueError):
    """A table or a file cannot be used as it is."""


class ModelError(WdroError, ValueError):
    """A loss, metric, support, block, host model or option is not valid."""


class SolverError(WdroError, RuntimeError):
    """A solver cannot run this model or this method."""


class SizeLimitError(SolverError):
    """The model is beyond a documented limit, or beyond the solver's licence."""


class MissingDependencyError(SolverError, ImportError):
    """An optional package or a solver is not installed."""


class DataWarning(UserWarning):
    """Part of a table was left out or reinterpreted, or may not mean what it seems to."""


def warn(message: str) -> None:
    """Issue a `DataWarning` at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep):
        frame, level = frame.f_back, level + 1
    warnings.warn(message, DataWarning, stacklevel=level)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional module, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"{module.partition('.')[0]} is not installed. It comes with the '{extra}' extra of pyomo-wdro: "
            f"run pip install '.[{extra}]' in the project's folder."
        ) from error
