"""From a verdict to a tuning, in real Chromium."""

import pytest
from playwright.sync_api import expect

from tests.support.browser import watched_page
from tests.support.nuisance import excursions

pytestmark = pytest.mark.xdist_group("browser")
ASSET, SENSOR = "<img src=x onerror=alert(1)>", "oil_temp <b>&"


def test_the_third_verdict_brings_a_proposal_which_one_click_applies_and_another_undoes(processes, browser):
    serve = processes.serve("--no-tick")
    serve.post("/v1/events", json=excursions(ASSET, **{SENSOR: [2.2, 2.2, 2.2, 12]})).raise_for_status()
    real, *others = serve.get("/v1/cases", open=False).json()["cases"]
    with watched_page(browser, viewport={"width": 390, "height": 800}) as page:
        for case, verdict in [(real, "Real"), *((each, "Not useful") for each in others)]:
            page.goto(f"{serve.url}/case?id={case['id']}")
            expect(page.locator(".proposal")).to_have_count(0)
            with page.expect_navigation():
                page.get_by_role("button", name=verdict, exact=True).click()
        expect(page.locator(".proposal")).to_contain_text(f"3 cases on {ASSET} were judged not useful.")
        page.evaluate("refresh(true)")
        expect(page.locator(".proposal tbody td:nth-child(3)")).to_contain_text(["Kept", *["Silenced"] * 3])
        assert page.evaluate("document.documentElement.scrollWidth") <= 390
        page.get_by_role("link", name="Preview on its chart").click()
        expect(page.locator("#preview h3")).to_have_text("1 alarm with these settings, against 4 now")
        page.get_by_role("link", name="Tuning").click()
        assert serve.get("/v1/tuning").text == ""
        page.get_by_role("button", name="Apply this tuning").click()
        expect(page.locator(".proposal")).to_contain_text(f"The tuning in force on {SENSOR} silences all 3")
        page.get_by_role("link", name=SENSOR).click()
        with page.expect_navigation():
            page.get_by_role("button", name="Remove tuning").click()
        assert serve.get("/v1/tuning").text == ""
