"""Sessions at full power, by every rule, in the room that the other vehicles leave."""

import math
from typing import NamedTuple

from distsolve.base.arrays import Array
from distsolve.duties.problem.problem import EPS, FIXED, SMART, Duties
from distsolve.jit.kernel import Kernel, helper
from distsolve.site.network import NOWHERE
from distsolve.vehicle.curves import ON_EDGE

ENOUGH = 1e-7  # kWh, by which an intake may miss its least


class Ledger(NamedTuple):
    """A plan that is being changed, with its load."""

    is_served: Array
    start: Array
    stop: Array
    draw: Array
    booked: Array
    load: Array  # [row, slot]. A row on interval means has each one in the interval's first slot
    interval_start: Array  # [row, slot]
    interval_size: Array


@helper
def opportunities_of(problem: Duties, stay: int) -> tuple[int, int]:
    first = problem.stays.first_opportunity
    return first[stay], first[stay + 1] if stay + 1 < len(first) else len(
        problem.opportunities.stay
    )


@helper
def wanted_intake(problem: Duties, stay: int) -> float:
    """The intake beyond which a vehicle has no reason to charge in this stay."""
    v = problem.stays.vehicle[stay]
    most: float = problem.stays.most[stay]
    wanted: float = problem.fleet.goal[v]
    # A handover on the way can ask for more than the duty's end.
    for later in range(problem.fleet.first_stay[v + 1] - 1, stay - 1, -1):
        wanted = max(wanted, problem.stays.least[later])
        if wanted >= most:
            return most
    return wanted


@helper
def room_at(problem: Duties, ledger: Ledger, station: int, t: int) -> float:
    """The power that the limits leave."""
    room = math.inf
    for n in range(problem.links.hard_size[station]):
        row = problem.links.row[station, n]
        free = problem.rows.capacity[row, t] - ledger.load[row, t]
        room = min(room, free / problem.links.coefficient[station, n])
    return room


@helper
def has_charger(problem: Duties, ledger: Ledger, o: int, start: int, stop: int) -> bool:
    s = problem.opportunities.station[o]
    is_free = True
    for t in range(start, stop):
        is_free &= ledger.load[s, t] < problem.rows.capacity[s, t] - 0.5
    return is_free


@helper
def _state_at(problem: Duties, o: int, intake: float) -> float:
    stay = problem.opportunities.stay[o]
    state = problem.stays.soc[stay] + intake / problem.fleet.percent[problem.stays.vehicle[stay]]
    return float(min(max(state, 0.0), 100.0))


@helper
def after_slots(problem: Duties, o: int, intake: float, slots: float) -> float:
    """The intake after so many slots at the limit, under the curve."""
    row = problem.opportunities.taper[o]
    if row == NOWHERE:
        return float(intake + slots * problem.opportunities.power[o])
    percent = problem.fleet.percent[problem.stays.vehicle[problem.opportunities.stay[o]]]
    clock = problem.tapers.clock
    state = _state_at(problem, o, intake)
    p = min(int(state), 99)
    time = clock[row, p] + (state - p) * (clock[row, p + 1] - clock[row, p]) + slots / percent
    while p < 99 and clock[row, p + 1] < time:
        p += 1
    after = min(p + (time - clock[row, p]) / (clock[row, p + 1] - clock[row, p]), 100.0)
    return float(intake + (after - state) * percent)


@helper
def _highest_power(problem: Duties, o: int, intake: float, after: float) -> float:
    row = problem.opportunities.taper[o]
    if row == NOWHERE:
        return float(problem.opportunities.power[o])
    first = min(int(_state_at(problem, o, intake) + ON_EDGE), 99)
    highest = 0.0
    for p in range(first, max(math.ceil(_state_at(problem, o, after) - ON_EDGE), first + 1)):
        highest = max(highest, problem.tapers.limit[row, p])
    return highest


@helper
def book(problem: Duties, ledger: Ledger, o: int, sign: int) -> None:
    """Add an opportunity's session to the load, or take it off."""
    s = problem.opportunities.station[o]
    at = problem.opportunities.offset[o] - problem.opportunities.first[o]
    for t in range(ledger.start[o], ledger.stop[o]):
        ledger.load[s, t] += sign
        for n in range(problem.links.size[s]):
            row = problem.links.row[s, n]
            share = problem.links.coefficient[s, n] / ledger.interval_size[row, t]
            ledger.load[row, ledger.interval_start[row, t]] += sign * ledger.booked[at + t] * share


@helper
def book_duty(problem: Duties, ledger: Ledger, v: int, sign: int) -> None:
    for stay in range(problem.fleet.first_stay[v], problem.fleet.first_stay[v + 1]):
        first, stop = opportunities_of(problem, stay)
        for o in range(first, stop):
            book(problem, ledger, o, sign)


@helper
def clear_duty(problem: Duties, ledger: Ledger, v: int) -> None:
    """Forget a vehicle's sessions, which must be off the load."""
    for stay in range(problem.fleet.first_stay[v], problem.fleet.first_stay[v + 1]):
        first, stop = opportunities_of(problem, stay)
        for o in range(first, stop):
            at = problem.opportunities.offset[o] - problem.opportunities.first[o]
            for t in range(ledger.start[o], ledger.stop[o]):
                ledger.draw[at + t] = ledger.booked[at + t] = 0.0
            ledger.start[o] = ledger.stop[o] = problem.opportunities.first[o]


