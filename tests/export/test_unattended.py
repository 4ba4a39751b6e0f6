"""Whatever goes wrong with the exports or the drivers, the site stays under its limit."""

import json
import random

import pytest
from chargers import Box, seconds, send
from helpers import cli, clock, edit, faults
from pytest import approx

import distsolve

VANS = 8
BUILDING_KW = 10
NEEDS = [20 + 3 * n for n in range(VANS)]
VERSIONS = pytest.mark.parametrize("version", ["ocpp16", "ocpp201"])


def night(folder, day, limit=60):
    """Four boxes with two connectors each, of which the last takes only amperes."""
    vans = (
        f"V{n},Yard,{need},{11 if n % 3 else 22},2026-03-{day} {18 + n % 3}:00"
        for n, need in enumerate(NEEDS)
    )
    plugs = (f"Yard,{n + 1},box{n // 2},{n % 2 + 1},{'A' * (n >= 6)}" for n in range(VANS))
    return clock(
        folder / str(day),
        f"2026-03-{day} 18:00",
        f"2026-03-{day + 1} 06:00",
        stations=f"station_id,chargers,power_kw,charging,min_power_kw,site_id,voltage,phases / Yard,{VANS},22.08,smart,4.14,G,230,3",
        vehicles=" / ".join(["vehicle_id,station_id,energy_kwh,max_power_kw,ready", *vans]),
        sites=f"site_id,limit_kw,base_kw / G,{limit},{BUILDING_KW}",
        prices="time,price_per_kwh / 06:00,0.3 / 23:00,0.1",
        chargers=" / ".join(["station_id,charger,charge_point_id,connector_id,unit", *plugs]),
    )


