"""The check of plans in place refuses each tampered file, and judges the instance as it was
given."""

from dataclasses import replace

import pyarrow as pa
import pytest
from helpers import INSTANCES, clock

import distsolve
from distsolve.io import limits
from distsolve.objects import form
from distsolve.operate import replan

TWO_STATIONS = "station_id,chargers,power_kw,site_id,lat,lon / A,1,22,G,52,13 / B,1,22,G,52.01,13"
SOLAR = "site_id,limit_kw,solar_kw / G,100,10"


def breaches(instance, plan):
    with pytest.raises(distsolve.InvalidPlanError) as caught:
        distsolve.check(instance, plan)
    return str(caught.value)


def with_cell(plan, name, column, value):
    """In the first row of one of its tables."""
    cells = getattr(plan, name).to_pydict()
    cells[column][0] = value
    return replace(plan, **{name: pa.table(cells)})


@pytest.fixture(scope="module")
def solar_depot():
    instance = distsolve.read(INSTANCES / "solar-depot")
    return instance, distsolve.solve(instance)


@pytest.mark.parametrize(
    ("table", "column", "value", "fault"),
    [
        ("storage_power", "storage_id", "Other", "storage Other is not in the instance"),
        ("storage_power", "slot", 2, "a storage has a slot twice"),
        ("stay_shadow_prices", "stay", 99, "unknown vehicle_id or stay"),
        ("stay_shadow_prices", "shadow_price", float("nan"), "is not a number"),
        ("site_shadow_prices", "site_id", "Other", "unknown site_id or slot"),
        ("schedule", "stay", 99, "has no stay 99"),
    ],
)
def test_a_tampered_table_is_refused(solar_depot, table, column, value, fault):
    instance, plan = solar_depot
    assert fault in breaches(instance, with_cell(plan, table, column, value))


@pytest.mark.parametrize(
    ("claim", "fault"),
    [
        ({"kwh": 0.5}, "the summary's shortage is 0.5 kWh"),
        ({"lower_bound_kwh": 99.0}, "the bound on the shortage is above"),
        ({"lower_bound_kwh": 0.0}, "its shortage is not proven the least"),
    ],
)
def test_a_false_shortage_is_refused(claim, fault, tmp_path):
    fleet = "vehicle_id,station_id,energy_kwh / V,A,100"
    folder = clock(tmp_path, vehicles=fleet, more="serve_partly = true")
    plan = distsolve.solve(folder)
    assert plan.summary["shortage"] == {"kwh": 12, "lower_bound_kwh": 12, "is_least": True}
    said = plan.summary | {"shortage": plan.summary["shortage"] | claim}
    assert fault in breaches(folder, replace(plan, summary=said))


def test_a_plan_in_place_proves_nothing_where_a_vehicle_could_drive(tmp_path):
    staying = clock(
        tmp_path / "a", stations=TWO_STATIONS, sites=SOLAR, more="max_travel_minutes = 0"
    )
    driving = clock(tmp_path / "b", stations=TWO_STATIONS, sites=SOLAR)
    assert "the plan is for duties" in breaches(driving, distsolve.solve(staying))


def test_the_check_says_what_the_form_has_left_out(tmp_path):
    folder = clock(tmp_path, stations=TWO_STATIONS, sites=SOLAR)
    verdict = distsolve.check(folder, distsolve.solve(folder))
    assert any("solar is left out of the plan" in each for each in verdict.unverified)


def test_an_instance_too_large_to_plan_in_place_is_planned_as_visits(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "DUTY_SLOTS", 3)
    folder = clock(tmp_path, stations=TWO_STATIONS, sites=SOLAR, more="max_travel_minutes = 0")
    plan = distsolve.solve(folder)
    assert "solar is left out, as the instance is too large" in plan.summary["notes"][-1]
    assert "stay" not in plan.schedule.column_names and plan.cost == pytest.approx(2.75)


@pytest.mark.with_failures
def test_a_fault_in_the_form_does_not_pass_the_check(tmp_path, monkeypatch):
    """Solar that stayed in the base load would make room under the limit."""
    monkeypatch.setattr(form, "with_plain_bill", lambda tables: tables.without_rows("energy"))
    folder = clock(tmp_path, stations=TWO_STATIONS, sites="site_id,limit_kw,solar_kw / G,15,10")
    with pytest.raises(distsolve.SolveError, match="above its limit of 15 kW"):
        distsolve.solve(folder)


@pytest.mark.with_failures
def test_a_fault_in_what_remains_does_not_pass_the_check(monkeypatch):
    def too_empty(tables, state, remaining=replan.remaining):
        return remaining(tables, state._replace(gain=state.gain - 30))

    instance = distsolve.read(INSTANCES / "buses")
    plan = distsolve.solve(instance)
    monkeypatch.setattr(replan, "remaining", too_empty)
    with pytest.raises(distsolve.SolveError, match="failed the check"):
        distsolve.solve(instance, previous=plan, now=plan.schedule["end"][0].as_py())
