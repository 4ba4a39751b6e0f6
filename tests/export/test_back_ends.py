"""A week of plans and re-plans is accepted by the chargers and by the back ends in front of
them."""

import json

import pytest
from chargers import Box, CitrineOS, SteVe, profile_in, seconds
from helpers import cli, clock
from ocpp.charge_point import camel_to_snake_case

import distsolve
from distsolve.export import ocpp

WIRINGS = {0: "DC,400,", 1: "AC,230,1", 3: "AC,230,3"}


def night(folder, day, phases, vans=("Ann", "Bo", "Cy")):
    rows = (f"{name},Yard,60,50,50,2026-03-{day} 18:00" for name in vans)
    trips = (f"{name},2026-03-{day} 21:00,2026-03-{day} 22:00,Yard,25" for name in vans)
    return clock(
        folder / str(day),
        f"2026-03-{day} 18:00",
        f"2026-03-{day + 1} 06:00",
        "slot_minutes = 30 / reserve_soc = 20",
        stations="station_id,chargers,power_kw,charging,current,voltage,phases"
        f" / Yard,3,7.36,smart,{WIRINGS[phases]}",
        vehicles=" / ".join(["vehicle_id,station_id,battery_kwh,soc,target_soc,ready", *rows]),
        trips=" / ".join(["vehicle_id,depart,arrive,to,energy_kwh", *trips]),
        prices="time,price_per_kwh / 06:00,0.3 / 23:00,0.1",
    )


@pytest.fixture(scope="module", params=WIRINGS)
def week(request, tmp_path_factory):
    """The phases, and each plan with its instance and the time at which it is sent."""
    folder = tmp_path_factory.mktemp("week")
    sent = []
    for day in range(10, 17):
        instance = distsolve.read(night(folder, day, request.param))
        plan = distsolve.solve(instance)
        sent.append((instance, plan, f"2026-03-{day} 15:00"))
        for now in (f"2026-03-{day} 18:40", f"2026-03-{day} 22:10", f"2026-03-{day + 1} 01:05"):
            if (
                "01:05" in now
            ):  # the table no longer has one van, and has the others in another order
                instance = distsolve.read(night(folder, day, request.param, ("Cy", "Bo")))
            plan = distsolve.solve(instance, previous=plan, now=now)
            sent.append((instance, plan, now))
    return request.param, sent


def refusals(week, choices, back_end):
    phases, sent = week
    box = Box((1, 2, 3), phases=phases)
    refused = 0
    for instance, plan, time in sent:
        now = seconds(f"{time}+01:00")
        if time.endswith(("15:00", "22:10")):
            box.unplug()
        for entry in ocpp.export(instance._tables, plan, choices)[0]:
            if "vehicle_id" in entry:
                if not seconds(entry["from"]) - 1800 <= now < seconds(entry["until"]):
                    continue
                own = ("Ann", "Bo", "Cy").index(entry["vehicle_id"]) + 1
                entry["request"] |= {
                    "connectorId" if choices.version == "ocpp16" else "evseId": own
                }
            for number in entry.get("clear", {}).values():
                box.clear(number)
            payload = camel_to_snake_case(entry["request"])
            is_passed_on = back_end is None or back_end.accepts(box, profile_in(payload), now)
            refused += not (is_passed_on and box.take(payload) == "Accepted")
    assert len(box.profiles) >= 3
    return refused


@pytest.mark.parametrize("unit", "WA")
@pytest.mark.parametrize("profiles", ["bay", "dated", "vehicle"])
def test_nothing_is_refused(week, profiles, unit):
    for version, back_end in (("ocpp16", SteVe()), ("ocpp201", None)):
        assert refusals(week, ocpp.Choices(version, profiles, unit), back_end) == 0
    choices = ocpp.Choices("ocpp201", profiles, unit)
    assert refusals(week, choices._replace(clear_first=True), CitrineOS()) == 0
    assert refusals(week, choices, CitrineOS()) > 0  # which is why there is a flag


@pytest.mark.parametrize(("version", "key"), [("ocpp16", "id"), ("ocpp201", "chargingProfileId")])
def test_the_flag_names_the_profile_to_clear(version, key, tmp_path):
    folder = night(tmp_path, 10, 3)
    distsolve.solve(folder).write(tmp_path / "plan")
    done = cli("export", folder, tmp_path / "plan", "--format", version, "--clear-first")
    assert [entry["clear"] for entry in json.loads(done.stdout)] == [{key: n} for n in (1, 2, 3)]


def test_vehicles_profiles_at_unlike_chargers_get_a_warning(tmp_path):
    stations = "station_id,chargers,power_kw,current,phases / A,1,22,AC,3 / B,1,7,AC,1"
    instance = distsolve.read(clock(tmp_path, stations=stations))
    choices = ocpp.Choices("ocpp201", "vehicle")
    _, warnings = ocpp.export(instance._tables, distsolve.solve(instance), choices)
    assert "B and A differ in their phases" in warnings[0]