class Yard:
    def __init__(self, version):
        self.version = version
        self.boxes = {f"box{n}": Box((1, 2), "A" if n == 3 else "W") for n in range(VANS // 2)}
        self.for_vehicles = []

    def export(self, folder, plan, profiles, *flags):
        plan.write(folder / "plan")
        done = cli(
            "export",
            folder,
            folder / "plan",
            "--format",
            self.version,
            "--profiles",
            profiles,
            *flags,
        )
        assert done.returncode == 0, done.stderr
        entries = json.loads(done.stdout)
        self.for_vehicles += [each for each in entries if "vehicle_id" in each]
        send(
            self.version,
            self.boxes,
            [
                (each["charge_point_id"], each["request"])
                for each in entries
                if "vehicle_id" not in each
            ],
        )
        return entries

    def run(self, day, bays, late=()):
        """The highest load, the kWh that each van lacks, and the kWh before the cheap hours."""
        start = seconds(f"2026-03-{day}T18:00+01:00")
        arrival = [start + 3600 * (n % 3 + 3 * (n in late)) for n in range(VANS)]
        plugs = [(f"box{bay // 2}", bay % 2 + 1) for bay in bays]
        connector = "connectorId" if self.version == "ocpp16" else "evseId"
        on_plugging_in = [
            (box, each["request"] | {connector: number})
            for n, (box, number) in enumerate(plugs)
            for each in self.for_vehicles
            if (each["vehicle_id"], each["unit"]) == (f"V{n}", self.boxes[box].unit)
            and seconds(each["from"]) <= arrival[n] < seconds(each["until"])
        ]
        for box in self.boxes.values():
            box.unplug()
        send(self.version, self.boxes, on_plugging_in)
        lacks = list(NEEDS)
        loads = []
        for moment in range(int(start), int(start) + 12 * 3600, 300):
            loads.append(0)
            for n, (box, number) in enumerate(plugs):
                kw = min(self.boxes[box].kw(number, moment), 11 if n % 3 else 22) * (
                    moment >= arrival[n] and lacks[n] > 0
                )
                lacks[n] = max(lacks[n] - kw / 12, 0)
                loads[-1] += kw
        return BUILDING_KW + max(loads), lacks, sum(loads[:60]) / 12


def as_planned(plan):
    return [charger - 1 for charger in plan.schedule["charger"].to_pylist()]


@VERSIONS
def test_tomorrows_export_leaves_tonight_alone_and_a_missed_one_strands_nobody(version, tmp_path):
    yard = Yard(version)
    plans = {day: distsolve.solve(night(tmp_path, day)) for day in (10, 11)}
    for day, plan in plans.items():
        yard.export(tmp_path / str(day), plan, "dated")
    for day, plan in plans.items():
        peak, lacks, dear_kwh = yard.run(day, as_planned(plan))
        assert peak <= 60 + 1e-6 and max(lacks) < 0.3 and dear_kwh < 5
    peak, lacks, dear_kwh = yard.run(12, range(VANS))
    assert peak <= 60 + 1e-6 and max(lacks) == 0 and dear_kwh > 100


def test_chargers_take_turns_where_a_share_is_below_six_amperes(tmp_path):
    yard = Yard("ocpp16")
    yard.export(
        night(tmp_path, 10, limit=35),
        distsolve.solve(tmp_path / "10"),
        "dated",
        "--max-periods",
        24,
    )
    peak, lacks, _ = yard.run(11, range(VANS))
    assert peak <= 35 + 1e-6
    assert all(need - lack >= 20 for need, lack in zip(NEEDS, lacks, strict=True))


@pytest.mark.parametrize("moves_start", [False, True])
def test_a_replan_replaces_its_plan(moves_start, tmp_path):
    """From 01:00 on the limit is lower, and the plan must follow though the date has changed."""
    yard = Yard("ocpp16")
    folder = night(tmp_path, 10)
    plan = distsolve.solve(folder)
    first = yard.export(folder, plan, "dated")
    edit(folder / "sites.csv", "G,60", "G,52")
    if moves_start:
        edit(folder / "instance.toml", "2026-03-10 18:00", "2026-03-11 01:00")
    second = yard.export(
        folder, distsolve.solve(folder, previous=plan, now="2026-03-11 01:00"), "dated"
    )
    assert sum(len(box.profiles) for box in yard.boxes.values()) == len(first) == len(second)
    for moment in range(
        int(seconds("2026-03-11T01:00+01:00")), int(seconds("2026-03-11T08:00+01:00")), 300
    ):
        assert (
            sum(box.kw(number, moment) for box in yard.boxes.values() for number in (1, 2))
            <= 42 + 1e-6
        )


@VERSIONS
@pytest.mark.parametrize("profiles", ["dated", "vehicle"])
def test_drivers_park_anywhere_and_come_late(profiles, version, tmp_path):
    yard = Yard(version)
    yard.export(night(tmp_path, 10), distsolve.solve(tmp_path / "10"), profiles)
    for seed in range(3):
        bays = random.Random(seed).sample(range(VANS), VANS)
        peak, lacks, _ = yard.run(10, bays, late=range(seed * 3))
        assert peak <= 60 + 1e-6
        assert profiles == "dated" or max(lacks[seed * 3 :]) < 0.3
    assert yard.run(11, bays)[:2] == (approx(60, abs=1), [0] * VANS)


def test_the_stack_level_and_the_ids_can_be_chosen(tmp_path):
    yard = Yard("ocpp16")
    yard.export(
        night(tmp_path, 10),
        distsolve.solve(tmp_path / "10"),
        "bay",
        "--stack-level",
        4,
        "--first-id",
        700,
    )
    assert [(each["id"], each["stack_level"]) for each in yard.boxes["box2"].profiles] == [
        (700, 4),
        (701, 4),
    ]
    done = cli(
        "export",
        tmp_path / "10",
        tmp_path / "10" / "plan",
        "--format",
        "ocpp16",
        "--profiles",
        "dated",
        "--stack-level",
        0,
    )
    assert done.returncode == 2 and "from 1" in done.stderr


def test_a_faulty_table_of_chargers(tmp_path):
    folder = night(tmp_path, 10)
    distsolve.solve(folder).write(tmp_path / "plan")
    edit(folder / "chargers.csv", "Yard,8,box3,2,A\n", "")
    assert (
        "lacks charger 8" in cli("export", folder, tmp_path / "plan", "--format", "ocpp16").stderr
    )
    edit(folder / "chargers.csv", "box0,2", "box0,1")
    assert "connector" in faults(folder)
