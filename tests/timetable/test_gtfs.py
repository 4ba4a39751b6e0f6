"""From a feed to an instance that can be solved."""

import shutil
import zipfile
from collections import Counter

import pytest
from helpers import INSTANCES, cli, contents, edit, rows
from pytest import approx

import distsolve
from distsolve.timetable.command import convert

TOWN = INSTANCES / "buses" / "feed"
DAY = "2026-03-10"


@pytest.fixture
def feed(tmp_path):
    return shutil.copytree(TOWN, tmp_path / "feed")


def put(feed, **files):
    for name, text in files.items():
        (feed / f"{name}.txt").write_text(text.replace(" / ", "\n") + "\n", encoding="utf-8")


def with_blocks(feed, *trips):
    """Each is a block, two stops and two times."""
    (feed / "frequencies.txt").unlink()
    calls = [
        f"t{n},{a},{a},{one},1 / t{n},{b},{b},{other},2"
        for n, (_, one, other, a, b) in enumerate(trips)
    ]
    put(
        feed,
        trips="route_id,service_id,trip_id,block_id,shape_id / "
        + " / ".join(f"1,weekday,t{n},{trip[0]},way" for n, trip in enumerate(trips)),
        stop_times="trip_id,arrival_time,departure_time,stop_id,stop_sequence / "
        + " / ".join(calls),
    )


def converted(feed, out, day=DAY, days=1, depots=(), **figures):
    """The rows of trips.csv and what was said. Every bus must be served."""
    _, said = convert(str(feed), str(out), day, days, depots, figures)
    instance = distsolve.read(out)
    assert instance.notes == () and distsolve.solve(instance, gap=0.05).unserved.num_rows == 0
    return rows(out / "trips.csv"), " ".join(said)


def test_the_shipped_example_is_what_its_feed_gives(tmp_path):
    converted(TOWN, tmp_path, depots=["Yard=52.01,9.98"], battery_kwh=300, terminals=1)
    assert contents(tmp_path) == contents(INSTANCES / "buses")


def test_frequencies_give_a_trip_for_each_headway(tmp_path):
    trips, said = converted(TOWN, tmp_path)
    count = Counter(trip["trip_id"] for trip in trips if trip["trip_id"])
    assert count == {"1-out": 24, "1-in": 24, "2-out": 26, "2-in": 26}
    assert "Station bay 2" not in {trip["to"] for trip in trips} and "4 stops make 3" in said


def test_a_zip_with_a_folder_marks_and_ragged_rows_is_the_same(tmp_path):
    with zipfile.ZipFile(tmp_path / "feed.zip", "w") as archive:
        for file in TOWN.iterdir():
            head, *body = file.read_text().splitlines()
            text = "\r\n".join([head.replace(",", ", ") + ",spare", *body, "", ""])
            archive.writestr(f"export/{file.name}", text.encode("utf-8-sig"))
    assert converted(tmp_path / "feed.zip", tmp_path / "a") == converted(TOWN, tmp_path / "b")


def test_blocks_are_chained_split_and_linked(feed, tmp_path):
    with_blocks(
        feed,
        ("early", "S1", "H", "6:00:00", "6:30:00"),
        ("early", "M", "S1", "6:50:00", "7:10:00"),
        ("early", "S1", "A", "7:00:00", "7:40:00"),
        ("late", "S1", "H", "24:50:00", "25:20:00"),
    )
    trips, said = converted(feed, tmp_path / "out")
    bus = {trip["trip_id"]: trip["vehicle_id"] for trip in trips}
    assert bus["t0"] == bus["t1"] != bus["t2"] and len(set(bus.values())) == 2
    assert [(trip["trip_id"], trip["to"]) for trip in trips[1:3]] == [
        ("t0", "Harbour"),
        ("", "Market"),
    ]
    assert "2026-03-11 01:20:00" in [trip["arrive"] for trip in trips]
    assert "cannot drive in time (1)" in said


def test_a_trip_is_measured_along_its_shape_between_its_stops(feed, tmp_path):
    with_blocks(feed, ("b", "S1", "H", "6:00:00", "6:30:00"))
    points = ["51.9,10", "52.079,10", "52.079,10.1"]  # it runs on for 11 km and 6 km
    shape = " / ".join(f"way,{point},{n}" for n, point in enumerate(points))
    put(feed, shapes=f"shape_id,shape_pt_lat,shape_pt_lon,shape_pt_sequence / {shape}")
    trips, _ = converted(feed, tmp_path / "out")
    assert float(trips[1]["km"]) == approx(8.784 + 0.820, abs=0.005)


def test_chargers_at_terminals_save_buses(tmp_path):
    fleets = []
    for count in (0, 2):
        converted(TOWN, tmp_path / str(count), battery_kwh=150, terminals=count)
        fleets.append(len(rows(tmp_path / str(count) / "vehicles.csv")))
        assert len(rows(tmp_path / str(count) / "stations.csv")) == 1 + count
    assert fleets[0] > fleets[1] == 4


def test_several_days_across_a_change_of_the_clocks(feed, tmp_path):
    put(feed, calendar_dates="service_id,date,exception_type / weekday,20260329,1")
    trips, said = converted(feed, tmp_path / "out", "2026-03-27", 3)
    assert (
        sum(bool(trip["trip_id"]) for trip in trips) == 200 and "No bus runs on 2026-03-28" in said
    )
    assert {"2026-03-27 05:00:00+01:00", "2026-03-29 05:00:00+02:00"} <= {
        t["depart"] for t in trips
    }


def test_a_date_without_service_names_those_with_some(tmp_path):
    done = cli("gtfs", TOWN, "--date", "2026-03-14", "--out", tmp_path / "out")
    assert done.returncode == 2 and not (tmp_path / "out").exists()
    assert (
        "from 2026-01-05 to 2026-12-18; the nearest are 2026-03-12, 2026-03-13, 2026-03-16"
        in done.stderr
    )


@pytest.mark.parametrize(
    ("file", "old", "new", "fault"),
    [
        (
            "stop_times",
            "05:56:00,05:56:00",
            "5h56,5h56",
            "stop_times.txt, row 4, arrival_time: '5h56'",
        ),
        ("stop_times", ",M,", ",Nowhere,", "row 3, stop_id: 'Nowhere' is not in stops.txt"),
        ("stops", "52.0310", "north", "stops.txt, row 4, stop_lat"),
        ("trips", "service_id", "service", "no column service_id"),
        ("agency", "Europe/Berlin", "Berlin", "no time zone"),
        ("frequencies", "2400", "0", "below a second"),
        (
            "frequencies",
            "2700\n",
            "1\n" + "2-out,0:00:00,24:00:00,1\n" * 9,
            "above the limit of 500,000",
        ),
    ],
)
def test_a_bad_feed(file, old, new, fault, feed, tmp_path):
    edit(feed / f"{file}.txt", old, new)
    with pytest.raises(distsolve.InputError, match=fault):
        converted(feed, tmp_path / "out")


@pytest.mark.parametrize(
    "flags",
    [
        ("--days", 0),
        ("--battery-kwh", "nan"),
        ("--depot", "Yard"),
        ("--depot", "Y=9.98,52.01"),
        ("--date", "soon"),
    ],
)
def test_bad_flags(flags, tmp_path):
    done = cli("gtfs", TOWN, "--date", DAY, "--out", tmp_path / "out", *flags)
    assert done.returncode == 2 and flags[0] in done.stderr
