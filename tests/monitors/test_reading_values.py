"""Values that are not the machine: fault codes, stuck sensors, running totals, and reports by exception."""

import numpy as np
import pytest
from scipy.signal import lfilter

from service.alarms.wording import without_budget
from simulators import machine_values
from tests.support.events import START, Engine, alarms_of, day, readings, scans
from tests.support.sensors import Watch, episodes_of

T = np.arange(1500)


def noise(seed=0, count=T.size):
    return np.random.default_rng(seed).standard_normal(count)


def during(start, stop=T.size):
    return (start <= T) & (stop > T)


def story(alarms, *monitors):
    return [
        (alarm.monitor, alarm.status, round((alarm.time - START).total_seconds() / 3600, 2))
        for alarm in alarms
        if alarm.monitor in (monitors or [alarm.monitor])
    ]


WEAR = 60 + noise() + 0.03 * np.maximum(T - 900, 0)


@pytest.mark.parametrize(
    "rule", [{"valid_max": 200}, {"invalid_values": [999.9]}, {"valid_min": 0, "valid_max": 99}]
)
def test_a_declared_value_is_bad_quality(rule):
    engine = Engine(sensors=[rule | {"upper_limit": 85}])
    assert engine.feed(readings(np.where(T % 300 > 295, float(np.float32(999.9)), 60 + noise()))) == []
    assert engine.outcomes == {"applied": 1480, "bad_quality": 20}


@pytest.mark.parametrize("code", [6553.5, -9999, 0, 850, -127, 3.4e20])
@pytest.mark.parametrize(("start", "length"), [(500, 4), (500, 60), (1200, 4), (1200, 60)])
def test_an_undeclared_one_changes_no_warning_of_wear(code, start, length):
    clean = alarms_of(readings(WEAR), sensors=[{"upper_limit": 85}])
    alarms = alarms_of(
        readings(np.where(during(start, start + length), code, WEAR)), sensors=[{"upper_limit": 85}]
    )
    true = [a for a in alarms if a.monitor != "sensor_fault" and "false" not in without_budget(a.summary)]
    assert story(true) == [(*one[:2], pytest.approx(one[2], abs=15)) for one in story(clean)]
    assert [status for _, status, _ in story(alarms, "sensor_fault")] == ["opened", "resolved"] * (
        length > 10
    )
    critical = [a.summary for a in alarms if (a.status, a.severity) == ("opened", "critical")]
    assert [
        f"looks false: if it cannot be a measurement, set invalid_values = [{code:g}]" in text
        for text in critical
    ] == [True] * (code > 85)


@pytest.mark.parametrize("code", [6553.5, -9999])
def test_a_sensor_may_begin_with_a_code(code):
    assert story(alarms_of(readings(np.where(T < 50, code, WEAR))))[:3] == [
        ("sensor_fault", "opened", 10),
        ("sensor_fault", "resolved", 54),
        ("drift", "opened", pytest.approx(980, abs=40)),
    ]


def test_a_dropout_neither_ends_a_critical_alarm_nor_turns_it_round():
    values = np.where(during(1100, 1130), 0, 60 + noise() + 40 * during(1000))
    alarms = alarms_of(readings(values), sensors=[{"upper_limit": 85, "lower_limit": 10}])
    (hot, *_) = [alarm for alarm in alarms if alarm.monitor == "limit_forecast"]
    assert [alarm.status for alarm in alarms if alarm.episode == hot.episode] == ["opened"]


def test_a_zero_is_believed_when_the_rest_of_the_machine_moves_too():
    values = {"flow": (50 + noise()) * (T < 1000), "temp": 60 + noise(1) + 20 * during(1000)}
    assert {(a.sensor, a.monitor) for a in alarms_of(scans(values))} == {("flow", "drift"), ("temp", "drift")}


