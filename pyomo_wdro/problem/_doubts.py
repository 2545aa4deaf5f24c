"""Warnings about a table that can be fitted, but may not mean what it seems to."""

from collections.abc import Hashable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Message, Option, Wording
from pyomo_wdro._arrays import FloatArray, IntArray
from pyomo_wdro._errors import warn
from pyomo_wdro._wording import listing
from pyomo_wdro.problem._columns import first_row
from pyomo_wdro.problem._one_hot import undeclared
from pyomo_wdro.problem._outliers import outliers
from pyomo_wdro.reading._text_column import Column
from pyomo_wdro.reading._totals import find_totals

# Most columns show within this many rows that they are not all zeros and ones.
_GLANCE = 50
_SPELLED_OUT = 8
# With this many levels a feature is more likely a column of names, and a fit takes far longer.
_MANY_LEVELS = 500

Numeric = Mapping[Hashable, FloatArray]
Categorical = Mapping[Hashable, tuple[Sequence[Any], IntArray]]


def warn_of_one_hot(numeric: Numeric, categorical: Categorical) -> None:
    """Name the columns that spell one category between them."""
    binary = {
        name: values == 1
        for name, values in numeric.items()
        if all(((part == 0) | (part == 1)).all() for part in (values[:_GLANCE], values))
    }
    binary |= {name: codes == 1 for name, (levels, codes) in categorical.items() if tuple(levels) == (False, True)}
    if groups := list(undeclared({name: bits for name, bits in binary.items() if bits.any() and not bits.all()})):
        feature, names = groups[0]
        option = Option("one_hot", {feature: names if len(names) <= _SPELLED_OUT else [...]})
        warn(
            f"these columns look one-hot encoded: {'; '.join(listing(names, _SPELLED_OUT) for _, names in groups)}. "
            "The adversary moves each by itself, to values that are no level. Fold them back, as in ",
            option,
            ".",
        )


def warn_of_many_levels(name: Hashable, count: int) -> None:
    """Say, before a fit starts, that a feature's levels will make it long."""
    if count >= _MANY_LEVELS:
        way_out = Wording(
            python="leave it out. If they are meant, make it a pandas Categorical.",
            command=Message("leave it out with ", Option("ignore", [name]), "."),
        )
        warn(
            f"column {name!r} has {count:,} levels, and each gets a coefficient, so a fit may take long. "
            "Merge its rare levels, or ",
            way_out,
        )


def warn_of_outliers(name: Hashable, values: FloatArray, rows: pd.Series) -> None:
    """Name the first cell that is absurdly far from the rest of its column. `rows` has the rows' labels."""
    if not len(far := outliers(values)):
        return
    is_far = np.isin(values, far)
    others = values[~is_far]
    count = np.count_nonzero(is_far)
    more = f" and {count - 1:,} more such cell(s)" if count > 1 else ""
    codes = Option("na_values", [f"{value:.15g}" for value in far])
    warn(
        f"column {name!r} has {values[is_far][0]:.15g} ({first_row(rows, is_far)}){more}, far from its other values, "
        f"which lie between {np.nanmin(others):.12g} and {np.nanmax(others):.12g}. That distorts a standardized "
        "metric. Correct it, or declare it missing",
        Wording(python=Message(": make it NaN, or read the file with ", codes), command=Message(" with ", codes)),
        ".",
    )


def warn_of_totals(numeric: Numeric, categorical: Categorical, target: pd.Series) -> None:
    """Name a row that is labelled as a total and adds up others. It stays, since rows must match the user's."""
    rows = range(len(target))
    labels = [Column(str(name), list(map(str, levels)), codes, rows) for name, (levels, codes) in categorical.items()]
    last = [target.to_numpy(dtype=float)] if target.dtype.kind in "iuf" else []
    if (totals := find_totals(labels, lambda: [*numeric.values(), *last], len(rows), bare_end=False).sure).any():
        warn(
            f"{np.count_nonzero(totals)} row(s) add up others, first {first_row(target, totals)}. "
            "They are fitted as samples: drop them if they are totals."
        )
