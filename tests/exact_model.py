"""An exact model of the cases in `tiny_bill`, which shares no code with distsolve."""

import itertools
import math

import numpy as np
from scipy.optimize import Bounds, LinearConstraint, milp
from tiny_bill import CURVES, PER_KM, RESERVE, SHORTFALL, circuits_above


class Model:
    """Expressions are dictionaries from column to coefficient."""

    def __init__(self):
        self.cost = []
        self.upper = []
        self.whole = []
        self.rows = []

    def column(self, cost=0.0, upper=1.0, whole=False):
        for values, value in ((self.cost, cost), (self.upper, upper), (self.whole, whole)):
            values.append(value)
        return len(self.cost) - 1

    def row(self, terms, low=-math.inf, high=math.inf):
        self.rows.append((list(terms), low, high))

    def minimum(self, cost):
        matrix = np.zeros((len(self.rows), len(cost)))
        for i, (terms, _, _) in enumerate(self.rows):
            for column, factor in terms:
                matrix[i, column] += factor
        _, low, high = zip(*self.rows, strict=True)
        limits = LinearConstraint(matrix, low, high)
        box = Bounds(0, self.upper)
        exact = {"mip_rel_gap": 0, "presolve": False}
        return milp(cost, constraints=limits, bounds=box, integrality=self.whole, options=exact).fun


def stretches(case, vehicle, station, km, back_km=0):
    """The kWh and kW of each stretch of level power on the way to the target."""
    kw = station.kw if station.ac else min(station.kw, vehicle.dc_kw)
    if station.ac:
        kw = min(kw * min(vehicle.phases or 3, station.phases) / station.phases, vehicle.ac_kw)
    soc = vehicle.soc - 100 * km * vehicle.use / vehicle.size
    parts = []
    full = min(vehicle.target + 100 * back_km * vehicle.use / vehicle.size, 100)
    while soc < full - 1e-9:
        percent = math.floor(soc + 1e-9)
        points = CURVES.get(vehicle.model, [(0, kw)])
        power = min(kw, np.interp(percent + 0.5, *zip(*points, strict=True)))
        parts.append(((min(percent + 1, full) - soc) * vehicle.size / 100 / case.efficiency, power))
        soc = percent + 1
    merged = itertools.groupby(parts, key=lambda part: part[1])
    return kw, [(sum(kwh for kwh, _ in group), power) for power, group in merged]


def fixed_slots(parts):
    """The kWh and the highest kW of each slot at full power."""
    slots = {}
    began = 0.0
    for kwh, kw in parts:
        ended = began + kwh / kw
        for slot in range(int(began + 1e-9), math.ceil(ended - 1e-9)):
            had, highest = slots.get(slot, (0, 0))
            slots[slot] = had + kw * (min(ended, slot + 1) - max(began, slot)), max(highest, kw)
        began = ended
    return list(slots.values())


def add_smart(model, taken, stay, station, kw, parts, spare):
    """Returns the column of the power that is booked in each slot."""
    need = sum(kwh for kwh, _ in parts)
    least = min(station.least, kw)
    draws = [model.column(station.prices[t], kw) for t in stay]
    short = model.column(SHORTFALL, spare)
    model.row([*((x, 1) for x in draws), (short, 1), (taken, -need)], 0, 0)
    booked = [model.column(0, kw) for _ in stay]
    on = [model.column(whole=True) for _ in stay]
    for i, x in enumerate(draws):
        model.row([(x, 1), (on[i], -kw)], high=0)
        model.row([(booked[i], 1), (x, -1)], low=0)
        model.row([(booked[i], 1), (on[i], -least)], low=0)
        for later in on[i + 1 :]:
            model.row([(x, 1), (on[i], -least), (later, -least)], low=-least)

    # The time that the energy so far takes at full power, as a mix of two neighbouring corners.
    energies = np.cumsum([0, *(kwh for kwh, _ in parts)])
    hours = np.cumsum([0, *(kwh / power for kwh, power in parts)])
    before = []
    for i in range(len(draws)):
        mix = [model.column() for _ in energies]
        piece = [model.column(whole=True) for _ in parts]
        for columns in (mix, piece):
            model.row(((each, 1) for each in columns), 1, 1)
        for corner, weight in enumerate(mix):
            model.row(
                [(weight, 1), *((p, -1) for p in piece[max(corner - 1, 0) : corner + 1])], high=0
            )
        model.row([*zip(mix, energies, strict=True), *((x, -1) for x in draws[: i + 1])], 0, 0)
        now = list(zip(mix, hours, strict=True))
        model.row([*now, *((column, -each) for column, each in before)], high=1)
        before = now
    return booked


