"""The checker refuses plans whose power, bill or proof has been tampered with."""

from dataclasses import replace

import pyarrow as pa
import pytest
from helpers import clock

import distsolve


@pytest.fixture(scope="module")
def solved(tmp_path_factory):
    folder = clock(
        tmp_path_factory.mktemp("in"),
        more="slot_minutes = 60",
        stations="station_id,chargers,power_kw,charging,min_power_kw,site_id / A,1,22,smart,4,G",
        vehicles="vehicle_id,station_id,battery_kwh,soc,target_soc,model / V,A,100,20,60,M",
        curves="model,soc,max_power_kw / M,49.9,50 / M,50,10",
        sites="site_id,limit_kw / G,18",
        demand_charges="site_id,price_per_kw / G,3",
    )
    return distsolve.read(folder), distsolve.solve(folder)


def breaches(instance, plan):
    with pytest.raises(distsolve.InvalidPlanError) as caught:
        distsolve.check(instance, plan)
    return str(caught.value)


@pytest.mark.parametrize(
    ("kw", "message"),
    [
        ([10, 10, 10, 5], "gets 35.0000 kWh"),
        ([20, 10, 5, 5], "above its limit of 18 kW"),
        ([18, 2, 10, 10], "less than the least power in slot 2"),
        ([15, 15, 0, 11], "more than its charger or its battery allows in slot 4"),
        ([18, 12, 15, -5], "less than nothing"),
        ([12, 10, 10, 8], "power_kw is 12"),
    ],
)
def test_other_power(kw, message, solved):
    instance, plan = solved
    power = pa.table({"vehicle_id": ["V"] * 4, "slot": [1, 2, 3, 4], "power_kw": kw})
    assert message in breaches(instance, replace(plan, power=power))


def test_a_bill_without_its_demand_charge(solved):
    instance, plan = solved
    assert plan.cost == pytest.approx(10 + 30)
    assert "but it costs 40" in breaches(
        instance, replace(plan, summary=plan.summary | {"cost": 10})
    )


def test_the_bound_needs_the_sites_shadow_prices(solved):
    instance, plan = solved
    assert distsolve.check(instance, plan).lower_bound == pytest.approx(40)
    without = replace(
        plan, site_shadow_prices=None, summary=plan.summary | {"bound_kind": "shadow_prices"}
    )
    assert "prove a bound of 10" in breaches(instance, without)
