"""The lower bound that the shadow prices of a plan for duties prove, by weak duality.

Chargers and sites are paid for at their shadow prices, which frees the vehicles from each other.
In each stay the battery buys its energy from the session at the stay's shadow price, which frees
the stays from each other. Where it may discharge, that price can change from slot to slot. What is
left has its least cost in closed form.
"""

from typing import NamedTuple

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, positions, running_max, spans, take, to_numpy
from distsolve.base.errors import InvalidPlanError
from distsolve.checker import sites
from distsolve.checker.duals import read_duals
from distsolve.checker.exports import least_export_costs
from distsolve.checker.outages import Lanes
from distsolve.checker.power import FAR_SLOTS
from distsolve.checker.stays.storage import least_for_storage
from distsolve.checker.stays.timeline import Offers, Timeline, usable_offers
from distsolve.data.tables import Tables
from distsolve.objects.plan import Plan

BATCH_OFFERS = 10_000  # at a time, which bounds the memory


class Accounts(NamedTuple):
    """The stretches for which a battery has one price: a stay with an offer, or each slot of one in
    which it may discharge."""

    stay: Array
    slot: Array  # its first

    def holding(self, stay: Array, slot: Array) -> Array:
        keys = self.stay * FAR_SLOTS + self.slot
        return np.asarray(np.searchsorted(keys, stay * FAR_SLOTS + slot, "right") - 1)


def proven_bound(
    tables: Tables, timeline: Timeline, plan: Plan, is_served: Array, lanes: Lanes
) -> float | None:
    """`lanes` have the chargers that no session under way holds."""
    if plan.shadow_prices is None or plan.stay_shadow_prices is None:
        return None
    settings = tables.settings
    per_charger = lanes.duals(tables, plan.shadow_prices)
    per_kw, per_kw_fed = (
        read_duals(table, "site_id", tables.site_ids, settings.slots)
        for table in (plan.site_shadow_prices, plan.export_shadow_prices)
    )
    offers = usable_offers(tables, timeline, np.flatnonzero(is_served[timeline.vehicle]))
    accounts = _accounts(offers)
    worth = _account_prices(tables, timeline, accounts, plan.stay_shadow_prices)
    on_sites = (per_kw - per_kw_fed) / settings.slot_hours
    per_kwh = tables.prices + sites.up_to_the_meter(tables, on_sites, np.add, 0.0)

    of_sessions = np.zeros(len(timeline.vehicle))
    for first in range(0, len(offers.stay), BATCH_OFFERS):
        batch = take(offers, slice(first, first + BATCH_OFFERS))
        offer, slot = spans(batch.first, batch.stop - batch.first)
        station = batch.station[offer]
        price = per_kwh[station, slot]
        own = worth[accounts.holding(batch.stay[offer], slot)]
        giving = settings.wear_cost_per_kwh - price + own / settings.efficiency**2
        best = np.minimum((price - own) * batch.kw[offer], giving * batch.back_kw[offer])
        fee = tables.stations.session_fee[batch.station] * ~batch.is_plugged
        for layer in np.where(lanes.free > 0, per_charger, np.inf):
            for_charger = np.where(batch.is_plugged[offer], 0, layer[station, slot])
            gain = np.minimum(best * settings.slot_hours + for_charger, 0)
            np.minimum.at(of_sessions, batch.stay, np.bincount(offer, gain) + fee)

    # A site's load is counted from the lowest that it can be.
    most_given = sites.most_given(tables)
    of_sites = sites.least_site_costs(
        tables, per_kw, -most_given, np.zeros(len(tables.charge_names))
    )
    of_sites += float((per_kw * sites.with_circuits_below(tables, most_given)).sum())
    if len(tables.energy.price):
        site = tables.storage.site
        at_storage = tables.energy.price[site] + sites.up_to_the_meter(
            tables, on_sites, np.add, 0.0, site
        )
        of_sites += least_for_storage(tables, plan.storage_shadow_prices, at_storage)
        of_sites += least_export_costs(tables, per_kw_fed)
    elif per_kw_fed.any():
        raise InvalidPlanError("the plan has export shadow prices, but nothing can be fed in")
    of_chargers = (lanes.free * per_charger).sum()
    of_batteries = _least_for_batteries(tables, timeline, offers, accounts, worth, is_served)
    return float(of_sessions.sum() + of_batteries + of_sites - of_chargers)


