"""A site's series, the billing period, tiers and public stations, each with its right value."""

import json

import pytest
from helpers import cli, clock, edit, faults, rows, summary, warnings
from pytest import approx

import distsolve

SMART = "station_id,chargers,power_kw,charging,site_id / A,2,40,smart,M"
SITE = "site_id,limit_kw,base_kw,time / "
DAY = "2026-03-10 "


def site(folder, more="", **files):
    """The limit and the base load in each hour, and the warnings as one text."""
    clock(
        folder, end=DAY + "03:00", more=f"slot_minutes = 60 / {more}", **{"stations": SMART} | files
    )
    read = distsolve.read(folder).sites.to_pydict()
    return read["limit_kw"], read["base_kw"], warnings(folder)


@pytest.mark.parametrize(
    ("table", "base"),
    [
        (SITE + f"M,60,, / M,,10,{DAY}00:00 / M,,20,{DAY}01:00", [10, 20, 20]),
        (SITE + "M,60,10,00:00 / M,,20,01:00", [10, 20, 20]),
        (SITE + "M,60,,00:00 / M,,10,00:00 / M,,20,02:00", [10, 10, 20]),
        (SITE + "M,60,10,00:00 / M,60,,01:00", [10, 0, 0]),
        (
            f"site_id,limit_kw,base_kw,Hour ending / M,60,10,{DAY}01:00 / M,60,20,{DAY}02:00 / "
            f"M,60,5,{DAY}03:00",
            [10, 20, 5],
        ),
        (
            "site_id,limit_kw,base_kw,Time (ending) / M,60,10,01:00 / M,60,20,02:00 / M,60,5,24:00",
            [10, 20, 5],
        ),
        (
            "site_id,limit_kw,Base (kWh),time,end / M,60,5,00:00,00:30 / M,60,15,00:30,02:00 / "
            "M,60,0,02:00,24:00",
            [10, 10, 0],
        ),
        ("site_id,limit_kw,base,Units,time / M,60,30000,Wh,00:00 / M,60,60000,Wh,12:00", [2.5] * 3),
        (SITE + f"M,60,9,{DAY}00:00 / M,60,7,2026-03-29 02:00 / M,60,1,2026-10-25 02:00", [9] * 3),
    ],
)
def test_a_series_in_the_sites(table, base, tmp_path):
    assert site(tmp_path, sites=table) == ([60] * 3, base, "")


@pytest.mark.parametrize(
    ("readings", "warning"),
    [
        ("M,60,1,2026-03-03 00:00 / M,60,2,2026-03-03 01:00", "an older one is taken to hold"),
        (f"M,60,, / M,,1,{DAY}01:00 / M,,2,{DAY}02:00", "so it is taken as 0"),
        (f"M,60,1,{DAY}00:00 / M,60,,{DAY}01:00", "the reading of base_kw is missing"),
    ],
)
def test_readings_that_do_not_cover_the_horizon(readings, warning, tmp_path):
    assert warning in site(tmp_path, sites=SITE + readings)[2]


def test_a_spike_counts_for_the_limit_and_its_mean_for_the_bill(tmp_path):
    files = {
        "sites": SITE + "M,60,50,00:00 / M,,10,00:15",
        "demand_charges": "site_id,price_per_kw / M,1",
    }
    assert site(tmp_path, **files)[:2] == ([30, 60, 60], [20, 10, 10])


QUARTERS = [f"{q // 4:02}:{q % 4 * 15:02}" for q in range(97)]


@pytest.mark.parametrize(
    ("export", "described"),
    [
        (
            "Name,A depot /  / TYPE,DATE,START TIME,END TIME,USAGE,UNITS / "
            + " / ".join(
                f"Electric usage,2026-03-10,{q},{q[:3]}{int(q[3:]) + 14},2.5,kWh"
                for q in QUARTERS[:12]
            ),
            "",
        ),
        (
            "Interval ending;Load (W) / "
            + " / ".join(f"10.03.2026 {q};10000" for q in QUARTERS[1:13]),
            "",
        ),
        ("Date," + ",".join(QUARTERS[1:]) + " / 2026-03-10" + ",2.5" * 96, 'unit = "kWh"'),
        (
            "time,Import,Export / 2026-03-03 00:00,5,1 / 2026-03-03 02:00,5,1",
            'value = "Import" / unit = "kW" / shift_days = 7 / scale = 2',
        ),
    ],
)
def test_a_meters_own_export(export, described, tmp_path):
    more = f'[[loads]] / file = "meter.csv" / {described}'
    assert site(tmp_path, more, meter=export, sites="site_id,limit_kw / M,60") == (
        [60] * 3,
        [10] * 3,
        "",
    )


