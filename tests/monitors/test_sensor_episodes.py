"""One episode for each problem of a sensor, told truly, through steps, stops and recurrences."""

import numpy as np
import pytest

from tests.support.events import Engine, alarms_of, day, readings
from tests.support.sensors import HOUR, Watch
from tests.support.sizes import sized

T = np.arange(3000)
UNSETTLED = [{"settle_after": "never"}]


def noise(seed=0, count=T.size):
    return np.random.default_rng(seed).standard_normal(count)


def during(start, stop=T.size):
    return (start <= T) & (stop > T)


def openings(values, step=HOUR, **rule):
    return list(Watch(**rule).openings(values, step))


def opened(alarms, monitor="drift"):
    return [alarm for alarm in alarms if (alarm.monitor, alarm.status) == (monitor, "opened")]


@pytest.mark.parametrize("seed", range(12))
def test_any_run_of_steps_and_ramps_is_told_in_the_right_direction(seed):
    random, level, pieces = np.random.default_rng(seed), 0.0, []
    for length in random.choice([5, 30, 100, 400], 14):
        level = random.choice([0, 0, level, random.normal(0, 25)])
        pieces.append(level + random.choice([0, 0, 0.05, -0.2]) * np.arange(length))
        level = pieces[-1][-1]
    values = np.concatenate([np.zeros(300), *pieces])
    engine = Engine(sensors=[{"upper_limit": 30, "lower_limit": -30}])
    drifts = opened(engine.feed(readings(values + noise(seed, values.size))), "drift")
    assert engine.outcomes == {"applied": values.size}
    assert drifts
    for evidence in (
        alarm.evidence for alarm in drifts if alarm.evidence["direction"] in ("rising", "falling")
    ):
        assert (evidence["observed"] > evidence["expected"]) == (evidence["direction"] == "rising")
        assert values.min() - 4 < evidence["observed"] < values.max() + 4


@pytest.mark.parametrize("size", [20, -9999])
@pytest.mark.parametrize("length", [8, 48])
def test_an_excursion_is_one_episode_and_hides_no_later_wear(size, length):
    for seed in range(10):
        values = noise(seed) + size * during(1000 + seed, 1000 + seed + length)
        first, second = openings(values + 0.05 * np.maximum(T - 1500, 0))
        assert (first[0] < 1020, 1500 < second[0] < 1600) == (True, True)


@pytest.mark.parametrize("every_days", [7, 14, 30])
def test_a_regular_stop_warns_once_and_again_if_it_does_not_end(every_days):
    days = np.arange(24 * 200) // 24
    values = noise(0, days.size) - 20 * ((days % every_days >= every_days - 2) | (days >= 190))
    assert [index // 24 for index, _ in openings(values)] in (
        [every_days - 2, last] for last in range(190, 200)
    )


def test_a_step_is_no_forecast_and_a_ramp_is():
    def forecasts(shape):
        found = (openings(noise(seed) + shape, upper_limit=50) for seed in range(sized(30)))
        return sum("limit_forecast" in dict(alarms).values() for alarms in found)

    assert forecasts(5 * during(1000)) + forecasts(10 * during(1000)) <= 0.2 * sized(30)
    assert forecasts(np.clip(0.1 * (T - 1000), 0, 15)) == sized(30)


@pytest.mark.parametrize(
    "values", [50 + 30.0 * during(1000), np.round(50 + 0.1 * noise() + 20 * during(1000))]
)
def test_a_steady_sensor_that_steps_is_reported(values):
    assert [1000 < index < 1030 for index, _ in openings(values)] == [True]


def test_a_runaway_from_a_plateau_is_a_second_episode_of_the_same_case():
    first, second, escalation = alarms_of(
        readings(noise() + 4 * during(500) + 0.5 * np.maximum(T - 2500, 0)), sensors=UNSETTLED
    )
    assert (first.status, second.status, escalation.status) == ("opened", "opened", "escalated")
    assert first.episode == escalation.episode == second.case != second.episode
    assert second.evidence["expected"] == pytest.approx(4, abs=0.5)


def test_the_other_limit_is_another_episode():
    values = noise() + 30 * during(1000, 1100) - 30 * during(1100)
    alarms = alarms_of(readings(values), sensors=[{"upper_limit": 20, "lower_limit": -20}])
    assert [alarm.evidence["limit"] for alarm in opened(alarms, "limit_forecast")] == [20, -20]


@pytest.mark.parametrize(("period", "step"), [(24, HOUR), (600, 0.1)])
def test_a_cycle_that_peaks_past_the_limit_does_not_flood(period, step):
    values = 8 * np.sin(np.arange(40 * period) * 2 * np.pi / period) + 0.3 * noise(0, 40 * period)
    assert 1 <= len(openings(values, step, upper_limit=6)) <= 2


