"""Pictures of results. matplotlib is imported only to make a new figure."""

import math
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pyomo_wdro._errors import ModelError, require
from pyomo_wdro.adversary._worst_case import WorstCase
from pyomo_wdro.solving._result import Result
from pyomo_wdro.tools.analysis._frontier import BLOCK_COLUMNS, FIXED_COLUMNS
from pyomo_wdro.tools.selection._validation import CrossValidation

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST = 22


def plot_bounds(result: Result, ax: "Axes | None" = None) -> "Axes":
    """Draw the best objective and the proven bound of a `solve` by iteration, where they are finite."""
    _expect(result, Result, "solve")
    ax, history = _axes(ax), result.history
    bounds = history[["objective", "bound"]].astype(float).replace([np.inf, -np.inf], np.nan)
    for name, label in (("objective", "best objective"), ("bound", "proven bound")):
        ax.plot(history["iteration"], bounds[name], marker=".", drawstyle="steps-post", label=label)
    if bounds.isna().all(axis=None):
        _note(ax, "no finite bound")
    ax.set_xlim(0.5, max(len(history), 1) + 0.5)
    ax.locator_params(axis="x", integer=True, min_n_ticks=1)
    gap = f", gap {result.gap:.1e}" if math.isfinite(result.gap) else ""
    ax.set(xlabel="iteration", ylabel="objective", title=f"{result.method}: {result.status}{gap}")
    ax.legend()
    return ax


def plot_validation(validation: CrossValidation, ax: "Axes | None" = None) -> "Axes":
    """Draw the score by radius, with a band of one standard error, for each of the other settings."""
    _expect(validation, CrossValidation, "cross_validate")
    ax, table = _axes(ax), validation.table
    others = validation._settings[1:]
    varied = [name for name in others if table[name].nunique() > 1]
    for _, rows in table.groupby(others):
        label = ", ".join(f"{name} {rows[name].iloc[0]:g}" for name in varied) or "mean over the folds"
        (line,) = ax.plot(rows["radius"], rows["score"], marker=".", label=label)
        low, high = rows["score"] - rows["standard_error"], rows["score"] + rows["standard_error"]
        ax.fill_between(rows["radius"], low, high, color=line.get_color(), alpha=0.12, linewidth=0)
    choices = (("best", validation.best, "*"), ("one standard error", validation.one_standard_error, "o"))
    for name, row, marker in choices:
        label = f"{name}: radius {row['radius']:.3g}"
        ax.plot(row["radius"], row["score"], f"k{marker}", markersize=13, fillstyle="none", label=label)
    _radius_axis(ax, table["radius"])
    ax.set_ylabel(f"validation {validation.scoring}")
    ax.legend(fontsize="small")
    return ax


def plot_paths(validation: CrossValidation, ax: "Axes | None" = None, *, top: int = 8) -> "Axes":
    """Draw each coefficient's mean over the folds by radius, at the best of the other settings.

    Slopes are per standard deviation, so that they compare with effects. The `top` largest are named.
    """
    _expect(validation, CrossValidation, "cross_validate")
    ax, best, table = _axes(ax), validation.best, validation.table
    if validation.coefficients.empty:
        raise ModelError("the model has no single predictor, so there are no paths. Use frontier(..., report=...).")
    others = validation._settings[1:]
    solved = table.loc[
        (table[others] == best[others]).all(axis=1) & (table["status"] == "optimal"), ["radius", *others]
    ]
    paths: dict[tuple[Any, Any], dict[float, list[float]]] = {}
    for row in validation.coefficients.merge(solved).itertuples():
        if row.level is not None or row.feature != "(intercept)":
            unit = validation._spread.get(row.feature, 1.0) if row.level is None else 1.0
            path = paths.setdefault((row.feature, row.level), {})
            path.setdefault(row.radius, []).append(unit * row.coefficient)
    means = {key: pd.Series({r: np.mean(each) for r, each in path.items()}) for key, path in paths.items()}
    ranked = sorted((key for key in means if means[key].any()), key=lambda key: -means[key].abs().max())
    for rank, (feature, level) in enumerate(ranked):
        label = _text(feature) + ("" if level is None else f" = {_text(level)}")
        # A legend drops a label that starts with an underscore.
        named: dict[str, Any] = {"marker": ".", "label": f" {label}"}
        faint: dict[str, Any] = {"color": "0.8", "linewidth": 0.8, "zorder": 1}
        ax.plot(means[feature, level], **(named if rank < top else faint))
    ax.axvline(best["radius"], color="k", linestyle=":", label=" best radius")
    _radius_axis(ax, solved["radius"])
    ax.set_ylabel("effect, or slope per standard deviation")
    ax.legend(fontsize="small", loc="upper left", bbox_to_anchor=(1, 1), frameon=False)
    return ax


