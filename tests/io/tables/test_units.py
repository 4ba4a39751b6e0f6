"""What a header says of its unit, its currency and its time zone."""

import pytest
from helpers import clock, column, faults, notes, prices, warnings
from pytest import approx

import distsolve

TWO = "station_id,chargers,power_kw,lat,lon / A,1,22,50,8 / B,1,22,50.005,8"


@pytest.mark.parametrize(
    ("header", "factor"),
    [
        *((h, 1) for h in ("price_per_kwh", "pricePerKwh", "Price (EUR/kWh)", "PRICE GBP/KWH")),
        *(
            (h, 1)
            for h in ("Price (Kč/kWh)", "Price [kWh]", "Price C (USD/kWh)", "Price (net/kWh)")
        ),
        *(
            (h, 0.001)
            for h in ("price_eur_mwh", "Price ($/MWHr)", "PriceEURperMWh", "CT (USD/MWh)")
        ),
        *((h, 0.001) for h in ("Zone C ($/MWh)", "Zone C $/MWh", "zone_c_per_mwh", "GR (per MWh)")),
        *(
            (h, 0.01)
            for h in ("Price (ct/kWh)", "price_c_per_kwh", "Price_cpkWh", "p/kWh", "¢/kWh")
        ),
        *((h, 0.01) for h in ("Price (GBp/kWh)", "Price (€ct/kWh)", "Price in cents (per kWh)")),
        *((h, 0.01) for h in ("Pris (øre/kWh)", "Cena [gr/kWh]", "Price (EUR cent per kWh)")),
        *(
            (h, 0.01)
            for h in ("Price incl. 19% VAT (ct/kWh)", "Preis (Rp./kWh, brutto)", "Price (c€/kWh)")
        ),
        *(
            (h, 0.01)
            for h in ("Price per kWh in cents", "Rate pence with VAT per kWh", "price_per_kwh_ct")
        ),
        *((h, 0.001) for h in ("Zone (C) ($/MWh)", "Price ($/MWh, CT)", "Price per MWh (CET)")),
    ],
)
def test_prices(tmp_path, header, factor):
    assert prices(clock(tmp_path, prices=f'time,"{header}" / 00:00,2'))[0][0] == approx(2 * factor)


@pytest.mark.parametrize(
    ("header", "said"),
    [
        ("Price (mills/kWh)", "unknown unit"),
        ("Price (EUR/100 kWh)", "unknown unit"),
        ("Price (EUR/therm)", "unknown unit"),
        ("Price (EUR/kW)", "kW is no unit for a price"),
        ("Price (%)", "a percentage"),
        ("Price (EUR)", "no unit"),
    ],
)
def test_a_unit_that_is_no_price(tmp_path, header, said):
    assert said in faults(clock(tmp_path, prices=f"time,{header} / 00:00,2"))


def test_cents_hold_beside_price_unit(tmp_path):
    folder = clock(tmp_path, more='price_unit = "per_kwh"', prices="time,Price (ct) / 00:00,20")
    assert prices(folder)[0][0] == 0.2


@pytest.mark.parametrize("zone", ["Zone C", "zone c", "Zone C ($/MWh)"])
def test_a_zone_goes_by_its_name_or_its_header(tmp_path, zone):
    stations = f"station_id,chargers,power_kw,zone / A,1,22,{zone}"
    wide = "time,Zone B ($/MWh),Zone C ($/MWh) / 00:00,100,300"
    assert prices(clock(tmp_path, stations=stations, prices=wide))[0][0] == 0.3


@pytest.mark.parametrize(
    ("header", "meant"),
    [("Markup (ct)", 0.14), ("markup_cents", 0.14), ("Markup (EUR/MWh)", 0.014), ("markup", 14)],
)
def test_markups(tmp_path, header, meant):
    folder = clock(tmp_path, stations=f"station_id,chargers,power_kw,{header} / A,1,22,14")
    assert prices(folder)[0][0] == approx(0.25 + meant)


@pytest.mark.parametrize(
    "files",
    [
        {"stations": "station_id,chargers,power_kw,Markup % / A,1,22,21"},
        {"stations": "station_id,chargers,Power (%) / A,1,22"},
        {"vehicles": "vehicle_id,station_id,Energy needed % / V,A,40"},
        {"vehicles": "vehicle_id,station_id,energy_pct / V,A,40"},
        {"vehicles": "vehicle_id,station_id,energy / ,,% / V,A,40"},
    ],
)
def test_a_percentage_is_no_amount(tmp_path, files):
    assert "a percentage (%) is no amount" in faults(clock(tmp_path, **files))