def obstacle(case, vehicle, station):
    """Why the vehicle cannot charge there however long it stays, as a plan's reason; or None."""
    km = case.km.get((vehicle.home.name, station.name), 0)
    has_way_back = not case.drives_back or (station.name, vehicle.home.name) in case.km
    if not (km and has_way_back) and station is not vehicle.home:
        return "no_station_in_reach"
    if vehicle.plug and station.plug and vehicle.plug != station.plug:
        return "no_matching_connector"
    arrival = vehicle.soc - 100 * km * vehicle.use / vehicle.size
    return "out_of_range" if km and case.has_batteries and arrival < RESERVE - 1e-9 else None


def best(case, only=None):
    """The most vehicles that can be served, of these names or of all, and their least cost."""
    model = Model()
    takings = []
    holding = {}
    booking = {}
    for vehicle in [v for v in case.vehicles if only is None or v.name in only]:
        own = []
        for station in case.stations:
            if obstacle(case, vehicle, station):
                continue
            km = case.km.get((vehicle.home.name, station.name), 0)
            first = vehicle.ready + bool(km)
            back_km = case.km.get((station.name, vehicle.home.name), 0) * case.drives_back
            due = vehicle.due - bool(back_km)
            overhead = (km + back_km) * PER_KM + station.fee
            is_open = [t for t in range(first, due) if t in station.hours]
            kw, parts = stretches(case, vehicle, station, km, back_km)
            profile = fixed_slots(parts)
            options = []
            if station.smart and (
                stay := [t for n, t in enumerate(is_open) if t == is_open[0] + n]
            ):
                taken = model.column(overhead, whole=True)
                spare = vehicle.size * (vehicle.target - vehicle.least) / 100 / case.efficiency
                booked = add_smart(model, taken, stay, station, kw, parts, spare)
                options.append((taken, stay, [(column, 1) for column in booked]))
            for start in [] if station.smart else is_open:
                if not set(range(start, start + len(profile))) <= set(is_open):
                    continue
                paid = sum(kwh * station.prices[start + i] for i, (kwh, _) in enumerate(profile))
                taken = model.column(overhead + paid, whole=True)
                options.append(
                    (taken, range(start, start + len(profile)), [(taken, kw) for _, kw in profile])
                )
            for taken, slots, booked in options:
                own.append(taken)
                for t, term in zip(slots, booked, strict=True):
                    holding.setdefault((station.name, station.chargers, t), []).append((taken, 1))
                    for site in circuits_above(case, station.site):
                        booking.setdefault((site, t), []).append(term)
        model.row(((taken, 1) for taken in own), high=1)
        takings += own
    if not takings:
        return 0, 0.0

    for (_, chargers, _), terms in holding.items():
        model.row(terms, high=chargers)
    for name, site in case.sites.items():
        below = [each.base for own, each in case.sites.items() if name in circuits_above(case, own)]
        bases = np.sum(below, axis=0)
        for t, base in enumerate(bases):
            model.row(booking.get((name, t), []), high=max((site.limit or math.inf) - base, 0))
        for charge in site.charges:
            added = model.column(charge.price, math.inf)
            paid_for = max(charge.so_far, *(bases[t] for t in charge.hours))
            for t in charge.hours:
                model.row([*booking.get((name, t), []), (added, -1)], high=paid_for - bases[t])
    served = -round(model.minimum(-np.isin(range(len(model.cost)), takings).astype(float)))
    model.row(((taken, 1) for taken in takings), served, served)
    return served, model.minimum(model.cost)
