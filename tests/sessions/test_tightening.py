"""Rows that count only whole sessions: they allow the same plans, so their bound holds."""

import itertools
import random

import numpy as np
import pyarrow as pa
import pytest
from helpers import generated, steer
from hypothesis import given, settings
from hypothesis import strategies as st

import distsolve
from distsolve.base.arrays import take
from distsolve.sessions.problem.capacity import load, overloaded
from distsolve.sessions.problem.problem import make_problem
from distsolve.sessions.problem.sessions import Sessions
from distsolve.sessions.problem.tightening import tightened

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
    return make_problem(instance._tables)


@settings(max_examples=40)
@given(seed=st.integers(0, 10**6))
def test_tighter_rows_allow_just_the_same_sessions(seed):
    problem = one_site(random.Random(seed))
    tight = tightened(problem)
    vehicle, station, start = np.indices((2, problem.station_count, 2)).reshape(3, -1)
    ones = np.ones(len(start), np.int64)
    options = Sessions(vehicle, station, start, ones, 0.0 * ones, np.zeros((len(ones), 0)))
    for slot in range(2):
        rows = np.flatnonzero(start == slot)
        for count in range(1, 7):
            for chosen in itertools.combinations_with_replacement(rows, count):
                sessions = take(options, np.array(chosen))
                loose, strict = (overloaded(p, load(p, sessions)).any() for p in (problem, tight))
                assert loose == strict


@pytest.fixture(scope="module")
def limited(tmp_path_factory):
    instance = distsolve.read(generated(tmp_path_factory.mktemp("limited"), "limited", 40))
    return instance, distsolve.solve(instance, method="exact", time_limit=250)


def test_auto_states_their_bound_where_shadow_prices_cannot_reach_the_gap(limited, monkeypatch):
    instance, best = limited
    steer(monkeypatch, {}, small_vehicles=0, auto_proof_options=0)
    plan = distsolve.solve(instance, gap=0.01, time_limit=250)
    assert best.status == "optimal" and plan.lower_bound <= best.cost + 1e-6
    assert (plan.summary["bound_kind"], plan.summary["stop_reason"]) == ("tightened", "gap")
    assert plan.gap <= 0.01 < 1 - distsolve.check(instance, plan).lower_bound / best.cost


def test_priced_states_the_best_bound_and_what_its_files_prove(limited):
    plan = distsolve.solve(limited[0], method="priced", gap=0.01, time_limit=250)
    verdict = distsolve.check(limited[0], plan)
    assert plan.gap <= 0.01 and plan.lower_bound > verdict.lower_bound
    assert plan.summary["shadow_price_bound"] == pytest.approx(verdict.lower_bound)
    assert "whole sessions" in verdict.unverified[0]
