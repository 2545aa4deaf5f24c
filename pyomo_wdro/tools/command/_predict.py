"""``pyomo-wdro predict``."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import pandas as pd

from pyomo_wdro._files import write_atomically
from pyomo_wdro.problem._columns import positions
from pyomo_wdro.problem._predictor import LinearPredictor
from pyomo_wdro.tools.command._input import read
from pyomo_wdro.tools.command._output import as_csv, check_destination, note
from pyomo_wdro.tools.reading._labels import _fold
from pyomo_wdro.tools.reading._table import _texts


def run(arguments: Namespace) -> None:
    check_destination(arguments.out, arguments.file, arguments.predictor)
    predictor = LinearPredictor.load(arguments.predictor)
    schema, kept = predictor._schema, _texts(arguments.keep)
    levels = schema.levels | schema.one_hot
    numeric = [name for name in schema.numeric if name not in schema.indicators]
    # A predictor saved from Python may have names that are numbers or hold stray spaces.
    features = {name: _texts(str(name))[0] for name in (*numeric, *levels)}
    numbers, columns = [features[name] for name in numeric], [*features.values(), *kept]
    labels = [name for name in columns if name not in numbers]
    # Spellings are matched to the predictor's levels below, not to this file's commonest.
    table = read(arguments, columns=columns or None, numeric=numbers, categorical=labels, case="keep")

    rows = pd.DataFrame({name: table[heading] for name, heading in features.items()}, index=table.index)
    if arguments.case == "merge":
        for name, known in levels.items():
            rows[name] = _respelled(rows[name], known)
    results = {"prediction": predictor.predict(rows)}
    if predictor.task == "classification":
        results["score"] = predictor.decision_function(rows)
    output = table[list(dict.fromkeys(kept))].copy()
    for heading, values in results.items():
        while heading in output:
            heading += "_"
        output[heading] = values
    if arguments.out is None:
        sys.stdout.write(as_csv(output))
    else:
        write_atomically(arguments.out, as_csv(output))


def _respelled(column: pd.Series, levels: Sequence[Any]) -> pd.Series:
    """The column with each unknown label replaced by the one level that differs from it only in case."""
    labels, changes = column.dropna().unique().tolist(), {}
    folded = [_fold(str(level)) for level in levels]
    for label, place in zip(labels, positions(labels, levels), strict=True):
        if place < 0 and folded.count(_fold(label)) == 1:
            changes[label] = levels[folded.index(_fold(label))]
            note(f"in column {column.name!r}, {label!r} is read as {changes[label]!r}.")
    return column.astype(object).map(lambda label: changes.get(label, label)) if changes else column
