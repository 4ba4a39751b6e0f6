"""Small random instances with duties that mix all rules, and an exact model of them.

The model shares no code with distsolve. It lists every run of slots that a stay could hold.
"""

import math
import random
from types import SimpleNamespace as Row

from exact_model import Model
from helpers import write

SLOTS = 12
STEP = 30  # minutes
HOURS = STEP / 60
KNEE = 60  # percent, above which the curve allows only SLOW_KW
SLOW_KW = 8
SHORTFALL = 0.6
BIG = 500


def draw(seed):
    rng = random.Random(seed)
    pick = rng.choice
    case = Row(efficiency=pick([1, 0.9]), reserve=pick([0, 10]), sites={}, charges=[])
    for name in ["M", "N"][: pick([0, 1, 1, 2, 2])]:
        parent = pick(["", "M"]) if name == "N" else ""
        base = [pick([0, 0, 4, 9])] * 6 + [pick([0, 4, 15])] * 6
        case.sites[name] = Row(limit=pick([math.inf, 14, 25, 34]), base=base, parent=parent)
        for _ in range(pick([0, 1, 1, 2])):
            hours = pick([(0, 6), (0, 6), (1, 4), (3, 6)])
            minutes = pick([30, 60])
            so_far = pick([0, 0, 12])
            price = pick([0.1, 0.5, 2])
            case.charges.append(
                Row(site=name, price=price, hours=hours, minutes=minutes, so_far=so_far)
            )
    kinds = pick([["smart"], ["flexible"], ["fixed"], *[["smart", "flexible", "fixed"]] * 3])
    tariff = [pick([0.1, 0.2, 0.2, 0.4, -0.05]) for _ in range(SLOTS)]
    case.stations = []
    for name in "ABC"[: rng.randint(1, 3)]:
        kind = pick(kinds)
        case.stations.append(
            Row(
                name=name,
                place="P" if name == "A" else pick("PQQ"),
                chargers=pick([1, 1, 1, 2, 3, 0]),
                kw=pick([11, 20, 30]),
                kind=kind,
                least=0 if kind == "fixed" else pick([0, 0, 4, 7]),
                connect=pick([0, 0, 5]),
                site=pick(["", *case.sites, *case.sites]),
                fee=0,
                closed=(),
                plug=pick(["CCS", "CCS", "CCS", "Type 2"]),
                prices=pick([tariff, [0.2] * SLOTS, [rng.randint(1, 40) / 100 for _ in tariff]]),
            )
        )
    has_curves = rng.random() < 0.3
    case.vehicles = [_vehicle(f"V{v}", rng, has_curves) for v in range(rng.randint(1, 4))]
    for station in case.stations if rng.random() < 0.3 else ():
        station.fee = pick([0, 0.2, 1.5])
        station.closed = pick([(), range(2), range(4, 6), range(7, 8)])
    case.storage = []
    case.wear = case.export_price = 0
    for each in [*case.stations, *case.vehicles]:
        each.back = 0
    for site in case.sites.values():
        site.solar = [0] * SLOTS
        site.export_limit = ""
    if seed % 2:
        _add_site_energy(case, rng)
    return case


def _add_site_energy(case, rng):
    pick = rng.choice
    case.wear = pick([0, 0, 0.02, 0.1])
    case.export_price = pick([0, 0, 0.08, 0.3, -0.02])
    if rng.random() < 0.25:  # a cost near zero, and hours in which wasting energy would pay
        prices = [pick([-0.2, -0.1, 0, 0.05, 0.1]) for _ in range(SLOTS)]
        for station in case.stations:
            station.prices = prices
    for name, site in case.sites.items():
        site.solar = [pick([0, 0, 6, 30])] * 6 + [pick([0, 12, 40])] * 6
        site.export_limit = pick(["", "", 0, 5])
        if rng.random() < 0.5:
            case.storage.append(
                Row(
                    name=f"S{name}",
                    site=name,
                    size=pick([10, 30]),
                    kw=pick([6, 20]),
                    soc=pick([5, 50, 100]),
                    reserve=pick([0, 20]),
                    efficiency=pick([1, 0.9, 0.8]),
                )
            )
    for station in case.stations:
        station.prices = case.stations[0].prices
        station.back = pick([0, 5, 11, 11]) * (station.kind != "fixed")
    for vehicle in case.vehicles:
        vehicle.back = pick([0, 7, 20])
        if rng.random() < 0.2:  # it begins above its top, or below its reserve
            vehicle.soc = pick([5, 90])


