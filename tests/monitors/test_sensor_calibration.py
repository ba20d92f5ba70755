"""The sensor monitors' budget, speed of warning and coverage, by seeded simulation; and real run-to-failure data."""

import numpy as np
import pytest

from detectors.sensor.machine import LEVEL
from service.monitors.sensors.evidence import remaining_of
from simulators import NOISES, machine_values, sensor_values, wear_curve
from tests.support.data import shared, table
from tests.support.processes import forewarn
from tests.support.sensors import HOUR, Watch, episodes_of
from tests.support.sizes import sized


@pytest.mark.parametrize("noise", NOISES)
@pytest.mark.parametrize(
    ("sensors", "length", "limited"), [(400, 1000, False), (8, 50_000, False), (40, 10_000, True)]
)
def test_the_budget_holds(noise, sensors, length, limited):
    random, opened, sensors = np.random.default_rng(length), 0, sized(sensors)
    for _ in range(sensors):
        values = sensor_values(random, length, noise)
        # A limit close enough to tempt a forecast, but never passed three times in a row.
        highest = np.lib.stride_tricks.sliding_window_view(values, 3).min(axis=1).max()
        margin = 3 * np.sqrt(length) if noise == "random_walk" else 1.5
        rule = {"upper_limit": highest + margin} if limited else {}
        opened += len(list(Watch(wanders=noise == "random_walk", **rule).openings(values)))
    assert opened <= sensors * length / 20_000


@pytest.mark.parametrize("noise", [name for name in NOISES if name != "random_walk"])
@pytest.mark.parametrize(
    ("sensors", "length", "budgets"),
    [(sized(400), 1000, 2), pytest.param(20, 20_000, 1, marks=pytest.mark.slow)],
)
def test_the_budget_holds_on_usage_where_a_reference_matures_sooner(noise, sensors, length, budgets):
    random = np.random.default_rng(length)
    series = [sensor_values(random, length, noise) for _ in range(sensors)]
    opened = sum(len(list(Watch(timed=False).openings(values, step=1.0))) for values in series)
    assert opened <= budgets * sensors * length / 20_000


def test_an_undeclared_walk_warns_at_most_three_times_in_20000_readings():
    random = np.random.default_rng(3)
    assert (
        np.mean([len(list(Watch().openings(random.normal(size=20_000).cumsum()))) for _ in range(sized(30))])
        <= 3
    )


@pytest.mark.parametrize("habit", [{}, {"regimes": 5}, {"stops": 0.15}], ids=str)
def test_the_budget_holds_on_machines_under_load(habit):
    random = np.random.default_rng(4)
    opened = sum(len(episodes_of(machine_values(random, 9000, **habit))) for _ in range(sized(8)))
    assert opened <= sized(8) * 3 * 9000 / 20_000


def test_a_rarer_budget_warns_later_and_less():
    series = [sensor_values(np.random.default_rng(seed), 2500, "ar1", 2000, 0.02) for seed in range(60)]
    false, delays = [], []
    for budget in (500, 20_000, 1e7):
        found = [
            [at for at, _ in Watch(warning_every_readings=budget, warning_every="1d").openings(s)]
            for s in series
        ]
        false.append(sum(at < 2000 for starts in found for at in starts))
        delays.append(np.median([min((at for at in starts if at > 2000), default=2500) for starts in found]))
        assert false[-1] <= 60 * 2000 / budget
    assert (false[0] > 3 * false[1], delays[0] < delays[1] < delays[2]) == (True, True)


def test_the_budget_is_the_users():
    walks = [sensor_values(np.random.default_rng(seed), 5000, "random_walk") for seed in range(sized(200))]
    counts = []
    for budget in (1000, 20_000, 200_000):
        rule = {"warning_every_readings": budget, "warning_every": "1d", "wanders": True}
        counts.append(sum(len(list(Watch(**rule).openings(walk))) for walk in walks))
        assert counts[-1] <= 5000 * len(walks) / budget
    assert counts[0] > 3 * counts[1] > 9 * counts[2]


def test_at_ten_a_second_the_budget_is_a_year_and_a_daily_cycle_is_no_drift():
    random, seconds = np.random.default_rng(0), np.arange(2_600_000) / 10
    values = random.standard_normal(seconds.size) + 3 * np.sin(2 * np.pi * seconds / 86400)
    assert len(list(Watch().openings(values, step=0.1))) <= 1


@pytest.mark.parametrize(
    ("noise", "history", "most"),
    [("white", 200, 85), ("white", 3000, 85), ("daily", 1000, 85), ("ar1", 1000, 160)],
)
def test_a_slow_ramp_is_caught_soon(noise, history, most):
    random, delays = np.random.default_rng(1), []
    for _ in range(sized(100)):
        onset = history + int(random.integers(24))
        found = Watch().openings(sensor_values(random, onset + 400, noise, onset, 0.02))
        delays.append(next((index - onset for index, _ in found if index > onset), np.inf))
    assert np.median(delays) <= most


