"""Recognise a market's export by its headers. The markets are data: see markets.toml."""

import tomllib
from dataclasses import dataclass, field, replace
from functools import cache
from pathlib import Path

import numpy as np

from distsolve.io.context import Context
from distsolve.io.descriptions import Description, Filter, read_description, read_filter
from distsolve.io.tables import stamps
from distsolve.io.tables.fields import FIELDS, TABLES, Described, columns_named
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table
from distsolve.io.tables.zones import named


@dataclass(frozen=True)
class Market:
    name: str = ""
    description: Description = field(default_factory=Description)
    needs: tuple[str, ...] = ()
    prefer: Filter = field(default_factory=dict)
    longest_step: float | None = None
    wide: bool = False
    zone_header: str | None = None


@cache
def _markets() -> list[Market]:
    markets = []
    text = Path(__file__).with_name("markets.toml").read_text(encoding="utf-8")
    for name, entry in tomllib.loads(text).items():
        keys = ("needs", "longest_step", "wide", "zone_header")
        own = {key: entry.pop(key) for key in keys if key in entry}
        prefer = read_filter(entry.pop("prefer", {}))
        markets.append(Market(name, read_description(entry), prefer=prefer, **own))
    return markets


def recognise(sheet: Sheet) -> Market | None:
    """The market whose export this is, with a description of just the columns that it has."""

    def has(*names: str) -> bool:
        return all(columns_named(sheet.headers, name) for name in names)

    if all(header in FIELDS or header.startswith("price_per_") for header in sheet.headers):
        return None  # spares our own layout the reading of the list
    for market in _markets():
        columns = market.description.columns
        if has(*columns["time"].names, *columns["price"].names, *market.needs):
            if market.longest_step and not _step(sheet, market) <= 60 * market.longest_step:
                continue
            # A market's other columns have their own meanings, whatever they are called.
            present = dict.fromkeys(TABLES["prices"], Described(()))
            present |= {name: each for name, each in columns.items() if has(*each.names)}
            del present["currency"]
            return replace(market, description=replace(market.description, columns=present))
    return None


def _step(sheet: Sheet, market: Market) -> float:
    table = Table(replace(sheet, described=market.description.columns), Context(), ["time"])
    moments = stamps.read_times(table, "time", named("+00"), market.description.date_order)
    return usual_step(moments.before) or np.inf


def usual_step(moments: np.ndarray) -> float:
    """The commonest step, so that a missing row leaves a gap and stretches no price."""
    steps, times = np.unique(np.diff(np.unique(moments[~np.isnan(moments)])), return_counts=True)
    return float(steps[times.argmax()]) if len(steps) else 0.0
