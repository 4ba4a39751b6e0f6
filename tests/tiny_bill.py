"""Tiny random instances with every kind of rule.

A case counts power in kWh per slot, whatever the length of a slot is in its files.
"""

import copy
import itertools
import random
from types import SimpleNamespace as Record

from helpers import clock

CURVES = {"falls": [(0, 12), (50, 12), (51, 4)], "hump": [(30, 5), (31, 11), (70, 11), (71, 3)]}
SHORTFALL = 0.6
PER_KM = 0.05
RESERVE = 10


def draw(seed):
    dice = random.Random(seed)
    pick = dice.choice
    slots = dice.randint(3, 6)
    sites = {
        name: Record(
            parent="",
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
            plug="",
            phases=3,
            fee=0,
            hours=range(slots),
            prices=[pick([-0.05, 0.1, 0.1, 0.2, 0.35, 0.8]) for _ in range(slots)],
        )
        for s in range(pick([1, 2, 2, 3]))
    ]
    has_batteries = dice.random() < 0.6
    vehicles = []
    for v in range(dice.randint(2, 5)):
        ready = dice.randrange(slots - 1)
        soc = dice.randint(8, 50)
        gain = dice.randint(10, 45)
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
                dc_kw=99,
                model=pick(["", *CURVES]) * has_batteries,
                plug="",
                phases="",
            )
        )
    km = {(a.name, b.name): pick([2, 5, 12]) for a, b in itertools.permutations(stations, 2)}
    return Record(
        slots=slots,
        per_hour=1,
        sites={name: site for name, site in sites.items() if name in [s.site for s in stations]},
        stations=stations,
        vehicles=vehicles,
        km=km,
        drives_back=False,
        has_batteries=has_batteries,
        efficiency=pick([1, 0.9]) if has_batteries else 1,
    )


def draw_hard(seed):
    """Each of the rules at its awkward end, in about half of the cases."""
    case = draw(seed)
    dice = random.Random(-1 - seed)
    pick = dice.choice

    def sometimes(share=0.5):
        return dice.random() < share

    case.per_hour = pick([1, 4])
    if sometimes():  # several demand charges, far apart in price, on overlapping hours
        for site in case.sites.values():
            firsts = [dice.randrange(case.slots) for _ in range(pick([2, 3, 4]))]
            site.charges = [
                Record(
                    price=pick([0.02, 0.1, 3, 12]),
                    hours=pick(
                        [range(case.slots), range(first, dice.randint(first + 1, case.slots))]
                    ),
                    so_far=pick([0, 0, 5, 15, 30]),
                )
                for first in firsts
            ]
    if sometimes():  # smart chargers that can hardly be turned down, or only switched off
        for station in case.stations:
            station.smart = station.smart or sometimes()
            station.least = pick([station.kw, station.kw, 0.56 * station.kw, 4.14])
    if sometimes():  # ties: equal prices, and needs and limits that just fit
        price = pick([0.0, 0.2])
        for station in case.stations:
            station.prices = [pick([price, price, 0.1]) for _ in station.prices]
        for site in case.sites.values():
            site.limit = sum(pick(case.stations).kw for _ in range(pick([1, 2]))) + pick(site.base)
        for vehicle in case.vehicles:
            vehicle.size = vehicle.home.kw * pick([4, 5, 10])
            vehicle.target = vehicle.soc + pick([20, 25, 40, 50])
            vehicle.least = pick([vehicle.target, vehicle.soc + 10])
    if sometimes(0.3):  # a building that takes all that there is, or more
        for site in case.sites.values():
            site.limit = site.limit or 14
            site.base[dice.randrange(case.slots)] = site.limit + pick([0, 3])
    if sometimes(0.4):  # too few chargers
        for station in case.stations:
            station.chargers = pick([0, 1, 1, 1, 2])
    if sometimes():  # depots, or only some roads
        share = pick([0, 0.5])
        case.km = {pair: km for pair, km in case.km.items() if sometimes(share)}
    if sometimes(0.3):
        for each in [*case.stations, *case.vehicles]:
            each.plug = pick(["", "Type2", "CHAdeMO"])
    if sometimes(0.3):
        for station in case.stations:
            station.phases = pick([1, 3, 3])
        for vehicle in case.vehicles:
            vehicle.phases = pick(["", 1, 2, 3])
    if case.sites and sometimes(0.4):
        nest(case, dice)
    if sometimes(0.5):
        make_public(case, dice)
    return case


