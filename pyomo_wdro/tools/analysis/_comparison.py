"""`compare`: solve copies of one model by each method, and check that they agree."""

import math
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import pandas as pd

from pyomo_wdro._arrays import number
from pyomo_wdro._errors import ModelError, WdroError
from pyomo_wdro.blocks._access import forget_warm_starts
from pyomo_wdro.solving._recursion import deep_expressions
from pyomo_wdro.solving._solve import solve
from pyomo_wdro.solving.drivers._methods import METHODS
from pyomo_wdro.solving.host._monotonicity import check_directions
from pyomo_wdro.solving.host._reader import read_host

# The methods that are compared by default.
_PAPER_METHODS = ("lazy", "cutting_plane", "hull", "hull_per_sample", "enumerate")
# The table's columns of whole numbers.
_COUNTS = ("variables", "constraints", "cuts")
# All its columns of numbers.
_NUMBERS = ("objective", "bound", "seconds", *_COUNTS)
# The columns that are copied from a `Result`.
_RESULT_COLUMNS = ("solver", "status", *_NUMBERS)
# An objective may beat another method's bound by this share of the largest objective.
_RELATIVE_TOLERANCE = 2e-5
# And by this much more, for objectives near zero.
_ABSOLUTE_TOLERANCE = 1e-8


def compare(
    model: Any, methods: Iterable[str] | None = None, solver: Any = "auto", time_limit: float | None = None
) -> pd.DataFrame:
    """Solve a fresh copy of `model` by each method. The model itself is not changed.

    Parameters
    ----------
    model
        A concrete Pyomo model, as for `solve`.
    methods
        By default the five of the paper. ``"barrier"`` and ``"auto"`` are allowed too, and a suffix chooses
        the cuts, as in ``"cutting_plane:per_sample"``.
    solver, time_limit
        As in `solve`, for each method.

    Returns
    -------
    DataFrame
        A row per method with ``method, solver, status, objective, bound, seconds, variables,
        constraints, cuts``, a ``note`` and ``agrees``. A method that cannot run has the status
        ``"not_run"`` and its reason in the note. ``agrees`` is False, with a warning, where a row's
        objective or bound contradicts another row.

    Raises
    ------
    ModelError
        If a method does not exist, or the model is one that no method could solve.

    Examples
    --------
    >>> import pandas as pd, pyomo.environ as pyo, pyomo_wdro as wdro
    >>> days = pd.DataFrame({"sky": ["clear", "clear", "rain", "rain"], "sold": [30, 34, 20, 22]})
    >>> m = pyo.ConcreteModel()
    >>> m.fit = wdro.MixedWassersteinRisk(data=wdro.MixedData(days, "sold"), loss=wdro.Pinball(0.5), radius=0.1)
    >>> m.objective = pyo.Objective(expr=m.fit.risk)
    >>> wdro.compare(m, ["cutting_plane", "enumerate"], solver="highs")[["method", "status", "agrees"]]
              method   status  agrees
    0  cutting_plane  optimal    True
    1      enumerate  optimal    True
    """
    return comparison(model, method_names(methods), solver, time_limit, explain=str)


def method_names(methods: Iterable[str] | None) -> list[str]:
    """The argument `methods` of `compare` as a list of names, each of which exists."""
    if methods is None:
        return list(_PAPER_METHODS)
    names = [methods] if isinstance(methods, str) else list(methods)
    for name in names:
        if str(name).partition(":")[0] not in ("auto", *METHODS):
            raise ModelError(f"there is no method {name!r}. Choose from: auto, {', '.join(METHODS)}.")
    return names


@deep_expressions()
def comparison(
    model: Any, names: list[str], solver: Any, time_limit: float | None, explain: Callable[[Any], str]
) -> pd.DataFrame:
    """The table of `compare`. `explain` turns an error or a solver's message into the text of a note."""
    if time_limit is not None:
        number("time_limit", time_limit, infinite=True)
    host = read_host(model)
    check_directions(host)

    rows: list[dict[str, Any]] = []
    for name in names:
        if rows and rows[-1]["status"] in ("interrupted", "skipped"):
            rows.append({"method": name, "status": "skipped", "note": "The comparison was interrupted."})
        else:
            rows.append({"method": name, **_row(model, name, solver, time_limit, explain)})
    table = pd.DataFrame(rows, columns=["method", *_RESULT_COLUMNS, "note"])
    table = table.astype(dict.fromkeys(_NUMBERS, float)).astype(dict.fromkeys(_COUNTS, "Int64"))
    table["agrees"] = _agreement(table, host.sense)
    if not table["agrees"].all():
        table.loc[~table["agrees"], "note"] += " Disagrees with another method."
        culprits = ", ".join(table.loc[~table["agrees"], "method"])
        warnings.warn(f"these methods disagree about the optimum: {culprits}", RuntimeWarning, stacklevel=4)
    return table


def _row(model: Any, name: str, solver: Any, time_limit: float | None, explain: Callable[[Any], str]) -> dict[str, Any]:
    """Solve a copy of the model, from a cold start, by the method called `name`."""
    method, _, cuts = name.partition(":")
    clone = model.clone()
    forget_warm_starts(clone)
    try:
        result = solve(clone, solver, method, cuts=cuts or "auto", time_limit=time_limit)
    except WdroError as error:
        return {
            "solver": solver if isinstance(solver, str) else None,
            "status": "not_run",
            "note": explain(error),
        }
    note = explain(result.message)
    if result.status == "time_limit":
        note = f"Stopped after {time_limit} s with a gap of {result.gap:.2g}. {note}"
    return {column: getattr(result, column) for column in _RESULT_COLUMNS} | {"note": note}


def _agreement(table: pd.DataFrame, sense: int) -> pd.Series:
    """Whether each row agrees with all the others: no objective may be better than any bound."""
    upper = (sense * table["objective"]).mask(table["status"] == "unbounded", -math.inf).fillna(math.inf)
    lower = (sense * table["bound"]).fillna(-math.inf)
    tolerance = _RELATIVE_TOLERANCE * table["objective"].abs().fillna(0).max() + _ABSOLUTE_TOLERANCE
    return (upper + tolerance >= lower.max()) & (lower - tolerance <= upper.min())
