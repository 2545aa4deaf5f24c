"""What a reading is asked for."""

import unicodedata
from collections.abc import Iterable
from dataclasses import dataclass, field
from typing import Any

from pyomo_wdro._errors import DataError

MISSING = frozenset({"", "?", "#N/A"})
# Among labels these may be real levels: NA is Namibia and North America.
MISSING_NUMBER = frozenset({"NA", "na", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "<NA>"})
# Among numbers these may also mean zero, so only a column declared numeric takes them as missing.
MISSING_IF_DECLARED = frozenset({"None", "none"})

_CHOICES = {"decimal": (".", ",", None), "case": ("error", "merge", "keep"), "totals": ("auto", "drop", "keep")}


def tidy_names(given: Iterable[Any]) -> list[str]:
    """One name or several, spelled as the reader spells a header."""
    names = [given] if isinstance(given, str | int | float) else given
    return [unicodedata.normalize("NFC", " ".join(str(name).split())) for name in names]


@dataclass
class Options:
    """The arguments of `read_table`, and a few more for the command line.

    Attributes
    ----------
    required, optional
        Columns that must be there, and columns to read besides `columns` if they are.
    verbatim
        Columns to return also as they are written.
    any_case
        Whether a header may differ in case from the name that is asked for.
    strict_dates
        Whether doubtful dates are an error. They need not be for a caller that leaves dates out.
    """

    categorical: list[str] = field(default_factory=list)
    numeric: list[str] = field(default_factory=list)
    ignore: list[str] = field(default_factory=list)
    columns: list[str] | None = None
    encoding: str | None = None
    separator: str | None = None
    decimal: str | None = None
    sheet: str | None = None
    header_line: int | None = None
    na_values: list[str] = field(default_factory=list)
    case: str = "error"
    day_first: bool | None = None
    totals: str = "auto"
    required: list[str] = field(default_factory=list)
    optional: list[str] = field(default_factory=list)
    verbatim: list[str] = field(default_factory=list)
    any_case: bool = False
    strict_dates: bool = True

    def __post_init__(self) -> None:
        if self.separator in ("tab", r"\t"):
            self.separator = "\t"
        if self.separator is not None and (len(self.separator) != 1 or self.separator in '"\r\n'):
            raise DataError(f"separator must be one character, such as ';', or 'tab', not {self.separator!r}.")
        for name, choices in _CHOICES.items():
            if (given := getattr(self, name)) not in choices:
                raise DataError(f"{name} must be {' or '.join(map(repr, filter(None, choices)))}, not {given!r}.")
        if both := [name for name in self.categorical if name in self.numeric]:
            raise DataError(f"column {both[0]!r} is listed as categorical and as numeric. Choose one.")

    @property
    def missing(self) -> frozenset[str]:
        """What is missing in every column."""
        return MISSING.union(self.na_values)

    def wants(self, name: str) -> bool:
        return name not in self.ignore and (self.columns is None or name in self.columns or name in self.optional)