def make_public(case, dice):
    pick = dice.choice
    case.drives_back = pick([True, False])
    for station in case.stations:
        station.fee = pick([0, 0.3, 2])
        first = pick([0, 1, 2])
        station.hours = pick([station.hours, range(first, dice.randint(first + 1, case.slots))])
        if dice.random() < 0.3:  # closed in the middle of the horizon
            station.hours = [t for t in range(case.slots) if t != 1]
    for vehicle in case.vehicles:
        vehicle.dc_kw = pick([99, 5])


def opening(case, station):
    """When it opens, and when it closes."""
    hours = station.hours
    first, stop = (hours[0], hours[-1] + 1) if isinstance(hours, range) else (2, 1)
    return clock_time(case, first), clock_time(case, stop)


def nest(case, dice):
    """Put each station on a circuit of its own or leave it, and hang the sites from each other."""
    pick = dice.choice
    for station in case.stations:
        if dice.random() < 0.5:
            own = copy.deepcopy(pick(list(case.sites.values())))
            own.parent = station.site or pick(list(case.sites))
            own.limit = pick([None, 5, 9, station.kw, 16])
            own.base = [pick([0, 0, 0, 1, -2]) for _ in own.base]
            own.charges = own.charges[: pick([0, 0, 1])]
            station.site = f"C{station.name}"
            case.sites[station.site] = own
    if {"G", "H"} <= set(case.sites):
        case.sites["H"].parent = pick(["", "G", "G"])


def circuits_above(case, name):
    """The sites in whose load a station at this one counts."""
    return [name, *circuits_above(case, case.sites[name].parent)] if name in case.sites else []


def clock_time(case, slot):
    hour, part = divmod(slot, case.per_hour)
    return f"{hour:02}:{part * 60 // case.per_hour:02}"


def write_out(case, folder, first_slot=0):
    def table(header, rows):
        return " / ".join([header, *(",".join(map(str, row)) for row in rows)])

    def at(slot):
        return f"2026-03-10 {clock_time(case, slot)}"

    def kw(kwh_per_slot):
        return kwh_per_slot * case.per_hour

    def need(v):
        if case.has_batteries:
            return v.size, v.soc, v.target, v.least, v.use, v.model
        return v.size * (v.target - v.soc) / 100, v.size * (v.least - v.soc) / 100

    needs = "battery_kwh,soc,target_soc,min_soc,kwh_per_km,model"
    files = {
        "stations": table(
            "station_id,chargers,power_kw,charging,min_power_kw,current,site_id,connector,phases,session_fee,opens,closes",
            (
                (
                    s.name,
                    s.chargers,
                    kw(s.kw),
                    "smart" if s.smart else "fixed",
                    kw(s.least),
                    "AC" if s.ac else "DC",
                    s.site,
                    s.plug,
                    s.phases,
                    s.fee,
                    *opening(case, s),
                )
                for s in case.stations
            ),
        ),
        "vehicles": table(
            "vehicle_id,station_id,ready,due,max_ac_kw,max_dc_kw,connectors,phases,"
            + (needs if case.has_batteries else "energy_kwh,min_energy_kwh"),
            (
                (
                    v.name,
                    v.home.name,
                    at(v.ready),
                    at(v.due),
                    kw(v.ac_kw),
                    kw(v.dc_kw),
                    v.plug,
                    v.phases,
                    *need(v),
                )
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
            [(*pair, 20 / case.per_hour, km) for pair, km in case.km.items()],
        ),
        "sites": (
            "site_id,parent,limit_kw,base_kw,time",
            [
                (g, site.parent, kw(site.limit) if site.limit else "", kw(base), at(t))
                for g, site in case.sites.items()
                for t, base in enumerate(site.base)
            ],
        ),
        "demand_charges": (
            "site_id,price_per_kw,from,to,peak_so_far_kw",
            [
                (
                    g,
                    c.price / case.per_hour,
                    clock_time(case, c.hours[0]),
                    clock_time(case, c.hours[-1] + 1),
                    kw(c.so_far),
                )
                for g, site in case.sites.items()
                for c in site.charges
            ],
        ),
        "curves": (
            "model,soc,max_power_kw",
            [(name, soc, kw(most)) for name, points in CURVES.items() for soc, most in points]
            * case.has_batteries,
        ),
    }
    files |= {name: table(header, rows) for name, (header, rows) in optional.items() if rows}
    more = (
        f"slot_minutes = {60 // case.per_hour} / cost_per_km = {PER_KM} / shortfall_cost_per_kwh = "
        f"{SHORTFALL}"
    )
    more += " / drive_back = true" * case.drives_back
    if case.has_batteries:
        more += f" / reserve_soc = {RESERVE} / efficiency = {case.efficiency}"
    return clock(folder, start=at(first_slot), end=at(case.slots), more=more, **files)
