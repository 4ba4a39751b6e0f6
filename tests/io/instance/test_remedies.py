"""Nothing is passed over in silence, and advice that is followed leads somewhere."""

import re

import pytest
from helpers import cli, clock, column, prices, warnings

import distsolve

SMART = "station_id,chargers,power_kw,charging,site_id / A,1,40,smart,M"
ADVICE = re.compile(
    r"under (?P<section>\[columns\.\w+\]|its \[\[\w+\]\]), write (?P<line>\w+ = (?:\{.*?\}|\"[^\"]*\"))"
    r"|(?:set|write) (?P<setting>\w+ = (?:\[.*?\]|\"[^\"]*\"|\d+))"
    r"|(?:with|give the file) (?P<key>stamp = \"\w+\"|shift_days = \d+)"
)


def complaints(folder):
    try:
        return warnings(folder).splitlines()
    except distsolve.InputError as error:
        return error.faults


def follow(folder, complaint):
    """Do the first thing that a message advises, as a user would. Returns whether there was any."""
    advice = ADVICE.search(complaint)
    if advice is None:
        return False
    file = folder / "instance.toml"
    lines = file.read_text().splitlines()
    line = advice["line"] or advice["setting"] or advice["key"]
    lines = [each for each in lines if not each.startswith(line.partition("=")[0])]
    if advice["setting"]:
        lines.insert(0, line)
    elif advice["key"] or advice["section"].startswith("its"):
        lines.insert(1 + next(n for n, each in enumerate(lines) if each.startswith("[[")), line)
    else:
        lines += [advice["section"]] * (advice["section"] not in lines)
        lines.insert(1 + lines.index(advice["section"]), line)
    file.write_text("\n".join(lines) + "\n")
    return True


HOURS = [f"2026-03-10 0{hour}:00" for hour in range(5)]
EXPORT = "exc_vat,inc_vat,valid_from / " + " / ".join(f"20,25,{hour}" for hour in HOURS)
LISTED = '[[prices]] / file = "export.csv"'
METER = {
    "stations": SMART,
    "sites": "site_id,limit_kw / M,60",
    "more": '[[loads]] / file = "meter.csv"',
}
TROUBLES = {
    "an unused limit": (
        {"stations": SMART, "sites": "site_id,Grid connection kW,base_kw / M,60,5"},
        lambda f: column(f, "limits", "limit_kw")[0] == 60,
    ),
    "an unused rate": (
        {
            "stations": "station_id,chargers,power_kw,current / A,1,22,AC",
            "vehicles": "vehicle_id,station_id,energy_kwh,Max AC charge rate (kW) / V,A,9,7",
        },
        lambda f: column(f, "vehicles", "max_ac_kw") == [7],
    ),
    "an unused status": ({"stations": "station_id,chargers,power_kw,Status / A,1,22,broken"}, None),
    "unused columns in two tables": (
        {
            "stations": "station_id,chargers,power_kw,Height / A,1,22,2",
            "vehicles": "vehicle_id,station_id,energy_kwh,Shift / V,A,9,2",
        },
        None,
    ),
    "watts": (
        {"stations": "station_id,chargers,power / A,1,11000"},
        lambda f: column(f, "stations", "power_kw") == [11],
    ),
    "fractions": (
        {"vehicles": "vehicle_id,station_id,battery_kwh,soc,target_soc / V,A,50,0.2,0.8"},
        lambda f: column(f, "vehicles", "energy_kwh") == pytest.approx([30]),
    ),
    "columns that are no zones": (
        {"export": EXPORT, "more": 'prices = "export.csv" / price_unit = "per_mwh"'},
        lambda f: prices(f)[0][0] == 0.025,
    ),
    "a listed file without a unit": (
        {"export": EXPORT, "more": LISTED + ' / price = "inc_vat"'},
        None,
    ),
    "hour-ending stamps": (
        {
            "export": "Stamp,price_per_kwh / "
            + " / ".join(f"{hour},0.{n}" for n, hour in enumerate(HOURS) if n),
            "more": LISTED + ' / time = "Stamp"',
        },
        lambda f: prices(f)[0][0] == 0.1,
    ),
    "a meter without a unit": (
        METER | {"meter": "time,Import,Export / 00:00,120,0 / 12:00,120,0"},
        lambda f: column(f, "limits", "base_kw")[0] == 10,
    ),
    "last week's meter": (
        METER | {"meter": "time,kW / 2026-03-03 00:00,8 / 2026-03-03 04:00,9"},
        lambda f: column(f, "limits", "base_kw")[0] == 8,
    ),
    "a month's charge": (
        {"stations": SMART, "demand_charges": "site_id,price_per_kw / M,15"},
        lambda f: column(f, "charges", "price_per_kw") == [0.5],
    ),
    "day or month": (
        {"vehicles": "vehicle_id,station_id,energy_kwh,due / V,A,9,01/02/2026 03:00"},
        None,
    ),
    "a decimal mark": (
        {"vehicles": 'vehicle_id,station_id,energy_kwh / V,A,"1,250"'},
        lambda f: column(f, "vehicles", "energy_kwh") == [1.25],
    ),
}


