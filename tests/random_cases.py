"""Small random instances in which every rule can meet every other.

Each rule is switched on by a throw of its own. `exact_model` solves the same cases.
DISTSOLVE_TEST_SEEDS=1000:4000 makes the random tests run those seeds in place of their usual ones.
"""

import itertools
import math
import os
import random
from types import SimpleNamespace as Row

from helpers import write

STEP = 30  # minutes
HOURS = STEP / 60
SHORTFALL = 0.6
PER_KM = 0.05
DRIVE_MINUTES = 20
# The kW that a battery takes from each state of charge on.
CURVES = {"falls": {0: 100, 60: 8}, "hump": {0: 9, 30: 22, 70: 6}}


def any_of(group, test):
    def is_in(case):
        members = getattr(case, group)
        return any(map(test, members.values() if isinstance(members, dict) else members))

    return is_in


# Each rule, and how to see that a case has it.
IN_PLACE = {  # with any of these, vehicles charge where they stand
    "trips": any_of("vehicles", lambda v: v.trips),
    "flexible": any_of("stations", lambda s: s.kind == "flexible"),
    "solar": any_of("sites", lambda site: any(site.solar)),
    "storage": lambda case: case.storage,
    "discharging": any_of("stations", lambda s: s.back),
    "demand minutes": any_of("charges", lambda charge: charge.minutes > STEP),
    "serve_partly": lambda case: case.serve_partly,
}
ONLY_IN_PLACE = {
    "max_soc": any_of("vehicles", lambda v: v.top),
    "above max_soc": any_of("vehicles", lambda v: v.top and v.soc > v.top),
    "connecting": any_of("stations", lambda s: s.connect),
    "export price": lambda case: case.export_price,
    "export limit": any_of("sites", lambda site: site.export_limit != ""),
    "wear": lambda case: case.wear,
}
DRIVING = {
    "drives": lambda case: case.km,
    "drive_back": lambda case: case.km and case.drives_back,
}
ANYWHERE = {
    "fixed": any_of("stations", lambda s: s.kind == "fixed"),
    "smart": any_of("stations", lambda s: s.kind == "smart"),
    "least power": any_of("stations", lambda s: s.least),
    "fees": any_of("stations", lambda s: s.fee),
    "opening hours": any_of("stations", lambda s: s.closed),
    "no chargers": any_of("stations", lambda s: not s.chargers),
    "negative prices": any_of("stations", lambda s: min(s.prices) < 0),
    "connectors": any_of("vehicles", lambda v: v.plug),
    "phases": any_of("vehicles", lambda v: v.phases < 3),
    "curves": any_of("vehicles", lambda v: v.curve),
    "min_soc": any_of("vehicles", lambda v: v.least < v.target),
    "windows": any_of("vehicles", lambda v: v.ready),
    "limits": any_of("sites", lambda site: site.limit < math.inf),
    "circuits": any_of("sites", lambda site: site.parent),
    "demand charges": lambda case: case.charges,
    "efficiency": lambda case: case.efficiency < 1,
    "reserve": lambda case: case.reserve,
}
RULES = IN_PLACE | ONLY_IN_PLACE | DRIVING | ANYWHERE
ONLY_WITH_TRIPS = {"depart_soc": any_of("vehicles", lambda v: any(t.leaves_with for t in v.trips))}
RULES |= ONLY_WITH_TRIPS
RULES["outages"] = any_of("stations", lambda s: s.outages)


def seeds(usual):
    wanted = os.environ.get("DISTSOLVE_TEST_SEEDS")
    return range(*map(int, wanted.split(":"))) if wanted else usual


def rules_of(case):
    return {name for name, is_in in RULES.items() if is_in(case)}


def is_in_place(case):
    return bool(rules_of(case) & set(IN_PLACE))


def draw(seed, using=(), without=()):
    """A case with the rules in `using`, none of those in `without`, and others at random."""
    dice = random.Random(seed)
    may_drive = set(without) >= set(IN_PLACE) or (dice.random() < 0.35 and not using)
    offered = ANYWHERE | (DRIVING if may_drive else IN_PLACE | ONLY_IN_PLACE)
    while True:
        share = dice.choice([0.3, 0.5, 0.7])
        on = {name for name in offered if dice.random() < share} | set(using)
        case = _draw(dice, on - set(without), dice.randint(4, 8) if may_drive else 12)
        if "outages" not in without:
            _add_outages(case, random.Random(f"outages {seed}"), "outages" in using)
        if "depart_soc" not in without:
            _add_handovers(case, random.Random(f"handovers {seed}"))
        found = rules_of(case)
        if found >= set(using) and found.isdisjoint(without) and is_in_place(case) != may_drive:
            return case


