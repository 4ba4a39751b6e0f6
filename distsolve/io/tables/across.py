"""A table with a row for each day and a column for each hour, turned into a row for each hour."""

import re
from dataclasses import replace

import numpy as np

from distsolve.base.errors import InputError
from distsolve.io.tables.binding import content
from distsolve.io.tables.sheets import Cells, Sheet

HOUR = re.compile(r"(he|hour ?ending|h|hr|hour|stunde)? ?_?(\d\d?)(?::(\d\d))?", re.I)
DATE = re.compile(r"\d{4}-\d\d-\d\d|\d\d?[./]\d\d?[./]\d{4}")
LEAST_COLUMNS = 23  # of the shortest day


def unpivoted(sheet: Sheet, value: str) -> Sheet | None:
    """None if it is no such table. The new columns are Date, a time, and one called `value`."""
    found = {i: each for i, header in enumerate(sheet.headers) if (each := HOUR.fullmatch(header))}
    if len(found) < LEAST_COLUMNS:
        return None
    clocks = [f"{int(each[2]):02}:{each[3] or '00'}" for each in found.values()]
    is_ending = clocks[0] != "00:00"
    clocks[-1] = "24:00" if is_ending and clocks[-1] == "00:00" else clocks[-1]
    kept = [i for i in range(len(sheet.headers)) if i not in found]
    rows = np.repeat(np.arange(len(sheet.lines)), len(found))
    headers = [sheet.headers[i] for i in kept]
    columns = [Cells(sheet.columns[i].values, sheet.columns[i].codes[rows]) for i in kept]
    dated = [n for n, i in enumerate(kept) if content(sheet, i) == "dates"]
    if dated:
        headers[dated[0]] = "Date"
    elif day := DATE.search(sheet.title):
        headers.append("Date")
        columns.append(Cells([day[0]], 0 * rows))
    elif not any(":" in sheet.headers[i] for i in found):
        raise InputError(f"{sheet.name} has a column for each hour, but no date; add a column Date")
    else:
        return None
    hourly = [sheet.columns[i] for i in found]
    offsets = np.cumsum([0, *(len(cells.values) for cells in hourly)])
    codes = np.column_stack([cells.codes for cells in hourly]) + offsets[:-1]
    return replace(
        sheet,
        headers=[*headers, "Time (ending)" if is_ending else "Time", value],
        columns=[
            *columns,
            Cells(clocks, np.tile(np.arange(len(found)), len(sheet.lines))),
            Cells([each for cells in hourly for each in cells.values], codes.ravel()),
        ],
        lines=sheet.lines[rows],
    )
