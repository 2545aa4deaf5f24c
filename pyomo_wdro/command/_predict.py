"""``pyomo-wdro predict``: apply a saved predictor to the rows of a file."""

import sys
from argparse import Namespace
from collections.abc import Sequence
from typing import Any

import pandas as pd

from pyomo_wdro._errors import DataError
from pyomo_wdro._files import write_atomically
from pyomo_wdro.command._input import read
from pyomo_wdro.command._messages import note
from pyomo_wdro.command._output import check_destination
from pyomo_wdro.command._writing import as_csv, has_types, writer_for
from pyomo_wdro.problem._columns import positions
from pyomo_wdro.problem._predictor import LinearPredictor, predictions_from, schema_of
from pyomo_wdro.problem._schema import Schema
from pyomo_wdro.reading._labels import folded
from pyomo_wdro.reading._notation import Notation, attach
from pyomo_wdro.reading._options import tidy_names


def run(arguments: Namespace) -> None:
    """Write the predictions after the columns of --keep, to --out or as CSV to standard output."""
    check_destination(arguments.out, arguments.file, arguments.predictor)
    write = None if arguments.out is None else writer_for(arguments.out)
    predictor = _load(arguments.predictor, arguments.file)
    rows, output = _rows(arguments, schema_of(predictor))
    scores = predictor.decision_function(rows)
    results = {"prediction": predictions_from(predictor, scores)}
    if predictor.task == "classification":
        results["score"] = scores
    for heading, values in results.items():
        # A kept column may have the same name.
        while heading in output:
            heading += "_"
        output[heading] = values
    if write is None:
        sys.stdout.write(as_csv(output))
    else:
        write_atomically(arguments.out, write(output))


def _load(path: str, table: str) -> LinearPredictor:
    """Load the predictor at `path`. If that fails and `table` is a predictor, say that the two are swapped."""
    try:
        return LinearPredictor.load(path)
    except DataError as error:
        try:
            LinearPredictor.load(table)
        except DataError:
            raise error from None
    raise DataError(f"the files are in the wrong order. The predictor comes first: predict {table} {path}.")


def _rows(arguments: Namespace, schema: Schema) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Read the file. Return the features under the predictor's names, and the columns of --keep as they are written."""
    levels = schema.original_levels | schema.one_hot
    numeric = [name for name in schema.numeric if name not in schema.indicators]
    # A feature that was fitted from one-hot columns may come as one column or as those 0/1 columns.
    optional = [name for feature, each in schema.folded.items() for name in (feature, *each.levels)]
    # A predictor saved from Python may have names that are numbers or hold stray spaces.
    headings = {name: tidy_names(str(name))[0] for name in (*numeric, *levels, *optional)}
    table = read(
        arguments,
        columns=[heading for name, heading in headings.items() if name not in optional],
        optional=[headings[name] for name in optional],
        numeric=[headings[name] for name in numeric],
        categorical=[heading for name, heading in headings.items() if name not in numeric],
        verbatim=tidy_names(arguments.keep),
        verbatim_types=arguments.out is not None and has_types(arguments.out),
        fitted={
            headings[name]: Notation(decimal=reading.decimal, missing=reading.missing)
            for name, reading in schema.readings.items()
            if name in headings
        },
        # Spellings are matched to the predictor's levels below, not to this file's commonest.
        case="keep",
    )
    present = {name: table.frame[heading] for name, heading in headings.items() if heading in table.frame}
    rows = pd.DataFrame(present, index=table.frame.index)
    for name in levels:
        if arguments.case == "merge" and name in present:
            rows[name] = _respelled(rows[name], levels[name])
    # The reader has already checked each decimal mark against the training data, so only the units need comparing.
    attach(rows, {name: Notation(unit=table.notations[headings[name]].unit) for name in numeric})
    return rows, table.verbatim


def _respelled(column: pd.Series, levels: Sequence[Any]) -> pd.Series:
    """The column with each unknown label replaced by the one level that differs from it only in case."""
    labels = column.dropna().unique().tolist()
    changes = {}
    known = [folded(str(level)) for level in levels]
    for label, place in zip(labels, positions(labels, levels), strict=True):
        if place < 0 and known.count(folded(label)) == 1:
            changes[label] = levels[known.index(folded(label))]
            note(f"in column {column.name!r}, {label!r} is read as {changes[label]!r}.")
    return column.astype(object).map(lambda label: changes.get(label, label)) if changes else column