def _add_outages(case, dice, is_wanted):
    """Each is a charger, or 0 for all, and the slots that it is out for."""
    if not (is_wanted or dice.random() < 0.35):
        return
    for station in case.stations:
        for _ in range(dice.randint(1, 3) * bool(station.chargers)):
            first = dice.choice([0, dice.randrange(case.slots)])
            stop = dice.choice([case.slots, first + 1, dice.randint(first + 1, case.slots)])
            charger = dice.choice([0, *range(1, station.chargers + 1), station.chargers, 1])
            station.outages.append((charger, range(first, stop)))


def _add_handovers(case, dice):
    has_some = dice.random() < 0.6
    for trip in (trip for v in case.vehicles for trip in v.trips if has_some):
        trip.leaves_with = dice.choice([0, 0, 30, 45, 70])


def draw_visits(seed, without=()):
    return draw(seed, without=[*IN_PLACE, *without])


def _draw(dice, on, slots):
    def pick(rule, values, otherwise=0):
        return dice.choice(values) if rule in on else otherwise

    case = Row(
        slots=slots,
        efficiency=pick("efficiency", [0.9], 1),
        reserve=pick("reserve", [10]),
        wear=pick("wear", [0.02, 0.1]),
        export_price=pick("export price", [0.08, 0.2, 0.3, -0.02]),
        serve_partly="serve_partly" in on,
        drives_back="drive_back" in on,
        empty_after=set(),  # the vehicles and trips on which a battery runs empty
    )
    case.stations = [_station(name, dice, on, pick, slots) for name in "ABC"[: dice.randint(1, 3)]]
    _add_sites(case, dice, on, pick)
    case.vehicles = [_vehicle(f"V{v}", case, dice, on, pick) for v in range(dice.randint(1, 4))]
    roads = itertools.permutations([s.name for s in case.stations], 2)
    case.km = {
        road: dice.choice([2, 5, 12]) for road in roads if pick("drives", [True, True, False])
    }
    # The rules that only a vehicle with a battery has are not missed in such a case.
    needs_batteries = {*IN_PLACE, *ONLY_IN_PLACE, "curves", "efficiency", "reserve"}
    case.has_batteries = bool(on & needs_batteries) or dice.random() < 0.3
    for station in case.stations:
        station.back *= any(vehicle.back for vehicle in case.vehicles)
    may_leave_short = rules_of(case) & {"smart", "flexible", "trips"}  # or min_soc gets a warning
    for vehicle in case.vehicles:
        vehicle.use *= case.has_batteries
        vehicle.least = vehicle.least if may_leave_short else vehicle.target
    return case


def _station(name, dice, on, pick, slots):
    kind = dice.choice([each for each in ("fixed", "smart", "flexible") if each in on] or ["fixed"])
    kw = dice.choice([11, 20, 30])
    levels = dice.choice([[0.2], [0, 0, 0.1], [0.1, 0.2, 0.2, 0.4], [0.03, 0.11, 0.17, 0.35, 0.8]])
    levels = levels + pick("negative prices", [[-0.05], [-0.2, -0.1]], [])
    has_places = bool(on & {"trips", "flexible"})
    return Row(
        name=name,
        place=("P" if name == "A" else dice.choice("PQQ")) if has_places else name,
        chargers=dice.choice([1, 1, 2, 3]) * pick("no chargers", [1, 1, 0], 1),
        kw=kw,
        kind=kind,
        least=pick("least power", [0, 4.14, 7, kw]) * (kind != "fixed"),
        back=pick("discharging", [0, 5, 11, 11]) * (kind != "fixed"),
        connect=pick("connecting", [0, 5]),
        fee=pick("fees", [0, 0.2, 1.5]),
        closed=pick("opening hours", [(), range(1), range(2, 3), range(slots - 2, slots)], ()),
        plug=pick("connectors", ["", "CCS", "CCS", "Type 2"], ""),
        ac=pick("phases", [True, True, False], False),
        phases=pick("phases", [3, 3, 1], 3),
        site="",
        outages=[],
        prices=[dice.choice(levels) for _ in range(slots)],
    )


