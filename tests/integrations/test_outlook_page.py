"""The Outlook page, in real Chromium."""

import pytest
from playwright.sync_api import expect

from simulators import simulate_plant
from tests.support.browser import watched_page

pytestmark = pytest.mark.xdist_group("browser")
MARKUP = "<img src=x onerror=alert(1)>"


def test_a_planner_goes_from_the_overview_to_the_shutdown_list(processes, browser):
    serve = processes.serve()
    events = [e | {"asset": MARKUP} if e["asset"] == "K-1" else e for e in simulate_plant(worn=3).events]
    serve.post("/v1/events", json=events).raise_for_status()
    with watched_page(browser, viewport={"width": 390, "height": 800}) as page:
        page.goto(serve.url)
        expect(page.locator("#due")).to_contain_text(MARKUP)
        page.get_by_role("link", name="The shutdown list").click()
        page.get_by_label("Or within").fill("soon")
        page.keyboard.press("Enter")
        expect(page.get_by_role("alert").filter(visible=True)).to_contain_text("soon")
        page.get_by_label("Next shutdown").fill("2026-01-25")
        page.keyboard.press("Enter")
        expect(page.locator(".lead")).to_have_text(
            "1 of 3 machines is more likely than not to fail by 2026-01-25."
        )
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        with page.expect_download() as download:
            page.get_by_role("link", name="Export the shutdown list").click()
        assert download.value.path().read_text().splitlines()[1].startswith(MARKUP)
        page.get_by_role("link", name=MARKUP).click()
        expect(page.locator("#outlook .legendtext", has_text="Past lives")).to_be_visible()
