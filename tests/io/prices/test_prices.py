"""Market exports, in their layouts but with invented prices, and prices in general."""

import pytest
from helpers import clock, edit, faults, notes, prices, write
from pytest import approx

import distsolve

AUTUMN = ("2026-10-25 01:00", "2026-10-25 04:00")
SPRING = ("2026-03-29 01:00", "2026-03-29 04:00")


def market(folder, text, span, zone="", more=""):
    stations = f"station_id,chargers,power_kw,zone / A,1,22,{zone}"
    return clock(
        folder,
        *span,
        f'slot_minutes = 60 / prices = "export.csv" / {more}',
        stations=stations,
        export=text,
    )


def per_mwh(folder):
    return approx([1000 * price for price in prices(folder)[0]])


def old_entsoe(day, *hours):
    head = '"MTU (CET/CEST)","Day-ahead Price [EUR/MWh]","Currency","BZN|DE-LU"'
    return " / ".join(
        [head, *(f'"{day} {h:02}:00 - {day} {h + 1:02}:00","{p}","EUR"' for h, p in hours)]
    )


@pytest.mark.parametrize("zone", ["DE-LU", "BZN|DE-LU", ""])
def test_older_entsoe_over_both_changes(tmp_path, zone):
    autumn = old_entsoe(
        "25.10.2026", (0, "-"), (1, "10.00"), (2, "20.50"), (2, "-3.25"), (3, "40.00")
    )
    assert per_mwh(market(tmp_path, autumn, AUTUMN, zone)) == [10, 20.5, -3.25, 40]
    spring = old_entsoe("29.03.2026", (1, "10.00"), (2, ""), (3, "30.00"))
    assert per_mwh(market(tmp_path, spring, SPRING, zone)) == [10, 30]


def test_newer_entsoe_keeps_its_own_clock(tmp_path):
    edges = ["01:00:00", "02:00:00 (CEST)", "02:00:00 (CET)", "03:00:00", "04:00:00"]
    lines = [
        '"MTU (CET/CEST)","Area","Sequence","Day-ahead Price (EUR/MWh)","Intraday Period (CET/CEST)","Intraday Price (EUR/MWh)"'
    ]
    for sequence in (1, 2):
        lines += [
            f'"25/10/2026 {edges[i]} - 25/10/2026 {edges[i + 1]}","BZN|FI","Sequence {sequence}","{sequence * (i + 1)}","",""'
            for i in range(4)
        ]
    folder = market(tmp_path, " / ".join(lines), ("2026-10-25 02:00", "2026-10-25 05:00"), "FI")
    write(folder, toml=(folder / "instance.toml").read_text().replace("Berlin", "Helsinki"))
    assert per_mwh(folder) == [1, 2, 3, 4]


def smard(day, *hours):
    head = "\ufeffDatum von;Datum bis;Österreich [€/MWh] Originalauflösungen;Belgien [€/MWh] Originalauflösungen"
    return " / ".join([head, *(f"{day} {a:02}:00;{day} {b:02}:00;-;{p}" for a, b, p in hours)])


def test_smard(tmp_path):
    autumn = smard("25.10.2026", (1, 2, "1.022,27"), (2, 3, "2,5"), (2, 3, "-3"), (3, 4, "1.004"))
    assert per_mwh(market(tmp_path, autumn, AUTUMN, "Belgien")) == [1022.27, 2.5, -3, 1004]
    spring = smard("29.03.2026", (0, 1, "9"), (1, 4, "1"), (3, 4, "2"))
    assert per_mwh(market(tmp_path, spring, SPRING, "Belgien")) == [1, 2]
    assert "one of the zones Belgien, Österreich" in faults(
        market(tmp_path, spring, SPRING, "Belgium")
    )
    assert "row 3, column Österreich" in faults(market(tmp_path, spring, SPRING, "Österreich"))


def test_nyiso(tmp_path):
    lines = ["Time Stamp,Name,PTID,LBMP ($/MWHr),Marginal Cost Losses ($/MWHr)"]
    for i, hour in enumerate((0, 1, 1, 2)):
        lines += [
            f"11/01/2026 0{hour}:00,WEST,1,99,0",
            f"11/01/2026 0{hour}:00,N.Y.C.,2,{i + 1}.5,0",
        ]
    folder = market(tmp_path, " / ".join(lines), ("2026-11-01 05:00", "2026-11-01 09:00"), "N.Y.C.")
    assert per_mwh(folder) == [1.5, 2.5, 3.5, 4.5]


