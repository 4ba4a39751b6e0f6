"""One record of the US Utility Rate Database: energy prices and demand charges."""

import json
import math
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import InputError
from distsolve.io.context import Context
from distsolve.io.horizon import QUARTER, Horizon
from distsolve.io.storage.places import Copy
from distsolve.io.tables.encodings import decode
from distsolve.io.tables.times import DAY

MONTHS = 12
HOURS = 24
SATURDAY = 5
# Parts of a record that change the bill, but not the plan.
NOT_MODELLED = {
    "demandratchetpercentage": "a ratchet",
    "lookbackpercent": "a ratchet",
    "coincidentratestructure": "coincident demand",
    "demandreactivepowercharge": "reactive power",
    "fueladjustmentsmonthly": "fuel adjustments",
    "fixedchargefirstmeter": "fixed charges",
    "mincharge": "a minimum charge",
}
MAY_CHANGE_THE_PLAN = ("a ratchet", "coincident demand")


class MonthlyCharge(NamedTuple):
    period: int | None  # None for the overall peak
    month: str  # such as 2026-03
    price_per_kw: float
    counts: Array  # [slot]
    interval: int  # in slots


class Tariff:
    def __init__(self, place: Copy, context: Context) -> None:
        self.name = place.name
        self._context = context
        try:
            record = json.loads(decode(place.read(), place.name, context))
        except ValueError as error:
            raise (
                error if isinstance(error, InputError) else self._fault(f"not JSON ({error})")
            ) from None
        records = record.get("items", [record]) if isinstance(record, dict) else record
        if not isinstance(records, list) or len(records) != 1 or not isinstance(records[0], dict):
            raise self._fault("it must hold exactly one record of the Utility Rate Database")
        self._record: dict[str, Any] = {key.lower(): value for key, value in records[0].items()}
        self.has_energy = bool(self._record.get("energyratestructure"))
        if not (
            self.has_energy or self._has("demandratestructure") or self._has("flatdemandstructure")
        ):
            raise self._fault("it has neither energyratestructure nor a demand structure")

    def _fault(self, why: str) -> InputError:
        return InputError(f"{self.name}: {why}")

    def _has(self, key: str) -> bool:
        value = self._record.get(key)
        return any(value) if isinstance(value, list) else bool(value)

    def prices(self, horizon: Horizon) -> Array:
        """[slot], per kWh: the mean over each slot."""
        quarters = np.arange(horizon.start // QUARTER + 1, horizon.end / QUARTER) * QUARTER
        cuts = np.unique(np.concatenate([quarters, horizon.edges]))
        period = self._periods("energy", _walls(cuts[:-1], horizon))
        rates = {p: self._rate("energyratestructure", p, "kWh") for p in np.unique(period).tolist()}
        slot = np.searchsorted(horizon.edges, cuts[:-1], "right") - 1
        paid = np.array([rates[p] for p in period.tolist()]) * np.diff(cuts) / horizon.step
        return np.bincount(slot, paid, horizon.slots)

    def charges(self, horizon: Horizon) -> list[MonthlyCharge]:
        """Each calendar month has its own."""
        walls = _walls(horizon.edges[:-1], horizon)
        charges = []
        interval = self._interval(horizon)
        month = np.array([f"{wall:%Y-%m}" for wall in walls])
        by_time = self._periods("demand", walls) if self._has("demandratestructure") else None
        for name in dict.fromkeys(month.tolist()):
            if self._has("flatdemandstructure"):
                period = self._indices("flatdemandmonths", (MONTHS,))[int(name[-2:]) - 1]
                rate = self._rate("flatdemandstructure", int(period), "kW")
                charges.append(MonthlyCharge(None, name, rate, month == name, interval))
            for period in [] if by_time is None else np.unique(by_time[month == name]).tolist():
                rate = self._rate("demandratestructure", period, "kW")
                charges.append(
                    MonthlyCharge(
                        period, name, rate, (month == name) & (by_time == period), interval
                    )
                )
        self._tell_what_is_left_out(horizon)
        return [charge for charge in charges if charge.price_per_kw > 0]

    def _interval(self, horizon: Horizon) -> int:
        """The record's demand window in slots; 1 if it is no whole number of them."""
        minutes = self._record.get("demandwindow")
        slots = 60 * minutes / horizon.step if isinstance(minutes, int | float) else 1.0
        return (
            int(slots) if slots >= 1 and slots % 1 == 0 and DAY % (slots * horizon.step) == 0 else 1
        )

    def _periods(self, kind: str, walls: list[datetime]) -> Array:
        tables = [
            self._indices(f"{kind}{days}schedule", (MONTHS, HOURS))
            for days in ("weekday", "weekend")
        ]
        return np.array([tables[w.weekday() >= SATURDAY][w.month - 1, w.hour] for w in walls])

    def _indices(self, key: str, shape: tuple[int, ...]) -> Array:
        try:
            return np.array(self._record[key], np.int64).reshape(shape)
        except (KeyError, TypeError, ValueError):
            raise self._fault(
                f"{key} is missing, or is not {' by '.join(map(str, shape))} numbers"
            ) from None

    def _rate(self, key: str, period: int, unit: str) -> float:
        try:
            tiers = self._record[key][period if period >= 0 else len(self._record[key])]
            rates = {float(tier.get("rate", 0)) + float(tier.get("adj", 0)) for tier in tiers}
            rate = min(rates)
        except (LookupError, TypeError, ValueError, AttributeError):
            raise self._fault(f"{key} has no rate for period {period}") from None
        if len(rates) > 1:
            raise self._fault(
                f"period {period} of {key} is tiered: its rate depends on the month's use. Keep "
                "only the tier that the site is in"
            )
        stated = {"flatdemandstructure": "flatdemandunit", "demandratestructure": "demandrateunit"}
        given = (
            self._record.get(stated[key], self._record.get("demandunits", unit))
            if key in stated
            else unit
        )
        if (
            str(given).lower() != unit.lower()
            or not math.isfinite(rate)
            or (key in stated and rate < 0)
        ):
            raise self._fault(
                f"period {period} of {key} is {rate:g} per {given}; give a price per {unit}"
            )
        return rate

    def _tell_what_is_left_out(self, horizon: Horizon) -> None:
        parts = list(dict.fromkeys(words for key, words in NOT_MODELLED.items() if self._has(key)))
        matters = any(part in MAY_CHANGE_THE_PLAN for part in parts)
        modelled = self._interval(horizon) * horizon.step / 60
        if self._record.get("demandwindow", modelled) != modelled:
            parts.append(
                f"its demand window of {self._record['demandwindow']} minutes (a slot counts)"
            )
        text = f"{self.name}: not modelled are {', '.join([*parts, 'holidays'])}"
        (self._context.warn if matters else self._context.notes.append)(text)


def _walls(moments: Array, horizon: Horizon) -> list[datetime]:
    return [datetime.fromtimestamp(moment, horizon.zone) for moment in moments.tolist()]
