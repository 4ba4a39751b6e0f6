import pytest
from helpers import cli, clock, edit, faults, write

import distsolve
from distsolve.io import limits


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        (
            "vehicles.csv",
            "002,",
            "001,",
            "vehicles.csv, row 3, column vehicle_id: '001' is also in row 2",
        ),
        (
            "vehicles.csv",
            "Depot AC",
            "Depot A",
            "row 2, column station_id: 'Depot A' is not in stations; did you mean 'Depot AC'",
        ),
        (
            "vehicles.csv",
            ",42,",
            ",NaN,",
            "row 2, column energy_kwh: 'NaN' is not a number above 0",
        ),
        ("vehicles.csv", ",42,", ",,", "row 2, column energy_kwh: an empty cell"),
        ("vehicles.csv", ",42,", ",42,5,", "row 2: 10 cells under 9 column names"),
        ("vehicles.csv", "18:30", "soon", "row 2, column ready: 'soon' is not a time"),
        (
            "vehicles.csv",
            "18:30,06:00",
            "2026-03-11 02:00,2026-03-11 01:00",
            "is before the vehicle is ready",
        ),
        (
            "vehicles.csv",
            "52.520,13.380",
            "13.380,52.520",
            "row 5, column lat: '13.380' lies far from the stations",
        ),
        ("vehicles.csv", "52.520,13.380", "152.5,13.380", "is not from -90 to 90"),
        ("vehicles.csv", "52.520,13.380", ",", "leaves open where the vehicle stands"),
        ("vehicles.csv", "energy_kwh", "Energy (J)", "unknown unit"),
        ("vehicles.csv", "energy_kwh", "enrgy", "no column energy_kwh"),
        (
            "stations.csv",
            "AC,3",
            "AC,-3",
            "row 2, column chargers: '-3' is not a whole number from 0",
        ),
        ("stations.csv", "AC,3", "AC,2.5", "'2.5' is not a whole number"),
        ("stations.csv", "Type2,Depot", "Type2,Dpot", "'Dpot' is not in sites.csv"),
        ("stations.csv", "Depot DC", "Depot AC", "'Depot AC' is also in row 2"),
        ("prices.csv", "0.13", "", "prices.csv, row 4, column price_per_kwh ('') is no price"),
        ("prices.csv", "price_per_kwh", "price", "set price_unit"),
        ("sites.csv", "Depot,72", "depot,72", "did you mean 'Depot'"),
        ("sites.csv", "22:00", "06:00", "differs from row 2"),
        ("instance.toml", "Europe/Berlin", "Berlin", "timezone: 'Berlin' is not known"),
        ("instance.toml", 'timezone = "Europe/Berlin"', "", "no timezone"),
        ("instance.toml", "cost_per_km", "cost_pr_km", "did you mean cost_per_km"),
        ("instance.toml", "0.15", "-1", "cost_per_km: '-1' is not a number from 0"),
        ("instance.toml", '"EUR"', "EUR", "line 4"),
        ("instance.toml", "2026-03-11", "2126-03-11", "above the limit of 20,000"),
        ("instance.toml", "2026-03-11", "2026-03-09", "holds no slot"),
        ("instance.toml", "cost_per_km = 0.15", "format_version = 99", "newer distsolve"),
    ],
)
def test_clock_form(depot, file, old, new, said):
    edit(depot / file, old, new)
    assert said in faults(depot)


@pytest.mark.parametrize(
    ("file", "old", "new", "said"),
    [
        ("prices.csv", "S2,7,", "S2,25,", "station 'S2' has none in slot 7"),
        ("prices.csv", "S2,7,", "S9,7,", "'S9' is not in stations"),
        ("prices.csv", "S2,7,", "S2,6,1", "differs from row 31"),
        ("prices.csv", "S2,7,", "S2,9999999999,", "from 1 to 20,000"),
        ("travel.csv", "S1,S2,", "S1,S2,-", "travel.csv, row 2, column slots"),
        ("travel.csv", "S1,S2,", "S1,S1,", "is for staying"),
        ("stations.csv", "S2,", "S1,", "also in row 2"),
        ("vehicles.csv", "V01,", ",", "is no id"),
    ],
)
def test_slot_form(paper, file, old, new, said):
    edit(paper / file, old, new)
    assert said in faults(paper)


@pytest.mark.parametrize("table", ["stations", "prices"])
@pytest.mark.parametrize("form", ["depot", "paper"])
def test_empty_and_missing_tables(request, form, table):
    folder = request.getfixturevalue(form)
    file = folder / f"{table}.csv"
    file.write_text(file.read_text().splitlines()[0])
    assert f"{table}.csv has no rows" in faults(folder)
    file.write_text("")
    assert f"{table}.csv is empty" in faults(folder)
    file.rename(folder / f"{table}.parquet")
    assert "not a sound parquet file" in faults(folder)
    (folder / f"{table}.parquet").unlink()
    assert f"no table {table}" in faults(folder)


def test_the_command_lists_faults_of_several_files_and_writes_nothing(depot, tmp_path):
    edit(depot / "stations.csv", "AC,3", "AC,-3")
    edit(depot / "vehicles.csv", ",42,", ",\x1b[31m,")
    edit(depot / "prices.csv", "0.13", "x")
    done = cli("solve", depot, "--out", tmp_path / "plan")
    assert done.returncode == 2 and not (tmp_path / "plan").exists()
    assert [line.split(",")[0] for line in done.stderr.splitlines()] == [
        f"error: {table}.csv" for table in ("stations", "vehicles", "prices")
    ]
    assert "\x1b" not in done.stderr


@pytest.mark.parametrize(
    "option",
    [
        {"method": "best"},
        {"time_limit": 0},
        {"gap": float("nan")},
        {"alpha": 0},
        {"workers": 0},
        {"ray": "on"},
        {"now": 0},
        {"previous": "plan"},
    ],
)
def test_options(paper, option):
    with pytest.raises(distsolve.InputError, match=f"--{next(iter(option)).replace('_', '-')}"):
        distsolve.solve(paper, **option)


def test_doubtful_input_gets_a_note(paper, tmp_path):
    write(paper, travel="from_station,to_station,slots / S1,S2,1")
    assert "one direction" in distsolve.read(paper).notes[0]
    folder = clock(
        tmp_path / "in",
        vehicles="vehicle_id,station_id,energy_kwh,redy,colour / V,A,1,x,red",
        travels="x",
    )
    hint, warning, unused = distsolve.read(folder).notes
    assert hint == "travels.csv is ignored; did you mean to call it travel?"
    assert warning.startswith("warning: vehicles.csv: the column 'redy' is not used")
    assert 'under [columns.vehicles], write ready = "redy"' in warning
    assert unused == "not used: vehicles.csv (redy, colour); travels.csv"


@pytest.mark.parametrize("limit", ["VEHICLES", "STATIONS", "STATION_SLOTS", "FILE_BYTES"])
def test_limits(depot, monkeypatch, limit):
    monkeypatch.setattr(limits, limit, 2)
    assert "above the limit of 2;" in faults(depot)
