"""A replay works out what it knows of a duty only around its surprises, and must miss none."""

import random

import pytest
from helpers import clock

import distsolve
from distsolve.operate.replay import knowledge
from distsolve.operate.replay.forecast import lined_up_with

DAYS = 3
STEPS = range(0, DAYS * 1440, 15)
# Each day has the same five ids.
TIMETABLE = [
    (f"T{n}", day * 1440 + 360 + 150 * n, day * 1440 + 420 + 150 * n, 5)
    for day in range(DAYS)
    for n in range(5)
]


def tables_with(folder, trips):
    def stamp(minute):
        return f"2026-03-{10 + minute // 1440} {minute % 1440 // 60:02}:{minute % 60:02}"

    lines = [f"V,{name},{stamp(a)},{stamp(b)},A,{kwh}" for name, a, b, kwh in trips]
    clock(
        folder,
        end=f"2026-03-{10 + DAYS} 00:00",
        vehicles="vehicle_id,station_id,battery_kwh,soc,target_soc / V,A,100,80,80",
        trips=" / ".join(["vehicle_id,trip_id,depart,arrive,to,energy_kwh", *lines]),
    )
    return distsolve.read(folder)._tables


def knowledge_of(tmp_path, trips):
    expected = tables_with(tmp_path / "expected", TIMETABLE)
    return lined_up_with(expected, tables_with(tmp_path / "actual", trips))


@pytest.mark.parametrize("seed", range(6))
def test_what_is_remembered_is_what_would_be_worked_out(seed, tmp_path):
    dice = random.Random(seed)
    trips = []
    for name, depart, arrive, kwh in TIMETABLE:
        shift = dice.choice([-20, 25])
        trips += dice.choice(
            [
                *[[(name, depart, arrive, kwh)]] * 5,
                [],
                [(name, depart, arrive, kwh + 1)],
                [(name, depart + shift, arrive + shift, kwh)],
                [(name, depart, arrive, kwh), ("Extra", arrive + 10, arrive + 40, 2)],
            ]
        )
    both = knowledge_of(tmp_path, trips)
    remembering = knowledge.Knowledge(*both, False)
    for minute in STEPS:
        assert remembering.outlooks(minute) == knowledge.Knowledge(*both, False).outlooks(minute)


def test_the_time_between_two_surprises_with_one_id_is_calm(tmp_path, monkeypatch):
    trips = [(name, a, b, kwh + (name == "T0")) for name, a, b, kwh in TIMETABLE]
    known = knowledge.Knowledge(*knowledge_of(tmp_path, trips), False)
    calls = []
    work_out = knowledge._trips_as_known
    monkeypatch.setattr(
        knowledge, "_trips_as_known", lambda *given: calls.append(given) or work_out(*given)
    )
    for minute in STEPS:
        known.outlooks(minute)
    assert len(calls) < len(STEPS) / 8
