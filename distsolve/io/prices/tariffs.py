"""The price of each station in each slot of the clock form."""

from collections.abc import Sequence

import numpy as np

from distsolve.base.arrays import Array, stack, take
from distsolve.base.errors import InputError
from distsolve.io import limits
from distsolve.io.descriptions import Source
from distsolve.io.horizon import Horizon
from distsolve.io.prices.amounts import Purse
from distsolve.io.prices.layouts import lay_out, zone_name
from distsolve.io.prices.price_files import PriceFile
from distsolve.io.prices.series import SeriesFile
from distsolve.io.prices.slot_means import Series, slot_values
from distsolve.io.prices.urdb import Tariff
from distsolve.io.settings import Config
from distsolve.io.tables.binding import how_to_describe
from distsolve.io.tables.table import Table
from distsolve.io.tables.times import show

MOST_ZONES_LISTED = 40


class Tariffs:
    """A station pays the sum of its *layers*: the price files together, and each fee's file."""

    def __init__(
        self,
        sources: Sequence[Source],
        stations: Table,
        config: Config,
        purse: Purse,
        tariff: Tariff | None,
        is_flat: Array,
    ) -> None:
        """The stations that are `is_flat` have a price of their own, and need none from here."""
        self._config = config
        self._context = stations.context
        currency = config.get("currency")
        layouts = [lay_out(*source, currency, self._context) for source in sources]
        files = [PriceFile(layout, config, purse) for layout in layouts]
        self._context.stop_if_faulty()
        fees = [[file] for file in files if file.layout.description.add]
        prices = [file for file in files if not file.layout.description.add]
        has_tariff = tariff and tariff.has_energy
        self._stations = len(stations)
        if has_tariff and prices:
            raise InputError(
                f"{config.name}: both tariff and prices give energy prices; keep one, or mark the "
                "price files as fees with add = true"
            )
        if not (prices or has_tariff or is_flat.all()):
            if fees:
                raise InputError(f"{config.name}, prices: every file is a fee; add the prices too")
            stations.blame(
                ~is_flat,
                "price",
                "is no price, and there is no table prices; give one, or add prices.csv",
            )
        self._layers = [_Layer(each, stations, is_flat) for each in (prices, *fees) if each]
        self._context.stop_if_faulty()

    def horizon(self) -> Horizon:
        config = self._config
        step = 60 * self._config.get("slot_minutes", 15.0)
        dated = next((layer.dated for layer in self._layers if layer.dated), [])
        priced = [take(each.intervals, np.isfinite(each.intervals.value)) for each in dated]
        start = config.get("start", min((p.start[0] for p in priced if len(p.row)), default=None))
        end = config.get("end", max((p.end.max() for p in priced if len(p.row)), default=None))
        if start is None or end is None:
            if dated:
                raise InputError(f"{dated[0].label}: no price is published")
            raise InputError(f"{config.name}: a daily or flat price has no span; set start and end")
        zone = config.get("timezone")
        slots = (end - start) / step
        span = f"{config.name}: the horizon from {show(start, zone)} to {show(end, zone)}"
        limits.require_horizon(span, slots, self._stations, "correct start, end or slot_minutes")
        if slots < 1 - 1e-9:
            hint = "correct start or end" if "end" in config.values else "the prices end there"
            raise InputError(f"{span} holds no slot; {hint}")
        if slots - int(slots + 1e-9) > 1e-6:
            self._context.notes.append(f"{span} ends with part of a slot, which is not used")
        return Horizon(float(start), step, int(slots + 1e-9), zone)

    def prices(self, horizon: Horizon) -> Array:
        """[station, slot], per kWh, without a US tariff's."""
        means: list[dict[str, Array]] = [{} for _ in self._layers]
        for layer, of_layer in zip(self._layers, means, strict=True):
            for key, series in layer.series.items():
                with self._context.gathering():
                    of_layer[key] = slot_values(series, horizon)[1]
        self._context.stop_if_faulty()
        total = np.zeros((self._stations, horizon.slots))
        for layer, mean in zip(self._layers, means, strict=True):
            total += np.array([0 * total[0] if key is None else mean[key] for key in layer.used])
        return total

    def export_prices(self, horizon: Horizon, usual: Array) -> Array:
        """[station, slot]. `usual`, [slot], holds where the price files give none."""
        prices = np.tile(usual, (self._stations, 1))
        for layer in self._layers:
            for key, series in layer.series.items():
                by_file: dict[SeriesFile, Array] = {
                    file: file.export_prices for file in layer.files
                }
                if np.isnan(np.concatenate(list(by_file.values()))).all():
                    continue
                rows = zip(series.files, series.intervals.row.tolist(), strict=True)
                given = np.array([by_file[file][row] for file, row in rows])
                mean, share = (
                    slot_values(
                        series._replace(intervals=series.intervals._replace(value=each)), horizon
                    )[1]
                    for each in (np.nan_to_num(given), np.isfinite(given) * 1.0)
                )
                prices[[each == key for each in layer.used]] = mean + (1 - share) * usual
        return prices


