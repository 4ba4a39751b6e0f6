"""How people spell the columns that `data/columns` declares."""

import re
import unicodedata
from collections.abc import Iterator, Sequence
from datetime import tzinfo
from fnmatch import fnmatchcase
from functools import cache
from typing import NamedTuple

from distsolve.data.columns import COLUMNS
from distsolve.io.tables import units
from distsolve.io.tables.units import BRACKET, MEASURES, Unit


class Field(NamedTuple):
    kind: str = ""  # a measure's kind, "time" or "money"
    names: str = ""
    everyday: str = ""


# Other names that mean a column, whatever it holds.
ALIASES = {
    "station_id": "station",
    "vehicle_id": "vehicle",
    "site_id": "site",
    "chargers": "numberofchargers chargercount",
    "power_kw": "power",
    "max_power_kw": "maxpower maximumpower",
    "limit_kw": "limit powerlimit",
    "energy_kwh": "energy energyneeded energyused energyconsumed",
    "min_power_kw": "minpower minimumpower",
    "max_ac_kw": "maxac maxacpower",
    "max_dc_kw": "maxdc maxdcpower",
    "opens": "opensat openfrom openingtime openinghours",
    "closes": "closesat openuntil opento opentill closingtime",
    "session_fee": "startfee connectionfee feepersession",
    "months": "month",
    "base_kw": "base baseload",
    "solar_kw": "solar solarpower pv pvpower",
    "export_limit_kw": "exportlimit feedinlimit",
    "discharge_kw": "discharge dischargepower maxdischarge",
    "storage_id": "storage",
    "delivered_kwh": "delivered energydelivered deliveredenergy",
    "charge_point_id": "chargepoint chargeboxid chargingstationid",
    "connector_id": "evseid",
    "known": "knownat knownfrom",
    "reserve_soc": "reserve",
    "peak_so_far_kw": "peaksofar",
    "min_energy_kwh": "minenergy minimumenergy",
    "battery_kwh": "battery batterycapacity batterysize",
    "soc": "stateofcharge currentsoc initialsoc arrivalsoc startsoc socstart startstateofcharge",
    "target_soc": "soctarget targetstateofcharge endsoc socend endstateofcharge",
    "min_soc": "socmin minimumsoc",
    "kwh_per_km": "consumption",
    "model": "vehiclemodel",
    "current": "currenttype powertype",
    "price_per_kw": "price rate demandcharge",
    "from": "start starttime",
    "to": "end endtime until",
    "markup_per_kwh": "markup",
    "zone": "pricezone biddingzone",
    "lat": "latitude",
    "lon": "longitude lng long",
    "connector": "connectors connectortype",
    "connectors": "connector connectortypes",
    "ready": "readyat readytime readyfrom",
    "due": "dueat duetime dueby",
    "time": "start starttime timestamp datetime from validfrom",
    "end": "endtime to until validto",
    "connect_minutes": "connecttime connectiontime plugintime",
    "max_soc": "socmax maximumsoc",
    "depart": "departure departuretime departat start starttime",
    "arrive": "arrival arrivaltime arriveat end endtime",
    "to_place": "to destination tolocation endplace endlocation tostop endstop tostation",
    "from_place": "from origin fromlocation startplace startlocation fromstop startstop",
    "trip_id": "trip",
    "depart_soc": "departuresoc socatdeparture handoversoc",
    "from_station": "from fromstationid",
    "to_station": "to tostationid",
    "minutes": "traveltime duration",
    "km": "distance tripdistance distancedriven distancetravelled distancetraveled",
}
# Names that count only where the cells bear them out.
EVERYDAY_NAMES = {
    "depart": """depart departure departs departed start started starts begin tripstart tripbegin
        leave leaves pullout ignitionon abfahrt départ vertrek salida partenza""",
    "arrive": """arrive arrival arrives arrived end ended ends stop stopped finish tripend tripstop
        pullin ignitionoff ankunft arrivée arrivee aankomst llegada arrivo""",
    "ready": """ready arrival arrive arrives arrived arriving eta return returns returned back
        available earliest earlieststart notbefore plugin pluggedin plugged connect connected
        connection checkin timein parked windowstart sessionstart chargestart chargingstart ankunft
        rückkehr arrivée arrivee aankomst ankomst llegada arrivo""",
    "due": """due departure depart departs departed departing etd leave leaves leaving deadline
        needed required readyby availableuntil availableto availabletill latest latestend finishby
        plugout unplug unplugged disconnect disconnected disconnection checkout timeout pullout
        windowend sessionend chargeend chargingend abfahrt départ vertrek avgang afgang salida
        partenza""",
    "time": """start starts begin deliverystart periodstart intervalstart hour hourbeginning
        timeofday period interval timestart zeit uhrzeit von""",
    "end": """end ends stop till validuntil deliveryend periodend intervalend hourending
        hourend he intervalending periodending timeend bis""",
    "date": "date day datum deliverydate tradingdate operatingday",
    "days": "day weekday weekdays dayofweek daysofweek daytype dow wochentag tage",
}
KIND_OF_UNIT = {
    "": "",
    "kW": "power",
    "kWh": "energy",
    "%": "percentage",
    "kWh/km": "consumption",
    "min": "duration",
    "km": "distance",
    "money/kWh": "money",
    "money/kW": "demand price",
    "time": "time",
    "days": "days",
}
UNITS = {name: each.unit for columns in COLUMNS.values() for name, each in columns.items()}
UNITS["date"] = "time"  # it is no column of its own, and dates the times beside it
FIELDS = {
    name: Field(KIND_OF_UNIT[unit], ALIASES.get(name, ""), EVERYDAY_NAMES.get(name, ""))
    for name, unit in UNITS.items()
}
TABLES = {table: list(columns) for table, columns in COLUMNS.items()}
SLOT_TABLES = {
    "stations": ["station_id", "chargers"],
    "vehicles": ["vehicle_id", "station_id", "slots"],
}
METERED = ("base_kw", "solar_kw")  # powers that may be given as the energy of each interval
OWN, ALIAS, EVERYDAY = range(3)
# What may stand around an everyday name for a time: "Planned arrival time", "Date of departure".
BEFORE_TIME = ["", *"planned scheduled expected estimated next time timeof date dateof".split()]
AFTER_TIME = ["", *"timestamp datetime time date day at by from zeit szeit datum sdatum".split()]


