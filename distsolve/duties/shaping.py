"""Turn the linear model's draws into smooth profiles that obey the least power.

Each session keeps its energy, and each station its load. Every meter is shaped by itself.
"""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, groups, spans, take
from distsolve.duties.chargers.stations import FanOut, Runs
from distsolve.duties.loop import Allocated
from distsolve.duties.plans.charging import (
    DUST,
    Charging,
    by_station,
    from_draws,
    gains,
    intakes,
    overloading,
    power_load,
    with_least_power,
)
from distsolve.duties.problem.problem import Duties, Opportunities
from distsolve.site.network import NOWHERE
from distsolve.site.profiles.flow import Stays, make_stays, new_flow
from distsolve.site.profiles.layout import lay_out
from distsolve.site.profiles.smoothing import SAME, Profiles, smooth
from distsolve.vehicle.curves import STATES

STEPS_PER_SLOT = 50  # of a session, in both kernels together
NO_LIMIT = 1e12


class MeterSessions(NamedTuple):
    """The sessions behind one meter. `first` and `stop` are the slots that each may use."""

    sessions: Opportunities
    profiles: Profiles
    steps: int


def shaped(problem: Duties, allocated: Allocated, fan_out: FanOut) -> Charging:
    """A vehicle whose least power cannot be mended is left out."""
    opportunity, _ = problem.slots()
    draw = allocated.draw * allocated.is_served[problem.owner][opportunity]
    if problem.can_discharge:
        draw = _with_least_discharging(problem, allocated.runs, draw)
    used, sessions = _stretches(problem, allocated.runs, draw, 1)
    own = spans(sessions.offset, sessions.stop - sessions.first)[1]
    rest = draw.copy()
    rest[own] = 0
    by_meter = list(groups(problem.block[sessions.station]).values())
    meters = _Meters(problem, draw, rest)
    work = [(meters.profiles_of(take(sessions, at)),) for at in by_meter]

    is_served = allocated.is_served.copy()
    draw = np.where(np.abs(rest) > SAME, rest, 0)
    for at, (draws, is_faulty) in zip(by_meter, fan_out(shape_meter, work), strict=True):
        row, slot = np.nonzero(draws > SAME)
        draw[sessions.offset[at][row] + slot] = draws[row, slot]
        is_served[problem.owner[used[at][is_faulty]]] = False
    return from_draws(problem, is_served, draw, with_least_power(problem, draw))


def _stretches(problem: Duties, runs: Runs, draw: Array, sign: int) -> tuple[Array, Opportunities]:
    """The longest parts of the runs that flow one way only, each with its opportunity. Energy can
    move within one and leave the battery within its bounds.

    Storage has none, as the model has made it steady. Nor has a session that discharges and has a
    least power or a curve, as the model has made it obey those.
    """
    own = problem.opportunities
    opportunity, slot = problem.slots()
    does_give = np.bincount(opportunity, draw < 0) > 0
    is_settled = does_give & ((own.least_power > 0) | (own.taper != NOWHERE))
    is_settled |= problem.fleet.is_storage[problem.owner] > 0
    is_in = (runs.start[opportunity] <= slot) & (slot < runs.stop[opportunity])
    is_in &= (sign * draw >= 0) & ~is_settled[opportunity]
    begins = is_in & ~(np.roll(is_in, 1) & (slot > own.first[opportunity]))
    number = begins.cumsum()[is_in] - 1
    first = np.flatnonzero(begins)
    stretches = take(own, opportunity[first])._replace(
        first=slot[first], stop=slot[first] + np.bincount(number), offset=first
    )
    is_used = np.bincount(number, sign * draw[is_in]) > DUST
    return opportunity[first][is_used], take(stretches, is_used)


def _with_least_discharging(problem: Duties, runs: Runs, draw: Array) -> Array:
    """Each station gives as much in each slot as before."""
    _, stretches = _stretches(problem, runs, draw, -1)
    draw = draw.copy()
    for at in groups(stretches.station).values():
        own = take(stretches, at)
        row, slot = spans(0 * own.first, own.stop - own.first)
        given = np.zeros((len(at), slot.max() + 1))
        given[row, slot] = -draw[own.offset[row] + slot]
        steps = problem.size * STEPS_PER_SLOT
        given = _laid_out(own._replace(power=own.back), given, problem.horizon, steps)
        draw[own.offset[row] + slot] = -given[row, slot]
    return np.where(np.abs(draw) > DUST / 10, draw, 0)