def plot_worst_case(worst: WorstCase, ax: "Axes | None" = None, *, top: int = 12, by: str = "mass") -> "Axes":
    """Draw the `top` largest changes of level or label, and the `top` largest numeric shifts, by their mass.

    With ``by="damage"``, draw the `top` moves of either kind that add most to the risk.
    """
    _expect(worst, WorstCase, "block.worst_case")
    if by not in ("mass", "damage"):
        raise ModelError(f"by must be 'mass' or 'damage', not {by!r}.")
    ax = _axes(ax)
    bars, total = (_damage_bars if by == "damage" else _mass_bars)(worst, top), len(worst.moves) + len(worst.shifts)
    _bars(ax, bars)
    if not bars:
        _note(ax, "no mass moves")
    part = f"\nthe largest {len(bars)} of {total} moves" * (len(bars) < total)
    ax.set_xlabel(("mass moved (%)" if by == "mass" else "damage: the rise in the risk") + part)
    ax.set_title(f"Risk {worst.nominal_risk:.4g} → {worst.risk:.4g}")
    return ax


def _damage_bars(worst: WorstCase, top: int) -> list[tuple[str, float, str, str]]:
    return [
        (_text(feature), damage, "C1", f"{damage:.3g}")
        if old is None
        else (f"{_text(feature)}: {_text(old)} → {_text(new)}", damage, "C0", f"{damage:.3g}")
        for feature, old, new, damage in worst.damage.head(top).itertuples(index=False)
    ]


def _mass_bars(worst: WorstCase, top: int) -> list[tuple[str, float, str, str]]:
    bars = [
        (f"{_text(feature)}: {_text(old)} → {_text(new)}", mass, "C0", _share(mass))
        for feature, old, new, mass in worst.moves.head(top).itertuples(index=False)
    ]
    for feature, mass, down, up in worst.shifts.head(top).itertuples(index=False):
        ways = " and ".join(f"{float(f'{size:.3g}'):g} {way}" for way, size in (("down", down), ("up", up)) if size)
        bars.append((f"{_text(feature)}\n(mean shift {ways})", mass, "C1", _share(mass)))
    return [(label, 100 * mass, colour, note) for label, mass, colour, note in bars]


def plot_frontier(table: pd.DataFrame, ax: "Axes | None" = None, *, top: int = 8) -> "Axes":
    """Draw a `frontier` by radius: the objective and each block's risks, and below them the reported values.

    The `top` reported values that change most are drawn. On an `ax` of your own they use a second scale.
    """
    _expect(table, pd.DataFrame, "frontier")
    if absent := [name for name in FIXED_COLUMNS if name not in table]:
        raise ModelError(f"the table has no column {absent[0]!r}. Pass what frontier(...) returns.")
    table = table.sort_values("radius")
    blocks = [name.removesuffix(".nominal_risk") for name in map(str, table) if name.endswith(".nominal_risk")]
    risks = {
        f"{block}.{kind}": (k, style)
        for k, block in enumerate(blocks)
        for kind, style in zip(BLOCK_COLUMNS, ("-", "--", ":"), strict=True)
    }
    reported = table.drop(columns=[*FIXED_COLUMNS, *risks], errors="ignore")
    reported = reported[(reported.max() - reported.min()).nlargest(top).index]
    if ax is None and not reported.empty:
        figure = require("matplotlib.pyplot", "plot").figure(figsize=(8.5, 6.5), layout="constrained")
        ax, lower = figure.subplots(2, sharex=True)
        places: list[dict[str, Any]] = [{"loc": "upper left", "bbox_to_anchor": (1, 1), "frameon": False}] * 2
    else:
        ax, places = _axes(ax), [{"loc": "upper left"}, {"loc": "lower right"}]
        lower = ax if reported.empty else ax.twinx()
    ax.plot(table["radius"], table["objective"], "k", marker="o", label="objective")
    for name, (k, style) in risks.items():
        if name in table:
            ax.plot(table["radius"], table[name], f"C{k}{style}", marker=".", label=f" {_text(name, 32)}")
    for row in table[table["status"] != "optimal"].itertuples():
        ax.text(row.radius, 0.02, row.status, transform=ax.get_xaxis_transform(), rotation=90, ha="center", color="0.4")
    ax.set_ylabel("objective and risks")
    ax.legend(fontsize="small", **places[0])
    if not reported.empty:
        for k, name in enumerate(reported, len(blocks)):
            lower.plot(table["radius"], reported[name], f"C{k}", marker=".", label=f" {_text(name, 32)}")
        lower.set_ylabel("reported values")
        lower.legend(fontsize="small", **places[1])
    ax.update_datalim([(radius, 0) for radius in table["radius"]], updatey=False)
    _radius_axis(lower, table["radius"])
    ax.set_xlabel("radius")
    return ax