class Described(NamedTuple):
    """A column as the user describes it. No names means that the table lacks the field."""

    names: tuple[str, ...]  # several for a time: the date, then the time
    unit: str | None = None
    timezone: tzinfo | None = None


class Match(NamedTuple):
    rank: int  # OWN, ALIAS or EVERYDAY
    unit: Unit


def squash(header: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


def _spellings(letters: str, name: str) -> Iterator[tuple[int, int]]:
    """The rank and the length of each of the field's names with which a header's letters begin."""
    field = FIELDS.get(name, Field())
    for rank, names in ((OWN, [name.replace("_", "")]), (ALIAS, field.names.split())):
        yield from ((rank, len(each)) for each in names if letters.startswith(each))
    before, after = (BEFORE_TIME, AFTER_TIME) if field.kind == "time" else ([""], [""])
    for lead in filter(letters.startswith, before):
        for word in field.everyday.split():
            if letters.startswith(word, len(lead)):
                stop = len(lead) + len(word)
                yield from ((EVERYDAY, stop + len(x)) for x in after if letters.startswith(x, stop))


@cache
def match(header: str, name: str) -> Match | None:
    kind = FIELDS.get(name, Field()).kind
    if header == name and kind != "money":
        return Match(OWN, Unit())
    if kind == "money":
        return _match_money(header, name)
    if not kind and "wh" in header.casefold() and units.split_price(header)[1].money:
        return None  # "Zone ($/MWh)" holds prices
    bare = unicodedata.normalize("NFKC", BRACKET.sub(" ", header))
    letters = squash(bare)
    brackets = " ".join(BRACKET.findall(header))
    for rank, length in _spellings(letters, name):
        tail = _after(bare, length)
        if length == len(letters) or _is_unit(tail, kind):
            rank = (
                OWN
                if squash(header) == squash(name)
                else max(rank, ALIAS * (length < len(letters)))
            )
            return Match(rank, units.parse(f"{tail} {brackets}", kind))
    return Match(OWN, Unit()) if squash(header) == squash(name) else None


def _after(text: str, letters: int) -> str:
    """What follows so many letters and digits."""
    for i, letter in enumerate(text):
        letters -= len(squash(letter))
        if letters <= 0:
            return text[i + 1 :]
    return ""


def _is_unit(tail: str, kind: str) -> bool:
    unit = units.parse(re.sub(r"^in(?=[a-z])", "", tail, flags=re.I), kind)
    if kind == "time":
        return not unit.unknown and bool(unit.zone or unit.ending or squash(tail) == "local")
    if kind == "demand price":
        return unit.per is MEASURES["kw"] and not unit.unknown
    is_right = unit.measure is not None and unit.measure.kind in (kind, "percentage")
    return bool(kind) and is_right and not unit.unknown and not unit.per


def _match_money(header: str, name: str) -> Match | None:
    word = name.partition("_")[0]
    if not squash(header).startswith(word):
        return None
    if name == "export_price" and not re.search("price|rate|tariff|per|/", header, re.I):
        return None  # "Export (kWh)" holds readings
    stem, unit = units.split_price(header)
    if units.price_factor(unit) is not None:
        return Match(OWN, unit)
    is_bare = squash(BRACKET.sub("", stem)).removesuffix("in") in (word, squash(name))
    return (
        Match(OWN if squash(BRACKET.sub("", header)) == name else ALIAS, unit) if is_bare else None
    )


def unit_in(header: str, name: str) -> Unit:
    """The unit in the header of a column that is known to hold the field."""
    kind = FIELDS.get(name, Field()).kind
    if found := match(header, name):
        return found.unit
    if kind == "money":
        return units.split_price(header)[1]
    said = units.words(
        re.sub(r"(?<=[a-z])(?=UTC|GMT|[kM]Wh?$|(?<!k)Wh?$)", " ", BRACKET.sub(" ", header))
    )
    # Outside brackets a unit is the last word, or the last two: "hour ending", "kWh delivered".
    tail = [word for word in said[-2:] if _is_unit(word, kind)]
    if kind == "time" and not re.search("ending", header, re.I):
        tail = [word for word in tail if units.parse(word, kind).zone]
    return units.parse(" ".join([*tail, *BRACKET.findall(header)]), kind)


@cache
def is_known(header: str) -> bool:
    return header in FIELDS or any(match(header, name) for name in FIELDS)


def columns_named(headers: Sequence[str], name: str) -> list[int]:
    """The columns that a description means. It may hold `*`, and alternatives after `|`."""

    def folded(text: str) -> str:
        return re.sub(r"[\s_]+", "", text.casefold()).replace("[", "(").replace("]", ")")

    patterns = [folded(each) for each in name.split("|")]
    for fits in (
        lambda header: header == name,
        lambda header: any(fnmatchcase(folded(header), each) for each in patterns),
        lambda header: folded(BRACKET.sub("", header)) in patterns,
        lambda header: header.startswith(f"{name} ("),
    ):
        if found := [i for i, header in enumerate(headers) if fits(header)]:
            return found
    return []
