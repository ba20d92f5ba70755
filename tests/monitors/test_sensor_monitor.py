"""What the sensor monitors do with real sensors' mess."""

import re
from datetime import datetime

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.alarms.wording import without_budget
from service.engine.series import dump_series
from simulators import sensor_values
from tests.support.events import START, Engine, alarms_of, day, readings, transitions

HOUR = 3600.0


def noise(count, seed=0):
    return np.random.default_rng(seed).standard_normal(count)


def ramp(count=700, onset=500, slope=0.1):
    return sensor_values(np.random.default_rng(0), count, onset=onset, slope=slope)


def hours(text):
    return (datetime.fromisoformat(text) - START).total_seconds() / HOUR


def story(alarms):
    return [(alarm.monitor, alarm.status, alarm.severity) for alarm in alarms]


def unescalated(alarms):
    return [alarm for alarm in alarms if alarm.status != "escalated"]


def control(kind, **fields):
    return [{"type": kind, "asset": "A", **fields}]


def test_wear_is_told_from_onset_to_limit_to_repair():
    values = np.concatenate([ramp(950), noise(100, 1)]) + 60
    alarms = alarms_of(readings(values), sensors=[{"upper_limit": 100, "horizon": "5d"}])
    assert story(alarms)[:3] == [
        ("drift", "opened", "warning"),
        ("limit_forecast", "opened", "warning"),
        ("limit_forecast", "escalated", "critical"),
    ]
    assert sorted(story(alarms)[3:]) == [
        ("drift", "resolved", "warning"),
        ("limit_forecast", "resolved", "critical"),
    ]
    drift, likely, passed = alarms[:3]
    assert hours(drift.evidence["onset"]) == pytest.approx(500, abs=20)
    assert drift.summary.startswith("A s has been rising since about 2024-01-2")
    assert drift.evidence["wiener"]["p_changed"] > 0.5
    assert hours(likely.time.isoformat()) == pytest.approx(900 - 120, abs=25)
    remaining = likely.evidence["remaining"]
    assert remaining["lower"] < remaining["median"] == pytest.approx(120 * HOUR, rel=0.2)
    assert {"order", "white_noise_p", "conditional_reliability"} <= set(likely.evidence["arima"])
    assert (passed.p_value, passed.severity) == (None, "critical")


@pytest.mark.parametrize(
    ("rule", "slope", "warns"),
    [
        ({}, 0.1, True),
        ({}, -0.1, True),
        ({"upper_limit": 1e3}, -0.1, False),
        ({"lower_limit": -1e3}, -0.1, True),
        ({"min_change": 30}, 0.1, False),
    ],
)
def test_which_movement_warns(rule, slope, warns):
    assert bool(alarms_of(readings(ramp(slope=slope)), sensors=[rule])) == warns


@pytest.mark.parametrize("step", [0.1, 1, 60, HOUR, 86400, 30 * 86400])
def test_any_pace_of_readings_works(step):
    assert story(alarms_of(readings(ramp(slope=0.2), step)))[:1] == [("drift", "opened", "warning")]


def test_irregular_times_keep_onset_and_remaining_in_real_time():
    offsets = np.random.default_rng(3).exponential(HOUR, 900).cumsum()
    values = noise(900) + 0.1 * np.maximum(offsets - offsets[500], 0) / HOUR
    alarm = alarms_of(readings(values, offsets), sensors=[{"upper_limit": 35, "horizon": "5d"}])[1]
    left = offsets[500] + 350 * HOUR - hours(alarm.time.isoformat()) * HOUR
    assert alarm.evidence["remaining"]["median"] == pytest.approx(left, rel=0.25)


def test_past_the_limit_is_critical_during_warm_up_and_a_spike_is_not():
    rule = [{"upper_limit": 5}]
    assert transitions(alarms_of(readings([6, 6, 6]), sensors=rule)) == [("opened", "critical")]
    assert alarms_of(readings([1, 60, 1, 60, 60, 1, *noise(50)]), sensors=rule) == []


