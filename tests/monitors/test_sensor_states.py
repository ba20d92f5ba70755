"""A machine that says which state it is in: each sensor has a level in each."""

import numpy as np
import pytest

from tests.support.events import START, Engine, alarms_of, readings

HOURS = np.arange(3600)
LEVELS = np.array([60, 75, 52, 68])


def grades(random):
    """The fourth first runs after hour 1,500."""
    spells = np.repeat(random.integers(12, size=100), random.integers(48, 168, 100))[: HOURS.size]
    return np.where(HOURS < 1500, spells % 3, spells % 4)


def events(seed, wear=0.0, as_code=False, changes_only=False):
    random = np.random.default_rng(seed)
    grade, found = grades(random), []
    values = LEVELS[grade] + random.normal(0, 0.5, HOURS.size) + wear * np.maximum(HOURS - 3000, 0)
    for hour, reading in enumerate(readings(values)):
        state = {"value": int(grade[hour])} if as_code else {"value": None, "state": "ABCD"[grade[hour]]}
        if not (changes_only and hour and grade[hour] == grade[hour - 1]):
            found.append(reading | {"sensor": "grade"} | state)
        found.append(reading)
    return found


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("how", [{}, {"changes_only": True}, {"as_code": True}])
def test_a_change_of_grade_is_no_news_and_wear_is(seed, how):
    rules = [{"sensor": "grade", "state": True}] if "as_code" in how else []
    first, *_ = alarms_of(events(seed, 0.005, **how), sensors=rules)
    assert (first.sensor, 3000 < (first.time - START).total_seconds() / 3600 < 3300) == ("s", True)


def test_a_code_that_is_not_named_is_a_measurement():
    engine = Engine()
    engine.feed(events(0, as_code=True)[:400])
    assert all("state" not in engine.shard.status(key).figures for key in engine.shard.live())


def test_the_status_says_which_state_it_is_in():
    engine, sent = Engine(), events(0)[:400]
    engine.feed(sent)
    engine.finish()
    (status,) = [engine.shard.status(key) for key in engine.shard.live() if key.sensor == "grade"]
    assert status.figures["state"] == sent[-2]["state"]


def test_a_word_from_a_sensor_of_numbers_is_refused():
    engine, sent = Engine(), readings(range(30))
    engine.feed([*sent[:-1], sent[-1] | {"value": None, "state": "ERR"}])
    assert "has given numbers so far" in engine.refusals[0]


@pytest.mark.parametrize("seed", range(4))
def test_a_limit_is_forecast_for_the_hottest_grade_and_delays_no_warning(seed):
    """Grade B reaches 80 at hour 3,500, and the others never do."""
    sent, engine = events(seed, 0.01)[: 2 * 3350], Engine(sensors=[{"sensor": "s", "upper_limit": 80}])
    drift, *others = engine.feed(sent)
    assert (drift.monitor, drift.time) == ("drift", alarms_of(sent)[0].time)
    assert [(alarm.monitor, alarm.status) for alarm in others] == [("limit_forecast", "opened")]
    (status,) = [engine.shard.status(key) for key in engine.shard.live() if key.sensor == "s"]
    assert status.figures["trend"]["remaining"]["median"] / 3600 == pytest.approx(150, abs=60)


@pytest.mark.parametrize("seed", range(8))
def test_an_alarm_quotes_the_levels_of_the_grade_that_is_running(seed):
    grade = grades(np.random.default_rng(seed))
    for alarm in alarms_of(events(seed, 0.01)):
        hour = int((alarm.time - START).total_seconds() / 3600)
        assert "higher than usual at this grade" in alarm.summary
        assert alarm.evidence["expected"] == pytest.approx(LEVELS[grade[hour]], abs=1.5)
