"""Windows, tariffs and limits over time."""

import pytest
from helpers import clock, column, faults, notes, prices, warnings
from pytest import approx

import distsolve

HOURLY = "slot_minutes = 60"


def window(folder, headers, cells, start="2026-03-10 18:00", end="2026-03-11 18:00", more=""):
    fleet = f"vehicle_id,station_id,energy_kwh,{headers} / V,A,1,{cells}"
    clock(folder, start, end, more, vehicles=fleet)
    return tuple(column(folder, "vehicles", name)[0] / 60 for name in ("ready", "due"))


@pytest.mark.parametrize(
    "headers",
    [
        "Arrival,Departure",
        "Available from,Available until",
        "arrival_time,Deadline",
        "Plug-in time,Ready by",
        "connectionTime,disconnectTime",
        "Planned return,Next departure",
        "Ankunft,Abfahrtszeit",
    ],
)
def test_everyday_names(tmp_path, headers):
    assert window(tmp_path, headers, "20:00,2026-03-11 05:00") == (2, 11)
    assert "as due" in notes(tmp_path) and not warnings(tmp_path)


def test_an_everyday_name_counts_only_if_it_holds_times(tmp_path):
    assert window(tmp_path, "Available,Departure", "yes,Main Street") == (0, 24)
    assert window(tmp_path, "ready,Arrival", "20:00,21:00") == (2, 24)


def test_times_that_are_not_used_get_a_warning(tmp_path):
    assert window(tmp_path, "In,Out", "20:00,05:00") == (0, 24)
    assert "no column for ready or due" in warnings(tmp_path) and "'Out'" in warnings(tmp_path)
    assert window(
        tmp_path, "In,Out", "20:00,05:00", more='[columns.vehicles] / ready = "In" / due = false'
    ) == (2, 24)
    assert not warnings(tmp_path)


@pytest.mark.parametrize(
    ("headers", "cells", "hours"),
    [
        (
            "Arrival date,Arrival time,Departure date,Departure time",
            "11.03.2026,20:00,11.03.2026,24:00",
            (26, 30),
        ),
        ("Date,ready,due", "2026-03-11,20:00,05:00", (26, 35)),
        ("ready date,ready", "2026-03-11,20:00", (26, 48)),
    ],
)
def test_a_date_beside_a_time(tmp_path, headers, cells, hours):
    assert window(tmp_path, headers, cells, end="2026-03-12 18:00") == hours


def test_a_date_without_its_time_and_a_date_of_something_else(tmp_path):
    fleet = "vehicle_id,station_id,energy_kwh,Departure date,Departure time / V,A,1,2026-03-10, / W,A,1,2026-03-10,03:00"
    assert "row 2, column Departure time" in faults(clock(tmp_path, vehicles=fleet))
    assert window(tmp_path, "Date,ready", "2019-05-01,20:00") == (2, 24)
    assert "no date is near the horizon" in warnings(tmp_path)


@pytest.mark.parametrize(
    ("start", "cells", "hours", "doubted"),
    [
        ("18:00", "17:30,06:00", (0, 12), True),
        ("18:00", "17:30,", (0, 24), True),
        ("18:00", "17:30,2026-03-11 06:00", (0, 12), False),
        ("18:00", "18:00,06:00", (0, 12), False),
        ("18:00", "09:00,17:00", (15, 23), False),
        ("02:00", "18:30,06:00", (0, 4), True),
        ("00:00", "22:00,", (22, 24), False),
    ],
)
def test_a_bare_ready_does_not_jump_to_tomorrow(tmp_path, start, cells, hours, doubted):
    assert (
        window(tmp_path, "ready,due", cells, f"2026-03-10 {start}", f"2026-03-11 {start}") == hours
    )
    assert bool(warnings(tmp_path)) == doubted


def hourly(folder, text, day="2026-03-10", hours=(0, 4)):
    span = (f"{day} {hour:02}:00" for hour in hours)
    return approx(prices(clock(folder, *span, HOURLY, prices=text.replace("@", day)))[0])


