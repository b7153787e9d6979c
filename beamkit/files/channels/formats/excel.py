"""Excel's `.xlsx`, read by openpyxl. Each sheet is a table of cells, read by the same rules as text."""

import io
import re
import zipfile
from collections.abc import Iterator
from contextlib import closing
from dataclasses import replace
from itertools import pairwise, product
from typing import Any

from beamkit.errors import InputError
from beamkit.files.channels import limits
from beamkit.files.channels.text.decoding import PLAIN
from beamkit.files.channels.text.rows import Row, is_comment
from beamkit.files.channels.text.table import table_variable
from beamkit.files.channels.variables import Gap, Variable
from beamkit.text import listed

Cells = dict[int, dict[int, str]]  # by row and column, both counted from 1

# openpyxl knows only the usual namespaces, and not those of "Strict Open XML".
_STRICT = re.compile(rb"http://purl\.oclc\.org/ooxml/(spreadsheetml|officeDocument)/")
_MERGED = re.compile(rb"""<(?:\w+:)?mergeCell\s+ref=["']([A-Z]+\d+:[A-Z]+\d+)""")
_FORMULA = re.compile(rb"<(?:\w+:)?f[\s>/]")
# Writers that cannot calculate say so, and store 0 with each formula. openpyxl cannot tell, because it
# reports `fullCalcOnLoad` as set where the file leaves it out.
_NOT_CALCULATED = re.compile(
    rb"""\s(?:fullCalcOnLoad\s*=\s*["'](?:1|true)|calc(?:OnSave|Completed)\s*=\s*["'](?:0|false))"""
)


def variables(archive: zipfile.ZipFile) -> Iterator[Variable]:
    """One variable per sheet. A formula gives the value that Excel saved with it."""
    sheets = list(_sheets(_checked_copy(archive)))
    for name, rows, gaps in sheets:
        try:
            variable = table_variable(name, rows)
            yield replace(variable, notes=(*variable.notes, *gaps))
        except InputError as error:
            advice = " ".join([str(error), *gaps])
            if len(sheets) == 1:
                raise InputError(advice) from None
            numbers = sum(cell[:1] in tuple("(+-.0123456789") for row in rows for cell in row.cells)
            is_table = 2 * numbers > sum(bool(cell) for row in rows for cell in row.cells)
            yield Variable(
                name, (), "faulty table" if is_table else "text" if rows else "empty", advice=advice
            )


def texts(archive: zipfile.ZipFile) -> list[str]:
    """Each sheet that is not empty, as lines of cells with tabs between them."""
    sheets = (rows for _, rows, _ in _sheets(_checked_copy(archive)) if rows)
    return [
        "".join(
            "\n" * (row.line - above.line) + "\t".join(row.cells)
            for above, row in pairwise([Row(1, []), *rows])
        )
        for rows in sheets
    ]


def _checked_copy(archive: zipfile.ZipFile) -> io.BytesIO:
    """A workbook of only the XML parts, which are within the limits."""
    parts = [member for member in archive.infolist() if member.filename.endswith((".xml", ".rels"))]
    limits.check_bytes(sum(part.file_size for part in parts), limits.MAX_TEXT_BYTES, "Unpacked, the workbook")
    with zipfile.ZipFile(file := io.BytesIO(), "w") as copy:
        for part in parts:
            data = archive.read(part)
            if b"<!DOCTYPE" in data.replace(b"\0", b""):  # entities could grow without limit
                raise ValueError(f"{part.filename} declares a document type")
            copy.writestr(part.filename, _STRICT.sub(rb"http://schemas.openxmlformats.org/\1/2006/", data))
    return file