def test_a_repair_during_a_pause_resolves_the_limit():
    events = readings(noise()[:1400] + 0.1 * np.maximum(T - 1000, 0)[:1400] * during(0, 1300)[:1400])
    alarms = alarms_of(
        [*events[:1300], {"type": "pause", "asset": "A"}, *events[1300:]], sensors=[{"upper_limit": 20}]
    )
    assert (alarms[-1].monitor, alarms[-1].status) == ("limit_forecast", "resolved")
    assert abs(alarms[-1].evidence["observed"]) < 4


@pytest.mark.parametrize("seed", range(5))
def test_wear_shows_on_a_machine_that_runs_one_shift(seed):
    running = (T // 24 % 7 < 5) & (T % 24 < 8)
    values = noise(seed) + 0.02 * np.maximum(T - 2000, 0)
    *by_chance, alarm = opened(alarms_of(readings(values[running], T[running] * HOUR)))
    assert len(by_chance) <= 1
    assert day(2000 / 24) < alarm.time.isoformat() < day(2200 / 24)


def test_wear_shows_in_bursts_of_readings():
    offsets = (T[:1000, None] * HOUR + np.arange(10)).ravel()
    values = noise(0, offsets.size) + 0.02 * np.maximum(offsets / HOUR - 700, 0)
    (alarm,) = opened(alarms_of(readings(values, offsets)))
    assert day(700 / 24) < alarm.time.isoformat() < day(800 / 24)


def test_history_with_an_outage_can_be_sent_twice():
    events, engine = readings(noise() + 30 * during(800, 1000), (T + 48 * during(300)) * HOUR), Engine()
    assert engine.feed(events)
    assert engine.feed(events) == []
    assert set(engine.outcomes) == {"too_late", "repeated"}


def test_readings_from_before_a_dated_reset_stay_out():
    events, engine = (
        readings(noise()[:600] + 40 * during(500, 520)[:600]),
        Engine(sensors=[{"upper_limit": 30}]),
    )
    engine.feed([*events[:520], {"type": "reset", "asset": "A", "time": day(520 / 24)}])
    assert engine.feed(events[510:]) == []
    assert engine.outcomes == {"too_late": 10, "applied": 80}


def test_a_wrong_year_on_a_monthly_sensor_costs_that_reading_only():
    events, engine = readings(noise(0, 60), 30 * 86400), Engine()
    events[30]["time"] = day(30 * 30 + 365)
    engine.feed(events)
    assert engine.outcomes == {"applied": 59, "held": 1}


@pytest.mark.parametrize("fault", ["dated 1970", "outage"])
def test_one_long_gap_does_not_stretch_the_time_left(fault):
    onset = 1000 if fault == "outage" else 0
    offsets = (T + 1440 * during(onset) * (fault == "outage")) * HOUR
    events = readings(noise(2) + 0.2 * np.maximum(T - onset, 0), offsets)[: onset + (100 if onset else 200)]
    if fault == "dated 1970":
        events[0]["time"] = "1970-01-01"
    alarm = opened(alarms_of(events, sensors=[{"upper_limit": 60}]), "drift")[0]
    assert 100 < alarm.evidence["remaining"]["median"] / HOUR < 900


def test_a_runaway_is_forecast_though_it_starts_like_an_excursion_that_passed():
    values = noise() + 30 * during(1000, 1008) + np.maximum(T - 1300, 0)
    assert (
        1300
        < next(at for at, monitor in openings(values, upper_limit=40) if monitor == "limit_forecast")
        < 1320
    )


def test_a_bump_on_a_plateau_does_not_close_the_fault():
    alarms = alarms_of(
        readings(noise() + 10 * during(500, 2500) + 10 * during(1500, 1524)), sensors=UNSETTLED
    )
    assert [alarm.status for alarm in alarms] == ["opened", "opened", "resolved", "resolved"]
    assert (alarms[-1].episode, alarms[-1].time.isoformat() > day(2500 / 24)) == (alarms[0].episode, True)


@pytest.mark.parametrize("fault", [8 * during(1700), 0.02 * np.maximum(T - 1700, 0)], ids=["step", "wear"])
def test_weekends_do_not_resolve_a_fault(fault):
    alarms = alarms_of(readings(noise() - 20 * (T // 24 % 7 >= 5) + fault), sensors=UNSETTLED)
    assert [alarm.status for alarm in alarms if alarm.status != "escalated"] == [
        "opened",
        "resolved",
        "opened",
    ]
