"""Idle time, and the end of a burst."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from service.events.base import Stream
from service.monitors import pauses
from tests.support.events import BURST, STEADY, Engine, alarms_of, dated_failures, day, readings, transitions


def control(kind, at=None):
    return [{"type": kind, "asset": "A"} | ({} if at is None else {"time": day(at)})]


BEFORE, AFTER = dated_failures(range(0, 301, 15)), dated_failures(range(2015, 2400, 15))
IDLE = control("pause", 300) + control("resume", 2000)


@pytest.mark.parametrize("idle", [IDLE, IDLE[::-1], control("pause") + IDLE[1:], IDLE * 2])
def test_idle_time_is_neither_an_improvement_nor_a_low_rate_to_rise_from(idle):
    assert len(alarms_of(BEFORE + AFTER)) > 1
    assert alarms_of(BEFORE + idle + control("tick", 1900) + AFTER) == []


def test_a_pause_entered_late_clears_the_alarm_that_its_absence_caused():
    engine = Engine()
    engine.feed(BEFORE + AFTER)
    assert engine.status.open_alarms
    engine.feed(IDLE)
    assert (engine.status.open_alarms, engine.status.figures["mtbf"]) == ([], 15 * 86400)


def test_the_status_says_so_and_a_reset_ends_it():
    engine = Engine()
    engine.feed(BEFORE + IDLE[:1])
    assert (engine.feed(dated_failures(range(301, 309))), engine.outcomes) == ([], {"paused": 8})
    assert (engine.status.phase, "since 2024-10-27" in engine.status.reason) == ("paused", True)
    engine.feed(control("reset", 400) + AFTER)
    assert engine.status.phase == "watching"


def test_an_alarm_after_a_pause_gives_true_dates():
    idle = control("pause", 450) + control("resume", 550)
    plain = alarms_of(dated_failures([0, *STEADY, *BURST]))[0]
    later = dated_failures([at + 100 * (at > 450) for at in [0, *STEADY, *BURST]])
    alarm = alarms_of(later[:5] + idle + later[5:])[0]
    assert (alarm.p_value, alarm.evidence["onset"][:10]) == (plain.p_value, day(1100)[:10])


def test_an_asset_with_only_sensors_gets_no_failure_history():
    engine = Engine()
    engine.feed(readings([1, 2]) + IDLE)
    assert [key.stream for key in engine.shard.live()] == [Stream.READINGS]


@given(st.lists(st.tuples(st.integers(0, 30), st.booleans()), min_size=1, max_size=12))
def test_the_clock_agrees_with_counting_days(arrivals):
    marks = ()
    for at, is_pause in arrivals:
        marks = pauses.with_mark(marks, at, is_pause)
    runs = [not next((is_pause for at, is_pause in marks[::-1] if at <= today), False) for today in range(35)]
    assert pauses.running(pauses.stretches(marks), np.arange(1.0, 36)).tolist() == np.cumsum(runs).tolist()


def test_nightly_pauses_are_bounded_and_keep_their_length():
    marks, records = (), np.array([0.2, 1000.2, 2999.2])
    for night in range(3000):
        marks = pauses.folded((*marks, (night + 0.5, True)), records)
        marks = pauses.folded((*marks, (night + 1.0, False)), records)
    assert len(marks) < 1000
    assert pauses.running(pauses.stretches(marks), records) == pytest.approx([0.2, 500.2, 1499.7])


def test_a_burst_resolves_once_it_has_clearly_ended_and_one_more_failure_does_not_reopen_it():
    days = np.cumsum([38] * 31 + [2] * 9)
    ticks = [event for later in range(1, 60) for event in control("tick", days[-1] + later)]
    alarms = alarms_of(dated_failures(days) + ticks + dated_failures([days[-1] + 60, days[-1] + 70]))
    assert transitions(alarms)[-1] == ("resolved", "critical")
    assert day(days[-1] + 25) < alarms[-1].time.isoformat() < day(days[-1] + 40)
