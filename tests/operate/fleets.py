"""Simulated fleets that follow their plans badly, minute by minute. They share no code with
distsolve.

They drive later and thirstier than planned, charge more slowly, and lose readings and chargers.
Minutes count from `FIRST_DAY`.
"""

import math
import random
from datetime import UTC, datetime, timedelta
from types import SimpleNamespace as Row

from helpers import write

FIRST_DAY = datetime(2026, 3, 1, tzinfo=UTC)
STEP = 15
DAY = 1440
TARIFF = {0: 0.12, 6: 0.28, 10: 0.2, 16: 0.36, 21: 0.22}  # by the hour from which it holds
DOUBT_KWH = 5  # by which a plan may err on a battery whose last readings were lost
KM_PER_DEGREE = 111.195 * 1.3
KM_PER_MINUTE = 0.5


def stamp(minute):
    return (FIRST_DAY + timedelta(minutes=minute)).strftime("%Y-%m-%d %H:%M")


def minute_of(text):
    return (datetime.fromisoformat(text) - FIRST_DAY).total_seconds() / 60


def table(header, rows):
    return " / ".join([header, *(",".join(map(str, row)) for row in rows)])


class Fleet:
    """`sessions` are those of the plan in force, each with its kW by the minute its slots begin."""

    def __init__(self, seed, days):
        self.dice = dice = random.Random(seed)
        self.days = days
        self.sessions = []
        self.paid = 0.0
        self.outages = []
        for day in range(days):
            station = dice.choice(list(self.chargers))
            begins = day * DAY + dice.randrange(DAY)
            charger = dice.randint(1, self.chargers[station])
            self.outages.append(
                Row(plug=(station, charger), begins=begins, ends=begins + dice.randint(30, 300))
            )

    def could_be_saved(self, name, now):
        return True

    def works(self, plug, minute):
        return not any(
            each.plug == plug and each.begins <= minute < each.ends for each in self.outages
        )

    def follow(self, plan):
        power = plan.power.to_pylist() if plan.power else []
        self.sessions = []
        for row in plan.schedule.to_pylist():
            begins, ends = (minute_of(row[name]) for name in ("start", "end"))
            own = [each for each in power if each["vehicle_id"] == row["vehicle_id"]]
            kw = {minute_of(each["start"]): each["power_kw"] for each in own}
            for n in range(0 if own else int(ends - begins) // STEP):
                rest = row["energy_kwh"] * 60 / STEP - n * row["power_kw"]
                kw[begins + n * STEP] = min(row["power_kw"], rest)
            plug = row["station_id"], row["charger"]
            self.sessions.append(
                Row(
                    vehicle=row["vehicle_id"],
                    plug=plug,
                    departs=minute_of(row["depart"]),
                    begins=begins,
                    ends=ends,
                    kw=kw,
                )
            )

    def charge(self, vehicle, session, minute):
        """For a minute, if the charger works and is free."""
        is_free = all(each.plug != session.plug for each in self.vehicles if each is not vehicle)
        vehicle.plug = session.plug if is_free and self.works(session.plug, minute) else None
        if vehicle.plug:
            kw = session.kw.get(minute - minute % STEP, 0) * vehicle.pace
            kwh = min(kw / 60, self.size - vehicle.kwh)
            vehicle.kwh += kwh
            self.paid += kwh * TARIFF[max(hour for hour in TARIFF if hour <= minute % DAY // 60)]

    def write_common(self, folder, start, end, more, known_until):
        """`known_until` is the time until which outages are known."""
        outages = [
            (*each.plug, stamp(each.begins), stamp(each.ends))
            for each in self.outages
            if each.begins <= known_until and each.ends > start
        ]
        write(
            folder,
            toml=f'timezone = "UTC" / start = "{stamp(start)}" / end = "{stamp(end)}" / {more}',
            prices=table(
                "time,price_per_kwh", [(f"{hour:02}:00", price) for hour, price in TARIFF.items()]
            ),
            outages=table("station_id,charger,from,to", outages),
        )

    def write_readings(self, folder, now, vehicles):
        """Only the newest. Returns the vehicles that were read."""
        read = [each for each in vehicles if self.dice.random() < 0.8]
        rows = [
            (
                each.name,
                stamp(now),
                f"{100 * each.kwh / self.size:.4f}%",
                *(each.plug or ("", "")),
                *self.position(each),
            )
            for each in read
        ]
        write(folder, readings=table("vehicle_id,time,soc,station_id,charger,lat,lon", rows))
        return read


class Buses(Fleet):
    """Each has four trips a day, with two layovers at a terminal and a break at the depot."""

    size = 300
    chargers = {"Night": 4, "Spare": 2, "Terminal": 2}  # noqa: RUF012
    places = {"Night": "Depot", "Spare": "Depot", "Terminal": "Terminal"}  # noqa: RUF012
    timetable = (
        (0, 200, "Terminal"),
        (245, 420, "Depot"),
        (540, 720, "Terminal"),
        (765, 930, "Depot"),
    )

    def __init__(self, seed, days):
        super().__init__(seed, days)
        self.keeps_old_trips = seed % 2
        self.vehicles = [self._bus(f"Bus {n}", 330 + 25 * n) for n in range(6)]

    def _bus(self, name, leaves):
        trips = []
        arrives = 0
        for day in range(self.days + 2):
            for begins, ends, to in self.timetable:
                planned = Row(
                    depart=day * DAY + leaves + begins, arrive=day * DAY + leaves + ends, kwh=90
                )
                departs = max(planned.depart, arrives)
                arrives = departs + ends - begins + self.dice.choice([0, 0, 0, 4, 11, 25, 55])
                trips.append(
                    Row(
                        planned=planned,
                        depart=departs,
                        arrive=arrives,
                        to=to,
                        kwh=90 * self.dice.uniform(0.97, 1.12),
                    )
                )
        return Row(
            name=name,
            kwh=0.9 * self.size,
            trips=trips,
            place="Depot",
            plug=None,
            pace=self.dice.uniform(0.88, 1),
            last_empty=-math.inf,
        )

    def position(self, _):
        return "", ""

    def run(self, minute):
        sessions = {
            each.vehicle: each for each in self.sessions if each.begins <= minute < each.ends
        }
        for bus in self.vehicles:
            trip = next((each for each in bus.trips if each.depart <= minute < each.arrive), None)
            session = sessions.get(bus.name)
            if trip and trip.depart == minute:
                bus.left_with = bus.kwh
            if trip:
                bus.kwh = max(bus.kwh - trip.kwh / (trip.arrive - trip.depart), 0)
                bus.place = trip.to
            if bus.kwh < DOUBT_KWH:
                bus.last_empty = minute
            if (
                trip
                or not session
                or self.places[session.plug[0]] != bus.place
                or session.plug != bus.plug
            ):
                bus.plug = None
            sessions[bus.name] = (
                None
                if trip or not session or self.places[session.plug[0]] != bus.place
                else session
            )
        for bus in self.vehicles:
            if sessions[bus.name]:
                self.charge(bus, sessions[bus.name], minute)

    def _as_known(self, trip, now):
        """A trip that is overdue is expected at any moment. Its energy is never told."""
        if trip.depart >= now:
            return trip.planned.depart, trip.planned.arrive
        on_time = trip.depart + trip.planned.arrive - trip.planned.depart
        return trip.depart, trip.arrive if trip.arrive <= now else max(on_time, now + 5)

    def could_be_saved(self, name, now):
        """Whether a bus would get to its next night as far as is known, if it charged at every
        stop."""
        (bus,) = (each for each in self.vehicles if each.name == name)
        if bus.last_empty >= now - now % 60:  # it has happened already, inside the horizon
            return False
        kwh = bus.kwh
        place = bus.place
        free = now
        for trip in [each for each in bus.trips if each.arrive > now][:4]:
            depart, arrive = self._as_known(trip, now)
            if depart >= now:
                slots = max(depart // STEP - math.ceil(free / STEP), 0)
                kwh = min(kwh + slots * STEP / 60 * (200 if place == "Terminal" else 80), self.size)
            kwh -= trip.planned.kwh * min((arrive - now) / (arrive - depart), 1)
            if kwh < DOUBT_KWH:
                return False
            place = trip.to
            free = arrive + max(free - depart, 0) * (depart >= now)
        return True

    def _write_depot(self, folder, trips):
        write(
            folder,
            stations="station_id,place,chargers,power_kw,charging,site_id / Night,Depot,4,80,smart,Meter / "
            "Spare,Depot,2,120,flexible,Meter / Terminal,Terminal,2,200,fixed,",
            sites="site_id,limit_kw / Meter,330",
            vehicles=table(
                "vehicle_id,station_id,battery_kwh,soc,target_soc",
                [(bus.name, "Night", self.size, 90, 90) for bus in self.vehicles],
            ),
            trips=table("vehicle_id,depart,arrive,to,energy_kwh", trips),
        )

    def write(self, folder, now):
        """The horizon starts at the last full hour, and ends at 05:00, twelve hours ahead or
        more."""
        start = now - now % 60
        end = math.ceil((now + 720 - 300) / DAY) * DAY + 300
        self.write_common(folder, start, end, "reserve_soc = 20 / serve_partly = true", now)
        since = start - 300 * self.keeps_old_trips
        known = (
            (bus, trip, *self._as_known(trip, now))
            for bus in self.vehicles
            for trip in bus.trips
            if start - DAY < trip.depart < end
        )
        self._write_depot(
            folder,
            [
                (bus.name, stamp(depart), stamp(arrive), trip.to, trip.planned.kwh)
                for bus, trip, depart, arrive in known
                if arrive >= since
            ],
        )
        return self.write_readings(folder, now, self.vehicles)

    def write_hindsight(self, folder, end):
        self.write_common(folder, 0, end, "reserve_soc = 20 / serve_partly = true", end)
        self._write_depot(
            folder,
            [
                (bus.name, stamp(trip.depart), stamp(trip.arrive), trip.to, trip.kwh)
                for bus in self.vehicles
                for trip in bus.trips
                if trip.arrive < end
            ],
        )


class Taxis(Fleet):
    """Each has one break a day, in which it drives to a station and back. All is on one
    meridian."""

    size = 60
    per_km = 0.2
    chargers = {"North": 2, "Middle": 2, "South": 2}  # noqa: RUF012
    lat = {"North": 52.54, "Middle": 52.5, "South": 52.47}  # noqa: RUF012

    def __init__(self, seed, days):
        super().__init__(seed, days)
        self.vehicles = [
            Row(name=f"Taxi {n}", plug=None, kwh=self.size, visit=None, lat=0, pace=1)
            for n in range(10)
        ]
        self.visits = {
            taxi.name: [self._visit(day) for day in range(days + 2)] for taxi in self.vehicles
        }
        self.lacks = []  # the kWh by which each break has missed its target

    def _visit(self, day):
        dice = self.dice
        ready = day * DAY + dice.randrange(60, 1000, 5)
        return Row(
            ready=ready,
            due=ready + dice.randrange(200, 420, 5),
            lat=round(dice.uniform(52.46, 52.55), 4),
            soc=dice.randint(20, 45),
        )

    def position(self, taxi):
        return ("", "") if taxi.plug else (f"{taxi.lat:.6f}", 13.4)

    def run(self, minute):
        heading = {}
        for taxi in self.vehicles:
            visit = next(
                (each for each in self.visits[taxi.name] if each.ready <= minute < each.due), None
            )
            if visit is not taxi.visit and taxi.visit:
                self.lacks.append(0.8 * self.size - taxi.kwh)
            if visit is not taxi.visit and visit:
                vars(taxi).update(
                    kwh=visit.soc * self.size / 100,
                    lat=visit.lat,
                    pace=self.dice.uniform(0.8, 1),
                    speed=self.dice.uniform(0.75, 1),
                )
            taxi.visit = visit
            own = [
                each
                for each in self.sessions
                if visit and each.vehicle == taxi.name and visit.ready <= each.departs + 1
            ]
            heading[taxi.name] = session = next(
                (each for each in own if each.departs <= minute + 1 and minute < each.ends), None
            )
            if not session or session.plug != taxi.plug:
                taxi.plug = None
            if visit and (session or (own and own[-1].ends <= minute)):
                self._drive(taxi, self.lat[session.plug[0]] if session else visit.lat)
        for taxi in self.vehicles:
            session = heading[taxi.name]
            if session and session.begins <= minute and taxi.lat == self.lat[session.plug[0]]:
                self.charge(taxi, session, minute)

    def _drive(self, taxi, lat):
        reach = KM_PER_MINUTE * taxi.speed / KM_PER_DEGREE
        moved_to = (
            lat if abs(lat - taxi.lat) <= reach else taxi.lat + math.copysign(reach, lat - taxi.lat)
        )
        taxi.kwh -= abs(moved_to - taxi.lat) * KM_PER_DEGREE * self.per_km * 1.15
        taxi.lat = moved_to

    def _write_town(self, folder, visits):
        kinds = {"North": "50,fixed,", "Middle": "22,smart,Hub", "South": "50,fixed,"}
        write(
            folder,
            stations=table(
                "station_id,chargers,lat,lon,power_kw,charging,site_id",
                [(name, 2, self.lat[name], 13.4, kinds[name]) for name in kinds],
            ),
            sites="site_id,limit_kw / Hub,33",
            vehicles=table(
                "vehicle_id,lat,lon,battery_kwh,soc,target_soc,kwh_per_km,ready,due",
                [
                    (
                        name,
                        each.lat,
                        13.4,
                        self.size,
                        each.soc,
                        80,
                        self.per_km,
                        stamp(each.ready),
                        stamp(each.due),
                    )
                    for name, each in visits
                ],
            ),
        )

    def write(self, folder, now):
        """The table has each taxi's present or next break. An outage is announced half an hour
        ahead."""
        start = now - now % 60
        self.write_common(
            folder, start, start + 2 * DAY, "drive_back = true / reserve_soc = 5", now + 30
        )
        self._write_town(
            folder,
            [
                (name, next(each for each in visits if each.due > now))
                for name, visits in self.visits.items()
            ],
        )
        return self.write_readings(
            folder, now, [each for each in self.vehicles if each.visit and each.visit.due > now]
        )

    def write_hindsight(self, folder, end):
        self.write_common(folder, 0, end, "drive_back = true / reserve_soc = 5", end)
        self._write_town(
            folder,
            [
                (name, each)
                for name, visits in self.visits.items()
                for each in visits
                if each.due <= end
            ],
        )
