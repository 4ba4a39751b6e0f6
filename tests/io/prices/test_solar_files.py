"""Solar in the layouts of PVWatts, PVGIS and inverters. The rows are made up."""

from datetime import datetime, timedelta

import pytest
from helpers import clock, faults
from pytest import approx

import distsolve

YEAR = [datetime(2019, 1, 1) + timedelta(hours=h) for h in range(8760)]
WATTS = {hour: 1000 * hour.hour + hour.day for hour in YEAR}


def pvwatts(quote='"'):
    rows = [
        ["PVWatts: Hourly PV Performance Data"],
        ["Requested Location", "somewhere"],
        ["DC System Size (kW)", 30],
        [],
    ]
    rows.append(
        [
            "Month",
            "Day",
            "Hour",
            "Beam Irradiance (W/m2)",
            "DC Array Output (W)",
            "AC System Output (W)",
        ]
    )
    rows += [[t.month, t.day, t.hour, 5, 2 * w, w] for t, w in WATTS.items()]
    rows.append(["Totals", " ", " ", 1, 1, 1])
    return "\r\n".join(",".join(f"{quote}{cell}{quote}" for cell in row) for row in rows)


def pvgis(power="P"):
    rows = "".join(f"{t:%Y%m%d:%H}10,{w}.0,0.0,0.0,3.1,2.0,0.0\n" for t, w in WATTS.items())
    head = "Latitude (decimal degrees):\t52.500\nRadiation database:\tPVGIS-SARAH3\n\n\n"
    return f"{head}time,{power},G(i),H_sun,T2m,WS10m,Int\n{rows}\nP: PV system power (W)\n"


def folder_with(tmp_path, text, more="", day="2026-07-10"):
    toml = f'slot_minutes = 60 / [[solar]] / file = "roof.csv" / {more}'
    stations = "station_id,chargers,power_kw,site_id / A,1,22,M"
    clock(tmp_path, f"{day} 10:00", f"{day} 12:00", toml, stations=stations)
    (tmp_path / "roof.csv").write_text(text, newline="")
    return tmp_path


def solar(*args, **named):
    return distsolve.read(folder_with(*args, **named)).sites["solar_kw"].to_pylist()


@pytest.mark.parametrize("quote", ['"', ""])
def test_pvwatts_is_in_standard_time(tmp_path, quote):
    assert solar(tmp_path, pvwatts(quote)) == approx([9.01, 10.01])
    assert solar(tmp_path, pvwatts(quote), day="2026-01-10") == approx([10.01, 11.01])


def test_pvgis_is_in_utc_and_may_be_scaled(tmp_path):
    assert solar(tmp_path, pvgis(), "scale = 2") == approx([16.02, 18.02])


def test_a_leap_day_takes_the_day_before(tmp_path):
    assert solar(tmp_path, pvwatts(), day="2028-02-29") == approx([10.028, 11.028])


def test_an_inverters_production_among_its_other_columns(tmp_path):
    rows = [
        f"2026-07-10 {10 + q // 4}:{15 * (q % 4):02}:00 +0200,{500 * (1 + q // 4)},70"
        for q in range(8)
    ]
    text = "\n".join(
        ["Date/Time,Energy Produced (Wh),Energy Consumed (Wh)", *rows, "Total,6000,560"]
    )
    assert solar(tmp_path, text) == approx([2, 4])


@pytest.mark.parametrize(
    ("text", "fault"),
    [
        (pvgis("Gb(i)"), "no power P"),
        (pvwatts()[:50_000], "has no power for 10 July, 09:00"),
        (
            '"Month","AC System Output(kWh)","Solar Radiation (kWh/m^2/day)"\n1,2,3',
            "monthly results",
        ),
    ],
    ids=["radiation", "cut", "monthly"],
)
def test_downloads_that_cannot_serve(tmp_path, text, fault):
    assert fault in faults(folder_with(tmp_path, text))