def test_octopus(tmp_path):
    text = (
        "Period from,Period to,Agile Import price (p/kWh),Agile Export price (p/kWh)"
        " / 03/04/2026 00:00,03/04/2026 00:30,20.00,5 / 03/04/2026 00:30,03/04/2026 01:00,30.00,5"
    )
    folder = market(tmp_path, text, ("2026-04-03 01:00", "2026-04-03 02:00"), "GB")
    assert prices(folder) == [[0.25]]
    assert "took Agile Import price" in distsolve.read(folder).notes[0]


@pytest.mark.parametrize(("currency", "meant"), [("DKK", [74.6, 149.2]), ("EUR", [10, 20])])
def test_energi_data_service(tmp_path, currency, meant):
    text = (
        "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR"
        " / 2026-03-29 01:00;2026-03-29 03:00;DK2;149,200000;20,000000"
        " / 2026-03-29 00:00;2026-03-29 01:00;DK2;74,600000;10,000000"
    )
    folder = market(tmp_path, text, SPRING, "DK2", f'currency = "{currency}"')
    assert per_mwh(folder) == meant
    assert f"took SpotPrice{currency}" in distsolve.read(folder).notes[0]
    assert "set currency to DKK or EUR" in faults(
        market(tmp_path, text, SPRING, "DK2", 'currency = "SEK"')
    )


def hourly(folder, *lines, head="time,price_per_mwh", end="03:00"):
    text = " / ".join([head, *(line.replace("@", "2026-03-10 ") for line in lines)])
    return market(folder, text, ("2026-03-10 00:00", f"2026-03-10 {end}"))


def test_unsorted_rows_repeats_and_gaps_outside_do_no_harm(tmp_path):
    assert per_mwh(
        hourly(tmp_path, "@02:00,3", "@00:00,1", "@09:00,x", "@01:00,2", "@01:00,2")
    ) == [1, 2, 3]


@pytest.mark.parametrize(
    ("lines", "said"),
    [
        (["@00:00,1", "@01:00,2"], "the last price is for 2026-03-10T01:00+01:00"),
        (["@01:00,1", "@02:00,2"], "the first price is for 2026-03-10T01:00+01:00"),
        (["@00:00,1", "@02:00,2", "@03:00,2"], "no price for 2026-03-10T01:00+01:00"),
        (
            ["@00:00,1", "@01:00,2", "@02:00,3", "@01:00,9"],
            "row 3, column price_per_mwh ('2') and export.csv, row 5",
        ),
    ],
)
def test_a_price_is_never_guessed(tmp_path, lines, said):
    assert said in faults(hourly(tmp_path, *lines))


def test_ends(tmp_path):
    head = "time,end,price_per_mwh"
    assert per_mwh(
        hourly(
            tmp_path, "@00:00,@00:59:59,1", "@01:00,@01:29,2", "@01:30,@02:59:59.999,4", head=head
        )
    ) == [1, 3, 4]
    assert "row 2, column price_per_mwh ('1') and export.csv, row 3" in faults(
        hourly(tmp_path, "@00:00,@02:00,1", "@01:00,@03:00,2", head=head)
    )


def test_the_repeated_hour_needs_an_order(tmp_path):
    hours = [(3, 4), (2, 3), (2, 2), (1, 1), (0, 0)]
    assert per_mwh(market(tmp_path, old_entsoe("25.10.2026", *hours), AUTUMN)) == [1, 2, 3, 4]
    shuffled = old_entsoe("25.10.2026", *hours[3:], *hours[:3])
    assert "comes twice" in faults(market(tmp_path, shuffled, AUTUMN))


def test_zones_of_different_steps_and_markups(tmp_path):
    lines = ["zone,time,price_per_kwh", *(f"H,2026-03-10 0{h}:00,{h + 1}" for h in (0, 1))]
    lines += [f"Q,2026-03-10 00:{15 * q:02},{q}" for q in range(4)]
    stations = "station_id,chargers,power_kw,zone,markup_per_kwh / A,1,22,H, / B,1,22,Q,0.25"
    folder = clock(
        tmp_path,
        end="2026-03-10 01:00",
        more="markup_per_kwh = 0.5",
        stations=stations,
        prices=" / ".join(lines),
    )
    assert prices(folder) == [[1.5] * 4, [0.25, 1.25, 2.25, 3.25]]


