"""Every claim of a plan for duties is held against an exact model, on random cases. Odd
seeds have solar, storage and discharging.

DISTSOLVE_TEST_SEEDS=1000:4000 runs those seeds in place of the usual ones.
"""

import os

import pytest
import tiny_duties
from helpers import changed
from pytest import approx

import distsolve
from distsolve.duties import negotiation, search
from distsolve.duties.negotiation import negotiated
from distsolve.io.plans import read_plan

CENT = 1e-3
ONCE_FAILED = [189]
WANTED = os.environ.get("DISTSOLVE_TEST_SEEDS")
SEEDS = range(*map(int, WANTED.split(":"))) if WANTED else [*range(110), *ONCE_FAILED]


@pytest.mark.parametrize("seed", SEEDS)
def test_every_claim_of_a_plan_for_duties(seed, tmp_path):
    case = tiny_duties.draw(seed)
    instance = distsolve.read(tiny_duties.save(case, tmp_path / "case"))
    distsolve.solve(instance, engine="highs", ray="off").write(tmp_path / "plan")
    plan = read_plan(tmp_path / "plan")
    said = plan.summary
    assert distsolve.check(instance, plan).cost == approx(plan.cost, abs=CENT)

    names = {vehicle.name for vehicle in case.vehicles}
    served = names - set(plan.unserved["vehicle_id"].to_pylist())
    most = len(names) if served == names else tiny_duties.most_served(case, names)
    optimum = tiny_duties.least_cost(case, served)
    assert len(served) <= most <= said["most_served"] + said["needing_nothing"]
    assert plan.lower_bound - CENT <= optimum <= plan.cost + CENT
    assert said["stop_reason"] in ("optimal", "stalled")
    has_curves = any(vehicle.has_curve for vehicle in case.vehicles)
    if said["stop_reason"] == "optimal" or not has_curves:
        assert (len(served), plan.cost) == (most, approx(optimum, abs=CENT))
    for row in plan.unserved.to_pylist():
        if row["reason"] == "out_of_range":
            assert tiny_duties.most_served(case, {row["vehicle_id"]}) == 0
        elif row["reason"] != "not_found_in_time":
            assert len(served) == most
            has_help = case.storage or any(station.back for station in case.stations)
            assert has_curves or has_help or tiny_duties.most_served(case, {row["vehicle_id"]}) == 1
    assert all(
        row["energy_kwh"] + row.get("discharged_kwh", 0) > 0 for row in plan.schedule.to_pylist()
    )
    assert plan.gap <= 1e-6 or plan.cost - plan.lower_bound > 1e-7  # also at a cost of nothing


@pytest.mark.parametrize("seed", SEEDS if WANTED else range(30))
def test_negotiated_and_polished_plans(seed, tmp_path, monkeypatch):
    """As on a large component: it negotiates, the loop only polishes, and no strict model follows."""
    case = tiny_duties.draw(seed)
    for station in case.stations:
        station.chargers = min(station.chargers, 1)

    def negotiate(self):
        self._offer(negotiated(self._problem, self._rng, self._limits.budget))
        self._is_tight = True

    monkeypatch.setattr(search.Search, "_negotiate", negotiate)
    monkeypatch.setattr(search.Search, "_prove", lambda *_: None)
    quick = {"negotiation": {"patience": 4, "later_patience": 2}}
    monkeypatch.setattr(negotiation, "PARAMETERS", changed(negotiation.PARAMETERS, quick))
    plan = distsolve.solve(tiny_duties.save(case, tmp_path), engine="highs", ray="off")
    served = {each.name for each in case.vehicles} - set(plan.unserved["vehicle_id"].to_pylist())
    assert plan.lower_bound - CENT <= tiny_duties.least_cost(case, served) <= plan.cost + CENT
