"""The sites: their power limits, their buildings' loads and their solar, slot by slot."""

from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import InputError
from distsolve.io.horizon import Horizon
from distsolve.io.instance.sites.circuits import read_parents
from distsolve.io.instance.sites.columns import Power, SiteColumns
from distsolve.io.instance.sites.periods import read_periods
from distsolve.io.instance.sources import Sources
from distsolve.io.prices.power_files import PowerFile
from distsolve.io.prices.typical_years import typical_year
from distsolve.io.tables.fields import TABLES, squash
from distsolve.io.tables.sheets import Sheet
from distsolve.io.tables.table import Table

TIMED = ("limit_kw", "base_kw", "solar_kw", "export_limit_kw")  # the columns that change over time


class Sites(NamedTuple):
    ids: list[str]
    of_station: Array  # -1 for none
    parent: Array  # -1 for a meter
    limit_kw: Array  # [site, slot]
    base: Power
    solar: Power
    export_limit_kw: Array  # infinite where none is given
    most_kw: Array = np.empty(0)  # [site], above which its load cannot be

    def with_circuits_below(self, own: Array) -> Array:
        total = own.astype(float)
        above = self.parent
        while (has_one := above >= 0).any():
            np.add.at(total, above[has_one], own[has_one])
            above = np.append(self.parent, -1)[above]
        return total


def read_sites(
    sheet: Sheet | None,
    stations: Table,
    installed_kw: Array,
    sources: Sources,
    horizon: Horizon,
    is_billed: bool,
) -> Sites:
    """`is_billed` says that there are demand charges or storage, for which a site needs no row of
    its own."""
    has_files = any(key in sources.config.values for key in ("loads", "solar"))
    needs_no_limit = is_billed or has_files
    if sheet is not None:
        sites = _from_table(sheet, stations, horizon, needs_no_limit)
    else:
        names = stations.text("site_id")
        if any(names) and not needs_no_limit:
            stations.context.warn(
                f"{stations.name} has a site_id, but no sites table gives a limit"
            )
        empty = np.empty((0, horizon.slots))
        no_power = Power(empty, empty)
        sites = Sites(
            [], np.full(len(stations), -1), np.full(0, -1), empty, no_power, no_power, empty
        )
        sites = _with_meters(sites, names if needs_no_limit else [])
    if sources.config.has_tariff:  # a station without a site is its own meter
        taken = set(sites.ids)
        ids = stations.text("station_id")
        own = [f"{name} (station)" if name in taken else name for name in ids]
        sites = _with_meters(
            sites, [name * (g < 0) for name, g in zip(own, sites.of_station.tolist(), strict=True)]
        )
    _add_files(sites.base, "loads", sites, stations, sources, horizon)
    _add_files(sites.solar, "solar", sites, stations, sources, horizon)
    own_kw = np.bincount(1 + sites.of_station, installed_kw, 1 + len(sites.ids))[1:]
    base = sites.with_circuits_below(sites.base.highest)
    most = np.minimum(
        base + sites.with_circuits_below(own_kw)[:, None], np.maximum(sites.limit_kw, base)
    )
    return sites._replace(most_kw=most.max(axis=1))


def limits_of(sites: Sites, is_billed: bool) -> dict[str, Array]:
    """The table `limits`. A session takes whole slots, so a limit must hold under the highest base
    load in each. A bill is on the mean, so there the difference is taken off the limit instead."""
    if not is_billed:
        return {"limit_kw": sites.limit_kw, "base_kw": sites.base.highest + 0.0}
    spikes = sites.with_circuits_below(sites.base.highest - sites.base.mean)
    base_kw = sites.base.mean - sites.solar.mean
    return {"limit_kw": sites.limit_kw - spikes.round(9), "base_kw": base_kw + 0.0}


def _add_files(
    power: Power, key: str, sites: Sites, stations: Table, sources: Sources, horizon: Horizon
) -> None:
    """Add the readings of the files that a setting lists."""
    for description in sources.config.get(key, ()):
        name = description.site_id or (sites.ids[0] if len(sites.ids) == 1 else None)
        if name not in sites.ids:
            known = (
                f"one of {', '.join(sites.ids[:20])}"
                if sites.ids
                else f"one that {stations.name} has too"
            )
            raise InputError(
                f"{sources.config.name}, {key}: under [[{key}]], give {description.file} a "
                f"site_id, {known}"
            )
        context = stations.context
        year = key == "solar" and typical_year(sources.file(description.file), context)
        if year:
            highest = mean = year.kw(description, horizon, context)
        else:
            sheet = sources.series(key, description, context)
            highest, mean = PowerFile(sheet, description, sources.config, context, key).kw(horizon)
        power.highest[sites.ids.index(name)] += highest
        power.mean[sites.ids.index(name)] += mean


def _with_meters(sites: Sites, names: list[str]) -> Sites:
    """Add sites with neither limit nor base, for the stations that have a name here."""
    index = {name: len(sites.ids) + i for i, name in enumerate(dict.fromkeys(filter(None, names)))}
    of_station = sites.of_station.copy()
    for s, name in enumerate(names):
        of_station[s] = index.get(name, of_station[s])

    def longer(values: Array, blank: float = 0.0) -> Array:
        return np.pad(values, ((0, len(index)), (0, 0)), constant_values=blank)

    parent = np.append(sites.parent, np.full(len(index), -1))
    return Sites(
        [*sites.ids, *index],
        of_station,
        parent,
        longer(sites.limit_kw, np.inf),
        Power(*map(longer, sites.base)),
        Power(*map(longer, sites.solar)),
        longer(sites.export_limit_kw, np.inf),
    )


def _from_table(sheet: Sheet, stations: Table, horizon: Horizon, needs_no_limit: bool) -> Sites:
    table = Table(sheet, stations.context, TABLES["sites"])
    needs_no_limit |= any(field in table for field in TIMED[1:])
    table.require("site_id", *([] if needs_no_limit else ["limit_kw"]))
    ids, site, parent, of_station = _site_ids(table, stations)
    horizon, periods = read_periods(table, site, horizon)
    table.context.stop_if_faulty()
    columns = SiteColumns(table, periods, horizon)
    limit, export_limit = (
        columns.limit(field, tuple(other for other in TIMED if other != field))
        for field in ("limit_kw", "export_limit_kw")
    )
    base, solar = map(columns.power, ("base_kw", "solar_kw"))
    return Sites(ids, of_station, parent, limit, base, solar, export_limit)


def _site_ids(table: Table, stations: Table) -> tuple[list[str], Array, Array, Array]:
    """The ids, the site of each row, the parent of each site, and the site of each station."""
    ids = list(dict.fromkeys(filter(None, table.text("site_id"))))
    index = {name: i for i, name in enumerate(ids)}
    site = np.array([index.get(name, -1) for name in table.text("site_id")], np.int64)
    table.blame(site < 0, "site_id", "is no id; give each row one")
    of_station = stations.lookup("site_id", index, table.name, optional=True)
    used = {squash(ids[g]): ids[g] for g in np.unique(of_station[of_station >= 0])}
    parent = read_parents(table, ids, site)
    for g in np.setdiff1d(site[site >= 0], np.concatenate([of_station, parent])).tolist():
        if twin := used.get(squash(ids[g])):  # its limit would be lost
            table.blame(site == g, "site_id", f"is no station's site; did you mean {twin!r}?")
        elif parent[g] < 0:  # a circuit may have only a building on it
            table.context.warn(f"{table.name}: no station has the site_id {ids[g]!r}")
    return ids, site, parent, of_station
