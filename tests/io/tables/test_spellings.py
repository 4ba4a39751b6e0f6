"""Files as people save them give the same instance as the clean ones."""

import re
import tomllib
from datetime import datetime

import openpyxl
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from helpers import clock, essence, faults, generated, prices, rows, write
from pyarrow import csv, feather, parquet

import distsolve
from distsolve.io.tables import sheets


def each_line(change):
    return lambda text: "\n".join(map(change, text.splitlines())).encode()


def header(change):
    return lambda text: (change(text.partition("\n")[0]) + "\n" + text.partition("\n")[2]).encode()


def dates(form):
    def rewrite(found):
        return datetime.fromisoformat(found[0]).strftime(form)

    return lambda text: re.sub(r"\d{4}-\d\d-\d\d \d\d:\d\d", rewrite, text).encode()


SAVED = {
    **{
        name: lambda text, name=name: text.encode(name)
        for name in ("utf-8-sig", "utf-16", "utf-16-be")
    },
    "windows": lambda text: text.replace("\n", "\r\n").encode(),
    "old mac": lambda text: text.replace("\n", "\r").encode(),
    "tabs": lambda text: text.replace(",", "\t").encode(),
    "decimal commas": lambda text: text.replace(",", ";").replace(".", ",").encode(),
    "sep line": lambda text: ("sep=;\n" + text.replace(",", ";")).encode(),
    "title": lambda text: f"Fleet export, March\n\n{text}".encode(),
    "empty rows": lambda text: text.replace("\n", "\n\n,,\n").encode(),
    "trailing columns": each_line(lambda line: line + ",,"),
    "spaces": each_line(lambda line: " " + line.replace(",", " , ") + "\u00a0"),
    "quoted": each_line(lambda line: '"' + line.replace(",", '","') + '"'),
    "reordered": each_line(lambda line: ",".join(reversed(line.split(",")))),
    "capitals": header(lambda line: line.replace("_", " ").upper()),
    "units": header(
        lambda line: line.replace("energy_kwh", "Energy (kWh)").replace(
            "lat,lon", "Latitude,Longitude"
        )
    ),
    **{
        form: dates(form)
        for form in (
            "%d.%m.%Y %H:%M",
            "%d/%m/%Y %H:%M",
            "%m/%d/%y %I:%M %p",
            "%d %b %Y %H:%M:%S",
            "%Y/%m/%d %H:%M",
        )
    },
}


@pytest.fixture(params=["depot", "paper", "city"])
def folder(request, tmp_path):
    if request.param != "city":
        return request.getfixturevalue(request.param)
    folder = generated(tmp_path / "city", "city", 12, 3)
    return write(folder, travel="from_station,to_station,minutes,km / S1,S2,7.5,3.25 / S2,S1,9,")


@pytest.mark.parametrize("large", [False, True])
@pytest.mark.parametrize("how", SAVED)
def test_text_files(folder, how, large, monkeypatch):
    clean = essence(distsolve.read(folder))
    monkeypatch.setattr(sheets, "LARGE_LINES", 0 if large else 10**9)
    for file in folder.glob("*.csv"):
        file.write_bytes(SAVED[how](file.read_text()))
    assert essence(distsolve.read(folder)) == clean


def typed(file):
    ids = dict.fromkeys(("vehicle_id", "station_id"), pa.string())
    return csv.read_csv(file, convert_options=csv.ConvertOptions(column_types=ids))


@pytest.mark.parametrize(
    ("ending", "save"), [("parquet", parquet.write_table), ("arrow", feather.write_feather)]
)
def test_typed_files(folder, ending, save):
    clean = essence(distsolve.read(folder))
    for file in folder.glob("*.csv"):
        save(typed(file), file.with_suffix(f".{ending}"))
        file.unlink()
    assert essence(distsolve.read(folder)) == clean


def settings_of(folder):
    return tomllib.loads("".join(file.read_text() for file in folder.glob("*.toml")))


@pytest.mark.parametrize("convert", [lambda table: table, pa.Table.to_pandas, pl.from_arrow])
def test_frames(folder, convert):
    frames = {file.stem: convert(typed(file)) for file in folder.glob("*.csv")}
    assert essence(distsolve.Instance.from_tables(**frames, **settings_of(folder))) == essence(
        distsolve.read(folder)
    )


def test_a_frame_of_mixed_types_is_refused(paper):
    frames = {file.stem: pd.read_csv(file) for file in paper.glob("*.csv")}
    with pytest.raises(distsolve.InputError, match="stations is not a table"):
        distsolve.Instance.from_tables(
            **frames | {"stations": pd.DataFrame({"chargers": [1, "x"]})}
        )


def test_a_workbook_with_its_own_dates_and_numbers(folder, tmp_path):
    book = openpyxl.Workbook()
    for file in folder.glob("*.csv"):
        sheet = book.create_sheet(file.stem.title())
        table = typed(file)
        for row in [
            ["Our fleet"],
            [],
            table.column_names,
            *(list(r.values()) for r in table.to_pylist()),
        ]:
            sheet.append(row)
    book.active.title = "instance"
    for pair in [("key", "value"), *settings_of(folder).items()]:
        book["instance"].append(pair)
    book.save(tmp_path / "day.xlsx")
    assert essence(distsolve.read(tmp_path / "day.xlsx")) == essence(distsolve.read(folder))


