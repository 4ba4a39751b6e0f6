import pytest
from helpers import write

import distsolve
from distsolve.sessions import loop
from distsolve.sessions.models.station import Outcome
from distsolve.sessions.problem.sessions import Sessions


@pytest.fixture
def lure(tmp_path):
    """The cheap station has the time for both of A's vehicles, but they arrive too late for it."""
    cost = {"A": 50, "Cheap": 1, "Far": 20}
    return write(
        tmp_path,
        stations="station_id,chargers / A,1 / Cheap,1 / Far,1",
        vehicles="vehicle_id,station_id,slots / V1,A,5 / V2,A,5 / V3,Far,4",
        prices="station_id,slot,price / "
        + " / ".join(f"{s},{t + 1},{p}" for s, p in cost.items() for t in range(10)),
        travel="from_station,to_station,slots / A,Cheap,3 / Cheap,A,3",
    )


@pytest.fixture
def scheduled(monkeypatch):
    """The station of every model that is solved."""
    seen = []
    real = loop.schedule_stations

    def spy(problem, requests, *rest):
        seen.extend(int(request.station[0]) for request in requests)
        return real(problem, requests, *rest)

    monkeypatch.setattr(loop, "schedule_stations", spy)
    return seen


@pytest.mark.parametrize("alpha", [0.1, 0.25])
def test_theta_falls_at_the_infeasible_station_and_only_there(lure, alpha):
    plan = distsolve.solve(lure, method="paper", alpha=alpha)
    assert plan.summary["theta"] == {"A": 1, "Cheap": 1 - alpha, "Far": 1}
    assert (plan.summary["iterations"], plan.cost, plan.summary["notes"]) == (2, 335, [])


def test_a_station_whose_vehicles_stay_is_not_solved_again(lure, scheduled):
    distsolve.solve(lure, method="paper")
    assert sorted(scheduled) == [0, 1, 1, 2]


def test_a_station_that_ran_out_of_time_keeps_its_theta(lure, monkeypatch):
    real = loop.schedule_stations

    def undecided(*arguments):
        slow = Outcome("undecided", Sessions.none())
        return [slow if each.state == "infeasible" else each for each in real(*arguments)]

    monkeypatch.setattr(loop, "schedule_stations", undecided)
    plan = distsolve.solve(lure, method="paper")
    assert set(plan.summary["theta"].values()) == {1}
    assert plan.summary["served"] == 3


def test_the_summary_says_when_the_repair_took_over(lure):
    write(lure, stations="station_id,chargers / A,0 / Cheap,1 / Far,1")
    plan = distsolve.solve(lure, method="paper")
    assert "published loop ended without a plan" in plan.summary["notes"][0]
    assert (plan.status, plan.summary["served"]) == ("partial", 2)
