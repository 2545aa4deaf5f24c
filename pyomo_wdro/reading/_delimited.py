"""Reading a text file with separators, a passage of whole lines at a time, so that it is never all in memory."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice
from typing import IO, Any, NamedTuple

import numpy as np
import pyarrow as pa
import pyarrow.compute

from pyomo_wdro._arrays import IntArray
from pyomo_wdro.reading._cells import Batch, Cells, PlainColumns, gather, parse
from pyomo_wdro.reading._decode import find_encoding, tidy
from pyomo_wdro.reading._grid import SAMPLE_ROWS, SEPARATORS, detect_separator, split
from pyomo_wdro.reading._header import is_value
from pyomo_wdro.reading._irregular_rows import mended
from pyomo_wdro.reading._layout import Layout
from pyomo_wdro.reading._limits import TABLE
from pyomo_wdro.reading._options import ReadingOptions
from pyomo_wdro.reading._report import ReadingReport

# A first line such as "sep=;", by which a file tells Excel its separator.
_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
# The characters in a passage. It is long enough to hide the cost of a call to pyarrow.
_PASSAGE_LENGTH = 2**20
# The characters at the end of the file that form the last passage. They are enough to hold all footnotes.
_END_LENGTH = 2**15
# How many passages are parsed at once.
_THREADS = 2


class _Passage(NamedTuple):
    """Consecutive lines of the file. `arrays` is their `Batch.arrays`, or None if the rows must be mended first."""

    text: str
    is_last: bool
    line_count: int
    arrays: list[Any] | None


class DelimitedText:
    """The `Sheet` of a text file.

    A passage in which each line is one complete row goes straight to pyarrow. Any other passage, and the end of the
    file, is first split and mended row by row in Python.
    """

    def __init__(self, file: IO[bytes], options: ReadingOptions, report: ReadingReport) -> None:
        self._file = file
        self._report = report
        self._encoding = find_encoding(file, options.encoding, options.separator)
        with self._text() as text:
            declared = _SEPARATOR_LINE.match(tidy(text.readline(_END_LENGTH)))
            start = max(options.header_line or 1, 2 if declared else 1)
        with self._text(start) as text:
            head = tidy("".join(islice(text, 10 * SAMPLE_ROWS)))
            is_whole_file = not text.read(1)
        self._separator = options.separator or (declared[1] if declared else _choose_separator(head, options))
        grid, _ = split(head, start, self._separator, last=is_whole_file, most=SAMPLE_ROWS)
        self.layout = Layout.of(grid, options.header_line, self._row_above(options.header_line), report)
        self.names = self.layout.names
        self.sample = self.layout.sample
        self.separator: str | None = self._separator

        # What finds an empty row or a repeated header: the bytes that either can start with, and a pattern.
        gap = f'[{re.escape(self._separator)} \t"]*'
        first = next(filter(None, self.layout.header))
        self._is_first_byte = np.isin(np.arange(256), list(f'{self._separator} \t"\n{first[0]}'.encode()))
        name = re.escape(first)
        self._empty_or_header = re.compile(f'\n{gap}(?:\n|{name}{gap}(?<=[{re.escape(self._separator)}" ]))')

    def read(self, plain: PlainColumns) -> Cells:
        return gather(self._batches, self.layout, plain)

    def stores_fractions(self, place: int) -> bool:
        return False

    def stored(self, place: int, lines: IntArray) -> None:
        return None

    def _row_above(self, line: int | None) -> list[str]:
        """The cells of the line before this one. It may be a title, so it need not be valid CSV."""
        if line is None or line < 2:
            return []
        with self._text(line - 1) as text:
            cells = next(csv.reader([tidy(text.readline(_END_LENGTH))], delimiter=self._separator), [])
        return [cell.strip() for cell in cells]

    def _text(self, line: int = 1) -> Any:
        """The text from a line on, with \\n for every line end."""
        self._file.seek(0)
        text = _NonClosingReader(self._file, self._encoding)  # type: ignore[type-var]
        for _ in islice(text, line - 1):
            pass
        return closing(text)

    def _passages(self) -> Iterator[tuple[str, bool]]:
        """Each passage of whole lines from the first row of data on, and whether it is the last."""
        with self._text(self.layout.head.lines[0]) as text:
            pending = tidy(text.read(_PASSAGE_LENGTH) + text.readline())
            while len(following := text.read(_PASSAGE_LENGTH) + text.readline()) > _END_LENGTH:
                yield pending, False
                pending = tidy(following)
            pending += tidy(following)
            if cut := pending.rfind("\n", 0, max(0, len(pending) - _END_LENGTH)) + 1:
                yield pending[:cut], False
            yield pending[cut:], True

    def _batches(self, plain: PlainColumns) -> Iterator[Batch]:
        """The rows of data, in one batch for each passage."""
        line = self.layout.head.lines[0]
        # The start of a row whose quoted cell goes on in the next passage.
        unfinished = ""
        rows = 0
        for passage in self._parsed_passages(plain):
            start = line
            line += passage.line_count
            if passage.arrays is not None and not unfinished:
                rows += passage.line_count
                yield Batch(passage.arrays, np.arange(start, line))
                continue
            start -= unfinished.count("\n")
            grid, unfinished = split(unfinished + passage.text, start, self._separator, last=passage.is_last)
            rows += len(grid.rows)
            TABLE.check(cells=rows * len(self.names))
            if (grid := mended(grid, self.layout, self._report, last=passage.is_last)).rows:
                yield Batch.of_grid(grid, plain)

    def _parsed_passages(self, plain: PlainColumns) -> Iterator[_Passage]:
        """Each passage in order. Threads parse a few ahead."""
        with ThreadPoolExecutor(_THREADS) as pool:
            waiting: deque[Any] = deque()
            for text, is_last in self._passages():
                waiting.append(pool.submit(self._parse_passage, text, is_last, plain))
                if len(waiting) > 3 * _THREADS:
                    yield waiting.popleft().result()
            yield from (each.result() for each in waiting)

    def _parse_passage(self, text: str, is_last: bool, plain: PlainColumns) -> _Passage:
        """Try pyarrow on a passage, unless it may hold footnotes, an empty row or a repeated header."""
        raw = text.encode()
        codes = np.frombuffer(raw, np.uint8)
        ends = np.flatnonzero(codes == ord("\n"))
        # The first byte of each line mostly rules out an empty row or a header, which saves the slower search.
        needs_search = self._is_first_byte[codes[:1]].any() or self._is_first_byte[codes[ends[:-1] + 1]].any()
        if is_last or (needs_search and self._empty_or_header.search("\n" + text)):
            return _Passage(text, is_last, len(ends), None)
        return _Passage(text, is_last, len(ends), self._arrays_if_regular(text, raw, len(ends), plain))

    def _arrays_if_regular(self, text: str, raw: bytes, lines: int, plain: PlainColumns) -> list[Any] | None:
        """The `Batch.arrays` of a passage if each line is one row with all its fields, and else None."""
        last_line = text[text.rfind("\n", 0, -1) + 1 :]
        if not self._separator.isascii() or last_line.count('"') % 2:
            return None
        try:
            arrays, rows = parse(raw, self._separator, self.layout.fields, plain)
        except pa.ArrowInvalid:
            return None
        has_extra_cells = any(array.dictionary.to_pylist() != [""] for array in arrays[len(self.names) :])
        # pyarrow takes a quote after a space for part of the cell.
        texts = [array.dictionary for array in arrays if isinstance(array, pa.Array)] if '"' in text else []
        has_spaced_quote = any(pa.compute.any(pa.compute.match_substring_regex(each, '^ +"')).as_py() for each in texts)
        return None if rows != lines or has_extra_cells or has_spaced_quote else arrays


def _choose_separator(head: str, options: ReadingOptions) -> str:
    """The separator of the first lines.

    With a decimal comma, a single column of numbers such as 1,5 has no separator. It gets ";", which leaves it whole.
    """
    if (options.decimal or options.fitted_mark()) == ",":
        name, *cells = head.strip().split("\n")
        is_one_name = not any(separator in name for separator in SEPARATORS)
        if is_one_name and cells and 2 * sum(is_value(cell.strip()) for cell in cells) > len(cells):
            return ";"
    return detect_separator(head)


class _NonClosingReader(io.TextIOWrapper):
    """A text reader that leaves its file open when it is closed."""

    def close(self) -> None:
        if not getattr(self, "_is_detached", False):
            self._is_detached = True
            self.detach()