def demand_cost(folder, charges, more="repeats = 1", **how):
    vehicles = "vehicle_id,station_id,energy_kwh / V,A,8"
    clock(folder, more=more, stations=SMART, vehicles=vehicles, demand_charges=charges, **how)
    return distsolve.solve(folder).summary["costs"]["demand"]


@pytest.mark.parametrize(
    ("charges", "more", "per_kw"),
    [
        ("site_id,price_per_kw / M,9", "repeats = 30", 0.3),
        ("site_id,price_per_kw,months / M,9,Jun-Sep / M,4,Oct-May", "repeats = 1", 4),
        ("site_id,Price (ct/kW/day) / M,30", "repeats = 1", 9.3),
        ("site_id,Price (ct/kW/day),per / M,30,day", "", 0.3),
        ("site_id,Price (EUR/kW/year),per / M,120,month", "repeats = 1", 10),
    ],
)
def test_the_billing_period(charges, more, per_kw, tmp_path):
    assert demand_cost(tmp_path, charges, more) == approx(2 * per_kw)
    assert not warnings(tmp_path)


def test_each_month_has_its_own_peak(tmp_path):
    night = {"start": "2026-03-31 23:00", "end": "2026-04-01 03:00"}
    assert demand_cost(tmp_path, "site_id,price_per_kw,peak_so_far_kw / M,9,5", **night) == 0
    assert "crosses the end of a month" in warnings(tmp_path)
    charges = "site_id,price_per_kw,peak_so_far_kw,per / M,9,5,month"
    assert demand_cost(tmp_path, charges, **night) == approx(9)  # 3 kWh are left for April
    assert not warnings(tmp_path)


def tariff(folder, more="", **record):
    hours = [[0] * 24] * 12
    usual = {"energyratestructure": [[{"rate": 0.1}]], "flatdemandmonths": [0] * 12}
    usual |= {"energyweekdayschedule": hours, "energyweekendschedule": hours}
    vehicles = "vehicle_id,station_id,energy_kwh / V,A,80"
    clock(
        folder,
        more=f'tariff = "rate.json" / repeats = 1 / {more}',
        stations=SMART,
        vehicles=vehicles,
    )
    (folder / "prices.csv").unlink()
    (folder / "rate.json").write_text(json.dumps(usual | record))
    return folder


FALLING = [[{"max": 10, "rate": 5}, {"rate": 2}]]


@pytest.mark.parametrize(
    ("record", "more", "cost"),
    [
        (
            {"flatdemandstructure": [[{"max": 5, "rate": 1}, {"max": 15, "rate": 2}, {"rate": 4}]]},
            "",
            8 + 5 + 20 + 20,
        ),
        ({"flatdemandstructure": [[{"max": 80, "rate": 5}, {"rate": 2}]]}, "", 8 + 100),
        ({"flatdemandstructure": FALLING}, "demand_tier = 2", 8 + 40),
        ({"energyratestructure": [[{"max": 1e6, "rate": 0.2}, {"rate": 0.1}]]}, "", 16),
        (
            {"energyratestructure": [[{"max": 500, "rate": 0.2}, {"rate": 0.3}]]},
            "energy_tier = 2",
            24,
        ),
        ({"flatDemandStrux": [{"flatDemandTiers": [{"rate": 3}]}]}, "", 8 + 60),
    ],
)
def test_tiers(record, more, cost, tmp_path):
    assert distsolve.solve(tariff(tmp_path, more, **record)).cost == approx(cost)


@pytest.mark.parametrize(
    ("record", "warning"),
    [
        ({"energyratestructure": [[{"unit": "kWh"}]]}, "has no rate"),
        ({"enddate": 1_500_000_000}, "expired on 2017-07-14"),
        ({"endDate": {"$date": "2020-01-01T12:00:00Z"}}, "expired on 2020-01-01"),
        ({"country": "BLZ"}, "is from BLZ"),
        ({"flatdemandstructure": [[{"rate": 3}]], "flatdemandunit": "kVA"}, "billed per kVA"),
    ],
)
def test_a_doubtful_tariff(record, warning, tmp_path):
    assert warning in warnings(tariff(tmp_path, **record))


def test_a_falling_tier_within_reach_must_be_named(tmp_path):
    assert "set demand_tier = 2" in faults(tariff(tmp_path, flatdemandstructure=FALLING))


