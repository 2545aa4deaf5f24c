"""The ground metric that the flags describe."""

import math
from argparse import Namespace
from collections.abc import Hashable
from typing import Any

from pyomo_wdro._errors import DataError, ModelError
from pyomo_wdro._wording import listing
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._level_costs import Cyclic, Ordinal
from pyomo_wdro.problem._metric import GroundMetric
from pyomo_wdro.reading._options import tidy_names
from pyomo_wdro.reading._table import read_table


def costed_columns(arguments: Namespace) -> list[str]:
    """The columns that have level costs, and so are categorical."""
    return [_split(given)[0] for given in (*arguments.ordinal, *arguments.cyclic, *arguments.level_costs)]


def metric_options(arguments: Namespace, data: MixedData) -> dict[str, Any]:
    """The arguments of `GroundMetric`."""
    levels, costs = data._schema.original_levels, {}
    for kind, flag in ((Ordinal, "ordinal"), (Cyclic, "cyclic"), (None, "level_costs")):
        for given in getattr(arguments, flag):
            name, text = _split(given)
            if (feature := column_called(name, levels)) in costs:
                raise ModelError(f"column {feature!r} is given level costs twice. Choose one flag.")
            if kind is None:
                costs[feature] = _table(feature, text)
            else:
                costs[feature] = kind(
                    tidy_names(text.split(",")) if text else _sorted(feature, levels.get(feature, ()), flag)
                )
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


def _sorted(feature: Hashable, levels: Any, flag: str) -> list[Any]:
    """Only numbers have an order of their own."""
    try:
        return sorted(levels, key=float)
    except (TypeError, ValueError):
        raise ModelError(
            f"the levels of {feature!r} are not all numbers, so give their order, as in --{flag} {feature}=A,B,C. "
            f"They are: {listing(levels)}."
        ) from None


def _table(feature: Hashable, path: str) -> Any:
    if not path:
        raise DataError(f"--level-costs needs a file for {feature!r}, as in --level-costs {feature}=costs.csv.")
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
