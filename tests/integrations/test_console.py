"""Every page and action, in real Chromium."""

import tomllib

import numpy as np
import pytest
from playwright.sync_api import expect, sync_playwright

from simulators import simulate_plant, warranty_events
from tests.support.data import ROOT, program
from tests.support.events import BURST, STEADY, dated_failures, day, readings, write_events
from tests.support.processes import Processes, forewarn, free_port
from tests.support.receiver import SECRET, target

pytestmark = pytest.mark.xdist_group("browser")
MARKUP, PATHLIKE = "<img src=x onerror=alert(1)>", "a/b?c#d"
QUIET = ["--disable-quic", "--disable-background-networking", "--disable-component-update", "--disable-sync"]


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


@pytest.fixture(scope="module")
def browser():
    executable = program("chromium")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=executable, args=QUIET)


@pytest.fixture
def page(browser):
    """Fails on a console error, a script's alert, or a request to any other host."""
    page, problems = browser.new_page(), []
    expect.set_options(timeout=30_000)
    page.on("console", lambda message: message.type == "error" and problems.append(message.text))
    page.on("pageerror", lambda error: problems.append(str(error)))
    page.on(
        "dialog",
        lambda dialog: (
            dialog.accept() if dialog.type == "confirm" else (problems.append("alert"), dialog.dismiss())
        ),
    )
    page.on(
        "request",
        lambda r: r.url.startswith(("http://127.0.0.1", "file:", "data:", "blob:")) or problems.append(r.url),
    )
    yield page
    page.close()
    assert problems == []


def test_the_overview_is_worst_first_and_filters_by_keyboard(serve, page):
    page.goto(serve.url)
    badges = page.locator("#episodes .badge").all_inner_texts()
    assert badges == sorted(badges) != []
    expect(page.get_by_text("Needs 10 more readings").first).to_be_visible()
    for _ in range(4):
        page.keyboard.press("Tab")
    page.keyboard.type("wt-1")
    page.keyboard.press("Enter")
    expect(page.locator("#episodes a")).to_have_text(["WT-1 bearing_temp"] * 2)
    page.get_by_label("Monitor").select_option("drift")
    page.get_by_role("button", name="Filter").click()
    expect(page.locator("#episodes li")).to_have_count(1)


def test_the_suggested_setting_meets_the_wanted_total(serve, page, processes):
    page.goto(serve.url)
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
        (MARKUP, ["Probability map", "Residual trend"]),
        ("WT-1 bearing_temp", ["bearing_temp"]),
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
    expect(page.locator("h1")).to_have_text(link.removesuffix(" bearing_temp"))
    expect(page.locator(".picture h2")).to_have_text(titles)
    expect(page.locator(".chart.js-plotly-plot")).to_have_count(len(titles))
    assert page.evaluate("document.documentElement.scrollWidth") <= 360
    assert page.evaluate("getComputedStyle(document.body).backgroundColor") == "rgb(18, 22, 28)"
    if link == PATHLIKE:
        expect(page.locator(".xtick text").filter(has_text="lot: <b>x</b>")).to_have_count(1)


def test_stepping_back_shows_what_was_known_then(serve, page):
    page.goto(f"{serve.url}/subject?name=P-101")
    expect(page.locator("#episodes .episode")).to_have_count(1)
    page.get_by_label("As of").fill("2025-06-01")
    page.get_by_role("button", name="Step back").click()
    expect(page.get_by_text("No alarm was open.")).to_be_visible()
    assert (
        page.evaluate("JSON.parse(document.querySelectorAll('.chart')[1].dataset.figure).data[0].x.at(-1)")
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
    expect(page.get_by_text("acknowledged")).to_be_visible()
    for button, then in (
        ("Undo", "Acknowledge"),
        ("Mute for a day", "Unmute"),
        ("Unmute", "Mute for a week"),
    ):
        page.wait_for_load_state()
        page.get_by_role("button", name=button).click()
        expect(page.get_by_role("button", name=then)).to_be_visible()
    page.wait_for_load_state()
    page.get_by_role("button", name="Reset").click()
    expect(page.get_by_text("No alarm is open.")).to_be_visible()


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