def test_weekends_at_zero_are_soon_known():
    values = (50 + noise(0, 3000)) * (np.arange(3000) // 24 % 7 < 5)
    assert sum(alarm.status == "opened" for alarm in alarms_of(readings(values))) <= 2


def test_bad_quality_alone_is_a_fault_and_still_counts_as_heard():
    engine, events = Engine(), readings(60 + noise())
    alarms = engine.feed([event | {"good": not 500 <= n < 600} for n, event in enumerate(events[:700])])
    assert story(alarms) == [("sensor_fault", "opened", 510), ("sensor_fault", "resolved", 604)]
    assert "only invalid or bad-quality values since 2024-01-21 20:00" in alarms[0].summary
    assert engine.status.figures["readings"] == 700


@pytest.mark.parametrize(("at", "digits"), [(0, 0), (1, 0), (-3, 1), (0, 1), (3, 1), (-3, 6), (0, 6), (3, 6)])
def test_a_stuck_sensor_is_that_and_nothing_else(at, digits):
    alarms = alarms_of(readings(np.where(during(800, 1100), 50 + at, np.round(50 + noise(), digits))))
    assert [one[:2] for one in story(alarms)] == [("sensor_fault", "opened"), ("sensor_fault", "resolved")]
    assert story(alarms)[0][2] < 850
    assert f"is stuck at {50 + at}, for" in alarms[0].summary


def test_a_stuck_driver_and_a_stuck_sensor_do_not_make_their_neighbours_warn():
    for name in ("load", "bearing_temp"):
        values = machine_values(np.random.default_rng(0), T.size)
        values[name] = values[name][np.minimum(T, 900)]
        assert [(a.sensor, a.monitor) for a in alarms_of(scans(values))] == [(name, "sensor_fault")]


def test_being_stuck_does_not_end_a_drift():
    alarms = alarms_of(readings(np.where(during(1200), 60, WEAR)))
    assert [one[:2] for one in story(alarms) if one[1] != "escalated"] == [
        ("drift", "opened"),
        ("sensor_fault", "opened"),
    ]


def smooth(chance, count, memory):
    return lfilter([np.sqrt(1 - memory**2)], [1, -memory], chance.normal(size=count))


RESTING = {
    "set point": lambda chance, n: np.where(np.arange(n) // 100 % 3 == 0, 50, 50 + chance.normal(size=n)),
    "clipped": lambda chance, n: np.minimum(smooth(chance, n, 0.9), 0.5),
    "coarse": lambda chance, n: np.round(2 * smooth(chance, n, 0.99)),
    "rounded": lambda chance, n: np.round(chance.normal(size=n)),
    "on and off": lambda chance, n: 1.0 * (smooth(chance, n, 0.95) > 0),
    "constant": lambda chance, n: np.full(n, 7.0),
    "rain": lambda chance, n: np.maximum(smooth(chance, n, 0.9) - 1, 0),
}


@pytest.mark.parametrize("kind", RESTING)
def test_sensors_that_rest_are_seldom_called_stuck(kind):
    """Within the budget of one false warning in 20,000 readings."""
    found = [Watch().episodes(RESTING[kind](np.random.default_rng(seed), 10_000)) for seed in range(20)]
    assert sum(one.kind == "fault" for each in found for one in each) <= 4


COUNTS = np.random.default_rng(0).poisson(100, T.size)
TOTALS = {
    "16 bits": lambda total: total % 65536,
    "signed": lambda total: (total + 32768) % 65536 - 32768,
    "dial": lambda total: total % 1000,
    "reset daily": lambda total: total - total[T // 24 * 24],
    "restarts": lambda total: total - total[T // 377 * 377],
    "dropouts": lambda total: np.where(T % 200 > 196, 0, total + 1e6),
}


@pytest.mark.parametrize("kind", TOTALS)
def test_a_counter_is_watched_by_its_rate(kind):
    rule = [{"counter": True, "upper_limit": 150, "lower_limit": 50, "limit_readings": 1}]
    assert alarms_of(readings(TOTALS[kind](COUNTS.cumsum())), sensors=rule) == []
    slower = TOTALS[kind](np.round(COUNTS * np.where(T < 1000, 1, 0.8)).cumsum())
    alarm = alarms_of(readings(slower), sensors=[{"counter": True}])[0]
    assert story([alarm]) == [("drift", "opened", pytest.approx(1020, abs=20))]
    assert alarm.summary.startswith("A s per hour has been falling")
    assert alarm.evidence["expected"] == pytest.approx(100, abs=2)


def test_a_steady_counter_keeps_the_budget():
    totals = [np.random.default_rng(seed).poisson(100, 10_000).cumsum() % 65536 for seed in range(20)]
    assert sum(len(list(Watch(counter=True).episodes(each))) for each in totals) <= 10


def test_a_sensor_that_becomes_a_counter_begins_anew():
    engine, events = Engine(), readings(COUNTS.cumsum())
    assert engine.feed(events[:700])
    assert {a.status for a in engine.reconfigured(sensors=[{"counter": True}]).feed(events[700:])} == {
        "resolved"
    }


HOLDS = [{"by_exception": True, "upper_limit": 85}]


def tick(hours):
    return [{"type": "tick", "time": day(hours / 24)}]


@pytest.mark.parametrize("ticks", [[], [300.1], [300.5, 301], [350, 401]])
def test_a_value_holds_until_the_next_and_ticks_only_bring_the_news_sooner(ticks):
    events = readings([*(60 + noise(0, 300)), 95, 60, 61], 3600.0 * np.array([*range(301), 400, 410]))
    timed = [*zip([*range(301), 400, 410], events, strict=True), *((at, tick(at)[0]) for at in ticks)]
    alarms = alarms_of([event for _, event in sorted(timed, key=lambda pair: pair[0])], sensors=HOLDS)
    assert story(alarms, "limit_forecast") == [
        ("limit_forecast", "opened", 300.17),
        ("limit_forecast", "resolved", pytest.approx(401, abs=1)),
    ]
    assert ("drift", "opened") in [one[:2] for one in story(alarms)]


def test_a_brief_report_past_the_limit_is_not_critical_and_silence_is_no_fault():
    engine = Engine(sensors=HOLDS)
    assert engine.feed(readings([60, 61, 95, 60], [0, 3600, 7200, 7230]) + tick(100)) == []
    assert "silent_after" not in engine.status.figures


def test_a_bad_report_holds_too():
    engine, events = Engine(sensors=HOLDS), readings([60, 61, 0, 60], [0, 3600, 7200, 72000])
    alarms = engine.feed([*events[:2], events[2] | {"good": False}, *tick(5), events[3]])
    assert story(alarms) == [("sensor_fault", "opened", 2.25), ("sensor_fault", "resolved", 20)]


def test_a_driver_that_reports_by_exception_is_known_between_its_reports():
    load = np.repeat(np.random.default_rng(0).uniform(0.3, 1, 150), 10)
    values = {"load": load, "temp": 30 * load + 0.3 * noise() + 3 * during(1200)}
    events = [e for n, e in enumerate(scans(values)) if e["sensor"] == "temp" or n % 20 == 0]
    alarm = alarms_of(events, sensors=[{"sensor": "load", "by_exception": True}])[0]
    assert (story([alarm]), alarm.evidence["given"]) == (
        [("drift", "opened", pytest.approx(1210, abs=10))],
        ["load"],
    )


def test_a_buffered_report_holds_too():
    events = readings([*(60 + noise(0, 50)), 61, 95, 60], 600.0 * np.array([*range(50), 62, 51, 56]))
    assert story(alarms_of(events, sensors=HOLDS)) == [
        ("limit_forecast", "opened", 8.5),
        ("limit_forecast", "resolved", 9.33),
    ]


def test_a_tick_does_not_run_ahead_of_a_report_that_is_waiting():
    engine = Engine(sensors=[*HOLDS, {"lateness": "1h"}])
    assert engine.feed(readings([60, 95, 60], [0, 7200, 7260]) + tick(3.01) + tick(9)) == []


@pytest.mark.parametrize("rule", [{}, {"upper_limit": 100}])
def test_a_value_that_holds_is_judged_by_the_limit_of_today(rule):
    engine = Engine(sensors=HOLDS)
    engine.feed(readings([60, 95]))
    assert engine.reconfigured(sensors=[{"by_exception": True} | rule]).feed(tick(9)) == []


@pytest.mark.parametrize("code", [-9999, 2**32 - 1])
def test_a_counter_that_gives_a_code_is_at_fault(code):
    alarms = alarms_of(
        readings(np.where(during(800, 900), code, COUNTS.cumsum())), sensors=[{"counter": True}]
    )
    assert story(alarms) == [("sensor_fault", "opened", 810), ("sensor_fault", "resolved", 904)]


def test_an_odd_value_among_the_first_readings_delays_nothing():
    alarms = alarms_of(readings(np.where(during(5, 8), 8888, WEAR)))
    assert story(alarms)[0][2] == pytest.approx(story(alarms_of(readings(WEAR)))[0][2], abs=10)


def test_a_machine_at_its_least_or_its_full_load_has_no_stuck_sensor():
    machines = [machine_values(np.random.default_rng(seed), 3000, stops=0.15) for seed in range(20)]
    assert sum(one.kind == "fault" for values in machines for one in episodes_of(values)) <= 1


def test_a_false_value_that_held_resolves_by_time_alone():
    events = readings([*(60 + noise(0, 50)), 6553.5, 60])
    assert story(alarms_of(events + tick(60), sensors=HOLDS), "limit_forecast") == [
        ("limit_forecast", "opened", 50.17),
        ("limit_forecast", "resolved", 51.67),
    ]
