"""Checking the size of an ods workbook before calamine opens it, which allocates every cell of every sheet."""

import zipfile
from xml.parsers import expat

from pyomo_wdro.reading._limits import WORKBOOK

# The XML tags of a cell.
_CELL_TAGS = ("table:table-cell", "table:covered-table-cell")
# The XML attributes of a cell with content. One with none of these is empty, and may only carry a style.
_CONTENT_ATTRIBUTES = ("office:value-type", "office:value", "office:string-value", "table:formula")


def check_size(archive: zipfile.ZipFile) -> None:
    """Refuse an ods workbook as soon as its cells pass the limit. Other workbooks pass."""
    if "content.xml" not in archive.namelist():
        return
    counter = _SizeCounter()
    parser = expat.ParserCreate()
    parser.buffer_text = True
    parser.StartElementHandler = counter.start
    parser.CharacterDataHandler = counter.text
    with archive.open("content.xml") as content:
        parser.ParseFile(content)


class _SizeCounter:
    """XML handlers that add up the text, and each sheet's rectangle around its values, and check the limit.

    One element may stand for a million equal rows or columns, so the size of the file says little.
    """

    def __init__(self) -> None:
        self._cells_of_earlier_sheets = 0
        self._characters = 0
        # The rectangle of this sheet so far.
        self._height = 0
        self._width = 0
        # Where the present element ends, and how many rows and cells it stands for.
        self._row = 0
        self._column = 0
        self._row_repeats = 1
        self._cell_repeats = 1

    def start(self, tag: str, attributes: dict[str, str]) -> None:
        if tag in _CELL_TAGS:
            columns = int(attributes.get("table:number-columns-repeated", 1))
            self._column += columns
            self._cell_repeats = columns * self._row_repeats
            if not attributes.keys().isdisjoint(_CONTENT_ATTRIBUTES):
                self._include_cell()
        elif tag == "table:table-row":
            self._row_repeats = int(attributes.get("table:number-rows-repeated", 1))
            self._row += self._row_repeats
            self._column = 0
        elif tag == "table:table":
            self._cells_of_earlier_sheets += self._height * self._width
            self._height = 0
            self._width = 0
            self._row = 0

    def text(self, text: str) -> None:
        if not text.isspace():
            self._characters += len(text) * self._cell_repeats
            WORKBOOK.check(size=self._characters)

    def _include_cell(self) -> None:
        """Extend the sheet's rectangle to the present cell."""
        if self._row > self._height or self._column > self._width:
            self._height = self._row
            self._width = max(self._width, self._column)
            WORKBOOK.check(cells=self._cells_of_earlier_sheets + self._height * self._width)