def _add_sites(case, dice, on, pick):
    half = case.slots // 2

    def by_half(first, second):
        return [first] * half + [second] * (case.slots - half)

    at_sites = {"limits", "circuits", "demand charges", "demand minutes", "solar", "storage"}
    count = dice.randint(1, 2) + pick("circuits", [0, 1]) if on & at_sites else 0
    case.sites = {}
    case.charges = []
    case.storage = []
    for name in "MNO"[:count]:
        just_enough = dice.choice(case.stations).kw + 4
        case.sites[name] = Row(
            parent=pick("circuits", [*case.sites, *case.sites, ""], ""),
            limit=pick("limits", [math.inf, 9, 14, 25, 34, just_enough], math.inf),
            base=by_half(dice.choice([0, 0, 4, 9]), dice.choice([0, 4, 15])),
            solar=by_half(pick("solar", [0, 0, 6, 30]), pick("solar", [0, 12, 40])),
            export_limit=pick("export limit", ["", 0, 5], ""),
        )
        for _ in range(pick("demand charges", [0, 1, 1, 2, 3]) or pick("demand minutes", [0, 1])):
            first = dice.choice([0, dice.randrange(half)])
            charge = Row(
                site=name,
                price=dice.choice([0.02, 0.1, 0.5, 2, 12]),
                hours=(first, dice.choice([half, dice.randint(first + 1, half)])),
                minutes=pick("demand minutes", [STEP, 60, 60], STEP),
                so_far=dice.choice([0, 0, 12, 30]),
            )
            case.charges.append(charge)
        if pick("storage", [True, True, False]):
            storage = Row(
                name=f"S{name}",
                site=name,
                size=dice.choice([10, 30]),
                kw=dice.choice([6, 20]),
                soc=dice.choice([5, 50, 100]),
                reserve=dice.choice([0, 20]),
                efficiency=dice.choice([1, 0.9, 0.8]),
            )
            case.storage.append(storage)
    has_site_energy = on & {"solar", "storage", "discharging"}  # a meter then has one price
    for station in case.stations:
        station.site = dice.choice(["", *case.sites, *case.sites])
        if has_site_energy or dice.random() < 0.3:
            station.prices = case.stations[0].prices


def _vehicle(name, case, dice, on, pick):
    end = case.slots * STEP
    ready = pick("windows", [0, 10, 30, 60])
    due = end - pick("windows", [0, 0, 20, 60 * (ready < 60)])
    count = pick("trips", [0, 1, 1, 2, 3])
    times = sorted(dice.randrange(ready, due, dice.choice([30, 30, 10])) for _ in range(2 * count))
    trips = [
        Row(
            depart=depart,
            arrive=min(arrive, depart + 60),
            to=dice.choice("PPPQQR"),
            kwh=dice.choice([0, 4, 8, 13]),
            leaves_with=0,
        )
        for depart, arrive in zip(times[::2], times[1::2], strict=True)
    ]
    soc = dice.choice([5, 12, 20, 40, 55, 70])
    target = dice.choice([soc, 30, 50, 70]) if trips else soc + dice.choice([10, 25, 30])
    top = pick("max_soc", [0, max(target, 80), max(target, 60)])
    back = pick("discharging", [0, 7, 20])
    if (trips or back) and pick("above max_soc", [True, False]):
        soc = 90
        target = dice.choice([50, 70])
        top = 80
    return Row(
        name=name,
        home=dice.choice(case.stations),
        ready=ready,
        due=due,
        size=dice.choice([20, 40, 50]),
        soc=soc,
        target=target,
        least=max(target - pick("min_soc", [0, 10, 15]), 0 if trips or back else soc),
        top=top,
        kw=dice.choice([50, 50, 16]),
        ac_kw=pick("phases", [50, 8], 50),
        dc_kw=pick("phases", [50, 10], 50),
        phases=pick("phases", [1, 2, 3], 3),
        curve=pick("curves", ["", "falls", "falls", "hump"], ""),
        plug=pick("connectors", ["", "", "CCS", "Type 2"], ""),
        use=pick("drives", [0, 0.2]),
        back=back,
        trips=trips,
    )


def circuits_above(case, name):
    """The sites in whose load a station at this one counts."""
    return [name, *circuits_above(case, case.sites[name].parent)] if name else []


def stamp(minute):
    return f"2026-03-10 {minute // 60:02}:{minute % 60:02}"


