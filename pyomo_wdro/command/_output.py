"""Checking the path of the output, and formatting results as strict JSON or as aligned text."""

import datetime
import json
import math
import os
from decimal import Decimal
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._errors import DataError
from pyomo_wdro.problem._columns import plain


def check_destination(out: str | None, *inputs: str) -> None:
    """Refuse an output path before the work is done, and never let it replace an input."""
    if out is None:
        return
    if os.path.isdir(out) or not out or not os.path.isdir(os.path.dirname(out) or "."):
        raise DataError(f"cannot write {out!r}. Give --out the name of a file, in a folder that exists.")
    for path in map(os.path.expanduser, inputs):
        if os.path.exists(out) and os.path.exists(path) and os.path.samefile(out, path):
            raise DataError(f"--out would overwrite the input {path}. Choose another name.")


def as_json(document: Any) -> str:
    """The document as standard JSON, which has no NaN or Infinity. A DataFrame becomes a list of records."""
    return json.dumps(_in_json_types(document), indent=1, allow_nan=False)


def print_json(document: dict[str, Any]) -> None:
    print(as_json(document))


def _in_json_types(value: Any) -> Any:
    """`value` in JSON's types, with null for what is missing or infinite."""
    value = plain(value)
    if isinstance(value, pd.DataFrame):
        return _in_json_types(value.to_dict("records"))
    if isinstance(value, dict):
        return {str(key): _in_json_types(each) for key, each in value.items()}
    if isinstance(value, list | tuple | np.ndarray):
        return [_in_json_types(each) for each in value]
    if pd.isna(value) or value in (math.inf, -math.inf):
        return None
    if isinstance(value, datetime.datetime):
        return value.isoformat().removesuffix("T00:00:00")
    if isinstance(value, Decimal):
        return float(value)
    return value if isinstance(value, int | float | str) else str(value)


def aligned(rows: list[list[str]]) -> str:
    """Rows of text as columns, flush left."""
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
