"""Every deliberate error: each derives from `WdroError` and from the fitting built-in."""

import importlib
import os
import sys
import warnings
from types import ModuleType
from typing import Any

from pyomo_wdro._advice import Message, Option, Wording, parts_of


class WdroError(Exception):
    """Base class of every error that pyomo_wdro raises on purpose.

    The message is given as text, or as parts among which are the options that it recommends.
    """

    def __init__(self, *parts: Any) -> None:
        has_advice = any(isinstance(part, Message | Option | Wording) for part in parts)
        super().__init__(*([Message(*parts)] if has_advice else parts))

    @property
    def advice(self) -> list[dict[str, Any]]:
        """The keyword arguments that the message offers, such as ``[{"decimal": "."}, {"decimal": ","}]``.

        A value is ``...`` where you have to choose it.
        """
        parts = Message(*(part.python if isinstance(part, Wording) else part for part in parts_of(self))).parts
        return [{part.name: part.value} for part in parts if isinstance(part, Option)]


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


def warn(*parts: str | Option | Wording) -> None:
    """Issue a `DataWarning` at the user's own line."""
    frame, level = sys._getframe(), 1
    while frame.f_back and frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep):
        frame, level = frame.f_back, level + 1
    warnings.warn(Message(*parts), DataWarning, stacklevel=level)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional module, or say which extra installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"{module.partition('.')[0]} is not installed. It comes with the '{extra}' extra of pyomo-wdro: "
            f"run pip install '.[{extra}]' in the project's folder."
        ) from error