def _vehicle(name, rng, has_curves):
    pick = rng.choice
    count = rng.randint(name == "V0", 3)
    times = sorted(
        pick([30, 30, 10]) * rng.randint(0, 12) if rng.random() < 0.3 else 30 * rng.randint(1, 10)
        for _ in range(2 * count)
    )
    trips = []
    for depart, arrive in zip(times[::2], times[1::2], strict=True):
        trips.append(
            Row(
                depart=depart,
                arrive=min(arrive, depart + 60),
                to=pick("PPPQQR"),
                kwh=pick([0, 4, 8, 13]),
            )
        )
    soc = pick([20, 40, 55, 70])
    target = pick([soc, 30, 50, 70]) if trips else soc + pick([10, 25])
    return Row(
        name=name,
        size=pick([40, 50]),
        soc=soc,
        target=target,
        least=pick([target, target, target - 15]),
        top=pick([100 if trips else target, max(target, 80), max(target, 60)]),
        kw=pick([50, 50, 16]),
        has_curve=has_curves and rng.random() < 0.7,
        plugs=pick(["CCS|Type 2", "CCS|Type 2", "CCS"]),
        trips=trips,
    )


def _clock(minute):
    return f"2026-03-10 {minute // 60:02}:{minute % 60:02}"


def save(case, folder):
    def table(header, rows):
        return " / ".join([header, *(",".join(map(str, row)) for row in rows)])

    files = {
        "toml": f'timezone = "UTC" / start = "{_clock(0)}" / end = "{_clock(SLOTS * STEP)}" / '
        f"slot_minutes = {STEP} / efficiency = {case.efficiency} / reserve_soc = {case.reserve} / "
        f"shortfall_cost_per_kwh = {SHORTFALL} / wear_cost_per_kwh = {case.wear} / "
        f"export_price_per_kwh = {case.export_price}",
        "stations": table(
            "station_id,zone,place,chargers,power_kw,charging,min_power_kw,connect_minutes,site_id,connector,session_fee,discharge_kw,closes,opens",
            [
                (
                    s.name,
                    s.name,
                    s.place,
                    s.chargers,
                    s.kw,
                    s.kind,
                    s.least or "",
                    s.connect,
                    s.site,
                    s.plug,
                    s.fee,
                    s.back,
                    *(
                        _clock(STEP * t)[-5:] if s.closed else ""
                        for t in (min(s.closed, default=0), max(s.closed, default=0) + 1)
                    ),
                )
                for s in case.stations
            ],
        ),
        "vehicles": table(
            "vehicle_id,station_id,battery_kwh,soc,target_soc,min_soc,max_soc,max_power_kw,model,connectors,discharge_kw",
            [
                (
                    v.name,
                    "A",
                    v.size,
                    v.soc,
                    v.target,
                    v.least,
                    v.top,
                    v.kw,
                    "step" * v.has_curve,
                    v.plugs,
                    v.back,
                )
                for v in case.vehicles
            ],
        ),
        "trips": table(
            "vehicle_id,depart,arrive,to,energy_kwh",
            [
                (v.name, _clock(t.depart), _clock(t.arrive), t.to, t.kwh)
                for v in case.vehicles
                for t in v.trips
            ],
        ),
        "prices": table(
            "zone,time,price_per_kwh",
            [
                (s.name, _clock(STEP * t), price)
                for s in case.stations
                for t, price in enumerate(s.prices)
            ],
        ),
    }
    if any(v.has_curve for v in case.vehicles):
        points = [(0, 100), (KNEE - 0.4, 100), (KNEE + 0.4, SLOW_KW), (100, SLOW_KW)]
        files["curves"] = table("model,soc,max_power_kw", [("step", *point) for point in points])
    if case.sites:
        files["sites"] = table(
            "site_id,parent,time,limit_kw,base_kw,solar_kw,export_limit_kw",
            [
                (
                    name,
                    site.parent,
                    _clock(STEP * t),
                    "" if site.limit == math.inf else site.limit,
                    site.base[t],
                    site.solar[t],
                    site.export_limit,
                )
                for name, site in case.sites.items()
                for t in (0, 6)
            ],
        )
    if case.charges:
        files["demand_charges"] = table(
            "site_id,name,price_per_kw,from,to,minutes,peak_so_far_kw",
            [
                (c.site, f"c{n}", c.price, *(f"{h:02}:00" for h in c.hours), c.minutes, c.so_far)
                for n, c in enumerate(case.charges)
            ],
        )
    if case.storage:
        files["storage"] = table(
            "storage_id,site_id,battery_kwh,power_kw,soc,reserve_soc,efficiency",
            [vars(each).values() for each in case.storage],
        )
    return write(folder, **files)


