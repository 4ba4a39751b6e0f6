"""A workbook's sheets as rows of cells.

calamine gives a blank for an error, for a formula with no stored value and for all but the first
of some merged cells. A blank lifts a constraint, so those are looked up in the file itself.
"""

import io
import posixpath
import re
import zipfile
from collections.abc import Iterator
from typing import Any, NamedTuple
from xml.etree import ElementTree

from distsolve.base.errors import InputError
from distsolve.io import limits

NO_VALUE = "#FORMULA!"  # stands for a formula that was never calculated
ERROR = re.compile(r"#(N/A|NV|[A-Z][A-Z/0_]+[!?])|Err:\d{3}")

Span = tuple[tuple[int, int], tuple[int, int]]  # the first and the last cell, as row and column


class Grid(NamedTuple):
    rows: list[list[Any]]
    merged: list[Span]

    def filled(self, first_row: int = 0) -> list[list[Any]]:
        """The rows, in which a merged cell from `first_row` on holds for all that it covers."""
        rows = [list(row) for row in self.rows] if self.merged else self.rows
        for (top, left), (bottom, right) in self.merged:
            if first_row <= top < len(rows) and left < len(rows[top]):
                for row in rows[top : bottom + 1]:
                    row[left : right + 1] = [rows[top][left]] * len(row[left : right + 1])
        return rows

    def put(self, row: int, column: int, value: str) -> None:
        self.rows.extend([] for _ in range(row + 1 - len(self.rows)))
        self.rows[row].extend([""] * (column + 1 - len(self.rows[row])))
        self.rows[row][column] = value


def why_unusable(value: Any) -> str | None:
    if value == NO_VALUE:
        return "is a formula with no stored value; open the workbook, recalculate it and save it"
    if isinstance(value, str) and ERROR.fullmatch(value):
        return "is a spreadsheet's error; mend the formula, or empty the cell"
    return None


def read_workbook(data: bytes, name: str) -> dict[str, Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        archive = zipfile.ZipFile(io.BytesIO(data)) if data.startswith(b"PK") else None
        if archive:
            size = sum(part.file_size for part in archive.infolist())
            limits.require(f"{name}, bytes unpacked", size, limits.FILE_BYTES, "save it as CSV")
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        grids = {}
        is_ods = archive is not None and "content.xml" in archive.namelist()
        for title in book.sheet_names:
            sheet = book.get_sheet_by_name(title)
            rows: list[list[Any]] = sheet.to_python(skip_empty_area=False)
            grids[title] = Grid(rows, [] if is_ods else list(sheet.merged_cell_ranges or ()))
        if archive is None:
            _mark_xls(data, grids)
        elif is_ods:
            _mark_ods(archive, grids)
        elif "xl/workbook.xml" in archive.namelist():
            _mark_xlsx(archive, grids)
    except (CalamineError, zipfile.BadZipFile, ElementTree.ParseError, KeyError) as error:
        raise InputError(f"{name} is not a sound workbook ({error}); save it again") from None
    return grids


def _attributes(element: ElementTree.Element) -> dict[str, str]:
    return {key.rpartition("}")[2]: value for key, value in element.attrib.items()}


def _mark_xlsx(archive: zipfile.ZipFile, grids: dict[str, Grid]) -> None:
    links = ElementTree.fromstring(archive.read("xl/_rels/workbook.xml.rels"))
    parts = {link.attrib["Id"]: link.attrib["Target"] for link in links}
    for sheet in ElementTree.fromstring(archive.read("xl/workbook.xml")).iterfind(".//{*}sheet"):
        about = _attributes(sheet)
        text = archive.read(posixpath.join("/xl", parts[about["id"]]).lstrip("/"))
        if re.search(rb"""t=["']e["']|<(\w+:)?f[ />]""", text):
            for row, column, value in _odd_xlsx_cells(text):
                grids[about["name"]].put(row, column, value)


def _odd_xlsx_cells(text: bytes) -> Iterator[tuple[int, int, str]]:
    row = -1
    for _, element in ElementTree.iterparse(io.BytesIO(text)):
        if element.tag.rpartition("}")[2] != "row":
            continue
        row = int(element.get("r", row + 2)) - 1
        column = -1
        for cell in element.iterfind("{*}c"):
            letters = cell.get("r", "").rstrip("0123456789")
            number = sum((ord(c) - 64) * 26**place for place, c in enumerate(reversed(letters)))
            column = number - 1 if letters else column + 1
            stored = cell.findtext("{*}v")
            is_text = cell.get("t") == "inlineStr" or (
                cell.get("t") == "str" and stored is not None
            )
            if cell.get("t") == "e":
                yield row, column, stored if stored and ERROR.fullmatch(stored) else "#N/A"
            elif cell.find("{*}f") is not None and not stored and not is_text:
                yield row, column, NO_VALUE
        element.clear()


def _mark_ods(archive: zipfile.ZipFile, grids: dict[str, Grid]) -> None:
    for table in ElementTree.fromstring(archive.read("content.xml")).iterfind(".//{*}table"):
        grid = grids[_attributes(table)["name"]]
        row = 0
        for line in table.iterfind(".//{*}table-row"):
            column = 0
            rows = int(_attributes(line).get("number-rows-repeated", 1))
            for cell in line:
                about = _attributes(cell)
                columns = int(about.get("number-columns-repeated", 1))
                down, across = (
                    int(about.get(f"number-{x}-spanned", 1)) for x in ("rows", "columns")
                )
                if down * across > 1:
                    grid.merged.append(((row, column), (row + down - 1, column + across - 1)))
                is_error = "error" in (v for k, v in cell.items() if k.endswith("value-type"))
                if is_error or ("formula" in about and "value-type" not in about and not len(cell)):
                    for repeat in range(rows * columns):
                        at = row + repeat // columns, column + repeat % columns
                        grid.put(*at, "#N/A" if is_error else NO_VALUE)
                column += columns
            row += rows


def _mark_xls(data: bytes, grids: dict[str, Grid]) -> None:
    """The old format always stores a formula's value, so only errors can hide in it."""
    import xlrd

    try:
        book = xlrd.open_workbook(file_contents=data, logfile=io.StringIO())
    except Exception as error:  # xlrd has no one class for a file that it cannot read
        raise KeyError(error) from None
    for sheet in book.sheets():
        for row in range(sheet.nrows):
            for column, cell in enumerate(sheet.row(row)):
                if cell.ctype == xlrd.XL_CELL_ERROR:
                    grids[sheet.name].put(row, column, xlrd.error_text_from_code[cell.value])
