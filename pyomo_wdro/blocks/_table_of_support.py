"""A table that stands in for the data of a `ForAll` that has only a support."""

import numpy as np
import pandas as pd

from pyomo_wdro._errors import ModelError
from pyomo_wdro.adversary._region import parts_of, region_of
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._supports import Box, Ellipsoid, Polyhedron

# A solver finds the ends of a column that is tied to others. Below this fraction of theirs, its width is rounding.
_ROUNDING = 1e-7


def table_of_support(support: object) -> MixedData:
    """Rows that span a support, in the columns that it names. They give each column a typical size."""
    parts = parts_of(support)
    if not all(isinstance(part, Box | Polyhedron | Ellipsoid) for part in parts):
        raise ModelError(f"a support must be a Box, a Polyhedron, an Ellipsoid or a list of them, not {support!r}.")
    names = list(dict.fromkeys(name for part in parts for name in part.columns))
    if not names:
        raise ModelError("a ForAll needs data=... or support=..., to know the columns of a row.")
    zero = np.zeros(len(names))
    region = region_of(support, MixedData(pd.DataFrame([zero], columns=names), numeric=names), names)

    start = region.farthest(zero, zero, zero + 1)
    if start is None:
        raise ModelError("the support is empty: its constraints contradict each other. Loosen one.")
    rows = [start]
    for direction in (*np.eye(len(names)), *-np.eye(len(names))):
        end = region.farthest(direction, start, zero + 1)
        if end is None and not region.linked @ direction:
            # On an open side, the only hint of a size is the other end.
            end = start + direction * (abs(start @ direction) or 1.0)
        if end is not None:
            rows.append(end)
    points = np.array(rows)
    widths = np.ptp(points, axis=0)
    is_pinned = region.linked & (widths <= _ROUNDING * widths[region.linked].max(initial=0))
    points[:, is_pinned] = start[is_pinned]
    return MixedData(pd.DataFrame(np.unique(points, axis=0), columns=names), numeric=names)
