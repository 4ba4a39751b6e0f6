"""Charge points that keep profiles and apply them as OCPP says, behind real websockets."""

import asyncio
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


class Box:
    """A profile replaces one with its id, or with its connector, purpose and level."""

    def __init__(self, connectors, unit=None):
        self.connectors = connectors
        self.unit = unit  # the only one that it takes
        self.profiles = []

    def take(self, payload):
        profile = payload.get("cs_charging_profiles") or payload["charging_profile"]
        schedule = profile["charging_schedule"]
        profile = profile | {
            "id": profile.get("id") or profile["charging_profile_id"],
            "connector": payload.get("connector_id") or payload["evse_id"],
            "schedule": schedule[0] if isinstance(schedule, list) else schedule,
        }
        if profile["connector"] not in self.connectors or self.unit not in (
            None,
            profile["schedule"]["charging_rate_unit"],
        ):
            return "Rejected"
        place = ("connector", "charging_profile_purpose", "stack_level")
        self.profiles = [
            each
            for each in self.profiles
            if each["id"] != profile["id"] and any(each[key] != profile[key] for key in place)
        ]
        self.profiles.append(profile)
        return "Accepted"

    def kw(self, connector, moment):
        """A transaction's profile goes before the defaults, and a higher level before a lower."""
        in_force = [
            each
            for each in self.profiles
            if each["connector"] == connector
            and seconds(each["schedule"]["start_schedule"]) <= moment
            and seconds(each.get("valid_from", "1970-01-01T00:00Z"))
            <= moment
            < seconds(each.get("valid_to", "2100-01-01T00:00Z"))
        ]
        if not in_force:
            return FULL_KW
        top = max(
            in_force,
            key=lambda each: (each["charging_profile_purpose"] == "TxProfile", each["stack_level"]),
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
