import json
from dataclasses import astuple, replace

import pytest
from helpers import INSTANCES, cli, generated, rows, write

import distsolve
from distsolve.base import arrays
from distsolve.checker.visits import examine


@pytest.fixture(scope="module")
def solved():
    return distsolve.solve(INSTANCES / "depot", method="priced", gap=0.05)


@pytest.fixture
def plan(solved, tmp_path):
    solved.write(tmp_path / "plan")
    return tmp_path / "plan"


def change(file, row, **values):
    table = rows(file)
    table[row] |= values
    write(
        file.parent,
        **{
            file.stem: " / ".join(
                ",".join(map(str, r)) for r in [table[0], *(r.values() for r in table)]
            )
        },
    )


def breaches(instance, plan, listed=False):
    with pytest.raises(distsolve.InvalidPlanError) as caught:
        distsolve.check(instance, plan)
    return caught.value.faults if listed else str(caught.value)


@pytest.mark.parametrize(
    ("values", "said"),
    [
        ({"vehicle_id": "002"}, "002 is listed 2 times"),
        ({"vehicle_id": "ghost"}, "001 is neither scheduled nor unserved"),
        ({"station_id": "Moon"}, "station Moon is not in the instance"),
        ({"station_id": "Depot DC"}, "no matching connector"),
        ({"charger": 4}, "charger 4, which does not exist"),
        ({"first_slot": 1, "last_slot": 16}, "cannot be there by slot 1"),
        ({"first_slot": 41, "last_slot": 56}, "is due to leave before slot 56 ends"),
        ({"first_slot": 50, "last_slot": 65}, "outside the horizon"),
        ({"first_slot": 20, "last_slot": 21}, "needs 16 slots, not 2"),
        ({"cost": 1}, "cost is"),
        ({"start": "2026-03-10T18:00:00+01:00"}, "start is"),
    ],
)
def test_a_tampered_session_is_caught(depot, plan, values, said):
    change(plan / "schedule.csv", 0, **values)
    assert said in breaches(depot, plan)


def test_a_shared_charger_is_caught(depot, plan):
    first = rows(plan / "schedule.csv")[0]
    change(
        plan / "schedule.csv",
        6,
        **{k: first[k] for k in ("charger", "first_slot")},
        last_slot=int(first["first_slot"]) + 9,
    )
    assert "001 and 007 are both on charger" in breaches(depot, plan)


def test_a_site_limit_and_a_drive_are_checked(depot, plan):
    write(depot, sites="site_id,limit_kw / Depot,12")
    assert "above its limit of 12 kW" in breaches(depot, plan)
    write(depot, toml=(depot / "instance.toml").read_text() + "max_travel_minutes = 1")
    assert "cannot drive there" in breaches(depot, plan)


@pytest.mark.parametrize(
    ("claim", "said"),
    [
        (lambda s: {"cost": s["cost"] - 1}, "the summary says"),
        (lambda s: {"lower_bound": s["cost"] + 1}, "above the cost"),
        (lambda s: {"lower_bound": s["cost"], "gap": 0}, "the shadow prices prove a bound of"),
        (lambda s: {"status": "optimal"}, "does not reach the cost"),
        (lambda s: {"gap": 0}, "the gap is"),
        (lambda s: {"served": 3}, "counts 3 served"),
    ],
)
def test_a_false_claim_is_caught(depot, plan, solved, claim, said):
    (plan / "summary.json").write_text(json.dumps(solved.summary | claim(solved.summary)))
    assert said in breaches(depot, plan)


def test_a_negative_shadow_price_is_caught(depot, plan):
    write(plan, shadow_prices="station_id,slot,shadow_price / Depot AC,3,-1")
    assert "negative" in breaches(depot, plan)


def test_the_command_and_its_exit_codes(depot, plan):
    assert "7 vehicles" in cli("check", depot).stdout
    assert "shadow prices prove" in cli("check", depot, plan).stdout
    change(plan / "schedule.csv", 0, cost=0)
    assert cli("check", depot, plan).returncode == 1
    change(plan / "schedule.csv", 0, cost="x")
    assert cli("check", depot, plan).returncode == 2


@pytest.mark.parametrize("family", ["limited", "mixed"])
def test_a_check_in_parts_finds_what_the_whole_does(family, tmp_path, monkeypatch):
    instance = distsolve.read(generated(tmp_path / "in", family, 120))
    plan = distsolve.solve(instance, method="priced", gap=0.2)
    station, first = (plan.schedule[name].to_pylist() for name in ("station_id", "first_slot"))
    assert len(set(zip(station, first, strict=True))) < 120
    at = plan.schedule.column_names.index("charger")
    crowded = replace(plan, schedule=plan.schedule.set_column(at, "charger", [[1] * 120]))
    whole = distsolve.check(instance, plan)
    faults = breaches(instance, crowded, listed=True)

    monkeypatch.setattr(examine, "PART_STEPS", 1)
    monkeypatch.setattr(arrays, "LONG", 1)
    assert astuple(distsolve.check(instance, plan)) == pytest.approx(astuple(whole))
    assert sorted(breaches(instance, crowded, listed=True)) == sorted(faults)
    again = distsolve.solve(instance, method="priced", gap=0.2)
    assert again.schedule.equals(plan.schedule)
