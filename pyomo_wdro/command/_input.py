"""Reading the file that the command line names, and making training data of it with a role for each column."""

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
from pyomo_wdro.reading._dates_and_ids import dates_and_ids
from pyomo_wdro.reading._options import ReadingOptions, tidy_names
from pyomo_wdro.reading._table import LoadedTable, load

# The flags that are passed to the reader unchanged.
_READING_FLAGS = ("encoding", "separator", "decimal", "sheet", "header_line", "case", "day_first", "totals")


def reading_options(arguments: Namespace) -> ReadingOptions:
    """What the flags say about reading the file."""
    flags = {name: getattr(arguments, name) for name in _READING_FLAGS}
    return ReadingOptions(**flags, na_values=tidy_names(arguments.na_values), any_case=True, strict_dates=False)


def read(arguments: Namespace, **options: Any) -> LoadedTable:
    """Read the file as the flags and these further `ReadingOptions` say. Rows are numbered from 1, for the messages."""
    with showing(f"reading {arguments.file}"):
        table = load(arguments.file, replace(reading_options(arguments), **options))
    index = pd.RangeIndex(1, len(table.frame) + 1, name=DATA_ROW)
    table.frame.index = index
    table.verbatim.index = index
    return table


def training_data(arguments: Namespace) -> tuple[MixedData, dict[str, str], int]:
    """The data, the role of each column in the file, and the number of rows in the file."""
    (target,) = tidy_names(arguments.target)
    weight = None if arguments.weight is None else tidy_names(arguments.weight)[0]
    target_and_weight = [target] if weight is None else [target, weight]
    table, by_role = _read_with_roles(arguments, target_and_weight)
    declared = [*by_role["categorical"], *by_role["numeric"]]
    if both := [name for name in by_role["ignore"] if name in target_and_weight + declared]:
        raise DataError(f"column {both[0]!r} is in --ignore and has another role too. Choose one.")
    one_hot = dict(
        _one_hot_group(given, [name for name in table if name not in target_and_weight]) for given in arguments.one_hot
    )
    members = {name: feature for feature, names in one_hot.items() for name in names}
    reasons_to_omit = _unusable(table) | dates_and_ids(table)
    roles = {}
    for name in table:
        if name in target_and_weight:
            roles[name] = "target" if name == target else "weight"
        elif name in members:
            roles[name] = f"a level of {members[name]}"
        elif name in reasons_to_omit and name not in declared:
            roles[name] = f"left out: it {reasons_to_omit[name]}"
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
    roles |= dict.fromkeys(one_hot, "categorical") | dict.fromkeys(by_role["ignore"], "left out: it is in --ignore")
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


def _read_with_roles(arguments: Namespace, required: list[str]) -> tuple[pd.DataFrame, dict[str, list[str]]]:
    """Read the table. Also return the columns that the flags declare "categorical", "numeric" and "ignore"."""
    by_role = {role: tidy_names(getattr(arguments, role)) for role in ("categorical", "numeric", "ignore")}
    combined = [name for given in arguments.combine for name in tidy_names(given.split(","))]
    one_hot_features = {given.partition("=")[0].strip() for given in arguments.one_hot}
    # A column that is combined or given level costs must be categorical, unless --one-hot creates it.
    implied = [name for name in (*costed_columns(arguments), *combined) if name not in one_hot_features]
    by_role["categorical"] = list(dict.fromkeys([*by_role["categorical"], *implied]))
    table = read(arguments, required=required, comma_lists=True, **by_role)
    return table.frame, {role: getattr(table.options, role) for role in by_role}


def _one_hot_group(given: str, names: list[str]) -> tuple[str, list[Hashable]]:
    """The feature and its 0/1 columns for one value of --one-hot, which is FEATURE or FEATURE=COL,COL."""
    feature, _, listed = (part.strip() for part in given.partition("="))
    columns = [*tidy_names(listed.split(","))] if listed else members_of(feature, names)
    if not columns:
        raise DataError(f"no column is called like {feature}_level. List them, as in --one-hot {feature}=COL,COL.")
    return feature, list(columns)
