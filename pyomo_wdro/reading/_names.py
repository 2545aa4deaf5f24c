"""Matching the column names that the user gives to those in the header."""

import re

from pyomo_wdro._advice import Message, Option
from pyomo_wdro._errors import DataError
from pyomo_wdro._wording import listing, suggestion
from pyomo_wdro.reading._grid import SEPARATORS
from pyomo_wdro.reading._layout import Layout
from pyomo_wdro.reading._options import MISSING_IF_DECLARED, ReadingOptions
from pyomo_wdro.reading._report import ReadingReport

# A name that the header lacks is looked for down to this many lines below it.
_NEAR_LINES = 10
# The most words that a message lists.
_MOST_WORDS_SHOWN = 3


def column_names(header: list[str], layout: Layout | None, options: ReadingOptions, report: ReadingReport) -> list[str]:
    """A name for each column of the header.

    It raises a `DataError` if a column that the options name is absent, if one that is read has the name of another,
    or if a later line could be the header. With ``options.any_case``, a name is spelled as the user spells it.
    """
    names = [name or f"Unnamed: {k}" for k, name in enumerate(header)]
    listed = options.ignore + options.categorical + options.numeric if options.columns is None else options.columns
    needed = [*options.required, *listed, *options.verbatim]
    asked = needed + options.optional
    if options.any_case:
        for name in asked:
            alike = [other for other in names if _normalized(other) == _normalized(name) and other not in asked]
            if name not in names and len(alike) == 1:
                report.add(f"took column {alike[0]!r} for {name!r}")
                names[names.index(alike[0])] = name
    for name in needed:
        if name in names:
            continue
        if len(names) == 1 and (inside := [each for each in SEPARATORS if each in names[0]]):
            raise DataError(
                f"the whole header ({names[0][:60]!r}) is one cell, so the separator is wrong. Pass ",
                Option("separator", inside[0].replace("\t", "tab")),
                ".",
            )
        hint = _line_with_name(name, layout) or suggestion(name, names)
        raise DataError(Message(f"there is no column {name!r}.", hint, f" The columns are: {listing(names)}."))
    if layout is not None:
        _refuse_unclear_header(layout, names, options)
    seen = set()
    for name in names:
        if name in seen and (options.wants(name) or name in options.verbatim):
            raise DataError(f"two columns are called {name!r}. Rename one, or pass ", Option("ignore", [name]), ".")
        seen.add(name)
    return names


def is_among(name: str, header: list[str]) -> bool:
    """Whether a column has this name, but for case, spaces and underscores."""
    return _normalized(name) in map(_normalized, header)


def _line_with_name(name: str, layout: Layout | None) -> str:
    """A sentence about a line near the header that has this name, if there is one."""
    if layout is None:
        return ""
    for row, line in zip(layout.top.rows, layout.top.lines, strict=True):
        if line != layout.line and line <= layout.line + _NEAR_LINES and is_among(name, row):
            return Message(f" Line {line} has it: if that is the header, pass ", Option("header_line", line), ".")
    return ""


def _refuse_unclear_header(layout: Layout, names: list[str], options: ReadingOptions) -> None:
    """Raise a `DataError` that asks which line is the header, if a later line could be it and cannot be data."""
    if (other_header := layout.other_header) is None:
        return
    bad_words = {
        names[k]: word
        for k, word in other_header.words.items()
        if k < len(names) and _is_error_among_numbers(word, names[k], options)
    }
    if bad_words:
        name, word = next(iter(bad_words.items()))
        evidence = f"column {name!r} has {word[:60]!r} on line {other_header.line}, above numbers or dates"
        words = list(dict.fromkeys(bad_words.values()))[:_MOST_WORDS_SHOWN]
        otherwise = Message(Option("na_values", words), " if that means missing")
    elif not other_header.words:
        evidence = f"line {other_header.line} has years or dates above other numbers"
        otherwise = Message(Option("header_line", layout.line), " if it is a sample")
    else:
        return
    raise DataError(
        f"{evidence}, so it may hold column names. Pass ",
        Option("header_line", other_header.line),
        " if it is the header, or ",
        otherwise,
        ".",
    )


def _is_error_among_numbers(word: str, name: str, options: ReadingOptions) -> bool:
    """Whether this word would be an error in the column `name`, if that is read as numbers."""
    is_missing = word in options.missing_in(name) or (name in options.numeric and word in MISSING_IF_DECLARED)
    return options.wants(name) and name not in options.categorical and not is_missing


def _normalized(name: str) -> str:
    """The name without differences of case, spaces and underscores."""
    return re.sub("[ _]", "", name.casefold())
