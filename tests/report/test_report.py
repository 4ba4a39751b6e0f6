"""The page, in headless Chromium."""

import shutil

import pytest
from helpers import INSTANCES, cli, clock, edit, generated, need, rows, summary
from playwright.sync_api import expect, sync_playwright

import distsolve

MARKUP = "<img src=x onerror=alert(1)></script><b>&amp;"
OFFLINE = [
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--disable-quic",
]


@pytest.fixture(scope="module")
def browser():
    path = next(
        filter(None, map(shutil.which, ("chromium", "chromium-browser", "google-chrome"))), None
    )
    need(path, "Chromium on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=OFFLINE)


@pytest.fixture
def show(browser, tmp_path):
    page = browser.new_page()
    trouble = []
    plan = tmp_path / "plan"
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on("dialog", lambda dialog: trouble.append(dialog.message))
    page.on(
        "request",
        lambda request: request.url.endswith("report.html") or trouble.append(request.url),
    )

    def show(folder, **options):
        distsolve.solve(folder, **options).write(plan)
        assert cli("report", folder, plan).returncode == 0
        page.goto((plan / "report.html").as_uri())
        page.locator("body[data-ready]").wait_for(timeout=60_000)
        return page

    yield show
    page.close()
    assert trouble == []


def drawn(page, chart):
    """The number of points in each series of a chart that has paint on its canvas."""
    return page.locator(f"#{chart} canvas").evaluate(
        """canvas => canvas.getContext("2d").getImageData(0, 0, canvas.width, canvas.height).data.some(Boolean)
            && Chart.getChart(canvas).data.datasets.map(series => series.data.length)"""
    )


def test_a_city_with_its_picker_and_search(show, tmp_path):
    folder = generated(tmp_path / "city", "city", 900)
    page = show(folder, gap=0.01)
    expect(page.locator(".cards")).to_contain_text("900 of 900")
    assert drawn(page, "moves") == [len(rows(folder / "stations.csv"))]
    label = page.locator("#station-picker option").nth(5).text_content()
    page.select_option("#station-picker", index=5)
    assert drawn(page, "chargers") == [int(label.split("(")[1][:-1]), 97]

    page.fill("#search", "t123")
    row = page.locator("#found tbody tr")
    expect(row).to_have_count(1)
    row.click()
    expect(page.locator("#station-picker option:checked")).to_contain_text(
        row.locator("td").nth(1).text_content()
    )

    page.evaluate("document.getElementById('worth').scrollIntoView()")
    bar = page.evaluate(
        "Chart.getChart(document.querySelector('#worth "
        "canvas')).getDatasetMeta(0).data[0].getCenterPoint()"
    )
    page.locator("#worth canvas").click(position=bar)
    worth = summary(tmp_path / "plan")["charger_value"]
    expect(page.locator("#station-picker option:checked")).to_contain_text(
        max(worth, key=worth.get)
    )


def test_without_coordinates_there_is_a_flow_view(show, paper):
    page = show(paper, method="paper")
    assert len(drawn(page, "moves")) > 5
    expect(page.locator(".cards")).to_contain_text("no bound is proven")
    assert drawn(page, "theta")[0] > 1


def test_sites_reasons_and_markup_that_stays_text(show, depot):
    edit(depot / "vehicles.csv", "005,,52.480,13.450,30", f"{MARKUP},,52.480,13.450,900")
    edit(depot / "stations.csv", "Depot DC", MARKUP)
    edit(depot / "instance.toml", "EUR", "<i>E</i>")
    page = show(depot)
    expect(page.locator("#unserved td").first).to_have_text(MARKUP)
    expect(page.locator("#unserved td").nth(1)).to_have_text("window too short")
    assert drawn(page, "site") == [57] * 4
    expect(page.locator("#station-picker")).to_contain_text(MARKUP)
    expect(page.locator("#station-caption")).to_contain_text("<i>E</i>")
    expect(page.locator("main img, main i")).to_have_count(0)


def test_an_empty_plan(show, tmp_path):
    page = show(clock(tmp_path / "in", vehicles="vehicle_id,station_id,energy_kwh"))
    expect(page.locator(".cards")).to_contain_text("0 of 0")


def test_a_plan_for_another_instance_gets_no_page(paper, depot, tmp_path):
    distsolve.solve(paper).write(tmp_path / "plan")
    assert cli("report", depot, tmp_path / "plan").returncode == 1


def test_a_smart_depot_shows_its_load_peaks_and_bill(show, tmp_path):
    folder = generated(tmp_path / "depot", "depot", 40)
    edit(folder / "instance.toml", "shortfall_cost_per_kwh = 3.0", "shortfall_cost_per_kwh = 0.22")
    (folder / "demand_charges.csv").write_text("site_id,price_per_kw\nD1,0.1\n")
    page = show(folder)
    assert drawn(page, "site") == [97] * 5  # building, charging, limit, peak and price
    expect(page.locator("#bill td:first-child")).to_have_text(
        ["energy", "demand charges", "shortfall"]
    )
    expect(page.locator("#charges tbody td").first).to_have_text("overall")
    expect(page.locator("#short-caption")).to_contain_text("leave short")
    expect(page.locator("#found tbody tr").first).to_contain_text("kWh short")
    kwh = page.evaluate(
        "sessions.steps[0].reduce((sum, x, i, all) => sum + (i % 3 == 1 ? x * all[i + 1] / 4 : "
        "0), 0)"
    )
    assert kwh == pytest.approx(
        float(rows(tmp_path / "plan" / "schedule.csv")[0]["energy_kwh"]), abs=0.3
    )


def test_states_of_charge_are_listed(show, tmp_path):
    page = show(generated(tmp_path / "city", "mixed", 30), gap=0.1)
    expect(page.locator("#found tbody tr").first).to_contain_text("% to ")


def test_duties_with_their_charge_through_the_day(show, tmp_path):
    folder = generated(tmp_path / "city", "buses", 16)
    page = show(folder)
    expect(page.locator("#tightest tbody tr")).to_have_count(10)
    expect(page.locator("#moves")).to_be_hidden()
    row = page.locator("#tightest tbody tr").nth(3)
    bus, lowest = (row.locator("td").nth(n).text_content() for n in (0, 1))
    row.click()
    trips = sum(trip["vehicle_id"] == bus for trip in rows(folder / "trips.csv"))
    expect(page.locator("#duty-caption")).to_contain_text(f"{bus} makes {trips} trips")
    course = page.locator("#duty canvas").evaluate(
        "c => Chart.getChart(c).data.datasets[0].data.map(p => p.y)"
    )
    assert drawn(page, "duty")[0] > trips
    assert [min(course), course[-1]] == pytest.approx([float(lowest[:-1]), 95], abs=0.2)


def test_a_replan_draws_the_charge_that_its_readings_leave(show, tmp_path):
    folder = clock(
        tmp_path / "day",
        stations="station_id,chargers,power_kw,charging / A,1,100,smart",
        vehicles="vehicle_id,station_id,battery_kwh,soc,target_soc / V,A,100,80,80",
        trips="vehicle_id,depart,arrive,to,energy_kwh / V,00:00,02:00,A,40",
    )
    before = distsolve.solve(folder)
    (folder / "readings.csv").write_text("vehicle_id,time,soc\nV,01:00,22.8\n")
    page = show(folder, previous=before, now="01:00")
    expect(page.locator("#tightest tbody tr")).to_contain_text("2.8%02:00 at A")
    course, _, readings = page.locator("#duty canvas").evaluate(
        "c => Chart.getChart(c).data.datasets.map(s => s.data.map(p => [p.x, p.y]))"
    )
    assert readings == [[4, 22.8]] and course[2:5] == [[4, 60], [4, 22.8], [8, 2.8]]


def test_solar_and_storage_are_stacked_and_no_panel_is_empty(show):
    page = show(INSTANCES / "solar-depot")
    expect(page.locator("#site-energy")).to_contain_text("Solar used on site")
    series = page.locator("#site canvas").evaluate(
        "c => Object.fromEntries(Chart.getChart(c).data.datasets.map(s => [s.label, s.data.map(p "
        "=> p.y)]))"
    )
    assert {"building", "solar", "vehicles", "kW limit", "storage's charge"} <= set(series)
    above_and_below = zip(series["storage charging"], series["storage discharging"], strict=True)
    assert [a + b for a, b in above_and_below] == pytest.approx(series["kW in all"], abs=0.05)
    assert (series["storage's charge"][0], max(series["storage's charge"])) == (10, 100)
    for section in page.locator("section:visible").all():
        has_paint = section.locator("canvas").evaluate_all(
            "all => all.map(c => !!Chart.getChart(c))"
        )
        assert all(has_paint) and (has_paint or section.locator("tbody tr").count())


def test_a_study_leads_to_each_plans_report(browser, tmp_path):
    vary = {"stations.Depot AC.chargers": [0, 1, 3, -1], "stations.Depot DC.place": ["A", MARKUP]}
    distsolve.study(INSTANCES / "depot", vary=vary, out=tmp_path)
    page = browser.new_page()
    trouble = []
    page.on("console", lambda message: message.type == "error" and trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(error))
    page.on(
        "request", lambda request: request.url.startswith("file:") or trouble.append(request.url)
    )
    page.goto((tmp_path / "study.html").as_uri())
    page.locator("body[data-ready]").wait_for()
    assert drawn(page, "cost") == drawn(page, "unserved") == [3, 3]
    expect(page.locator("#results")).to_contain_text(MARKUP)
    expect(page.locator(".cards")).to_contain_text("2 failed")
    page.select_option("#along", index=1)
    assert drawn(page, "cost") == [2, 2, 2]

    canvas = page.locator("#cost canvas")
    canvas.click(
        position=canvas.evaluate(
            "c => (({x, y}) => ({x, y}))(Chart.getChart(c).getDatasetMeta(0).data[0])"
        )
    )
    expect(page.locator("h1")).to_contain_text("chargers = 0")
    page.go_back()
    page.get_by_role("link", name="Report").last.click()
    expect(page.locator("h1")).to_contain_text("chargers = 3")
    page.close()
    assert trouble == []
