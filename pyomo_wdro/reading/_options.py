"""The options for reading a table, and the standard spellings of a missing value."""

import unicodedata
from collections.abc import Callable, Iterable
from dataclasses import dataclass, field, replace
from typing import Any

from pyomo_wdro._errors import DataError
from pyomo_wdro.reading._notation import Notation

# Missing in every column.
MISSING = frozenset({"", "?", "#N/A"})
# Missing among numbers and dates. Among labels these may be real levels: NA is Namibia and North America.
MISSING_NUMBER = frozenset({"NA", "na", "N/A", "n/a", "NaN", "nan", "NAN", "NULL", "null", "<NA>"})
# Missing only in a column that is declared numeric, since among numbers these may also mean zero.
MISSING_IF_DECLARED = frozenset({"None", "none"})

# The values that each of these options may have.
_CHOICES = {"decimal": (".", ",", None), "case": ("error", "merge", "keep"), "totals": ("auto", "drop", "keep")}


def tidy_names(given: Iterable[Any]) -> list[str]:
    """One name or several, spelled as the reader spells a header."""
    names = [given] if isinstance(given, str | int | float) else given
    return [unicodedata.normalize("NFC", " ".join(str(name).split())) for name in names]


@dataclass
class ReadingOptions:
    """The arguments of `read_table`, and a few more for the command line.

    Attributes
    ----------
    required, optional
        Columns that must be there, and columns to read besides `columns` if they are.
    verbatim
        Columns to return also as they are written.
    verbatim_types
        Whether numbers and dates in those columns come as such, and not as text.
    fitted
        For a prediction, how these columns were written in the training data. They are read the same way.
    comma_lists
        Whether an entry of `categorical`, `numeric` or `ignore` may be several names between commas.
    any_case
        Whether a header may differ in case from the name that is asked for.
    strict_dates
        Whether an invalid or ambiguous date is an error. It need not be for a caller that leaves dates out.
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
    verbatim_types: bool = False
    fitted: dict[str, Notation] = field(default_factory=dict)
    comma_lists: bool = False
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
        """The spellings of a missing value in every column."""
        return MISSING.union(self.na_values)

    def declared_missing_in(self, name: str) -> tuple[str, ...]:
        """The spellings of a missing value that the user declared for a column, now or for the fit."""
        remembered = self.fitted[name].missing if name in self.fitted else ()
        return tuple(dict.fromkeys([*self.na_values, *remembered]))

    def missing_in(self, name: str) -> frozenset[str]:
        """All the spellings of a missing value in one column."""
        return MISSING.union(self.declared_missing_in(name))

    def fitted_mark(self, name: str | None = None) -> str | None:
        """The decimal mark that a column had in the training data, or None.

        For any other column, or with no name, it is the mark of the training data, if that had only one.
        """
        if name in self.fitted:
            return self.fitted[name].decimal
        marks = {notation.decimal for notation in self.fitted.values() if notation.decimal}
        return marks.pop() if len(marks) == 1 else None

    def with_lists_split(self, is_column: Callable[[str], bool]) -> "ReadingOptions":
        """The options with entries such as "a,b" split into names, if `comma_lists` is set.

        A name may hold a comma, so an entry stays whole if a column is called that.
        """

        def split(entries: list[str]) -> list[str]:
            parts = [part for entry in entries for part in ([entry] if is_column(entry) else entry.split(","))]
            return [name for name in tidy_names(parts) if name]

        if not self.comma_lists:
            return self
        return replace(
            self, categorical=split(self.categorical), numeric=split(self.numeric), ignore=split(self.ignore)
        )

    def wants(self, name: str) -> bool:
        """Whether this column is to be in the result."""
        return name not in self.ignore and (self.columns is None or name in self.columns or name in self.optional)
