"""What a station's chargers can do: smart charging, their current, and their supply."""

import numpy as np

from distsolve.arrays import Array
from distsolve.io.instance.plausible import doubt_size
from distsolve.io.tables.fields import squash
from distsolve.io.tables.sheets import as_text
from distsolve.io.tables.table import Table


def read_chargers(table: Table, power: Array, current_matters: bool) -> dict[str, Array]:
    smart = _either(table, "charging", "fixed", "smart", strict=True)
    least = np.zeros(len(table))
    if smart.any():
        least = table.numbers("min_power_kw", default=0.0, low=0)
        is_above = smart & (least > power) & (table.loose_numbers("power_kw") == power)
        table.blame(is_above, "min_power_kw", "is above the station's power; lower it")
        doubt_size(table, "min_power_kw", least)
    supply = {}
    for field in ("voltage", "phases"):  # only `export` needs them, so they stop nothing here
        values = table.loose_numbers(field)
        supply[field] = np.where(np.isfinite(values) & (values > 0), values, np.nan)
        if np.isfinite(supply[field]).any():
            table.record_numbers(field, supply[field])
    return supply | {
        "smart": smart.astype(np.int8),
        "min_power_kw": least * smart,
        "ac": _either(table, "current", "DC", "AC", strict=current_matters).astype(np.int8),
    }


def _either(table: Table, field: str, usual: str, other: str, strict: bool) -> Array:
    """Which rows hold the other word. A column that holds neither is about something else."""
    cells = table.cells(field)
    words = np.array([squash(as_text(value)) for value in cells.values])[cells.codes]
    known = np.isin(words, [squash(usual), squash(other)]) if field in table else words != ""
    if known.any():
        table.text(field)
        if strict:
            table.blame(~known & (words != ""), field, f"is neither {usual} nor {other}; give one")
    elif (words != "").any():
        table.context.notes.append(
            f"{table.name}: the column {table.header(field)!r} holds neither {usual} nor {other}, "
            "so it is ignored"
        )
    return np.asarray(words == squash(other))
