"""One grammar for what a header says beside its name: unit, currency and time zone.

    header  =  name  [unit]  { "(" unit ")" }
    unit    =  any of:  measure | money | ("/" | "per") measure | "%" | time zone | "ending"

`parse` reads a unit. Where a name ends is known for a field (see `fields`); `split_price` finds
it for the column of a price zone, whose name may be anything.
"""

import re
import unicodedata
from dataclasses import dataclass, replace
from functools import cache, reduce
from typing import NamedTuple

from distsolve.io.tables import zones
from distsolve.io.tables.currencies import Money, money


class Measure(NamedTuple):
    symbol: str
    kind: str
    factor: float  # to kWh, kW, minutes or km


_MEASURES = {
    "kwh kwhr kwhs": Measure("kWh", "energy", 1.0),
    "wh": Measure("Wh", "energy", 0.001),
    "mwh mwhr": Measure("MWh", "energy", 1000.0),
    "kw kilowatt kilowatts": Measure("kW", "power", 1.0),
    "w watt watts": Measure("W", "power", 0.001),
    "mw megawatt megawatts": Measure("MW", "power", 1000.0),
    "min mins minute minutes minuten": Measure("min", "duration", 1.0),
    "h hr hrs hours std stunden": Measure("h", "duration", 60.0),
    "s sec secs second seconds sek sekunden": Measure("s", "duration", 1 / 60),
    "km kilometer kilometers kilometre kilometres": Measure("km", "distance", 1.0),
    "m meter meters metre metres": Measure("m", "distance", 0.001),
    "mi mile miles": Measure("mi", "distance", 1.609344),
    "fraction": Measure("fraction", "percentage", 100.0),
    "% pct percent percentage prozent": Measure("%", "percentage", 1.0),
}
MEASURES = {name: measure for names, measure in _MEASURES.items() for name in names.split()}
CONSUMPTIONS = {
    each.symbol.casefold(): each
    for each in (
        Measure("kWh/km", "consumption", 1.0),
        Measure("kWh/100km", "consumption", 0.01),
        Measure("Wh/km", "consumption", 0.001),
        Measure("kWh/mi", "consumption", 1 / MEASURES["mi"].factor),
        Measure("Wh/mi", "consumption", 0.001 / MEASURES["mi"].factor),
    )
}
PER = ("/", "per", "pro", "par", "je")
ENDING = ("ending", "ended", "end", "he")
FILLERS = frozenset(
    """in of hour interval period beginning starting start local time wall clock iso unix epoch
    hh mm ss yyyy yy dd hhmm optional""".split()
)
PRICE_WORDS = frozenset(
    "price prices preis prix cost rate tariff markup fee net gross brutto netto in".split()
)
SHORT = 3  # letters; a word this short may as well be a zone's name: Zone C, CT, GR

BRACKET = re.compile(r"[(\[]([^)\]]*)[)\]]")
WORD = re.compile(
    rf"{zones.NAMED}|(?i:UTC|GMT) ?[+−-] ?\d\d?(?::?\d\d)?|[+−-]\d\d:\d\d"
    r"|\d+(?:[.,]\d+)? ?%|(?<![A-Za-z])[A-Z]{1,2}\$|[^\W\d_]+|\d+|[/%$¢-¥฿₠-₿]"
)
GLUED = (  # "K Wh", pricePerKwh, SpotPriceEUR, Price_cpkWh
    (re.compile(r"(?<![^\W_])([km])[ _](wh?)(?![^\W_])", re.I), r"\1\2"),
    (re.compile(r"(?<=[^\W\d_])(per)?([km]whr?)(?![a-z])", re.I), r" \1 \2"),
    (re.compile(r"(?<![a-z])(c|ct|cents?|eur|usd|gbp)p +(?=[km]wh)", re.I), r"\1/"),
    (re.compile(r"(price|markup)(?=[a-z]{2})", re.I), r"\1 "),
)


@dataclass(frozen=True)
class Unit:
    measure: Measure | None = None
    money: Money | None = None
    per: Measure | None = None
    zone: tuple[str, ...] = ()
    ending: bool = False  # a stamp ends its interval
    unknown: tuple[str, ...] = ()
    garbled: bool = False  # an unknown word stands on either side of "per"

    def over(self, other: "Unit") -> "Unit":
        """This unit, with the other's parts where it has none."""
        per = self.per or (None if self.measure else other.per)
        measure = self.measure or (None if self.per else other.measure)
        return replace(self, measure=measure, money=self.money or other.money, per=per)


def words(text: str) -> list[str]:
    text = unicodedata.normalize("NFKC", text)
    for pattern, replacement in GLUED:
        text = pattern.sub(replacement, text)
    return WORD.findall(text)


@cache
def parse(text: str, kind: str = "") -> Unit:
    """The column's `kind` settles the words that have two meanings, such as CT and SEK."""
    if kind == "consumption" and (measure := CONSUMPTIONS.get(_as_rate(text))):
        return Unit(measure)
    unit = Unit()
    said = words(text)
    for i, word in enumerate(said):
        lower = word.casefold()
        before = said[i - 1].casefold() if i else ""
        if kind == "time":
            unit = _with_time_word(unit, word)
        elif before in PER and lower in MEASURES:
            unit = replace(unit, per=MEASURES[lower])
        elif kind in ("money", "demand price") and before not in PER and (found := money(word)):
            if not (unit.money and unit.per):  # in "$/MWh, CT" the last word is a place
                unit = replace(unit, money=_joined(unit.money, found))
        elif lower in MEASURES:
            unit = replace(unit, measure=MEASURES[lower])
        elif lower not in PER and lower not in FILLERS:
            following = said[i + 1].casefold() if i + 1 < len(said) else ""
            is_numerator = following == "/" and lower not in PRICE_WORDS and not unit.money
            garbled = (before in PER and not unit.per) or is_numerator
            unit = replace(unit, unknown=(*unit.unknown, word), garbled=unit.garbled or garbled)
    return unit