def save(case, folder, first_slot=0):
    in_place = is_in_place(case)
    settings = {
        "timezone": '"UTC"',
        "start": f'"{stamp(first_slot * STEP)}"',
        "end": f'"{stamp(case.slots * STEP)}"',
        "slot_minutes": STEP,
        "shortfall_cost_per_kwh": SHORTFALL,
        "cost_per_km": PER_KM,
        "efficiency": case.efficiency,
        "reserve_soc": case.reserve,
        "wear_cost_per_kwh": case.wear,
        "export_price_per_kwh": case.export_price,
        "serve_partly": str(case.serve_partly).lower(),
        "drive_back": str(case.drives_back).lower(),
    }
    tables = {
        "stations": [_station_row(s, in_place) for s in case.stations],
        "vehicles": [_vehicle_row(v, case, in_place) for v in case.vehicles],
        "prices": [
            {"zone": s.name, "time": stamp(STEP * t), "price_per_kwh": price}
            for s in case.stations
            for t, price in enumerate(s.prices)
        ],
        "trips": [
            {"vehicle_id": v.name, "depart": stamp(t.depart), "arrive": stamp(t.arrive)}
            | {"to": t.to, "energy_kwh": t.kwh, "depart_soc": t.leaves_with or ""}
            for v in case.vehicles
            for t in v.trips
        ],
        "outages": [
            {"station_id": s.name, "charger": charger or ""}
            | {"from": stamp(STEP * slots.start + 10), "to": stamp(STEP * slots.stop - 10)}
            for s in case.stations
            for charger, slots in s.outages
        ],
        "travel": [
            {"from_station": a, "to_station": b, "minutes": DRIVE_MINUTES, "km": km}
            for (a, b), km in case.km.items()
        ],
        "curves": [
            {"model": name, "soc": soc, "max_power_kw": kw}
            for name in sorted({v.curve for v in case.vehicles} - {""})
            for (low, kw), high in zip(CURVES[name].items(), [*CURVES[name], 100][1:], strict=True)
            for soc in (low + 0.4, high - 0.4)
        ],
        "sites": [
            {"site_id": name, "parent": site.parent, "time": stamp(STEP * t)}
            | {"limit_kw": "" if site.limit == math.inf else site.limit, "base_kw": site.base[t]}
            | (
                {"solar_kw": site.solar[t], "export_limit_kw": site.export_limit}
                if in_place
                else {}
            )
            for name, site in case.sites.items()
            for t in range(case.slots)
        ],
        "demand_charges": [
            {"site_id": c.site, "price_per_kw": c.price, "minutes": c.minutes}
            | {"from": f"{c.hours[0]:02}:00", "to": f"{c.hours[1]:02}:00"}
            | {"peak_so_far_kw": c.so_far}
            for c in case.charges
        ],
        "storage": [
            {"storage_id": s.name, "site_id": s.site, "battery_kwh": s.size, "power_kw": s.kw}
            | {"soc": s.soc, "reserve_soc": s.reserve, "efficiency": s.efficiency}
            for s in case.storage
        ],
    }
    files = {
        name: " / ".join([",".join(rows[0]), *(",".join(map(str, row.values())) for row in rows)])
        for name, rows in tables.items()
        if rows
    }
    toml = " / ".join(f"{key} = {value}" for key, value in settings.items())
    return write(folder, toml=toml, **files)


def _station_row(s, in_place):
    row = {
        "station_id": s.name,
        "zone": s.name,
        "chargers": s.chargers,
        "power_kw": s.kw,
        "charging": s.kind,
        "min_power_kw": s.least or "",
        "site_id": s.site,
        "connector": s.plug,
        "current": "AC" if s.ac else "DC",
        "phases": s.phases if s.ac else 1,
        "voltage": 230 if s.ac else 690,
        "session_fee": s.fee,
        "closes": stamp(STEP * s.closed[0])[-5:] if s.closed else "",
        "opens": stamp(STEP * s.closed.stop)[-5:] if s.closed else "",
    }
    more = {"place": s.place, "connect_minutes": s.connect, "discharge_kw": s.back}
    return row | more if in_place else row


def _vehicle_row(v, case, in_place):
    row = {
        "vehicle_id": v.name,
        "station_id": v.home.name,
        "ready": stamp(v.ready),
        "due": stamp(v.due),
        "max_power_kw": v.kw,
        "max_ac_kw": v.ac_kw,
        "max_dc_kw": v.dc_kw,
        "phases": v.phases,
        "connectors": v.plug,
    }
    if not case.has_batteries:
        gains = {"energy_kwh": v.target - v.soc, "min_energy_kwh": v.least - v.soc}
        return row | {name: v.size * percent / 100 for name, percent in gains.items()}
    row |= {"battery_kwh": v.size, "soc": v.soc, "target_soc": v.target, "min_soc": v.least}
    row |= {"model": v.curve, "kwh_per_km": v.use}
    return row | {"max_soc": v.top or "", "discharge_kw": v.back} if in_place else row
