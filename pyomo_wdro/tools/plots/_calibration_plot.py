"""The plot of a calibration."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from pyomo_wdro._errors import ModelError
from pyomo_wdro._wording import listing
from pyomo_wdro.tools.calibration._calibration import Calibration
from pyomo_wdro.tools.plots._drawing import (
    axes_or_new,
    check_source,
    label_text,
    mark_failures,
    new_figure,
    set_radius_axis,
)

if TYPE_CHECKING:
    from matplotlib.axes import Axes

# A new figure has a panel for at most this many blocks.
_MOST_PANELS = 6


def plot_calibration(calibration: Calibration, ax: "Axes | None" = None, *, block: str | None = None) -> "Axes":
    """Draw a block's promise, its held-out value and the confidence limit by radius, and mark the chosen radius.

    Parameters
    ----------
    calibration
        What `calibrate` returned.
    ax
        The matplotlib Axes to draw one block on. By default a new figure has a panel for each of up to six blocks.
    block
        The name of the one block to draw. By default the blocks that fail at the most radii come first.

    Returns
    -------
    Axes
        The Axes of the first block.

    Raises
    ------
    ModelError
        If the first argument is not what `calibrate` returns, or it has no such block.
    MissingDependencyError
        If a new figure is needed and matplotlib is not installed.

    Examples
    --------
    >>> import numpy as np, pandas as pd, pyomo_wdro as wdro
    >>> data = wdro.MixedData(pd.DataFrame({"sold": np.arange(30.0)}), target="sold")
    >>> calibration = wdro.calibrate(data, loss=wdro.Pinball(0.8), kappa_y=1, radii=[0, 1], cv=2, progress=False)
    >>> [line.get_label() for line in wdro.plot_calibration(calibration).lines]
    ['promise', 'confidence limit', 'held out', 'radius 1']
    """
    check_source(calibration, Calibration, "calibrate")
    table = calibration.table
    names = list(table.groupby("block", sort=False)["kept"].sum().sort_values(kind="stable").index)
    if block is not None:
        if str(block) not in names:
            raise ModelError(f"the calibration has no block '{block}'. Choose from: {listing(names)}.")
        names = [str(block)]
    if ax is None and len(names) > 1:
        count = min(len(names), _MOST_PANELS)
        panels = list(new_figure(7.5, 1 + 2.5 * count).subplots(count, sharex=True))
    else:
        panels = [axes_or_new(ax)]
    for panel, name in zip(panels, names, strict=False):
        _draw_block(panel, table[table["block"] == name], calibration.radius)
        panel.set_ylabel(label_text(name))
    panels[0].legend(fontsize="small")
    return panels[0]


def _draw_block(ax: "Axes", rows: pd.DataFrame, chosen: float) -> None:
    values = rows[["promise", "limit", "held_out"]].replace(np.inf, np.nan)
    ax.plot(rows["radius"], values["promise"], "C0", marker="o", label="promise")
    ax.plot(rows["radius"], values["limit"], "C1", marker=".", label="confidence limit")
    ax.plot(rows["radius"], values["held_out"], "C1:", marker=".", label="held out")
    ax.axvline(chosen, color="k", linestyle=":", label=f"radius {chosen:g}")
    mark_failures(ax, rows)
    # A radius that was not solved has no line, but its status must be in view.
    ax.update_datalim([(radius, 0) for radius in rows["radius"]], updatey=False)
    set_radius_axis(ax, rows["radius"])
