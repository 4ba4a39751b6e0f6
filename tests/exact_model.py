"""An exact model of the cases in `random_cases`, which shares no code with distsolve.

It lists every run of slots that a stay could hold. An expression is a list of pairs of a column and
its factor. Power is in kW, and a battery's content in kWh.
"""

import math
from itertools import pairwise

import numpy as np
import pytest
from random_cases import (
    CURVES,
    DRIVE_MINUTES,
    HOURS,
    PER_KM,
    SHORTFALL,
    STEP,
    circuits_above,
    is_in_place,
)
from scipy.optimize import Bounds, LinearConstraint, milp
from scipy.sparse import coo_array

SOLVED = 0
INFEASIBLE = 2
MOST_NODES = 5_000  # a few cases in a thousand need more, and then minutes
BIG = 200  # more than any kW or kWh in a case


def times(factor, terms):
    return [(column, factor * each) for column, each in terms]


def power_at(vehicle, station):
    if not station.ac:
        return min(station.kw, vehicle.kw, vehicle.dc_kw)
    share = min(vehicle.phases, station.phases) / station.phases
    return min(station.kw * share, vehicle.kw, vehicle.ac_kw)


def bands(vehicle, station):
    """The content from which each level of power holds, and that power."""
    curve = CURVES.get(vehicle.curve, {0: BIG})
    kw = power_at(vehicle, station)
    return [(vehicle.size * soc / 100, min(kw, most)) for soc, most in curve.items()]


def obstacle(case, vehicle, station):
    """Why a visit cannot be at a station however long it is, as a plan's reason; or None."""
    km = case.km.get((vehicle.home.name, station.name), 0)
    has_way_back = not case.drives_back or (station.name, vehicle.home.name) in case.km
    if not (km and has_way_back) and station.place != vehicle.home.place:
        return "no_station_in_reach"
    if not fits(vehicle, station):
        return "no_matching_connector"
    arrival = vehicle.soc - 100 * km * vehicle.use / vehicle.size
    return "out_of_range" if km and case.has_batteries and arrival < case.reserve - 1e-9 else None


def fits(vehicle, station):
    return not (vehicle.plug and station.plug) or vehicle.plug == station.plug


