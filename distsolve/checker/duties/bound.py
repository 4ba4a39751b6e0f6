"""The lower bound that the shadow prices of a plan for duties prove, by weak duality.

Chargers and sites are paid for at their shadow prices, which frees the vehicles from each other.
In each stay the battery buys its energy from the session at the stay's shadow price, which frees
the stays from each other. What is left has its least cost in closed form.
"""

import numpy as np
import pyarrow as pa

from distsolve.base.arrays import Array, positions, spans, take, to_numpy
from distsolve.base.errors import InvalidPlanError
from distsolve.checker import sites
from distsolve.checker.bound import read_duals
from distsolve.checker.duties.stays import Offers, Timeline, usable_offers
from distsolve.data.plan import Plan
from distsolve.data.tables import Tables

BATCH_OFFERS = 10_000  # at a time, which bounds the memory


def proven_bound(tables: Tables, timeline: Timeline, plan: Plan, is_served: Array) -> float | None:
    if plan.shadow_prices is None or plan.stay_shadow_prices is None:
        return None
    slots = tables.settings.slots
    per_charger = read_duals(plan.shadow_prices, "station_id", tables.station_ids, slots)
    per_kw = read_duals(plan.site_shadow_prices, "site_id", tables.site_ids, slots)
    of_stays = _stay_prices(tables, timeline, plan.stay_shadow_prices)
    offers = usable_offers(tables, timeline, np.flatnonzero(is_served[timeline.vehicle]))
    per_kwh = (
        tables.prices
        + sites.up_to_the_meter(tables, per_kw, np.add, 0.0) / tables.settings.slot_hours
    )

    of_sessions = np.zeros(len(of_stays))
    for first in range(0, len(offers.stay), BATCH_OFFERS):
        batch = take(offers, slice(first, first + BATCH_OFFERS))
        offer, slot = spans(batch.first, batch.stop - batch.first)
        station = batch.station[offer]
        margin = per_kwh[station, slot] - of_stays[batch.stay[offer]]
        at_full_power = (
            margin * batch.kw[offer] * tables.settings.slot_hours + per_charger[station, slot]
        )
        np.minimum.at(
            of_sessions,
            batch.stay,
            np.bincount(offer, np.minimum(at_full_power, 0))
            + tables.station("session_fee")[batch.station],
        )

    of_sites = sites.least_site_costs(
        tables, per_kw, 0 * per_kw, np.zeros(len(tables.charge_names))
    )
    of_chargers = tables.station("chargers") @ per_charger.sum(axis=1)
    of_batteries = _least_for_batteries(tables, timeline, offers, of_stays, is_served)
    return float(of_sessions.sum() + of_batteries + of_sites - of_chargers)


def _stay_prices(tables: Tables, timeline: Timeline, table: pa.Table) -> Array:
    vehicle = positions(table["vehicle_id"], tables.vehicle_ids)
    number = to_numpy(table["stay"]) - 1
    value = to_numpy(table["shadow_price"])
    if (vehicle < 0).any() or ((number < 0) | (number >= np.diff(timeline.first)[vehicle])).any():
        raise InvalidPlanError("a shadow price has an unknown vehicle_id or stay")
    if not np.isfinite(value).all():
        raise InvalidPlanError("a shadow price is not a number")
    prices = np.zeros(len(timeline.vehicle))
    prices[timeline.first[vehicle] + number] = value
    return prices


def _least_for_batteries(
    tables: Tables, timeline: Timeline, offers: Offers, prices: Array, is_served: Array
) -> float:
    """What a battery has bought by the end of a stay lies between two bounds. Each such amount is
    charged the difference between the stay's price and the next one's."""
    settings = tables.settings
    stays = np.unique(offers.stay)
    vehicle = timeline.vehicle[stays]
    wanted = (timeline.target - timeline.uncharged[timeline.last]) / settings.efficiency
    never_charges = is_served & ~np.isin(np.arange(len(wanted)), vehicle)
    unavoidable = settings.shortfall_cost_per_kwh * wanted[never_charges].clip(0).sum()
    if not len(stays):
        return float(unavoidable)

    # What it buys by then has to last until the next stay with an offer.
    is_last = np.diff(vehicle, append=-1) != 0
    until = np.where(is_last, timeline.first[vehicle + 1], np.roll(stays, -1))
    lacks = np.append(timeline.must_hold - timeline.uncharged, 0)
    low = np.maximum.reduceat(lacks, np.column_stack([stays, until]).ravel())[::2]
    low, high = (
        each.clip(0) / settings.efficiency
        for each in (low, timeline.top[vehicle] - timeline.uncharged[stays])
    )
    slope = prices[stays] - np.where(is_last, 0, np.roll(prices[stays], -1))
    goal = np.where(is_last, wanted[vehicle], 0)
    costs = [
        slope * bought + settings.shortfall_cost_per_kwh * (goal - bought).clip(0)
        for bought in (low, high, goal.clip(low, high))
    ]
    return float(np.min(costs, axis=0).sum() + unavoidable)
