"""One million and ten million rows through `analyze`."""

import tempfile
from pathlib import Path

import numpy as np

from benchmarks.measure import run_command, show
from tests.support.events import day


def analyze(rows: int, path: Path) -> float:
    """1,000 sensors, one after the other, so that the whole file must be sorted."""
    random, stamps = np.random.default_rng(0), [day(hour / 24) for hour in range(rows // 1000)]
    with path.open("w") as file:
        file.write("asset,sensor,time,value\n")
        for sensor in range(1000):
            values = random.standard_normal(len(stamps)).tolist()
            file.writelines(
                f"A{sensor},t,{stamp},{value:.2f}\n" for stamp, value in zip(stamps, values, strict=True)
            )
    elapsed, memory = run_command("analyze", path, "--json", "--set", "type=reading")
    show(f"{rows:,} rows", f"{elapsed:.0f} s, {memory:,.0f} MB")
    return elapsed


def run() -> None:
    with tempfile.TemporaryDirectory() as folder:
        small, large = (analyze(rows, Path(folder) / "readings.csv") for rows in (10**6, 10**7))
    show("Ratio of times, for 10 times the rows", f"{large / small:.1f}")
