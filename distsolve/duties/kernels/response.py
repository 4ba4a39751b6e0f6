"""Best response: each vehicle in turn takes its cheapest duty of full-power sessions.

That duty is a shortest path along the vehicle's stays, with a label for each intake. A peak is
priced by its soft maximum, τ log Σ exp(load / τ), so that a slot just below the peak has a
cost too. As τ falls, that becomes the true demand charge.
"""

import math
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.duties.kernels.sessions import (
    ENOUGH,
    Ledger,
    after_slots,
    book_duty,
    charge,
    clear_duty,
    has_charger,
    opportunities_of,
    room_at,
    wanted_intake,
)
from distsolve.duties.problem.problem import EPS, FIXED, SMART, Duties
from distsolve.jit.kernel import Kernel, helper
from distsolve.site.network import NOWHERE

BUCKETS = 96  # of intakes; each keeps one label, and one more keeps the highest intake
HIGHEST_EXPONENT = 600.0  # exp overflows soon after


class Labels(NamedTuple):
    """[stays so far, bucket], the best way to each intake."""

    cost: Array  # infinite where there is none
    intake: Array
    parent: Array  # its bucket after the stay before
    opportunity: Array  # NOWHERE if it does not charge in this stay
    start: Array


class Candidates(NamedTuple):
    """[length], an opportunity's best run of each length."""

    slots: Array  # that it is worth at full power
    cost: Array
    start: Array
    last_price: Array  # of its last slot, which may be used only in part


class SoftPeaks(NamedTuple):
    """The soft maximum of each row."""

    temperature: Array  # [row], τ
    top: Array  # [row], its highest overload, or 0
    total: Array  # [row], Σ exp((overload - top) / τ)
    seen_by: Array  # [row], the turn for which the two were last worked out
    # [link], for the run that is being priced
    closed: Array  # what its finished intervals add to the total
    added: Array  # its load in the present interval


class Congestion(NamedTuple):
    """Tolls on chargers, while vehicles may take more than there are. Empty if they may not."""

    chargers: Array  # [station, slot], that there really are
    toll: Array  # [station, slot], for holding one
    pressure: float  # by which the toll grows for each vehicle too many


@helper
def _toll(ledger: Ledger, congestion: Congestion, s: int, start: int, stop: int) -> float:
    toll = 0.0
    for t in range(start, stop if len(congestion.toll) else start):
        too_many = max(ledger.load[s, t] + 1 - congestion.chargers[s, t], 0.0)
        toll += congestion.toll[s, t] * (1 + congestion.pressure * too_many)
    return toll


@helper
def _weight(
    problem: Duties, ledger: Ledger, peaks: SoftPeaks, row: int, t: int, more: float
) -> float:
    overload = ledger.load[row, t] + more - problem.rows.capacity[row, t]
    return math.exp(min((overload - peaks.top[row]) / peaks.temperature[row], HIGHEST_EXPONENT))


@helper
def _refresh(problem: Duties, ledger: Ledger, peaks: SoftPeaks, row: int) -> None:
    top = 0.0
    for t in range(ledger.load.shape[1]):
        if ledger.interval_start[row, t] == t:
            top = max(top, ledger.load[row, t] - problem.rows.capacity[row, t])
    peaks.top[row] = top
    total = math.exp(-top / peaks.temperature[row])  # of what is paid for anyway
    for t in range(ledger.load.shape[1]):
        if ledger.interval_start[row, t] == t:
            total += _weight(problem, ledger, peaks, row, t, 0.0)
    peaks.total[row] = total


@helper
def _peak_cost(
    problem: Duties, ledger: Ledger, peaks: SoftPeaks, s: int, t: int, power: float
) -> float:
    """Extend the run that is being priced by a slot, and return all that it adds to the peaks."""
    cost = 0.0
    for n in range(problem.links.hard_size[s], problem.links.size[s]):
        row = problem.links.row[s, n]
        first = ledger.interval_start[row, t]
        peaks.added[n] += power * problem.links.coefficient[s, n] / ledger.interval_size[row, t]
        rise = _weight(problem, ledger, peaks, row, first, peaks.added[n])
        rise += peaks.closed[n] - _weight(problem, ledger, peaks, row, first, 0.0)
        cost += (
            problem.rows.price[row] * peaks.temperature[row] * math.log1p(rise / peaks.total[row])
        )
        if t + 1 == first + ledger.interval_size[row, t]:
            peaks.closed[n] = rise
            peaks.added[n] = 0.0
    return cost


