"""The layouts of price files: the markets' own exports, and ours."""

import re
from dataclasses import dataclass, field, replace
from zoneinfo import ZoneInfo

import numpy as np

from distsolve.errors import InputError
from distsolve.io.context import Context
from distsolve.io.tables.fields import match, price_factor, squash
from distsolve.io.tables.sheets import Cells, Sheet, as_text, cells_of
from distsolve.io.tables.table import Table

ENTSOE_CLOCKS = {"CET": "Europe/Brussels", "EET": "Europe/Helsinki", "WET": "Europe/Lisbon"}


@dataclass(frozen=True)
class Layout:
    """Where a file keeps what. Columns are given by their place."""

    sheet: Sheet
    time: int
    prices: dict[str, int]  # the series that each column holds; "" if it has no name
    end: int | None = None
    key: int | None = None  # the column that names each row's series
    by_station: bool = False
    zone: ZoneInfo | None = None
    date_order: str | None = None
    decimal: str | None = None
    currency: str | None = None
    factors: dict[int, float] = field(default_factory=dict)  # where the header does not say


def recognise(sheet: Sheet, currency: str | None, context: Context) -> Layout:
    names = [squash(header) for header in sheet.headers]
    if names[0].startswith("mtu"):
        return _entsoe(sheet, context)
    if names[0] in ("datumvon", "startdate") and any("€/MWh" in each for each in sheet.headers):
        return _smard(sheet, german=names[0] == "datumvon")
    if "timestamp" in names and any(name.startswith("lbmp") for name in names):
        return _nyiso(sheet)
    if "periodfrom" in names:
        return _octopus(sheet, context)
    if "pricearea" in names and any(name.endswith("utc") for name in names):
        return _energi(sheet, currency, context)
    return _own(sheet, context)


def _columns(sheet: Sheet, pattern: str) -> list[int]:
    return [i for i, header in enumerate(sheet.headers) if re.search(pattern, header, re.I)]


def _column(sheet: Sheet, pattern: str, what: str) -> int:
    if found := _columns(sheet, pattern):
        return found[0]
    raise InputError(f"{sheet.name}: no column {what}; use the market's file as it came")


def _entsoe(sheet: Sheet, context: Context) -> Layout:
    clock = re.search(r"\((UTC|[CEW]ET)", sheet.headers[0])
    if clock is None:
        raise InputError(f"{sheet.name}, column {sheet.headers[0]}: unknown clock; export in UTC")
    price = _column(sheet, "day-ahead price", "Day-ahead Price")
    for column in _columns(sheet, "^sequence$"):
        cells = sheet.columns[column]
        others = [i for i, value in enumerate(cells.values) if re.search("[2-9]", str(value))]
        if 0 < len(others) < len(cells.values):
            context.notes.append(f"{sheet.name}: took Sequence 1, the coupled day-ahead auction")
            sheet = sheet.rows(np.flatnonzero(~np.isin(cells.codes, others)))
    spans, codes = sheet.columns[0]
    halves = [[*re.split(r" [-–] ", str(span)), ""] for span in spans]
    start, end = (Cells([half[i] for half in halves], codes) for i in (0, 1))
    sheet = replace(
        sheet, headers=[*sheet.headers, sheet.headers[0]], columns=[start, *sheet.columns[1:], end]
    )
    name = "".join(sheet.headers[i] for i in _columns(sheet, r"^BZN\|")[:1])
    currency = re.search(r"([A-Z]{3})/MWh", sheet.headers[price])
    return Layout(
        sheet,
        time=0,
        end=len(sheet.headers) - 1,
        prices={name: price},
        key=next(iter(_columns(sheet, "^area$")), None),
        zone=ZoneInfo(ENTSOE_CLOCKS.get(clock[1], "UTC")),
        date_order="dmy",
        currency=currency and currency[1],
        factors={price: 0.001},
    )


def _smard(sheet: Sheet, german: bool) -> Layout:
    # Its end times are wrong when the clocks go forward, so the even spacing stands in for them.
    prices = {sheet.headers[i].partition("[")[0].strip(): i for i in _columns(sheet, "€/MWh")}
    berlin, decimal = ZoneInfo("Europe/Berlin"), "," if german else "."
    return Layout(sheet, 0, prices, zone=berlin, decimal=decimal, currency="EUR")


