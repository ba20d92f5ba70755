"""Loading files, and the ways back, in real Chromium. Each test begins with an empty data folder."""

import csv

import openpyxl
import pytest
from playwright.sync_api import expect

from tests.cases.test_revoked_repairs import MACHINE
from tests.integrations.test_week import press
from tests.support.browser import watched_page
from tests.support.data import ROOT

pytestmark = pytest.mark.xdist_group("browser")
EXAMPLES = ROOT / "examples"


@pytest.fixture
def serve(processes):
    return processes.serve()


@pytest.fixture
def page(browser, serve):
    with watched_page(browser) as page:
        page.goto(f"{serve.url}/load")
        yield page


def choose(page, *files, label="File"):
    with page.expect_navigation():
        page.get_by_label(label, exact=True).set_input_files([EXAMPLES / file for file in files])
    expect(page.locator("#choices")).to_be_visible()


def role(page, number):
    return page.get_by_label("It holds").nth(number)


def test_sales_wait_for_their_claims_and_are_loaded_once_and_undone(page, serve):
    choose(page, "sales.csv")
    expect(
        page.get_by_role("alert").filter(has_text="These are sales. Add the file of their")
    ).to_be_visible()
    expect(page.get_by_role("button", name="Load as history")).to_have_count(0)
    page.get_by_label("Add a file").set_input_files(EXAMPLES / "sales.csv")
    expect(page.get_by_text("sales.csv is here already")).to_be_visible()
    choose(page, "claims.csv", label="Add a file")
    expect(role(page, 1)).to_contain_text("Decided: warranty: claims")
    press(page, "Analyse")
    expect(page.locator("#analyze")).to_contain_text("of 3 products in alarm")
    press(page, "Load as history")
    expect(page.locator("#load")).to_contain_text("Loaded")
    once = serve.get("/v1/series").json()["series"]
    press(page, "Load as history")
    expect(page.locator("#load")).to_contain_text("Passed over 510 that were there already")
    assert (serve.get("/v1/series").json()["series"], len(once)) == (once, 3)
    page.get_by_role("link", name="See or undo the loads").click()
    press(page, "Undo")
    expect(page.get_by_text("Undone by someone")).to_be_visible()
    assert serve.get("/v1/series").json()["series"] == []


def test_a_workbook_of_readings_and_failures_is_backtested_and_a_machine_removed(page, serve, tmp_path):
    book = openpyxl.Workbook()
    book.active.append(["Pumps of the north hall"])
    for name in ("pump_readings", "pump_failures"):
        sheet = book.create_sheet(name)
        for row in csv.reader((EXAMPLES / f"{name}.csv").read_text().splitlines()):
            sheet.append(row)
    book.save(tmp_path / "plant.xlsx")
    choose(page, tmp_path / "plant.xlsx")
    for number, text in enumerate(["not used", "readings", "failures"]):
        expect(role(page, number)).to_contain_text(f"Decided: {text}")
    page.get_by_label("Backtest: a warning counts for").fill("soon")
    press(page, "Backtest")
    expect(page.get_by_role("alert").filter(has_text="Window")).to_be_visible()
    page.get_by_label("Backtest: a warning counts for").fill("45d")
    press(page, "Backtest")
    expect(page.locator("#backtest")).to_contain_text("caught")
    with page.expect_navigation():
        role(page, 1).select_option("unused")
    expect(page.get_by_role("button", name="Analyse")).to_be_visible()
    expect(page.get_by_role("button", name="Backtest")).to_have_count(0)
    press(page, "Load as history")
    expect(page.locator("#load")).to_be_visible()
    assert {each["stream"] for each in serve.get("/v1/series").json()["series"]} == {"failures"}
    page.goto(f"{serve.url}/subject?name=P-401")
    expect(page.locator("#work-orders")).not_to_contain_text("row:")
    page.get_by_text("More", exact=True).click()
    press(page, "Remove")
    expect(page.get_by_role("link", name="P-402")).to_be_visible()
    expect(page.get_by_role("link", name="P-401")).to_have_count(0)


def test_a_planner_sets_the_target_the_confidence_and_the_horizon(page):
    choose(page, "cable_fleet.csv")
    page.get_by_label("Target").fill("150")
    page.get_by_label("Horizon").fill("7")
    plans = []
    for confidence in ("60", "0.95"):
        page.get_by_label("Confidence").fill(confidence)
        press(page, "Analyse")
        text = page.get_by_text("To meet the target, replace").inner_text()
        plans.append(float(text.split()[5].replace(",", "")))
    assert 0 < plans[0] < plans[1]
    with page.expect_popup() as popup:
        page.get_by_role("link", name="Open the report").click()
    expect(popup.value.get_by_text("forecast to 2032")).to_be_visible()


def test_no_correction_is_lost(page, serve, tmp_path):
    rows = [f"P-{n % 2},L{n % 3},2024-01-{n + 1:02} 08:00,x" for n in range(12)]
    (tmp_path / "log.csv").write_text("\n".join(["Equipment,Where,Failure date,Other", *rows]))
    choose(page, tmp_path / "log.csv")
    machine = page.get_by_label("Machine", exact=True)
    page.get_by_label("Other options").fill("--map asset=Other")
    press(page, "Read it again")
    expect(page.get_by_text("12 failures of 1 asset")).to_be_visible()
    machine.select_option("Where")
    page.get_by_label("Time zone").fill("Berlin")
    press(page, "Read it again")
    expect(page.get_by_role("alert").filter(has_text="such as Europe/Berlin")).to_be_visible()
    expect(machine).to_have_value("Where")
    expect(machine.locator("option")).to_have_count(5)
    page.get_by_label("Time zone").fill("Europe/Berlin")
    page.get_by_label("Time zone").press("Enter")
    expect(page.get_by_text("12 failures of 3 assets, in 3 series, from 2024-01-01 07:00")).to_be_visible()
    machine.select_option("Equipment")
    press(page, "Load as history")
    expect(page.locator("#load")).to_contain_text("Loaded 12 events")
    assert [each["subject"] for each in serve.get("/v1/series").json()["series"]] == ["P-0", "P-1"]


def test_a_repair_of_one_sensor_with_a_wrong_date_is_asked_about_and_taken_back(page, serve):
    def in_alarm():
        return {each["alarm"]["sensor"] for each in serve.get("/v1/episodes").json()["episodes"]}

    asked = []
    page.on("dialog", lambda dialog: asked.append(dialog.message))
    serve.post("/v1/events", json=MACHINE[:1000]).raise_for_status()
    page.goto(f"{serve.url}/subject?name=A")
    page.get_by_text("Record a repair").click()
    page.get_by_label("Finished at").fill("2024-01-05T08:00")
    page.get_by_role("checkbox", name="loud").uncheck()
    press(page, "Save repair")
    expect(page.get_by_text("recorded a repair of hot")).to_be_visible()
    assert ("before the fault began" in asked[0], in_alarm()) == (True, {"loud"})
    press(page, "Take it back")
    expect(page.get_by_text("Taken back", exact=True)).to_be_visible()
    assert in_alarm() == {"hot", "loud"}
