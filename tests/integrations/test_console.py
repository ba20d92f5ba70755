"""Every page and action, in real Chromium."""

import tomllib

import numpy as np
import pytest
from playwright.sync_api import expect

from simulators import simulate_plant, warranty_events
from tests.support.browser import watched_page
from tests.support.data import ROOT
from tests.support.events import BURST, STEADY, dated_failures, day, readings, write_events
from tests.support.processes import Processes, forewarn, free_port
from tests.support.receiver import SECRET, target

pytestmark = pytest.mark.xdist_group("browser")
MARKUP, PATHLIKE = "<img src=x onerror=alert(1)>", "a/b?c#d"


def plant():
    tagged = warranty_events(np.random.default_rng(0), PATHLIKE, [0.001] * 12 + [0.005] * 4)
    tagged = [
        event | {"tags": {"lot": "<b>x</b>" if event["vintage"] > "2025" else "old"}} for event in tagged
    ]
    events = simulate_plant(assets=3, sensors=3, products=2, fleets=2, faulty=0.3).events
    return events + tagged + dated_failures(STEADY + BURST, MARKUP) + readings([1, 2], asset="young")


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("console")) as processes:
        config = '[[sensors]]\nupper_limit = 65\nhorizon = "7d"\n' + target(
            "down", "webhook", f"http://127.0.0.1:{free_port()}"
        )
        (processes.folder / "c.toml").write_text(config)
        serve = processes.serve("--config", processes.folder / "c.toml", env={"SECRET": SECRET})
        serve.post("/v1/events", json=plant()).raise_for_status()
        yield serve


@pytest.fixture
def page(browser):
    with watched_page(browser) as page:
        yield page


def test_the_overview_is_worst_first_and_filters_by_keyboard(serve, page):
    page.goto(serve.url)
    badges = page.locator(".alarm .level").all_inner_texts()
    assert badges == sorted(badges) != []
    expect(page.get_by_text("Needs 10 more readings").first).to_be_visible()
    page.get_by_label("Search").focus()
    page.keyboard.type("wt-1")
    page.keyboard.press("Enter")
    expect(page.locator(".name > a")).to_have_text(["WT-1"])
    page.get_by_label("Monitor").select_option("fleet")
    expect(page.get_by_text("No machine matches")).to_be_visible()


def test_the_suggested_setting_meets_the_wanted_total(serve, page, processes):
    page.goto(f"{serve.url}/tuning")
    page.get_by_label("Wanted a month").fill("0.02")
    page.keyboard.press("Enter")
    settings = page.locator("pre").inner_text()
    assert set(tomllib.loads(settings)) == {"assets", "sensors", "products", "fleets"}
    (processes.folder / "c.toml").write_text(settings)
    stricter = processes.serve("--config", processes.folder / "c.toml")
    stricter.post("/v1/events", json=plant())
    assert 0.018 < stricter.get("/v1/budget").json()["false_warnings_per_month"] <= 0.02


@pytest.mark.parametrize(
    ("link", "titles"),
    [
        (MARKUP, ["Cumulative failures", "Probability map", "Residual trend"]),
        ("WT-1", ["bearing_temp"]),
        (PATHLIKE, ["Rate by vintage", "CUSUM", "Wear-out", "By tag", "Returns to come"]),
        ("cable-2", ["Forecast", "Confidence against replacement"]),
    ],
)
def test_each_kind_of_subject_has_its_pictures_at_phone_width_in_the_dark(serve, page, link, titles):
    page.set_viewport_size({"width": 360, "height": 740})
    page.emulate_media(color_scheme="dark")
    page.goto(serve.url)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_role("link", name=link, exact=True).first.click()
    expect(page.locator("h1")).to_have_text(link)
    expect(page.locator(".picture h3")).to_have_text(titles)
    expect(page.locator(".chart.js-plotly-plot")).to_have_count(len(titles))
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(18, 22, 28)"
    if link == PATHLIKE:
        expect(page.locator(".xtick text").filter(has_text="lot: <b>x</b>")).to_have_count(1)


