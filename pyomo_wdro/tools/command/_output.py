"""What the commands write: messages in terms of flags, strict JSON and inert CSV."""

import ast
import csv
import io
import json
import math
import os
import re
import shlex
import sys
from typing import Any

import pandas as pd

from pyomo_wdro._errors import DataError
from pyomo_wdro.problem._columns import plain

_KEYWORDS = (
    "categorical|numeric|ignore|encoding|separator|decimal|sheet|header_line|na_values|case|day_first|"
    "missing|positive|solver|time_limit|alpha"
)
_QUOTED = r"""(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")"""
_OPTION = re.compile(rf"\b({_KEYWORDS})=(\[?{_QUOTED}\]?|\[?\.\.\.\]?|True|False|\d+)")
# Advice that only the Python interface can follow.
_PHRASES = {
    r"Declare it with levels=.*": "Correct it, or fit on a file that has it.",
    r"Leave it out, merge its rare levels, or declare .*": "Merge its rare levels, or use --ignore.",
    r"Write one with LinearPredictor\.save\.": "Write one with pyomo-wdro fit --out.",
    r"\bmethod='(\w+)'": r"--methods \1",
    r"(\(|first in )row (\d+)": r"\1data row \2",
}
_NUMBER = re.compile(r"[+-](\d+[.,]?\d*([eE][+-]?\d+)?)?")


def note(text: str) -> None:
    """One line on standard error."""
    print("pyomo-wdro:", " ".join(text.splitlines()), file=sys.stderr)


def in_flags(message: str) -> str:
    """A library message, with its ways out as flags in place of keyword arguments."""
    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    return _OPTION.sub(_flag, message)


def _flag(match: re.Match[str]) -> str:
    flag, value = "--" + match[1].replace("_", "-"), match[2]
    if value in ("True", "False"):
        return flag if value == "True" else "--month-first"
    if value.strip("[]") == "...":
        return f"{flag} ..."
    text = str(ast.literal_eval(value.strip("[]")))
    # Apart from its flag, a value that starts with a dash would be read as another flag.
    return flag + ("=" if text.startswith("-") else " ") + shlex.quote(text)


def check_destination(out: str | None, *inputs: str) -> None:
    """Refuse an output path before the work is done, and never let it replace an input."""
    if out is None:
        return
    if os.path.isdir(out) or not out or not os.path.isdir(os.path.dirname(out) or "."):
        raise DataError(f"cannot write {out!r}. Give --out the name of a file, in a folder that exists.")
    for path in map(os.path.expanduser, inputs):
        if os.path.exists(out) and os.path.exists(path) and os.path.samefile(out, path):
            raise DataError(f"--out would overwrite the input {path}. Choose another name.")


def print_json(document: dict[str, Any]) -> None:
    print(json.dumps(_strict(document), indent=1, allow_nan=False))


def _strict(value: Any) -> Any:
    """`value` in JSON's types, with null for what is missing or infinite."""
    value = plain(value)
    if isinstance(value, pd.DataFrame):
        return _strict(value.to_dict("records"))
    if isinstance(value, dict):
        return {str(key): _strict(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_strict(each) for each in value]
    if pd.isna(value) or value in (math.inf, -math.inf):
        return None
    return value if isinstance(value, int | float | str) else str(value)


def as_csv(table: pd.DataFrame) -> str:
    """CSV in which a spreadsheet finds no formula."""
    text = io.StringIO()
    rows = [table.columns, *table.itertuples(index=False)]
    # Unquoted, text after a semicolon would start a cell where that is the separator.
    writer = csv.writer(text, lineterminator="\n")
    careful = csv.writer(text, lineterminator="\n", quoting=csv.QUOTE_NONNUMERIC)
    for row in rows:
        cells = [_inert(cell) for cell in row]
        risky = any(isinstance(cell, str) and re.search("[;\t\r]", cell) for cell in cells)
        (careful if risky else writer).writerow(cells)
    return text.getvalue()


def _inert(cell: Any) -> Any:
    if not isinstance(cell, str):
        return "" if pd.isna(cell) else plain(cell)
    live = cell.lstrip().startswith(("=", "+", "-", "@")) and not _NUMBER.fullmatch(cell)
    return f"'{cell}" if live else cell


def aligned(rows: list[list[str]]) -> str:
    """Rows of text as columns, flush left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
