"""Working on cases in real Chromium, from an empty data folder, while colleagues and machines move on."""

import csv

import pytest
from playwright.sync_api import expect

from tests.support.browser import watched_page
from tests.support.events import BURST, STEADY, dated_failures, readings
from tests.support.processes import Processes, wait_for
from tests.support.sensors import noise

pytestmark = pytest.mark.xdist_group("browser")
NOTE = "<b>Bearing</b> is noisy;\nask `Bo`"
LEVELS = 60 + noise(0, 600)
LEVELS[400:] += 5
LEVELS[460:] += 60


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("triage")) as processes:
        yield processes.serve()


@pytest.fixture
def page(browser):
    with watched_page(browser) as page:
        page.clock.install()
        yield page


class Machine:
    """It has a warning. Its sensor then goes on to be critical."""

    def __init__(self, serve, name):
        self.serve, self.name, self.events = serve, name, readings(LEVELS, asset=name)
        self.send(0, 460)
        self.path = f"/v1/cases/{self.case['id']}"
        self.url = f"{serve.url}/subject?name={name}"

    def send(self, start, end):
        self.serve.post("/v1/events", json=self.events[start:end]).raise_for_status()

    def worsen(self):
        self.send(460, 490)

    def colleague(self, method, path, body=None):
        self.serve.request(method, self.path + path, json=body, auth=("Bo", "")).raise_for_status()

    @property
    def case(self):
        return self.serve.get("/v1/cases", subject=self.name, open=False).json()["cases"][0]


@pytest.fixture
def machine(serve, request):
    return Machine(serve, f"M{abs(hash(request.node.name))}")


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name, exact=True).first.click()


def refresh(page):
    page.clock.fast_forward(16_000)


def test_what_is_typed_outlasts_every_action_until_it_is_sent(machine, page):
    page.goto(machine.url)
    page.get_by_label("Note").fill(NOTE)
    page.get_by_text("Record a repair").click()
    page.get_by_label("What was done").fill("Greased")
    press(page, "Acknowledge")
    assert page.get_by_label("Note").input_value() == NOTE
    press(page, "Real")
    page.get_by_role("link", name="Week", exact=True).click()
    page.wait_for_url("**days=7*")
    page.reload()
    expect(page.get_by_label("Note")).to_have_value(NOTE)
    press(page, "Add note")
    expect(page.locator(".log .typed")).to_have_text(NOTE)
    expect(page.get_by_label("Note")).to_have_value("")
    expect(page.get_by_label("What was done")).to_be_visible()
    expect(page.get_by_label("What was done")).to_have_value("Greased")


def test_a_search_outlasts_an_action_but_not_a_visit_to_another_page(machine, page):
    page.goto(machine.serve.url)
    page.get_by_label("Search").fill("pum")
    press(page, "Acknowledge")
    assert page.get_by_label("Search").input_value() == "pum"
    page.get_by_role("link", name="History", exact=True).click()
    page.get_by_role("link", name="Overview").click()
    expect(page.get_by_label("Search")).to_have_value("")


def test_a_note_is_kept_when_its_case_ends_meanwhile(machine, page):
    page.goto(machine.url)
    page.get_by_label("Note").fill(NOTE)
    machine.serve.post("/v1/events", json=[{"type": "reset", "asset": machine.name}])
    refresh(page)
    expect(page.get_by_text("No case is open")).to_be_visible()
    expect(page.locator("#unsent .typed")).to_have_text(NOTE)
    page.get_by_role("link", name="last one").click()
    expect(page.get_by_label("Note")).to_have_value(NOTE)
    machine.colleague("POST", "/notes", {"text": "Seen to"})
    refresh(page)
    expect(page.locator(".log .typed")).to_have_text("Seen to")
    expect(page.locator("#unsent")).to_be_hidden()


def test_a_machines_page_refreshes_around_what_is_being_done(machine, page):
    page.goto(machine.url)
    chart = page.locator(".js-plotly-plot")
    span = "chart => chart.layout.xaxis.range"
    whole = chart.evaluate(span)
    chart.scroll_into_view_if_needed()
    box = chart.bounding_box()
    page.mouse.move(box["x"] + 300, box["y"] + 150)
    page.mouse.down()
    page.mouse.move(box["x"] + 600, box["y"] + 150, steps=4)
    page.mouse.up()
    wait_for(lambda: chart.evaluate(span) != whole, "the zoom", 20)
    zoomed = chart.evaluate(span)
    for summary in ("Record a repair", "How it began", "More"):
        page.get_by_text(summary, exact=True).click()
    page.get_by_label("Note").fill("Half a sen")
    machine.worsen()
    machine.colleague("POST", "/notes", {"text": "On my way"})
    refresh(page)
    expect(page.locator(".case h2 .badge")).to_have_text("Critical")
    expect(page.locator(".log .typed")).to_have_text("On my way")
    page.keyboard.type("tence")
    expect(page.get_by_label("Note")).to_have_value("Half a sentence")
    expect(page.locator("details[open]")).to_have_count(3)
    assert chart.evaluate(span) == zoomed
    chart.dblclick(delay=20)
    wait_for(lambda: chart.evaluate(span)[1] > whole[1], "the later readings", 20)


