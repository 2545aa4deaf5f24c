"""Workbooks that are too large, or packed in an unusual way."""

import zipfile

import pandas as pd
import pytest

import pyomo_wdro as wdro


def ods(path, *sheets):
    """A workbook with a small table on each sheet, and then a row of this markup."""
    cell = '<table:table-cell office:value-type="string"><text:p>{}</text:p></table:table-cell>'
    rows = "".join(f"<table:table-row>{cell.format(a)}{cell.format(b)}</table:table-row>" for a, b in ("xy", "uv"))
    tables = "".join(f'<table:table table:name="S{k}">{rows}{more}</table:table>' for k, more in enumerate(sheets))
    names = " ".join(f'xmlns:{n}="urn:oasis:names:tc:opendocument:xmlns:{n}:1.0"' for n in ("office", "table", "text"))
    body = f"<office:body><office:spreadsheet>{tables}</office:spreadsheet></office:body>"
    with zipfile.ZipFile(path, "w") as archive:
        archive.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        archive.writestr("META-INF/manifest.xml", "<manifest/>")
        archive.writestr("content.xml", f"<office:document-content {names}>{body}</office:document-content>")
    return path


def block(rows, columns, text=None):
    """One element that stands for a rectangle of equal cells."""
    content = "/>" if text is None else f' office:value-type="string"><text:p>{text}</text:p></table:table-cell>'
    cell = f'<table:table-cell table:number-columns-repeated="{columns}"{content}'
    return f'<table:table-row table:number-rows-repeated="{rows}">{cell}</table:table-row>'


@pytest.mark.parametrize(
    "sheets",
    [
        [block(10**6, 1) + block(1, 500, "stray")],
        [block(10**5, 1000, "same")],
        [block(1000, 1000, "long" * 1000)],
        ["", block(10**6, 1) + block(1, 500, "stray")],
        [block(10**6, 1) + block(1, 15, "stray")] * 2,
    ],
    ids=["stray cell", "repeated cell", "repeated text", "another sheet", "two sheets together"],
)
def test_an_ods_past_the_limit_is_refused_before_it_is_parsed(tmp_path, monkeypatch, sheets):
    monkeypatch.setattr("pyomo_wdro.reading._workbook.CalamineWorkbook", None)
    with pytest.raises(wdro.DataError, match="over the limit"):
        wdro.read_table(ods(tmp_path / "large.ods", *sheets), sheet="S0")


def test_the_empty_cells_that_fill_an_ods_sheet_do_not_count(tmp_path):
    table = wdro.read_table(ods(tmp_path / "styled.ods", block(2**20 - 2, 1024)))
    assert table.to_dict("list") == {"x": ["u"], "y": ["v"]}


def test_a_workbook_is_read_despite_a_harmless_flaw_in_its_zip_file(tmp_path):
    path = tmp_path / "table.xlsx"
    pd.DataFrame({"x": [1, 2]}).to_excel(path, index=False)
    with zipfile.ZipFile(path, "a") as archive:
        # Closing writes the directory again, which then disagrees with the header of each part.
        archive.comment = b"touched"
        for part in archive.infolist():
            part.date_time = (2001, 1, 1, 0, 0, 0)
    assert wdro.read_table(path)["x"].tolist() == [1, 2]
