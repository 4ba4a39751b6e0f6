"""Chargers that are out of use, in first plans, re-plans and replays."""

from dataclasses import replace

import pyarrow as pa
import pytest
from helpers import clock, faults, warnings, write
from pytest import approx

import distsolve

OUTAGES = "station_id,charger,from,to / "
CHEAP_MIDDLE = "time,price_per_kwh / 00:00,0.4 / 01:00,0.1 / 03:00,0.5"
KINDS = pytest.mark.parametrize("kind", ["fixed", "smart", "flexible"])


def yard(folder, kind="fixed", chargers=2, **files):
    usual = {
        "stations": f"station_id,chargers,power_kw,charging / A,{chargers},10,{kind}",
        "vehicles": "vehicle_id,station_id,energy_kwh / V,A,20",
        "prices": CHEAP_MIDDLE,
    }
    return clock(folder, **(usual | files))


def places(plan):
    return [
        (row["charger"], row["first_slot"], row["last_slot"]) for row in plan.schedule.to_pylist()
    ]


@pytest.mark.parametrize("method", ["exact", "priced"])
@pytest.mark.parametrize("kind", ["fixed", "flexible"])
def test_a_session_needs_one_charger_throughout(kind, method, tmp_path):
    folder = yard(tmp_path, kind, outages=OUTAGES + "A,1,,02:00 / A,2,02:00,")
    plan = distsolve.solve(folder, method=method)
    assert (plan.cost, places(plan)) == (approx(5), [(2, 1, 8)])
    assert distsolve.check(folder, plan).cost == approx(5)


@KINDS
def test_an_outage_is_not_blamed_on_other_vehicles(kind, tmp_path):
    folder = yard(tmp_path, kind, 1, outages=OUTAGES + "A,1,01:00,")
    (detail,) = distsolve.solve(folder).unserved["detail"].to_pylist()
    assert "another must go" not in detail


def test_a_smart_stay_needs_a_charger_without_any_outage(tmp_path):
    plan = distsolve.solve(yard(tmp_path, "smart", outages=OUTAGES + "A,1,03:50,03:55"))
    assert places(plan) == [(2, 1, 16)]
    plan = distsolve.solve(yard(tmp_path, "smart", outages=OUTAGES + "A,,03:50,03:55"))
    assert "taken or out of use" in plan.unserved["detail"][0].as_py()


@KINDS
def test_the_check_finds_a_session_on_a_charger_that_is_out(kind, tmp_path):
    plan = distsolve.solve(yard(tmp_path, kind))
    write(tmp_path, outages=OUTAGES + "A,1,01:50,01:51")
    with pytest.raises(distsolve.InvalidPlanError, match="out of use"):
        distsolve.check(tmp_path, plan)


def test_the_check_prices_each_lane_by_itself(tmp_path):
    vans = "vehicle_id,station_id,energy_kwh / U,A,10 / V,A,10 / W,A,10 / X,A,10"
    folder = yard(tmp_path, "flexible", vehicles=vans, outages=OUTAGES + "A,2,02:00,")
    plan = distsolve.solve(folder)
    assert distsolve.check(folder, plan).lower_bound == approx(7) == plan.cost
    prices = plan.shadow_prices.to_pydict()
    prices["shadow_price"] = [
        price * (1 + 9 * bool(lane))
        for price, lane in zip(prices["shadow_price"], prices["charger"], strict=True)
    ]
    with pytest.raises(distsolve.InvalidPlanError, match="shadow prices prove"):
        distsolve.check(folder, replace(plan, shadow_prices=pa.table(prices)))


@KINDS
def test_a_session_under_way_ends_where_its_charger_fails(kind, tmp_path):
    """It has had 5 kWh by 01:30, and gets the other 15 on the second charger."""
    before = distsolve.solve(yard(tmp_path, kind))
    write(tmp_path, outages=OUTAGES + "A,1,01:35,")
    plan = distsolve.solve(tmp_path, previous=before, now="01:45")
    assert places(plan)[-1][:2] == (2, 8) and not plan.summary["short_kwh"]
    assert plan.cost == approx(0.5 + 1.25 + 1.25)
    assert plan.summary["replan"]["broken"][0]["detail"] == "its charger is out of use"
    assert distsolve.solve(tmp_path, previous=plan, now="02:30").cost == approx(plan.cost)


