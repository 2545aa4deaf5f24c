"""How the cells of a column were written, and how a DataFrame keeps that beside its numbers."""

import json
from collections.abc import Hashable, Mapping
from dataclasses import asdict, dataclass
from typing import Any

import numpy as np
import pandas as pd

# The key in ``DataFrame.attrs``. Its value is JSON text, since pandas copies it at each step and saves it to Parquet.
_KEY = "pyomo_wdro"
# How many of a column's least and greatest values are stored, to show later whether the user has converted it.
_EXTREMES = 20


@dataclass(frozen=True)
class Notation:
    """What turned a column's cells into its values.

    Attributes
    ----------
    decimal
        The decimal mark, if it was declared or the file needed more than plain decimal points.
    unit
        The unit, currency or percent sign that was taken off, if any.
    missing
        The declared spellings of a missing value.
    assumed
        The mark that was used for cells that are numbers under both, if it was not declared.
    """

    decimal: str | None = None
    unit: str = ""
    missing: tuple[str, ...] = ()
    assumed: str | None = None


def attach(frame: pd.DataFrame, notations: Mapping[Any, Notation]) -> None:
    """Record in ``frame.attrs`` how each of these columns was written in its file."""
    entries = {}
    for name, notation in notations.items():
        entry = {field: value for field, value in asdict(notation).items() if value}
        if notation.unit or notation.assumed:
            distinct = _distinct(frame[name])
            entry["least"] = distinct[:_EXTREMES].tolist()
            entry["greatest"] = distinct[-_EXTREMES:].tolist()
        entries[str(name)] = entry
    frame.attrs[_KEY] = json.dumps(entries)


def attached(frame: pd.DataFrame) -> dict[Hashable, Notation]:
    """How the frame's columns were read, for those that came from a file and have not been converted since."""
    if _KEY not in frame.attrs or not frame.columns.is_unique:
        return {}
    entries = json.loads(frame.attrs[_KEY])
    notations = {}
    for name in frame.columns:
        if (entry := entries.get(str(name))) is None:
            continue
        notation = Notation(
            entry.get("decimal"), entry.get("unit", ""), tuple(entry.get("missing", ())), entry.get("assumed")
        )
        if "least" not in entry or _is_as_read(frame[name], entry["least"], entry["greatest"]):
            notations[name] = notation
    return notations


def _distinct(column: pd.Series) -> Any:
    """The distinct numbers of a column, in ascending order."""
    return np.unique(column.dropna().to_numpy(dtype=float))


def _is_as_read(column: pd.Series, least: list[float], greatest: list[float]) -> bool:
    """Whether a column is still in the unit in which it was read. It may have lost rows, or had its gaps filled.

    `least` and `greatest` are its extreme values when it was read. A change of unit moves values into those two ends
    of the old range or beyond them. Every old value there is known, so mostly unknown values there reveal the change.
    """
    if column.dtype.kind not in "iuf" or not least:
        return False
    values = column.dropna().to_numpy(dtype=float)
    outer = np.unique(values[(values <= least[-1]) | (values >= greatest[0])])
    # Zero is the same in every unit, and a narrower type of float rounds.
    outer = outer[outer != 0]
    if len(outer) > 4 * _EXTREMES:
        return False
    known = np.isclose(outer[:, None], [*least, *greatest], rtol=1e-6, atol=0).any(axis=1)
    return bool(2 * known.sum() >= len(outer))