class _Meters:
    """What the smoothing needs to know of each meter's circuits, in energy per slot."""

    def __init__(self, problem: Duties, draw: Array, rest: Array) -> None:
        """`rest` is the part of the `draw` that is not shaped."""
        self._problem = problem
        self._draw = draw
        whole_load = power_load(problem, by_station(problem, draw))
        self._floors = problem.floors.residual(whole_load)
        rows = problem.rows
        load = whole_load
        if rest.any():
            rest_load = power_load(problem, by_station(problem, rest))
            rows = rows.shifted(rest_load)
            load = whole_load - rest_load
        self._limit = rows.capacity
        _, row, coefficient = problem.links.of(np.arange(problem.station_count), with_soft=True)
        self._unit = np.ones(len(load))
        self._unit[row] = 1 / coefficient
        left = rows.residual(load)
        ceilings = left.ceilings(np.zeros(len(left.soft)))
        self._peak = load[: len(ceilings)] + ceilings
        on_peaks = (rows.price / rows.interval / self._unit)[rows.soft]
        self._peak_price = np.bincount(rows.circuit[rows.soft], on_peaks, len(load)).astype(float)
        ends = intakes(problem, draw)
        opportunity, _ = problem.slots()
        self._before = ends - np.bincount(
            problem.opportunities.stay[opportunity], gains(problem, draw), len(ends)
        )

    def profiles_of(self, sessions: Opportunities) -> MeterSessions:
        problem = self._problem
        length = sessions.stop - sessions.first
        row, slot = spans(0 * length, length)
        draws, price = np.zeros((2, len(length), length.max()))
        draws[row, slot] = self._draw[sessions.offset[row] + slot]
        price[row, slot] = problem.price[sessions.station[row], sessions.first[row] + slot]

        # Each session counts in a circuit without a limit, if it has no site.
        session, linked, _ = problem.links.of(sessions.station)
        circuits, circuit = np.unique(linked, return_inverse=True)
        depth = problem.links.hard_size[sessions.station]
        path = np.full((len(length), max(depth.max(), 1)), NOWHERE)
        path[:, 0] = len(circuits)
        path[session, spans(0 * depth, depth)[1]] = circuit

        def by_circuit(values: Array) -> Array:
            scaled = values[circuits] * self._unit[circuits, None]
            return np.vstack([scaled, np.full(problem.horizon, NO_LIMIT)])

        tapering = np.flatnonzero(sessions.taper != NOWHERE)
        curve = np.full(len(length), NOWHERE)
        curve[tapering] = np.arange(len(tapering))
        stay = sessions.stay[tapering]
        percent = problem.fleet.percent[problem.stays.vehicle[stay], None]
        received = (STATES - problem.stays.soc[stay, None]) * percent - self._before[stay, None]
        above_floor, floor_price = self._floors_of(circuits)
        profiles = Profiles(
            draw=draws,
            short=np.zeros(len(length)),
            price=price,
            path=path,
            booked=np.zeros((len(circuits) + 1, problem.horizon)),
            saved=np.zeros((len(circuits) + 1, 2)),
            peak=by_circuit(self._peak),
            limit=by_circuit(self._limit),
            peak_price=np.append(self._peak_price[circuits], 0.0),
            shortfall_cost=0.0,
            curve=curve,
            received=received,
            clock=problem.tapers.clock[sessions.taper[tapering]] * percent,
            above_floor=above_floor,
            floor_price=floor_price,
        )
        return MeterSessions(sessions, profiles, problem.size * STEPS_PER_SLOT)

    def _floors_of(self, circuits: Array) -> tuple[Array, Array]:
        """[circuit, slot, floor]: what the load has above each, and its price."""
        floors = self._floors.on_rows(circuits)[1]
        floors = floors.in_units(1 / self._unit[circuits[floors.circuit]])
        shape = (len(circuits) + 1, self._problem.horizon, 2 if len(floors.circuit) else 0)
        above, price = np.zeros((2, *shape))
        above[floors.circuit, :, 1 * floors.is_hard] = -floors.level
        price[floors.circuit, :, 1 * floors.is_hard] = floors.price
        return above, price


def shape_meter(meter: MeterSessions) -> tuple[Array, Array]:
    """The task. Returns the draws, and which sessions still break a rule."""
    sessions = meter.sessions
    arrays = (np.array(each) if isinstance(each, np.ndarray) else each for each in meter.profiles)
    profiles = Profiles(*arrays)  # type: ignore[arg-type]
    horizon = profiles.booked.shape[1]
    draws = profiles.draw
    for station, at in groups(np.where(sessions.taper == NOWHERE, sessions.station, -1)).items():
        if station >= 0:
            draws[at] = _laid_out(take(sessions, at), draws[at], horizon, meter.steps)
    draws[draws <= SAME] = 0
    row, slot = np.nonzero(draws)
    booked = np.maximum(draws[row, slot], sessions.least_power[row])
    for circuit in profiles.path[row].T:
        counts = circuit != NOWHERE
        np.add.at(
            profiles.booked, (circuit[counts], (sessions.first[row] + slot)[counts]), booked[counts]
        )
    faults = smooth.sized(meter.steps)(_stays_of(sessions, horizon), profiles)
    return profiles.draw, faults > 0


def _stays_of(sessions: Opportunities, horizon: int) -> Stays:
    slots = sessions.first, sessions.stop
    powers = sessions.power, sessions.least_power
    return make_stays(*slots, *powers, 0.0 * sessions.power, sessions.stop, horizon)


def _laid_out(sessions: Opportunities, draws: Array, horizon: int, steps: int) -> Array:
    row, slot = np.nonzero(draws)
    load = np.bincount(sessions.first[row] + slot, draws[row, slot], horizon)
    flow = new_flow(draws.sum(axis=1), draws.shape[1], horizon)
    lay_out.sized(steps)(_stays_of(sessions, horizon), flow, load)
    return flow.draw if flow.remaining.max() < DUST else draws


def within_limits(problem: Duties, plan: Charging) -> Charging:
    """Without the vehicles whose last slots book a least power that a limit has no room for."""
    is_there = overloading(problem, plan)
    if not is_there.any():
        return plan
    opportunity, _ = problem.slots()
    is_suspect = is_there & (plan.booked <= problem.opportunities.least_power[opportunity] + SAME)
    leaves = problem.owner[opportunity[is_suspect if is_suspect.any() else is_there]]
    is_served = plan.is_served & ~np.isin(np.arange(problem.vehicle_count), leaves)
    return within_limits(problem, from_draws(problem, is_served, plan.draw, plan.booked))
