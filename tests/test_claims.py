"""Every claim of a plan is held against an exact model, and its advice is followed."""

import copy
import itertools
import math
import re

import exact_model
import pytest
import random_cases
from helpers import changed, steer
from pytest import approx
from random_cases import (
    DRIVING,
    IN_PLACE,
    ONLY_IN_PLACE,
    ONLY_WITH_TRIPS,
    RULES,
    draw,
    draw_visits,
    save,
    seeds,
)

import distsolve
from distsolve.duties.chargers import negotiation
from distsolve.duties.multipliers import allocator
from distsolve.duties.search import bounds, cutting, reach, recipe, starts
from distsolve.duties.search.cycles import Cycles
from distsolve.duties.search.state import Search
from distsolve.objects.plan import read_plan
from distsolve.sessions import choice
from distsolve.solving.steps import Step

CENT = 1e-3
KWH = 2e-3
ENGINE_TOLERANCE = 1e-6  # a smaller gap may be left open, and the plan is then not called optimal
USUAL_SEEDS = [*range(130), 3070]
OBSTACLES = ["no_station_in_reach", "no_matching_connector", "out_of_range"]
UNPROVEN = ["not_found_in_time", "no_room_found"]
ADVICE = re.compile(r"(\d+) more chargers? at (\w+)|([\d.]+) kW more at site (\w+)")


def test_every_pair_of_rules_is_drawn():
    """But for drives beside a rule that needs vehicles to charge where they stand."""
    cases = [random_cases.rules_of(draw(seed)) for seed in USUAL_SEEDS]
    met = {pair for rules in cases for pair in itertools.combinations(sorted(rules), 2)}
    apart = {
        tuple(sorted(pair))
        for pair in itertools.product(DRIVING, IN_PLACE | ONLY_IN_PLACE | ONLY_WITH_TRIPS)
    }
    assert set(itertools.combinations(sorted(RULES), 2)) - met == apart


def solved(folder, **options):
    """As it is read back from its files, and checked."""
    distsolve.solve(folder, ray="off", **{"engine": "highs"} | options).write(folder / "plan")
    plan = read_plan(folder / "plan")
    assert not plan.summary.get("failures")
    assert distsolve.check(folder, plan).cost == approx(plan.cost, abs=CENT)
    return plan


def names_of(case):
    return {vehicle.name for vehicle in case.vehicles}


def as_driven(case, plan):
    """The case whose trips end where the plan's batteries run empty."""
    case = copy.deepcopy(case)
    for v in case.vehicles if case.serve_partly else ():
        for number, trip in enumerate(v.trips):
            debt = lacks_of(case, plan)[v.name, number] - v.size * case.reserve / 100
            if debt > 1e-4:
                trip.kwh -= debt
                case.empty_after.add((v.name, number))
    assert {name for name, _ in case.empty_after} == set(plan.summary.get("stranded", ()))
    return case


def lacks_of(case, plan):
    """By vehicle and trip, or None for its end: the kWh that its battery lacks in the plan."""
    rows = plan.schedule.to_pylist()
    lacks = {}
    for v in case.vehicles:
        holds = v.size * v.soc / 100
        for stay, trip in enumerate([*v.trips, None]):
            for row in rows:
                if (row["vehicle_id"], row["stay"]) == (v.name, stay + 1):
                    holds += row["energy_kwh"] * case.efficiency
                    holds -= row.get("discharged_kwh", 0) / case.efficiency
            if trip and trip.leaves_with:
                lacks[v.name, f"before {stay}"] = max(v.size * trip.leaves_with / 100 - holds, 0)
            holds -= trip.kwh if trip else 0
            must_hold = v.size * (case.reserve if trip else v.least) / 100
            lacks[v.name, stay if trip else None] = max(must_hold - holds, 0)
    return lacks


def hold_cost(case, plan, most):
    """Returns the least cost for the plan's vehicles, and for what each of them gets."""
    case = as_driven(case, plan)
    said = plan.summary
    served = names_of(case) - set(plan.unserved["vehicle_id"].to_pylist())
    model = exact_model.serving(case, served)
    for key, lack in lacks_of(case, plan).items() if case.serve_partly else ():
        model.upper[model.lacks[key]] = lack + 1e-6
    optimum = model.minimum()
    assert len(served) <= most <= said["most_served"] + said["needing_nothing"]
    assert plan.lower_bound - CENT <= optimum <= plan.cost + CENT
    if plan.status == "optimal" or said["stop_reason"] == "optimal":
        assert (len(served), plan.cost) == (most, approx(optimum, abs=CENT))
    assert said["stop_reason"] in ("optimal", "gap", "stalled")  # all is small, and time is ample
    assert said["stop_reason"] != "gap" or plan.gap <= 0.001
    assert all(value <= abs(plan.cost) + 1e-9 for value in (said["charger_value"] or {}).values())
    return optimum