@pytest.mark.parametrize(
    "text",
    [
        "Time (hour ending),price_per_kwh / @ 01:00,1 / @ 02:00,2 / @ 03:00,3 / @ 04:00,4",
        "Period end,price_per_kwh / @ 01:00,1 / @ 02:00,2 / @ 03:00,3 / @ 04:00,4",
        "Hour ending,price_per_kwh / 01:00,1 / 02:00,2 / 03:00,3 / 24:00,4",
        "Date,Hour ending,price_per_kwh / @,1,1 / @,2,2 / @,3,3 / @,4,4",
        "Date,Hour,price_per_kwh / @,0,1 / @,1,2 / @,2,3 / @,3,4",
        "Date,Start,End,price_per_kwh / @,00:00,01:00,1 / @,01:00,02:00,2 / @,02:00,03:00,3 / @,03:00,24:00,4",
        "time,price_per_kwh / 00:00-01:00,1 / 01:00 - 02:00,2 / 02:00-03:00,3 / 03:00-24:00,4",
        "Time (UTC),price_per_kwh / 23:00,1 / 00:00,2 / 01:00,3 / 02:00,4",
        "start,end,price_per_kwh / @ 00:00:01,@ 01:00,1 / @ 01:00:01,@ 02:00,2 / @ 02:01,@ 03:00,3 / @ 03:00,@ 03:59,4",
        "time,price_per_kwh,Markup (ct) / 00:00,1, / 01:00,1,100 / 02:00,2,100 / 03:00,2,200",
        "time,price_per_mwh,markup / 00:00,1000,0 / 01:00,1000,1000 / 02:00,3000,0 / 03:00,4000,0",
    ],
)
def test_ways_to_write_four_hours(tmp_path, text):
    assert hourly(tmp_path, text) == [1, 2, 3, 4]


def test_a_date_beside_the_time_makes_no_daily_tariff(tmp_path):
    text = "Date,Time,price_per_kwh / 2026-03-09,00:00,1 / 2026-03-09,12:00,2"
    assert "the horizon runs to 2026-03-10T04:00" in faults(clock(tmp_path, prices=text))
    text = "Date,Hour,price_per_kwh / 2026-03-10,1,1 / 2026-03-10,2,2"
    assert 'stamp = "start" or "end"' in faults(clock(tmp_path, prices=text))


@pytest.mark.parametrize(
    ("day", "stamps"),
    [
        ("2026-10-25", ["01:00", "02:00", "03:00", "03:00", "04:00"]),  # labels
        ("2026-10-25", ["01:00", "02:00", "02:00", "03:00", "04:00"]),  # moments
        ("2026-03-29", ["01:00", "02:00", "04:00"]),
        ("2026-03-29", ["01:00", "03:00", "04:00"]),
    ],
)
def test_ending_stamps_when_the_clocks_change(tmp_path, day, stamps):
    lines = (f"@ {stamp},{i}" for i, stamp in enumerate(stamps))
    text = " / ".join(["Hour ending,price_per_kwh", *lines])
    assert hourly(tmp_path, text, day) == list(range(len(stamps)))


@pytest.mark.parametrize(
    ("week", "weekend"), [("Mon-Fri", "Sat-Sun"), ("weekdays", "Sa|So"), ("Mo to Fr", "Weekend")]
)
def test_days_of_the_week(tmp_path, week, weekend):
    text = f"days,time,price_per_kwh / {week},07:00,3 / {week},23:00,2 / {weekend},00:00,1"
    folder = clock(tmp_path, "2026-03-13 22:00", "2026-03-14 02:00", HOURLY, prices=text)
    assert prices(folder) == [[3, 2, 1, 1]]


def test_days_that_are_missing_or_unknown(tmp_path):
    text = "days,time,price_per_kwh / Sat-Mon,00:00,1"
    assert "none for Tue" in faults(clock(tmp_path, prices=text))
    assert "names no days" in faults(clock(tmp_path, prices=text + " / Holidays,00:00,2"))


def site(folder, text):
    stations = "station_id,chargers,power_kw,site_id / A,1,22,G"
    clock(folder, more=HOURLY, stations=stations, sites=text.replace("@", "2026-03-10"))
    return column(folder, "limits", "limit_kw")


@pytest.mark.parametrize(
    ("text", "limits"),
    [
        ("time,end / G,50,, / G,0,@ 01:00,@ 02:30", [50, 0, 0, 50]),
        ("from,until / G,50,, / G,80,01:00,01:59", [50, 80, 50, 50]),
        ("time,end / G,50,, / G,10,22:00,01:00 / G,40,@ 02:00,", [10, 50, 40, 40]),
        ("time,end / G,50,, / G,30,01:00,04:00 / G,20,02:00,03:00", [50, 30, 20, 30]),
        ("time,days / G,50,, / G,10,,Tue / G,5,,Wed", [10] * 4),
        ("Time (UTC) / G,10,01:00 / G,20,12:00", [20, 20, 10, 10]),
    ],
)
def test_limits_over_time(tmp_path, text, limits):
    assert site(tmp_path, f"site_id,limit_kw,{text}") == limits
    assert not notes(tmp_path)


@pytest.mark.parametrize("method", ["exact", "priced", "paper"])
def test_outside_its_only_period_a_site_has_no_limit(tmp_path, method):
    assert site(tmp_path, "site_id,limit_kw,time,end / G,0,00:00,02:00")[:3] == [0, 0, float("inf")]
    assert "there is no limit then" in warnings(tmp_path)
    assert distsolve.solve(tmp_path, method=method).schedule["first_slot"].to_pylist()[0] > 2
