"""Nothing is dropped or guessed in silence, and errors show the way."""

import pytest
from helpers import cli, clock, column, edit, faults, notes, rows, summary, warnings, write

import distsolve


def test_the_examples_need_no_note(depot, paper):
    assert notes(depot) == notes(paper) == ""


def test_one_note_names_all_that_is_not_used(tmp_path):
    folder = clock(
        tmp_path,
        stations="station_id,chargers,power_kw,limit_kw / A,1,22,11",
        vehicles="vehicle_id,station_id,energy_kwh,AC rate (kW) / V,A,11,3.7",
        prices="time,price_per_kwh,source / 00:00,1,x",
        drivers="name",
    )
    (folder / "travel.json").write_text("{}")
    (folder / "logo.png").write_text("")
    distsolve.solve(folder).write(folder)
    assert distsolve.read(folder).notes[-1] == (
        "not used: stations.csv (limit_kw); vehicles.csv (AC rate (kW)); prices.csv (source); "
        "drivers.csv; travel.json"
    )
    assert "limit_kw belongs in the table sites" in warnings(folder)
    assert "JSON is not read, so save it as travel.csv" in notes(folder)


def test_warnings_reach_the_user_of_solve_and_of_batch(tmp_path):
    folder = clock(tmp_path / "day", stations="station_id,chargers,power / A,1,11000")
    done = cli("solve", folder, cwd=tmp_path)
    assert done.stderr.startswith("warning: stations.csv, row 2") and "Warnings 1" in done.stdout
    assert (
        "day: warning: stations" in cli("batch", folder, "--out", tmp_path / "b", "--quiet").stderr
    )


def test_check_shows_what_it_understood(tmp_path):
    fleet = "vehicle_id,station_id,Energy (Wh),Arrival (UTC) / V,A,1500,01:00 / W,A,9000,02:15"
    folder = clock(tmp_path, vehicles=fleet, prices="time,Price (ct/kWh) / 00:00,20")
    lines = [" ".join(line.split()) for line in cli("check", folder).stdout.splitlines()]
    assert "energy_kwh Energy (Wh) Wh 1.5 to 9 kWh" in lines
    assert "ready Arrival (UTC) UTC 01:00 to 02:15" in lines
    assert "price Price (ct/kWh) ct/kWh 0.2 per kWh" in lines


def test_described_columns(tmp_path):
    described = """[columns.vehicles]
vehicle_id = "Plate"
energy_kwh = { column = "Delivered", unit = "Wh" }
max_power_kw = "On board (W)"
ready = { column = ["Day", "In"], timezone = "UTC" }
[columns.prices]
price = { column = "Tarif", unit = "ct/kWh" }"""
    fleet = "Plate,station_id,energy_kwh,Delivered,On board (W),Day,In / V,A,99,2000,3700,10.03.2026,01:00"
    folder = clock(tmp_path, more=described, vehicles=fleet, prices="time,Tarif / 00:00,20")
    read = [column(folder, "vehicles", name)[0] for name in ("energy_kwh", "max_power_kw", "ready")]
    assert read == [2, 3.7, 120] and distsolve.solve(folder).cost == pytest.approx(0.4)
    assert notes(folder) == "not used: vehicles.csv (energy_kwh)"


@pytest.mark.parametrize(
    ("more", "said"),
    [
        (
            '[columns.vehicles] / ready = "In"',
            "'In' in the settings is no column; it has 'vehicle_id'",
        ),
        ('[columns.vehicles] / redy = "In"', "did you mean ready?"),
        ('[columns.vehicle] / ready = "In"', "did you mean vehicles?"),
        ('[columns.vehicles] / energy_kwh = { unit = "kW" }', "'kW' is no unit of energy_kwh"),
        ('[[prices]] / file = "prices.csv" / stamp = "middle"', "stamp: give 'start' or 'end'"),
        ('[[prices]] / file = "prices.csv" / where = { time = "x" }', "no row has time = x"),
        ('[[prices]] / time = "x"', "names no file"),
        (
            "cost_per_km = 0,15",
            "line 4: 'cost_per_km = 0,15' has a decimal comma; write cost_per_km = 0.15",
        ),
        ("currency = “EUR”", "curly quotation marks"),
        ('prices = "C:\\Users\\x.csv"', "has a backslash"),
    ],
)
def test_faults_in_the_settings(tmp_path, more, said):
    assert said in faults(clock(tmp_path, more=more))


