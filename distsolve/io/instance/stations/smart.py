"""What a station's chargers can do: smart charging, their current, and their supply."""

import re
from collections.abc import Callable

import numpy as np

from distsolve.base.arrays import Array
from distsolve.io.instance.namesakes import PLACEHOLDERS
from distsolve.io.instance.plausible import read_amounts
from distsolve.io.tables.fields import squash
from distsolve.io.tables.sheets import as_text
from distsolve.io.tables.table import Table

OCPI_POWER = re.compile(r"^ac([123])(?:ph|phase|phases|phasesplit)?$")  # as in AC_3_PHASE


def read_chargers(table: Table, power: Array, current_matters: bool) -> dict[str, Array]:
    charging = read_charging(table)
    smart = np.isin(charging, ("smart", "flexible"))
    least = np.zeros(len(table))
    if smart.any():
        least = read_amounts(table, "min_power_kw")
        is_above = smart & (least > power) & (table.loose_numbers("power_kw") == power)
        table.blame(is_above, "min_power_kw", "is above the station's power; lower it")
    supply = {}
    for field in ("voltage", "phases"):  # only `export` needs them, so they stop nothing here
        values = table.loose_numbers(field)
        supply[field] = np.where(np.isfinite(values) & (values > 0), values, np.nan)
        if np.isfinite(supply[field]).any():
            table.record_numbers(field, supply[field])
    current = _one_of(table, "current", ("DC", "AC"), table.warn if current_matters else None)
    phases = [
        OCPI_POWER.fullmatch(squash(as_text(value))) for value in table.cells("current").values
    ]
    of_type = np.array([float(each[1]) if each else np.nan for each in phases])[
        table.cells("current").codes
    ]
    supply["phases"] = np.where(np.isnan(supply["phases"]), of_type, supply["phases"])
    return supply | {
        "smart": (charging == "smart").astype(np.int8),
        "flexible": (charging == "flexible").astype(np.int8),
        "min_power_kw": least * smart,
        "ac": (current == "ac").astype(np.int8),
        "dc": (current == "dc").astype(np.int8),
    }


def read_charging(table: Table) -> Array:
    return _one_of(table, "charging", ("fixed", "smart", "flexible"), table.blame)


def _one_of(
    table: Table, field: str, choices: tuple[str, ...], complain: Callable[..., None] | None
) -> Array:
    """Each row's word in lower case. A column that mostly holds none of the choices is about
    something else. The first choice is the usual one."""
    usual = choices[0]
    other = " nor ".join(choices[1:])
    cells = table.cells(field)
    words = np.array([OCPI_POWER.sub("ac", squash(as_text(value))) for value in cells.values], str)[
        cells.codes
    ]
    is_known = np.isin(words, [squash(each) for each in choices])
    is_strange = ~is_known & ~np.isin(words, list(PLACEHOLDERS))
    if is_strange.sum() > is_known.sum():
        table.context.warn(
            f"{table.name}: the column {table.header(field)!r} mostly holds neither {usual} nor "
            f"{other}, so those stations are taken as {usual}"
        )
    elif complain:
        complain(is_strange, field, f"is neither {usual} nor {other}; give one")
    if is_known.any():
        table.text(field)
    return words
