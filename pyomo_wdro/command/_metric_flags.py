"""The ground metric that the flags describe."""

import math
import re
from argparse import Namespace
from collections.abc import Hashable
from typing import Any

import numpy as np

from pyomo_wdro._errors import DataError, ModelError, warn
from pyomo_wdro._wording import listing
from pyomo_wdro.problem._data import MixedData, encoded
from pyomo_wdro.problem._level_costs import Cyclic, Ordinal
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.reading._options import tidy_names
from pyomo_wdro.reading._table import read_table

# Quarters, weekdays, months and hours. Any other number of levels may be part of a longer cycle.
_WHOLE_CYCLES = (4, 7, 12, 24)


def costed_columns(arguments: Namespace) -> list[str]:
    """The columns that have level costs, and so are categorical."""
    return [_split(given)[0] for given in (*arguments.ordinal, *arguments.cyclic, *arguments.level_costs)]


def cost_files(arguments: Namespace) -> list[str]:
    return [_split(given)[1] for given in arguments.level_costs]


def check_cost_flags(arguments: Namespace) -> None:
    for feature, path in map(_split, arguments.level_costs):
        if not path:
            raise DataError(f"--level-costs needs a file for {feature!r}, as in --level-costs {feature}=costs.csv.")


def metric_options(arguments: Namespace, data: MixedData) -> dict[str, Any]:
    """The arguments of `GroundMetric`."""
    levels, costs = encoded(data).schema.original_levels, {}
    for kind, flag in ((Ordinal, "ordinal"), (Cyclic, "cyclic"), (None, "level_costs")):
        for given in getattr(arguments, flag):
            name, text = _split(given)
            if (feature := column_called(name, levels)) in costs:
                raise ModelError(f"column {feature!r} is given level costs twice. Choose one flag.")
            if kind is None:
                costs[feature] = _table(feature, text)
            else:
                costs[feature] = kind(_order(text) if text else _sorted(feature, levels.get(feature, ()), flag))
    known = (*data.numeric, *levels)
    names = [part for name in arguments.frozen for part in ([name] if name in known else name.split(",")) if part]
    options = {name: getattr(arguments, name) for name in ("kappa_z", "kappa_y", "p")}
    frozen = [column_called(name, known) for name in names]
    return {"norm": float(arguments.norm), "level_costs": costs, "frozen": frozen, **options}


def metric_of(options: dict[str, Any], standardize: bool, data: MixedData) -> GroundMetric:
    return GroundMetric.standardized(data, **options) if standardize else GroundMetric(**options)


def column_called(name: str, columns: Any) -> Hashable:
    """A flag may differ from a header in case, spaces and underscores."""

    def key(text: Any) -> str:
        return "".join(str(text).replace("_", " ").casefold().split())

    return name if name in columns else next((each for each in columns if key(each) == key(name)), name)


def _split(given: str) -> tuple[str, str]:
    name, _, text = given.partition("=")
    return tidy_names(name)[0], text.strip()


def _order(text: str) -> list[Any]:
    """Levels between commas, where ``0..23`` stands for those whole numbers."""
    order: list[Any] = []
    for part in tidy_names(text.split(",")):
        ends = re.fullmatch(r"(-?\d{1,4})\.\.(-?\d{1,4})", part)
        order += range(int(ends[1]), int(ends[2]) + 1) if ends else [part]
    return order


def _sorted(feature: Hashable, levels: Any, flag: str) -> list[Any]:
    """Only numbers have an order of their own."""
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


def _table(feature: Hashable, path: str) -> Any:
    # The reader takes "inf" for no number. So read the numbers with it missing, and then the text to find it.
    spellings = ["inf", "Inf", "INF", "∞"]
    numbers = read_table(path, na_values=spellings)
    texts = read_table(path, categorical=list(numbers)).astype(object)
    # The levels *from* are in the first column, or in the only one that holds text.
    labels = [name for name in numbers if numbers[name].dtype.kind not in "iuf"]
    table = numbers.mask(texts.isin(spellings), math.inf).set_index(
        labels[0] if len(labels) == 1 else numbers.columns[0]
    )
    return table.rename(columns=lambda name: column_called(name, list(table.index)))