def _nyiso(sheet: Sheet) -> Layout:
    return Layout(
        sheet,
        time=_column(sheet, "^time.?stamp", "Time Stamp"),
        prices={"": _column(sheet, "^lbmp", "LBMP")},
        key=_column(sheet, "^name$", "Name"),
        zone=ZoneInfo("America/New_York"),
        date_order="mdy",
        currency="USD",
    )


def _octopus(sheet: Sheet, context: Context) -> Layout:
    price = _column(sheet, "import", "Agile Import price")
    if _columns(sheet, "export"):
        context.notes.append(
            f"{sheet.name}: took {sheet.headers[price]}, which is what charging pays"
        )
    return Layout(
        sheet,
        time=_column(sheet, "^period.?from", "Period from"),
        end=next(iter(_columns(sheet, "^period.?to")), None),
        prices={"": price},
        zone=ZoneInfo("Europe/London"),
        date_order="dmy",
        currency="GBP",
        factors={price: 0.01},
    )


def _energi(sheet: Sheet, currency: str | None, context: Context) -> Layout:
    _column(sheet, "price.?(dkk|eur)$", "SpotPriceEUR")
    offered = {sheet.headers[i][-3:].upper(): i for i in _columns(sheet, "price.?(dkk|eur)$")}
    wanted = currency_code(currency) or ("EUR" if "EUR" in offered else "DKK")
    if wanted not in offered:
        raise InputError(
            f"{sheet.name} has no prices in {currency}; set currency to {' or '.join(offered)}"
        )
    price = offered[wanted]
    how = "as currency says" if currency else "as no currency is set"
    context.notes.append(f"{sheet.name}: took {sheet.headers[price]}, {how}")
    return Layout(
        sheet,
        time=_column(sheet, "utc$", "HourUTC"),
        prices={"": price},
        key=_column(sheet, "^price.?area$", "PriceArea"),
        zone=ZoneInfo("UTC"),
        currency=wanted,
        factors={price: 0.001},
    )


def currency_code(label: str | None) -> str | None:
    return label and {"€": "EUR", "£": "GBP", "$": "USD"}.get(label, label.upper())


def _own(sheet: Sheet, context: Context) -> Layout:
    fields = ("time", "end", "zone", "station_id")
    table = Table(sheet, context, fields, warn=False)
    if "time" not in table.columns and (turned := _times_across(sheet)):
        return _own(turned, context)
    table.require("time")
    time, end = table.columns["time"], table.columns.get("end")
    key = table.columns.get("station_id", table.columns.get("zone"))
    if "station_id" in table.columns and table.cells("station_id").blank().all():
        key = table.columns.get("zone")
    rest = [i for i, name in enumerate(sheet.headers) if name and i not in table.columns.values()]
    priced = [i for i in rest if match(sheet.headers[i], "price")]
    if len(priced) > 1:
        twins = " and ".join(sheet.headers[i] for i in priced)
        raise InputError(f"{sheet.name}: the columns {twins} both hold a price; keep one")
    if priced:
        Table(sheet, context, [*fields, "price"])  # for its warnings
        by_station = key is not None and key == table.columns.get("station_id")
        return Layout(sheet, time, {"": priced[0]}, end, key, by_station)
    if key is not None or not rest:
        raise InputError(
            f"{sheet.name}: no column price_per_kwh or price_per_mwh; add it, or rename one of: "
            + ", ".join(sheet.headers[:12])
        )
    wide = {_without_unit(sheet.headers[i]): i for i in rest}
    if len(wide) < len(rest):
        raise InputError(f"{sheet.name}: two columns have the same zone; keep one")
    return Layout(sheet, time, wide, end)


def _without_unit(header: str) -> str:
    if price_factor(header) is None:
        return header
    return re.sub(
        r"\s*[(\[][^(\[]*wh[)\]].*|[ _]*(price[ _])?per[ _][km]wh$", "", header, flags=re.I
    )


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