@pytest.mark.parametrize(
    ("noise", "walk", "slope", "limit", "runs"),
    [
        pytest.param(1, 0, 0.02, 12, 200, marks=pytest.mark.slow),
        (1, 0, 0.2, 40, sized(200)),
        (0, 1, 0.5, 300, sized(200)),
        (1, 0.1, 0.05, 30, sized(200)),
        (0, 0.05, 0.003, 12, sized(200)),
    ],
)
def test_remaining_life_covers_the_true_crossing(noise, walk, slope, limit, runs):
    random, onset, life = np.random.default_rng(2), 600, int(limit / slope)
    at_alarm, at_looks = [], []
    for _ in range(runs):
        level = walk * random.standard_normal(onset + 4 * life).cumsum()
        level += slope * np.maximum(np.arange(level.size) - onset, 0) - level[onset]
        values, first = level + noise * random.standard_normal(level.size), int(np.argmax(level >= limit))
        crossing = np.interp(limit, level[first - 1 : first + 1], [first - 1, first])
        watch = Watch(upper_limit=limit, horizon=f"{life // 3}h")

        def covered(watch=watch, crossing=crossing):
            if (view := watch.state.outlook) is None:
                return False
            remaining = remaining_of(view, limit, rising=True)
            return (
                (remaining["lower"] or 0)
                <= (crossing - watch.count + 1) * HOUR
                <= (remaining["upper"] or np.inf)
            )

        for look in (onset + int(share * life) for share in (0.4, 0.6, 0.8)):
            if look < first:
                at_alarm += [
                    covered() for index, _ in watch.openings(values[watch.count : look]) if index > onset
                ]
                at_looks += [covered()] if watch.state.change(LEVEL).side else []
    assert 0.85 <= np.mean(at_looks) <= 0.98  # The range allows for wear that speeds up, and this does not.
    assert np.mean(at_alarm) >= 0.80


@pytest.mark.parametrize("doubling", [30, 70, 200])
def test_remaining_life_covers_wear_that_speeds_up(doubling):
    random, level = (
        np.random.default_rng(doubling),
        wear_curve(400 + 5 * doubling, 400, 1 / doubling, doubling=doubling),
    )
    crossing, covered = int(np.argmax(level >= 25)), {"drift": [], "limit": []}
    for _ in range(sized(60, 0.5)):
        watch = Watch(timed=False, upper_limit=25)
        for found in watch.episodes(level + random.normal(0, 0.5, level.size), step=1.0):
            if 400 < found.start < crossing and found.kind in covered:
                left = remaining_of(watch.state.outlook, 25, rising=True)
                covered[found.kind].append(
                    left["lower"] <= crossing - found.start <= (left["upper"] or np.inf)
                )
    assert all(len(each) >= sized(58, 0.5) and np.mean(each) >= 0.85 for each in covered.values())


def analyze(tmp_path, path, rule, *flags):
    (tmp_path / "rule.toml").write_text(f"[[sensors]]\n{rule}")
    constants = ["--set", "type=reading", "--set", "sensor=s", "--config", tmp_path / "rule.toml"]
    return [
        a for a in forewarn("analyze", path, "--json", *constants, *flags).records if a["status"] == "opened"
    ]


@pytest.mark.parametrize("bearing", "0123")
@pytest.mark.parametrize("axis", ["usage", "time"])
def test_ims_bearings(tmp_path, bearing, axis):
    rows = table("data/ims_bearings/merged_dataset_BearingTest_2.csv")
    places = (
        list(range(len(rows)))
        if axis == "usage"
        else ["{}-{}-{}T{}:{}:{}Z".format(*r[""].split(".")) for r in rows]
    )
    (tmp_path / "t").write_text(
        f"{axis},value\n" + "".join(f"{p},{r[bearing]}\n" for p, r in zip(places, rows, strict=True))
    )
    alarms = analyze(tmp_path, tmp_path / "t", "upper_limit = 0.15", "--set", "asset=rig")
    first = places.index(alarms[0][axis]) if alarms else len(rows)
    assert 520 <= first <= 600 if bearing == "0" else first >= 500


@pytest.mark.parametrize(("cell", "crossing"), [("B0005", 125), ("B0006", 109)])
def test_nasa_batteries(tmp_path, cell, crossing):
    flags = ["--set", "asset=cell", "--map", "usage=@row", "--map", "value=capacity", "--set", "time="]
    alarms = analyze(
        tmp_path, shared(f"data/nasa_battery/{cell}_discharge.csv"), "lower_limit = 1.4\nhorizon = 20", *flags
    )
    assert 5 <= crossing - next(a["usage"] for a in alarms if a["monitor"] == "limit_forecast") <= 55


def test_gaas_lasers(tmp_path):
    flags = ["--map", "asset=unit", "--map", "usage=hours", "--map", "value=increase"]
    alarms = analyze(
        tmp_path,
        shared("data/gaas_laser/gaaslaser.converted.csv"),
        "upper_limit = 10\nhorizon = 1000",
        *flags,
    )
    opened = {int(float(a["subject"])): a["usage"] for a in alarms if a["monitor"] == "limit_forecast"}
    assert (opened[101] < 4000, opened[106] < 3750, opened[110] < 3500) == (True, True, True)
    assert not set(opened) & {103, 104, 108, 114, 115}


def test_nab_temperature_does_not_flood(tmp_path):
    path = shared("data/nab_temperature/machine_temperature_system_failure.csv")
    assert 1 <= len(analyze(tmp_path, path, "", "--set", "asset=machine", "--map", "time=timestamp")) <= 12
