"""A text file with separators, read in passages so that it is never held whole."""

import csv
import io
import re
from collections import deque
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from itertools import islice
from typing import IO, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute

from pyomo_wdro._arrays import IntArray
from pyomo_wdro.reading._cells import Cells, Part, Plain, gather, parse
from pyomo_wdro.reading._decode import find_encoding, tidy
from pyomo_wdro.reading._grid import SAMPLE_ROWS, SEPARATORS, detect_separator, split
from pyomo_wdro.reading._header import is_value
from pyomo_wdro.reading._layout import Layout
from pyomo_wdro.reading._limits import TABLE
from pyomo_wdro.reading._options import Options
from pyomo_wdro.reading._report import Report
from pyomo_wdro.reading._rows import mended

_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
# In characters. A passage is long enough to hide the cost of a call to pyarrow, and the end holds all footnotes.
_PASSAGE = 2**20
_END = 2**15
_THREADS = 2


class Delimited:
    """Regular passages go straight to pyarrow. The others, and the end of the file, are mended row by row first."""

    def __init__(self, file: IO[bytes], options: Options, report: Report) -> None:
        self._file, self._report = file, report
        self._encoding = find_encoding(file, options.encoding, options.separator)
        with self._text() as text:
            declared = _SEPARATOR_LINE.match(tidy(text.readline(_END)))
            start = max(options.header_line or 1, 1 + bool(declared))
        with self._text(start) as text:
            head = "".join(islice(text, 10 * SAMPLE_ROWS))
            head, whole = tidy(head), not text.read(1)
        self._separator = options.separator or (declared[1] if declared else _separator(head, options))
        grid, _ = split(head, start, self._separator, last=whole, most=SAMPLE_ROWS)
        self.layout = Layout.of(grid, options.header_line, self._row_above(options.header_line), report)
        self.names, self.sample = self.layout.names, self.layout.sample
        self.separator: str | None = self._separator
        gap = f'[{re.escape(self._separator)} \t"]*'
        first = next(filter(None, self.layout.header))
        self._openers = np.isin(np.arange(256), list(f'{self._separator} \t"\n{first[0]}'.encode()))
        name = re.escape(first)
        self._empty_or_header = re.compile(f'\n{gap}(?:\n|{name}{gap}(?<=[{re.escape(self._separator)}" ]))')

    def read(self, plain: Plain) -> Cells:
        return gather(self._parts, self.layout, plain)

    def stores_fractions(self, place: int) -> bool:
        return False

    def stored(self, place: int, lines: IntArray) -> None:
        return None

    def _row_above(self, line: int | None) -> list[str]:
        """The cells of the line before this one. It may be a title, so it need not be valid CSV."""
        if line is None or line < 2:
            return []
        with self._text(line - 1) as text:
            cells = next(csv.reader([tidy(text.readline(_END))], delimiter=self._separator), [])
        return [cell.strip() for cell in cells]

    def _text(self, line: int = 1) -> Any:
        """The text from a line on, with \\n for every line end."""
        self._file.seek(0)
        text = _Borrowed(self._file, self._encoding)  # type: ignore[type-var]
        for _ in islice(text, line - 1):
            pass
        return closing(text)

    def _passages(self) -> Iterator[tuple[str, bool]]:
        """Whole lines from the first row of data on, and whether they are the last."""
        with self._text(self.layout.head.lines[0]) as text:
            held = tidy(text.read(_PASSAGE) + text.readline())
            while len(fresh := text.read(_PASSAGE) + text.readline()) > _END:
                yield held, False
                held = tidy(fresh)
            held += tidy(fresh)
            if cut := held.rfind("\n", 0, max(0, len(held) - _END)) + 1:
                yield held[:cut], False
            yield held[cut:], True

    def _parts(self, plain: Plain) -> Iterator[Part]:
        line, rest, rows = self.layout.head.lines[0], "", 0
        for passage, last, ends, pieces in self._attempts(plain):
            start, line = line, line + ends
            if pieces is not None and not rest:
                rows += ends
                yield Part(pieces, np.arange(start, line))
                continue
            grid, rest = split(rest + passage, start - rest.count("\n"), self._separator, last=last)
            rows += len(grid.rows)
            TABLE.check(cells=rows * len(self.names))
            if (grid := mended(grid, self.layout, self._report, last=last)).rows:
                yield Part.of_grid(grid, plain)

    def _attempts(self, plain: Plain) -> Iterator[tuple[str, bool, int, list[Any] | None]]:
        """Each passage, whether it is the last, its number of lines, and its pieces if it is regular."""

        def attempt(text: str, last: bool) -> tuple[str, bool, int, list[Any] | None]:
            codes = np.frombuffer(raw := text.encode(), np.uint8)
            ends = np.flatnonzero(codes == ord("\n"))
            # The first letter of each line mostly rules out an empty row or a header, which spares the search.
            suspect = self._openers[codes[:1]].any() or self._openers[codes[ends[:-1] + 1]].any()
            irregular = last or (suspect and self._empty_or_header.search("\n" + text))
            return text, last, len(ends), None if irregular else self._regular(text, raw, len(ends), plain)

        with ThreadPoolExecutor(_THREADS) as pool:
            waiting: deque[Any] = deque()
            for passage in self._passages():
                waiting.append(pool.submit(attempt, *passage))
                if len(waiting) > 3 * _THREADS:
                    yield waiting.popleft().result()
            yield from (each.result() for each in waiting)

    def _regular(self, text: str, raw: bytes, lines: int, plain: Plain) -> list[Any] | None:
        """The pieces, if each row is one line that has all its fields."""
        last_line = text[text.rfind("\n", 0, -1) + 1 :]
        if not self._separator.isascii() or last_line.count('"') % 2:
            return None
        try:
            pieces, rows = parse(raw, self._separator, self.layout.fields, plain)
        except pa.ArrowInvalid:
            return None
        surplus = any(piece.dictionary.to_pylist() != [""] for piece in pieces[len(self.names) :])
        # pyarrow takes a quote after a space for part of the cell.
        texts = [piece.dictionary for piece in pieces if isinstance(piece, pa.Array)] if '"' in text else []
        spaced = any(pa.compute.any(pa.compute.match_substring_regex(each, '^ +"')).as_py() for each in texts)
        return None if rows != lines or surplus or spaced else pieces


def _separator(head: str, options: Options) -> str:
    """The separator of the first lines. Under a decimal comma, one column of numbers such as 1,5 has none."""
    if (options.decimal or options.fitted_mark()) == ",":
        name, *cells = head.strip().split("\n")
        is_one_name = not any(separator in name for separator in SEPARATORS)
        if is_one_name and cells and 2 * sum(is_value(cell.strip()) for cell in cells) > len(cells):
            return ";"
    return detect_separator(head)


class _Borrowed(io.TextIOWrapper):
    """A text reader that leaves its file open."""

    def close(self) -> None:
        if not getattr(self, "_returned", False):
            self._returned = True
            self.detach()
