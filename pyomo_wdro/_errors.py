"""The package's errors and its warning. Each error derives from `WdroError` and from a fitting built-in error."""

import importlib
import os
import sys
import warnings
from types import ModuleType
from typing import Any

from pyomo_wdro._advice import Message, Option, Wording, parts_of


class WdroError(Exception):
    """Base class of every error that pyomo_wdro raises on purpose.

    Each subclass also derives from a built-in error, so ``except ValueError`` and the like keep working.

    Parameters
    ----------
    *parts
        The message. Inside the package it may come in several parts, some of which are recommended options.

    Attributes
    ----------
    advice : list of dict
        The keyword arguments that the message offers as ways out.

    See Also
    --------
    DataError, ModelError, SolverError, SizeLimitError, MissingDependencyError

    Examples
    --------
    >>> from pathlib import Path
    >>> import pyomo_wdro as wdro
    >>> _ = Path("sales.csv").write_text("city;sales\\nBonn;1.234\\nUlm;987\\n")
    >>> try:
    ...     wdro.read_table("sales.csv")
    ... except wdro.WdroError as error:
    ...     ways_out = error.advice
    >>> ways_out
    [{'decimal': '.'}, {'decimal': ','}]
    >>> wdro.read_table("sales.csv", **ways_out[1])["sales"].tolist()
    [1234, 987]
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
    """A table or a file cannot be used as it is. It is also a ``ValueError``.

    The file may be unreadable, too large or ambiguous, or a table may lack a column or hold a value that does not
    fit. The message names the column or the line, and the way out.

    Examples
    --------
    >>> from pathlib import Path
    >>> import pyomo_wdro as wdro
    >>> _ = Path("sales.csv").write_text("city,sales\\nBonn,12\\nUlm,7\\n")
    >>> try:
    ...     wdro.read_table("sales.csv", columns=["City"])
    ... except wdro.DataError as error:
    ...     print(error)
    sales.csv: there is no column 'City'. Did you mean 'city'? The columns are: city, sales.
    """


class ModelError(WdroError, ValueError):
    """A loss, metric, support, block, Pyomo model or option is not valid. It is also a ``ValueError``.

    The cause lies in how the problem is stated, so another solver would not help.

    Examples
    --------
    >>> import pyomo_wdro as wdro
    >>> try:
    ...     wdro.Huber(-1)
    ... except wdro.ModelError as error:
    ...     print(error)
    Huber's delta must be a positive finite number, not -1.
    """


class SolverError(WdroError, RuntimeError):
    """A solver cannot run this model or this method, or rejects an option. It is also a ``RuntimeError``.

    `solve` does not raise it for a model that is infeasible or out of time: the status of its `Result` says so.
    Tools that need an optimum, such as the estimators, raise it if they get none.

    Examples
    --------
    >>> import pandas as pd
    >>> import pyomo.environ as pyo
    >>> import pyomo_wdro as wdro
    >>> data = wdro.MixedData(pd.DataFrame({"x": [1.0, 2.5, 3.0], "y": [2.0, 3.5, 7.0]}), target="y")
    >>> model = pyo.ConcreteModel()
    >>> model.fit = wdro.MixedWassersteinRisk(data=data, loss=wdro.Pinball(0.5), radius=0.1)
    >>> model.cost = pyo.Objective(expr=model.fit.risk)
    >>> try:
    ...     wdro.solve(model, solver="highs", solver_options={"no_such_option": 1})
    ... except wdro.SolverError as error:
    ...     print(error)
    HiGHS rejects ...no_such_option...
    """


class SizeLimitError(SolverError):
    """The model is beyond a documented limit, or beyond the solver's licence. It is a `SolverError`.

    The message gives the limit, and names a method or a solver that needs less. A file that is too large to read
    raises `DataError` instead.

    Examples
    --------
    Thirty binary features have a billion combinations, which is too many to enumerate.

    >>> import pandas as pd
    >>> import pyomo.environ as pyo
    >>> import pyomo_wdro as wdro
    >>> table = pd.DataFrame({f"feature{k}": ["a", "b", "a", "b"] for k in range(30)})
    >>> data = wdro.MixedData(table.assign(y=[2.0, 3.5, 7.0, 4.0]), target="y")
    >>> model = pyo.ConcreteModel()
    >>> model.fit = wdro.MixedWassersteinRisk(data=data, loss=wdro.Pinball(0.5), radius=0.1)
    >>> model.cost = pyo.Objective(expr=model.fit.risk)
    >>> try:
    ...     wdro.solve(model, method="enumerate")
    ... except wdro.SizeLimitError as error:
    ...     print(error)
    the enumeration would be too large: about 10^... rows, and the limit is ...
    """


class MissingDependencyError(SolverError, ImportError):
    """An optional package or a solver is not installed. It is a `SolverError` and an ``ImportError``.

    For an optional package, the message names the extra of pyomo-wdro that installs it.

    Examples
    --------
    >>> import pandas as pd
    >>> import pyomo.environ as pyo
    >>> import pyomo_wdro as wdro
    >>> data = wdro.MixedData(pd.DataFrame({"x": [1.0, 2.5, 3.0], "y": [2.0, 3.5, 7.0]}), target="y")
    >>> model = pyo.ConcreteModel()
    >>> model.fit = wdro.MixedWassersteinRisk(data=data, loss=wdro.Pinball(0.5), radius=0.1)
    >>> model.cost = pyo.Objective(expr=model.fit.risk)
    >>> try:
    ...     result = wdro.solve(model, solver="cplex")
    ... except wdro.MissingDependencyError:
    ...     result = wdro.solve(model, solver="highs")
    >>> result.status
    'optimal'
    """


class DataWarning(UserWarning):
    """Part of a table was left out or reinterpreted, or may not mean what it seems to. It is a ``UserWarning``.

    To stop at such a table instead, call ``warnings.simplefilter("error", wdro.DataWarning)``.

    Examples
    --------
    >>> import warnings
    >>> from pathlib import Path
    >>> import pyomo_wdro as wdro
    >>> _ = Path("sales.csv").write_text("city,sales\\nBonn,12\\nUlm,7\\nTotal,19\\n")
    >>> with warnings.catch_warnings(record=True, action="always", category=wdro.DataWarning) as caught:
    ...     table = wdro.read_table("sales.csv")
    >>> print(caught[0].message)
    sales.csv: left out the totals on line 4.
    """


def warn(*parts: str | Option | Wording) -> None:
    """Issue a `DataWarning` that points at the nearest calling line outside this package."""
    frame = sys._getframe()
    level = 1
    while frame.f_back and frame.f_code.co_filename.startswith(os.path.dirname(__file__) + os.sep):
        frame = frame.f_back
        level += 1
    warnings.warn(Message(*parts), DataWarning, stacklevel=level)


def require(module: str, extra: str) -> ModuleType:
    """Import an optional module, or raise a `MissingDependencyError` that names the extra which installs it."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise MissingDependencyError(
            f"{module.partition('.')[0]} is not installed. It comes with the '{extra}' extra of pyomo-wdro: "
            f"run pip install '.[{extra}]' in the project's folder."
        ) from error
