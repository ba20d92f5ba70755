"""`maintenance` on a million orders and on real ones, and `life` beside SurPyval and likelihood-ratio bounds."""

import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import pandas as pd
import surpyval
from scipy import stats

import forewarn
from benchmarks.machines import DATA
from benchmarks.measure import run_command, seconds, show
from detectors import life
from tests.support import life_data

ORDERS, ASSETS = 1_000_000, 5000
PANDAS = """
import sys, pandas as pd
orders = pd.read_csv(sys.argv[1], parse_dates=["Malfunction start", "Malfunction end"])
orders["cost"] = orders["Cost"].str.replace("[$,]", "", regex=True).astype(float)
orders["down"] = orders["Malfunction end"] - orders["Malfunction start"]
orders.groupby(["Equipment", "Work type"]).agg(cost=("cost", "sum"), down=("down", "sum"), n=("Order", "size"))
"""


def write_orders(path: Path) -> None:
    rng = np.random.default_rng(0)
    began = pd.Timestamp("2016-01-01") + pd.to_timedelta(np.sort(rng.integers(0, 3650 * 1440, ORDERS)), "min")
    words = (
        ["", "Replace", "Repair", "Check", "Urgent:"],
        ["", "L/H", "R/H", "front", "rear"],
        ["", "main", "boom", "feed", "drive", "lube", "cooling", "slew", "fuel", "track"],
        [
            "pump",
            "seal",
            "brg",
            "hose",
            "motor",
            "valve",
            "cyl",
            "belt",
            "filter",
            "sensor",
            "fan",
            "gearbox",
        ],
        ["", "leaking", "noisy", "broken", "u/s", "worn", "hot"],
        [f"at {number}" for number in range(1000)],
    )
    columns = {
        "Order": 4_000_000 + np.arange(ORDERS),
        "Equipment": [f"M-{number}" for number in rng.integers(0, ASSETS, ORDERS)],
        "Malfunction start": began,
        "Malfunction end": began + pd.to_timedelta(rng.integers(10, 900, ORDERS), "min"),
        "Work type": rng.choice(["Corrective", "Preventive"], ORDERS, p=[0.7, 0.3]),
        "Description": list(map(" ".join, zip(*(rng.choice(each, ORDERS) for each in words), strict=True))),
        "Cost": [f"${cost:,.2f}" for cost in rng.lognormal(6, 1.5, ORDERS)],
    }
    pd.DataFrame(columns).to_csv(path, index=False)


def million() -> None:
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder, "orders.csv")
        # Apart, since a child's peak memory begins at its parent's.
        code = f"from benchmarks.decisions import *; write_orders(Path({str(path)!r}))"
        subprocess.run([sys.executable, "-c", code], check=True)
        (taken, memory), began = run_command("maintenance", path, "--json"), time.perf_counter()
        subprocess.run([sys.executable, "-c", PANDAS, path], check=True)
        ratio = taken / (time.perf_counter() - began)
    show("A million orders of 5,000 assets", f"{taken:.0f} s, {memory:,.0f} MB")
    show("  against the sums alone in pandas", f"{ratio:.1f} times the time")


def ratio_misses(sample, runs: int = 500) -> np.ndarray:
    """Of likelihood-ratio bounds on the shape: the shares that lay above the truth, and below it."""
    rng, found = np.random.default_rng(0), []
    for ages in (sample(rng) for _ in range(runs)):
        if free := life.fit(ages):
            drop = free.log_likelihood - life.fit(ages, shape=life_data.TRUTH["shape"]).log_likelihood
            is_out, is_above = 2 * drop > stats.chi2.ppf(0.9, 1), 1 / free.spread > life_data.TRUTH["shape"]
            found.append((is_out and is_above, is_out and not is_above))
    return np.mean(found, axis=0)


def fits() -> None:
    print("90% ranges that hold: shape | scale | B10; and the shape's lower bound too high, ours | by ratio")
    for name, sample in life_data.SAMPLES.items():
        misses = life_data.coverage(sample, 2000)
        held = " | ".join(f"{1 - each.sum():.0%}" for each in misses.values())
        show(f"  {name}", f"{held}; {misses['shape'][0]:.1%} | {ratio_misses(sample, 2000)[0]:.1%}")
    rng = np.random.default_rng(1)
    for count in (100, 100_000):
        ages = life_data.seen_until(life_data.lives(rng, count), rng.uniform(0, 150, count))
        ours = seconds(lambda ages=ages: life_data.bounds_of(ages))
        theirs = seconds(lambda ages=ages: surpyval.Weibull.fit(ages.lower, (~ages.failed).astype(int)))
        show(
            f"A fit with bounds, of {count:,} units", f"{ours / theirs:.2f} times the time of SurPyval's fit"
        )


def excavators() -> None:
    trial = forewarn.maintenance(DATA / "excavator_work_orders/excavators.csv").backtest
    print(
        f"Excavators, {trial.quarters} quarters. Mean error: ours | last quarter | average so far; in range"
    )
    for name in ("failures", "cost", "asset_failures", "asset_cost"):
        own = getattr(trial, name)
        show(
            f"  {name}",
            f"{own.forecast:,.1f} | {own.last_quarter:,.1f} | {own.average:,.1f}; {own.covered:.0%}",
        )


def run() -> None:
    million()
    fits()
    if DATA.exists():
        excavators()
    else:
        print(f"{DATA} is not here, so no real order was tried.")