def test_settings_under_a_hidden_ending(depot):
    (depot / "instance.toml").rename(depot / "instance.toml.txt")
    assert "instance.toml.txt is not read" in faults(depot)


def test_an_error_lists_the_real_headers_and_suggests_no_renaming(tmp_path):
    headers = [f"c{i}" for i in range(20)]
    said = faults(clock(tmp_path, stations=f"{','.join(headers)} / 1,7.5:2;15:1"))
    assert all(repr(name) in said for name in headers)
    assert "[columns.stations]" in said and "rename" not in said


def test_json_is_called_json(tmp_path):
    folder = clock(tmp_path, more='prices = "export.csv"', export='{"data": [{"a": 1, "b": 2}]}')
    assert "export.csv is JSON, not a table" in faults(folder)


def test_either_table_may_have_lat_and_lon_swapped(tmp_path):
    stations = "station_id,chargers,power_kw,lat,lon / A,1,22,13.4,52.5"
    folder = clock(
        tmp_path, stations=stations, vehicles="vehicle_id,lat,lon,energy / V,52.5,13.4,1"
    )
    assert "swapped, here or in stations.csv" in faults(folder)


def test_a_vehicle_that_needs_nothing_stops_nobody(paper, tmp_path):
    folder = clock(tmp_path / "in", vehicles="vehicle_id,station_id,energy_kwh / full,,0 / V,A,11")
    assert cli("solve", folder, cwd=tmp_path).returncode == 0
    plan = tmp_path / "plan"
    assert [
        row["vehicle_id"] for row in rows(plan / "schedule.csv") + rows(plan / "unserved.csv")
    ] == ["V"]
    assert summary(plan)["needing_nothing"] == 1 and distsolve.check(folder, plan).served == 1
    edit(paper / "vehicles.csv", "\n", "\nfull,S1,0\n")
    assert distsolve.solve(paper).status == "optimal"


def plugs(folder, station, vehicle):
    return write(
        clock(folder),
        stations=f"station_id,chargers,power_kw,connector / A,1,22,{station}",
        vehicles=f"vehicle_id,station_id,energy_kwh,connectors / V,A,1,{vehicle}",
    )


@pytest.mark.parametrize(
    ("station", "vehicle"),
    [
        ("CCS2", "CCS"),
        ("IEC_62196_T2_COMBO", "CCS Type 2"),
        ("J1772COMBO", "ccs1"),
        ("J1772 TESLA", "Type 1"),
        ("CHADEMO J1772COMBO", "CHAdeMO"),
        ("CCS Type2", "Mennekes"),
        ("AC Steckdose Typ 2", "type-2"),
        ("Tesla", "NACS"),
        ("GB/T", "GBT DC"),
        ("Pantograph up", "pantograph-up"),
    ],
)
def test_connectors_that_fit(tmp_path, station, vehicle):
    assert distsolve.solve(plugs(tmp_path, station, vehicle)).status == "optimal"
    assert not notes(tmp_path)


@pytest.mark.parametrize(
    ("station", "vehicle", "sides"),
    [
        ("CCS1", "CCS2", "it takes CCS2, and they have CCS1"),
        ("Type 2 Combo", "Type 2", "it takes Type 2, and they have CCS2"),
    ],
)
def test_a_mismatch_shows_both_sides(tmp_path, station, vehicle, sides):
    assert sides in distsolve.solve(plugs(tmp_path, station, vehicle)).unserved["detail"][0].as_py()
    assert f"{vehicle!r} matches none in stations.csv, which has {station!r}" in warnings(tmp_path)
