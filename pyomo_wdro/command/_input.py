"""From a file and flags to a table, and to training data with a role for each column."""

from argparse import Namespace
from collections.abc import Hashable
from dataclasses import replace
from typing import Any

import pandas as pd

from pyomo_wdro._errors import DataError, warn
from pyomo_wdro.command._metric_flags import column_called, costed_columns
from pyomo_wdro.command._status_line import showing
from pyomo_wdro.problem._columns import DATA_ROW, MAX_LEVELS
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.problem._one_hot import members_of
from pyomo_wdro.reading._options import Options, tidy_names
from pyomo_wdro.reading._suspects import dates_and_ids
from pyomo_wdro.reading._table import Table, load

_READING = ("encoding", "separator", "decimal", "sheet", "header_line", "case", "day_first", "totals")


def reading_options(arguments: Namespace) -> Options:
    """What the flags say about reading the file."""
    flags = {name: getattr(arguments, name) for name in _READING}
    return Options(**flags, na_values=tidy_names(arguments.na_values), any_case=True, strict_dates=False)


def read(arguments: Namespace, **options: Any) -> Table:
    """The file, with its rows counted from 1 for the messages."""
    with showing(f"reading {arguments.file}"):
        table = load(arguments.file, replace(reading_options(arguments), **options))
    table.frame.index = table.verbatim.index = pd.RangeIndex(1, len(table.frame) + 1, name=DATA_ROW)
    return table


def training_data(arguments: Namespace) -> tuple[MixedData, dict[str, str], int]:
    """The data, the role of each column in the file, and the number of rows in the file."""
    (target,) = tidy_names(arguments.target)
    weight = None if arguments.weight is None else tidy_names(arguments.weight)[0]
    special = [target] if weight is None else [target, weight]
    table, lists = _with_roles(arguments, special)
    declared = [*lists["categorical"], *lists["numeric"]]
    if both := [name for name in lists["ignore"] if name in special + declared]:
        raise DataError(f"column {both[0]!r} is in --ignore and has another role too. Choose one.")
    one_hot = dict(_group(given, [name for name in table if name not in special]) for given in arguments.one_hot)
    members = {name: feature for feature, names in one_hot.items() for name in names}
    suspects = _unusable(table) | dates_and_ids(table)
    roles = {}
    for name in table:
        if name in special:
            roles[name] = "target" if name == target else "weight"
        elif name in members:
            roles[name] = f"a level of {members[name]}"
        elif name in suspects and name not in declared:
            roles[name] = f"left out: it {suspects[name]}"
        else:
            roles[name] = "numeric" if table[name].dtype.kind in "iuf" else "categorical"
    data = MixedData(
        table,
        target,
        numeric=[name for name in roles if roles[name] == "numeric"],
        categorical=[name for name in roles if roles[name] == "categorical"],
        weight=weight,
        positive=arguments.positive,
        missing=arguments.missing,
        one_hot=one_hot,
    )
    for given in arguments.combine:
        data = data.combine([column_called(name, data.categorical) for name in tidy_names(given.split(","))])
    if not data.numeric and not data.categorical:
        warn("no feature is left, so the predictor is only an intercept. Name some in --numeric or --categorical.")
    roles |= dict.fromkeys(one_hot, "categorical") | dict.fromkeys(lists["ignore"], "left out: it is in --ignore")
    return data, roles, len(table)


def _unusable(table: pd.DataFrame) -> dict[Hashable, str]:
    """The columns that cannot be features, each with a reason that completes "it ..."."""
    reasons: dict[Hashable, str] = {}
    for name, column in table.items():
        if column.isna().all():
            reasons[name] = "is empty"
        elif column.dtype.kind not in "iuf" and (levels := column.nunique()) > MAX_LEVELS:
            reasons[name] = f"has {levels:,} levels, and the limit is {MAX_LEVELS:,}"
    return reasons


def _with_roles(arguments: Namespace, required: list[str]) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """The table, and the columns that the flags list for each role."""
    lists = {role: tidy_names(getattr(arguments, role)) for role in ("categorical", "numeric", "ignore")}
    joined = [name for given in arguments.combine for name in tidy_names(given.split(","))]
    folded = {given.partition("=")[0].strip() for given in arguments.one_hot}
    implied = [name for name in (*costed_columns(arguments), *joined) if name not in folded]
    lists["categorical"] = list(dict.fromkeys([*lists["categorical"], *implied]))
    table = read(arguments, required=required, comma_lists=True, **lists)
    return table.frame, {role: getattr(table.options, role) for role in lists}


def _group(given: str, names: list[str]) -> tuple[str, list[Hashable]]:
    """The feature and the columns that one value of --one-hot names."""
    feature, _, listed = (part.strip() for part in given.partition("="))
    columns = [*tidy_names(listed.split(","))] if listed else members_of(feature, names)
    if not columns:
        raise DataError(f"no column is called like {feature}_level. List them, as in --one-hot {feature}=COL,COL.")
    return feature, list(columns)
