"""An episode's life: settling, a change on top of an old one, severity, and the figures that its sentences quote."""

import numpy as np
import pytest

import forewarn
from tests.support.events import START, Engine, alarms_of, readings, scans, transitions, write_events
from tests.support.sensors import Watch, noise

HOURS = np.arange(2600)
STEP = 50 + noise(0, 2600) + 4 * (HOURS >= 600)
CONFIRM = {"type": "confirm", "asset": "A", "sensor": "s"}


def hour_of(alarm):
    return (alarm.time - START).total_seconds() / 3600


@pytest.mark.parametrize(("rule", "days"), [({}, 30), ({"settle_after": "7d"}, 7)])
def test_a_steady_warning_settles_and_stays_on_record(rule, days):
    engine = Engine(sensors=[rule])
    opened, settled = engine.feed(readings(STEP))
    assert (settled.status, settled.evidence["settled"], "has settled" in settled.summary) == (
        "resolved",
        True,
        True,
    )
    assert days <= (settled.time - opened.time).days <= days + 3
    assert engine.status.figures["lasting_change"]["size"] == pytest.approx(4, abs=0.3)
    assert "Lasting change: " in engine.status.reason


def test_the_report_shows_a_lasting_change(tmp_path):
    forewarn.analyze(write_events(tmp_path / "step.jsonl", readings(STEP))).write_report(
        tmp_path / "step.html"
    )
    assert "Lasting change: 4 higher than before 2024-01-26." in (tmp_path / "step.html").read_text()


def test_it_never_settles_if_told_not_to():
    assert transitions(alarms_of(readings(STEP), sensors=[{"settle_after": "never"}])) == [
        ("opened", "warning")
    ]


def test_a_critical_never_settles():
    values = noise(0, 2600) + np.clip(0.05 * (HOURS - 600), 0, 20)
    assert transitions(alarms_of(readings(values))) == [("opened", "warning"), ("escalated", "critical")]


def test_a_warning_that_is_judged_real_settles_only_once_that_is_taken_back():
    engine, events = Engine(), readings(STEP)
    assert transitions(engine.feed([*events[:700], CONFIRM, *events[700:2000]])) == [("opened", "warning")]
    assert [alarm.status for alarm in engine.feed([CONFIRM | {"real": False}, *events[2000:]])] == [
        "resolved"
    ]


def test_an_outage_settles_nothing():
    events = readings(STEP)
    assert transitions(alarms_of(events[:700] + events[2000:2100])) == [("opened", "warning")]


def test_two_steps_that_would_each_settle_are_critical_together():
    found = transitions(alarms_of(readings(STEP + 4 * (HOURS >= 1600))))
    assert found[1:] == [("resolved", "warning"), ("opened", "warning"), ("escalated", "critical")]


def test_steps_add_up_and_a_repair_clears_them():
    engine = Engine()
    *_, second, _ = engine.feed(readings(50 + noise(0, 2600) + 2 * (HOURS >= 600) + 2 * (HOURS >= 1600)))
    assert ", and was already 2" in second.summary or ", and was already 1.9" in second.summary
    assert engine.status.figures["lasting_change"]["size"] == pytest.approx(4, abs=0.4)
    engine.feed([{"type": "reset", "asset": "A", "keep_models": True}])
    engine.feed(readings(50 + noise(1, 200), start=2600 * 3600))
    assert "lasting_change" not in engine.status.figures


def test_steady_wear_is_no_further_change():
    wear = 0.02 * np.maximum(HOURS - 600, 0)
    found = [[episode.kind for episode in Watch().episodes(noise(seed, 2600) + wear)] for seed in range(200)]
    assert not any("further" in kinds for kinds in found)


