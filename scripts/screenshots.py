"""Retake the walk-throughs' pictures from the real reports and console. Needs Chromium and the test packages.

Run it from the repository's root, as `python -m scripts.screenshots`.
"""

from pathlib import Path
from tempfile import TemporaryDirectory

from tests.support.browser import chromium, watched_page
from tests.support.data import ROOT
from tests.support.processes import Processes, forewarn, wait_for

EXAMPLES = ROOT / "examples"
PICTURES = ROOT / "docs" / "walkthroughs"
REPAIRS = [EXAMPLES / "work_orders.csv", "--where", "Kind=repair"]


def run(*arguments):
    ran = forewarn(*arguments)
    assert ran.code == 0, ran.err


def from_report(page, report, command, pictures):
    """`pictures` gives each file's name and the heading of its card. The worst subject's cards come first."""
    run(*command, "--report", report)
    page.goto(report.as_uri(), wait_until="networkidle")
    for name, heading in pictures.items():
        card = page.locator("section.picture", has=page.get_by_role("heading", name=heading)).first
        card.locator("svg").first.wait_for()
        card.screenshot(path=PICTURES / f"{name}.png")


def from_console(page, folder):
    """The console is the same with and without a broker, so none is started."""
    with Processes(folder) as processes:
        serve = processes.serve("--no-tick")
        run("send", *REPAIRS, "--url", serve.url)
        wait_for(lambda: len(serve.get("/v1/series").json()["series"]) == 3, "the three machines")
        page.goto(serve.url, wait_until="networkidle")
        table = page.locator("table.rows").bounding_box()
        clip = {
            "x": 0,
            "y": 0,
            "width": page.viewport_size["width"],
            "height": table["y"] + table["height"] + 16,
        }
        page.screenshot(path=PICTURES / "kafka-console.png", clip=clip)
        page.close()


def from_demo(browser, folder):
    with (
        Processes(folder) as processes,
        watched_page(browser, viewport={"width": 1280, "height": 960}) as page,
    ):
        demo = processes.start("demo").ready()
        wait_for(lambda: "Caught" in demo.output, "the demo")
        page.goto(demo.url, wait_until="networkidle")
        page.screenshot(path=PICTURES.parent / "console.png")
        page.close()


def main():
    with (
        TemporaryDirectory() as temporary,
        chromium() as browser,
        watched_page(browser, viewport={"width": 1000, "height": 800}) as page,
    ):
        folder = Path(temporary)
        config = folder / "warranty.toml"
        config.write_text('[[products]]\nacceptable_rate = 0.002\nwarranty = "2y"\n')
        from_report(
            page, folder / "pumps.html", ["analyze", *REPAIRS], {"engineer-failures": "Cumulative failures"}
        )
        from_report(
            page,
            folder / "fan.html",
            ["analyze", EXAMPLES / "fan_sensors.csv"],
            {"engineer-sensor": "Bearing temp"},
        )
        from_report(
            page,
            folder / "warranty.html",
            ["warranty", EXAMPLES / "sales.csv", EXAMPLES / "claims.csv", "--config", config],
            {"warranty-vintages": "Rate by vintage", "warranty-returns": "Returns to come"},
        )
        from_report(
            page,
            folder / "backtest.html",
            ["backtest", EXAMPLES / "pump_readings.csv", EXAMPLES / "pump_failures.csv"],
            {"backtest-timeline": "8 machines", "backtest-miss": "P-401, 2025-11-16"},
        )
        from_report(
            page,
            folder / "outlook.html",
            ["outlook", *(EXAMPLES / f"compressor_{name}.csv" for name in ("readings", "failures"))],
            {"outlook-wear": "Wear"},
        )
        from_report(
            page,
            folder / "life.html",
            ["life", EXAMPLES / "conveyor_orders.csv"],
            {"replacement-plot": "Probability plot", "replacement-cost": "Cost of each replacement age"},
        )
        from_demo(browser, folder)
        from_console(page, folder)


if __name__ == "__main__":
    main()
