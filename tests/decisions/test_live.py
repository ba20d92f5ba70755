"""Planned work and the maintenance figures in `serve`, and in real Chromium."""

import pytest
from playwright.sync_api import expect

import forewarn
from service.events.parse import parse_fields
from service.events.row_ids import RowIds
from service.files.layout import Condition, Layout
from service.jobs.books import costliest
from service.library.reading import read_files
from tests.cases.test_loads import load, undo
from tests.support.browser import watched_page
from tests.support.data import ROOT

ORDERS = ROOT / "examples/conveyor_orders.csv"
MARKUP = "<img src=x onerror=alert(1)>"


def example(**constants):
    layout = Layout(planned=Condition("Work type", "!=", "Breakdown"), constants=constants)
    return [
        item.event.model_dump(mode="json", exclude_defaults=True) for item in read_files([ORDERS], layout)
    ]


def order(kind, day, cost, **more):
    return {"type": kind, "asset": "A", "time": f"2025-01-{day:02}", "cost": cost} | more


def test_the_plant_has_the_figures_of_its_file_though_it_was_sent_twice(desk):
    desk.start().send(example())
    desk.send(example())
    assert desk.get("/v1/maintenance", price=80000) == forewarn.maintenance(ORDERS, price=80000).to_dict()
    assert desk.http.get("/v1/maintenance?price=dear").status_code == 422


def test_planned_work_changes_no_alarm():
    events = example(**{"tags.class": "conveyor"})
    with_work, without = (
        [(each.subject, each.monitor, each.status, each.p_value) for each in forewarn.analyze(own).alarms]
        for own in (
            [e | {"tags": None, "tags.class": "c"} for e in events if kept(e)]
            for kept in (bool, lambda e: e["type"] == "failure")
        )
    )
    assert [each for each in with_work if each[1] == "failure_rate"] == [
        e for e in without if e[1] == "failure_rate"
    ]
    assert {each[:2] for each in with_work} == {each[:2] for each in without} != set()


def test_dated_work_leaves_a_class_on_usage_as_it_was():
    failures = [
        {"type": "failure", "asset": f"P{n}", "usage": usage, "tags.class": "c"}
        for n in range(8)
        for usage in range(100 + n, 20_000, 1000 if n else 100)
    ]
    work = [order("work", 1, 5, asset=f"P{n}") for n in range(8)]
    assert {(each.monitor, each.subject) for each in forewarn.analyze(failures + work).alarms} == {
        ("bad_actor", "P0")
    }


def test_the_figures_follow_new_orders_retractions_and_removals(desk):
    desk.start().send([order("work", 1, 40, id="w"), order("work", 2, 5), order("work", 2, 5)])
    assert (
        desk.get("/v1/maintenance")["total"]["cost"],
        "Maintenance" in desk.get("/subject", name="A"),
    ) == (45, True)
    desk.send([order("failure", 9, 700, currency="EUR"), {"type": "retract", "asset": "A", "id": "w"}])
    assert desk.get("/v1/maintenance")["total"]["cost"] == 705
    desk.send(
        [order("failure", 20, None, id="f"), order("failure", 20, 1000, id="f"), order("work", 20, 1, id="f")]
    )
    assert desk.get("/v1/maintenance")["total"]["cost"] == 1705
    assert costliest(desk.service.bookkeeper.books(), 0, 1735862400) == [("A", 1, "5 EUR")]
    desk.call("POST", "/removals", {"subject": "A"})
    assert (desk.get("/v1/maintenance")["assets"], "no work orders yet" in desk.get("/maintenance")) == (
        [],
        True,
    )


def test_a_load_of_planned_work_counts_once_and_can_be_undone(desk):
    desk.start().send([order("failure", 20, 1000), order("work", 21, 300)])
    rows = [order("failure", 2, 20), order("work", 3, 1)]
    load(desk, rows)
    assert "undo the earlier load" in load(desk, [each | {"type": "failure"} for each in rows])
    assert desk.get("/v1/maintenance")["total"]["cost"] == 1321
    undo(desk, 1)
    assert desk.get("/v1/maintenance")["total"]["cost"] == 1300


def test_a_row_keeps_the_id_that_the_last_release_made_for_it():
    said = order(
        "failure", 1, 5, mode="leak", component="seal", description="x", currency="EUR", reported="2025-01-02"
    )
    assert (
        RowIds().named(parse_fields(said | {"type": "work", "renews": False})).id
        == RowIds().named(parse_fields(said)).id
    )
    assert RowIds().named(parse_fields(said)).id == "row:dee670e9196b1201eb38-1"


@pytest.mark.xdist_group("browser")
def test_an_engineer_goes_from_an_export_to_an_interval_and_to_the_live_figures(processes, browser, tmp_path):
    serve, path = processes.serve(), tmp_path / "orders.csv"
    path.write_text(ORDERS.read_text().replace("CV-7", MARKUP))
    with watched_page(browser, viewport={"width": 390, "height": 800}) as page:
        page.goto(f"{serve.url}/load")
        page.locator("input[type=file]").set_input_files(path)
        page.get_by_text("Costs and spares").click(timeout=60_000)
        page.get_by_label("lead time of a spare").fill("8w")
        page.get_by_role("button", name="Life", exact=True).click()
        expect(page.locator("#life")).to_contain_text("Replace belt at 226 days", timeout=60_000)
        page.get_by_role("button", name="Maintenance").click()
        expect(page.locator("#maintenance")).to_contain_text(f"{MARKUP} cost most: $169,207", timeout=60_000)
        page.get_by_role("button", name="Load as history").click()
        expect(page.locator("#load")).to_contain_text("Loaded 237 events", timeout=60_000)
        page.goto(f"{serve.url}/maintenance")
        expect(page.locator("#summary")).to_contain_text("137 failures and 100 planned orders")
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        page.get_by_role("link", name=MARKUP).click()
        page.get_by_label("Price of a new one").fill("80000")
        page.keyboard.press("Enter")
        expect(page.locator("#upkeep")).to_contain_text("Replace it")
