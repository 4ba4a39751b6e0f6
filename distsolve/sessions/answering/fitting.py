"""Lay single sessions beside a plan, to see what more they would take."""

from collections import defaultdict
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from distsolve.answer.advice import DUST_KW, Attempt, More, Spare, Use
from distsolve.base.arrays import Array, stack, take
from distsolve.data.tables import Tables
from distsolve.sessions.problem.capacity import load
from distsolve.sessions.problem.problem import EPS, Problem
from distsolve.sessions.problem.sessions import Sessions, starting
from distsolve.sessions.problem.smart import least_power
from distsolve.sessions.problem.terms import Pairs, pace_of
from distsolve.site.circuits import NO_CIRCUIT, headroom
from distsolve.vehicle.curves import Pace

DRAWS_TRIED = 200  # between the least power and the most, which are then 0.5% apart


class Candidate(NamedTuple):
    """A vehicle at a station. Power is in energy per slot."""

    station: int
    slots: slice  # that it may use
    is_open: Array  # in those
    booked: Array | None  # by a fixed session in each of its slots
    # Of a smart session.
    need: float
    power: float
    least_power: float
    pace: Pace | None


def room_beside(tables: Tables, problem: Problem, plan: Sessions) -> Spare:
    used = load(problem, plan)
    chargers = (problem.rows.capacity - used)[: problem.station_count]
    booked_kw = (used * problem.row_index.kw[:, None])[problem.row_index.limit_row]
    return Spare(tables, chargers.round(), headroom(tables) - booked_kw)


def visits_of(problem: Problem, terms: Pairs) -> list[Candidate]:
    """One for each of these pairs, in all of which a session fits."""
    profiles = starting(problem, terms, terms.earliest).draw
    least = least_power(problem, terms.vehicle, terms.station)
    visits = []
    for i in range(len(terms.station)):
        own = take(terms, i)  # type: ignore[arg-type]
        slots = np.arange(int(own.earliest), int(own.latest + own.length))
        opens = problem.stations.opens[own.station]
        booked = profiles[i, : own.length] if problem.shaped else np.full(own.length, own.power)
        visit = Candidate(
            station=int(own.station),
            slots=slice(slots[0], slots[-1] + 1),
            is_open=opens[slots] == slots if opens.size else slots >= 0,
            booked=None if problem.stations.smart[own.station] else booked,
            need=float(own.min_need),
            power=float(own.power),
            least_power=float(least[i]),
            pace=pace_of(problem, terms, i) if own.tapers else None,
        )
        visits.append(visit)
    return visits


def attempt_with(room: Spare, choices: Sequence[Sequence[Candidate]], slot_hours: float) -> Attempt:
    """Each vehicle in turn takes the first of its visits that fits."""
    horizon = room.chargers.shape[1]

    def attempt(more: More) -> Use | None:
        held: dict[int, Array] = defaultdict(lambda: np.zeros(horizon))
        drawn: dict[int, Array] = defaultdict(lambda: np.zeros(horizon))
        uses = []
        for visits in choices:
            for visit in visits:
                station = visit.station
                circuits = [each for each in room.circuits[station].tolist() if each != NO_CIRCUIT]
                chargers = room.chargers[station] + more.chargers[station] - held[station]
                kw = np.full(horizon, np.inf)
                for site in circuits:
                    kw = np.minimum(kw, room.kw[site] + more.kw[site] - drawn[site])
                has_charger = visit.is_open & (chargers[visit.slots] >= 1)
                if found := _session(visit, has_charger, kw[visit.slots] * slot_hours):
                    start, booked = found
                    slot = visit.slots.start + start + np.arange(len(booked))
                    uses.append(Use(np.full(len(slot), station), slot, booked / slot_hours))
                    held[station][slot] += 1
                    for site in circuits:
                        drawn[site][slot] += booked / slot_hours
                    break
            else:
                return None
        return stack(uses)

    return attempt


def fits_without_limits(visit: Candidate) -> bool:
    return _session(visit, visit.is_open, np.full(len(visit.is_open), np.inf)) is not None


def _session(visit: Candidate, has_charger: Array, spare: Array) -> tuple[int, Array] | None:
    """Its start among the visit's slots, and what it books from there on."""
    if not has_charger.any():
        return None
    if visit.booked is not None:
        usable = np.where(has_charger, spare + DUST_KW / 100, -np.inf)
        fits = (sliding_window_view(usable, len(visit.booked)) >= visit.booked).all(axis=1)
        return (int(fits.argmax()), visit.booked) if fits.any() else None
    if not has_charger.all():
        return None
    booked = np.zeros(len(spare))
    had = 0.0
    for slot in np.flatnonzero(spare >= max(visit.least_power - EPS, EPS)).tolist():
        rest = visit.need - had
        if rest <= EPS:
            break
        pace = visit.pace
        most = float(pace.energy(pace.time(np.array(had)) + 1)) - had if pace else visit.power
        draw = min(most, spare[slot], rest)
        if pace and draw < rest:  # it may get further by stopping short of where its curve drops
            draw = _short_of_the_drop(visit, pace, had, draw)
        if draw < min(visit.least_power, rest) - EPS:  # its curve has fallen below the least power
            break
        booked[slot] = max(draw, visit.least_power)
        had += draw
    return (0, booked) if had >= visit.need - EPS else None


def _short_of_the_drop(visit: Candidate, pace: Pace, had: float, draw: float) -> float:
    """The largest draw up to this one after which the next slot can have its least power, or
    finish. The draw itself if there is none."""
    drawn = np.linspace(draw, min(visit.least_power, draw), DRAWS_TRIED)
    then = pace.energy(pace.time(had + drawn) + 1) - had - drawn
    goes_on = then >= np.minimum(visit.least_power, visit.need - had - drawn) - EPS
    return float(drawn[goes_on.argmax()])
