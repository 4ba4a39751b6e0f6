"""A file of prices."""

from functools import cached_property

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
            prices = self._purse.per_kwh(table, column, *self._units_of(column))
            self._purse.saw(money(self.layout.description.currency or ""), table.name)
            if "markup_per_kwh" in table:
                prices = prices + np.nan_to_num(
                    self._beside("markup_per_kwh", column), posinf=np.inf
                )
            self._prices[column] = prices
        return self._prices[column]

    @cached_property
    def export_prices(self) -> Array:
        """[row], NaN where it has none."""
        if "export_price" not in self.table:
            return np.full(len(self.table), np.nan)
        prices = self._beside("export_price", next(iter(self.layout.prices.values())))
        self.table.blame(np.isinf(prices), "export_price", "is not a number; give one")
        return prices

    def _units_of(self, column: int) -> tuple[units.Unit, str | None]:
        """That of a column of prices, and the one that holds if it names none."""
        description = self.layout.description
        unit = units.split_price(self.table.header(column))[1]
        if stated := description.columns.get("price", Described(())).unit or description.unit:
            unit = units.parse(stated, "money").over(unit)
        return unit, self.layout.market.description.unit or self._config.get("price_unit")

    def _beside(self, field: str, column: int) -> Array:
        """Amounts with no unit of their own have that of the prices in a column."""
        of_price, usual = self._units_of(column)
        own = self.table.bound[field].unit
        if not (own.per or own.measure):
            own = own.over(of_price.over(units.parse(usual or "", "money")))
        return self._purse.per_kwh(self.table, field, own, None)
