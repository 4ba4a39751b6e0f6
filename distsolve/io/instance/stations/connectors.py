"""Connectors as bit sets: a vehicle fits a station if the two share a bit."""

import re

import numpy as np

from distsolve.base.arrays import Array
from distsolve.data.schema import ANY_CONNECTOR
from distsolve.io import limits
from distsolve.io.tables.fields import squash
from distsolve.io.tables.sheets import as_text
from distsolve.io.tables.table import Table

TYPE_1 = r"(?:sae)?j1772|type?1|t1"
TYPE_2 = r"type?2|t2|mennekes"
# Patterns on squashed text, the more specific first, and the standards that each stands for.
STANDARDS = {
    rf"(?:ccs)?combo2|ccs(?:combo)?(?:{TYPE_2}|2)|(?:{TYPE_2})(?:combo|ccs)": ("CCS2",),
    rf"(?:ccs)?combo1|ccs(?:combo)?(?:{TYPE_1}|1)|(?:{TYPE_1})(?:combo|ccs)|saecombo": ("CCS1",),
    r"ccs(?:combo)?|combo(?:ccs)?": ("CCS1", "CCS2"),
    TYPE_2: ("Type 2",),
    TYPE_1: ("Type 1",),
    r"chademo": ("CHAdeMO",),
    r"nacs|(?:sae)?j3400|tesla": ("NACS",),
    r"gbtac": ("GB/T AC",),
    r"gbtdc": ("GB/T DC",),
    r"gbt": ("GB/T AC", "GB/T DC"),
    r"schuko": ("Schuko",),
    # These say nothing by themselves.
    r"iec62196[23]?|ac|dc|plug|socket|outlet|cable|tethered|connector": (),
    r"steckdose|stecker|kupplung": (),
}
KNOWN = {name for names in STANDARDS.values() for name in names}
AC_ONLY = ("Type 1", "Type 2", "GB/T AC", "Schuko")
DC_ONLY = ("CCS1", "CCS2", "CHAdeMO", "GB/T DC")
MOST_AC_KW = 44  # 63 A on three phases; a stronger Type 2 is one of Tesla's old DC posts
SEPARATOR = re.compile(r"[|,;/+&\n]|\band\b|\bor\b")


def _kinds(text: str) -> list[str]:
    """The standards that a cell names. A name that is not known is a kind of its own."""
    parts = SEPARATOR.split(re.sub(r"(?i)\bGB/T", "GBT", text))
    return [kind for part in parts if squash(part) for kind in _standards(part) or [squash(part)]]


def _standards(part: str) -> list[str]:
    # Words such as "CCS Type2" are two connectors if each is one; "CCS Type 2" is one.
    alone = [_spelt(squash(word)) for word in part.split()]
    is_list = all(alone) and "combo" not in part.casefold()
    return [kind for kinds in alone for kind in kinds] if is_list else _spelt(squash(part))


def _spelt(letters: str) -> list[str]:
    kinds: list[str] = []
    while letters:
        for pattern, standards in STANDARDS.items():
            if found := re.match(pattern, letters):
                kinds = [*kinds, *standards]
                letters = letters[found.end() :]
                break
        else:
            return []
    return kinds


def read_connectors(stations: Table, vehicles: Table) -> tuple[Array, Array, list[str]]:
    """The bit sets of stations and of vehicles, and the name of each bit."""
    bits: dict[str, int] = {}
    offered = _masks(stations, "connector", bits)
    wanted = _masks(vehicles, "connectors", bits)
    _doubt_spelling(vehicles, "connectors", wanted, stations, "connector", offered)
    unknown = ~sum(1 << bit for name, bit in bits.items() if name in KNOWN)
    odd = np.where(offered & unknown, offered, ANY_CONNECTOR)
    _doubt_spelling(stations, "connector", odd, vehicles, "connectors", wanted)
    return offered, wanted, list(bits)


def currents_by_connector(
    table: Table, station: dict[str, Array], names: list[str]
) -> dict[str, Array]:
    """`ac` and `dc`, where the stations' connectors tell what their `current` does not."""
    is_open = (station["ac"] | station["dc"]) == 0
    is_ac, is_dc = (
        is_open
        & (
            station["plugs"] & ~sum(1 << bit for bit, name in enumerate(names) if name in kinds)
            == 0
        )
        for kinds in (AC_ONLY, DC_ONLY)
    )
    is_ac &= station["power_kw"] <= MOST_AC_KW
    if is_ac.any():
        table.context.notes.append(
            f"{table.name}: stations without a current are taken as AC if their connectors are"
        )
    why = "has no current, so it is taken as DC, where max_ac_kw does not count; give it AC or DC"
    table.warn(is_open & ~is_ac & ~is_dc, "station_id", why)
    return {"ac": station["ac"] | is_ac, "dc": station["dc"] | is_dc}


def _masks(table: Table, field: str, bits: dict[str, int]) -> Array:
    table.text(field)
    cells = table.cells(field)
    masks = []
    for value in cells.values:
        own = {bits.setdefault(kind, len(bits)) for kind in _kinds(as_text(value))}
        remedy = "spell each kind one way"
        limits.require(
            f"{table.name}, kinds of connector", len(bits), limits.CONNECTOR_KINDS, remedy
        )
        masks.append(sum(1 << bit for bit in own) or ANY_CONNECTOR)
    return np.asarray(np.array(masks, np.int64)[cells.codes])


def _doubt_spelling(
    table: Table, field: str, masks: Array, other: Table, its_field: str, its_masks: Array
) -> None:
    """Warn of a connector that the other table names nowhere."""
    named = int(np.bitwise_or.reduce(its_masks[its_masks != ANY_CONNECTOR], initial=0))
    if named:
        theirs = ", ".join(repr(as_text(v)) for v in other.cells(its_field).values[:12] if v != "")
        table.warn(
            masks & named == 0,
            field,
            lambda row: (
                f"{as_text(table.cells(field).at(row))!r} matches none in {other.name}, "
                f"which has {theirs}"
            ),
        )
