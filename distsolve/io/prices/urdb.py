"""One record of the US Utility Rate Database: energy prices and demand charges."""

import calendar
import json
import math
import re
from collections.abc import Callable
from contextlib import suppress
from datetime import datetime
from typing import Any, NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.base.errors import InputError
from distsolve.io.context import Context
from distsolve.io.horizon import QUARTER, Horizon
from distsolve.io.prices.tiers import Tier, as_steps, within_reach
from distsolve.io.settings import Config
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
KW_IN = {"kw": 1.0, "kva": 1.0, "hp": 0.7457}  # the units of demand
MOST_DAYS = 31  # of a month
UNIT_KEYS = {
    "flatdemandstructure": ("flatdemandunit", "flatdemandunits", "demandunits"),
    "demandratestructure": ("demandrateunit", "demandrateunits", "demandunits"),
}
MAY_CHANGE_THE_PLAN = ("a ratchet", "coincident demand")


class MonthlyCharge(NamedTuple):
    period: int | None  # None for the overall peak
    month: str  # such as 2026-03
    tiers: list[Tier]  # in kW
    counts: Array  # [slot]
    interval: int  # in slots


class Tariff:
    def __init__(self, place: Copy, config: Config, context: Context) -> None:
        self._config = config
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
        self._record: dict[str, Any] = dict(map(_as_in_the_api, records[0].items()))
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

    def prices(self, horizon: Horizon, most_kw: float) -> Array:
        """[slot], per kWh: the mean over each slot. No meter draws more than `most_kw`."""
        return self._slot_means(horizon, lambda period: self._energy_rate(period, most_kw))

    def sell_rates(self, horizon: Horizon, usual: float) -> Array:
        """[slot], per kWh that is fed in: the first tier's `sell`, or else `usual`."""

        def rate(period: int) -> float:
            sell = self._record["energyratestructure"][period][0].get("sell")
            try:
                return usual if sell is None else float(sell)
            except (TypeError, ValueError):
                raise self._fault(f"energy period {period} has the sell rate {sell!r}") from None

        return self._slot_means(horizon, rate)

    @property
    def is_net_metered(self) -> bool:
        return str(self._record.get("dgrules", "")).lower() == "net metering"

    def _slot_means(self, horizon: Horizon, rate_of: Callable[[int], float]) -> Array:
        quarters = np.arange(horizon.start // QUARTER + 1, horizon.end / QUARTER) * QUARTER
        cuts = np.unique(np.concatenate([quarters, horizon.edges]))
        period = self._periods("energy", _walls(cuts[:-1], horizon))
        rates = {p: rate_of(p) for p in np.unique(period).tolist()}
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
                tiers = self._demand_tiers("flatdemandstructure", int(period), name)
                charges.append(MonthlyCharge(None, name, tiers, month == name, interval))
            for period in [] if by_time is None else np.unique(by_time[month == name]).tolist():
                tiers = self._demand_tiers("demandratestructure", period, name)
                charges.append(
                    MonthlyCharge(
                        period, name, tiers, (month == name) & (by_time == period), interval
                    )
                )
        self._tell_what_is_left_out(horizon)
        self._doubt_record(horizon)
        return [charge for charge in charges if any(tier.rate > 0 for tier in charge.tiers)]

    def steps(self, charge: MonthlyCharge, least_kw: float, most_kw: float) -> list[Tier]:
        """A charge as a sum of plain ones, at a meter whose peak lies between these two."""
        tiers = within_reach(charge.tiers, least_kw, most_kw)
        what = (
            "the flat demand charge" if charge.period is None else f"demand period {charge.period}"
        )
        return as_steps(tiers) or [
            Tier(0.0, self._named_tier("demand_tier", charge.tiers, what, "kW"))
        ]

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

    def _tiers(self, key: str, period: int) -> tuple[list[Tier], str]:
        """Also returns the unit in which they begin."""
        try:
            given = self._record[key][period if period >= 0 else len(self._record[key])]
            rates = [float(tier.get("rate") or 0) + float(tier.get("adj") or 0) for tier in given]
            ends = [float(tier.get("max") or math.inf) for tier in given]
            unit = str(given[0].get("unit") or "kWh").lower()
        except (LookupError, TypeError, ValueError, AttributeError):
            raise self._fault(f"{key} has no rate for period {period}") from None
        if not all(map(math.isfinite, rates)) or (key in UNIT_KEYS and min(rates) < 0):
            raise self._fault(f"period {period} of {key} has the rate {min(rates):g}; correct it")
        if any(tier.get("rate") is None for tier in given):
            self._context.warn(
                f"{self.name}: period {period} of {key} has no rate, so that is taken as 0; add a "
                '"rate"'
            )
        # A tier that follows one without an end is never reached, or the record is faulty.
        begins = [0.0, *(end if end < math.inf else math.ulp(0) for end in ends[:-1])]
        return list(map(Tier, begins, rates)), unit

    def _energy_rate(self, period: int, most_kw: float) -> float:
        tiers, unit = self._tiers("energyratestructure", period)
        hours = HOURS * (1 if "daily" in unit else MOST_DAYS)
        reached = within_reach(tiers, 0, hours * (1 if "/" in unit else most_kw))
        if len(reached) == 1:
            return reached[0].rate
        return self._named_tier(
            "energy_tier", tiers, f"energy period {period}", unit.replace("kw", "kW")
        )

    def _demand_tiers(self, key: str, period: int, month: str) -> list[Tier]:
        given = next((str(self._record[name]) for name in UNIT_KEYS[key] if self._has(name)), "kW")
        unit, _, daily = given.lower().partition(" ")
        if unit not in KW_IN or daily not in ("", "daily"):
            raise self._fault(f"period {period} of {key} is per {given}; give a price per kW")
        days = calendar.monthrange(*map(int, month.split("-")))[1] if daily else 1
        if given.lower() != "kw":
            self._context.warn(
                f"{self.name}: its demand is billed per {given}. That is taken as {KW_IN[unit]:g} "
                "kW of the month's peak" + ", paid for each day of the month" * bool(daily)
            )
        tiers = self._tiers(key, period)[0]
        return [Tier(each.begins * KW_IN[unit], each.rate * days / KW_IN[unit]) for each in tiers]

    def _named_tier(self, setting: str, tiers: list[Tier], what: str, unit: str) -> float:
        if setting in self._config.values:
            return tiers[min(int(self._config.get(setting)), len(tiers)) - 1].rate
        listed = "; ".join(
            f"{n}: {each.rate:g} from {each.begins:,.0f} {unit}" for n, each in enumerate(tiers, 1)
        )
        raise self._fault(
            f"{what} is tiered, so its rate depends on the month's use ({listed}). To name the "
            f"tier in which that use ends, set {setting} = {len(tiers)} or another in instance.toml"
        )

    def _doubt_record(self, horizon: Horizon) -> None:
        ended = _seconds(self._record.get("enddate"))
        if ended < horizon.start:
            day = datetime.fromtimestamp(ended, horizon.zone).date()
            self._context.warn(
                f"{self.name}: the record expired on {day}; download the one that replaced it"
            )
        country = str(self._record.get("country") or "USA")
        if country.upper() not in ("USA", "US", "UNITED STATES"):
            self._context.warn(
                f"{self.name}: the record is from {country}, but its rates are taken to be in USD"
            )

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


def _as_in_the_api(item: tuple[str, Any]) -> tuple[str, Any]:
    """The bulk download shortens some keys, and wraps each period's tiers."""
    key, value = item
    key = re.sub("sched$", "schedule", key.lower().replace("strux", "structure"))
    if key.endswith("structure") and isinstance(value, list):
        value = [
            next(iter(each.values()), None) if isinstance(each, dict) else each for each in value
        ]
    return key, value


def _seconds(date: Any) -> float:
    """Since 1970; infinite if there is none. The bulk download has milliseconds, or a text."""
    while isinstance(date, dict):
        date = next(iter(date.values()), None)
    try:
        return float(date) / (1000 if float(date) > 1e11 else 1) or math.inf
    except (TypeError, ValueError):
        with suppress(ValueError):
            return datetime.fromisoformat(str(date)).timestamp()
    return math.inf


def _walls(moments: Array, horizon: Horizon) -> list[datetime]:
    return [datetime.fromtimestamp(moment, horizon.zone) for moment in moments.tolist()]