def test_a_sensor_that_hovers_at_its_limit_is_one_episode():
    assert len(alarms_of(readings(noise(5000)), sensors=[{"upper_limit": 0}])) == 1


def test_a_plateau_is_not_learnt_as_normal_and_a_second_fault_is_caught():
    first = np.concatenate([ramp(), 20 + noise(5000, 1)])
    alarms = unescalated(alarms_of(readings(np.concatenate([first, ramp(300, 100)]))))
    assert [alarm.status for alarm in alarms] == ["opened", "resolved", "opened"]
    assert 5700 < hours(alarms[1].time.isoformat()) < 5760
    assert hours(alarms[2].time.isoformat()) < 5800 + 100


@pytest.mark.parametrize(
    "values",
    [
        np.full(3000, 7.3),
        np.repeat([7.3, 7.4, 7.3], 1000),
        noise(3000) + 10 * np.exp(-np.arange(3000) / 30),
        noise(3000) + 1e9 * (np.arange(3000) % 500 == 0),
        1e9 + 1e-3 * noise(3000),
    ],
    ids=["constant", "one-quantum", "run-in", "sentinels", "large-offset"],
)
def test_harmless_shapes_stay_quiet(values):
    assert alarms_of(readings(values)) == []


@pytest.mark.parametrize(
    "values",
    [
        np.maximum(np.arange(300) - 200, 0),
        np.arange(300) * 0.2 + noise(300),
        1e9 + 1e-3 * ramp(),
        np.round(ramp() / 3),
    ],
    ids=["noiseless", "from-the-start", "large-offset", "quantised"],
)
def test_unusual_wear_is_caught(values):
    assert story(unescalated(alarms_of(readings(values)))) == [("drift", "opened", "warning")]


def test_weekend_stops_alarm_at_most_once():
    weekend = np.arange(24 * 7 * 30) // 24 % 7 >= 5
    assert sum(a.status == "opened" for a in alarms_of(readings(noise(weekend.size) - 40 * weekend))) <= 1


def test_a_walk_that_went_on_during_a_gap_is_no_drift():
    kept = np.arange(40_000) % 2000 < 500
    walk = noise(40_000).cumsum()
    assert (
        sum(a.status == "opened" for a in alarms_of(readings(walk[kept], np.flatnonzero(kept) * HOUR))) <= 1
    )


def test_late_repeated_and_conflicting_readings_are_counted_and_change_nothing():
    events, engine = readings(ramp()), Engine()
    extras = [events[299], events[298] | {"value": 99.0}, events[100] | {"time": day(4.01)}]
    assert engine.feed(events[:300] + extras + events[300:]) == alarms_of(events)
    assert engine.outcomes == {"applied": 700, "repeated": 1, "conflicting": 1, "too_late": 1}


@pytest.mark.parametrize("place", [0, 1, 2, 5, 300])
@pytest.mark.parametrize("strays", [1, 4])
def test_readings_dated_2099_do_not_make_the_rest_late(place, strays):
    events, engine = readings(ramp()), Engine()
    wrong = [events[0] | {"time": f"2099-01-01T0{n}:00:00Z"} for n in range(strays)]
    (alarm,) = unescalated(engine.feed(events[:place] + wrong + events[place:]))
    assert hours(alarm.evidence["onset"]) == pytest.approx(500, abs=20)
    assert engine.outcomes.get("too_late", 0) <= (4 if strays > 1 else 0)


def test_a_reset_resolves_and_relearns_and_its_repeat_does_not():
    engine = Engine()
    engine.feed(readings(ramp()))
    (alarm,) = engine.feed(control("reset", id="overhaul"))
    assert (alarm.status, alarm.p_value, engine.status.phase) == ("resolved", None, "warming_up")
    assert engine.feed(readings(50 + noise(500), start=700 * HOUR) + control("reset", id="overhaul")) == []
    assert engine.status.phase == "watching"


