"""A simulated fleet is planned again every quarter hour, and each plan is held against its true
state.

DISTSOLVE_TEST_DAYS=30 runs a month in place of a day, and with `-s` prints how it went.
"""

import os
import time

import numpy as np
import pytest
import random_cases
from fleets import DAY, STEP, Buses, Taxis, minute_of, stamp
from helpers import cli
from pytest import approx

import distsolve

DAYS = int(os.environ.get("DISTSOLVE_TEST_DAYS", "1"))
MORNING = 180  # minutes after the last plan, in which each bus begins its first trip
HOW = {"ray": "off", "engine": "highs", "workers": 1}


def soc_at(plan, name, minute):
    own = [row for row in plan.battery_trace.to_pylist() if row["vehicle_id"] == name]
    return np.interp(
        minute + 1e-6, [minute_of(row["time"]) for row in own], [row["soc"] for row in own]
    )


def hold_against_the_truth(fleet, plan, read, before, now):
    """`before` has the sessions of the plan that was in force."""
    said = plan.summary
    assert not said.get("failures")
    assert not any(fleet.could_be_saved(name, now) for name in said.get("stranded", ()))
    for vehicle in read:
        assert soc_at(plan, vehicle.name, now) == approx(100 * vehicle.kwh / fleet.size, abs=0.01)
    for session in fleet.sessions:
        known = (each for each in fleet.outages if each.plug == session.plug and each.begins <= now)
        assert not any(max(now, session.begins) < min(each.ends, session.ends) for each in known)
    broken = {each["vehicle_id"] for each in said["replan"]["broken"]}
    for vehicle in (each for each in read if each.plug and each.name not in broken):
        was_to_stay = any(
            each.vehicle == vehicle.name and each.begins < now < each.ends for each in before
        )
        plugs = {
            each.plug
            for each in fleet.sessions
            if each.vehicle == vehicle.name and each.begins <= now <= each.ends
        }
        has_enough = vehicle.name not in said["short_kwh"] and not plugs
        assert vehicle.plug in plugs or has_enough or not was_to_stay


@pytest.mark.parametrize("seed", random_cases.seeds(range(2)))
@pytest.mark.parametrize("kind", [Buses, Taxis])
def test_the_loop_holds(kind, seed, tmp_path):
    fleet = kind(seed, DAYS)
    end = DAYS * DAY + 300
    out = tmp_path / "plan"
    sizes = []
    seconds = []
    lowest = 100
    ran_empty = set()
    for now in range(0, end, STEP):
        read = fleet.write(tmp_path / "live", now)
        began = time.process_time()
        plan = distsolve.solve(
            tmp_path / "live", previous=out if now else None, now=stamp(now), **HOW
        )
        seconds.append(time.process_time() - began)
        plan.write(out)
        if now % 240 == 0:  # each solve has checked its plan already, but not from the files
            assert distsolve.check(tmp_path / "live", out).cost == approx(plan.cost, abs=1e-3)
        if now % DAY == 600:
            for command, *flags in (
                ["report"],
                ["export", "--format", "ocpp201", "--profiles", "vehicle"],
            ):
                done = cli(command, tmp_path / "live", out, *flags, "--out", tmp_path / command)
                assert done.returncode == 0, done.stderr
        sizes.append(sum(file.stat().st_size for file in out.iterdir()))
        before = fleet.sessions
        fleet.follow(plan)
        hold_against_the_truth(fleet, plan, read, before, now)
        for minute in range(now, now + STEP):
            fleet.run(minute)
            lowest = min(lowest, *(100 * each.kwh / fleet.size for each in fleet.vehicles))
        ran_empty |= {(each.name, now // DAY) for each in fleet.vehicles if each.kwh <= 0}

    fleet.write_hindsight(tmp_path / "hindsight", end)
    hindsight = distsolve.solve(tmp_path / "hindsight", **HOW)
    half = len(sizes) // 2
    print(
        f"\n{kind.__name__}: {len(sizes)} plans, paid {fleet.paid:.2f} against {hindsight.cost:.2f}, "
        f"lowest charge {lowest:.1f}%, ran empty: {sorted(ran_empty)}; by half, {max(sizes[:half])} and {max(sizes[half:])} bytes at most, "
        f"and {np.mean(seconds[:half]):.3f} and {np.mean(seconds[half:]):.3f} s"
    )
    assert max(sizes[half:]) < 1.5 * max(sizes[:half])
    assert len(ran_empty) <= DAYS // 15  # only after several delays in a row, which nobody foresaw
    assert fleet.paid < 1.15 * hindsight.cost
    if kind is Taxis:
        print(
            f"{len(fleet.lacks)} breaks, short by {np.mean(fleet.lacks):.2f} kWh on average and {max(fleet.lacks):.1f} at most"
        )
        assert np.median(fleet.lacks) < 2
    else:
        for minute in range(end, end + MORNING):
            fleet.run(minute)
        assert all(each.left_with > 0.8 * fleet.size for each in fleet.vehicles)