def plot_comparison(table: pd.DataFrame, ax: "Axes | None" = None) -> "Axes":
    """Draw the seconds of each row of a `compare` table. Rows that are not optimal are grey and say why."""
    _expect(table, pd.DataFrame, "compare")
    if absent := [name for name in ("method", "solver", "status", "seconds") if name not in table]:
        raise ModelError(f"the table has no column {absent[0]!r}. Pass what compare(...) returns.")
    ax, bars = _axes(ax), []
    for row in table.itertuples():
        ran = pd.notna(row.seconds)
        notes = [f"{row.seconds:.3g} s"] * ran + [row.status.replace("_", " ")] * (row.status != "optimal")
        notes += ["disagrees"] * (not getattr(row, "agrees", True))
        colour = "C3" if "disagrees" in notes else "C0" if row.status == "optimal" else "0.7"
        label = _text(row.method, 40) + (f" ({_text(row.solver)})" if ran else "")
        bars.append((label, row.seconds if ran else 0.0, colour, ", ".join(notes)))
    _bars(ax, bars)
    ax.set_xlabel("seconds")
    return ax


def _expect(value: Any, kind: type, source: str) -> None:
    if not isinstance(value, kind):
        raise ModelError(f"this plot draws what {source}(...) returns, not a {type(value).__name__}.")


def _axes(ax: "Axes | None") -> "Axes":
    if ax is not None:
        return ax
    return require("matplotlib.pyplot", "plot").subplots(figsize=(7.5, 4.8), layout="constrained")[1]


def _text(label: Any, longest: int = _LONGEST) -> str:
    """A user's label, on one line, cut in the middle if long, and never read as mathematics."""
    text = " ".join(str(label).split())
    if len(text) > longest:
        text = f"{text[: longest // 2]}…{text[1 - longest // 2 :]}"
    return text.replace("$", r"\$")


def _share(mass: float) -> str:
    return f"{100 * mass:.3g}%" if mass >= 1e-6 else "almost no mass"


def _note(ax: "Axes", text: str) -> None:
    ax.text(0.5, 0.5, text, transform=ax.transAxes, ha="center", va="center")


def _bars(ax: "Axes", bars: list[tuple[str, float, str, str]]) -> None:
    """Horizontal bars from the top down, each a label, a length, a colour and a note at its end."""
    labels, lengths, colours, notes = ([bar[k] for bar in bars] for k in range(4))
    drawn = ax.barh(range(len(bars)), np.array(lengths), color=colours or None)
    ax.bar_label(drawn, np.array(notes), padding=3, fontsize="small")
    ax.set_yticks(range(len(bars)), list(map(str, labels)), fontsize="small")
    longest = max((bar[1] for bar in bars), default=0.0)
    ax.set(xlim=(0, 1.35 * longest if longest > 1e-9 else 1), ylim=(max(len(bars), 4) - 0.4, -0.6))


def _radius_axis(ax: "Axes", radii: pd.Series) -> None:
    """A logarithmic axis, which is linear below the smallest positive radius if zero must show."""
    positive = radii[radii > 0]
    if len(positive) == len(radii):
        ax.set_xscale("log")
    elif len(positive):
        ax.set_xscale("symlog", linthresh=10 ** math.floor(math.log10(positive.min())), linscale=0.7)
        ax.autoscale(axis="x")
    ax.set_xlabel("radius")
