"""Deciding the type of each column, and converting it."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import DataError
from pyomo_wdro.reading import _dates, _labels
from pyomo_wdro.reading._amounts import looks_like_amount
from pyomo_wdro.reading._cells import Plain, Sheet
from pyomo_wdro.reading._column import Column
from pyomo_wdro.reading._numbers import POINT_SEPARATORS, Numbers, looks_like_number
from pyomo_wdro.reading._options import MISSING_IF_DECLARED, MISSING_NUMBER, Options
from pyomo_wdro.reading._report import Report


class Types:
    """The rules for one sheet. Its first rows show the decimal mark, and which columns are plain numbers."""

    def __init__(self, sheet: Sheet, names: list[str], options: Options) -> None:
        self._names, self._options, self._separator = names, options, sheet.separator
        self._first = sheet.sample
        self._sample = [
            self._numbers(replace(column, name=name)) for name, column in zip(names, sheet.sample, strict=True)
        ]
        self._mark = options.decimal or ("," if self._marks(self._sample) == {","} else ".")

    def plain(self) -> Plain:
        """What the parser may convert: the columns whose first rows give the same numbers by the rules here."""
        options, marks, places, whole = self._options, self._marks(self._sample), set(), set()
        for k, numbers in enumerate(self._sample):
            if numbers is None or self._names[k] in options.verbatim or not numbers.are_plain(self._mark):
                continue
            if self._mark not in "".join(numbers.texts):
                places.add(k)
                if not options.decimal and (self._separator not in POINT_SEPARATORS or "," in marks):
                    whole.add(k)
                continue
            with suppress(DataError):
                if options.decimal or numbers.mark(marks, self._separator) == self._mark:
                    places.add(k)
        missing = frozenset(text for text in options.missing | MISSING_NUMBER if not looks_like_number(text))
        dates = self._iso_dates()
        return Plain(frozenset(places.union(dates)), frozenset(whole), dates, self._mark, missing)

    def _iso_dates(self) -> dict[int, Any]:
        options, found = self._options, {}
        for k, (name, column) in enumerate(zip(self._names, self._first, strict=True)):
            dates = _dates.iso_dates(column.without(options.missing).values)
            if dates is not None and name not in options.categorical + options.numeric + options.verbatim:
                found[k] = dates.dtype
        return found

    def roughly(self, columns: list[Any]) -> list[FloatArray]:
        """The columns that are mostly numbers, whatever their role."""
        usual = self._mark if self._options.decimal or self._marks(self._sample) or self._separator != ";" else ","
        blank = self._options.missing | MISSING_NUMBER
        columns = [each for each in columns if isinstance(each, Column) or each.dtype.kind != "M"]
        found = [Numbers.of(each.without(blank)) if isinstance(each, Column) else each for each in columns]
        return [each.roughly(usual) if isinstance(each, Numbers) else each for each in found if each is not None]

    def convert(self, columns: dict[int, Any], report: Report) -> dict[str, Any]:
        """Each column in its type. Numbers are examined first, since one column can settle another's mark."""
        options = self._options
        texts = {k: replace(each, name=self._names[k]) for k, each in columns.items() if isinstance(each, Column)}
        numbers = {k: self._numbers(column) for k, column in texts.items()}
        marks = self._marks(numbers.get(k, first) for k, first in enumerate(self._sample))
        decimal_comma = marks == {","} or (not marks and self._separator in (";", "\t"))
        typed = {}
        for k, cells in columns.items():
            if k not in texts:
                values = self._without_sentinels(pd.Series(cells, copy=False))
            elif found := numbers[k]:
                values = self._without_sentinels(found.convert(options.decimal or found.mark(marks, self._separator)))
                if found.unit:
                    report.add(str(found))
            else:
                values = self._other(texts[k].without(options.missing), decimal_comma, report)
            typed[self._names[k]] = values
        return typed

    def _numbers(self, column: Column) -> Numbers | None:
        if column.name in self._options.categorical:
            return None
        declared = column.name in self._options.numeric
        column = column.without(self._options.missing)
        blank = MISSING_NUMBER | MISSING_IF_DECLARED if declared else MISSING_NUMBER
        numbers = Numbers.of(column.without(blank), declared=declared)
        # A column of nothing but NA is a label.
        return numbers if numbers and (numbers.texts or declared or not column.values) else None

    def _marks(self, columns: Iterable[Numbers | None]) -> set[str]:
        """The decimal marks in evidence. Columns that are not read count only if the others show none."""
        if self._options.decimal:
            return {self._options.decimal}
        shown = [(each.column.name, each.evident_mark) for each in columns if each and each.evident_mark]
        wanted = {mark for name, mark in shown if self._options.wants(name)}
        return wanted or {mark for name, mark in shown if name not in self._options.ignore}

    def _without_sentinels(self, values: pd.Series) -> pd.Series:
        """With -999 among the missing values, -999.0 is missing too."""
        texts = [text for text in self._options.na_values if looks_like_number(text)]
        if not texts or values.dtype.kind == "M":
            return values
        sentinels = Numbers.of(Column.of("", texts, range(len(texts))), declared=True)
        return values.mask(np.isin(values, sentinels.roughly(self._mark))) if sentinels else values

    def _other(self, column: Column, decimal_comma: bool, report: Report) -> pd.Series:
        options, values = self._options, None
        if column.name not in options.categorical:
            values = _labels.to_booleans(column)
            if values is None:
                values = _dates.to_dates(column.without(MISSING_NUMBER), options.day_first, strict=options.strict_dates)
            if values is None and len(column.values) > 1 and all(map(looks_like_amount, column.values)):
                report.add(f"read {column.name!r} as levels, since it has few amounts or several units")
        return _labels.to_labels(column, options.case, decimal_comma) if values is None else values
