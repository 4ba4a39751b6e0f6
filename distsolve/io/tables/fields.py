"""The columns that the tables may have, and how people spell them."""

import re
import unicodedata
from collections.abc import Mapping
from functools import cache
from typing import NamedTuple


class Field(NamedTuple):
    aliases: tuple[str, ...] = ()
    units: Mapping[str, float] | None = None  # the factor that leads to the field's own unit


KW = {"kw": 1.0, "w": 0.001, "mw": 1000.0}
FIELDS = {
    "station_id": Field(("station",)),
    "vehicle_id": Field(("vehicle",)),
    "site_id": Field(("site",)),
    "chargers": Field(("numberofchargers", "chargercount")),
    "slots": Field(),
    "slot": Field(),
    "power_kw": Field(("power",), KW),
    "max_power_kw": Field(("maxpower", "maximumpower"), KW),
    "limit_kw": Field(("limit", "powerlimit"), KW),
    "energy_kwh": Field(("energy", "energyneeded"), {"kwh": 1.0, "wh": 0.001, "mwh": 1000.0}),
    "markup_per_kwh": Field(("markup",)),
    "zone": Field(("pricezone", "biddingzone")),
    "lat": Field(("latitude",)),
    "lon": Field(("longitude", "lng", "long")),
    "connector": Field(("connectors", "connectortype")),
    "connectors": Field(("connector", "connectortypes")),
    "ready": Field(("readyat", "readytime", "readyfrom")),
    "due": Field(("dueat", "duetime", "dueby")),
    "time": Field(("start", "starttime", "timestamp", "datetime", "from", "validfrom")),
    "end": Field(("endtime", "to", "until", "validto")),
    "price": Field(),
    "from_station": Field(("from", "fromstationid")),
    "to_station": Field(("to", "tostationid")),
    "minutes": Field(
        ("traveltime", "duration"),
        {"min": 1.0, "mins": 1.0, "minutes": 1.0, "h": 60.0, "hours": 60.0, "s": 1 / 60},
    ),
    "km": Field(("distance",), {"km": 1.0, "m": 0.001, "mi": 1.609344, "miles": 1.609344}),
}
BRACKET = re.compile(r"[(\[]([^)\]]*)[)\]]")
HUNDREDTHS = re.compile(r"(?<![a-z])(p|ct|c|cents?|pence|øre|öre|ore|rp|¢)(?![a-z])")


def squash(header: str) -> str:
    return re.sub(r"[\W_]+", "", unicodedata.normalize("NFKC", header).casefold())


class Match(NamedTuple):
    rank: int  # the lower, the closer to the field's own name
    factor: float | None  # None for a unit that is not known


@cache
def match(header: str, name: str) -> Match | None:
    field = FIELDS.get(name, Field())
    bare, units = squash(BRACKET.sub("", header)), field.units or {}
    bracket = squash("".join(BRACKET.findall(header)))
    if squash(header) == squash(name):
        return Match(0, 1.0)
    if name in ("price", "markup_per_kwh") and re.match(rf"{name[:5]}.*[km]wh", squash(header)):
        return Match(0, 1.0)
    for rank, stem in enumerate((squash(name), *field.aliases)):
        if bare == stem:
            return Match(min(rank, 1), units.get(bracket) if bracket and units else 1.0)
        if bare.startswith(stem) and (unit := bare[len(stem) :].removeprefix("in")) in units:
            return Match(1, units[unit])
    return None


@cache
def is_known(header: str) -> bool:
    return any(match(header, name) for name in FIELDS)


def price_factor(header: str) -> float | None:
    """What leads from a header's unit to whole currency per kWh; None if it names no unit."""
    text = header.casefold().replace("_", " ")
    per = 0.001 if "mwh" in text else 1.0 if "kwh" in text else None
    return per and per / (100 if HUNDREDTHS.search(text) else 1)