@helper
def _mean_price(problem: Duties, ledger: Ledger, s: int, t: int, power: float) -> float:
    """Of so much more power in a slot. What fills up a floor, such as a surplus, costs less."""
    price: float = problem.price[s, t]
    floors = problem.floors
    for f in range(len(floors.circuit) if power > 0 else 0):
        for n in range(problem.links.hard_size[s]):
            if problem.links.row[s, n] == floors.circuit[f] and floors.price[f, t] < np.inf:
                lacks = max(floors.level[f, t] - ledger.load[floors.circuit[f], t], 0.0)
                price -= floors.price[f, t] * min(lacks / power, problem.links.coefficient[s, n])
    return price


@helper
def _make_offers(
    problem: Duties,
    ledger: Ledger,
    peaks: SoftPeaks,
    congestion: Congestion,
    offers: Candidates,
    o: int,
    lowest: float,
) -> int:
    """Price every run, up to those that fill a battery from the lowest intake. Of one length, the
    run with the most energy is the best, and then the cheapest. Returns the longest length."""
    own = problem.opportunities
    s = own.station[o]
    wanted = wanted_intake(problem, own.stay[o])
    longest = 0
    is_whole = own.kind[o] == SMART
    whole_toll = _toll(ledger, congestion, s, own.first[o], own.stop[o]) if is_whole else 0.0
    for start in range(own.first[o], own.stop[o]):
        for n in range(len(peaks.added)):
            peaks.added[n] = peaks.closed[n] = 0.0
        slots = 0.0
        paid = whole_toll
        for t in range(start, own.stop[o]):
            power = min(own.power[o], room_at(problem, ledger, s, t))
            least = own.power[o] if own.kind[o] == FIXED else max(own.least_power[o], 2 * EPS)
            power = power if power >= least - EPS else 0.0
            is_stopped = power == 0 and (own.kind[o] == FIXED or t == start)
            if is_stopped or not has_charger(problem, ledger, o, t, t + 1):
                break
            slots += power / own.power[o]
            price = _mean_price(problem, ledger, s, t, power)
            paid += power * price + (0.0 if is_whole else _toll(ledger, congestion, s, t, t + 1))
            cost = paid + _peak_cost(problem, ledger, peaks, s, t, power)
            n = t - start
            is_better = slots > offers.slots[n] - EPS and cost < offers.cost[n] - EPS
            if n >= longest or slots > offers.slots[n] + EPS or is_better:
                offers.slots[n] = slots
                offers.cost[n] = cost
                offers.start[n] = start
                offers.last_price[n] = price
                longest = max(longest, n + 1)
            if after_slots(problem, o, lowest, slots) >= wanted - EPS:
                break
    return longest


@helper
def _add_label(
    problem: Duties,
    labels: Labels,
    stay: int,
    parent: int,
    o: int,
    start: int,
    intake: float,
    cost: float,
    worth: float,
) -> None:
    """`worth` is the value of a unit of energy, by which labels of one bucket are compared."""
    least = problem.stays.least[stay]
    if intake < least - ENOUGH:
        return
    k = stay - problem.fleet.first_stay[problem.stays.vehicle[stay]] + 1
    span = max(wanted_intake(problem, stay) - least, EPS)
    own = min(int(max(intake - least, 0.0) / span * (BUCKETS - 1)), BUCKETS - 1)
    for b in (own, BUCKETS):
        more = intake - labels.intake[k, b]
        is_better = cost - worth * more < labels.cost[k, b] - EPS
        if b == BUCKETS and labels.cost[k, b] < np.inf and abs(more) > EPS:
            is_better = more > 0
        if is_better:
            labels.cost[k, b] = cost
            labels.intake[k, b] = intake
            labels.parent[k, b] = parent
            labels.opportunity[k, b] = o
            labels.start[k, b] = start


