"""Deciding the type of each column, and converting it."""

from collections.abc import Iterable
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
import pandas as pd

from pyomo_wdro._advice import Option
from pyomo_wdro._arrays import FloatArray
from pyomo_wdro._errors import DataError
from pyomo_wdro._wording import listing
from pyomo_wdro.reading import _dates, _labels, _verbatim
from pyomo_wdro.reading._amounts import looks_like_amount
from pyomo_wdro.reading._cells import PlainColumns, Sheet
from pyomo_wdro.reading._notation import Notation
from pyomo_wdro.reading._numbers import POINT_SEPARATORS, Numbers, code_values, looks_like_number
from pyomo_wdro.reading._options import MISSING_IF_DECLARED, MISSING_NUMBER, ReadingOptions
from pyomo_wdro.reading._report import ReadingReport
from pyomo_wdro.reading._text_column import Column


class ColumnConverter:
    """Decides the type of each column of one sheet, and converts it.

    The sheet's first rows show its decimal mark, and which columns are plain numbers. A `place` is the position of a
    column, and `marks` are the decimal marks that the file's columns show.
    """

    def __init__(self, sheet: Sheet, names: list[str], options: ReadingOptions) -> None:
        self._names = names
        self._options = options
        self._separator = sheet.separator
        self._sheet = sheet
        # The first rows of each column as numbers, or None if they are labels.
        self._sample = [
            self._numbers(replace(column, name=name)) for name, column in zip(names, sheet.sample, strict=True)
        ]
        # The decimal mark that pyarrow is given.
        self._mark = options.decimal or ("," if self._marks(self._sample) == {","} else ".")

    def plain(self) -> PlainColumns:
        """The columns that pyarrow may convert: those whose first rows it reads just as `convert` would."""
        options = self._options
        marks = self._marks(self._sample)
        places = set()
        whole = set()
        for k, numbers in enumerate(self._sample):
            if (
                numbers is None
                or numbers.gaps
                or self._names[k] in options.verbatim
                or not numbers.are_plain(self._mark)
            ):
                continue
            fitted = options.fitted_mark(self._names[k])
            if not options.decimal and fitted not in (None, self._mark) and self._sheet.layout is not None:
                continue
            if self._mark not in "".join(numbers.texts):
                places.add(k)
                if not options.decimal and (self._separator not in POINT_SEPARATORS or "," in marks):
                    whole.add(k)
                continue
            with suppress(DataError):
                if self._mark_of(k, marks, numbers) == self._mark:
                    places.add(k)
        missing = frozenset(text for text in options.missing | MISSING_NUMBER if not looks_like_number(text))
        dates = self._iso_dates()
        return PlainColumns(frozenset(places.union(dates)), frozenset(whole), dates, self._mark, missing)

    def _iso_dates(self) -> dict[int, Any]:
        """The NumPy type of each column whose first rows are ISO dates, unless it is declared as something else."""
        options = self._options
        found = {}
        for k, (name, column) in enumerate(zip(self._names, self._sheet.sample, strict=True)):
            dates = _dates.iso_dates(column.without(options.missing).values)
            if dates is not None and name not in options.categorical + options.numeric + options.verbatim:
                found[k] = dates.dtype
        return found

    def lenient_floats(self, columns: list[Any]) -> list[FloatArray]:
        """Floats for every column that is mostly numbers, even an ignored one. They serve to find totals."""
        usual = self._mark
        if not self._options.decimal and not self._marks(self._sample):
            usual = self._options.fitted_mark() or ("," if self._separator == ";" else ".")
        blank = self._options.missing | MISSING_NUMBER
        columns = [each for each in columns if isinstance(each, Column) or each.dtype.kind != "M"]
        found = [Numbers.of(each.without(blank)) if isinstance(each, Column) else each for each in columns]
        return [each.lenient_floats(usual) if isinstance(each, Numbers) else each for each in found if each is not None]

    def convert(self, columns: dict[int, Any], report: ReadingReport) -> tuple[dict[str, Any], dict[str, Notation]]:
        """The values and the notation of each column, by name. `columns` holds their cells by position.

        All numbers are examined before any is converted, since one column can settle the decimal mark of another.
        """
        options = self._options
        texts = {k: replace(each, name=self._names[k]) for k, each in columns.items() if isinstance(each, Column)}
        numbers = {k: self._numbers(column) for k, column in texts.items()}
        marks = self._marks(numbers.get(k, first) for k, first in enumerate(self._sample))
        has_comma = self._separator in (";", "\t") or options.fitted_mark() == ","
        decimal_comma = marks == {","} or (not marks and has_comma)
        typed = {}
        notations = {}
        for k, cells in columns.items():
            name = self._names[k]
            if k not in texts:
                values = pd.Series(cells, copy=False)
                notation = self._plain_notation(k, values)
            elif found := numbers[k]:
                values, notation = self._convert_numbers(k, found, marks, report)
            else:
                values = self._convert_text(texts[k].without(options.missing_in(name)), decimal_comma, report)
                notation = Notation()
            codes = options.declared_missing_in(name)
            sentinels = code_values(codes, notation.decimal or self._mark, notation.unit)
            if len(sentinels) and values.dtype.kind in "iuf":
                values = values.mask(np.isin(values, sentinels))
            typed[name] = values
            if values.dtype.kind in "iuf":
                notation = self._with_context(k, notation, marks)
            notations[name] = replace(notation, missing=codes)
        _report_gaps([each for each in numbers.values() if each and each.gaps], report)
        return typed, notations

    def in_own_type(self, place: int, column: Column) -> pd.Series:
        """A column of text as numbers or dates, if that is clear and loses nothing."""
        mark_of = partial(self._mark_of, place, self._marks(self._sample))
        return _verbatim.in_own_type(
            column, mark_of, self._options.missing_in(self._names[place]), self._options.day_first
        )

    def _convert_numbers(
        self, place: int, numbers: Numbers, marks: set[str], report: ReadingReport
    ) -> tuple[pd.Series, Notation]:
        """A column's values and notation. A unit that is taken off is reported."""
        mark = self._mark_of(place, marks, numbers)
        values = numbers.convert(mark)
        if numbers.unit:
            report.add(str(numbers))
        notation = numbers.notation(mark, declared=bool(self._options.decimal))
        if notation.assumed and self._sheet.stores_fractions(place):
            notation = replace(notation, assumed=None)
        return values, notation

    def _plain_notation(self, place: int, values: pd.Series) -> Notation:
        """The notation of a column that the parser has converted."""
        first = self._sample[place]
        if first is None or values.dtype.kind == "M":
            return Notation()
        decimal = self._mark if self._options.decimal or self._mark == "," else None
        if self._options.decimal or first.evident_mark or values.dtype.kind != "f":
            return Notation(decimal)
        if self._sheet.stores_fractions(place):
            return Notation(decimal)
        has_marks = first.first_ambiguous is not None or (values % 1 > 0).any()
        return Notation(decimal, assumed=self._mark if has_marks else None)

    def _with_context(self, place: int, notation: Notation, marks: set[str]) -> Notation:
        """The notation, with what the cells do not show: the file's decimal comma, and a row of units."""
        layout = self._sheet.layout
        unit = notation.unit or (layout.units.get(place, "") if layout else "")
        return replace(notation, decimal=notation.decimal or ("," if marks == {","} else None), unit=unit)

    def _mark_of(self, place: int, marks: set[str], numbers: Numbers) -> str:
        """The decimal mark of a column, given those that the file shows."""
        if self._options.decimal:
            return self._options.decimal
        if numbers.first_ambiguous is not None and self._sheet.stores_fractions(place):
            return "."
        fitted = self._options.fitted_mark(self._names[place])
        # A workbook's stored numbers are spelled with points, which says nothing against the mark of its text.
        return numbers.mark(() if fitted and self._separator is None else marks, self._separator, fitted)

    def _numbers(self, column: Column) -> Numbers | None:
        """A column of text as `Numbers`, or None if it holds labels or is declared categorical."""
        if column.name in self._options.categorical:
            return None
        declared = column.name in self._options.numeric
        column = column.without(self._options.missing_in(column.name))
        blank = MISSING_NUMBER | MISSING_IF_DECLARED if declared else MISSING_NUMBER
        numbers = Numbers.of(column.without(blank), declared=declared)
        # A column of nothing but NA is a label.
        return numbers if numbers and (numbers.texts or declared or not column.values) else None

    def _marks(self, columns: Iterable[Numbers | None]) -> set[str]:
        """The decimal marks that these columns show. Those that are not read count only if the others show none."""
        if self._options.decimal:
            return {self._options.decimal}
        shown = [(each.column.name, each.evident_mark) for each in columns if each and each.evident_mark]
        wanted = {mark for name, mark in shown if self._options.wants(name)}
        return wanted or {mark for name, mark in shown if name not in self._options.ignore}

    def _convert_text(self, column: Column, decimal_comma: bool, report: ReadingReport) -> pd.Series:
        """A column that is not numbers, as booleans, dates or labels."""
        options = self._options
        values = None
        if column.name not in options.categorical:
            values = _labels.to_booleans(column)
            if values is None:
                values = _dates.to_dates(column.without(MISSING_NUMBER), options.day_first, strict=options.strict_dates)
            if values is None and len(column.values) > 1 and all(map(looks_like_amount, column.values)):
                report.add(f"read {column.name!r} as levels, since it has few amounts or several units")
            elif values is None and (remark := _labels.numbers_among(column)):
                report.add(f"read {column.name!r} as levels, though ", remark)
        return _labels.to_labels(column, options.case, decimal_comma) if values is None else values


def _report_gaps(columns: list[Numbers], report: ReadingReport) -> None:
    """Report the dashes and dots that were taken as missing, in one phrase, since dozens of columns may have them."""
    if not columns:
        return
    gaps = sorted({gap for each in columns for gap in each.gaps})
    names = listing((repr(each.column.name) for each in columns), 4)
    report.add(
        f"took {listing(map(repr, gaps))} in {'columns' if len(columns) > 1 else 'column'} {names} as missing ",
        "(write 0 where it means zero, or confirm it with ",
        Option("na_values", gaps),
        ")",
    )
