"""The ground metric that the flags describe."""

import math
import re
from argparse import Namespace
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._errors import DataError, ModelError, warn
from pyomo_wdro._wording import listing
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._level_costs import Cyclic, Ordinal
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.reading._options import tidy_names
from pyomo_wdro.reading._table import read_table

# The numbers of quarters, weekdays, months and hours. Any other number of levels may be part of a longer cycle.
_WHOLE_CYCLES = (4, 7, 12, 24)
# The ways in which a table of level costs may forbid a change.
_INFINITY = ["inf", "Inf", "INF", "∞"]


def costed_columns(arguments: Namespace) -> list[str]:
    """The columns that have level costs, and so are categorical."""
    return [_split(given)[0] for given in (*arguments.ordinal, *arguments.cyclic, *arguments.level_costs)]


def cost_files(arguments: Namespace) -> list[str]:
    """The files that --level-costs names."""
    return [_split(given)[1] for given in arguments.level_costs]


def check_cost_flags(arguments: Namespace) -> None:
    """Refuse a use of --level-costs that names no file."""
    for feature, path in map(_split, arguments.level_costs):
        if not path:
            raise DataError(f"--level-costs needs a file for {feature!r}, as in --level-costs {feature}=costs.csv.")


def metric_options(arguments: Namespace, data: MixedData) -> dict[str, Any]:
    """The arguments of `GroundMetric` that the flags give."""
    levels = encoded(data).schema.original_levels
    return {
        "norm": float(arguments.norm),
        "kappa_z": arguments.kappa_z,
        "kappa_y": arguments.kappa_y,
        "p": arguments.p,
        "level_costs": _level_costs(arguments, levels),
        "frozen": _frozen_columns(arguments.frozen, (*data.numeric, *levels)),
    }


def metric_of(options: dict[str, Any], standardize: bool, data: MixedData) -> GroundMetric:
    """The metric with these `metric_options`. With `standardize`, it measures in the standard deviations of `data`."""
    return GroundMetric.standardized(data, **options) if standardize else GroundMetric(**options)


def column_called(name: str, columns: Any) -> Hashable:
    """The column that a flag means by `name`, apart from case, spaces and underscores. Without one, `name` itself."""

    def key(text: Any) -> str:
        return "".join(str(text).replace("_", " ").casefold().split())

    return name if name in columns else next((each for each in columns if key(each) == key(name)), name)


def _level_costs(arguments: Namespace, levels: Mapping[Hashable, Any]) -> dict[Hashable, Any]:
    """The level costs of each column that --ordinal, --cyclic or --level-costs lists."""
    costs: dict[Hashable, Any] = {}
    for flag in ("ordinal", "cyclic", "level_costs"):
        for name, text in map(_split, getattr(arguments, flag)):
            feature = column_called(name, levels)
            if feature in costs:
                raise ModelError(f"column {feature!r} is given level costs twice. Choose one flag.")
            if flag == "level_costs":
                costs[feature] = _cost_table(text)
            else:
                order = _listed_order(text) if text else _numeric_order(feature, levels.get(feature, ()), flag)
                costs[feature] = Ordinal(order) if flag == "ordinal" else Cyclic(order)
    return costs


def _frozen_columns(words: list[str], columns: tuple[Hashable, ...]) -> list[Hashable]:
    """The columns that --frozen lists. Commas separate names, except in a word that is itself a column's name."""
    names = []
    for word in words:
        names += [word] if word in columns else word.split(",")
    return [column_called(name, columns) for name in names if name]


def _split(given: str) -> tuple[str, str]:
    """The two sides of ``COL=TEXT``. The text may be empty."""
    name, _, text = given.partition("=")
    return tidy_names(name)[0], text.strip()


def _listed_order(text: str) -> list[Any]:
    """The levels between the commas of `text`, where ``0..23`` stands for those whole numbers."""
    order: list[Any] = []
    for part in tidy_names(text.split(",")):
        ends = re.fullmatch(r"(-?\d{1,4})\.\.(-?\d{1,4})", part)
        order += range(int(ends[1]), int(ends[2]) + 1) if ends else [part]
    return order


def _numeric_order(feature: Hashable, levels: Any, flag: str) -> list[Any]:
    """The levels in rising order, for a flag that lists none. Only numbers have such an order."""
    try:
        order = sorted(levels, key=float)
    except (TypeError, ValueError):
        raise ModelError(
            f"the levels of {feature!r} are not all numbers, so give their order, as in --{flag} {feature}=A,B,C. "
            f"They are: {listing(levels)}."
        ) from None
    steps = np.diff(list(map(float, order)))
    if not np.allclose(steps, steps[:1]) or (flag == "cyclic" and len(order) not in _WHOLE_CYCLES):
        warn(
            f"--{flag} {feature} counts steps among the levels in the file: {listing(order)}. "
            f"If there are others, list them all, as in --{flag} {feature}=0..23."
        )
    return order


def _cost_table(path: str) -> pd.DataFrame:
    """The table of level costs in a file, with a row for each level *from* and a column for each level *to*."""
    # To the reader, "inf" is not a number. So read the numbers with it as missing, and then the text to find it.
    numbers = read_table(path, na_values=_INFINITY)
    texts = read_table(path, categorical=list(numbers)).astype(object)
    # The levels *from* are in the only column that holds text, or else in the first.
    text_columns = [name for name in numbers if numbers[name].dtype.kind not in "iuf"]
    origins = text_columns[0] if len(text_columns) == 1 else numbers.columns[0]
    table = numbers.mask(texts.isin(_INFINITY), math.inf).set_index(origins)
    return table.rename(columns=lambda name: column_called(name, list(table.index)))