class _Layer:
    """Files that continue each other, in time or by zone."""

    def __init__(self, files: list[PriceFile], stations: Table, is_flat: Array) -> None:
        self.files = files
        self._parts: dict[str, list[tuple[PriceFile, str]]] = {}
        for file in files:
            for name in file.names:
                self._parts.setdefault(_key(name), []).append((file, name))
        self.used = self._choose(stations, is_flat)  # for each station, the key of its series
        stations.context.stop_if_faulty()
        self.series = {key: self._join(key) for key in dict.fromkeys(self.used) if key is not None}
        self.dated = [each for each in self.series.values() if not each.daily]

    def _choose(self, stations: Table, is_flat: Array) -> list[str | None]:
        """The series of each station: its own, its zone's, or the only one."""
        parts = self._parts
        files = self.files
        folded = {key.casefold(): key for key in parts}
        by_station = {_key(n) for f in files if f.layout.key == "station_id" for n in f.names}
        by_column = {_key(n) for f in files if f.layout.key is None for n in f.names}
        only = next(iter(parts)) if len(parts) == 1 and not by_station else None

        def of_zone(zone: str) -> str | None:
            if zone in parts:
                return zone
            return folded.get(zone.casefold()) or folded.get(zone_name(zone).casefold())

        def choose(station: str, zone: str) -> str | None:
            if station in by_station or (station in by_column and of_zone(zone) is None):
                return station
            found = of_zone(zone)
            return only if found is None and (not zone or only == "") else found

        ids, zones = (map(_key, stations.text(field)) for field in ("station_id", "zone"))
        used = list(map(choose, ids, zones))
        names = sorted({name for file in files for name in file.names} - {""})
        listed = ", ".join(names[:MOST_ZONES_LISTED]) + ", ..." * (len(names) > MOST_ZONES_LISTED)
        sources = ", ".join(file.table.name for file in files)
        remedy = f"add them, or give the station one of the zones {listed}"
        if by_column and names and "zone" not in stations and len(files) == 1:
            remedy += (
                ". If those columns are no zones and one is the price, "
                f"{how_to_describe(files[0].table.sheet, 'price', names[-1])}"
            )
        stations.blame(
            np.array([key is None for key in used]) & ~is_flat,
            "station_id" if by_station or "zone" not in stations else "zone",
            f"has no prices in {sources}; {remedy}",
        )
        return [None if flat else key for key, flat in zip(used, is_flat, strict=True)]

    def _join(self, key: str) -> Series:
        parts = self._parts[key]
        daily = {file.is_daily(name) for file, name in parts}
        if len(daily) > 1:
            names = " and ".join(file.table.name for file, _ in parts)
            raise InputError(
                f"{names} give {key!r} both a daily tariff and dated prices; "
                "keep one, or mark a fee with add = true"
            )
        pieces = [file.intervals(name) for file, name in parts]
        files = [file for (file, _), piece in zip(parts, pieces, strict=True) for _ in piece.row]
        intervals = stack(pieces)
        order = np.argsort(intervals.start, kind="stable")
        return Series(key, daily.pop(), take(intervals, order), [files[i] for i in order.tolist()])


def _key(name: str) -> str:
    return name.removeprefix("BZN|")
