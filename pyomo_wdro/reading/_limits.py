"""The limits on the size of a file, and a way to read one that enforces them."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import IO

import numpy as np

from pyomo_wdro._errors import DataError
from pyomo_wdro.reading._grid import SEPARATORS

# How much of a file is read at a time.
_CHUNK_BYTES = 2**20
# The longest line that is accepted.
_LINE_BYTES = 2**25


@dataclass(frozen=True)
class Limit:
    """The largest size, once unpacked, and the most cells. `advice` ends the error for a file beyond either."""

    megabytes: int
    cells: int
    advice: str

    def check(self, *, size: int = 0, cells: int = 0) -> None:
        """Raise a `DataError` if `size`, in bytes, or `cells` is beyond the limit."""
        if size > self.megabytes * 10**6:
            raise DataError(f"the content is over the limit of {self.megabytes:,} MB. {self.advice}")
        if cells > self.cells:
            raise DataError(f"the table is over the limit of {self.cells:,} cells. {self.advice}")


# The limit for text and Parquet. It has room for five million rows of thirty numbers at full precision.
TABLE = Limit(4000, 160_000_000, "Save fewer rows or columns.")
# The limit for a workbook, which is held in memory whole, at about a hundred bytes a cell.
WORKBOOK = Limit(500, 20_000_000, "Clear stray cells far from the table, or save it as CSV, which may be larger.")


def measured_chunks(file: IO[bytes], separator: str | None) -> Iterator[tuple[int, bytes]]:
    """The file in chunks of whole lines, each after the number of its first line. Beyond `TABLE` it raises."""
    file.seek(0)
    line = 1
    cells = 0
    size = 0
    # The start of a line that goes on in the next chunk.
    rest = b""
    while chunk := file.read(_CHUNK_BYTES):
        separator = separator or max(SEPARATORS, key=lambda each: chunk.count(each.encode()))
        end = chunk.rfind(b"\n") + 1 or chunk.rfind(b"\r") + 1
        line_ends = _count(chunk, "\n") or _count(chunk, "\r")
        cells += line_ends + _count(chunk, separator)
        size += len(chunk)
        TABLE.check(size=size, cells=cells)
        if end:
            yield line, rest + chunk[:end]
            line += line_ends
            rest = b""
        rest += chunk[end:]
        if len(rest) > _LINE_BYTES:
            raise DataError(
                f"line {line} is over the limit of {_LINE_BYTES // 10**6} MB. A table needs a line per row."
            )
    yield line, rest


def _count(raw: bytes, character: str) -> int:
    """How often the last byte of a character occurs. NumPy counts several times as fast as ``bytes.count``."""
    return int(np.count_nonzero(np.frombuffer(raw, np.uint8) == character.encode()[-1]))