@pytest.mark.parametrize(
    "how",
    [
        {"prices": "time,N (NOK/kWh),S (SEK/kWh) / 00:00,1,1"},
        {"prices": "zone,time,price_per_kwh,currency / N,00:00,1,NOK / S,00:00,1,SEK"},
        {"prices": "zone,time,price_per_kwh / N,00:00,£1 / S,00:00,€1"},
        {"prices": "time,Price (NOK/kWh),Markup (EUR/kWh) / 00:00,1,1"},
        {"prices": "time,Price (NOK/kWh) / 00:00,1", "more": 'currency = "EUR" / cost_per_km = 1'},
    ],
)
def test_two_currencies(tmp_path, how):
    stations = "station_id,chargers,power_kw,zone / A,1,22,N / B,1,22,S"
    assert "curren" in faults(clock(tmp_path, stations=stations, **how))


def test_one_currency_in_use(tmp_path):
    wide = "time,N (øre/kWh),S (EUR/kWh) / 00:00,50,1"
    stations = "station_id,chargers,power_kw,zone / A,1,22,N"
    assert not warnings(clock(tmp_path, more='currency = "NOK"', stations=stations, prices=wide))
    folder = clock(tmp_path, more='currency = "EUR"', prices="time,Price (SEK/kWh) / 00:00,1")
    assert "nothing is converted" in warnings(folder)
    assert distsolve.read(folder)._tables.settings.currency == "SEK"


@pytest.mark.parametrize(
    ("how", "said"),
    [
        ({"stations": "station_id,chargers,power / A,1,11000"}, "11,000 kW"),
        ({"stations": "station_id,chargers,power / A,1,0.011"}, 'unit = "MW"'),
        ({"vehicles": "vehicle_id,station_id,energy / V,A,30000"}, "30,000 kWh"),
        ({"prices": "time,Price (EUR/kWh) / 00:00,95"}, "95 EUR"),
        (
            {"stations": TWO, "travel": "from,to,duration / A,B,204 / B,A,2"},
            "204 minutes for 0.556 km",
        ),
        ({"stations": TWO, "travel": "from,to,minutes,distance / A,B,2,700 / B,A,2,700"}, "700 km"),
        (
            {"stations": TWO, "vehicles": "vehicle_id,station_id,lat,lon,energy / V,A,50.1,8,5"},
            "11 km away",
        ),
        (
            {"stations": TWO, "vehicles": "vehicle_id,lat,lon,energy / V,50,-8,5"},
            "from every station",
        ),
    ],
)
def test_values_that_no_fleet_has(tmp_path, how, said):
    assert said in warnings(clock(tmp_path, **how))


@pytest.mark.parametrize(
    ("travel", "minutes"),
    [
        ("from,to,duration (seconds) / A,B,120 / B,A,90", [2, 1.5]),
        ("from,to,duration_sec / A,B,120 / B,A,-", [2, float("inf")]),
        ("from,to,travel time / A,B,0:20 / B,A,0:01:30", [20, 1.5]),
        ("from,to,duration (mm:ss) / A,B,2:30 / B,A,1:00", [2.5, 1]),
        ("duration (s),A,B / A,0,120 / B,90,0", [2, 1.5]),
        ("minutes,A,B / A,-,- / B,3,-", [float("inf"), 3]),
    ],
)
def test_drives(tmp_path, travel, minutes):
    assert column(clock(tmp_path, stations=TWO, travel=travel), "travel", "minutes") == minutes


@pytest.mark.parametrize("method", ["exact", "priced", "paper"])
def test_a_dash_closes_a_road_that_coordinates_would_open(tmp_path, method):
    how = {"stations": TWO, "prices": "time,A (per kWh),B (per kWh) / 00:00,2,1"}
    assert distsolve.solve(clock(tmp_path, **how), method=method).cost == 11
    closed = clock(tmp_path, travel="from,A,B / A,0,- / B,-,0", **how)
    assert distsolve.solve(closed, method=method).cost == 22


def test_a_matrix_of_distances_is_not_taken_for_times(tmp_path):
    assert "holds no times" in faults(
        clock(tmp_path, stations=TWO, travel="km,A,B / A,0,1 / B,1,0")
    )


@pytest.mark.parametrize(
    ("header", "minute"),
    [
        ("ready (UTC)", 120),
        ("ready_utc", 120),
        ("Ready (UTC+1)", 60),
        ("Ready [GMT-01:00]", 180),
        ("Arrival (EET)", 0),
        ("ready (CET/CEST)", 60),
        ("ready (Europe/Lisbon)", 120),
        ("ready (local time)", 60),
    ],
)
@pytest.mark.parametrize("cell", ["01:00", "2026-03-10 01:00"])
def test_time_zones(tmp_path, header, minute, cell):
    folder = clock(tmp_path, vehicles=f"vehicle_id,station_id,energy_kwh,{header} / V,A,1,{cell}")
    assert column(folder, "vehicles", "ready") == [minute]


def test_time_zones_in_doubt(tmp_path):
    def fleet(header):
        return clock(tmp_path, vehicles=f"vehicle_id,station_id,energy_kwh,{header} / V,A,1,01:00")

    assert "unknown time zone" in faults(fleet("ready (IST)"))
    assert "with summer time" in warnings(fleet("ready (EST)"))
    assert "is read in Europe/Berlin" in notes(fleet("ready (head office)"))
