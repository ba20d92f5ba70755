"""The p-value recursion against simulation, the forecast of returns, and ranking 100,000 products."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import run_command, seconds, show
from detectors.warranty import Scheme, simulated_p_value
from service.config.rules import ProductRule
from service.events.parse import parse_fields
from service.monitors.warranty import booking
from service.monitors.warranty.assessment import assess
from service.monitors.warranty.ledger import Ledger
from service.monitors.warranty.returns import Returns
from simulators import warranty_events


def p_value() -> None:
    scheme = Scheme(np.random.default_rng(0).uniform(100, 2000, 100), 0.001, 0.003)
    level = scheme.threshold(0.01)
    ours = seconds(lambda: scheme.chance_of_max(level), 50)
    theirs = seconds(lambda: simulated_p_value(scheme, level), 10)
    show(
        "One p-value, 100 vintages",
        f"{ours * 1e3:.2f} ms; {theirs / ours:.0f} times faster than 10,000 replications",
    )


def forecast() -> None:
    ledger, rule = Ledger(), ProductRule()
    for record in warranty_events(np.random.default_rng(2)):
        booking.record(ledger, parse_fields(record), rule)
    exposure = assess(ledger, rule, ledger.clock).exposure
    tests = seconds(lambda: assess(ledger, rule, ledger.clock), 30)
    ours = seconds(lambda: Returns(exposure, []).forecast(ledger, 12, with_reserve=False), 30)
    show(
        "A year of returns, 24 vintages", f"{ours * 1e3:.0f} ms; {ours / tests:.1f} times the product's tests"
    )


def ranking(products: int, folder: Path) -> float:
    random, path = np.random.default_rng(1), folder / "products.csv"
    months = [f"{2017 + month // 12}-{month % 12 + 1:02}" for month in range(100)]
    with path.open("w") as file:
        file.write("product,vintage,exposure,failures\n")
        for product in range(products):
            exposures = random.integers(100, 2000, 100)
            rows = zip(months, exposures.tolist(), random.poisson(0.001 * exposures).tolist(), strict=True)
            file.writelines(
                f"p{product},{month},{exposure},{failures}\n" for month, exposure, failures in rows
            )
    elapsed, memory = run_command("warranty", path, "--acceptable", 0.001, "--unacceptable", 0.003, "--json")
    show(f"Ranking {products:,} products of 100 vintages", f"{elapsed:.0f} s, {memory:,.0f} MB")
    return elapsed


def run() -> None:
    p_value()
    forecast()
    with tempfile.TemporaryDirectory() as folder:
        small, large = ranking(10_000, Path(folder)), ranking(100_000, Path(folder))
    show("Ratio of times, for 10 times the products", f"{large / small:.1f}")
