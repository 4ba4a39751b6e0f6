"""Where a price file keeps what: by its description, its market, or its headers."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from distsolve.base.errors import InputError
from distsolve.io.context import Context
from distsolve.io.descriptions import Description, Filter
from distsolve.io.prices.markets import Market, recognise
from distsolve.io.tables import units
from distsolve.io.tables.across import unpivoted
from distsolve.io.tables.binding import bind, content, how_to_describe, listing, no_column, place_of
from distsolve.io.tables.currencies import money
from distsolve.io.tables.fields import Described, columns_named, match
from distsolve.io.tables.sheets import Cells, Sheet, as_text, cells_of
from distsolve.io.tables.table import Table

FIELDS = ("time", "end", "days", "zone", "station_id", "markup_per_kwh", "export_price", "currency")
USUAL_CURRENCY = "EUR"  # of a file that offers several, when none is set


@dataclass(frozen=True)
class Layout:
    table: Table
    description: Description
    market: Market
    prices: dict[str, int]  # the column of each series; "" if it has no name
    key: str | None = None  # the field that names each row's series


def lay_out(sheet: Sheet, given: Description, currency: str | None, context: Context) -> Layout:
    given = given.over(Description(columns=sheet.described))
    if by_hour := unpivoted(sheet, "price"):
        context.used.update((sheet.name, header) for header in sheet.headers)
        sheet = by_hour
    market = recognise(sheet) or Market()
    # The market's unit is only for a header that has none, so it stays apart.
    description = given.over(replace(market.description, unit=None))
    table, description = open_series(sheet, description, market, FIELDS, context)
    if "time" not in table and (other := _times_across(table.sheet) or _always(table.sheet)):
        context.used.update(
            (sheet.name, header) for header in sheet.headers if other.name != sheet.name
        )
        return lay_out(other, given, currency, context)
    table.require("time")
    sheet = table.sheet

    has_stations = "station_id" in table and not table.cells("station_id").blank().all()
    key = "station_id" if has_stations else "zone" if "zone" in table else None
    prices = _price_columns(table, description, market, key, currency)
    if market.name:
        taken = "a column for each zone" if market.wide else table.header(*prices.values())
        context.notes.append(f"{sheet.name} is read as an export of {market.name}: took {taken}")
    is_explained = market.name or "price" in description.columns
    quiet = range(len(sheet.headers)) if is_explained else prices.values()
    context.quiet.update((sheet.name, sheet.headers[i]) for i in quiet)
    return Layout(table, description, market, prices, key)


def open_series(
    sheet: Sheet, description: Description, market: Market, fields: Sequence[str], context: Context
) -> tuple[Table, Description]:
    """The rows that count, with their times bound."""
    sheet = _filtered(sheet, description.where, market.prefer, context)
    table = Table(replace(sheet, described=description.columns), context, fields)
    table.decimal = description.decimal or table.decimal
    if "time" not in table and "end" in table:  # stamps that end their interval
        table.bound["time"] = table.bound.pop("end")
        description = replace(description, stamp="end")
    if "time" in table:
        date = table.bound["time"].date
        if date is not None and "time" not in description.columns:
            context.hints.append(
                f"{sheet.name}: took the date from {table.header(date)!r}, and the time from "
                f"{table.header('time')!r}"
            )
        table.split_spans("time", "end")
    return table, description


def _always(sheet: Sheet) -> Sheet | None:
    """Flat prices: a table with no times at all, and at most one row for each station or zone."""
    keys = [
        sheet.columns[each.place].codes for each in bind(sheet, ("zone", "station_id")).values()
    ]
    distinct = len(np.unique(keys, axis=1).T) if keys else 1
    if distinct < len(sheet.lines) or any(content(sheet, i) for i in range(len(sheet.headers))):
        return None
    if "time" in sheet.described or not bind(sheet, ["price"]):
        return None
    midnight = Cells(["00:00"], np.zeros(len(sheet.lines), np.int64))
    return replace(sheet, headers=[*sheet.headers, "time"], columns=[*sheet.columns, midnight])


def _filtered(sheet: Sheet, where: Filter, prefer: Filter, context: Context) -> Sheet:
    present = {name: each for name, each in prefer.items() if columns_named(sheet.headers, name)}
    for name, wanted in {**present, **where}.items():
        place = place_of(sheet, name)
        cells = sheet.columns[place]
        header = sheet.headers[place]
        texts = list(map(as_text, cells.values))
        folded = {each.casefold() for each in wanted}
        keep = np.array([text.casefold() in folded for text in texts], bool)[cells.codes]
        context.used.add((sheet.name, header))
        if name in where and len(keep) and not keep.any():
            raise InputError(
                f"{sheet.name}: no row has {header} = {' or '.join(wanted)}; "
                f"it holds {', '.join(texts[:12])}"
            )
        if len(keep) and not keep.any():
            context.warn(
                f"{sheet.name}: every row has the {header} {', '.join(texts[:12])}, but the usual "
                f"prices have {wanted[0]}; download those"
            )
        if keep.any() and not keep.all():
            sheet = sheet.rows(np.flatnonzero(keep))
            kept = ", ".join(map(as_text, sheet.columns[place].values))
            context.notes.append(f"{sheet.name}: took only the rows whose {header} is {kept}")
    return sheet


def _price_columns(
    table: Table, description: Description, market: Market, key: str | None, currency: str | None
) -> dict[str, int]:
    sheet = table.sheet
    described = description.columns.get("price", Described(()))
    taken = {at for each in table.bound.values() for at in (each.place, each.date, each.interval)}
    rest = [i for i, header in enumerate(sheet.headers) if header and i not in taken]
    if described.names:
        priced = columns_named(sheet.headers, described.names[0])
        priced = priced or [place_of(sheet, described.names[0])]
    else:
        priced = [i for i in rest if match(sheet.headers[i], "price")]
        with_unit = [i for i in priced if units.price_factor(_unit(sheet, i))]
        priced = with_unit or priced
    if market.wide and priced:
        return _by_zone(sheet, priced)
    if priced:
        title = columns_named(sheet.headers, market.zone_header) if market.zone_header else []
        table.context.used.update((sheet.name, sheet.headers[i]) for i in title)
        name = sheet.headers[title[0]] if title else ""
        return {name: _in_one_currency(sheet, priced, description.currency or currency)}
    rest = [i for i in rest if _unit(sheet, i).per or content(sheet, i) != "clock"]
    if key is not None or not rest:
        raise InputError(no_column(sheet, "price"))
    return _by_zone(sheet, rest)


def _unit(sheet: Sheet, place: int) -> units.Unit:
    return units.split_price(sheet.headers[place])[1]


def zone_name(header: str) -> str:
    return re.sub(r"(?<=.)[ _]+price$", "", units.split_price(header)[0], flags=re.I) or header


def _by_zone(sheet: Sheet, places: list[int]) -> dict[str, int]:
    """Each column under its zone's name, or under its whole header where two share a name."""
    names = [zone_name(sheet.headers[i]) for i in places]
    if len(set(names)) < len(names):
        names = [
            sheet.headers[i] if names.count(n) > 1 else n
            for n, i in zip(names, places, strict=True)
        ]
    if len(set(names)) < len(names):
        raise InputError(f"{sheet.name}: two columns have the same zone, among {listing(sheet)}")
    return dict(zip(names, places, strict=True))