class Model:
    """Of the vehicles with these names. Chargers are counted from the slot `now` on."""

    def __init__(self, case, names, now=0):
        self.case = case
        self.cost = []
        self.upper = []
        self.whole = []
        self.rows = []
        self.slots = range(case.slots)
        self.holders = {(s.name, t): [] for s in case.stations for t in self.slots}
        self.booked = {(name, t): [] for name in case.sites for t in self.slots}
        self.mean = {(name, t): [] for name in case.sites for t in self.slots}
        self.flows = {}  # by battery, station and slot, the columns of what it draws and gives
        self.runs = {}  # by vehicle, station, first slot and stop
        self.plugs = {}  # by such a run and a charger, where some are out of use
        self.lacks = {}  # by vehicle and trip, with None for its end: what serve_partly lets it lack
        self.one = self.column()  # for constant costs
        self.row([(self.one, 1)], low=1)
        for storage in case.storage:
            self._storage(storage)
        add = self._duty if is_in_place(case) else self._visit
        self.served = [(add(v), 1) for v in case.vehicles if v.name in names]
        for s in case.stations:
            for t in self.slots[now:]:
                self.row(self.holders[s.name, t], high=s.chargers)
            if s.outages:
                self._own_chargers(s, now)
        self._sites()

    def column(self, cost=0.0, upper=1.0, whole=False):
        for values, value in ((self.cost, cost), (self.upper, upper), (self.whole, whole)):
            values.append(value)
        return len(self.cost) - 1

    def row(self, terms, low=-math.inf, high=math.inf):
        self.rows.append((list(terms), low, high))

    def minimum(self, terms=None):
        """Of an expression, or else of the cost. None if there is no solution."""
        cost = np.array(self.cost, float) * (terms is None)
        for column, factor in terms or ():
            cost[column] += factor
        entries = [(i, *term) for i, (terms, _, _) in enumerate(self.rows) for term in terms]
        row, column, factor = zip(*entries, strict=True)
        matrix = coo_array((np.array(factor, float), (row, column)), (len(self.rows), len(cost)))
        _, low, high = zip(*self.rows, strict=True)
        # Tight bounds can make the search miss every solution, so presolve gives a second opinion.
        for presolve in (False, True):
            found = milp(
                cost,
                constraints=LinearConstraint(matrix.tocsr(), low, high),
                bounds=Bounds(0, self.upper),
                integrality=self.whole,
                options={"mip_rel_gap": 0, "presolve": presolve, "node_limit": MOST_NODES},
            )
            if found.status == SOLVED:
                return found.fun
            if found.status != INFEASIBLE:
                pytest.skip("the exact model cannot decide this case")
        return None

    def _own_chargers(self, s, now):
        """Each run is on one charger, which works throughout."""
        chargers = range(1, s.chargers + 1)
        users = {(charger, t): [] for charger in chargers for t in self.slots}
        for key, run in [(key, run) for key, run in self.runs.items() if key[1] == s.name]:
            for charger in chargers:
                self.plugs[key, charger] = self.column(whole=True)
                for t in range(*key[2:]):
                    users[charger, t].append((self.plugs[key, charger], 1))
            self.row([*((self.plugs[key, each], 1) for each in chargers), (run, -1)], 0, 0)
        for (charger, t), terms in users.items():
            whole_station = (0,) if charger <= getattr(s, "old_chargers", s.chargers) else ()
            is_out = any(
                own in (charger, *whole_station) and t in slots for own, slots in s.outages
            )
            if t >= now:
                self.row(terms, high=0 if is_out else 1)

    def _sites(self):
        case = self.case
        base = {name: np.zeros(case.slots) for name in case.sites}
        for own, site in case.sites.items():
            for name in circuits_above(case, own):
                base[name] += np.subtract(site.base, site.solar)
        for (name, t), terms in self.booked.items():
            self.row(terms, high=max(case.sites[name].limit - base[name][t], 0))
        prices = case.stations[0].prices
        for (name, t), terms in self.mean.items():
            site = case.sites[name]
            most_fed = site.limit if site.export_limit == "" else site.export_limit
            self.row(terms, low=min(-most_fed - base[name][t], 0))
            loss = 0 if site.parent else HOURS * max(prices[t] - case.export_price, 0)
            self.row([*terms, (self.column(loss, BIG), 1)], low=-base[name][t])
            self.cost[self.one] -= loss * max(-base[name][t], 0)
        for charge in case.charges:
            size = charge.minutes // STEP
            first, stop = (60 * hour // STEP for hour in charge.hours)
            spans = [range(t, t + size) for t in range(first, stop, size)]
            means = [base[charge.site][span].mean() for span in spans]
            rise = self.column(charge.price, BIG)
            self.cost[self.one] -= charge.price * (max(*means, charge.so_far) - charge.so_far)
            for span, mean in zip(spans, means, strict=True):
                load = [term for t in span for term in self.booked[charge.site, t]]
                self.row([*times(1 / size, load), (rise, -1)], high=charge.so_far - mean)

    def _flows(self, site, t, price, kw, back_kw):
        """The columns of what is drawn, booked and given in a slot, and whether it gives."""
        power = self.column(HOURS * price, kw)
        booked = self.column(0, kw)
        given = self.column(HOURS * (self.case.wear - price), back_kw)
        gives = self.column(0, back_kw > 0, whole=True)
        self.row([(booked, 1), (power, -1)], low=0)
        self.row([(given, 1), (gives, -back_kw)], high=0)
        self.row([(power, 1), (gives, kw)], high=kw)
        for name in circuits_above(self.case, site):
            self.booked[name, t] += [(booked, 1), (given, -1)]
            self.mean[name, t] += [(power, 1), (given, -1)]
        return power, booked, given, gives

    def _storage(self, s):
        start = s.size * s.soc / 100
        gains = []
        for t, price in enumerate(self.case.stations[0].prices):
            power, _, given, gives = self._flows(s.site, t, price, s.kw, s.kw)
            self.flows[s.name, None, t] = power, given
            gains += [(power, HOURS * s.efficiency), (given, -HOURS / s.efficiency)]
            self.row(gains, high=s.size - start)
            self.row([*gains, (gives, -s.size * s.reserve / 100)], low=-start)
        self.row(gains, low=0)

    def _visit(self, v):
        """One session at any station, which ends at the target unless that station is smart."""
        case = self.case
        served = self.column(whole=True)
        sessions = []
        for s in case.stations:
            if obstacle(case, v, s):
                continue
            km = case.km.get((v.home.name, s.name), 0)
            back_km = case.km.get((s.name, v.home.name), 0) * case.drives_back
            slots = _slots(
                v.ready + DRIVE_MINUTES * (km > 0), v.due - DRIVE_MINUTES * (back_km > 0)
            )
            runs = self._runs(v, s, slots, (km + back_km) * PER_KM)
            taken = [(column, 1) for column in runs.values()]
            arrival = v.size * v.soc / 100 - km * v.use
            full = min(v.size * v.target / 100 + back_km * v.use, v.size)
            gains = self._session(v, s, slots, runs, [(self.one, arrival)], full, full)
            spare = v.size * (v.target - v.least) / 100 * (s.kind == "smart")
            short = self.column(SHORTFALL / case.efficiency, spare)
            self.row([*gains, (short, 1), *times(arrival - full, taken)], 0, 0)
            sessions += taken
        self.row([*sessions, (served, -1)], 0, 0)
        return served

    def _duty(self, v):
        """`holds` is the battery's content, which is 0 if the vehicle is not served."""
        case = self.case
        served = self.column(whole=True)
        holds = [(served, v.size * v.soc / 100)]
        top = v.top or (100 if v.trips else max(v.target, v.soc))
        place = v.home.place
        since = v.ready
        for number, trip in [*enumerate(v.trips), (None, None)]:
            sessions = []
            before = list(holds)
            for s in (s for s in case.stations if s.place == place and fits(v, s)):
                slots = _slots(since + s.connect, trip.depart if trip else v.due)
                runs = self._runs(v, s, slots, 0)
                sessions += [(column, 1) for column in runs.values()]
                holds += self._session(v, s, slots, runs, before, v.size * top / 100, v.size)
            self.row([*sessions, (served, -1)], high=0)
            if trip and trip.leaves_with:
                lack = self.lacks[v.name, f"before {number}"] = self.column(
                    0, BIG * case.serve_partly
                )
                self.row([*holds, (lack, 1), (served, -v.size * trip.leaves_with / 100)], low=0)
            if trip:
                holds.append((served, -trip.kwh))
                place = trip.to
                since = trip.arrive
            if (v.name, number) in case.empty_after:
                self.row(holds, high=1e-5)
            lack = self.lacks[v.name, number] = self.column(0, BIG * case.serve_partly)
            must_hold = v.size * (case.reserve if trip else v.least) / 100
            self.row([*holds, (lack, 1), (served, -must_hold)], low=0)
        short = self.column(SHORTFALL / case.efficiency, BIG)
        self.row([*holds, (short, 1), (served, -v.size * v.target / 100)], low=0)
        return served

    def _runs(self, v, s, slots, cost):
        """A binary for each run of slots for which it could hold a charger."""
        runs = [range(a, b + 1) for a in slots for b in slots if a <= b]
        runs = [run for run in runs if set(run).isdisjoint(s.closed)]
        if s.kind == "smart" and runs:
            runs = [max((run for run in runs if run[0] == runs[0][0]), key=len)]
        taken = {run: self.column(s.fee + cost, whole=True) for run in runs}
        self.runs |= {(v.name, s.name, run.start, run.stop): each for run, each in taken.items()}
        return taken

    def _session(self, v, s, slots, runs, holds, top, books_up_to):
        """Returns what the battery gains. A fixed session books the highest power that the battery
        could reach in a slot, on its way up to the content `books_up_to`."""
        case = self.case
        kw = power_at(v, s)
        least = min(s.least, kw)
        curve = Curve(self, bands(v, s))
        gains = []
        earlier_slots = []
        hours, is_above = curve.clock(holds)
        for t in slots:
            held = [(column, 1) for run, column in runs.items() if t in run]
            self.holders[s.name, t] += held
            power, booked, given, gives = self._flows(
                s.site, t, s.prices[t], kw, min(s.back, v.back)
            )
            self.flows[v.name, s.name, t] = power, given
            gains += [(power, HOURS * case.efficiency), (given, -HOURS / case.efficiency)]
            draws = self.column(whole=True)
            self.row([(power, 1), (draws, -kw)], high=0)
            self.row([(draws, 1), (gives, 1), *times(-1, held)], high=0)
            self.row([*holds, *gains, (draws, BIG)], high=top + BIG)
            self.row([*holds, *gains, (gives, -BIG)], low=v.size * case.reserve / 100 - BIG)

            hours_after, is_above_after = curve.clock(holds + gains)
            speeds = [(times(1 / HOURS, hours_after + times(-1, hours)), [])]
            if v.curve and case.serve_partly:  # below empty, it takes what an empty battery would
                has_charge = curve.is_above(holds + gains[:-2], 0)
                as_if_empty = [(power, HOURS * case.efficiency / curve.from_empty(v.size))]
                speeds = [(speeds[0][0], [(self.one, 9), (has_charge, -9)])]
                speeds.append((as_if_empty, [(has_charge, 9)]))
            for busy, leeway in speeds:
                self.row(busy + times(-1, leeway), high=1)
            if s.kind == "fixed":
                goes_on = [(column, -1) for run, column in runs.items() if t in run[:-1]]
                for busy, leeway in speeds:
                    self.row(busy + leeway + goes_on, low=0)
                for level, touches in curve.touched(held, is_above, books_up_to):
                    self.row([(booked, 1), *times(-level, touches)], low=0)
            elif least:
                self.row([(booked, 1), (draws, -least)], low=0)
                on = [(draws, -least), (gives, -least)]
                for flows, was_on in earlier_slots:
                    self.row([*flows, *was_on, *on], low=-least)
                earlier_slots.append(([(power, 1), (given, 1)], on))
            hours = hours_after
            is_above = is_above_after
        return gains


class Curve:
    """The hours at full speed up to some content, as a sum of hinges at the bands' edges."""

    def __init__(self, model, bands):
        self.model = model
        self.bands = [(edge, kw * model.case.efficiency) for edge, kw in bands]
        self.levels = [kw for _, kw in bands]
        # A slot that begins above these contents reaches into the next band.
        self.reaches = [edge - HOURS * kw for (_, kw), (edge, _) in pairwise(self.bands)]

    def clock(self, holds):
        """The hours, and for each content that matters a binary that says it holds more."""
        model = self.model
        hours = times(1 / self.bands[0][1], holds)
        is_above = {}
        for ((_, before), (edge, after)), reach in zip(
            pairwise(self.bands), self.reaches, strict=True
        ):
            hinge = model.column(0, BIG)
            is_above[edge] = self.is_above(holds, edge)
            model.row([(hinge, 1), *times(-1, holds)], low=-edge)
            model.row([(hinge, 1), *times(-1, holds), (is_above[edge], BIG)], high=BIG - edge)
            model.row([(hinge, 1), (is_above[edge], -BIG)], high=0)
            hours.append((hinge, 1 / after - 1 / before))
            if after > before and reach > 0:
                is_above[reach] = self.is_above(holds, reach)
        return hours, is_above

    def from_empty(self, size):
        edges, kw = zip(*self.bands, strict=True)
        contents = np.array([*edges, size])
        return np.interp(HOURS, np.cumsum([0, *np.diff(contents) / kw]), contents)

    def is_above(self, holds, content):
        binary = self.model.column(whole=True)
        self.model.row([*holds, (binary, -BIG)], content - BIG, content)
        return binary

    def touched(self, held, is_above, up_to):
        """Each band's power, with an expression that is 1 if the slot touches that band."""
        edges = [edge for edge, _ in self.bands[1:]]
        for level, low, high, reach in zip(
            self.levels, [0, *edges], [*edges, None], [None, *self.reaches], strict=True
        ):
            has_left = [(is_above[high], -1)] if high else []
            is_far = [(is_above[reach], 1), (self.model.one, -1)] if reach in is_above else []
            if low < up_to - 1e-9:
                yield level, held + has_left + is_far


def _slots(since, until):
    return range(math.ceil(since / STEP), until // STEP)


def most_served(case, names):
    model = Model(case, names)
    return round(-model.minimum(times(-1, model.served)))


def serving(case, names, count=None, now=0):
    """The model in which so many of these are served, or else all."""
    model = Model(case, names, now)
    model.row(model.served, low=len(model.served) if count is None else count)
    return model