@helper
def _label_stay(
    problem: Duties,
    ledger: Ledger,
    peaks: SoftPeaks,
    congestion: Congestion,
    labels: Labels,
    offers: Candidates,
    stay: int,
    turn: int,
    worth: float,
) -> None:
    own = problem.opportunities
    k = stay - problem.fleet.first_stay[problem.stays.vehicle[stay]]
    wanted = wanted_intake(problem, stay)
    lowest = np.inf
    for b in range(BUCKETS + 1):
        labels.cost[k + 1, b] = np.inf
    for b in range(BUCKETS + 1):
        if labels.cost[k, b] < np.inf:
            intake = labels.intake[k, b]
            lowest = min(lowest, intake)
            _add_label(problem, labels, stay, b, NOWHERE, 0, intake, labels.cost[k, b], worth)
    first, stop = opportunities_of(problem, stay)
    for o in range(first, stop if lowest < wanted - EPS else first):
        s = own.station[o]
        if own.kind[o] == SMART and not has_charger(problem, ledger, o, own.first[o], own.stop[o]):
            continue
        for row in problem.links.row[s, problem.links.hard_size[s] : problem.links.size[s]]:
            if peaks.seen_by[row] != turn:
                peaks.seen_by[row] = turn
                _refresh(problem, ledger, peaks, row)
        longest = _make_offers(problem, ledger, peaks, congestion, offers, o, lowest)
        for b in range(BUCKETS + 1):
            before = labels.intake[k, b]
            for n in range(longest if labels.cost[k, b] < np.inf and before < wanted - EPS else 0):
                intake = min(after_slots(problem, o, before, offers.slots[n]), wanted)
                unused = offers.slots[n] * own.power[o] - (intake - before)
                cost = offers.cost[n] - unused * offers.last_price[n]
                cost += labels.cost[k, b]
                _add_label(problem, labels, stay, b, o, offers.start[n], intake, cost, worth)
                if intake >= wanted - EPS:
                    break


@helper
def _follow(
    problem: Duties, ledger: Ledger, labels: Labels, path: Array, v: int, keep: int
) -> bool:
    """Charge along a path of buckets by the true rules. Returns whether the duty can be driven."""
    first_stay = problem.fleet.first_stay[v]
    intake = 0.0
    for stay in range(first_stay, problem.fleet.first_stay[v + 1]):
        k = stay - first_stay + 1
        o = labels.opportunity[k, path[k]]
        if o != NOWHERE:
            goal = labels.intake[k, path[k]]
            intake = charge(problem, ledger, o, labels.start[k, path[k]], intake, goal, keep)
        if intake < problem.stays.least[stay] - ENOUGH:
            return False
    return True


@Kernel
def respond(
    problem: Duties,
    ledger: Ledger,
    order: Array,
    peaks: SoftPeaks,
    congestion: Congestion,
    worth: float,
) -> None:
    """Give each of these vehicles its best duty. One that has none keeps what it had."""
    first_stay = problem.fleet.first_stay
    depth = 1
    for v in order:
        depth = max(depth, first_stay[v + 1] - first_stay[v] + 1)
    shape = (depth, BUCKETS + 1)
    horizon = ledger.load.shape[1]
    labels = Labels(
        np.zeros(shape),
        np.zeros(shape),
        np.zeros(shape, np.int64),
        np.zeros(shape, np.int64),
        np.zeros(shape, np.int64),
    )
    offers = Candidates(
        np.zeros(horizon), np.zeros(horizon), np.zeros(horizon, np.int64), np.zeros(horizon)
    )
    path = np.zeros(depth, np.int64)
    for b in range(1, BUCKETS + 1):
        labels.cost[0, b] = np.inf

    for turn, v in enumerate(order):
        book_duty(problem, ledger, v, -1)
        for stay in range(first_stay[v], first_stay[v + 1]):
            _label_stay(problem, ledger, peaks, congestion, labels, offers, stay, turn, worth)
        count = first_stay[v + 1] - first_stay[v]
        least = np.inf
        for b in range(BUCKETS + 1):
            short = max(problem.fleet.goal[v] - labels.intake[count, b], 0.0)
            if labels.cost[count, b] + short * problem.shortfall_cost < least:
                least = labels.cost[count, b] + short * problem.shortfall_cost
                path[count] = b
        for k in range(count if least < np.inf else 0, 0, -1):
            path[k - 1] = labels.parent[k, path[k]]
        if least < np.inf and _follow(problem, ledger, labels, path, v, 0):
            clear_duty(problem, ledger, v)
            ledger.is_served[v] = _follow(problem, ledger, labels, path, v, 1)
        else:
            book_duty(problem, ledger, v, 1)
