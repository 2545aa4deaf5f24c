"""Reading from the XML of an xlsx worksheet what calamine does not report.

calamine gives a blank both for an error such as ``#DIV/0!`` and for a formula that was never calculated.
"""

import re
import zipfile
from functools import reduce
from xml.etree import ElementTree

from pyomo_wdro._errors import DataError

# The attribute with a cell's address. The groups are the column's letters and the row's number.
_ADDRESS = re.compile(rb'\br="([A-Z]+)(\d+)"')
# The opening tag of a cell that is not empty, with the same groups.
_FILLED = re.compile(rb'<c [^>]*?\br="([A-Z]+)(\d+)"[^>/]*>')
# A pattern for the formula of a cell.
_FORMULA = rb"<f\b[^>]*(?:/>|>[^<]*</f>)"


def markup(archive: zipfile.ZipFile | None, title: str) -> bytes:
    """The XML of a worksheet, or nothing if the workbook is of another format."""
    if archive is None or "xl/workbook.xml" not in archive.namelist():
        return b""
    sheets = ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet")
    sheet = next(each for each in sheets if each.get("name") == title)
    key = next(value for name, value in sheet.items() if name.endswith("}id"))
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    target = next(link.attrib["Target"] for link in links if link.get("Id") == key)
    xml = archive.read(target[1:] if target.startswith("/") else f"xl/{target}")
    return re.sub(rb"<(/?)\w+:", rb"<\1", xml) if b":sheetData" in xml else xml


def area(xml: bytes) -> int:
    """The number of cells in the rectangle around all values. calamine allocates them all, and aborts if it cannot."""
    letters = set()
    row = b"0"
    for cell in _FILLED.finditer(xml):
        letters.add(cell[1])
        row = cell[2]
    return int(row) * max(map(_column_number, letters), default=0)


def errors(xml: bytes) -> dict[tuple[int, int], str]:
    """The error values of a worksheet, such as ``#DIV/0!``, by row and column counted from 0."""
    cells = re.findall(rb'<c ([^>]*\bt="e"[^>]*)>(?:' + _FORMULA + rb")?<v>([^<]*)", xml) if b't="e"' in xml else []
    found = [(_ADDRESS.search(attributes), value) for attributes, value in cells]
    return {(int(at[2]) - 1, _column_number(at[1]) - 1): value.decode() for at, value in found if at}


def check_formulas(xml: bytes) -> None:
    """Refuse a formula that has no saved value."""
    for cell in re.finditer(rb"<c ([^>]*)>" + _FORMULA + rb"(?:<v ?/>|<v></v>)?</c>", xml):
        if b't="str"' not in cell[1]:
            at = _ADDRESS.search(cell[1])
            raise DataError(
                f"{f'cell {(at[1] + at[2]).decode()}' if at else 'a cell'} has a formula that was never calculated. "
                "Open the workbook in a spreadsheet program and save it."
            )


def _column_number(letters: bytes) -> int:
    """The number of the column with these letters: 1 for A, and 27 for AA."""
    return reduce(lambda number, letter: 26 * number + letter - ord("A") + 1, letters, 0)
