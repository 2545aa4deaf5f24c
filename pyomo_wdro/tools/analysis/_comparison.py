"""Every method on copies of one model."""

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

_PAPER_METHODS = ("lazy", "cutting_plane", "hull", "hull_per_sample", "enumerate")
_COLUMNS = [
    "method",
    "solver",
    "status",
    "objective",
    "bound",
    "seconds",
    "variables",
    "constraints",
    "cuts",
    "note",
]
_AGREEMENT = 2e-5


def compare(
    model: Any, methods: Iterable[str] | None = None, solver: Any = "auto", time_limit: float | None = None
) -> pd.DataFrame:
    """Solve a fresh copy of `model` by each method. The model itself is not changed.

    Parameters
    ----------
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
    """
    return comparison(model, method_names(methods), solver, time_limit, explain=str)


def method_names(methods: Iterable[str] | None) -> list[str]:
    """One method, several or the default ones, as a list of names that exist."""
    names = list(_PAPER_METHODS) if methods is None else [methods] if isinstance(methods, str) else list(methods)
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
    table = pd.DataFrame(rows, columns=_COLUMNS).astype(dict.fromkeys(_COLUMNS[3:-1], float))
    table = table.astype(dict.fromkeys(("variables", "constraints", "cuts"), "Int64"))
    table["agrees"] = _agreement(table, host.sense)
    if not table["agrees"].all():
        table.loc[~table["agrees"], "note"] += " Disagrees with another method."
        culprits = ", ".join(table.loc[~table["agrees"], "method"])
        warnings.warn(f"these methods disagree about the optimum: {culprits}", RuntimeWarning, stacklevel=4)
    return table


def _row(model: Any, name: str, solver: Any, time_limit: float | None, explain: Callable[[Any], str]) -> dict[str, Any]:
    method, _, cuts = name.partition(":")
    twin = model.clone()
    forget_warm_starts(twin)
    try:
        result = solve(twin, solver, method, cuts=cuts or "auto", time_limit=time_limit)
    except WdroError as error:
        return {
            "solver": solver if isinstance(solver, str) else None,
            "status": "not_run",
            "note": explain(error),
        }
    stopped = f"Stopped after {time_limit} s with a gap of {result.gap:.2g}. " * (result.status == "time_limit")
    return {
        **{column: getattr(result, column) for column in _COLUMNS[1:-1]},
        "note": stopped + explain(result.message),
    }


def _agreement(table: pd.DataFrame, sense: int) -> pd.Series:
    """No row's feasible objective may beat any row's bound."""
    upper = (sense * table["objective"]).mask(table["status"] == "unbounded", -math.inf).fillna(math.inf)
    lower = (sense * table["bound"]).fillna(-math.inf)
    tolerance = _AGREEMENT * table["objective"].abs().fillna(0).max() + 1e-8
    return (upper + tolerance >= lower.max()) & (lower - tolerance <= upper.min())
