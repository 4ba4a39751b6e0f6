"""Rows that count only whole sessions: they allow the same plans, so their bound holds."""

import itertools
import random
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pytest
from helpers import generated, steer
from hypothesis import given, settings
from hypothesis import strategies as st

import distsolve
from distsolve.base.arrays import take
from distsolve.checker.visits.whole_sessions import most_paid
from distsolve.sessions.problem.capacity import (
    capacity_value,
    dual_costs,
    load,
    overloaded,
    power_duals,
)
from distsolve.sessions.problem.problem import make_problem
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.problem.tightening import most_paid_under, tightened

HOURS = ["2026-03-10T00:00:00Z", "2026-03-10T01:00:00Z", "2026-03-10T02:00:00Z"]


def one_site(rng):
    """Two vehicles, and up to three stations behind a limit that changes."""
    stations = [
        {"station_id": s, "chargers": rng.randint(0, 3), "power_kw": rng.choice([7, 22, 60, 60])}
        | {"site_id": "G"}
        for s in "ABC"[: rng.randint(1, 3)]
    ]
    tables = {
        "stations": stations,
        "vehicles": [
            {"vehicle_id": v, "station_id": "A", "energy_kwh": 1, "max_power_kw": kw}
            for v, kw in zip("VW", rng.choices([11, 50, 100, 100], k=2), strict=True)
        ],
        "prices": [{"time": hour, "price_per_kwh": 0.2} for hour in HOURS[:2]],
        "sites": [{"site_id": "G", "time": t, "limit_kw": rng.randint(5, 200)} for t in HOURS[:2]],
        "travel": [{"from_station": "A", "to_station": "A", "minutes": 0}],
    }
    frames = {name: pa.Table.from_pylist(rows) for name, rows in tables.items()}
    instance = distsolve.Instance.from_tables(
        **frames, start=HOURS[0], end=HOURS[2], timezone="UTC", slot_minutes=60
    )
    return instance._tables


def combinations(problem, slot, most):
    """Of up to so many sessions in one slot."""
    vehicle, station = np.indices((2, problem.station_count)).reshape(2, -1)
    ones = np.ones(len(station), np.int64)
    options = Sessions(vehicle, station, slot * ones, ones, 0.0 * ones, np.zeros((len(ones), 0)))
    chargers = problem.rows.capacity[: problem.station_count, slot]
    for count in range(1, most + 1):
        for chosen in itertools.combinations_with_replacement(range(len(ones)), count):
            if (
                np.bincount(station[list(chosen)], None, len(chargers)) <= chargers + (count < 5)
            ).all():
                yield take(options, np.array(chosen))


def fits(problem, sessions):
    return not overloaded(problem, load(problem, sessions)).any()


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6))
def test_tighter_rows_allow_just_the_same_sessions(seed):
    problem = make_problem(one_site(random.Random(seed)))
    tight = tightened(problem)
    for slot in range(2):
        for sessions in combinations(problem, slot, 6):
            assert fits(problem, sessions) == fits(tight, sessions)


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6))
def test_no_combination_of_sessions_pays_more_than_solver_and_checker_say(seed):
    tables = one_site(random.Random(seed))
    problem = make_problem(tables)
    tight = tightened(problem)
    duals = np.random.default_rng(seed).random(problem.rows.capacity.shape)
    highest = 0.0
    for slot in range(2):
        fitting = (each for each in combinations(problem, slot, 9) if fits(problem, each))
        highest += max((dual_costs(tight, duals, each).sum() for each in fitting), default=0)
    per_kw = power_duals(tight, duals) * problem.slot_hours
    assert most_paid(tables, duals[: problem.station_count], per_kw) == pytest.approx(highest)
    assert highest - 1e-9 <= most_paid_under(problem, tight, duals)
    assert most_paid_under(problem, tight, duals) <= capacity_value(tight, duals) + 1e-9


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    instance = distsolve.read(generated(tmp_path_factory.mktemp("limited"), "limited", 40))
    return instance, distsolve.solve(instance, method="priced", gap=0.01, time_limit=250)


def test_auto_states_their_bound_where_shadow_prices_cannot_reach_the_gap(limited, monkeypatch):
    instance, _ = limited
    best = distsolve.solve(instance, method="exact", time_limit=250)
    steer(monkeypatch, {}, small_vehicles=0, auto_proof_options=0)
    plan = distsolve.solve(instance, gap=0.01, time_limit=250)
    assert best.status == "optimal" and plan.lower_bound <= best.cost + 1e-6
    assert (plan.summary["bound_kind"], plan.summary["stop_reason"]) == ("tightened", "gap")
    assert plan.gap <= 0.01 < 1 - plan.summary["shadow_price_bound"] / best.cost


def test_check_recomputes_their_bound_from_the_files(limited, tmp_path):
    instance, plan = limited
    plan.write(tmp_path)
    verdict = distsolve.check(instance, tmp_path)
    assert verdict.unverified == []
    assert plan.lower_bound - 1e-6 <= verdict.lower_bound <= plan.cost

    (tmp_path / "session_shadow_prices.csv").unlink()  # as in a plan of the first release
    verdict = distsolve.check(instance, tmp_path)
    assert plan.summary["shadow_price_bound"] == pytest.approx(verdict.lower_bound)
    assert "whole sessions" in verdict.unverified[0]


def test_check_refuses_a_bound_that_those_prices_do_not_prove(limited):
    instance, plan = limited
    halved = plan.session_shadow_prices[::2]
    with pytest.raises(distsolve.InvalidPlanError, match="prices of whole sessions prove"):
        distsolve.check(instance, replace(plan, session_shadow_prices=halved))
