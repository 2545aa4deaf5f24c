"""Plots of how solves went: one solve's bounds, and several methods' times."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pyomo_wdro.solving._result import Result
from pyomo_wdro.tools.plots._drawing import (
    Bar,
    axes_or_new,
    check_source,
    check_table,
    draw_bars,
    label_text,
    write_in_the_middle,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_bounds(result: Result, ax: "Axes | None" = None) -> "Axes":
    """Draw the best objective and the proven bound of a solve by iteration, where they are finite.

    Parameters
    ----------
    result
        What `solve` returned.
    ax
        The matplotlib Axes to draw on. By default those of a new figure.

    Returns
    -------
    Axes
        The Axes that were drawn on.

    Raises
    ------
    ModelError
        If the first argument is not what `solve` returns.
    MissingDependencyError
        If a new figure is needed and matplotlib is not installed.

    Examples
    --------
    >>> import pandas as pd, pyomo.environ as pyo, pyomo_wdro as wdro
    >>> days = pd.DataFrame({"sky": ["clear", "clear", "rain", "rain"], "sold": [30, 34, 20, 22]})
    >>> m = pyo.ConcreteModel()
    >>> m.fit = wdro.MixedWassersteinRisk(data=wdro.MixedData(days, "sold"), loss=wdro.Pinball(0.5), radius=0.1)
    >>> m.objective = pyo.Objective(expr=m.fit.risk)
    >>> ax = wdro.plot_bounds(wdro.solve(m, method="cutting_plane"))
    >>> [line.get_label() for line in ax.lines]
    ['best objective', 'proven bound']
    """
    check_source(result, Result, "solve")
    ax = axes_or_new(ax)
    history = result.history
    bounds = history[["objective", "bound"]].astype(float).replace([np.inf, -np.inf], np.nan)
    for name, label in (("objective", "best objective"), ("bound", "proven bound")):
        ax.plot(history["iteration"], bounds[name], marker=".", drawstyle="steps-post", label=label)
    if bounds.isna().all(axis=None):
        write_in_the_middle(ax, "no finite bound")
    ax.set_xlim(0.5, max(len(history), 1) + 0.5)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    gap = f", gap {result.gap:.1e}" if math.isfinite(result.gap) else ""
    ax.set(xlabel="iteration", ylabel="objective", title=f"{result.method}: {result.status}{gap}")
    ax.legend()
    return ax


def plot_comparison(table: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """Draw the seconds that each method took. One that is not optimal is grey, and one that disagrees is red.

    Parameters
    ----------
    table
        What `compare` returned.
    ax
        The matplotlib Axes to draw on. By default those of a new figure.

    Returns
    -------
    Axes
        The Axes that were drawn on.

    Raises
    ------
    ModelError
        If the first argument is not what `compare` returns.
    MissingDependencyError
        If a new figure is needed and matplotlib is not installed.

    Examples
    --------
    >>> import pandas as pd, pyomo.environ as pyo, pyomo_wdro as wdro
    >>> days = pd.DataFrame({"sky": ["clear", "clear", "rain", "rain"], "sold": [30, 34, 20, 22]})
    >>> m = pyo.ConcreteModel()
    >>> m.fit = wdro.MixedWassersteinRisk(data=wdro.MixedData(days, "sold"), loss=wdro.Pinball(0.5), radius=0.1)
    >>> m.objective = pyo.Objective(expr=m.fit.risk)
    >>> ax = wdro.plot_comparison(wdro.compare(m, ["hull", "enumerate"], solver="highs"))
    >>> [label.get_text() for label in ax.get_yticklabels()]
    ['hull (highs)', 'enumerate (highs)']
    """
    check_table(table, ("method", "solver", "status", "seconds"), "compare")
    ax = axes_or_new(ax)
    draw_bars(ax, [_method_bar(row) for row in table.itertuples()])
    ax.set_xlabel("seconds")
    return ax


def _method_bar(row: Any) -> Bar:
    label = label_text(row.method, longest=40)
    seconds = 0.0
    colour = "C0"
    notes = []
    if pd.notna(row.seconds):
        label += f" ({label_text(row.solver)})"
        seconds = row.seconds
        notes.append(f"{seconds:.3g} s")
    if row.status != "optimal":
        colour = "0.7"
        notes.append(row.status.replace("_", " "))
    if not getattr(row, "agrees", True):
        colour = "C3"
        notes.append("disagrees")
    return Bar(label, seconds, colour, ", ".join(notes))