@KINDS
def test_a_session_goes_on_until_an_outage_that_is_announced(kind, tmp_path):
    plan = distsolve.solve(yard(tmp_path, kind))
    write(tmp_path, outages=OUTAGES + "A,1,02:00,")
    for now in ("01:15", "01:50", "02:00", "02:30"):
        plan = distsolve.solve(tmp_path, previous=plan, now=now)
        assert places(plan)[-1][:2] == (2, 9) and plan.cost == approx(2)
        assert now >= "02:00" or places(plan)[0][::2] == (1, 8)


def test_a_smart_session_is_done_before_an_outage_if_it_can(tmp_path):
    before = distsolve.solve(yard(tmp_path, "smart"))
    write(tmp_path, outages=OUTAGES + "A,1,02:30,")
    plan = distsolve.solve(tmp_path, previous=before, now="00:15")
    assert (places(plan), plan.cost) == ([(1, 1, 10)], approx(2 + 1.5))


@pytest.mark.parametrize("may_drive", [False, True])
@pytest.mark.parametrize(("known", "cost"), [("00:00", 5), ("", 1 + 0.75 + 1.25)])
def test_a_replay_learns_of_an_outage(known, cost, may_drive, tmp_path):
    """Told at once, it starts early. Otherwise it is cut off at 02:00, and goes on at 02:15."""
    files = {"outages": f"station_id,from,to,known / A,02:00,02:15,{known}"}
    if may_drive:
        files["stations"] = "station_id,chargers,power_kw,markup_per_kwh / A,1,10,0 / B,1,10,9"
        files["travel"] = "from_station,to_station,minutes,km / A,B,5,2"
    plan = distsolve.simulate(yard(tmp_path, chargers=1, **files))
    assert (plan.cost, plan.summary["simulation"]["short_kwh"]) == approx((cost, 0))


def test_the_papers_method_is_refused(paper):
    write(paper, outages="station_id,charger,from,to / S1,1,3,20")
    with pytest.raises(distsolve.InputError, match="paper knows no outages"):
        distsolve.solve(paper, method="paper")
    rows = distsolve.solve(paper).schedule.to_pylist()
    on_it = [row for row in rows if (row["station_id"], row["charger"]) == ("S1", 1)]
    assert all(row["last_slot"] < 3 or row["first_slot"] > 20 for row in on_it)


@pytest.mark.parametrize(
    ("rows", "fault"),
    [
        ("B,1,,", "the stations"),
        ("A,0,,", "charger"),
        ("A,1,2026-03-10 02:00,2026-03-10 01:00", "before the outage begins"),
        ("A,1,01:00,soon", "soon"),
    ],
)
def test_bad_outages(rows, fault, tmp_path):
    assert fault in faults(yard(tmp_path, outages=OUTAGES + rows))


@pytest.mark.parametrize(
    ("text", "warning"),
    [
        ("station_id,count,cause / A,3,storm", "read without this table"),
        ("station_id,charger,day / A,1,2025-01-01", "read without this table"),
        ("region,from,to / North,01:00,02:00", "read without this table"),
        (OUTAGES + "A,3,,", "has only 2"),
    ],
)
def test_a_table_that_takes_no_charger_away(text, warning, tmp_path):
    assert warning in warnings(yard(tmp_path, outages=text))
    assert distsolve.solve(tmp_path).cost == approx(2)


def test_bare_times_around_the_start_are_the_outage_under_way(tmp_path):
    folder = yard(tmp_path, chargers=1, end="2026-03-11 00:00", outages=OUTAGES + "A,1,23:30,02:00")
    assert "taken to lie before the start" in warnings(folder)
    assert places(distsolve.solve(folder)) == [(1, 9, 16)]
