"""Correct one session's limits until its vehicle gets the energy of the plan."""

import math
from bisect import bisect_left
from typing import NamedTuple

import numpy as np

from distsolve.base.arrays import Array
from distsolve.export.battery import Battery

SLACK = 1e-6
CLOSE_KWH = 1e-3  # within which a vehicle has had its energy


class SlotLimits(NamedTuple):
    """Slots in which sessions hold their chargers. Powers are in kW, limits in whole units."""

    row: Array  # of the schedule
    site: Array
    slot: Array
    mean: Array
    booked: Array
    most: Array  # that charger and vehicle can take
    kw_per_unit: Array
    lowest: Array  # the least limit above 0
    highest: Array
    is_too_weak: Array  # the plan has less than AC can signal
    limit: Array
    hours: Array  # for which the limit holds

    def given(self) -> Array:
        """The most that each can draw under its limit."""
        return np.asarray(np.minimum(self.limit * self.kw_per_unit, self.most))


class Headroom(NamedTuple):
    """The kW that are left in each circuit. A last row, which is infinite, stands for none."""

    under_peaks: Array  # [circuit, slot]
    under_limits: Array
    paths: Array  # [site, n], the circuits in which its load counts

    def take(self, site: Array, slot: Array, kw: Array | float) -> None:
        for circuit in self.paths[site].T:
            np.subtract.at(self.under_peaks, (circuit, slot), kw)
            np.subtract.at(self.under_limits, (circuit, slot), kw)


class Session:
    """One session's slots. It changes their limits in place."""

    def __init__(self, slots: SlotLimits, battery: Battery, circuits: Array) -> None:
        self._circuits = circuits
        self.slots = slots
        self.battery = battery
        self.is_too_weak = bool(slots.is_too_weak.any())
        self._slot_hours = float(slots.hours[0])
        self._kw_per_unit = float(slots.kw_per_unit[0])
        self._planned = float(slots.mean.sum()) * self._slot_hours

    def correct_under_peaks(self, room: Headroom) -> None:
        self._outrun_the_curve(room, room.under_peaks)
        self._make_up(room, room.under_peaks)

    def correct_under_limits(self, room: Headroom) -> None:
        """Outrunning a curve leaves a slot's mean as planned, and so the bill. A vehicle that was
        planned below 6 A would otherwise get nothing."""
        if self.lacking() > CLOSE_KWH:
            self._outrun_the_curve(room, room.under_limits)
            if self.is_too_weak:
                self._make_up(room, room.under_limits)

    def lacking(self) -> float:
        return self._planned - self._course()[-1]

    def mean_kw(self) -> Array:
        return np.diff(self._course()) / self._slot_hours

    def cut_off(self) -> None:
        """End the limits at the moment when the vehicle has the energy of the plan."""
        had = 0.0
        for i, limit in enumerate(self.slots.limit.tolist()):
            if had >= self._planned - CLOSE_KWH:
                self.slots.limit[i] = 0
                continue
            had, left = self._charge(had, limit)
            if limit:
                self.slots.hours[i] -= left

    def _charge(self, had: float, limit: float) -> tuple[float, float]:
        return self.battery.charge(had, limit * self._kw_per_unit, self._slot_hours, self._planned)

    def _course(self) -> list[float]:
        """The kWh that the vehicle has had before each slot, and after the last."""
        course = [0.0]
        for limit in self.slots.limit.tolist():
            course.append(self._charge(course[-1], limit)[0])
        return course

    def _outrun_the_curve(self, room: Headroom, free: Array) -> None:
        """Where the curve dips below a slot's mean, allow more in the rest of the slot."""
        had = 0.0
        for i, limit in enumerate(self.slots.limit.tolist() if self.battery.curve else ()):
            nominal = min(limit * self._kw_per_unit, self.slots.mean[i]) * self._slot_hours
            goal = min(had + nominal, self._planned)
            if self._charge(had, limit)[0] < goal - CLOSE_KWH:
                self._raise(room, i, self._limit_for(i, had, goal, free))
            had = self._charge(had, self.slots.limit[i])[0]

    def _make_up(self, room: Headroom, free: Array) -> None:
        """Give back what is lacking: first where the vehicle was to charge, which is as cheap, and
        there a little in each slot."""
        is_planned = self.slots.booked > 0
        lacking = self.lacking()
        spread = lacking / max(1, is_planned.sum())
        for most_kwh, is_open in (
            (spread, is_planned),
            (math.inf, is_planned),
            (math.inf, ~is_planned),
        ):
            for i in np.flatnonzero(is_open).tolist():
                if lacking <= CLOSE_KWH:
                    return
                if self._highest(i, free) > self.slots.limit[i]:
                    lacking -= self._add(room, i, min(lacking, most_kwh), free)

    def _add(self, room: Headroom, i: int, kwh: float, free: Array) -> float:
        """Raise a slot's limit to give up to so much more, and return what that gains in all."""
        before = self.slots.limit[i]
        if not self.battery.curve:
            units = math.ceil(kwh / self._slot_hours / self._kw_per_unit - SLACK)
            wanted = max(before + units, self.slots.lowest[i])
            return self._raise(room, i, min(wanted, self._highest(i, free))) * self._slot_hours
        course = self._course()
        self._raise(room, i, self._limit_for(i, course[i], course[i + 1] + kwh, free))
        gain = self._course()[-1] - course[-1]
        if gain <= SLACK:  # the curve lets nothing more through
            self._raise(room, i, before)
        return gain

    def _highest(self, i: int, free: Array) -> int:
        """The highest limit for which there is room."""
        slots = self.slots
        spare = free[self._circuits, slots.slot[i]].min()
        kw = min(slots.limit[i] * self._kw_per_unit, slots.most[i]) + spare
        if kw >= slots.most[i] - SLACK:
            return int(slots.highest[i])
        limit = math.floor(kw / self._kw_per_unit + SLACK)
        return int(max(limit, slots.limit[i]) if limit >= slots.lowest[i] else slots.limit[i])

    def _limit_for(self, i: int, had: float, goal: float, free: Array) -> float:
        """The least limit that reaches the goal, or as much of it as any limit with room does."""
        highest = self._highest(i, free)
        limits = range(
            int(max(self.slots.limit[i], min(self.slots.lowest[i], highest))), highest + 1
        )
        goal = min(goal, self._charge(had, highest)[0]) - SLACK
        return limits[bisect_left(limits, goal, key=lambda limit: self._charge(had, limit)[0])]

    def _raise(self, room: Headroom, i: int, limit: float) -> float:
        """Set a limit, and return the kW that this takes from the room."""
        slots = self.slots
        before, after = (
            min(each * self._kw_per_unit, slots.most[i]) for each in (slots.limit[i], limit)
        )
        slots.limit[i] = limit
        room.take(slots.site[i], slots.slot[i], after - before)
        return float(after - before)
