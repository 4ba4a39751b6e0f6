"""Re-plans in place are held against the exact model of the whole day, with its past fixed."""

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
SEEDS = random_cases.seeds([*range(18), 132, 205])  # those two once failed


def solved(folder, previous=None, now=None):
    """As it is read back from its files, and checked."""
    plan = distsolve.solve(folder, engine="highs", ray="off", previous=previous, now=now)
    plan.write(folder / "plan")
    plan = read_plan(folder / "plan")
    assert not plan.summary.get("failures")
    assert distsolve.check(folder, plan).cost == approx(plan.cost, abs=CENT)
    return plan


def least_cost_after(case, plan, now, served):
    model = exact_model.serving(case, served, now=now)
    drawn = {}
    for row in plan.schedule.to_pylist():
        if row["kept"]:
            key = row["vehicle_id"], row["station_id"], row["first_slot"] - 1, row["last_slot"]
            model.row([(model.runs[key], 1)], low=1)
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
    if were_served and served >= set(plan.schedule["vehicle_id"].to_pylist()):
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
        folder = random_cases.save(case, tmp_path / str(turn))
        if readings:
            write(folder, readings=" / ".join(["vehicle_id,storage_id,time,soc", *readings]))
        plan = solved(folder, plan, minute and stamp(minute))
        assert plan.lower_bound <= plan.cost + CENT
        assert not (case.serve_partly and plan.unserved.num_rows)
