"""Excel's `.xlsx`. Each sheet is a table of cells, read by the same rules as text."""

import posixpath
import re
import zipfile
from collections.abc import Iterator
from xml.etree import ElementTree

from beamkit.errors import InputError
from beamkit.files.channels import limits
from beamkit.files.channels.text.decoding import PLAIN
from beamkit.files.channels.text.rows import Row, is_comment
from beamkit.files.channels.text.table import table_variable
from beamkit.files.channels.variables import Variable


def variables(archive: zipfile.ZipFile) -> Iterator[Variable]:
    """One variable a sheet. A formula gives the value that Excel saved with it."""
    parts = [member for member in archive.infolist() if member.filename.endswith((".xml", ".rels"))]
    limits.check_bytes(sum(part.file_size for part in parts), limits.MAX_TEXT_BYTES, "Unpacked, the workbook")
    targets = {link.get("Id"): link.get("Target", "") for link in _xml(archive, "xl/_rels/workbook.xml.rels")}
    shared = "xl/sharedStrings.xml"
    strings = [_text(item) for item in _xml(archive, shared)] if shared in archive.namelist() else []
    sheets = _xml(archive, "xl/workbook.xml").findall(".//{*}sheet")
    for sheet in sheets:
        name = sheet.get("name", "sheet")
        link = next(value for key, value in sheet.items() if key.endswith("}id"))
        rows = list(_rows(_xml(archive, posixpath.join("/xl", targets[link])[1:]), strings))
        try:
            yield table_variable(name, rows)
        except InputError as error:
            if len(sheets) == 1:
                raise
            numbers = sum(cell[:1] in tuple("(+-.0123456789") for row in rows for cell in row.cells)
            is_table = 2 * numbers > sum(bool(cell) for row in rows for cell in row.cells)
            yield Variable(
                name, (), "faulty table" if is_table else "text" if rows else "empty", advice=str(error)
            )


def _xml(archive: zipfile.ZipFile, name: str) -> ElementTree.Element:
    data = archive.read(name)
    if b"<!DOCTYPE" in data.replace(b"\0", b""):  # entities could grow without limit, and Excel writes none
        raise ValueError(f"{name} declares a document type")
    return ElementTree.fromstring(data)


def _text(element: ElementTree.Element) -> str:
    return "".join(run.text or "" for run in element.iterfind(".//{*}t"))


def _rows(sheet: ElementTree.Element, strings: list[str]) -> Iterator[Row]:
    table: list[tuple[int, dict[int, str]]] = []
    for count, row in enumerate(sheet.iterfind(".//{*}row"), 1):
        cells, column = {}, -1
        for cell in row.iterfind("{*}c"):
            column = _column(cell.get("r")) if cell.get("r") else column + 1
            if value := _value(cell, strings).translate(PLAIN).strip():
                cells[column] = value
        if cells:
            table.append((int(row.get("r", count)), cells))
    width = max((max(cells) + 1 for _, cells in table), default=0)
    limits.check_table(len(table), width * len(table))
    for line, cells in table:
        yield Row(line, [cells.get(column, "") for column in range(width)], is_comment(cells[min(cells)]))


def _column(reference: str | None) -> int:
    """`A1` is column 0, and `AA1` column 26."""
    number = 0
    for letter in re.sub(r"[^A-Z]", "", reference or ""):
        number = 26 * number + ord(letter) - ord("A") + 1
    return number - 1


def _value(cell: ElementTree.Element, strings: list[str]) -> str:
    kind, value = cell.get("t", "n"), cell.findtext("{*}v") or ""
    if kind == "b":
        return "TRUE" if value == "1" else "FALSE"
    if not value and cell.find("{*}f") is not None:
        return "#N/A"  # a formula that was never calculated
    text = strings[int(value)] if kind == "s" else _text(cell) if kind == "inlineStr" else value
    # Complex numbers are text to Excel, and carry the decimal comma of the machine that made them.
    return re.sub(r"(?<=\d),(?=\d)", ".", text) if "." not in text and not text.startswith("(") else text