@helper
def charge(
    problem: Duties, ledger: Ledger, o: int, start: int, intake: float, goal: float, keep: int
) -> float:
    """Charge as fast as can be from a slot on, up to an intake. Returns the intake that is reached.

    With `keep` above 0, the session is entered in the ledger.
    """
    own = problem.opportunities
    if own.kind[o] == SMART and not has_charger(problem, ledger, o, own.first[o], own.stop[o]):
        return intake
    first_on = last_on = NOWHERE
    for t in range(start, own.stop[o]):
        if intake >= goal - EPS or not has_charger(problem, ledger, o, t, t + 1):
            break
        room = room_at(problem, ledger, own.station[o], t)
        after = after_slots(problem, o, intake, 1.0)
        if own.kind[o] == FIXED:
            draw = min(after, goal) - intake
            booked = _highest_power(problem, o, intake, after)
            if booked > room + EPS or draw <= EPS:
                break
        else:
            draw = min(min(after, goal) - intake, room)
            booked = max(draw, own.least_power[o])
            if booked > room + EPS or draw <= EPS:
                continue
        intake += draw
        first_on = t if first_on == NOWHERE else first_on
        last_on = t
        if keep:
            ledger.draw[own.offset[o] + t - own.first[o]] = draw
            ledger.booked[own.offset[o] + t - own.first[o]] = booked
        if draw < own.least_power[o] - EPS:  # only the last slot may have less
            break
    if keep and first_on != NOWHERE:
        ledger.start[o] = own.first[o] if own.kind[o] == SMART else first_on
        ledger.stop[o] = own.stop[o] if own.kind[o] == SMART else last_on + 1
        book(problem, ledger, o, 1)
    return intake


@helper
def _charge_soonest(problem: Duties, ledger: Ledger, stay: int, intake: float, keep: int) -> float:
    """Take the first session that gives all that is wanted, or else the one that gives most."""
    own = problem.opportunities
    goal = wanted_intake(problem, stay)
    pick = pick_start = NOWHERE
    most = intake
    first, stop = opportunities_of(problem, stay)
    for o in range(first, stop):
        may_begin = True
        for t in range(own.first[o], own.first[o] + 1 if own.kind[o] == SMART else own.stop[o]):
            if may_begin and most < goal - EPS:
                reached = charge(problem, ledger, o, t, intake, goal, 0)
                if reached > most + EPS:
                    pick = o
                    pick_start = t
                    most = reached
            is_limited = room_at(problem, ledger, own.station[o], t) < own.power[o] - EPS
            may_begin = is_limited or not has_charger(problem, ledger, o, t, t + 1)
    if keep and pick != NOWHERE:
        charge(problem, ledger, pick, pick_start, intake, goal, keep)
    return most


@Kernel
def charge_on_arrival(problem: Duties, ledger: Ledger, order: Array, keep: int) -> Array:
    """Go through these stays, and return the intake by the end of each.

    With `keep`, the sessions are entered, and a vehicle that fails loses all of them.
    """
    intakes = problem.stays.least * 0
    for stay in order:
        v = problem.stays.vehicle[stay]
        if ledger.is_served[v] or not keep:
            before = intakes[stay - 1] if stay > problem.fleet.first_stay[v] else 0.0
            intakes[stay] = _charge_soonest(problem, ledger, stay, before, keep)
            if keep and intakes[stay] < problem.stays.least[stay] - ENOUGH:
                book_duty(problem, ledger, v, -1)
                clear_duty(problem, ledger, v)
                ledger.is_served[v] = False
    return intakes


@Kernel
def most_intakes(problem: Duties, ledger: Ledger, order: Array, with_outages: int) -> Array:
    """For these stays, an intake that no plan exceeds under the limits: every charger is free, and
    any power may be drawn. `with_outages` leaves out the slots in which no charger can be used."""
    own = problem.opportunities
    intakes = problem.stays.least * 0
    for stay in order:
        is_first = stay == problem.fleet.first_stay[problem.stays.vehicle[stay]]
        before = intakes[stay] = 0.0 if is_first else intakes[stay - 1]
        first, stop = opportunities_of(problem, stay)
        for o in range(first, stop):
            intake = before
            is_all_or_none = own.kind[o] == FIXED and own.taper[o] == NOWHERE
            for t in range(own.first[o], own.stop[o]):
                room = room_at(problem, ledger, own.station[o], t)
                if with_outages and not has_charger(problem, ledger, o, t, t + 1):
                    room = 0.0
                if room >= (own.power[o] if is_all_or_none else own.least_power[o]) - EPS:
                    intake = min(after_slots(problem, o, intake, 1.0), intake + room)
                elif is_all_or_none:  # a fixed session cannot pause
                    intake = before
                intakes[stay] = max(intakes[stay], min(intake, problem.stays.most[stay]))
    return intakes
