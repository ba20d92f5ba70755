"""`outlook` on real and simulated lives, beside age alone and a linear regression; and what it costs."""

import gzip
import tempfile
import threading
import time
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.csv
from sklearn.linear_model import Ridge

import forewarn
from benchmarks.backtest import REAL
from benchmarks.machines import DATA
from benchmarks.measure import run_command, show
from service.config.model import Config
from service.events.parse import parse_fields
from service.web.server import open_service
from simulators import worn_life
from tests.support.lives import trial

ALIKE = {"tags.class": "all"}
CAP = 125.0
"""Published errors on NASA's engines take both the forecast and the truth to be at most this many cycles."""
FIRST_DAY = np.datetime64("2025-01-01", "s")


def forecasts(readings: pd.DataFrame, ends: pd.Series, horizon: float) -> pd.DataFrame:
    failures = ends.rename("usage").rename_axis("asset").reset_index().assign(type="failure")
    found = forewarn.outlook(readings, failures, horizon=horizon, set=ALIKE)
    return found.to_pandas().set_index("asset").fillna(np.inf)


def rivals(readings: pd.DataFrame, ends: pd.Series, names: pd.Index, cap: float) -> dict[str, np.ndarray]:
    """The regression is on the age and each sensor's running mean, standardised within the operating regime."""
    sensors = readings.drop(columns=["asset", "usage"])
    regime = readings.get("altitude", readings.usage * 0).round()
    scaled = (
        sensors.groupby(regime).transform(lambda each: (each - each.mean()) / (each.std() + 1e-9)).fillna(0)
    )
    smooth = scaled.groupby(readings.asset).transform(lambda each: each.ewm(span=15).mean())
    features = smooth.assign(age=readings.usage / ends.median())
    left = (readings.asset.map(ends) - readings.usage).dropna().clip(upper=cap)
    fitted = Ridge().fit(features.loc[left.index], left)
    ages, lives = readings.groupby("asset").usage.max()[names], ends.to_numpy()
    return {
        "age alone": np.array(
            [np.median(lives[lives > age] - age) if lives.max() > age else 0 for age in ages]
        ),
        "regression": fitted.predict(features.groupby(readings.asset).last().loc[names]).clip(0),
    }


def compare(
    title: str, readings: pd.DataFrame, ends: pd.Series, left: pd.Series, horizon: float, cap: float
) -> None:
    ours, is_due = forecasts(readings, ends, horizon).loc[left.index], (left <= horizon).to_numpy()
    held = ((ours.lower <= left) & (left <= ours.upper)).mean()
    print(
        f"{title}: {ends.size} past lives; {is_due.sum()} of {left.size} are due; the range holds {held:.0%}"
    )
    for name, medians in (
        {"Forewarn": ours["median"].to_numpy()} | rivals(readings, ends, left.index, cap)
    ).items():
        error = np.sqrt(np.mean((medians.clip(max=cap) - left.clip(upper=cap)) ** 2))
        named = medians <= horizon
        show(
            f"  {name}",
            f"RMSE {error:.1f}; names {(named & is_due).sum()} due and {(named & ~is_due).sum()} others",
        )


def engines(title: str, name: str, lives: int = 1000) -> None:
    columns, parts = ["asset", "usage", "altitude", "mach", "throttle", *(f"s{n + 1}" for n in range(21))], []
    for part in ("train", "test"):
        table = pd.DataFrame(np.loadtxt(DATA / "cmapss" / f"{part}_{name}.txt.gz"), columns=columns)
        table = table[(table.asset <= lives) | (part == "test")]
        parts.append(table.assign(asset=[f"{part} {number:.0f}" for number in table.asset]))
    with gzip.open(DATA / "cmapss" / f"RUL_{name}.txt.gz") as file:
        left = pd.Series(np.loadtxt(file), parts[1].asset.unique())
    compare(title, pd.concat(parts, ignore_index=True), parts[0].groupby("asset").usage.max(), left, 60, CAP)


def filters() -> None:
    folder = DATA / "hse_filters"
    readings = pd.read_csv(folder / "readings.csv.gz")
    ends, true = (
        pd.read_csv(folder / f"{n}.csv", index_col="asset").usage for n in ("failures", "truth_of_censored")
    )
    left = true - readings.groupby("asset").usage.max()[true.index]
    compare("Dust filters", readings, ends, left, ends.median() / 4, np.inf)


def drives() -> None:
    """Every other drive is cut off a week before its last row, and is judged."""
    readings = pd.read_csv(DATA / "backblaze_smart" / "readings.csv.gz").drop(columns="time", errors="ignore")
    ends = pd.read_csv(DATA / "backblaze_smart" / "failures.csv", index_col="asset").usage
    last = readings.groupby("asset").usage.max()
    judged = last.index[1::2]
    readings = readings[~(readings.usage > readings.asset.map(last[judged]) - 7 * 24)]
    chances = forecasts(readings, ends.drop(judged, errors="ignore"), 60 * 24).chance.reindex(judged)
    errors = readings.groupby("asset")[["reallocated_5", "uncorrectable_187", "pending_197"]].last()
    by_rule, fails = judged[errors.loc[judged].sum(axis=1) > 0], ends.index
    worst = chances.replace(np.inf, 0).nlargest(by_rule.size).index
    found = f"{worst.isin(fails).sum()}; any error count above 0: {by_rule.isin(fails).sum()}"
    show(
        f"Drives: failures among the worst {worst.size}",
        f"{found}; chance: {judged.isin(fails).mean() * worst.size:.0f}",
    )


