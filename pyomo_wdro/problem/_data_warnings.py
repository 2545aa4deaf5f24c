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
from pyomo_wdro.problem._one_hot import undeclared_groups
from pyomo_wdro.problem._outliers import outliers
from pyomo_wdro.reading._text_column import Column
from pyomo_wdro.reading._totals import find_totals

# The test for a 0/1 column tries this many rows first, which rules out most columns at little cost.
_FIRST_ROWS = 50
# A warning lists at most this many columns of a group.
_MOST_NAMES_SHOWN = 8
# With this many levels a feature is more likely a column of names, and a fit takes far longer.
_MANY_LEVELS = 500

# The values of each numeric feature.
Numeric = Mapping[Hashable, FloatArray]
# The levels of each categorical feature, and each row's place among them.
Categorical = Mapping[Hashable, tuple[Sequence[Any], IntArray]]


def warn_of_one_hot(numeric: Numeric, categorical: Categorical) -> None:
    """Warn of groups of 0/1 columns that look like the one-hot encoding of one categorical feature."""
    binary = {
        name: values == 1
        for name, values in numeric.items()
        if all(((part == 0) | (part == 1)).all() for part in (values[:_FIRST_ROWS], values))
    }
    binary |= {name: codes == 1 for name, (levels, codes) in categorical.items() if tuple(levels) == (False, True)}
    varying = {name: bits for name, bits in binary.items() if bits.any() and not bits.all()}
    if groups := list(undeclared_groups(varying)):
        feature, names = groups[0]
        option = Option("one_hot", {feature: names if len(names) <= _MOST_NAMES_SHOWN else [...]})
        listed = "; ".join(listing(columns, _MOST_NAMES_SHOWN) for _, columns in groups)
        warn(
            f"these columns look one-hot encoded: {listed}. "
            "The adversary moves each by itself, to values that are no level. Fold them back, as in ",
            option,
            ".",
        )


def warn_of_many_levels(name: Hashable, count: int) -> None:
    """Warn if a feature has so many levels that a fit may take long."""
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
    """Warn of the first extreme outlier in a numeric column. The index of `rows` holds the rows' labels."""
    if not len(far := outliers(values)):
        return
    is_far = np.isin(values, far)
    others = values[~is_far]
    count = np.count_nonzero(is_far)
    more = f" and {count - 1:,} more such cell(s)" if count > 1 else ""
    na_values = Option("na_values", [f"{value:.15g}" for value in far])
    warn(
        f"column {name!r} has {values[is_far][0]:.15g} ({first_row(rows, is_far)}){more}, far from its other values, "
        f"which lie between {np.nanmin(others):.12g} and {np.nanmax(others):.12g}. That distorts a standardized "
        "metric. Correct it, or declare it missing",
        Wording(
            python=Message(": make it NaN, or read the file with ", na_values), command=Message(" with ", na_values)
        ),
        ".",
    )


def warn_of_totals(numeric: Numeric, categorical: Categorical, target: pd.Series) -> None:
    """Warn of rows that are labelled as totals and add up other rows.

    They are not dropped, because the data's rows must match those of the user's table.
    """
    rows = range(len(target))
    labels = [Column(str(name), list(map(str, levels)), codes, rows) for name, (levels, codes) in categorical.items()]
    numeric_target = [target.to_numpy(dtype=float)] if target.dtype.kind in "iuf" else []
    totals = find_totals(labels, lambda: [*numeric.values(), *numeric_target], len(rows), bare_end=False).sure
    if totals.any():
        warn(
            f"{np.count_nonzero(totals)} row(s) add up others, first {first_row(target, totals)}. "
            "They are fitted as samples: drop them if they are totals."
        )