def test_stepping_back_shows_what_was_known_then(serve, page):
    page.goto(f"{serve.url}/subject?name=P-101")
    expect(page.locator("#cases .episode")).to_have_count(1)
    page.get_by_label("As of").fill("2025-06-01")
    page.get_by_role("button", name="Step back").click()
    expect(page.get_by_text("No case was open")).to_be_visible()
    assert (
        page.evaluate("JSON.parse(document.querySelectorAll('.chart')[2].dataset.figure).data[0].x.at(-1)")
        < "2025-06-02"
    )
    earlier = serve.get("/v1/subject", name="WT-1", as_of="2025-12-10").json()
    assert (earlier["open"], max(earlier["pictures"][0]["figure"]["data"][0]["x"]) < "2025-12-11") == (
        [],
        True,
    )
    assert (
        serve.get("/subject", name="nobody").status_code,
        serve.get("/subject", name="P-101", as_of="x").status_code,
    ) == (404, 422)


def test_acknowledge_mute_and_reset(serve, page):
    serve.post("/v1/events", json=dated_failures(STEADY + BURST, "pump 'x\"", tags={"at": day(0)}))
    page.goto(serve.url)
    page.get_by_role("link", name="pump 'x\"").first.click()
    expect(page.locator(".js-plotly-plot").first).to_be_visible()
    page.get_by_role("button", name="Acknowledge").press("Enter")
    expect(page.locator(".owner")).to_have_text("Acknowledged")
    page.get_by_role("button", name="Let go").click()
    expect(page.get_by_text("let it go")).to_be_visible()
    for button, then in (("Mute for a day", "Muted until"), ("Unmute", None), ("Reset", "No case is open")):
        page.get_by_text("More", exact=True).click()
        with page.expect_navigation():
            page.get_by_role("button", name=button).click()
        expect(page.get_by_text(then or "Muted until")).to_have_count(int(bool(then)))


def test_the_delivery_page_shows_what_is_stuck_and_retries(serve, page):
    page.goto(f"{serve.url}/delivery")
    expect(page.get_by_text("unreachable").first).to_be_visible()
    with page.expect_response("**/retry") as answer:
        page.get_by_role("button", name="Retry now").click()
    assert answer.value.ok


def test_reports_stand_alone(page, tmp_path):
    events, report = write_events(tmp_path / "e", plant()), tmp_path / "report.html"
    for command, least in (
        (["analyze", events], 20),
        (["warranty", events], 8),
        (["fleet", ROOT / "examples/cable_fleet.csv", "--target", 150], 2),
    ):
        assert forewarn(*command, "--report", report).code == 0
        page.goto(report.as_uri())
        assert page.locator(".chart").count() >= least
        expect(page.locator(".chart:not(.js-plotly-plot)")).to_have_count(0)
        expect(page.locator(".facts dt")).to_have_text(["Source", "Covers", "Made"])
        expect(page.locator(".facts dd").first).to_have_text(command[1].name)
        expect(page.locator("#summary .lead")).not_to_be_empty()
    plan = forewarn(*command, "--json").records[0]["plan"]
    replaced = page.locator(".figures td:nth-child(3)").all_inner_texts()
    assert list(map(float, replaced)) == pytest.approx([row["replace"] for row in plan], rel=0.01)


def test_the_scorecard_at_phone_width_answers_a_question(serve, page):
    serve.post("/v1/events", json=readings(range(50), asset=f"{MARKUP}2")).raise_for_status()
    serve.post("/v1/events", json=dated_failures([3], f"{MARKUP}2", description=MARKUP)).raise_for_status()
    page.set_viewport_size({"width": 360, "height": 740})
    page.goto(serve.url)
    page.get_by_role("link", name="Scorecard").click()
    expect(page.locator(".chart.js-plotly-plot")).to_have_count(1)
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    page.get_by_label("Window").fill("10d")
    page.get_by_role("button", name="Score").click()
    expect(page.locator("#verdict")).to_contain_text("within 10 days")
    assert serve.get("/v1/scorecard", window="10d").json()["verdict"] == page.locator(".lead").inner_text()
