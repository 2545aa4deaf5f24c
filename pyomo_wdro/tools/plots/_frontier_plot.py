"""The plot of a frontier."""

from typing import TYPE_CHECKING, Any

import pandas as pd

from pyomo_wdro.tools.analysis._frontier import BLOCK_COLUMNS, FIXED_COLUMNS
from pyomo_wdro.tools.plots._drawing import (
    LEGEND_OUTSIDE,
    axes_or_new,
    check_table,
    label_text,
    legend_entry,
    mark_failures,
    new_figure,
    set_radius_axis,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The style of line for each of a block's columns.
_LINE_STYLES = dict(zip(BLOCK_COLUMNS, ("-", "--", ":", "-."), strict=True))
# The most characters of a column's name in the legend.
_LONGEST_NAME = 32


def plot_frontier(table: pd.DataFrame, ax: "Axes | None" = None, *, top: int = 8) -> "Axes":
    """Draw a frontier by radius: the objective and each block's risks, and below them the reported values.

    Parameters
    ----------
    table
        What `frontier` returned.
    ax
        The matplotlib Axes to draw on, where the reported values get a second scale. By default a new figure
        has a panel for each.
    top
        How many reported values to draw. Those that change most are taken.

    Returns
    -------
    Axes
        The Axes with the objective and the risks.

    Raises
    ------
    ModelError
        If the first argument is not what `frontier` returns.
    MissingDependencyError
        If a new figure is needed and matplotlib is not installed.

    Examples
    --------
    >>> import pandas as pd, pyomo.environ as pyo, pyomo_wdro as wdro
    >>> days = pd.DataFrame({"sky": ["clear", "clear", "rain", "rain"], "sold": [30, 34, 20, 22]})
    >>> m = pyo.ConcreteModel()
    >>> m.fit = wdro.MixedWassersteinRisk(data=wdro.MixedData(days, "sold"), loss=wdro.Pinball(0.5), radius=0.1)
    >>> m.objective = pyo.Objective(expr=m.fit.risk)
    >>> ax = wdro.plot_frontier(wdro.frontier(m, [0, 0.1, 1]))
    >>> [line.get_label().strip() for line in ax.lines]
    ['objective', 'fit.risk', 'fit.nominal_risk']
    """
    check_table(table, FIXED_COLUMNS, "frontier")
    table = table.sort_values("radius")
    blocks = [name.removesuffix(".nominal_risk") for name in map(str, table) if name.endswith(".nominal_risk")]
    block_columns = [f"{block}.{kind}" for block in blocks for kind in BLOCK_COLUMNS]
    reported = table.drop(columns=[*FIXED_COLUMNS, *block_columns], errors="ignore")
    reported = reported[(reported.max() - reported.min()).nlargest(top).index]

    if ax is None and not reported.empty:
        ax, reported_ax = new_figure(8.5, 6.5).subplots(2, sharex=True)
        risk_legend = LEGEND_OUTSIDE
        reported_legend = LEGEND_OUTSIDE
    else:
        ax = axes_or_new(ax)
        reported_ax = ax if reported.empty else ax.twinx()
        risk_legend = {"loc": "upper left"}
        reported_legend = {"loc": "lower right"}

    _draw_risks(ax, table, blocks)
    ax.legend(fontsize="small", **risk_legend)
    if not reported.empty:
        for colour, name in enumerate(reported, start=len(blocks)):
            reported_ax.plot(table["radius"], reported[name], f"C{colour}", marker=".", label=_entry(name))
        reported_ax.set_ylabel("reported values")
        reported_ax.legend(fontsize="small", **reported_legend)
    # A radius without a feasible point has no line, but its status must be in view.
    ax.update_datalim([(radius, 0) for radius in table["radius"]], updatey=False)
    set_radius_axis(reported_ax, table["radius"])
    ax.set_xlabel("radius")
    return ax


def _draw_risks(ax: "Axes", table: pd.DataFrame, blocks: list[str]) -> None:
    ax.plot(table["radius"], table["objective"], "k", marker="o", label="objective")
    for colour, block in enumerate(blocks):
        for kind, style in _LINE_STYLES.items():
            if (name := f"{block}.{kind}") in table:
                ax.plot(table["radius"], table[name], f"C{colour}{style}", marker=".", label=_entry(name))
    mark_failures(ax, table)
    ax.set_ylabel("objective and risks")


def _entry(name: Any) -> str:
    return legend_entry(label_text(name, _LONGEST_NAME))
