"""Profiles go to a real charge point over loopback, and are replayed against the plan."""

import asyncio
import json
import shutil
from collections import Counter
from datetime import datetime
from importlib import import_module

import pytest
import websockets
from helpers import INSTANCES, cli, clock, edit, generated
from ocpp.charge_point import camel_to_snake_case
from ocpp.routing import on

import distsolve


def export(folder, plan, tmp_path, *flags):
    plan.write(tmp_path / "plan")
    return cli("export", folder, tmp_path / "plan", *flags)


async def deliver(version, entries):
    """The schedules as the charge point receives them, by station and charger."""
    protocol = import_module(f"ocpp.v{version[4:]}")
    received = []

    class Charger(protocol.ChargePoint):
        @on("SetChargingProfile")
        def take(self, **payload):
            received.append(payload)
            return protocol.call_result.SetChargingProfile(status="Accepted")

    async def charge_point(socket):
        with pytest.raises(websockets.ConnectionClosed):
            await Charger("charger", socket).start()

    async with websockets.serve(charge_point, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        async with websockets.connect(f"ws://127.0.0.1:{port}", proxy=None) as socket:
            backend = protocol.ChargePoint("backend", socket)
            listening = asyncio.create_task(backend.start())
            for entry in entries:
                request = protocol.call.SetChargingProfile(**camel_to_snake_case(entry["request"]))
                assert (await backend.call(request, suppress=False)).status == "Accepted"
            listening.cancel()

    schedules = {}
    for entry, payload in zip(entries, received, strict=True):
        profile = payload.get("cs_charging_profiles") or payload["charging_profile"]
        assert profile["charging_profile_purpose"] == "TxDefaultProfile"
        schedule = profile["charging_schedule"]
        key = entry["station_id"], payload.get("connector_id") or payload["evse_id"]
        schedules[key] = schedule[0] if version == "ocpp201" else schedule
    return schedules


def limit_at(schedule, moment):
    periods = schedule["charging_schedule_period"]
    starts = [each["start_period"] for each in periods]
    assert starts[0] == 0 and starts == sorted(set(starts)) and "duration" not in schedule
    assert periods[-1]["limit"] == 0 and all(type(each["limit"]) is int for each in periods)
    since = moment - datetime.fromisoformat(schedule["start_schedule"]).timestamp()
    return [each["limit"] for each in periods if each["start_period"] <= since][-1]


def replay(plan, schedules, kw_per_unit):
    """Each vehicle draws what it may until it is full. The kWh that each lacks, and the load."""
    lacking = {}
    load = Counter()
    for row in plan.schedule.to_pylist():
        left = row["energy_kwh"]
        began = datetime.fromisoformat(row["start"]).timestamp()
        for k, slot in enumerate(range(row["first_slot"], row["last_slot"] + 1)):
            kw = kw_per_unit * limit_at(
                schedules[row["station_id"], row["charger"]], began + 900 * k
            )
            load[slot] += kw
            left = max(left - kw / 4, 0)
        lacking[row["vehicle_id"]] = left
    return lacking, load


@pytest.mark.parametrize("version", ["ocpp16", "ocpp201"])
@pytest.mark.parametrize(("unit", "kw_per_unit"), [("W", 0.001), ("A", 0.69)])
def test_the_chargers_deliver_the_plan(version, unit, kw_per_unit, tmp_path):
    folder = INSTANCES / "smart-depot"
    plan = distsolve.solve(folder)
    done = export(folder, plan, tmp_path, "--format", version, "--unit", unit)
    schedules = asyncio.run(deliver(version, json.loads(done.stdout)))
    assert len(schedules) == distsolve.read(folder)._tables.stations.chargers.sum()
    lacking, load = replay(plan, schedules, kw_per_unit)
    assert max(lacking.values()) < 0.051 or "whole amperes leave" in done.stderr
    assert sum(lacking.values()) < (0.1 if unit == "W" else 5)

    tables = distsolve.read(folder)._tables
    charges = plan.summary["peaks"][0]["charges"]
    for slot, kw in load.items():
        counts = zip(charges, tables.charge_slots[:, slot - 1], strict=True)
        billed = min(max(each["peak_kw"], each["paid_kw"]) for each, on in counts if on)
        assert kw + tables.bases[0, slot - 1] <= min(billed, tables.limits[0, slot - 1]) + 1e-5


def test_fixed_and_tapering_sessions_that_share_chargers(tmp_path):
    folder = generated(tmp_path / "city", "battery", 30)
    plan = distsolve.solve(folder, gap=0.05)
    done = export(folder, plan, tmp_path, "--format", "ocpp16")
    schedules = asyncio.run(deliver("ocpp16", json.loads(done.stdout)))
    assert max(replay(plan, schedules, 0.001)[0].values()) < 0.01


@pytest.mark.parametrize(("supply", "amperes"), [("230,3", 16), ("400,3", 16), ("230,1", 48)])
def test_full_power_is_rounded_up_to_the_chargers_own_current(supply, amperes, tmp_path):
    stations = f"station_id,chargers,power_kw,voltage,phases / A,1,11,{supply}"
    folder = clock(tmp_path / "in", stations=stations)
    done = export(folder, distsolve.solve(folder), tmp_path, "--format", "ocpp16", "--unit", "A")
    schedule = json.loads(done.stdout)[0]["request"]["csChargingProfiles"]["chargingSchedule"]
    assert max(each["limit"] for each in schedule["chargingSchedulePeriod"]) == amperes


def test_refusals(tmp_path):
    folder = shutil.copytree(INSTANCES / "smart-depot", tmp_path / "in")
    plan = distsolve.solve(folder)
    out = tmp_path / "profiles.json"

    def refusal(*flags):
        done = export(folder, plan, tmp_path, "--format", "ocpp16", *flags)
        assert done.returncode in (1, 2) and not out.exists()
        return done.stderr

    assert "charger 1 of D1 needs" in refusal("--max-periods", 2, "--out", out)
    assert "left alone" in refusal("--out", folder / "vehicles.csv")
    edit(folder / "stations.csv", ",230,", ",,")
    assert "station D1: amperes need its voltage" in refusal("--unit", "A")
    edit(folder / "stations.csv", "22.08", "11")
    assert "invalid" in refusal()
