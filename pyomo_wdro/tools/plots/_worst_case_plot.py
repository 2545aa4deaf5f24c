"""The plot of the moves that make a worst case."""

from typing import TYPE_CHECKING, Any

from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._worst_case import WorstCase
from pyomo_wdro.tools.plots._drawing import Bar, axes_or_new, check_source, draw_bars, label_text, write_in_the_middle

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# The colour of a change of level or label.
_CHANGE_COLOUR = "C0"
# The colour of a numeric shift.
_SHIFT_COLOUR = "C1"
# Less mass than this is not given as a number. It is the mark of a worst case that is not attained.
_LEAST_MASS_SHOWN = 1e-6


def plot_worst_case(worst: WorstCase, ax: "Axes | None" = None, *, top: int = 12, by: str = "mass") -> "Axes":
    """Draw the largest moves of a worst case: changes of level or label in blue, and numeric shifts in orange.

    Parameters
    ----------
    worst
        What ``block.worst_case()`` or `worst_case` returned.
    ax
        The matplotlib Axes to draw on. By default those of a new figure.
    top
        The most bars to draw: of each kind of move by mass, and in all by damage.
    by
        ``"mass"`` for the share of the rows that make each move, or ``"damage"`` for what it adds to the risk.

    Returns
    -------
    Axes
        The Axes that were drawn on.

    Raises
    ------
    ModelError
        If the first argument is not what `worst_case` returns, or `by` is neither of its two values.
    MissingDependencyError
        If a new figure is needed and matplotlib is not installed.

    Examples
    --------
    >>> import pandas as pd, pyomo.environ as pyo, pyomo_wdro as wdro
    >>> days = pd.DataFrame({"sky": ["clear", "clear", "rain", "rain"], "sold": [30, 34, 20, 22]})
    >>> m = pyo.ConcreteModel()
    >>> m.fit = wdro.MixedWassersteinRisk(data=wdro.MixedData(days, "sold"), loss=wdro.Pinball(0.5), radius=0.1)
    >>> m.objective = pyo.Objective(expr=m.fit.risk)
    >>> result = wdro.solve(m)
    >>> wdro.plot_worst_case(m.fit.worst_case()).get_xlabel()
    'mass moved (%)'
    """
    check_source(worst, WorstCase, "block.worst_case")
    if by not in ("mass", "damage"):
        raise ModelError(f"by must be 'mass' or 'damage', not {by!r}.")
    ax = axes_or_new(ax)
    bars = _mass_bars(worst, top) if by == "mass" else _damage_bars(worst, top)
    draw_bars(ax, bars)
    if not bars:
        write_in_the_middle(ax, "no mass moves")
    label = "mass moved (%)" if by == "mass" else "damage: the rise in the risk"
    total = len(worst.moves) + len(worst.shifts)
    if len(bars) < total:
        label += f"\nthe largest {len(bars)} of {total} moves"
    ax.set_xlabel(label)
    ax.set_title(f"Risk {worst.nominal_risk:.4g} → {worst.risk:.4g}")
    return ax


def _damage_bars(worst: WorstCase, top: int) -> list[Bar]:
    bars = []
    for feature, old, new, damage in worst.damage.head(top).itertuples(index=False):
        if old is None:
            bars.append(Bar(label_text(feature), damage, _SHIFT_COLOUR, f"{damage:.3g}"))
        else:
            bars.append(Bar(_change_label(feature, old, new), damage, _CHANGE_COLOUR, f"{damage:.3g}"))
    return bars


def _mass_bars(worst: WorstCase, top: int) -> list[Bar]:
    changes = [
        _mass_bar(_change_label(feature, old, new), mass, _CHANGE_COLOUR)
        for feature, old, new, mass in worst.moves.head(top).itertuples(index=False)
    ]
    shifts = [
        _mass_bar(_shift_label(feature, down, up), mass, _SHIFT_COLOUR)
        for feature, mass, down, up in worst.shifts.head(top).itertuples(index=False)
    ]
    return changes + shifts


def _mass_bar(label: str, mass: float, colour: str) -> Bar:
    return Bar(label, 100 * mass, colour, f"{100 * mass:.3g}%" if mass >= _LEAST_MASS_SHOWN else "almost no mass")


def _change_label(feature: Any, old: Any, new: Any) -> str:
    return f"{label_text(feature)}: {label_text(old)} → {label_text(new)}"


def _shift_label(feature: Any, down: float, up: float) -> str:
    # Rounding first and formatting after gives 1230 in place of 1.23e+03.
    rounded = {"down": float(f"{down:.3g}"), "up": float(f"{up:.3g}")}
    ways = " and ".join(f"{size:g} {way}" for way, size in rounded.items() if size)
    return f"{label_text(feature)}\n(mean shift {ways})"
