"""Matching the names that are asked for to the header."""

import re

from pyomo_wdro._advice import Option
from pyomo_wdro._errors import DataError
from pyomo_wdro._wording import listing, suggestion
from pyomo_wdro.reading._grid import SEPARATORS
from pyomo_wdro.reading._options import Options
from pyomo_wdro.reading._report import Report


def column_names(header: list[str], options: Options, report: Report) -> list[str]:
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
        raise DataError(f"there is no column {name!r}.{suggestion(name, names)} The columns are: {listing(names)}.")
    seen = set()
    for name in names:
        if name in seen and (options.wants(name) or name in options.verbatim):
            raise DataError(f"two columns are called {name!r}. Rename one, or pass ", Option("ignore", [name]), ".")
        seen.add(name)
    return names


def _loose(name: str) -> str:
    return re.sub("[ _]", "", name.casefold())