def pivot(file, down, across, value):
    table = rows(file)
    cells = {(row[down], row[across]): row[value] for row in table}
    heads, sides = (list(dict.fromkeys(row[key] for row in table)) for key in (across, down))
    lines = [
        [down, *heads],
        *([side, *(cells.get((side, head), "") for head in heads)] for side in sides),
    ]
    file.write_text("\n".join(map(",".join, lines)))


@pytest.mark.parametrize("axes", [("station_id", "slot"), ("slot", "station_id")])
def test_matrices_of_the_slot_form(paper, axes):
    clean = essence(distsolve.read(paper))
    pivot(paper / "prices.csv", *axes, "price")
    pivot(paper / "travel.csv", "from_station", "to_station", "slots")
    assert essence(distsolve.read(paper)) == clean


@pytest.mark.parametrize("axes", [("time", "zone"), ("zone", "time")])
def test_matrices_of_the_clock_form(tmp_path, axes):
    folder = generated(tmp_path, "city", 100)
    clean = prices(folder)
    pivot(folder / "prices.csv", *axes, "price_per_kwh")
    assert "set price_unit" in faults(folder)
    write(folder, toml=(folder / "instance.toml").read_text() + 'price_unit = "per_kwh"')
    assert prices(folder) == clean


@pytest.mark.parametrize(
    ("encoding", "name"),
    [("cp1252", "Müllerstraße Süd"), ("cp1251", "Центральная станция у вокзала")],
)
def test_code_pages(tmp_path, encoding, name):
    folder = clock(tmp_path, vehicles=f"vehicle_id,station_id,energy_kwh / V,{name},1")
    (folder / "stations.csv").write_bytes(
        f"station_id,chargers,power_kw\n{name},1,22".encode(encoding)
    )
    instance = distsolve.read(folder)
    assert instance._tables.station_ids == [name] and encoding in instance.notes[0]


def energy(folder, *values, delimiter=";", name="energy_kwh", more=""):
    lines = [
        ["vehicle_id", "station_id", name],
        *([f"V{i}", "A", f'"{v}"'] for i, v in enumerate(values)),
    ]
    return clock(folder, vehicles=" / ".join(map(delimiter.join, lines)), more=more)


@pytest.mark.parametrize(
    ("values", "how", "meant"),
    [
        (["1.234,5", "1.234"], {}, [1234.5, 1234]),
        (["1,234.5", "1,234"], {"delimiter": ","}, [1234.5, 1234]),
        (["1,234", "7,5"], {}, [1.234, 7.5]),
        (["1.234"], {"delimiter": ","}, [1.234]),
        (["1.234"], {"more": 'decimal = ","'}, [1234]),
        (["1 234,5", "1'234.5", "12 kWh"], {}, [1234.5, 1234.5, 12]),
        (["１２．５"], {}, [12.5]),
        (["2500"], {"name": "Energy [Wh]"}, [2.5]),
    ],
)
def test_numbers(tmp_path, values, how, meant):
    assert (
        distsolve.read(energy(tmp_path, *values, **how))._tables.vehicles.energy_kwh.tolist()
        == meant
    )


@pytest.mark.parametrize(("value", "delimiter"), [("1.234", ";"), ("1,234", ";"), ("1,234", ",")])
def test_a_mark_that_nothing_settles(tmp_path, value, delimiter):
    assert "set decimal" in faults(energy(tmp_path, value, delimiter=delimiter))


def test_a_row_of_units_and_a_total(tmp_path):
    head = "station_id,chargers,power_kw / A,1,22 / B,2,11"
    fleet = "vehicle_id,station_id,energy / ,,Wh / V,A,1500"
    tables = distsolve.read(clock(tmp_path, stations=f"{head} / Total,3,", vehicles=fleet))._tables
    assert (tables.station_ids, tables.vehicles.energy_kwh.tolist()) == (["A", "B"], [1.5])
    brand = clock(tmp_path, stations=f"{head} / Total,3,50")
    assert distsolve.read(brand)._tables.station_ids == ["A", "B", "Total"]
    twin = distsolve.read(clock(tmp_path, stations=f"{head.split(' / B')[0]} / Total,1,22"))
    assert "if it is a total" in twin.notes[0] and twin._tables.station_count == 2


def test_day_or_month_first(tmp_path):
    assert "set date_order" in faults(clock(tmp_path, "03/04/2026 00:00", "03/04/2026 04:00"))
    folder = clock(tmp_path, "03/04/2026 00:00", "03/04/2026 04:00", 'date_order = "mdy"')
    assert distsolve.read(folder)._tables.settings.stamp(0) == "2026-03-04T00:00:00+01:00"


def ready_at(folder, text, day, more=""):
    fleet = f"vehicle_id,station_id,energy_kwh,ready / V,A,1,{text}"
    return clock(folder, f"{day} 00:00", f"{day} 06:00", more, vehicles=fleet)


def test_the_hours_that_clocks_repeat_and_skip(tmp_path):
    assert "repeated_hour" in faults(ready_at(tmp_path, "2026-10-25 02:30", "2026-10-25"))
    assert "does not exist" in faults(ready_at(tmp_path, "2026-03-29 02:30", "2026-03-29"))
    for text, more, minute in [
        ("2026-10-25 02:30", 'repeated_hour = "second"', 210),
        ("2026-10-25T02:30+02:00", "", 150),
        ("25.10.2026 02:30 CET", "", 210),
        ("2026-10-25 02:30 UTC+2", "", 150),
    ]:
        assert (
            distsolve.read(ready_at(tmp_path, text, "2026-10-25", more))._tables.vehicles.ready[0]
            == minute
        )
