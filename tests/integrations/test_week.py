"""A reliability engineer's week in real Chromium, and the same pages as a reader sees them."""

import csv
import tomllib

import numpy as np
import pytest
from playwright.sync_api import expect

from tests.support.browser import watched_page
from tests.support.events import BURST, STEADY, day, failures
from tests.support.processes import Processes, free_port
from tests.support.receiver import SECRET, target
from tests.support.sensors import noise

pytestmark = pytest.mark.xdist_group("browser")
TOKENS = {
    "FOREWARN_READ_TOKEN": "read-0123456789abcdef",
    "FOREWARN_OPERATE_TOKEN": "operate-0123456789abcdef",
}
OPERATOR = ("<i>Ana</i>", TOKENS["FOREWARN_OPERATE_TOKEN"])
WORST, SENSOR = "=P<script>alert(1)</script>", "<img src=x onerror=alert(1)>"
NOTE = "</p><script>alert(2)</script> & 'more'"


@pytest.fixture(scope="module")
def serve(tmp_path_factory):
    with Processes(tmp_path_factory.mktemp("week")) as processes:
        (processes.folder / "c.toml").write_text(target("down", "webhook", f"http://127.0.0.1:{free_port()}"))
        yield processes.serve("--config", processes.folder / "c.toml", env=TOKENS | {"SECRET": SECRET})


def signed_in(browser, name, token):
    return watched_page(browser, http_credentials={"username": name, "password": token})


def write_plant(path):
    """`Site` and `Line` could each name the machine."""
    hours = np.arange(600)
    with path.open("w", newline="") as file:
        writer = csv.writer(file)
        writer.writerow(["Site", "Machine", "Date", SENSOR])
        for seed, (name, rise) in enumerate({"P-1": 0, "P-2": 0.012, WORST: 0.2}.items()):
            values = 60 + noise(seed, 600) + rise * np.maximum(hours - 400, 0)
            writer.writerows(
                ["north", name, day(hour / 24), f"{value:.2f}"]
                for hour, value in zip(hours, values, strict=True)
            )
    return path


def press(page, name):
    with page.expect_navigation():
        page.get_by_role("button", name=name, exact=True).first.click()


def saved(page, name):
    with page.expect_download() as download:
        page.get_by_role("link", name=name).click()
    return download.value.path().read_text("utf-8-sig")


def test_the_whole_week(serve, browser, tmp_path):
    with signed_in(browser, *OPERATOR) as page:
        page.goto(serve.url)
        page.locator("main").get_by_role("link", name="Load a file").click()
        expect(page.get_by_text("up to 64 MB")).to_be_visible()
        page.get_by_label("File").set_input_files(write_plant(tmp_path / "<b>plant.csv"))
        expect(page.get_by_text("1,800 readings of 3 assets")).to_be_visible()
        expect(page.locator(".sample th").last).to_contain_text(SENSOR)
        page.get_by_label("Class", exact=True).select_option("Site")
        press(page, "Read it again")
        expect(page.locator(".sample th").first).to_contain_text("Class")
        press(page, "Analyse")
        with page.expect_popup() as popup:
            page.get_by_role("link", name="Open the report").click()
        expect(popup.value.locator("#summary")).to_contain_text("2 cases open at the end, 1 critical")
        expect(popup.value.locator(".js-plotly-plot")).to_have_count(3)
        popup.value.close()
        assert serve.request("GET", "/v1/series", auth=OPERATOR).json()["series"] == []
        press(page, "Load as history")
        expect(page.get_by_text("Loaded 1,800 events as history.")).to_be_visible()

        page.get_by_role("link", name="To the overview").click()
        expect(page.locator(".rows .name > a")).to_have_text([WORST, "P-2", "P-1"])
        expect(page.locator(".spark")).to_have_count(3)
        press(page, "Acknowledge")
        expect(page.locator(".alarm .who").first).to_have_text(OPERATOR[0])
        page.get_by_role("link", name=WORST).click()
        expect(page.locator("h1")).to_have_text(WORST)
        page.get_by_label("Note").fill(NOTE)
        press(page, "Add note")
        expect(page.locator(".log .typed")).to_have_text(NOTE)
        press(page, "Real")
        page.get_by_text("Record a repair").click()
        page.get_by_label("Finished at").fill("2024-01-25T23:30")
        page.get_by_label("What was done").fill(NOTE)
        press(page, "Save repair")
        expect(page.get_by_text("No case is open")).to_be_visible()
        expect(page.locator(".legendtext", has_text="Repair")).to_have_count(1)

        page.goto(f"{serve.url}/subject?name=P-2")
        page.get_by_role("link", name=f"Tune {SENSOR}").click()
        page.get_by_label("Upper limit").fill("65")
        press(page, "Preview")
        expect(page.locator("#preview")).to_contain_text("Heading for its limit")
        press(page, "Save")
        expect(page.get_by_text("It applies from the next reading")).to_be_visible()
        page.get_by_role("link", name="Tuning").click()
        assert tomllib.loads(saved(page, "Export TOML"))["sensors"] == [
            {"asset": "P-2", "sensor": SENSOR, "upper_limit": 65}
        ]

        page.get_by_role("link", name="History", exact=True).click()
        expect(page.get_by_text("1 of 1")).to_be_visible()
        page.get_by_label("Search").fill("script")
        page.get_by_label("From").fill("2024-01-20")
        press(page, "Filter")
        (row,) = csv.DictReader(saved(page, "Export CSV").splitlines())
        assert (row["subject"], row["verdict"], row["status"]) == (f"'{WORST}", "real", "resolved")
        assert (row["notes"].endswith(f"({OPERATOR[0]}) {NOTE}"), row["repairs"][:10]) == (True, "2024-01-25")


def test_a_reader_sees_no_button_that_would_be_refused_and_the_overview_refreshes(serve, browser):
    def send(events):
        serve.post("/v1/events", json=events, auth=OPERATOR).raise_for_status()

    send(
        [
            {"type": "reading", "asset": "R", "sensor": "s", "usage": 1, "value": 1},
            *failures(STEADY + BURST, "R"),
        ]
    )
    with signed_in(browser, "Bo", TOKENS["FOREWARN_READ_TOKEN"]) as page:
        page.clock.install()
        page.set_viewport_size({"width": 360, "height": 740})
        for path in (
            "subject?name=R",
            "tune?asset=R&sensor=s&preview=true",
            "delivery",
            "history",
            "tuning",
            "",
        ):
            page.goto(f"{serve.url}/{path}")
            expect(page.get_by_text("read only")).to_be_visible()
            expect(page.locator("[data-method], [data-upload], a[href^=load]")).to_have_count(0)
            assert page.evaluate("document.documentElement.scrollWidth") <= 360
        send(failures(STEADY + BURST, "newcomer"))
        page.clock.fast_forward(16_000)
        expect(page.get_by_role("link", name="newcomer")).to_be_visible()
    reader = ("Bo", TOKENS["FOREWARN_READ_TOKEN"])
    refused = [("GET", "/load"), ("POST", "/uploads"), ("PUT", "/v1/tuning"), ("GET", "/sign-in")]
    assert [serve.request(*each, auth=reader).status_code for each in refused] == [403, 403, 403, 401]
