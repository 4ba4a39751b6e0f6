"""A file of prices."""

import numpy as np

from distsolve.base.arrays import Array
from distsolve.io.prices.amounts import Purse
from distsolve.io.prices.layouts import Layout
from distsolve.io.prices.series import Intervals, SeriesFile
from distsolve.io.settings import Config
from distsolve.io.tables import units
from distsolve.io.tables.currencies import money
from distsolve.io.tables.fields import Described


class PriceFile(SeriesFile):
    noun = "price"

    def __init__(self, layout: Layout, config: Config, purse: Purse) -> None:
        super().__init__(layout, config)
        self._purse = purse
        self._prices: dict[int, Array] = {}

    def intervals(self, name: str) -> Intervals:
        if "currency" in self.table:
            rows = self._series[name][0]
            for label in set(np.array(self.table.text("currency"))[rows].tolist()):
                self._purse.saw(money(label), f"{self.table.name}, {name or 'column currency'}")
        return super().intervals(name)

    def _column(self, column: int) -> Array:
        """Its prices, each with the markup of its row."""
        if column not in self._prices:
            table = self.table
            description = self.layout.description
            unit = units.split_price(table.header(column))[1]
            if stated := description.columns.get("price", Described(())).unit or description.unit:
                unit = units.parse(stated, "money").over(unit)
            otherwise = self.layout.market.description.unit or self._config.get("price_unit")
            prices = self._purse.per_kwh(table, column, unit, otherwise)
            self._purse.saw(money(description.currency or ""), table.name)
            if "markup_per_kwh" in table:
                prices = prices + self._markup(units.parse(otherwise or "", "money"), unit)
            self._prices[column] = prices
        return self._prices[column]

    def _markup(self, usual: units.Unit, of_price: units.Unit) -> Array:
        """One with no unit of its own has that of the price beside it."""
        own = self.table.bound["markup_per_kwh"].unit
        price = of_price.over(usual)
        own = own if own.per or own.measure else own.over(price)
        return np.nan_to_num(
            self._purse.per_kwh(self.table, "markup_per_kwh", own, None), posinf=np.inf
        )
