"""Which services run on which dates."""

from collections.abc import Sequence
from datetime import date, datetime

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import InputError
from distsolve.timetable.feed import Feed

WEEKDAYS = "monday tuesday wednesday thursday friday saturday sunday"
A_DATE = "a date such as 20251015"
ADDED = 1  # the exception_type; 2 is removed
SEARCHED_DAYS = 3660  # of the calendar, for the dates that have service
NAMED_DATES = 3


def _ordinal(text: str) -> int:
    return datetime.strptime(text.replace("-", ""), "%Y%m%d").toordinal()


class Calendar:
    def __init__(self, feed: Feed, services: Sequence[str]) -> None:
        """It knows only these services."""
        if not (feed.has("calendar.txt") or feed.has("calendar_dates.txt")):
            raise InputError("the feed has neither calendar.txt nor calendar_dates.txt")
        self._count = len(services)
        weekly = feed.table(
            "calendar.txt", f"service_id start_date end_date {WEEKDAYS}", may_lack=True
        )
        weekly = weekly.rows(np.flatnonzero(weekly.places_in("service_id", services) >= 0))
        self._service = weekly.places_in("service_id", services)
        self._first = weekly.required("start_date", _ordinal, A_DATE)
        self._last = weekly.required("end_date", _ordinal, A_DATE)
        self._on_weekday = [weekly.numbers(day) == 1 for day in WEEKDAYS.split()]
        dated = feed.table("calendar_dates.txt", "service_id date exception_type", may_lack=True)
        dated = dated.rows(np.flatnonzero(dated.places_in("service_id", services) >= 0))
        self._excepted = dated.places_in("service_id", services)
        self._date = dated.required("date", _ordinal, A_DATE)
        self._is_added = dated.required("exception_type") == ADDED

    def running(self, day: date) -> Array:
        """[service]"""
        ordinal = day.toordinal()
        runs = np.zeros(self._count, bool)
        is_in_force = (self._first <= ordinal) & (ordinal <= self._last)
        runs[self._service[is_in_force & self._on_weekday[day.weekday()]]] = True
        runs[self._excepted[self._date == ordinal]] = self._is_added[self._date == ordinal]
        return runs

    def no_service(self, day: date) -> InputError:
        """The error for a date without service, which names those that have some."""
        edges = np.concatenate([self._first, self._last, self._date[self._is_added]]).astype(int)
        days = []
        if len(edges):
            middle = int(np.clip(day.toordinal(), edges.min(), edges.max()))
            first = max(edges.min(), middle - SEARCHED_DAYS)
            span = range(first, min(edges.max(), middle + SEARCHED_DAYS) + 1)
            days = [each for each in map(date.fromordinal, span) if self.running(each).any()]
        if not days:
            return InputError("the feed's calendar has no date on which a bus runs")
        nearest = sorted(sorted(days, key=lambda each: abs(each - day))[:NAMED_DATES])
        return InputError(
            f"no bus runs on {day}. The feed has service on {len(days):,} dates from {days[0]} to "
            f"{days[-1]}; the nearest are {', '.join(map(str, nearest))}"
        )
