"""From a file and flags to a table, and to training data with a role for each column."""

from argparse import Namespace
from typing import Any

import pandas as pd

from pyomo_wdro._errors import DataError
from pyomo_wdro.problem._data import MixedData
from pyomo_wdro.tools.reading._suspects import dates_and_ids
from pyomo_wdro.tools.reading._table import _texts, read_table

_READING = ("encoding", "separator", "decimal", "sheet", "header_line", "na_values", "case", "day_first")


def read(arguments: Namespace, **options: Any) -> pd.DataFrame:
    """The file, with its rows counted from 1 for the messages."""
    table = read_table(arguments.file, **{name: getattr(arguments, name) for name in _READING} | options)
    return table.set_axis(range(1, len(table) + 1))


def training_data(arguments: Namespace) -> tuple[MixedData, dict[str, str], int]:
    """The data, the role of each column in the file, and the number of rows in the file."""
    lists = {role: _texts(getattr(arguments, role)) for role in ("categorical", "numeric", "ignore")}
    try:
        table = read(arguments, **lists)
    except DataError as error:
        # A name may hold a comma, so "a,b" is a list only if no column is called that.
        joined = [name for names in lists.values() for name in names if "," in name]
        if not any(f"there is no column {name!r}" in str(error) for name in joined):
            raise
        lists = {
            role: _texts([part for name in names for part in name.split(",") if part]) for role, names in lists.items()
        }
        table = read(arguments, **lists)

    (target,) = _texts(arguments.target)
    weight = None if arguments.weight is None else _texts(arguments.weight)[0]
    declared = [*lists["categorical"], *lists["numeric"]]
    if both := [name for name in lists["ignore"] if name in (target, weight, *declared)]:
        raise DataError(f"column {both[0]!r} is in --ignore and has another role too. Choose one.")
    suspects = dates_and_ids(table) | {name: "is empty" for name in table if table[name].isna().all()}
    roles = {}
    for name in table:
        if name in (target, weight):
            roles[name] = "target" if name == target else "weight"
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
    )
    return data, roles | dict.fromkeys(lists["ignore"], "left out: it is in --ignore"), len(table)