@pytest.mark.parametrize("trouble", TROUBLES)
def test_following_the_advice_ends_the_complaints(trouble, tmp_path):
    files, is_right = TROUBLES[trouble]
    clock(tmp_path, **files)
    seen = []
    while said := complaints(tmp_path):
        assert said not in seen and len(seen) < 4, said
        seen.append(said)
        assert follow(tmp_path, said[0]), said
    assert seen and (is_right is None or is_right(tmp_path))


@pytest.mark.parametrize(
    ("header", "cell", "is_warned_of"),
    [
        ("Transformer kVA", "250", True),
        ("Number of ports", "2", True),
        ("Curfew", "22:00", True),
        ("In use", "no", True),
        ("Tariff", "Jun-Sep", True),
        ("Working", "Mon-Fri", True),
        ("Postcode", "10115", False),
        ("Asset ID", "77", False),
        ("Address", "12 High Street", False),
        ("Remarks", "behind the gate", False),
        ("Spare", "", False),
    ],
)
def test_an_unused_column_that_could_hold_a_rule(header, cell, is_warned_of, tmp_path):
    clock(tmp_path, stations=f"station_id,chargers,power_kw,{header} / A,1,22,{cell}")
    assert bool(warnings(tmp_path)) == is_warned_of


def test_strict_makes_a_warning_an_error(tmp_path):
    folder = clock(tmp_path / "day", stations="station_id,chargers,power_kw,Fuse A / A,1,22,32")
    for words in (["solve", "--out", tmp_path / "plan"], ["check"]):
        done = cli(words[0], folder, *words[1:], "--strict")
        assert done.returncode == 2 and "error: stations.csv: the column 'Fuse A'" in done.stderr
    assert not (tmp_path / "plan").exists()
    assert "Fuse A" in distsolve.solve(folder).summary["notes"][0]
    assert distsolve.solve(distsolve.read(folder).replace(ignore=["stations.Fuse*"]), strict=True)


@pytest.mark.parametrize(
    ("files", "warning"),
    [
        ({"vehicles": "vehicle_id,station_id,energy_kwh,due / V,A,9,06:00"}, "the stay is cut"),
        (
            {
                "vehicles": "vehicle_id,station_id,battery_kwh,soc,target_soc / V,A,50,0.6,90 / W,A,50,40,90"
            },
            "looks like a fraction",
        ),
        (
            {
                "stations": "station_id,chargers,power_kw,lat,lon / A,1,22,52,13 / B,1,22,52.1,13",
                "vehicles": "vehicle_id,station_id,battery_kwh,soc,target_soc / V,A,50,2,90",
            },
            "no kwh_per_km",
        ),
        ({"vehicles": "vehicle_id,station_id,energy_kwh,max_ac_kw / V,A,9,7"}, "taken as DC"),
    ],
)
def test_other_doubts(files, warning, tmp_path):
    assert warning in warnings(clock(tmp_path, **files))


@pytest.mark.parametrize("station", ["connector / A,1,22,Type 2", "power_type / A,1,22,AC_3_PHASE"])
def test_an_ac_station_is_told_by_its_connector_or_its_power_type(station, tmp_path):
    vehicles = "vehicle_id,station_id,energy_kwh,max_ac_kw / V,A,9,7"
    clock(tmp_path, stations=f"station_id,chargers,power_kw,{station}", vehicles=vehicles)
    assert distsolve.solve(tmp_path, strict=True).schedule["power_kw"].to_pylist() == [7]


@pytest.mark.parametrize(
    "export",
    [
        "Date,Period,price_per_kwh / "
        + " / ".join(f"10.03.2026,0{h} - 0{h + 1},0.{h}" for h in range(4)),
        "time,price_per_kwh / " + " / ".join(f"2026-03-09 1{6 + h}:00 MST,0.{h}" for h in range(4)),
        "Date,Zone,"
        + ",".join(f"HE {h + 1}" for h in range(24))
        + " / 2026-03-10,North,"
        + ",".join(f"0.{h}" for h in range(24)),
        'time,Day ahead / ,"Price (EUR/kWh, EUR/t)" / '
        + " / ".join(f"0{h}:00,0.{h}" for h in range(4)),
    ],
)
def test_more_layouts_of_prices(export, tmp_path):
    clock(tmp_path, more='slot_minutes = 60 / price_unit = "per_kwh"', prices=export)
    assert prices(tmp_path) == [[0, 0.1, 0.2, 0.3]]


@pytest.mark.parametrize(("header", "kwh"), [("Given kWh", 9), ("givenkWh", 9), ("givenWh", 0.009)])
def test_a_described_column_has_the_unit_that_ends_its_header(header, kwh, tmp_path):
    more = f'[columns.vehicles] / energy_kwh = "{header}"'
    clock(tmp_path, more=more, vehicles=f"vehicle_id,station_id,{header} / V,A,9")
    assert column(tmp_path, "vehicles", "energy_kwh") == pytest.approx([kwh])


def test_a_step_in_a_curve(tmp_path):
    vehicles = "vehicle_id,station_id,model,battery_kwh,soc,target_soc / V,A,M,100,70,90"
    curves = "model,soc,max_power_kw / M,0,20 / M,80,20 / M,80,4 / M,100,4"
    clock(tmp_path, vehicles=vehicles, curves=curves)
    assert column(tmp_path, "curves", "max_power_kw")[79:81] == [20, 4]