def _as_rate(text: str) -> str:
    return re.sub(r"[\s_]", "", text.casefold()).replace("per", "/").replace("mile", "mi")


def symbols(kind: str) -> list[str]:
    """The units of one kind, its own first."""
    known = (each for each in (*MEASURES.values(), *CONSUMPTIONS.values()) if each.kind == kind)
    return list(dict.fromkeys(each.symbol for each in known))


def _with_time_word(unit: Unit, word: str) -> Unit:
    if zones.is_zone(word):
        return replace(unit, zone=(*unit.zone, word))
    if word.casefold() in ENDING:
        return replace(unit, ending=True)
    if word.casefold() in FILLERS or word.casefold() in MEASURES or not word.isalpha():
        return unit
    return replace(unit, unknown=(*unit.unknown, word))


def _joined(first: Money | None, second: Money) -> Money:
    """As in "EUR ct" and "c€"."""
    if first is None:
        return second
    hundredths = first.hundredths or second.hundredths
    return Money(f"{first.name} {second.name}", first.codes or second.codes, hundredths)


@cache
def split_price(header: str) -> tuple[str, Unit]:
    """The name in a header of prices, and its unit."""
    brackets = [(found.start(), parse(found[1], "money")) for found in BRACKET.finditer(header)]
    brackets = [(at, unit) for at, unit in brackets if unit.money or unit.per or unit.measure]
    brackets = [(at, unit) for at, unit in brackets if unit.money and unit.per][:1] or brackets
    name = header[: brackets[0][0]] if brackets else header
    parts = [unit for _, unit in brackets]

    said = words(re.sub(r"(?<=[a-z])(?=[A-Z]{3}$)", " ", BRACKET.sub(" ", header)))
    first, stop = _measure_among(said)
    if not any(part.money for part in parts):
        first = _money_before(said, first, has_measure=first < stop)
    if first < stop:
        parts.append(parse(" ".join(said[first:stop]), "money"))
        name = name if brackets else _before(header, "".join(said[:first]))
    parts.append(Unit(money=_money_apart(said, first, stop)))
    unit = reduce(Unit.over, parts)
    return name.strip(), replace(unit, garbled=any(part.garbled for part in parts))


def _measure_among(said: list[str]) -> tuple[int, int]:
    """The span of words such as "per kWh", or a closing "%"; else an empty span at the end."""
    lower = [word.casefold() for word in said]
    energy = [i for i, w in enumerate(lower) if w in MEASURES and MEASURES[w].kind == "energy"]
    if not energy:
        is_percentage = bool(lower) and MEASURES.get(lower[-1]) is MEASURES["%"]
        return len(said) - is_percentage, len(said)
    first = energy[-1]
    if first > 1 and lower[first - 1].isdigit() and lower[first - 2] in PER:  # per 100 kWh
        first -= 1
    return first - (first > 0 and lower[first - 1] in PER), energy[-1] + 1


def _money_before(said: list[str], first: int, has_measure: bool) -> int:
    """Where the money begins that stands before this word. There may be two words: "EUR ct"."""
    taken: Money | None = None
    while first and (found := money(said[first - 1])):
        word = said[first - 1]
        is_code_or_sign = word.upper() in found.codes or not word.isalpha()
        is_long = len(word) > SHORT and (first > 1 or has_measure)
        follows_price = first > 1 and said[first - 2].casefold() in PRICE_WORDS
        is_evident = is_code_or_sign or is_long or follows_price or said[first : first + 1] == ["/"]
        if not is_evident or (taken and taken.hundredths == found.hundredths):
            break
        first = first - 1
        taken = found
    return first


def _money_apart(said: list[str], first: int, stop: int) -> Money | None:
    """As in "price per kWh in cents" and "rate in pence with VAT per kWh"."""
    for i, word in enumerate(said if first < stop else ()):
        found = money(word)
        follows_price = i > 0 and said[i - 1].casefold() in PRICE_WORDS
        if found and (i >= stop or (follows_price and len(word) > 1)):
            return found
    return None


def _before(header: str, letters: str) -> str:
    """The start of the header that holds these letters."""
    wanted = sum(map(str.isalnum, letters))
    counted = (i + 1 for i, letter in enumerate(header) if letter.isalnum())
    ends = [0, *counted]
    return header[: ends[min(wanted, len(ends) - 1)]]


def price_factor(unit: Unit) -> float | None:
    """What leads from the unit to whole currency per kWh; None if it names no energy."""
    energy = unit.per or unit.measure
    if energy is None or energy.kind != "energy":
        return None
    return 1 / energy.factor / (100 if unit.money and unit.money.hundredths else 1)


def demand_price_factor(unit: Unit) -> float:
    """What leads from the unit to whole currency per kW."""
    power = unit.per or unit.measure
    return 1 / (power.factor if power else 1) / (100 if unit.money and unit.money.hundredths else 1)


def describe(unit: Unit) -> str:
    energy = unit.per or unit.measure
    if unit.money:
        return f"{unit.money.name}/{energy.symbol}" if energy else unit.money.name
    return "" if energy is None else f"per {energy.symbol}" if unit.per else energy.symbol