def test_a_pause_learns_nothing_but_keeps_the_limits():
    engine = Engine(sensors=[{"upper_limit": 90, "lower_limit": -90}])
    events = readings(np.concatenate([noise(500), 50 + noise(200), noise(300, 1), [99] * 3]))
    assert engine.feed(events[:500] + control("pause") + events[500:700]) == []
    assert (engine.outcomes["paused"], engine.status.phase) == (200, "paused")
    assert engine.feed(control("resume") + events[700:1000]) == []
    assert transitions(engine.feed(control("pause", sensor="s") + events[1000:])) == [("opened", "critical")]


def test_a_gate_leaves_out_stops_and_still_sees_wear():
    running = np.arange(1500) // 50 % 3 != 2
    temperature = np.where(running, 60 + ramp(1500, 1200), 20)
    pairs = zip(readings(1500 * running + noise(1500, 1), sensor="rpm"), readings(temperature), strict=True)
    engine = Engine(
        sensors=[
            {
                "sensor": "s",
                "lower_limit": 30,
                "upper_limit": 900,
                "gate_sensor": "rpm",
                "gate_above": 100,
                "gate_settle": "2h",
            }
        ]
    )
    (alarm,) = engine.feed([event for pair in pairs for event in pair])
    assert (alarm.sensor, alarm.monitor) == ("s", "drift")
    assert 1200 < hours(alarm.time.isoformat()) < 1280
    assert engine.outcomes["stopped"] > 1000


def test_warm_up_gives_its_reasons():
    engine, events = Engine(), readings(noise(60))
    engine.feed(events[:5])
    assert engine.status.reason.startswith("Needs 7 more readings")
    engine.feed(events[5:20])
    assert engine.status.reason.startswith("Needs 28 hours more to tell a daily cycle")
    engine.feed(events[20:])
    assert engine.status.phase == "watching"


def test_a_horizon_in_the_wrong_unit_is_refused():
    engine = Engine(sensors=[{"upper_limit": 1, "horizon": 20}])
    engine.feed(readings([0]))
    assert "horizon in the configuration does not fit" in engine.refusals[0]


def test_state_is_under_12_kb_with_every_scale_in_use_and_both_episodes_open():
    engine = Engine(sensors=[{"upper_limit": 300}])
    engine.feed(readings(ramp(slope=0.3), step=0.1))
    ((key, series),) = engine.shard.series.items()
    assert len(series.episodes) == 2
    assert len(dump_series(key, series)) <= 12_000


extremes = st.sampled_from([0.0, 1.0, -1e30, 1e30, 1e-300, 5.0]) | st.floats(-1e3, 1e3)


@given(
    st.lists(
        st.tuples(st.sampled_from([1e-9, 1, 1, 1, -3, 1e9]), extremes, extremes, st.integers(1, 40)),
        max_size=12,
    )
)
def test_no_series_makes_the_monitor_raise(stretches):
    events, usage = [], 100.0
    for step, first, last, count in stretches:
        for value in np.linspace(first, last, count):
            usage = max(usage + step, 0)
            events.append({"type": "reading", "asset": "A", "sensor": "s", "usage": usage, "value": value})
    engine = Engine(sensors=[{"upper_limit": 900, "lower_limit": -2000}])
    engine.feed(events)
    assert not engine.refusals
    assert all(engine.shard.status(key).to_json() for key in engine.shard.live())


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("days", [10, 40, 450])
def test_what_a_sentence_says_of_the_past_is_true_of_the_readings(days, seed):
    values = sensor_values(np.random.default_rng(seed), 24 * days + 200, onset=24 * days, slope=0.05)
    alarm = alarms_of(readings(values))[0]
    count, unit = re.search(r"never read like this in (\d+) (day|month)s", alarm.summary).groups()
    claimed, now = int(count) * {"day": 24, "month": 730}[unit], int(hours(alarm.time.isoformat()))
    assert 0.6 * 24 * days < claimed <= now

    def is_a_record(length):
        means = np.convolve(values[: now + 1], np.ones(length) / length, "valid")
        return means[-2:].max() > means[: min(claimed, 24 * days) - length].max()

    assert any(map(is_a_record, (4, 8, 16, 32, 64)))
    assert without_budget(alarm.summary) == alarm.summary.partition(";")[0] + "."
