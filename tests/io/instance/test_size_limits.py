"""Every table has a stated limit, and one that is past it is refused."""

import pytest
from helpers import clock, faults

from distsolve.data.columns import COLUMNS
from distsolve.io import limits

READINGS = "vehicle_id,time,delivered_kwh" + " / V,00:30,1" * 40
AT_A_SITE = "station_id,chargers,power_kw,site_id / A,1,22,G"


@pytest.mark.parametrize("table", COLUMNS)
def test_every_table_has_one(table):
    with pytest.raises(limits.AboveLimit):
        limits.require_rows(table, table, 10**8)


@pytest.mark.parametrize("limit", ["bytes", "rows"])
def test_too_many_readings_are_never_passed_over(limit, tmp_path, monkeypatch):
    if limit == "bytes":
        monkeypatch.setattr(limits, "FILE_BYTES", 300)
    else:
        monkeypatch.setattr(limits, "READINGS", 39)
    assert f"readings.csv, {limit}" in faults(clock(tmp_path, readings=READINGS))


def test_a_site_has_only_so_many_demand_charges(tmp_path):
    charges = "site_id,price_per_kw" + "".join(f" / G,{n + 1}" for n in range(10_000))
    folder = clock(tmp_path, stations=AT_A_SITE, demand_charges=charges)
    assert "demand charges of site G: 10,000 is above the limit" in faults(folder)