def hold_shortage(case, plan, must_be_least):
    """Trips come first, and then what the vehicles lack when they are due."""
    case = as_driven(case, plan)
    lacks = lacks_of(case, plan)
    kwh = sum(lack for (_, trip), lack in lacks.items() if trip is None) / case.efficiency
    said = plan.summary.get("shortage", {"kwh": 0, "lower_bound_kwh": 0, "is_least": True})
    assert said["kwh"] == approx(kwh, abs=KWH)
    assert said["is_least"] or not (must_be_least or plan.status == "optimal")
    model = exact_model.serving(case, names_of(case))
    trips = [key for key in lacks if key[1] is not None]
    if said["is_least"] and any(lacks[key] > KWH for key in trips):
        assert model.minimum([(model.lacks[key], 1) for key in trips]) > KWH / 2
    for key in trips:
        model.upper[model.lacks[key]] = lacks[key] + 1e-6
    at_end = [(model.lacks[name, None], 1 / case.efficiency) for name in names_of(case)]
    least = model.minimum(at_end) if kwh else 0
    assert said["lower_bound_kwh"] - KWH <= least <= kwh + KWH
    assert not said["is_least"] or kwh == approx(least, abs=KWH)


def with_more(case, chargers, limit_kw):
    more = copy.deepcopy(case)
    for station in more.stations:
        station.old_chargers = station.chargers  # a new one has no outage
        station.chargers += chargers.get(station.name, 0)
    for name, site in more.sites.items():
        site.limit += limit_kw.get(name, 0)
    return more


def can_serve(case, names):
    return exact_model.serving(case, names).minimum([]) is not None


def hold_reasons(case, plan, most):
    served = names_of(case) - set(plan.unserved["vehicle_id"].to_pylist())
    everywhere = {station.name: 1 for station in case.stations}
    unlimited = with_more(case, everywhere, dict.fromkeys(case.sites, math.inf))
    crowded_out = set()
    for name, reason, detail in (row.values() for row in plan.unserved.to_pylist()):
        (vehicle,) = (each for each in case.vehicles if each.name == name)
        if reason in OBSTACLES and not random_cases.is_in_place(case):
            nearer = OBSTACLES[: OBSTACLES.index(reason) + 1]
            stations = [each for each in case.stations if each.chargers or reason != "out_of_range"]
            assert all(exact_model.obstacle(case, vehicle, each) in nearer for each in stations)
        elif reason in [*OBSTACLES, "window_too_short"]:
            assert not can_serve(unlimited, {name})
        elif "min_power_kw" in detail:
            without_least = copy.deepcopy(unlimited)
            for station in without_least.stations:
                station.least = 0
            assert can_serve(without_least, {name})
            assert "No plan serves more" not in detail or len(served) == most
        else:
            crowded_out.add(name)
            assert reason != "not_found_in_time"  # time was ample
            if "No plan serves more" in detail:
                assert len(served) == most
            elif reason not in UNPROVEN:
                assert not can_serve(case, {name})
            if reason in ("chargers_taken", "site_power_taken"):
                assert can_serve(unlimited, {name})
                assert "It can be served as well with" in detail
        if advice := ADVICE.findall(detail):
            chargers = {at: int(count) for count, at, _, _ in advice if count}
            limit_kw = {at: float(kw) for _, _, kw, at in advice if kw}
            assert can_serve(with_more(case, chargers, limit_kw), served | {name})
            assert reason != "chargers_taken" or chargers
            assert reason != "site_power_taken" or limit_kw
    if more := plan.summary.get("to_serve_all"):
        helped = with_more(case, more["chargers"], more["limit_kw"])
        assert (
            exact_model.most_served(helped, served | crowded_out) >= len(served) + more["vehicles"]
        )


def hold_claims(case, plan, most, must_be_best=False):
    optimum = hold_cost(case, plan, most)
    hold_reasons(case, plan, most)
    if case.serve_partly:
        hold_shortage(case, plan, must_be_best)
    if must_be_best:
        said = plan.summary
        assert said["served"] == said["most_served"] == most - said["needing_nothing"]
        assert (plan.cost, plan.lower_bound) == approx((optimum, optimum), abs=CENT)
        assert said["stop_reason"] == "optimal" or 0 < plan.gap < ENGINE_TOLERANCE


