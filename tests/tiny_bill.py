"""Tiny random instances with every kind of rule, and a model of them that shares no code with
distsolve. Slots are hours, so kW and kWh are the same number."""

import itertools
import math
import random
from types import SimpleNamespace as Record

import numpy as np
from helpers import clock
from scipy.optimize import Bounds, LinearConstraint, milp

CURVES = {"falls": [(0, 12), (50, 12), (51, 4)], "hump": [(30, 5), (31, 11), (70, 11), (71, 3)]}
SHORTFALL, PER_KM, RESERVE = 0.6, 0.05, 10


def draw(seed):
    dice = random.Random(seed)
    pick, slots = dice.choice, dice.randint(3, 6)
    sites = {
        name: Record(
            limit=pick([None, 9, 14, 25]),
            base=[pick([0, 0, 2, 5]) for _ in range(slots)],
            charges=[
                Record(price=pick([0.1, 0.5, 2]), hours=hours, so_far=pick([0, 0, 7, 12]))
                for hours in dice.sample([range(slots), range(1, 3)], pick([0, 1, 1, 2]))
            ],
        )
        for name in "GH"
    }
    stations = [
        Record(
            name=f"S{s}",
            chargers=pick([1, 2, 3]),
            kw=pick([6, 10, 15]),
            smart=dice.random() < 0.6,
            least=pick([0, 0, 3]),
            ac=dice.random() < 0.5,
            site=pick(["G", "G", "H", ""]),
            prices=[pick([-0.05, 0.1, 0.1, 0.2, 0.35, 0.8]) for _ in range(slots)],
        )
        for s in range(pick([1, 2, 2, 3]))
    ]
    has_batteries, vehicles = dice.random() < 0.6, []
    for v in range(dice.randint(2, 5)):
        ready, soc, gain = dice.randrange(slots - 1), dice.randint(8, 50), dice.randint(10, 45)
        vehicles.append(
            Record(
                name=f"V{v}",
                home=pick(stations),
                ready=ready,
                due=pick([slots, dice.randint(ready + 1, slots)]),
                soc=soc,
                target=soc + gain,
                least=soc + pick([gain, gain, gain // 2, 0]),
                size=pick([20, 40]),
                use=pick([0, 0.2]) * has_batteries,
                ac_kw=pick([4, 50]),
                model=pick(["", *CURVES]) * has_batteries,
            )
        )
    km = {(a.name, b.name): pick([2, 5, 12]) for a, b in itertools.permutations(stations, 2)}
    return Record(
        slots=slots,
        sites={name: site for name, site in sites.items() if name in [s.site for s in stations]},
        stations=stations,
        vehicles=vehicles,
        km=km,
        has_batteries=has_batteries,
        efficiency=pick([1, 0.9]) if has_batteries else 1,
    )


def write_out(case, folder):
    def table(header, rows):
        return " / ".join([header, *(",".join(map(str, row)) for row in rows)])

    def at(hour):
        return f"2026-03-10 {hour:02}:00"

    def need(v):
        if case.has_batteries:
            return v.size, v.soc, v.target, v.least, v.use, v.model
        return v.size * (v.target - v.soc) / 100, v.size * (v.least - v.soc) / 100

    needs = "battery_kwh,soc,target_soc,min_soc,kwh_per_km,model"
    files = {
        "stations": table(
            "station_id,chargers,power_kw,charging,min_power_kw,current,site_id",
            (
                (
                    s.name,
                    s.chargers,
                    s.kw,
                    "smart" if s.smart else "fixed",
                    s.least,
                    "AC" if s.ac else "DC",
                    s.site,
                )
                for s in case.stations
            ),
        ),
        "vehicles": table(
            "vehicle_id,station_id,ready,due,max_ac_kw,"
            + (needs if case.has_batteries else "energy_kwh,min_energy_kwh"),
            (
                (v.name, v.home.name, at(v.ready), at(v.due), v.ac_kw, *need(v))
                for v in case.vehicles
            ),
        ),
        "prices": table(
            "station_id,time,price_per_kwh",
            ((s.name, at(t), price) for s in case.stations for t, price in enumerate(s.prices)),
        ),
    }
    optional = {
        "travel": (
            "from_station,to_station,minutes,km",
            [(*pair, 20, km) for pair, km in case.km.items()],
        ),
        "sites": (
            "site_id,limit_kw,base_kw,time",
            [
                (g, site.limit or "", kw, at(t))
                for g, site in case.sites.items()
                for t, kw in enumerate(site.base)
            ],
        ),
        "demand_charges": (
            "site_id,price_per_kw,from,to,peak_so_far_kw",
            [
                (g, c.price, f"{c.hours[0]}:00", f"{c.hours[-1] + 1}:00", c.so_far)
                for g, site in case.sites.items()
                for c in site.charges
            ],
        ),
        "curves": (
            "model,soc,max_power_kw",
            [(name, *point) for name, points in CURVES.items() for point in points]
            * case.has_batteries,
        ),
    }
    files |= {name: table(header, rows) for name, (header, rows) in optional.items() if rows}
    more = f"slot_minutes = 60 / cost_per_km = {PER_KM} / shortfall_cost_per_kwh = {SHORTFALL}"
    if case.has_batteries:
        more += f" / reserve_soc = {RESERVE} / efficiency = {case.efficiency}"
    return clock(folder, end=at(case.slots), more=more, **files)


class Model:
    """Expressions are dictionaries from column to coefficient."""

    def __init__(self):
        self.cost, self.upper, self.whole, self.rows = [], [], [], []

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
        limits, box = LinearConstraint(matrix, low, high), Bounds(0, self.upper)
        exact = {"mip_rel_gap": 0, "presolve": False}
        return milp(cost, constraints=limits, bounds=box, integrality=self.whole, options=exact).fun


def stretches(case, vehicle, station, km):
    """The kWh and kW of each stretch of level power on the way to the target."""
    kw = min(station.kw, vehicle.ac_kw if station.ac else math.inf)
    soc, parts = vehicle.soc - 100 * km * vehicle.use / vehicle.size, []
    while soc < vehicle.target - 1e-9:
        percent = math.floor(soc + 1e-9)
        points = CURVES.get(vehicle.model, [(0, kw)])
        power = min(kw, np.interp(percent + 0.5, *zip(*points, strict=True)))
        parts.append(((percent + 1 - soc) * vehicle.size / 100 / case.efficiency, power))
        soc = percent + 1
    merged = itertools.groupby(parts, key=lambda part: part[1])
    return kw, [(sum(kwh for kwh, _ in group), power) for power, group in merged]


def fixed_slots(parts):
    """The kWh and the highest kW of each slot at full power."""
    slots, began = {}, 0.0
    for kwh, kw in parts:
        ended = began + kwh / kw
        for slot in range(int(began + 1e-9), math.ceil(ended - 1e-9)):
            had, highest = slots.get(slot, (0, 0))
            slots[slot] = had + kw * (min(ended, slot + 1) - max(began, slot)), max(highest, kw)
        began = ended
    return list(slots.values())


def add_smart(model, taken, stay, station, kw, parts, spare):
    """Returns the column of the power that is booked in each slot."""
    need, least = sum(kwh for kwh, _ in parts), min(station.least, kw)
    draws = [model.column(station.prices[t], kw) for t in stay]
    short = model.column(SHORTFALL, spare)
    model.row([*((x, 1) for x in draws), (short, 1), (taken, -need)], 0, 0)
    booked, on = [model.column(0, kw) for _ in stay], [model.column(whole=True) for _ in stay]
    for i, x in enumerate(draws):
        model.row([(x, 1), (on[i], -kw)], high=0)
        model.row([(booked[i], 1), (x, -1)], low=0)
        model.row([(booked[i], 1), (on[i], -least)], low=0)
        for later in on[i + 1 :]:
            model.row([(x, 1), (on[i], -least), (later, -least)], low=-least)

    # The time that the energy so far takes at full power, as a mix of two neighbouring corners.
    energies = np.cumsum([0, *(kwh for kwh, _ in parts)])
    hours, before = np.cumsum([0, *(kwh / power for kwh, power in parts)]), []
    for i in range(len(draws)):
        mix, piece = [model.column() for _ in energies], [model.column(whole=True) for _ in parts]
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


def best(case):
    """The most vehicles that can be served, and the least cost of that many."""
    model, takings, holding, booking = Model(), [], {}, {}
    for vehicle in case.vehicles:
        own = []
        for station in case.stations:
            km = case.km.get((vehicle.home.name, station.name), 0)
            if (
                km
                and case.has_batteries
                and vehicle.soc - 100 * km * vehicle.use / vehicle.size < RESERVE - 1e-9
            ):
                continue
            first, (kw, parts) = vehicle.ready + bool(km), stretches(case, vehicle, station, km)
            profile, options = fixed_slots(parts), []
            if station.smart and (stay := range(first, vehicle.due)):
                taken = model.column(km * PER_KM, whole=True)
                spare = vehicle.size * (vehicle.target - vehicle.least) / 100 / case.efficiency
                booked = add_smart(model, taken, stay, station, kw, parts, spare)
                options.append((taken, stay, [(column, 1) for column in booked]))
            for start in [] if station.smart else range(first, vehicle.due - len(profile) + 1):
                paid = sum(kwh * station.prices[start + i] for i, (kwh, _) in enumerate(profile))
                taken = model.column(km * PER_KM + paid, whole=True)
                options.append(
                    (taken, range(start, start + len(profile)), [(taken, kw) for _, kw in profile])
                )
            for taken, slots, booked in options:
                own.append(taken)
                for t, term in zip(slots, booked, strict=True):
                    holding.setdefault((station.name, station.chargers, t), []).append((taken, 1))
                    booking.setdefault((station.site, t), []).append(term)
        model.row(((taken, 1) for taken in own), high=1)
        takings += own
    if not takings:
        return 0, 0.0

    for (_, chargers, _), terms in holding.items():
        model.row(terms, high=chargers)
    for name, site in case.sites.items():
        for t, base in enumerate(site.base):
            model.row(booking.get((name, t), []), high=max((site.limit or math.inf) - base, 0))
        for charge in site.charges:
            added = model.column(charge.price, math.inf)
            paid_for = max(charge.so_far, *(site.base[t] for t in charge.hours))
            for t in charge.hours:
                model.row([*booking.get((name, t), []), (added, -1)], high=paid_for - site.base[t])
    served = -round(model.minimum(-np.isin(range(len(model.cost)), takings).astype(float)))
    model.row(((taken, 1) for taken in takings), served, served)
    return served, model.minimum(model.cost)
