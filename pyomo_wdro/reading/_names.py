"""Matching the names that are asked for to the header."""

import re

from pyomo_wdro._advice import Message, Option
from pyomo_wdro._errors import DataError
from pyomo_wdro._wording import listing, suggestion
from pyomo_wdro.reading._grid import SEPARATORS
from pyomo_wdro.reading._layout import Layout
from pyomo_wdro.reading._options import MISSING_IF_DECLARED, Options
from pyomo_wdro.reading._report import Report

# A name that the header lacks is looked for down to this many lines below it.
_NEAR_LINES = 10
# The most words that a message lists.
_SHOWN = 3


def column_names(header: list[str], layout: Layout | None, options: Options, report: Report) -> list[str]:
    """A name for each column. All that must be there are among them."""
    names = [name or f"Unnamed: {k}" for k, name in enumerate(header)]
    listed = options.ignore + options.categorical + options.numeric if options.columns is None else options.columns
    needed = [*options.required, *listed, *options.verbatim]
    asked = needed + options.optional
    for name in asked if options.any_case else ():
        alike = [other for other in names if _loose(other) == _loose(name) and other not in asked]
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
        hint = _other_line(name, layout) or suggestion(name, names)
        raise DataError(Message(f"there is no column {name!r}.", hint, f" The columns are: {listing(names)}."))
    if layout is not None:
        _refuse_rival(layout, names, options)
    seen = set()
    for name in names:
        if name in seen and (options.wants(name) or name in options.verbatim):
            raise DataError(f"two columns are called {name!r}. Rename one, or pass ", Option("ignore", [name]), ".")
        seen.add(name)
    return names


def is_among(name: str, header: list[str]) -> bool:
    """Whether a column has this name, but for case, spaces and underscores."""
    return _loose(name) in map(_loose, header)


def _other_line(name: str, layout: Layout | None) -> str:
    """A sentence about a line near the header that has this name, if there is one."""
    if layout is None:
        return ""
    for row, line in zip(layout.top.rows, layout.top.lines, strict=True):
        if line != layout.line and line <= layout.line + _NEAR_LINES and is_among(name, row):
            return Message(f" Line {line} has it: if that is the header, pass ", Option("header_line", line), ".")
    return ""


def _refuse_rival(layout: Layout, names: list[str], options: Options) -> None:
    """Ask which line is the header, if a later one reads like names and its words cannot be samples."""
    if (rival := layout.rival) is None:
        return
    misfits = {
        names[k]: word for k, word in rival.words.items() if k < len(names) and _is_misfit(word, names[k], options)
    }
    if misfits:
        name, word = next(iter(misfits.items()))
        evidence = f"column {name!r} has {word[:60]!r} on line {rival.line}, above numbers or dates"
        words = list(dict.fromkeys(misfits.values()))[:_SHOWN]
        otherwise = Message(Option("na_values", words), " if that means missing")
    elif not rival.words:
        evidence = f"line {rival.line} has years or dates above other numbers"
        otherwise = Message(Option("header_line", layout.line), " if it is a sample")
    else:
        return
    raise DataError(
        f"{evidence}, so it may hold column names. Pass ",
        Option("header_line", rival.line),
        " if it is the header, or ",
        otherwise,
        ".",
    )


def _is_misfit(word: str, name: str, options: Options) -> bool:
    """Whether a word would stop the reading of a column of numbers."""
    is_missing = word in options.missing_in(name) or (name in options.numeric and word in MISSING_IF_DECLARED)
    return options.wants(name) and name not in options.categorical and not is_missing


def _loose(name: str) -> str:
    return re.sub("[ _]", "", name.casefold())
