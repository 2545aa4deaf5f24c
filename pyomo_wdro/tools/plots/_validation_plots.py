"""Plots of a `CrossValidation`: its scores and its coefficients by radius."""

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from pyomo_wdro._errors import ModelError
from pyomo_wdro.tools.plots._drawing import (
    LEGEND_OUTSIDE,
    axes_or_new,
    check_source,
    label_text,
    legend_entry,
    set_radius_axis,
)
from pyomo_wdro.tools.selection._validation import CrossValidation, deviations_of, settings_of

if TYPE_CHECKING:
    from matplotlib.axes import Axes


def plot_validation(validation: CrossValidation, ax: "Axes | None" = None) -> "Axes":
    """Draw the score by radius with a band of one standard error, in a line for each choice of the other settings.

    Parameters
    ----------
    validation
        What `cross_validate` returned.
    ax
        The matplotlib Axes to draw on. By default those of a new figure.

    Returns
    -------
    Axes
        The Axes that were drawn on.

    Raises
    ------
    ModelError
        If the first argument is not what `cross_validate` returns.
    MissingDependencyError
        If a new figure is needed and matplotlib is not installed.

    Examples
    --------
    >>> import pandas as pd, pyomo_wdro as wdro
    >>> days = pd.DataFrame({"temp": range(12), "sold": [1, 2, 6, 5, 9, 9, 13, 15, 15, 19, 19, 23]})
    >>> data = wdro.MixedData(days, target="sold")
    >>> validation = wdro.cross_validate(data, loss=wdro.Huber(1), radii=[0.01, 5], cv=3, progress=False)
    >>> wdro.plot_validation(validation).get_ylabel()
    'validation loss'
    """
    check_source(validation, CrossValidation, "cross_validate")
    ax = axes_or_new(ax)
    table = validation.table
    others = settings_of(validation)[1:]
    varied = [name for name in others if table[name].nunique() > 1]
    for _, rows in table.groupby(others):
        label = ", ".join(f"{name} {rows[name].iloc[0]:g}" for name in varied) or "mean over the folds"
        (line,) = ax.plot(rows["radius"], rows["score"], marker=".", label=label)
        low = rows["score"] - rows["standard_error"]
        high = rows["score"] + rows["standard_error"]
        ax.fill_between(rows["radius"], low, high, color=line.get_color(), alpha=0.12, linewidth=0)
    choices = (("best", validation.best, "*"), ("one standard error", validation.one_standard_error, "o"))
    for name, row, marker in choices:
        label = f"{name}: radius {row['radius']:.3g}"
        ax.plot(row["radius"], row["score"], f"k{marker}", markersize=13, fillstyle="none", label=label)
    set_radius_axis(ax, table["radius"])
    ax.set_ylabel(f"validation {validation.scoring}")
    ax.legend(fontsize="small")
    return ax


def plot_paths(validation: CrossValidation, ax: "Axes | None" = None, *, top: int = 8) -> "Axes":
    """Draw each coefficient's mean over the folds by radius, at the best of the other settings.

    Slopes are per standard deviation, so that they compare with effects.

    Parameters
    ----------
    validation
        What `cross_validate` returned.
    ax
        The matplotlib Axes to draw on. By default those of a new figure.
    top
        How many of the largest coefficients are coloured and named. The others are grey.

    Returns
    -------
    Axes
        The Axes that were drawn on.

    Raises
    ------
    ModelError
        If the first argument is not what `cross_validate` returns, or the model has no single predictor.
    MissingDependencyError
        If a new figure is needed and matplotlib is not installed.

    Examples
    --------
    >>> import pandas as pd, pyomo_wdro as wdro
    >>> days = pd.DataFrame({"temp": range(12), "sold": [1, 2, 6, 5, 9, 9, 13, 15, 15, 19, 19, 23]})
    >>> data = wdro.MixedData(days, target="sold")
    >>> validation = wdro.cross_validate(data, loss=wdro.Huber(1), radii=[0.01, 5], cv=3, progress=False)
    >>> [text.get_text().strip() for text in wdro.plot_paths(validation).get_legend().get_texts()]
    ['temp', 'best radius']
    """
    check_source(validation, CrossValidation, "cross_validate")
    if validation.coefficients.empty:
        raise ModelError("the model has no single predictor, so there are no paths. Use frontier(..., report=...).")
    ax = axes_or_new(ax)
    candidates = _solved_candidates_like_the_best(validation)
    paths = _mean_paths(validation, candidates)
    largest_first = sorted((key for key in paths if paths[key].any()), key=lambda key: -paths[key].abs().max())
    for rank, (feature, level) in enumerate(largest_first):
        if rank < top:
            label = label_text(feature) if level is None else f"{label_text(feature)} = {label_text(level)}"
            ax.plot(paths[feature, level], marker=".", label=legend_entry(label))
        else:
            ax.plot(paths[feature, level], color="0.8", linewidth=0.8, zorder=1)
    ax.axvline(validation.best["radius"], color="k", linestyle=":", label=legend_entry("best radius"))
    set_radius_axis(ax, candidates["radius"])
    ax.set_ylabel("effect, or slope per standard deviation")
    ax.legend(fontsize="small", **LEGEND_OUTSIDE)
    return ax


def _solved_candidates_like_the_best(validation: CrossValidation) -> pd.DataFrame:
    """The settings of the candidates that have a score, and differ from the best one in their radius alone."""
    table = validation.table
    settings = settings_of(validation)
    is_like_the_best = (table[settings[1:]] == validation.best[settings[1:]]).all(axis=1)
    return table.loc[is_like_the_best & (table["status"] == "optimal"), settings]


def _mean_paths(validation: CrossValidation, candidates: pd.DataFrame) -> dict[tuple[Any, Any], pd.Series]:
    """For each feature and level, the coefficient's mean over the folds by radius. A slope has the level None."""
    deviations = deviations_of(validation)
    values: dict[tuple[Any, Any], dict[float, list[float]]] = {}
    for row in validation.coefficients.merge(candidates).itertuples():
        if row.level is None and row.feature == "(intercept)":
            continue
        unit = deviations.get(row.feature, 1.0) if row.level is None else 1.0
        by_radius = values.setdefault((row.feature, row.level), {})
        by_radius.setdefault(row.radius, []).append(unit * row.coefficient)
    return {
        key: pd.Series({radius: np.mean(by_fold) for radius, by_fold in by_radius.items()})
        for key, by_radius in values.items()
    }
