"""`backtest` on real failures, beside chance and the plain methods; and what it costs beside `analyze`."""

import tempfile
from pathlib import Path

import forewarn
from benchmarks import files
from benchmarks.machines import DATA
from benchmarks.measure import run_command, show
from service.backtest.card import methods_table

REAL = {
    "Wind turbines": ("edp_turbines/hourly.csv.gz", None),
    "Vehicles": ("navarchos_vehicles/readings.csv.gz", None),
    "Disk drives, on hours run": ("backblaze_smart/readings.csv.gz", 60 * 24),
}


def cost(label: str, *tables: Path, repeats: int) -> None:
    commands = (["analyze"], ["backtest", "--no-rivals"], ["backtest"])
    runs = [[run_command(*command, *tables, "--json") for command in commands] for _ in range(repeats)]
    (analyze, memory), *others = (min(each) for each in zip(*runs, strict=True))
    show(f"{label}: analyze", f"{analyze:.1f} s, {memory:,.0f} MB")
    for name, (seconds, its_memory) in zip(("backtest", "with the rivals"), others, strict=True):
        show(
            f"  {name}", f"{seconds / analyze:.2f} times the time, {its_memory / memory:.2f} times the memory"
        )


def run() -> None:
    examples = files.ROOT / "examples"
    cost("The example's pumps", examples / "pump_readings.csv", examples / "pump_failures.csv", repeats=5)
    with tempfile.TemporaryDirectory() as name:
        log = Path(name, "failures.csv")
        log.write_text(
            "asset,failure date\n" + "".join(f"M{n},2025-03-12\n" for n in range(0, files.MACHINES, 5))
        )
        cost("Ten million readings", files.write(Path(name, "long.csv"), 10_000), log, repeats=2)
    if not DATA.exists():
        print(f"{DATA} is not here, so no real failure was tried.")
        return
    for title, (readings, window) in REAL.items():
        found = forewarn.backtest(DATA / readings, (DATA / readings).with_name("failures.csv"), window=window)
        print(f"{title}. {found.verdict}")
        for method, *figures in methods_table(found._card):
            show(f"  {method}", " | ".join(figures))
