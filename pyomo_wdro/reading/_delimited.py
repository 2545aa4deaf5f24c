"""A text file with separators, read in passages so that it is never held whole."""

import io
import re
from collections.abc import Iterator
from contextlib import closing
from itertools import islice
from typing import IO, Any

import numpy as np
import pandas as pd

from pyomo_wdro.reading._cells import Cells, Part, Plain, gather
from pyomo_wdro.reading._decode import find_encoding, tidy
from pyomo_wdro.reading._grid import SAMPLE_ROWS, detect_separator, split
from pyomo_wdro.reading._layout import Layout
from pyomo_wdro.reading._limits import TABLE
from pyomo_wdro.reading._options import Options
from pyomo_wdro.reading._report import Report
from pyomo_wdro.reading._rows import mended

_SEPARATOR_LINE = re.compile(r'"?sep=(.)"?[,;\t]*\n', re.IGNORECASE)
# In characters. A passage is long enough to hide the cost of a call to pandas, and the end has room for all footnotes.
_PASSAGE = 2**21
_END = 2**15


class Delimited:
    """Regular passages go straight to pandas. The others, and the end of the file, are mended row by row first."""

    def __init__(self, file: IO[bytes], options: Options, report: Report) -> None:
        self._file, self._report = file, report
        self._encoding = find_encoding(file, options.encoding, options.separator)
        with self._text() as text:
            declared = _SEPARATOR_LINE.match(tidy(text.readline(_END)))
            start = max(options.header_line or 1, 1 + bool(declared))
        with self._text(start) as text:
            head = "".join(islice(text, 10 * SAMPLE_ROWS))
            head, whole = tidy(head), not text.read(1)
        self._separator = options.separator or (declared[1] if declared else detect_separator(head))
        grid, _ = split(head, start, self._separator, last=whole, most=SAMPLE_ROWS)
        self._layout = Layout.of(grid, options.header_line, report)
        self.names, self.sample = self._layout.names, self._layout.sample
        self.separator: str | None = self._separator
        gap = f'[{re.escape(self._separator)} \t"]*'
        name = re.escape(next(filter(None, self._layout.header)))
        self._empty_or_header = re.compile(f'\n{gap}(?:\n|{name}{gap}(?<=[{re.escape(self._separator)}" ]))')

    def read(self, plain: Plain) -> Cells:
        return gather(self._parts, self._layout, plain)

    def _text(self, line: int = 1) -> Any:
        """The text from a line on, with \\n for every line end."""
        self._file.seek(0)
        text = _Borrowed(self._file, self._encoding)  # type: ignore[type-var]
        for _ in islice(text, line - 1):
            pass
        return closing(text)

    def _passages(self) -> Iterator[tuple[str, bool]]:
        """Whole lines from the first row of data on, and whether they are the last."""
        with self._text(self._layout.head.lines[0]) as text:
            held = ""
            while fresh := text.read(_PASSAGE):
                held += tidy(fresh + text.readline())
                if cut := held.rfind("\n", 0, max(0, len(held) - _END)) + 1:
                    yield held[:cut], False
                    held = held[cut:]
            yield held, True

    def _parts(self, plain: Plain) -> Iterator[Part]:
        line, rest, rows = self._layout.head.lines[0], "", 0
        for passage, last in self._passages():
            text, ends = rest + passage, rest.count("\n") + passage.count("\n")
            part, rest = None if last else self._regular(text, np.arange(line, line + ends), plain), ""
            if part is None:
                grid, rest = split(text, line, self._separator, last=last)
                TABLE.check(cells=(rows + len(grid.rows)) * len(self.names))
                grid = mended(grid, self._layout, self._report, last=last)
                part = Part.of_grid(grid, plain) if grid.rows else None
            line += ends - rest.count("\n")
            if part is not None:
                rows += len(part.lines)
                yield part

    def _regular(self, text: str, lines: Any, plain: Plain) -> Part | None:
        """The rows, if each is one line that has all its fields and is neither empty nor the header."""
        separator, fields = self._separator, self._layout.fields
        inner = text.count(separator) - len(lines) * (fields - 1)
        if inner < 0 or not separator.isascii() or self._empty_or_header.search("\n" + text):
            return None
        try:
            part = Part.of_text(text, separator, plain, fields, lines)
        except pd.errors.ParserError:
            return None
        if len(part.lines) != len(lines) or len(part.pieces) != fields:
            return None
        # pandas refuses a long row, so a short one shows in the number of separators.
        if '"' in text:
            texts = [piece for piece in part.pieces if isinstance(piece, tuple) and separator in "".join(piece[1])]
            inner -= sum(np.bincount(codes) @ [value.count(separator) for value in values] for codes, values in texts)
        surplus = any(any(values) for _, values in part.pieces[len(self.names) :])
        return None if inner or surplus else part


class _Borrowed(io.TextIOWrapper):
    """A text reader that leaves its file open."""

    def close(self) -> None:
        if not getattr(self, "_returned", False):
            self._returned = True
            self.detach()