@pytest.mark.parametrize(
    ("day", "after", "slots", "cheap"), [("03-29", "03-30", 92, 16), ("10-25", "10-26", 100, 24)]
)
def test_a_daily_tariff_follows_the_wall_clock_and_the_plan_reads_back(
    tmp_path, day, after, slots, cheap
):
    folder = clock(
        tmp_path / "in",
        f"2026-{day} 00:00",
        f"2026-{after} 00:00",
        prices="time,price_per_kwh / 06:00,3 / 01:00,1",
        vehicles=f"vehicle_id,station_id,energy_kwh / V,A,{5.5 * cheap}",
    )
    assert prices(folder) == [[3] * 4 + [1] * cheap + [3] * (slots - cheap - 4)]
    plan = distsolve.solve(folder)
    plan.write(tmp_path / "plan")
    (row,) = plan.schedule.to_pylist()
    assert row["start"][-6:] != row["end"][-6:] and row["end"][11:16] == "06:00"
    assert distsolve.check(folder, tmp_path / "plan").cost == 5.5 * cheap


@pytest.mark.parametrize(
    ("zone", "head", "line", "stamps"),
    [
        (
            "WEST",
            "Time Stamp,Name,PTID,LBMP ($/MWHr)",
            "01/14/2026 {}:00,WEST,1,{}",
            ["18:15", "18:30", "18:45", "19:00"],
        ),
        (
            "SA1",
            "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE",
            "SA1,2026/01/15 {}:00,9,{},TRADE",
            ["09:15", "09:30", "09:45", "10:00"],
        ),
        (
            "RTO",
            "datetime_beginning_utc,pnode_name,zone,system_energy_price_rt,total_lmp_rt,row_is_current",
            "1/14/2026 {0}:00 PM,RTO,X,9,{1},True / 1/14/2026 {0}:00 PM,RTO,X,9,9,False",
            ["11:00", "11:15", "11:30", "11:45"],
        ),
        (
            "N1",
            "INTERVALSTARTTIME_GMT,NODE,LMP_TYPE,MW",
            "2026-01-14T{0}:00-00:00,N1,MCC,9 / 2026-01-14T{0}:00-00:00,N1,LMP,{1}",
            ["23:00", "23:15", "23:30", "23:45"],
        ),
        (
            "HB",
            "DeliveryDate,DeliveryHour,DeliveryInterval,SettlementPointName,SettlementPointPrice",
            "01/14/2026,18,{},HB,{}",
            [1, 2, 3, 4],
        ),
        (
            "HB",
            "Delivery Date,Hour Ending,Settlement Point,Settlement Point Price",
            "01/14/2026,{},HB,{}",
            ["17:15", "17:30", "17:45", "18:00"],
        ),
        (
            "SE3",
            "Delivery Start (EET);FI Price (EUR);SE3 Price (EUR)",
            "15.01.2026 {}:00;9;{},0",
            ["01:00", "01:15", "01:30", "01:45"],
        ),
    ],
    ids=[
        "NYISO real time",
        "AEMO",
        "PJM",
        "CAISO",
        "ERCOT real time",
        "ERCOT day ahead",
        "Nord Pool",
    ],
)
def test_the_same_hour_in_each_market(tmp_path, request, zone, head, line, stamps):
    text = " / ".join([head, *(line.format(stamp, i + 1) for i, stamp in enumerate(stamps))])
    folder = market(tmp_path, text, ("2026-01-15 00:00", "2026-01-15 01:00"), zone)
    edit(folder / "instance.toml", "slot_minutes = 60", "")
    assert per_mwh(folder) == [1, 2, 3, 4]
    assert f"export of {request.node.callspec.id}" in notes(folder)


def test_a_described_file_with_a_fee_on_top(tmp_path):
    described = """slot_minutes = 120
[[prices]]
file = "spot.csv"
time = ["Tag", "Uhr"]
price = "Wert"
unit = "per_mwh"
timezone = "UTC"
stamp = "end"
zone = "Gebiet"
where = { Art = "fest" }
[[prices]]
file = "grid.csv"
add = true"""
    folder = clock(
        tmp_path,
        more=described,
        spot="Tag,Uhr,Gebiet,Art,Wert / 10.03.2026,01:00,N,fest,100 / 10.03.2026,03:00,N,fest,200 / 10.03.2026,03:00,N,Prognose,9",
        grid="time,Fee (ct/kWh) / 00:00,5 / 02:00,1",
    )
    assert prices(folder)[0] == approx([0.15, 0.21])
    assert "prices.csv" in notes(folder)


def test_a_fee_on_top_of_the_table_of_prices(tmp_path):
    more = '[[prices]] / file = "grid.csv" / add = true'
    assert prices(clock(tmp_path, more=more, grid="time,price_per_kwh / 00:00,1"))[0][0] == 1.25
