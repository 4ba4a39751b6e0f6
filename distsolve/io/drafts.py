"""An instance in the making: tables as columns, and settings."""

import json
from collections.abc import Mapping
from datetime import datetime, timedelta
from types import MappingProxyType
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array, make_table
from distsolve.base.errors import InputError
from distsolve.io.storage import atomic
from distsolve.io.storage.csv_out import FORMULA, encode_table
from distsolve.io.storage.outputs import require_writable
from distsolve.io.storage.places import Place

LAST_FILE = "vehicles.csv"  # without which half a folder is no instance
START = datetime(2026, 3, 10, 12)

Columns = dict[str, Array]


class Draft(NamedTuple):
    tables: dict[str, Columns]
    settings: dict[str, str | float]

    def write(self, place: Place, others: Mapping[str, bytes] = MappingProxyType({})) -> None:
        files = {f"{name}.csv": _csv(columns) for name, columns in self.tables.items()}
        settings = self.settings | ({"drop_apostrophes": True} if self._has_formulas() else {})
        lines = (f"{key} = {json.dumps(value)}\n" for key, value in settings.items())
        files |= {"instance.toml": "".join(lines).encode()} if settings else {}
        marker = {LAST_FILE: files.pop(LAST_FILE)}
        atomic.write_new_folder(place, {**others, **files, **marker})

    def _has_formulas(self) -> bool:
        """Whether some text is written with an apostrophe, so that no spreadsheet runs it."""
        texts = (c for table in self.tables.values() for c in table.values() if c.dtype.kind == "U")
        return any(FORMULA.match(text) for column in texts for text in set(column.tolist()))


def new_folder(out: str) -> Place:
    """Where a draft can be written without replacing anything."""
    place = Place.of(out)
    if place.kind() == "file" or (place.kind() and not atomic.is_unfinished(place, LAST_FILE)):
        raise InputError(f"{place} is there already; give a new or empty folder")
    require_writable(place)
    return place


def _csv(columns: Columns) -> bytes:
    listed = {name: c.tolist() if c.dtype.kind == "U" else c for name, c in columns.items()}
    return encode_table(make_table(listed))


def names(prefix: str, count: int) -> Array:
    return np.array([f"{prefix}{number:0{len(str(count))}}" for number in range(1, count + 1)])


def stamps(minutes: Array) -> Array:
    moments = (START + timedelta(minutes=minute) for minute in minutes.tolist())
    return np.array([moment.isoformat(" ", "minutes") for moment in moments])


def one_day() -> dict[str, str | float]:
    start, end = stamps(np.array([0, 1440])).tolist()
    return {
        "timezone": "Europe/Berlin",
        "start": start,
        "end": end,
        "slot_minutes": 15,
        "currency": "EUR",
    }


def market_prices() -> Array:
    """Hour by hour from the start: peaks in the morning and the evening, dips at noon and night."""
    clock = (START.hour + np.arange(24)) % 24

    def peak(at: float, width: float) -> Array:
        return np.asarray(np.exp(-((((clock - at + 12) % 24 - 12) / width) ** 2)))

    return (
        0.11 + 0.09 * peak(8, 2) + 0.15 * peak(18.5, 2.5) - 0.04 * peak(13, 2) - 0.05 * peak(3, 2.5)
    )