def test_a_repair_that_restores_a_daily_sensor_leaves_no_false_baseline():
    days = HOURS[:1040]
    wear = 15 * (np.maximum(days - 600, 0) / 40) ** 2 * (days < 640)
    found = [list(Watch().episodes(noise(seed, 1040) + wear, step=86400)) for seed in range(60)]
    assert all(episodes[0].end for episodes in found)
    assert sum(episodes[-1].start > 640 for episodes in found) <= 9  # The budget would allow 22.


@pytest.mark.parametrize(
    ("name", "size", "rule", "severity"),
    [
        ("oil_temp", -3, {}, "info"),
        ("oil_temp", 3, {}, "warning"),
        ("oil_temp", -30, {}, "warning"),
        ("oil_temp", -3, {"harmful": "either"}, "warning"),
        ("oil_pressure", -3, {}, "warning"),
    ],
)
def test_a_temperature_that_is_a_little_cool_is_only_information(name, size, rule, severity):
    values = 60 + noise(0, 800) + size * (HOURS[:800] >= 600)
    assert transitions(alarms_of(readings(values, sensor=name), sensors=[rule])) == [("opened", severity)]


@pytest.mark.parametrize("seed", range(3))
def test_a_driver_with_no_telling_name_does_not_warn_of_its_own_change(seed):
    hours = HOURS[:1500]
    weather, work = noise(seed, 1500) + 4 * (hours >= 1200), 8 * noise(seed + 10, 1500)
    columns = {"x1": weather} | {
        f"x{number}": work + gain * weather + 0.7 * noise(seed + 10 * number, 1500)
        for number, gain in ((2, 0), (3, 1), (4, 1))
    }
    assert transitions(alarm for alarm in alarms_of(scans(columns)) if alarm.sensor == "x1") == [
        ("opened", "info")
    ]


@pytest.mark.parametrize("quantum", [2, 3, 4])
@pytest.mark.parametrize("seed", range(8))
def test_wear_of_a_coarse_sensor_is_not_taken_for_new_set_points(seed, quantum):
    values = np.round((noise(seed, 700) + 0.1 * np.maximum(HOURS[:700] - 500, 0)) / quantum)
    assert hour_of(alarms_of(readings(values))[0]) > 500


@pytest.mark.parametrize("count", [60, 700])
@pytest.mark.parametrize("level", [0 * noise(0, 700), abs(noise(0, 700))])
def test_a_step_to_20000_warns_by_its_third_reading(level, count):
    (alarm,) = alarms_of(readings([*level[:count], 20_000, 20_003, 19_998]))
    assert alarm.evidence["observed"] == pytest.approx(20_000, rel=0.01)


def test_a_runaway_is_quoted_at_its_present_level():
    values = 0.07 + 0.001 * noise(0, 1000) + 0.26 * np.exp((HOURS[:1000] - 999) / 25)
    engine = Engine()
    for alarm in engine.feed(readings(values)):
        assert alarm.evidence["observed"] == pytest.approx(values[int(hour_of(alarm))], rel=0.1)
    assert engine.status.figures["trend"]["observed"] == pytest.approx(0.33, rel=0.1)


@pytest.mark.parametrize("seed", range(6))
def test_no_onset_is_after_its_alarm_and_no_hot_sensor_is_excused(seed):
    """One fault heats two sensors that follow each other closely."""
    random, hours = np.random.default_rng(seed), HOURS[:1400]
    load, wear = 50 + 20 * np.sin(hours / 9), np.maximum(hours - random.integers(700, 1000), 0) * 0.05
    shared = 0.3 * load + noise(seed, 1400) + wear
    columns = {"load": load} | {name: shared + random.normal(0, 0.2, 1400) for name in ("a_temp", "b_temp")}
    found = alarms_of(scans(columns))
    assert {(alarm.sensor, alarm.status == "resolved") for alarm in found} == {
        ("a_temp", False),
        ("b_temp", False),
    }
    for alarm in found:
        assert max(alarm.evidence["onset"], *alarm.evidence["onset_90"])[:19] <= alarm.time.isoformat()[:19]
