"""Columns of money per kWh, and the one currency that all of a plan's amounts must share."""

from dataclasses import replace

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import InputError
from distsolve.io.context import Context
from distsolve.io.settings import Config
from distsolve.io.tables import currencies, units
from distsolve.io.tables.binding import how_to_describe
from distsolve.io.tables.currencies import SIGNS, Money, money
from distsolve.io.tables.table import Table, show_range
from distsolve.io.tables.units import MEASURES, Unit

# In these a kWh costs well under 5, and seldom under a tenth of a cent.
HARD_CURRENCIES = frozenset(["EUR", "GBP", "USD", "CHF", "AUD", "CAD", "NZD"])
LIKELY_PRICES = (0.001, 5.0)
OWN_AMOUNTS = (
    "cost_per_km",
    "markup_per_kwh",
    "move_cost",
    "shortfall_cost_per_kwh",
    "export_price_per_kwh",
    "wear_cost_per_kwh",
)  # settings in the plan's currency


class Purse:
    """Reads amounts, and remembers in which currencies they came."""

    def __init__(self, config: Config, context: Context) -> None:
        self._config = config
        self._context = context
        self._seen: dict[Money, str] = {}  # and where

    def saw(self, kind: Money | None, where: str) -> None:
        if kind and kind.codes:
            self._seen.setdefault(kind._replace(hundredths=False), where)

    def per_kwh(self, table: Table, field: str | int, unit: Unit, otherwise: str | None) -> Array:
        """Whole currency for a kWh. `otherwise` is the unit of a header that names none."""
        header = table.header(field)
        name = field if isinstance(field, str) else "price"
        where = f"{table.name}, column {header}"
        remedy = (
            how_to_describe(table.sheet, name, header, unit="ct/kWh") + ", or whichever unit it has"
        )
        named = unit.per or unit.measure
        if named is MEASURES["%"]:
            raise InputError(f"{where}: a percentage (%) is no amount; give the amount for a kWh")
        label = self._config.get("currency", "")
        if unit.garbled and not (label and label.casefold() in header.casefold()):
            raise InputError(f"{where}: unknown unit; {remedy}")
        if named and named.kind != "energy":
            if named.kind != "power" or not unit.money or "price_unit" not in self._config.values:
                raise InputError(f"{where}: {named.symbol} is no unit for a price; {remedy}")
            self._context.warn(f"{where}: {named.symbol} is no unit for a price; took price_unit")
            unit = replace(unit, measure=None, per=None)
        unit = unit.over(units.parse(otherwise or "", "money"))
        factor = units.price_factor(unit)
        if factor is None:
            raise InputError(
                f'{where}: no unit; set price_unit = "per_kwh" or "per_mwh" in instance.toml, '
                f"or {remedy}"
            )
        self.saw(unit.money, where)
        text = "".join(each for each in table.cells(field).values if isinstance(each, str))
        for sign in filter(text.__contains__, SIGNS):
            self.saw(money(sign), where)
        values = table.loose_numbers(field)
        values = values / round(1 / factor) if factor < 1 else values * factor
        table.context.used.add((table.name, header))
        table.record_as(
            name,
            header,
            units.describe(unit),
            show_range(values, "per kWh"),
        )
        return np.asarray(values)

    def per_kw(self, table: Table, field: str, optional: bool) -> Array:
        """NaN for a blank, where that is allowed."""
        unit = table.bound[field].unit if field in table else Unit()
        where = f"{table.name}, column {table.header(field)}"
        per = unit.per or unit.measure
        if "kva" in table.header(field).casefold():
            self._context.warn(
                f"{where}: a kVA is taken as a kW; divide the price by your power factor, and call "
                "it kW"
            )
        elif (unit.garbled and not unit.measure) or (per and per.kind != "power"):
            raise InputError(f"{where}: unknown unit; give the price of one kW of peak")
        self.saw(unit.money, where)
        values = table.numbers(field, low=0, default=np.nan if optional else None)
        return values * units.demand_price_factor(unit)

    def currency(self) -> str | None:
        """The plan's. Raises if the amounts contradict each other, as none is ever converted."""
        label = self._config.get("currency")
        seen = list(self._seen)
        codes = currencies.common(seen)
        if not codes:
            places = " and ".join(f"{kind.name} ({self._seen[kind]})" for kind in seen[:6])
            raise InputError(f"the prices are in {places}; convert them to one currency")
        if not seen:
            return label and str(label)
        found = min(codes) if len(codes) == 1 else seen[0].name
        stated = money(label) if label else None
        if stated is None or currencies.common([*seen, stated]):
            return str(label or found)
        clash = f"{self._seen[seen[0]]} is in {found}, but currency is {label}"
        if own := [key for key in OWN_AMOUNTS if self._config.get(key)]:
            raise InputError(f"{clash}; give {own[0]} in {found} too, and set currency to that")
        self._context.warn(f"{clash}; nothing is converted, so the plan is in {found}")
        return found

    def doubt_level(self, prices: Array, currency: str | None) -> None:
        """Warn of prices that look a hundred or a thousand times too high or too low."""
        kind = money(currency or "")
        paid = np.abs(prices[prices != 0])
        if kind and kind.codes & HARD_CURRENCIES and len(paid):
            usual = float(np.sort(paid)[len(paid) // 2])
            if not LIKELY_PRICES[0] <= usual <= LIKELY_PRICES[1]:
                self._context.warn(
                    f"a kWh usually costs {usual:,.4g} {currency} here, which is not believable; "
                    "check the unit of the prices and of any markup"
                )