def _sheets(file: io.BytesIO) -> Iterator[tuple[str, list[Row], list[Gap]]]:
    """Each sheet's name and rows, and a note if it has formulas that were never calculated.

    Only the read-only mode of openpyxl allocates nothing for an empty range. It does not list the merged
    ranges, so those are looked up in the sheet's XML.
    """
    from openpyxl import load_workbook
    from openpyxl.reader.excel import ExcelReader

    reader = ExcelReader(file, read_only=True, data_only=True, keep_links=False)
    reader.read()
    with closing(reader.wb) as book:
        sources = {sheet.name: link.target for sheet, link in reader.parser.find_sheets()}
        is_calculated = not _NOT_CALCULATED.search(reader.archive.read("xl/workbook.xml"))
        for sheet in book.worksheets:
            xml, cells = reader.archive.read(sources[sheet.title]), dict[int, dict[int, str]]()
            for cell in _filled(sheet):
                cells.setdefault(cell.row, {})[cell.column] = _text(cell.value)
            gaps = []
            if _FORMULA.search(xml):
                with closing(load_workbook(file, read_only=True, keep_links=False)) as formulas:
                    gaps = _mark_uncalculated(cells, formulas[sheet.title], is_calculated=is_calculated)
            _fill_merged(cells, [reference.decode() for reference in _MERGED.findall(xml)])
            yield sheet.title, list(_rows(cells)), gaps


def _mark_uncalculated(cells: Cells, formulas: Any, *, is_calculated: bool) -> list[Gap]:
    """Mark as missing each formula without a value, or with a placeholder. Gives a note if there is one."""
    from openpyxl.utils import get_column_letter, range_boundaries

    placeholders = (None,) if is_calculated else (None, "", "0", "0.0")
    marked, count = [], 0
    for cell in _filled(formulas):
        if cell.data_type == "f":  # an array formula stands for a range of cells
            left, top, right, bottom = range_boundaries(getattr(cell.value, "ref", cell.coordinate))
            limits.check_table(bottom, count := count + (bottom - top + 1) * (right - left + 1))
            for row, column in product(range(top, bottom + 1), range(left, right + 1)):
                if cells.setdefault(row, {}).get(column) in placeholders:
                    cells[row][column] = "#N/A"
                    marked.append(f"{get_column_letter(column)}{row}")
    note = (
        f"The formulas in {listed(marked, 4)} were never calculated. Open the workbook in a spreadsheet "
        "program, recalculate all formulas, and save it."
    )
    return [Gap(note)] if marked else []


def _filled(sheet: Any) -> Iterator[Any]:
    """The cells that have a value, which for a formula may be the empty text."""
    sheet.reset_dimensions()  # writers often declare a wrong size
    count = 0
    for number, row in enumerate(sheet.iter_rows(), 1):
        limits.check_table(number, count := count + len(row))
        yield from (cell for cell in row if cell.value is not None or cell.data_type == "str")


def _text(value: Any) -> str:
    if hasattr(value, "isoformat"):  # a date or a time
        return str(value.isoformat())
    text = ("" if value is None else str(value)).translate(PLAIN).strip()
    # Complex numbers are text to Excel, and carry the decimal comma of the machine that made them.
    return re.sub(r"(?<=\d),(?=\d)", ".", text) if "." not in text and not text.startswith("(") else text


def _fill_merged(cells: Cells, references: list[str]) -> None:
    """Copy the value of each merged range to all its cells. A title, which is alone in its row, stays."""
    from openpyxl.utils import range_boundaries

    count = 0
    ranges: list[Any] = [range_boundaries(reference) for reference in references]
    titles = {top for _, top, _, _ in ranges if len(cells.get(top, ())) == 1}
    for left, top, right, bottom in ranges:
        if (value := cells.get(top, {}).get(left)) and not (top in titles and right > left):
            limits.check_table(bottom, count := count + (bottom - top + 1) * (right - left + 1))
            for row in range(top, bottom + 1):
                cells.setdefault(row, {}).update(dict.fromkeys(range(left, right + 1), value))


def _rows(cells: Cells) -> Iterator[Row]:
    table = {line: filled for line, row in cells.items() if (filled := {k: v for k, v in row.items() if v})}
    width = max(map(max, table.values()), default=0)
    limits.check_table(len(table), width * len(table))
    for line, row in sorted(table.items()):
        yield Row(line, [row.get(column, "") for column in range(1, width + 1)], is_comment(row[min(row)]))
