"""A meter's or an inverter's own export, which is read like a price file."""

import re
from dataclasses import replace

import numpy as np

from distsolve.base.arrays import Array, take
from distsolve.base.errors import InputError
from distsolve.io.context import Context
from distsolve.io.descriptions import Description
from distsolve.io.horizon import Horizon
from distsolve.io.prices.layouts import Layout, open_series
from distsolve.io.prices.markets import Market, usual_step
from distsolve.io.prices.series import SeriesFile
from distsolve.io.prices.slot_means import Series, slot_values
from distsolve.io.settings import Config
from distsolve.io.tables import units
from distsolve.io.tables.across import unpivoted
from distsolve.io.tables.binding import how_to_describe, listing, place_of
from distsolve.io.tables.fields import squash
from distsolve.io.tables.sheets import Sheet, as_text
from distsolve.io.tables.table import Table, show_range
from distsolve.io.tables.times import DAY
from distsolve.io.tables.units import Measure, Unit

UNIT_HEADERS = ("unit", "units", "uom", "unitofmeasure", "einheit", "unite")
KINDS = ("power", "energy")
PRODUCTION = re.compile(r"produ[ck]|generat|yield|erzeug|ertrag", re.I)


def unit_in_cells(table: Table) -> Unit | None:
    """The unit that a column such as UNITS names in every row."""
    for header, cells in zip(table.sheet.headers, table.sheet.columns, strict=True):
        found = (
            {units.parse(as_text(value)) for value in cells.values if value != ""}
            if squash(header) in UNIT_HEADERS
            else set()
        )
        if len(found) == 1 and (unit := found.pop()).measure and unit.measure.kind in KINDS:
            table.context.used.add((table.name, header))
            return unit
    return None


def _measure_in(header: str) -> Measure | None:
    measure = units.parse(header).measure
    return measure if measure and measure.kind in KINDS else None


class PowerFile(SeriesFile):
    noun = "reading"

    def __init__(
        self, sheet: Sheet, given: Description, config: Config, context: Context, key: str
    ) -> None:
        """`key` is the setting that lists the file."""
        table, description = open_series(
            unpivoted(sheet, "value") or sheet, given, Market(), ("time", "end", "days"), context
        )
        table.require("time")
        self._place = place = _value_column(table, description, key == "solar")
        in_cells = unit_in_cells(table)
        header = table.header(place)
        measure = (
            _measure_in(description.unit or "")
            or _measure_in(header)
            or (in_cells and in_cells.measure)
        )
        if not measure:
            raise InputError(
                f"{table.name}, column {header}: no unit. If it holds the energy of each interval, "
                f'{how_to_describe(table.sheet, "value", header, unit="kWh")}; for a power, "kW"'
            )
        self._measure = measure
        super().__init__(Layout(table, description, Market(), {"": place}), config)

    def _column(self, column: int) -> Array:
        return self.table.loose_numbers(column) * self._measure.factor

    def kw(self, horizon: Horizon) -> tuple[Array, Array]:
        """The highest and the mean power in each slot."""
        description = self.layout.description
        intervals = self.intervals("")
        intervals = take(intervals, np.argsort(intervals.start, kind="stable"))
        is_daily = self.is_daily("")
        values = intervals.value * (description.scale or 1.0)
        if self._measure.kind == "energy":
            seconds = intervals.end - intervals.start
            step = usual_step(np.fmax(intervals.start, intervals.end)) or DAY
            values = values * 3600 / np.nan_to_num(seconds % DAY if is_daily else seconds, nan=step)
        self.table.context.stop_if_faulty()
        series = Series("", is_daily, intervals._replace(value=values), [self] * len(values))
        highest, mean = slot_values(series, horizon.days_earlier(description.shift_days or 0))
        self.table.record_as(
            "value", self.table.header(self._place), self._measure.symbol, show_range(mean, "kW")
        )
        return highest, mean


def _value_column(table: Table, description: Description, is_solar: bool) -> int:
    """As described; or else the only one with a unit; or else the only one with numbers. An
    inverter's export may have several, of which one is the production."""
    sheet = table.sheet
    if "value" in description.columns:
        return place_of(sheet, description.columns["value"].names[0])
    taken = {at for each in table.bound.values() for at in (each.place, each.date, each.interval)}
    trial = Table(replace(sheet, described={}), Context(decimal=table.decimal))
    rest = [
        i
        for i in range(len(sheet.headers))
        if i not in taken and np.isfinite(trial.loose_numbers(i)).any()
    ]
    rest = [i for i in rest if _measure_in(sheet.headers[i])] or rest
    if is_solar:
        rest = [i for i in rest if PRODUCTION.search(sheet.headers[i])] or rest
    if len(rest) != 1:
        example = sheet.headers[rest[0]] if rest else "..."
        raise InputError(
            f"{sheet.name}: which of {listing(sheet)} holds the readings? To name it, "
            f"{how_to_describe(sheet, 'value', example)}"
        )
    return rest[0]
