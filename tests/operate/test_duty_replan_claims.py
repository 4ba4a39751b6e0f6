"""Re-plans are held against the exact model of the whole day, with its past fixed."""

import copy
import random

import exact_model
import pytest
import random_cases
from helpers import write
from pytest import approx
from random_cases import STEP, stamp

import distsolve
from distsolve.objects.plan import read_plan

CENT = 1e-3
SEEDS = random_cases.seeds([*range(18), 132, 205, 1006, 1055, 1071, 6044])  # those once failed


def solved(folder, previous=None, now=None, **options):
    """As it is read back from its files, and checked."""
    plan = distsolve.solve(folder, engine="highs", ray="off", previous=previous, now=now, **options)
    plan.write(folder / "plan")
    plan = read_plan(folder / "plan")
    assert not plan.summary.get("failures")
    assert distsolve.check(folder, plan).cost == approx(plan.cost, abs=CENT)
    return plan


def break_a_charger(case, rng, minute):
    station = rng.choice(case.stations)
    first = min(max(minute // STEP + rng.choice([-1, 0, 1, 2]), 0), case.slots - 1)
    stop = rng.choice([first + 1, case.slots])
    station.outages.append((rng.randint(0, station.chargers), range(first, stop)))


def least_cost_after(case, plan, now, served):
    model = exact_model.serving(case, served, now=now)
    drawn = {}
    for row in plan.schedule.to_pylist():
        if row["kept"]:
            key = row["vehicle_id"], row["station_id"], row["first_slot"] - 1, row["last_slot"]
            model.row([(model.runs[key], 1)], low=1)
            if (key, row["charger"]) in model.plugs:
                model.row([(model.plugs[key, row["charger"]], 1)], low=1)
            is_fixed = any(s.name == key[1] and s.kind == "fixed" for s in case.stations)
            for each in plan.power.to_pylist():
                if each["vehicle_id"] == key[0] and key[2] < each["slot"] <= (
                    key[3] if is_fixed else min(key[3], now)
                ):
                    drawn[*key[:2], each["slot"] - 1] = each["power_kw"]
    for each in plan.storage_power.to_pylist() if plan.storage_power else ():
        drawn[each["storage_id"], None, each["slot"] - 1] = each["power_kw"]
    for key, (power, given) in model.flows.items():
        if key[2] < now or (key[1] and key in drawn):
            kw = drawn.get(key, 0)
            model.row([(power, 1)], low=max(kw, 0) - 1e-7, high=max(kw, 0) + 1e-7)
            model.row([(given, 1)], low=max(-kw, 0) - 1e-7, high=max(-kw, 0) + 1e-7)
    return model.minimum()


@pytest.mark.parametrize("seed", SEEDS)
def test_a_replan_is_the_best_rest_of_the_day(seed, tmp_path):
    """Prices and later trips change, and a trip under way takes more than was planned."""
    case = random_cases.draw(seed, using=["trips"], without=["opening hours", "serve_partly"])
    first = solved(random_cases.save(case, tmp_path / "first"))
    rng = random.Random(seed)
    now = rng.randint(1, case.slots - 3)
    later = [rng.choice([0, 0, 0.3, -0.1]) * (t >= now) for t in range(case.slots)]
    for station in case.stations:
        station.prices = [round(a + b, 6) for a, b in zip(station.prices, later, strict=True)]
    for trip in (trip for v in case.vehicles for trip in v.trips if trip.depart >= now * STEP):
        trip.kwh = rng.choice([trip.kwh, 2, 9])
    folder = random_cases.save(case, tmp_path / "again")

    truth = copy.deepcopy(case)
    readings = []
    for v in truth.vehicles:
        trip = next((t for t in v.trips if t.depart < now * STEP <= t.arrive), None)
        rows = [row for row in first.schedule.to_pylist() if row["vehicle_id"] == v.name]
        if (
            trip
            and trip.arrive == now * STEP
            and v.name not in first.unserved["vehicle_id"].to_pylist()
        ):
            past = [row for row in rows if row["last_slot"] <= now]
            gained = sum(row["final_soc"] - row["arrival_soc"] for row in past)
            trip.kwh += 2
            soc = (
                v.soc + gained - 100 * sum(t.kwh for t in v.trips if t.depart < now * STEP) / v.size
            )
            if soc < case.reserve + 0.01:
                trip.kwh -= 2
            else:
                readings.append(f"{v.name},{stamp(now * STEP)},{soc:.6f}")
    if readings:
        write(folder, readings=" / ".join(["vehicle_id,time,soc", *readings]))
    plan = solved(folder, first, stamp(now * STEP))

    served = {v.name for v in case.vehicles} - set(plan.unserved["vehicle_id"].to_pylist())
    were_served = served.isdisjoint(first.unserved["vehicle_id"].to_pylist())
    is_whole = not (
        plan.summary.get("shortage")
        or plan.summary.get("stranded")
        or any("leave short" in note or "below their" in note for note in plan.summary["notes"])
    )
    if were_served and is_whole and served >= set(plan.schedule["vehicle_id"].to_pylist()):
        optimum = least_cost_after(truth, plan, now, served)
        assert plan.lower_bound - CENT <= optimum <= plan.cost + CENT
        assert plan.cost == approx(optimum, abs=CENT)


@pytest.mark.parametrize("seed", SEEDS)
def test_a_day_of_surprises_gives_valid_plans(seed, tmp_path):
    """Late and cancelled trips, lost chargers, and readings of every kind, three times over."""
    case = random_cases.draw(seed, using=["trips"])
    rng = random.Random(seed)
    plan = None
    readings = []
    for turn, minute in enumerate([None, *sorted(rng.sample(range(5, 330, 5), 3))]):
        for v in case.vehicles if minute else ():
            v.trips = [t for t in v.trips if t.depart < minute or rng.random() < 0.9]
            for trip, following in zip(v.trips, [*v.trips[1:], None], strict=False):
                if trip.arrive >= minute - 30 and rng.random() < 0.3:
                    trip.arrive = min(trip.arrive + 35, following.depart if following else v.due)
            if rng.random() < 0.4:
                readings.append(f"{v.name},,{stamp(minute)},{rng.choice([15, 45, 62, 95])}")
        for each in case.storage if minute and rng.random() < 0.4 else ():
            readings.append(f",{each.name},{stamp(minute)},{rng.choice([0, 40, 100])}")
        if minute and rng.random() < 0.15:
            station = rng.choice(case.stations)
            station.chargers = max(station.chargers - 1, 0)
        if minute and rng.random() < 0.3:
            break_a_charger(case, rng, minute)
        folder = random_cases.save(case, tmp_path / str(turn))
        if readings:
            write(folder, readings=" / ".join(["vehicle_id,storage_id,time,soc", *readings]))
        plan = solved(folder, plan, minute and stamp(minute))
        assert plan.lower_bound <= plan.cost + CENT
        assert not (case.serve_partly and plan.unserved.num_rows)


@pytest.mark.parametrize("seed", random_cases.seeds([*range(40), 2022, 2193, 6045]))
def test_a_day_of_surprises_for_visits(seed, tmp_path):
    """Readings of every kind, outages, lost power and a horizon that moves on. Whoever is plugged
    in stays on a charger that works."""
    case = random_cases.draw_visits(seed)
    rng = random.Random(seed)
    method = rng.choice(["exact", "priced"])
    plan = solved(random_cases.save(case, tmp_path / "first"))
    for turn, minute in enumerate(sorted(rng.sample(range(5, case.slots * STEP - 5, 5), 4))):
        readings = []
        running = {
            row["vehicle_id"]: row
            for row in plan.schedule.to_pylist()
            if row["start"][:16] < stamp(minute).replace(" ", "T") < row["end"][:16]
        }
        plugs = {name: (row["station_id"], row["charger"]) for name, row in running.items()}
        for v in (v for v in case.vehicles if v.ready < minute and rng.random() < 0.6):
            station, charger = plugs.get(v.name, (rng.choice(["", "", case.stations[0].name]), ""))
            soc = rng.choice([v.soc - 2, v.soc + 5, v.target - 3, 99]) if case.has_batteries else ""
            delivered = (
                3 if v.name in plugs and not case.has_batteries and minute > v.ready + 20 else ""
            )
            if soc or delivered or station:
                readings.append(f"{v.name},{stamp(minute)},{soc},{delivered},{station},{charger}")
        if rng.random() < 0.4:
            break_a_charger(case, rng, minute)
        for site in case.sites.values() if rng.random() < 0.2 else ():
            site.limit = rng.choice([9, 14, 25])
        folder = random_cases.save(
            case, tmp_path / str(turn), rng.choice([0, minute // STEP]) if turn == 3 else 0
        )
        header = "vehicle_id,time,soc,delivered_kwh,station_id,charger"
        write(folder, readings=" / ".join([header, *readings])) if readings else None
        plan = solved(folder, plan, stamp(minute), method=method)
        assert plan.lower_bound <= plan.cost + CENT
        broken = {each["vehicle_id"] for each in plan.summary["replan"]["broken"]}
        kept = {
            row["vehicle_id"]: (row["station_id"], row["charger"])
            for row in plan.schedule.to_pylist()
            if row["kept"] and row["end"] > running.get(row["vehicle_id"], row)["start"]
        }
        resumed = {each["vehicle_id"] for each in plan.summary["replan"]["earlier_sessions"]}
        for name in plugs.keys() - broken - (resumed - kept.keys()):
            assert kept.get(name, plugs[name]) == plugs[name]
            assert name not in plan.unserved["vehicle_id"].to_pylist() or name not in kept
