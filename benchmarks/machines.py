"""Real machines beside simulated ones, against a fixed threshold, EWMA and PCA. No method is given any configuration.

The real data are public (see docs/public-data.md), and are read from the folder in DATA, by default ../shared/data.
"""

import os
from collections.abc import Callable, Iterator
from pathlib import Path

import numpy as np
import pandas as pd

from benchmarks.measure import show
from service.backtest.card import TITLES
from service.backtest.rivals import CALM_ROWS, LEAST_TRAINING, RIVALS, Rival
from service.monitors.sensors.evidence import remaining_of
from simulators import machine_values
from tests.support.data import ROOT
from tests.support.sensors import Watch

DATA = Path(os.environ.get("DATA", ROOT.parent / "shared" / "data"))
DAY, YEAR = 86400.0, 365.25 * 86400
HOURLY_TRAINING = 14 * 24

Episode = tuple[str, int, int, int]
"""Sensor, side, first row and last row."""
Method = Callable[[pd.DataFrame, bool], list[Episode]]


def forewarn(table: pd.DataFrame, timed: bool) -> list[Episode]:
    found = list(Watch(list(table), timed).episodes(table.to_numpy(), table.index.to_numpy()))
    return [(item.sensor, item.side, item.start, item.end or len(table) - 1) for item in found]


def episodes_in(table: pd.DataFrame, sides: np.ndarray, first: int) -> list[Episode]:
    found = []
    for column, name in enumerate(table):
        for side in (1, -1):
            rows = first + np.flatnonzero(sides[:, column] == side)
            runs = np.split(rows, np.flatnonzero(np.diff(rows) > CALM_ROWS) + 1)
            found += [(name, side, run[0], run[-1]) for run in runs if run.size]
    return found


def rival(kind: Callable[[np.ndarray], Rival]) -> Method:
    def method(table: pd.DataFrame, timed: bool) -> list[Episode]:
        first, rows = HOURLY_TRAINING if timed else LEAST_TRAINING, table.ffill().to_numpy(float)
        return episodes_in(table, kind(rows[:first]).sides(rows[first:]), first)

    return method


METHODS: dict[str, Method] = {"Forewarn": forewarn} | {
    TITLES[name]: rival(kind) for name, kind in RIVALS.items()
}


def engine_tables(name: str) -> list[pd.DataFrame]:
    names = ["engine", "cycle", "altitude", "mach", "throttle", *(f"s{number}" for number in range(1, 22))]
    rows = pd.read_csv(DATA / f"cmapss/train_{name}.txt.gz", sep=r"\s+", names=names, index_col=False)
    return [engine.set_index("cycle").drop(columns="engine") for _, engine in rows.groupby("engine")]


def engines(name: str, title: str) -> None:
    tables = engine_tables(name)
    print(
        f"{title}, {len(tables)} engines. Warned of; median lead in cycles; warned in the first quarter of life:"
    )
    for label, method in METHODS.items():
        show(f"  {label}", "{:.0%}  {:.0f}  {:.0%}".format(*engine_scores(method, tables)))


def engine_scores(method: Method, tables: list[pd.DataFrame]) -> tuple[float, float, float]:
    leads, early = [], []
    for table in tables:
        starts = np.array([start for _, _, start, _ in method(table, False)])
        early.append((starts < len(table) / 4).any())
        leads.append(len(table) - starts[starts >= len(table) / 4].min(initial=len(table)))
    return np.mean(np.array(leads) > 0), np.median(leads), np.mean(early)


def hourly_tables(name: str) -> list[pd.DataFrame]:
    rows = pd.read_csv(DATA / name / "hourly.csv.gz", parse_dates=["time"])
    rows["time"] = (rows.time - pd.Timestamp(0)).dt.total_seconds()
    return [machine.set_index("time").drop(columns="asset") for _, machine in rows.groupby("asset")]


def planted_days(method: Method, table: pd.DataFrame, own: list[Episode], sensor: str) -> Iterator[float]:
    """Five degrees over 60 days, from every 60th day in turn: the day of a rising episode that is not there without."""
    days = (table.index.to_numpy() - table.index[0]) / DAY
    anyway = np.array([days[start] for name, _, start, _ in own if name == sensor])
    for onset in range(120, int(min(days[-1], 730)) - 90, 60):
        copy = table.assign(**{sensor: table[sensor] + 5 * np.clip((days - onset) / 60, 0, 1)})[
            days <= onset + 90
        ]
        starts = [days[start] for name, side, start, _ in method(copy, True) if name == sensor and side >= 0]
        new = [day for day in starts if day > onset and (abs(anyway - day) > 2).all()]
        yield min(new, default=np.inf) - onset


def hourly(title: str, tables: list[pd.DataFrame], sensors: list[str]) -> None:
    print(
        f"{title}. Episodes a sensor-year; a sensor in alarm; a machine; planted faults caught; on which day:"
    )
    years = sum(np.ptp(table.index) * table.shape[1] for table in tables) / YEAR
    for label, method in METHODS.items():
        count, lasted, in_alarm, delays = 0, 0.0, [], []
        for table in tables:
            found = method(table, True)
            count += len(found)
            lasted += sum(table.index[end] - table.index[start] for _, _, start, end in found) / YEAR
            in_alarm.append(np.zeros(len(table), bool))
            for _, _, start, end in found:
                in_alarm[-1][start:end] = True
            delays += [day for sensor in sensors for day in planted_days(method, table, found, sensor)]
        caught = [day for day in delays if np.isfinite(day)]
        day = f"{np.median(caught):.0f}" if caught else "none"
        shares = f"{lasted / years:.0%}  {np.concatenate(in_alarm).mean():.0%}"
        show(f"  {label}", f"{count / years:.2f}  {shares}  {len(caught)} of {len(delays)}  {day}")


def time_left() -> None:
    """An engine's limit is what its sensor s11 averaged in its last five cycles."""
    covered = {"drift": [], "limit": []}
    for table in engine_tables("FD001"):
        limit = float(table.s11.iloc[-5:].mean())
        watch = Watch(timed=False, upper_limit=limit)
        for found in watch.episodes(table.s11.to_numpy(), step=1.0):
            if found.kind in covered and found.start < len(table) - 5 and (view := watch.state.outlook):
                left, truth = remaining_of(view, limit, rising=True), len(table) - 3 - found.start
                covered[found.kind].append((left["lower"] or 0) <= truth <= (left["upper"] or np.inf))
    print("Engines, one sensor with a limit. 90% ranges of the time left that held the truth:")
    for kind, held in covered.items():
        show(f"  As `{kind}` opens", f"{np.mean(held):.0%} of {len(held)}")


def run() -> None:
    random, hours = np.random.default_rng(0), 3600.0 * np.arange(2 * 8766)
    simulated = [pd.DataFrame(machine_values(random, hours.size, stops=0.05), hours) for _ in range(3)]
    hourly("Simulated machines", simulated, ["bearing_temp"])
    if not DATA.exists():
        print(f"{DATA} is not here, so no real machine was tried.")
        return
    engines("FD001", "One regime")
    engines("FD002", "Six regimes")
    temperatures = ["Gear_Bear_Temp_Avg", "Gen_Phase1_Temp_Avg", "Hyd_Oil_Temp_Avg", "Gen_Bear_Temp_Avg"]
    hourly("Wind turbines", hourly_tables("edp_turbines"), temperatures)
    hourly("Gas turbine", hourly_tables("gas_turbine"), ["TIT", "TAT"])
    time_left()