VISITS = "vehicle_id,station_id,energy_kwh,ready,due / V,A,22,02:00,04:00 / V,A,11,00:00,01:00"


@pytest.mark.parametrize("charging", ["fixed", "smart", "flexible"])
def test_several_rows_are_visits(charging, tmp_path):
    stations = f"station_id,chargers,power_kw,charging / A,1,22,{charging}"
    folder = clock(tmp_path / "day", stations=stations, vehicles=VISITS + " / V,A,99,01:00,02:00")
    assert cli("solve", folder, "--out", tmp_path / "plan").returncode == 3
    got = [
        (row["vehicle_id"], row["stay"], row["energy_kwh"])
        for row in rows(tmp_path / "plan" / "schedule.csv")
    ]
    assert got == [("V", "3", "22"), ("V", "1", "11")]
    assert [
        (row["vehicle_id"], row["stay"]) for row in rows(tmp_path / "plan" / "unserved.csv")
    ] == [("V", "2")]
    assert summary(tmp_path / "plan")["format_version"] == 2
    for words in (["check"], ["report"], ["export", "--format", "ocpp16"]):
        assert cli(words[0], folder, tmp_path / "plan", *words[1:]).returncode == 0


def test_a_replan_finds_a_visit_whose_number_has_changed(tmp_path):
    folder = clock(tmp_path, vehicles=VISITS, prices="time,price_per_kwh / 00:00,0.1 / 03:00,0.2")
    first = distsolve.solve(folder)
    assert distsolve.solve(folder, previous=first, now="02:30").summary["replan"]["kept"] == 2
    edit(folder / "vehicles.csv", "\nV,A,11,00:00,01:00", "")
    again = distsolve.solve(folder, previous=first, now="02:30")
    assert (again.summary["replan"]["kept"], again.cost) == (1, approx(first.cost))


def test_visits_may_not_overlap(tmp_path):
    assert "is also in row 3, for the same time" in faults(
        clock(tmp_path, vehicles=VISITS.replace("01:00", "03:00"))
    )


PUBLIC = {
    "stations": "station_id,chargers,power_kw,price_per_kwh,session_fee,Opening hours / Home,0,22,0.9,,24/7 / "
    "Mall,1,50,0.3,1.5,02:00-22:00 / Dear,1,50,0.6,,",
    "travel": "from_station,to_station,minutes,km / Home,Mall,20,5 / Mall,Home,40,7 / Home,Dear,10,0 / Dear,Home,10,0",
    "vehicles": "vehicle_id,station_id,energy_kwh,kwh_per_km,max_dc_kw / V,Home,20,0.2,25",
}


@pytest.mark.parametrize("method", ["exact", "priced"])
@pytest.mark.parametrize(
    ("more", "end", "station", "cost"),
    [
        ("", "03:00", "Mall", 21 * 0.3 + 1.5 + 0.5),
        ("", "02:45", "Dear", 12),
        ("drive_back = true", "03:45", "Mall", 22.4 * 0.3 + 1.5 + 1.2),
        ("drive_back = true", "03:30", "Dear", 12),
    ],
)
def test_public_stations(more, end, station, cost, method, tmp_path):
    clock(tmp_path, end=DAY + end, more=f"cost_per_km = 0.1 / {more}", **PUBLIC)
    (tmp_path / "prices.csv").unlink()
    edit(tmp_path / "stations.csv", "session_fee,", "session_fee,current,")
    for old in (",,24/7", "1.5,", "0.6,,"):
        edit(
            tmp_path / "stations.csv", old, old.replace(",,", ",,DC,") if ",," in old else "1.5,DC,"
        )
    plan = distsolve.solve(tmp_path, method=method, strict=True)
    assert (plan.schedule["station_id"].to_pylist(), plan.cost) == ([station], approx(cost))


def test_a_closed_station_is_the_reason_and_a_breach(tmp_path):
    folder = clock(
        tmp_path, stations="station_id,chargers,power_kw,opens,closes / A,1,22,00:00,04:00"
    )
    plan = distsolve.solve(folder)
    edit(folder / "stations.csv", "00:00,04:00", "08:00,20:00")
    (row,) = distsolve.solve(folder).unserved.to_pylist()
    assert row["reason"] == "window_too_short" and "open" in row["detail"]
    with pytest.raises(distsolve.InvalidPlanError, match="outside the opening hours"):
        distsolve.check(folder, plan)