def _in_one_currency(sheet: Sheet, places: list[int], currency: str | None) -> int:
    """Of the same prices in several currencies, the column in the plan's."""
    if len(places) == 1:
        return places[0]
    offered = {kind.name: i for i in places if (kind := _unit(sheet, i).money)}
    if len(offered) < len(places):
        twins = " and ".join(repr(sheet.headers[i]) for i in places)
        raise InputError(
            f"{sheet.name}: the columns {twins} both hold a price; keep one, or "
            f"{how_to_describe(sheet, 'price', sheet.headers[places[-1]])}"
        )
    wanted = money(currency or USUAL_CURRENCY)
    fitting = [
        i for name, i in offered.items() if wanted and (k := money(name)) and k.codes & wanted.codes
    ]
    if len(fitting) != 1:
        raise InputError(
            f"{sheet.name} has no prices in {currency or 'just one currency'}; "
            f"set currency to {' or '.join(offered)}"
        )
    return fitting[0]


def _times_across(sheet: Sheet) -> Sheet | None:
    """A matrix with a row for each zone and a column for each time, turned the usual way."""
    if len(sheet.headers) < 2 or not all(re.search(r"\d:\d\d|\d{4}", h) for h in sheet.headers[1:]):
        return None
    rows = range(len(sheet.lines))
    names = [as_text(sheet.columns[0].at(row)) for row in rows]
    series = [cells_of(column.at(row) for column in sheet.columns[1:]) for row in rows]
    return replace(
        sheet,
        name=f"{sheet.name} (rows and columns swapped)",
        headers=["time", *names],
        columns=[cells_of(sheet.headers[1:]), *series],
        lines=np.arange(2, len(sheet.headers) + 1),
    )