@pytest.mark.parametrize("seed", seeds(USUAL_SEEDS))
def test_every_claim_holds(seed, tmp_path, monkeypatch):
    case = draw(seed)
    folder = save(case, tmp_path)
    most = exact_model.most_served(case, names_of(case))
    in_place = random_cases.is_in_place(case)

    plan = solved(folder, engine="gurobi" if seed % 4 == 3 and not in_place else "highs")
    assert (plan.summary["method"] == "duties") == in_place
    hold_claims(case, plan, most, must_be_best=True)
    if in_place:
        # As on a large component, for which there is no strict model.
        large = changed(reach.PARAMETERS, {"tiny_slots": 0})
        monkeypatch.setattr(reach, "PARAMETERS", large)
        hold_claims(case, solved(folder, method="priced"), most)

        # As on a whole city, which is decomposed.
        city = {"multipliers": {"least_flows": 0, "most_exact_flows": 0}}
        monkeypatch.setattr(allocator, "PARAMETERS", changed(allocator.PARAMETERS, city))
        hold_claims(case, solved(folder, method="priced"), most)
        return
    assert plan.cost == approx(exact_model.serving(case, names_of(case), most).minimum(), abs=CENT)
    priced = solved(folder, method="priced")
    hold_claims(case, priced, most)
    assert priced.summary["served"] == most

    # As on a city: no model of all options, and no site solved by itself.
    alone = {"serving": {"whole_model_options": 0}, "improvement": {"patience": 3}}
    steer(monkeypatch, alone, tiny_options=0)
    monkeypatch.setattr(choice, "_pairs_at_home", lambda *_: None)
    hold_claims(case, solved(folder, method="priced"), most)


@pytest.mark.parametrize("seed", seeds(range(30)))
def test_negotiated_and_polished_plans(seed, tmp_path, monkeypatch):
    """As on a large component: it negotiates, the loop only polishes, and no strict model
    follows."""
    case = draw(seed, using=["trips"])
    for station in case.stations:
        station.chargers = min(station.chargers, 1)

    def polish(search):
        cycles = Cycles(search)
        cycles.only_polishes = True
        cycles.run()

    steps = [Step(each.__name__, each) for each in (bounds.relax, starts.negotiate, polish)]
    monkeypatch.setattr(recipe, "STEPS", steps)
    quick = {"negotiation": {"patience": 4, "later_patience": 2}}
    monkeypatch.setattr(negotiation, "PARAMETERS", changed(negotiation.PARAMETERS, quick))
    hold_cost(case, solved(save(case, tmp_path)), exact_model.most_served(case, names_of(case)))


WEAK_PROOFS = {
    "fixed": (["fixed", "demand minutes"], ["smart", "flexible", "storage", "discharging"]),
    "mixed": (["fixed", "demand minutes"], []),
    "curves": (["curves", "trips"], ["discharging"]),
}


@pytest.mark.parametrize("seed", seeds(range(25)))
@pytest.mark.parametrize("kind", WEAK_PROOFS)
def test_cuts_cut_off_no_plan(kind, seed, tmp_path, monkeypatch):
    """The plan in hand is the poor one of charging on arrival, so it hides no false bound."""
    using, without = WEAK_PROOFS[kind]
    case = draw(seed, using, [*without, "serve_partly"])
    cuts = Step("cuts", cutting.bound_with_cuts, lambda search: search.standing.served > 0)
    monkeypatch.setattr(recipe, "STEPS", [Step("relax", bounds.relax), cuts])
    hold_cost(case, solved(save(case, tmp_path)), exact_model.most_served(case, names_of(case)))


@pytest.mark.parametrize("seed", seeds(range(25)))
@pytest.mark.parametrize(
    ("step", "applies", "using", "without"),
    [
        (starts.press_peaks, starts.is_worth_pressing, ["fixed", "demand minutes"], []),
        (
            starts.price_runs,
            starts.is_worth_pricing_runs,
            ["flexible", "trips"],
            ["fixed", "smart", "curves", "storage", "discharging"],
        ),
    ],
)
def test_the_steps_for_a_wide_gap(step, applies, using, without, seed, tmp_path, monkeypatch):
    case = draw(seed, using, without)
    for station in case.stations:
        station.chargers = min(station.chargers, 1)
    monkeypatch.setattr(Search, "is_wide_open", lambda search: search.standing.served > 0)
    monkeypatch.setattr(
        starts, "PARAMETERS", changed(starts.PARAMETERS, {"pressing": {"patience": 5}})
    )
    monkeypatch.setattr(recipe, "STEPS", [Step("relax", bounds.relax), Step("it", step, applies)])
    hold_cost(case, solved(save(case, tmp_path)), exact_model.most_served(case, names_of(case)))


@pytest.mark.parametrize("seed", seeds(range(45)))
def test_planning_visits_again_with_no_news_loses_nothing(seed, tmp_path):
    case = draw_visits(seed)
    plan = solved(save(case, tmp_path))
    method = ("exact", "priced")[seed % 3 == 2]
    for first_slot, now in ((0, "00:30"), (0, "00:45"), (2, "01:05")):
        before = plan
        save(case, tmp_path, first_slot)
        plan = solved(tmp_path, method=method, previous=before, now=now)
        assert plan.summary["replan"]["broken"] == []
        assert plan.summary["served"] >= before.summary["served"]
        # It may gain, as a stay that now begins later holds its charger for less. Once the start
        # has moved, the building's earlier load is no longer known to be paid for.
        if plan.summary["served"] == before.summary["served"] and not first_slot:
            assert plan.cost <= before.cost + CENT
