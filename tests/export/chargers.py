"""Charge points that keep profiles and apply them as OCPP says, behind real websockets, and the
back ends in front of them. What each refuses follows the source of libocpp, SteVe and CitrineOS."""

import asyncio
import math
from contextlib import suppress
from datetime import datetime
from importlib import import_module

import websockets
from ocpp.charge_point import camel_to_snake_case
from ocpp.routing import on

FULL_KW = 22.08
KW_PER_UNIT = {"W": 0.001, "A": 0.69}


def seconds(stamp):
    return datetime.fromisoformat(stamp).timestamp()


def profile_in(payload):
    profile = payload.get("cs_charging_profiles") or payload["charging_profile"]
    schedule = profile["charging_schedule"]
    return profile | {
        "id": profile.get("id") or profile["charging_profile_id"],
        "connector": payload.get("connector_id") or payload["evse_id"],
        "schedule": schedule[0] if isinstance(schedule, list) else schedule,
    }


def share_a_level(one, other):
    keys = ("connector", "charging_profile_purpose", "stack_level")
    return all(one[key] == other[key] for key in keys)


def is_for_a_transaction(profile):
    return profile["charging_profile_purpose"] == "TxProfile"


class SteVe:
    """For OCPP 1.6."""

    def accepts(self, box, profile, now):
        start = seconds(profile["schedule"]["start_schedule"])
        since = seconds(profile.get("valid_from", "1970-01-01T00:00Z"))
        until = seconds(profile.get("valid_to", "2100-01-01T00:00Z"))
        has_validity = "valid_from" in profile or "valid_to" in profile
        return since < start < until and not (has_validity and is_for_a_transaction(profile))


class CitrineOS:
    """For OCPP 2.0.1. It knows the profiles that a box has."""

    def accepts(self, box, profile, now):
        until = seconds(profile.get("valid_to", "2100-01-01T00:00Z"))
        if not seconds(profile.get("valid_from", "1970-01-01T00:00Z")) <= now < until:
            return False
        rivals = [each for each in box.profiles if share_a_level(each, profile)]
        if is_for_a_transaction(profile) or "valid_to" not in profile:
            return not rivals
        return all("valid_to" in each and seconds(each["valid_to"]) < until for each in rivals)


class Box:
    """A profile replaces one with its id. In 1.6 it also replaces one at its level, where 2.0.1
    refuses it if both are valid at some time. `phases` is 0 on DC."""

    def __init__(self, connectors, unit=None, phases=3):
        self.connectors = connectors
        self.unit = unit  # the only one that it takes
        self.phases = phases
        self.profiles = []

    def take(self, payload):
        profile = profile_in(payload)
        unit = profile["schedule"]["charging_rate_unit"]
        if profile["connector"] not in self.connectors or self.unit not in (None, unit):
            return "Rejected"
        others = [each for each in self.profiles if each["id"] != profile["id"]]
        if "evse_id" in payload:
            periods = profile["schedule"]["charging_schedule_period"]
            asked = max(each.get("number_phases", 3 * (self.phases > 0)) for each in periods)
            if asked > self.phases or any(share_a_level(each, profile) for each in others):
                return "Rejected"
        self.profiles = [*(each for each in others if not share_a_level(each, profile)), profile]
        return "Accepted"

    def clear(self, number):
        self.profiles = [each for each in self.profiles if each["id"] != number]

    def unplug(self):
        """A transaction's profiles end with it."""
        self.profiles = [each for each in self.profiles if not is_for_a_transaction(each)]

    def kw(self, connector, moment):
        """A transaction's profile goes before the defaults, and a higher level before a lower."""
        in_force = [
            each
            for each in self.profiles
            if each["connector"] == connector
            and 0
            <= moment - seconds(each["schedule"]["start_schedule"])
            < each["schedule"].get("duration", math.inf)
            and seconds(each.get("valid_from", "1970-01-01T00:00Z"))
            <= moment
            < seconds(each.get("valid_to", "2100-01-01T00:00Z"))
        ]
        if not in_force:
            return FULL_KW
        top = max(
            in_force,
            key=lambda each: (is_for_a_transaction(each), each["stack_level"]),
        )
        since = moment - seconds(top["schedule"]["start_schedule"])
        if top["charging_profile_kind"] == "Recurring":
            since %= {"Daily": 86_400}[top["recurrency_kind"]]
        periods = top["schedule"]["charging_schedule_period"]
        limit = [each["limit"] for each in periods if each["start_period"] <= since][-1]
        kw = min(limit * KW_PER_UNIT[top["schedule"]["charging_rate_unit"]], FULL_KW)
        return kw if kw >= 6 * KW_PER_UNIT["A"] - 1e-3 else 0


def send(version, boxes, requests):
    """`requests` are pairs of a box's id and a request. Each must be accepted."""
    asyncio.run(_send(import_module(f"ocpp.v{version[4:]}"), boxes, requests))


async def _send(protocol, boxes, requests):
    class ChargePoint(protocol.ChargePoint):
        @on("SetChargingProfile")
        def take(self, **payload):
            return protocol.call_result.SetChargingProfile(status=boxes[self.id].take(payload))

    async def serve(socket):
        with suppress(websockets.ConnectionClosed):
            await ChargePoint(socket.request.path[1:], socket).start()

    async with websockets.serve(serve, "127.0.0.1", 0) as server:
        port = server.sockets[0].getsockname()[1]
        for name in dict.fromkeys(name for name, _ in requests):
            async with websockets.connect(f"ws://127.0.0.1:{port}/{name}", proxy=None) as socket:
                backend = protocol.ChargePoint(name, socket)
                listening = asyncio.create_task(backend.start())
                for request in (request for box, request in requests if box == name):
                    call = protocol.call.SetChargingProfile(**camel_to_snake_case(request))
                    assert (await backend.call(call, suppress=False)).status == "Accepted"
                listening.cancel()