def _accounts(offers: Offers) -> Accounts:
    stays, first = np.unique(offers.stay, return_index=True)
    if not len(stays):
        return Accounts(stays, stays)
    begins = np.minimum.reduceat(offers.first, first)
    may_give = np.maximum.reduceat(offers.back_kw, first) > 0
    at, slot = spans(
        begins, np.where(may_give, np.maximum.reduceat(offers.stop, first) - begins, 1)
    )
    return Accounts(stays[at], slot)


def _account_prices(
    tables: Tables, timeline: Timeline, accounts: Accounts, table: pa.Table
) -> Array:
    """A row holds from its slot on, or without one for its whole stay."""
    vehicle = positions(table["vehicle_id"], tables.vehicle_ids)
    number = to_numpy(table["stay"]) - 1 - np.append(timeline.number, 0)[timeline.first[vehicle]]
    value = to_numpy(table["shadow_price"])
    if (vehicle < 0).any() or ((number < 0) | (number >= np.diff(timeline.first)[vehicle])).any():
        raise InvalidPlanError("a shadow price has an unknown vehicle_id or stay")
    if not np.isfinite(value).all():
        raise InvalidPlanError("a shadow price is not a number")
    stay = timeline.first[vehicle] + number
    slot = to_numpy(table["slot"]) - 1 if "slot" in table.column_names else 0 * stay
    order = np.lexsort((slot, stay))
    listed = Accounts(stay[order], slot[order].clip(0, tables.settings.slots))
    row = listed.holding(*accounts)
    return np.where(
        np.append(listed.stay, -1)[row] == accounts.stay, np.append(value[order], 0)[row], 0.0
    )


def _least_for_batteries(
    tables: Tables,
    timeline: Timeline,
    offers: Offers,
    accounts: Accounts,
    prices: Array,
    is_served: Array,
) -> float:
    """What a battery has bought by the end of an account lies between two bounds. Each such amount
    is charged the difference between the account's price and the next one's."""
    settings = tables.settings
    stays = accounts.stay
    vehicle = timeline.vehicle[stays]
    wanted = (timeline.target - timeline.uncharged[timeline.last]) / settings.efficiency
    never_charges = is_served & ~np.isin(np.arange(len(wanted)), vehicle)
    unavoidable = settings.shortfall_cost_per_kwh * wanted[never_charges].clip(0).sum()
    if not len(stays):
        return float(unavoidable)

    # What it has at the end of a stay has to last until the next stay with an offer.
    is_last = np.diff(vehicle, append=-1) != 0
    until = np.where(is_last, timeline.first[vehicle + 1], np.roll(stays, -1))
    lacks = np.append(timeline.must_hold - timeline.uncharged, 0)
    low = np.maximum.reduceat(lacks, np.column_stack([stays, until]).ravel())[::2]
    low[until == stays] = -np.inf

    # It never sells more than it has above its reserve.
    to_reserve = timeline.reserve[vehicle] - timeline.uncharged[stays]
    to_reserve = np.minimum(
        to_reserve, np.where(stays == timeline.first[vehicle], 0, lacks[stays - 1])
    )
    may_give = np.isin(vehicle, timeline.vehicle[offers.stay[offers.back_kw > 0]])
    had_before = running_max(low, vehicle).clip(0)  # which it keeps, if it cannot sell
    low = np.maximum(low, np.where(may_give, to_reserve, had_before)) / settings.efficiency
    room = np.append(timeline.may_hold - timeline.uncharged, np.inf)
    capped = np.minimum.reduceat(
        room, np.column_stack([stays, np.maximum(until, stays + 1)]).ravel()
    )[::2]
    high = np.minimum((timeline.top[vehicle] - timeline.uncharged[stays]).clip(0), capped)
    high = np.maximum(high / settings.efficiency, np.where(np.isfinite(capped), low, -np.inf))
    slope = prices - np.where(is_last, 0, np.roll(prices, -1))
    goal = np.where(is_last, wanted[vehicle], low)
    costs = [
        slope * bought + settings.shortfall_cost_per_kwh * (goal - bought).clip(0)
        for bought in (low, high, goal.clip(low, high))
    ]
    return float(np.min(costs, axis=0).sum() + unavoidable)
