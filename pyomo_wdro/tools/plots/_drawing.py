"""What the plots share: axes, labels and bars. matplotlib is imported only to make a new figure."""

import math
from collections.abc import Iterable
from typing import TYPE_CHECKING, Any, NamedTuple

import numpy as np
import pandas as pd

from pyomo_wdro._errors import ModelError, require

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The most characters of a user's label that are drawn, unless a plot has room for more.
_LONGEST_LABEL = 22
# The arguments of `legend` that put it to the right of the axes.
LEGEND_OUTSIDE: dict[str, Any] = {"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}


class Bar(NamedTuple):
    """A horizontal bar, with a label on the axis and a note at its end."""

    label: str
    length: float
    colour: str
    note: str


def check_source(value: Any, kind: type, source: str) -> None:
    """Refuse a value that is not of the `kind` which the function named `source` returns."""
    if not isinstance(value, kind):
        raise ModelError(f"this plot draws what {source}(...) returns, not a {type(value).__name__}.")


def check_table(table: Any, columns: Iterable[str], source: str) -> None:
    """Refuse a value that is not a table with these columns, as the function named `source` returns it."""
    check_source(table, pd.DataFrame, source)
    if absent := [name for name in columns if name not in table]:
        raise ModelError(f"the table has no column {absent[0]!r}. Pass what {source}(...) returns.")


def new_figure(width: float, height: float) -> Any:
    """An empty figure of this size in inches."""
    return require("matplotlib.pyplot", "plot").figure(figsize=(width, height), layout="constrained")


def axes_or_new(ax: "Axes | None") -> "Axes":
    return new_figure(7.5, 4.8).subplots() if ax is None else ax


def label_text(label: Any, longest: int = _LONGEST_LABEL) -> str:
    """A user's label on one line, cut in the middle if it is long, and never read as mathematics."""
    text = " ".join(str(label).split())
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")


def legend_entry(text: str) -> str:
    """The text after a space, since a legend drops a label that starts with an underscore."""
    return f" {text}"


def write_in_the_middle(ax: "Axes", text: str) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center")


def mark_failures(ax: "Axes", table: pd.DataFrame) -> None:
    """Write the status of each row that is not optimal above its radius."""
    for row in table[table["status"] != "optimal"].itertuples():
        ax.text(row.radius, 0.02, row.status, transform=ax.get_xaxis_transform(), rotation=90, ha="center", color="0.4")


def draw_bars(ax: "Axes", bars: list[Bar]) -> None:
    """Draw the bars from the top down, with room for their notes."""
    places = range(len(bars))
    drawn = ax.barh(places, np.array([bar.length for bar in bars]), color=[bar.colour for bar in bars] or None)
    ax.bar_label(drawn, np.array([bar.note for bar in bars]), padding=3, fontsize="small")
    ax.set_yticks(places, [bar.label for bar in bars], fontsize="small")
    longest = max((bar.length for bar in bars), default=0.0)
    ax.set_xlim(0, 1.35 * longest if longest > 1e-9 else 1)
    # Room for at least four bars keeps a single one from filling the picture.
    ax.set_ylim(max(len(bars), 4) - 0.4, -0.6)


def set_radius_axis(ax: "Axes", radii: pd.Series) -> None:
    """Make the horizontal axis logarithmic. If zero must show, it is linear below the smallest positive radius."""
    positive = radii[radii > 0]
    if len(positive) == len(radii):
        ax.set_xscale("log")
    elif len(positive):
        ax.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(positive.min())), linscale=0.7)
        ax.autoscale(axis="x")
    ax.set_xlabel("radius")