class DutyModel(Model):
    def __init__(self, case, names, now=0):
        super().__init__()
        self.case = case
        self.holders = {(s.name, t): [] for s in case.stations for t in range(SLOTS)}
        self.booked = {(name, t): [] for name in case.sites for t in range(SLOTS)}
        self.mean = {(name, t): [] for name in case.sites for t in range(SLOTS)}
        self.flows = {}  # by battery, station and slot, the columns of what it draws and gives
        self.runs = {}  # by vehicle, station, first slot and stop
        self.one = self.column()  # for constant costs
        self.row([(self.one, 1)], low=1)
        for storage in case.storage:
            self._storage(storage)
        self.served = [self._duty(v) for v in case.vehicles if v.name in names]
        for s in case.stations:
            for t in range(now, SLOTS):
                self.row(self.holders[s.name, t], high=s.chargers)
        self._sites()

    def _circuits(self, site):
        return [site, *self._circuits(self.case.sites[site].parent)] if site else []

    def _sites(self):
        sites = self.case.sites
        base = {
            name: [
                sum(
                    own.base[t] - own.solar[t]
                    for g, own in sites.items()
                    if name in self._circuits(g)
                )
                for t in range(SLOTS)
            ]
            for name in sites
        }
        for (name, t), terms in self.booked.items():
            self.row(terms, high=max(sites[name].limit - base[name][t], 0))
        prices = self.case.stations[0].prices
        for (name, t), terms in self.mean.items():
            site = sites[name]
            most_fed = site.limit if site.export_limit == "" else site.export_limit
            self.row(terms, low=min(-most_fed - base[name][t], 0))
            loss = 0 if site.parent else HOURS * max(prices[t] - self.case.export_price, 0)
            self.row([*terms, (self.column(loss, BIG), 1)], low=-base[name][t])
            self.cost[self.one] -= loss * max(-base[name][t], 0)
        for charge in self.case.charges:
            size = charge.minutes // STEP
            spans = [
                range(t, t + size) for t in range(2 * charge.hours[0], 2 * charge.hours[1], size)
            ]
            means = [sum(base[charge.site][t] for t in span) / size for span in spans]
            rise = self.column(charge.price, BIG)
            self.cost[self.one] -= charge.price * (max(*means, charge.so_far) - charge.so_far)
            for span, mean in zip(spans, means, strict=True):
                load = [
                    (column, share / size)
                    for t in span
                    for column, share in self.booked[charge.site, t]
                ]
                self.row([*load, (rise, -1)], high=charge.so_far - mean)

    def _both_ways(self, site, t, power, price, kw, back_kw):
        """A column for what is given in a slot, and a binary that says it is."""
        given = self.column(HOURS * (self.case.wear - price), back_kw)
        gives = self.column(0, back_kw > 0, whole=True)
        self.row([(given, 1), (gives, -back_kw)], high=0)
        self.row([(power, 1), (gives, kw)], high=kw)
        for name in self._circuits(site):
            self.booked[name, t].append((given, -1))
            self.mean[name, t] += [(power, 1), (given, -1)]
        return given, gives

    def _storage(self, s):
        start = s.size * s.soc / 100
        gains = []
        for t, price in enumerate(self.case.stations[0].prices):
            power = self.column(HOURS * price, s.kw)
            for name in self._circuits(s.site):
                self.booked[name, t].append((power, 1))
            given, gives = self._both_ways(s.site, t, power, price, s.kw, s.kw)
            self.flows[s.name, None, t] = power, given
            gains += [(power, HOURS * s.efficiency), (given, -HOURS / s.efficiency)]
            self.row(gains, high=s.size - start)
            self.row([*gains, (gives, -s.size * s.reserve / 100)], low=-start)
        self.row(gains, low=0)

    def _duty(self, v):
        """`holds` is the battery's kWh as an expression, which is 0 if the vehicle is not
        served."""
        served = self.column(whole=True)
        holds = [(served, v.size * v.soc / 100)]
        place = "P"
        since = 0
        for trip in [*v.trips, None]:
            holds = self._stay(
                v, served, holds, place, since, trip.depart if trip else SLOTS * STEP
            )
            if trip:
                holds = [*holds, (served, -trip.kwh)]
                self.row([*holds, (served, -v.size * self.case.reserve / 100)], low=0)
                place = trip.to
                since = trip.arrive
        self.row([*holds, (served, -v.size * v.least / 100)], low=0)
        short = self.column(SHORTFALL / self.case.efficiency, BIG)
        self.row([*holds, (short, 1), (served, -v.size * v.target / 100)], low=0)
        return served

    def _stay(self, v, served, holds, place, begins, ends):
        sessions = []
        gains = []
        for s in self.case.stations:
            slots = range(math.ceil((begins + s.connect) / STEP), ends // STEP)
            is_open = [t for t in slots if t not in s.closed]
            if s.place == place and s.plug in v.plugs and is_open:
                runs = [range(a, b + 1) for a in slots for b in slots if a <= b]
                runs = [run for run in runs if set(run) <= set(is_open)]
                whole = max((run for run in runs if run[0] == is_open[0]), key=len)
                taken = {
                    run: self.column(s.fee, whole=True)
                    for run in ([whole] if s.kind == "smart" else runs)
                }
                self.runs |= {
                    (v.name, s.name, run.start, run.stop): column for run, column in taken.items()
                }
                sessions += [(column, 1) for column in taken.values()]
                gains += self._session(v, s, slots, taken, holds)
        self.row([*sessions, (served, -1)], high=0)
        return holds + gains

    def _session(self, v, s, slots, taken, holds):
        kw = min(s.kw, v.kw)
        slow = min(kw, SLOW_KW) if v.has_curve else kw
        per_kw = HOURS * self.case.efficiency
        gains = []
        on_before = []
        above, is_above = self._above_knee(v, holds)
        for t in slots:
            held = [(column, 1) for run, column in taken.items() if t in run]
            power = self.column(HOURS * s.prices[t], kw)
            booked = self.column(0, kw)
            self.holders[s.name, t] += held
            for name in self._circuits(s.site):
                self.booked[name, t].append((booked, 1))
            self.row([(power, 1), *((column, -kw) for column, _ in held)], high=0)
            self.row([(booked, 1), (power, -1)], low=0)

            given, gives = self._both_ways(s.site, t, power, s.prices[t], kw, min(s.back, v.back))
            self.row([(gives, 1), *((column, -1) for column, _ in held)], high=0)
            self.flows[v.name, s.name, t] = power, given
            gains += [(power, per_kw), (given, -HOURS / self.case.efficiency)]
            draws = self.column(whole=True)
            self.row([(power, 1), (draws, -kw)], high=0)
            self.row([*holds, *gains, (draws, BIG)], high=v.size * v.top / 100 + BIG)
            self.row([*holds, *gains, (gives, -BIG)], low=v.size * self.case.reserve / 100 - BIG)

            # The share of the slot that its energy takes at full speed.
            after, is_after = self._above_knee(v, holds + gains)
            extra = (1 / slow - 1 / kw) / per_kw
            busy = [(power, 1 / kw), (after, extra), (above, -extra)]
            self.row(busy, high=1)
            if s.kind == "fixed":
                goes_on = [(column, -1) for run, column in taken.items() if t in run[:-1]]
                self.row(busy + goes_on, low=0)
                self.row([(booked, 1), *((column, -slow) for column, _ in held)], low=0)
                self.row(
                    [(booked, 1), (is_above, kw), *((column, -kw) for column, _ in held)], low=0
                )
            elif s.least:
                on = self.column(whole=True)
                self.row([(draws, 1), (gives, 1), (on, -1)], high=0)
                self.row([(booked, 1), (draws, -s.least)], low=0)
                for earlier, was_on in on_before:
                    self.row([*earlier, (was_on, -s.least), (on, -s.least)], low=-s.least)
                on_before.append(([(power, 1), (given, 1)], on))
            above = after
            is_above = is_after
        return gains

    def _above_knee(self, v, holds):
        """The kWh that a battery holds above the curve's knee, and whether it has reached that."""
        knee = v.size * KNEE / 100
        above = self.column(0, v.size * v.has_curve)
        is_above = self.column(0, v.has_curve, whole=True)
        if v.has_curve:
            excess = [(above, 1), *((column, -factor) for column, factor in holds)]
            self.row(excess, low=-knee)
            self.row([*excess, (is_above, knee)], high=0)
            self.row([(above, 1), (is_above, -v.size)], high=0)
        return above, is_above


def most_served(case, names):
    model = DutyModel(case, names)
    return round(
        -model.minimum([-(column in model.served) * 1.0 for column in range(len(model.cost))])
    )


def least_cost(case, names):
    """Of serving just these."""
    model = DutyModel(case, names)
    model.row([(column, 1) for column in model.served], low=len(names))
    return model.minimum(model.cost)
