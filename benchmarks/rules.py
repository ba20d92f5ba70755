"""What each rule of the sensor method buys: every score, with all the rules and then without each in turn.

Only the scores that change are shown. `RULES=blame,states` switches off only those, and `RULES=` none.
"""

import os
from collections.abc import Iterator
from concurrent.futures import ProcessPoolExecutor
from functools import cache, partial
from unittest import mock

import numpy as np
import pandas as pd

import forewarn
from benchmarks import machines
from benchmarks.backtest import REAL
from benchmarks.machines import DATA, YEAR
from benchmarks.measure import show
from detectors.sensor.rules import PARTS, Rule
from simulators import NOISES, machine_values, sensor_values
from tests.support.sensors import Watch, episodes_of
from tests.support.situations import SITUATIONS

SEEDS = 20
Scores = Iterator[tuple[str, str]]


def simulations() -> Scores:
    for name, is_right in SITUATIONS.items():
        right = sum(bool(is_right(np.random.default_rng(seed))) for seed in range(SEEDS))
        yield name.replace("_", " "), f"{right} of {SEEDS}"
    random, noises = np.random.default_rng(0), [name for name in NOISES if name != "random_walk"]
    false = sum(len(episodes_of({"s": sensor_values(random, 4000, noise)})) for noise in noises * 25)
    yield f"sound noise: episodes, on a budget of {5 * len(noises)}", str(false)
    habits = [{}, {"regimes": 5}, {"stops": 0.15}] * 8
    yield (
        "sound machines: episodes, on a budget of 18",
        str(sum(len(episodes_of(machine_values(random, 5000, **habit))) for habit in habits)),
    )
    for noise, slope, count in (("white", 0.02, 1400), ("ar1", 0.02, 1400), ("white", 0.001, 6000)):
        found = (Watch().openings(sensor_values(random, count, noise, 1000, slope)) for _ in range(40))
        delays = [next((at for at, _ in each if at > 1000), count) - 1000 for each in found]
        yield f"a ramp of {slope} in {noise} noise: median delay", f"{np.median(delays):.0f}"


@cache
def tables(name: str) -> list[pd.DataFrame]:
    return machines.engine_tables(name) if name.startswith("FD") else machines.hourly_tables(name)


def real_machines() -> Scores:
    falls = 0
    for name in ("FD001", "FD002"):
        lead, early = machines.engine_scores(machines.forewarn, tables(name))[1:]
        yield f"engines {name}: median lead, and too early", f"{lead:.0f}, {early:.0%}"
    for name, sensors in (
        ("edp_turbines", ["Gear_Bear_Temp_Avg", "Hyd_Oil_Temp_Avg"]),
        ("gas_turbine", ["TIT", "TAT"]),
    ):
        count, delays = 0, []
        for table in tables(name):
            found = machines.forewarn(table, True)
            count += len(found)
            delays += [
                day
                for each in sensors
                for day in machines.planted_days(machines.forewarn, table, found, each)
            ]
        years = sum(np.ptp(table.index) * table.shape[1] for table in tables(name)) / YEAR
        falls += sum(side < 0 for sensor, side, *_ in found if sensor == "AFDP")
        caught = [day for day in delays if np.isfinite(day)]
        yield f"{name}: episodes a sensor-year", f"{count / years:.2f}"
        yield (
            f"{name}: planted faults caught, and on which day",
            f"{len(caught)} of {len(delays)}, {np.median(caught):.0f}",
        )
    yield "gas_turbine: warnings as its filter is changed", str(falls)


def backtests() -> Scores:
    for title, (readings, window) in REAL.items():
        log = (DATA / readings).with_name("failures.csv")
        found = forewarn.backtest(DATA / readings, log, window=window, rivals=False)
        yield (
            f"{title}: caught, by chance, in alarm",
            f"{found.caught}, {found.by_chance:.1f}, {found.share_in_alarm:.0%}",
        )


def scores(without: str | None = None) -> dict[str, str]:
    parts = (simulations, real_machines, backtests) if DATA.exists() else (simulations,)
    with mock.patch("service.monitors.sensors.rule.Rule", partial(Rule, without=frozenset([without]))):
        return {name: figure for part in parts for name, figure in part()}


def run() -> None:
    parts = list(filter(None, os.environ.get("RULES", ",".join(PARTS)).split(",")))
    with ProcessPoolExecutor() as pool:
        results = pool.map(scores, [None, *parts])
        usual = next(results)
        for name, figure in usual.items():
            show(name, figure)
        for part, found in zip(parts, results, strict=True):
            print(f"Without `{part}`:")
            for name in (name for name in usual if found[name] != usual[name]):
                show(f"  {name}", f"{usual[name]} -> {found[name]}")