def simulated() -> None:
    for failures, running, classes in ((3, 0, 40), (5, 0, 40), (20, 0, 20), (200, 0, 5), (20, 200, 10)):
        results = [trial(seed, failures, running) for seed in range(classes)]
        held = np.mean([(c.quantile(0.05) <= left) & (left <= c.quantile(0.95)) for _, c, _, left in results])
        near = np.concatenate([(left <= 30)[np.abs(c.chance(30.0) - 0.3) < 0.1] for _, c, _, left in results])
        sensed = sum(learnt.held.is_better for learnt, *_ in results)
        figures = f"range holds {held:.0%}; given 30%, {near.mean():.0%} fail; sensors used in {sensed} of {classes}"
        show(f"Simulated, {failures} failures and {running} lives cut short", figures)


def with_a_class() -> None:
    for title, (name, window) in REAL.items():
        files = DATA / name, (DATA / name).with_name("failures.csv")
        for label, fields in (("no class", {}), ("one class", ALIKE)):
            card = forewarn.backtest(*files, window=window, rivals=False, set=fields)
            caught = f"{card.caught} of {card.caught + card.missed} caught, {card.by_chance:.1f} by chance"
            show(
                f"{title}, {label}", f"{caught}; {card.needless} needless; in alarm {card.share_in_alarm:.0%}"
            )


def machine_table(
    random: np.random.Generator, name: str, has_failed: bool, typical: float
) -> tuple[pa.Table, float]:
    """Read daily, up to day 400 if it is still running. With the day on which it ended."""
    life = worn_life(random, typical=typical, sensors=19)
    days = int(life.length) if has_failed else max(int(life.length * random.random()), 1)
    end = int(random.integers(100, 400)) if has_failed else 400
    times = FIRST_DAY + 86400 * np.arange(end - days, end)
    values = {sensor: each[:days].round(3) for sensor, each in life.values.items()}
    return pa.table({"asset": [name] * days, "time": times} | values), end


def at_scale(folder: Path, running: int = 10_000, failed: int = 1000) -> None:
    random, readings, log = np.random.default_rng(0), folder / "readings.csv", folder / "failures.csv"
    tables = [machine_table(random, f"M{n}", n < failed, 150) for n in range(failed + running)]
    pyarrow.csv.write_csv(whole := pa.concat_tables(table for table, _ in tables), readings)
    dates = (FIRST_DAY + 86400 * end for _, end in tables[:failed])
    log.write_text("asset,failure date\n" + "".join(f"M{n},{date}\n" for n, date in enumerate(dates)))
    plain, memory = run_command("analyze", readings, log, "--json")
    show(
        f"{running:,} machines, {failed:,} past lives, {20 * len(whole):,} readings: analyze",
        f"{plain:.0f} s, {memory:,.0f} MB",
    )
    for command, *flags in (("outlook", "--horizon", "60d"), ("analyze", "--set", "tags.class=all")):
        seconds, memory = run_command(command, readings, log, "--json", *flags)
        show(f"  {command} {' '.join(flags)}", f"{seconds / plain:.2f} times the time, {memory:,.0f} MB")


def live(folder: Path, machines: int = 100) -> None:
    """A class with no failures, and one reading a day of four sensors."""
    random, stop = np.random.default_rng(0), threading.Event()

    def day(number: int) -> list:
        fields = {
            "type": "reading",
            "time": str(FIRST_DAY + 86400 * (number - 3000)),
            "tags": {"class": "all"},
        }
        named = ({"asset": f"M{n}", "sensor": sensor} for n in range(machines) for sensor in "abcd")
        return [parse_fields(fields | each | {"value": random.normal()}) for each in named]

    with open_service(Config.model_validate({"service": {"data": folder}})) as service:
        done, clock = 0, iter(range(0, 10**9, 1000))
        for days in (100, 400, 1600):
            batches, took = [day(number) for number in range(done, days)], [time.perf_counter()]
            for first in range(0, len(batches), 10):
                service.runtime.submit([event for batch in batches[first : first + 10] for event in batch])
            took.append(time.perf_counter())
            service.classes.look(next(clock), stop)
            took.append(time.perf_counter())
            service.classes.look(next(clock), stop)
            each_day = []
            for done in range(days, days + 5):
                service.runtime.submit(day(done))
                began = time.perf_counter()
                for _ in range(2):
                    service.classes.look(next(clock), stop)
                each_day.append(time.perf_counter() - began)
            share = (took[2] - took[1]) / (took[1] - took[0])
            figures = (
                f"one more day {1000 * np.median(each_day):.0f} ms; adding up takes {share:.2f} of the intake"
            )
            show(f"serve, {machines} machines after {days:,} days", figures)
            done += 1


def run() -> None:
    if DATA.exists():
        engines("Engines in one regime", "FD001")
        engines("Engines in six regimes", "FD002")
        engines("Engines in one regime", "FD001", 10)
        filters()
        drives()
        with_a_class()
    else:
        print(f"{DATA} is not here, so no real life was tried.")
    simulated()
    with tempfile.TemporaryDirectory() as name:
        live(Path(name, "data"))
        at_scale(Path(name))
