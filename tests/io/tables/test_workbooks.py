"""Cells that look blank but are not, and durations."""

import zipfile
from datetime import time, timedelta

import openpyxl
import pytest
import xlwt
from helpers import clock, column, faults, notes, prices

HEAD = ["vehicle_id", "station_id", "energy_kwh", "due", "colour"]


def save(folder, table, rows, merged=(), formats=()):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    for cells in merged:
        book.active.merge_cells(cells)
    for cell, form in formats:
        book.active[cell].number_format = form
    book.create_sheet("Scribbles").append(["x"])
    (folder / f"{table}.csv").unlink(missing_ok=True)
    book.save(folder / f"{table}.xlsx")
    return folder


@pytest.mark.parametrize(
    ("cell", "said"), [("#N/A", "spreadsheet's error"), ("=D2", "no stored value")]
)
@pytest.mark.parametrize("name", ["due", "max_power_kw", "connectors"])
def test_errors_and_uncalculated_formulas(tmp_path, name, cell, said):
    fleet = [[*HEAD[:3], name], ["V", "A", 1, None], ["W", "A", 1, cell]]
    found = faults(save(clock(tmp_path), "vehicles", fleet))
    assert f"row 3, column {name}" in found and said in found


def test_an_error_in_an_unused_column_does_no_harm(tmp_path):
    folder = save(clock(tmp_path), "vehicles", [HEAD, ["V", "A", 1, "02:00", "#REF!"]])
    assert notes(folder) == "not used: vehicles.xlsx (colour); vehicles.xlsx, sheet Scribbles"


def test_a_merged_cell_holds_for_all_its_rows(tmp_path):
    fleet = [["Our fleet"], HEAD, ["V", "A", 1, "02:00"], ["W", None, 1], ["X", "A", 1]]
    folder = save(clock(tmp_path), "vehicles", fleet, merged=["A1:E1", "D3:D4", "B3:B4"])
    assert column(folder, "vehicles", "due") == [120, 120, 240]


@pytest.mark.parametrize(
    ("midnight", "form"), [(timedelta(days=1), "[h]:mm"), (1, "h:mm"), ("24:00", "@")]
)
def test_midnight(tmp_path, midnight, form):
    tariff = [["time", "end", "price_per_kwh"], [time(0), time(2), 1], [time(2), midnight, 2]]
    folder = save(
        clock(tmp_path, more="slot_minutes = 120"), "prices", tariff, formats=[("B3", form)]
    )
    assert prices(folder) == [[1, 2]]


def test_durations(tmp_path):
    clock(tmp_path, stations="station_id,chargers,power_kw / A,1,22 / B,1,22")
    drives = [["from", "to", "minutes"], ["A", "B", time(0, 20)], ["B", "A", timedelta(minutes=65)]]
    assert column(save(tmp_path, "travel", drives), "travel", "minutes") == [20, 65]


def test_the_old_excel_format(tmp_path):
    (clock(tmp_path) / "vehicles.csv").unlink()
    book = xlwt.Workbook()
    sheet = book.add_sheet("fleet")
    for r, row in enumerate([HEAD[:4], ["V", "A", 1]]):
        for c, value in enumerate(row):
            sheet.write(r, c, value)
    sheet.row(1).set_cell_error(3, "#DIV/0!")
    book.save(tmp_path / "vehicles.xls")
    assert "'#DIV/0!' is a spreadsheet's error" in faults(tmp_path)


def open_document(folder, *dues):
    def text(value, more=""):
        return f'<table:table-cell office:value-type="string" {more}><text:p>{value}</text:p></table:table-cell>'

    rows = ["".join(map(text, HEAD[:4]))]
    rows += [
        "".join(map(text, [f"V{i}", "A", "1"]))
        + (text(*due) if due else "<table:covered-table-cell/>")
        for i, due in enumerate(dues)
    ]
    spaces = " ".join(
        f'xmlns:{name}="urn:{name}"' for name in ("office", "table", "text", "calcext")
    )
    body = "".join(f"<table:table-row>{row}</table:table-row>" for row in rows)
    (folder / "vehicles.csv").unlink(missing_ok=True)
    with zipfile.ZipFile(folder / "vehicles.ods", "w") as file:
        file.writestr("mimetype", "application/vnd.oasis.opendocument.spreadsheet")
        file.writestr("META-INF/manifest.xml", "<manifest/>")
        file.writestr(
            "content.xml",
            f'<office:document-content {spaces}><office:body><office:spreadsheet><table:table table:name="f">{body}'
            "</table:table></office:spreadsheet></office:body></office:document-content>",
        )
    return folder


def test_open_document(tmp_path):
    merged = open_document(clock(tmp_path), ("02:00", 'table:number-rows-spanned="2"'), None)
    assert column(merged, "vehicles", "due") == [120, 120]
    error = ("#N/A", 'office:string-value="" calcext:value-type="error"')
    assert "spreadsheet's error" in faults(open_document(tmp_path, error))
