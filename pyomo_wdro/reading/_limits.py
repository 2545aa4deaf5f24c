"""The size of the largest file that is read."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from pyomo_wdro._errors import DataError
from pyomo_wdro.reading._grid import SEPARATORS

_CHUNK_BYTES = 2**20
_LINE_BYTES = 2**25


@dataclass(frozen=True)
class Limit:
    """The most bytes, once unpacked, and the most cells."""

    megabytes: int
    cells: int
    advice: str

    def check(self, *, size: int = 0, cells: int = 0) -> None:
        if size > self.megabytes * 10**6:
            raise DataError(f"the content is over the limit of {self.megabytes:,} MB. {self.advice}")
        if cells > self.cells:
            raise DataError(f"the table is over the limit of {self.cells:,} cells. {self.advice}")


# Room for five million rows of thirty numbers at full precision.
TABLE = Limit(4000, 160_000_000, "Save fewer rows or columns.")
# A workbook is held whole, at about a hundred bytes a cell.
WORKBOOK = Limit(500, 20_000_000, "Clear stray cells far from the table, or save it as CSV, which may be larger.")


def measured_chunks(file: IO[bytes], separator: str | None) -> Iterator[tuple[int, bytes]]:
    """The file in pieces that end with a line, each with the number of its first line. It stops at the limits."""
    file.seek(0)
    line, cells, size, rest = 1, 0, 0, b""
    while fresh := file.read(_CHUNK_BYTES):
        separator = separator or max(SEPARATORS, key=lambda each: fresh.count(each.encode()))
        end = fresh.rfind(b"\n") + 1 or fresh.rfind(b"\r") + 1
        ends = _count(fresh, "\n") or _count(fresh, "\r")
        cells, size = cells + ends + _count(fresh, separator), size + len(fresh)
        TABLE.check(size=size, cells=cells)
        if end:
            yield line, rest + fresh[:end]
            line, rest = line + ends, b""
        if len(rest := rest + fresh[end:]) > _LINE_BYTES:
            raise DataError(
                f"line {line} is over the limit of {_LINE_BYTES // 10**6} MB. A table needs a line per row."
            )
    yield line, rest


def _count(raw: bytes, character: str) -> int:
    """Several times as fast as ``bytes.count``."""
    return int(np.count_nonzero(np.frombuffer(raw, np.uint8) == character.encode()[-1]))