def answered(page, button, is_yes):
    """The question that pressing it brings."""
    page.evaluate("yes => { window.confirm = (text) => (sessionStorage.asked = text, yes) }", is_yes)
    page.evaluate("sessionStorage.asked = ''")
    if is_yes:
        press(page, button)
    else:
        page.get_by_role("button", name=button).click()
        wait_for(lambda: page.evaluate("sessionStorage.asked"), "a question", 20)
    return page.evaluate("sessionStorage.asked")


def test_taking_a_case_that_has_changed_asks_first(machine, page):
    page.goto(f"{machine.serve.url}/?search={machine.name}")
    machine.worsen()
    assert "has become critical" in answered(page, "Acknowledge", False)
    expect(page.locator(".alarm .level")).to_have_text("Critical")
    assert not machine.case["acknowledged"]
    machine.colleague("PUT", "/acknowledgement")
    question = answered(page, "Acknowledge", True)
    assert ("Bo has taken" in question, "critical" in question) == (True, False)
    assert (machine.case["acknowledged"], machine.case["owner"]) == (True, None)


def test_letting_go_of_what_a_colleague_has_since_taken_asks_first(machine, page):
    page.goto(machine.url)
    assert answered(page, "Acknowledge", True) == ""
    machine.colleague("PUT", "/acknowledgement")
    assert "Bo has taken" in answered(page, "Let go", False)
    expect(page.locator(".owner")).to_have_text("Bo")


def exported(page):
    with page.expect_download() as download:
        page.get_by_role("link", name="Export CSV").click()
    return list(csv.DictReader(download.value.path().read_text("utf-8-sig").splitlines()))


def test_an_export_holds_what_the_page_would_show_for_its_form(processes, page):
    serve = processes.serve()
    page.goto(serve.url)
    for name, days, site in [
        ("pump-1", STEADY + BURST, "north"),
        ("pump-2", STEADY, "south"),
        ("=pump-3", STEADY[:2], "=east"),
        ("fan", STEADY, "north"),
        ("pump-4", [at - 700 for at in STEADY + BURST], "south"),
    ]:
        serve.post("/v1/events", json=dated_failures(days, name, tags={"site": site})).raise_for_status()
    refresh(page)
    with page.expect_navigation():
        page.get_by_label("Group by").select_option("site")
    names = page.locator(".name > a").all_inner_texts()
    assert [row["subject"].lstrip("'") for row in exported(page)] == names
    page.get_by_label("Search").fill("pump")
    assert [(row["subject"], row["group"], row["status"]) for row in exported(page)] == [
        ("pump-1", "north", "open"),
        ("pump-4", "south", "open"),
        ("'=pump-3", "'=east", "warming up"),
        ("pump-2", "south", "normal"),
    ]
    page.goto(f"{serve.url}/history")
    assert len(exported(page)) == 2
    page.get_by_label("To", exact=True).fill("2025-06-01")
    assert [row["subject"] for row in exported(page)] == ["pump-4"]


@pytest.mark.parametrize(
    ("address", "typed", "control", "words"),
    [
        ("history", {"From": "2024-03-01", "To": "2024-02-01"}, "Filter", "To: 2024-02-01 is earlier"),
        ("history", {"From": "2024-03-01", "To": "2024-02-01"}, "Export CSV", "To: 2024-02-01 is earlier"),
        ("history", {"From": "20240-03-01"}, "Filter", "From: "),
        ("subject?name={}", {"As of": "20240-03-01"}, "Step back", "As of: "),
        ("subject?name={}", {"Note": "  "}, "Add note", "Note: "),
        ("tuning", {"Wanted a month": "1e12"}, "Show the setting", "Wanted a month: give a number"),
        ("scorecard", {"Least notice": "soon"}, "Score", "Least notice: "),
        ("scorecard", {"Cost of a failure": "lots"}, "Score", "Cost of a failure: "),
        *(
            (
                "tune?asset={}&sensor=s",
                {"Lower limit": "80", "Upper limit": "70"},
                button,
                "Lower limit must be less than Upper limit.",
            )
            for button in ("Preview", "Save")
        ),
    ],
)
def test_a_bad_value_stays_in_its_form_and_is_named_by_its_label(
    machine, page, address, typed, control, words
):
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(f"{machine.serve.url}/{address.format(machine.name)}")
    for label, text in typed.items():
        page.get_by_label(label, exact=True).fill(text)
    page.locator("main :is(a, button)").get_by_text(control, exact=True).click()
    expect(page.locator("form").get_by_role("alert")).to_contain_text(words)
    expect(page.locator("form").get_by_role("alert")).to_be_in_viewport()
    page.evaluate("refresh(true)")
    assert words in page.locator("form").get_by_role("alert").inner_text()
    for label, text in typed.items():
        expect(page.get_by_label(label, exact=True)).to_have_value(text)
    expect(page.get_by_label(label, exact=True)).to_have_attribute("aria-invalid", "true")
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
