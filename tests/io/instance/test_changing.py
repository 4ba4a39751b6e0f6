"""Looking at an instance, and copying it with changes."""

import copy

import pyarrow as pa
import pytest
from helpers import INSTANCES, clock, essence, generated, write
from pytest import approx

import distsolve
from distsolve.data.columns import CLOCK_FORM


@pytest.mark.parametrize("name", ["city", "depot", "smart-depot", "paper-25", "mixed"])
def test_the_tables_that_it_shows_can_be_given_back(name, tmp_path):
    folder = generated(tmp_path / name, name, 30) if name == "mixed" else INSTANCES / name
    instance = distsolve.read(folder)
    tables = {"stations": instance.stations, "vehicles": instance.vehicles}
    if instance.sites.num_rows:
        tables["sites"] = instance.sites
    again = instance.replace(**tables)
    added = [note for note in again.notes if note not in instance.notes]
    assert all(note.startswith("not used: ") for note in added)  # the blank columns
    for table in ("stations", "vehicles", "sites", "prices"):
        assert getattr(again, table) == getattr(instance, table)
    first, second = (distsolve.solve(each, gap=0.05) for each in (instance, again))
    assert (second.cost, second.lower_bound) == approx((first.cost, first.lower_bound))


def test_it_shows_what_was_understood(tmp_path):
    fleet = "vehicle_id,station_id,Energy (Wh),Arrival (UTC) / V,A,1500,01:00 / W,A,0,"
    instance = distsolve.read(clock(tmp_path, more="markup_per_kwh = 0.05", vehicles=fleet))
    assert instance.vehicles.select(["vehicle_id", "energy_kwh", "ready"]).to_pylist() == [
        {"vehicle_id": "V", "energy_kwh": 1.5, "ready": "2026-03-10T02:00:00+01:00"}
    ]
    assert instance.prices["price_per_kwh"].to_pylist() == approx([0.3] * 16)
    assert instance.settings["slot_minutes"] == 15


def test_a_change_is_in_the_fields_own_unit_and_leaves_the_original(tmp_path):
    stations = "station_id,chargers,Power (W),Markup (ct/kWh) / A,1,22000,5 / St. B,1,11000,5"
    instance = distsolve.read(clock(tmp_path, stations=stations))
    before = essence(instance)
    changes = {"stations.St. B.power_kw": 50, "stations.*.chargers": 3, "vehicles.V.due": "02:00"}
    changed = instance.replace(changes | {"stations.A.markup_per_kwh": 0.1}, slot_minutes=30)
    assert changed.stations.select(["chargers", "power_kw", "markup_per_kwh"]).to_pydict() == {
        "chargers": [3, 3],
        "power_kw": [22, 50],
        "markup_per_kwh": [0.1, 0.05],
    }
    assert changed.vehicles["due"][0].as_py() == "2026-03-10T02:00:00+01:00"
    assert changed.settings["slots"] == 8
    assert essence(instance) == before == essence(copy.deepcopy(instance).replace())


def test_a_copy_does_not_see_later_changes_to_the_files(tmp_path):
    folder = clock(tmp_path, more='prices = "spot.csv"', spot="time,price_per_kwh / 00:00,1")
    instance = distsolve.read(folder)
    write(folder, spot="time,price_per_kwh / 00:00,2", vehicles="nothing")
    assert distsolve.solve(instance.replace(efficiency=0.5)).cost == approx(22)
    flat = pa.table({"time": ["00:00"], "price_per_kwh": [3.0]})
    assert distsolve.solve(instance.replace(prices=flat)).cost == approx(33)


@pytest.mark.parametrize(
    ("key", "value", "fault"),
    [
        ("slot_minute", 5, "did you mean slot_minutes?"),
        ("station.A.chargers", 2, "did you mean stations?"),
        ("stations.B.chargers", 2, "'B' is not a station_id of stations.csv; known are A"),
        ("stations.A.charger", 2, "did you mean chargers?"),
        ("stations.chargers", 2, "names no row"),
        ("stations.A.chargers", 1.5, "'1.5' is not a whole number"),
        ("efficiency", 7, "is above 1"),
    ],
)
def test_a_wrong_change_is_an_error(key, value, fault, tmp_path):
    with pytest.raises(distsolve.InputError, match=fault):
        distsolve.read(clock(tmp_path)).replace({key: value})


@pytest.mark.parametrize("table", ["stations", "vehicles", "sites", "demand_charges"])
def test_a_blank_means_the_declared_default(table):
    instance = distsolve.read(INSTANCES / "smart-depot")
    stated = {"midnight": "00:00", "every day": "Mon-Sun", "fixed": "fixed", "0": 0}
    columns = [each for each in CLOCK_FORM[table] if each.default in stated]
    assert columns
    for column in columns:
        key = f"{table}.*.{column.name}"
        blank, default = (instance.replace({key: each}) for each in (None, stated[column.default]))
        assert essence(blank) == essence(default), key
