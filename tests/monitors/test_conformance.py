"""What every monitor promises the runtimes, on simulated events with corrections mixed in."""

import random

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.engine.series import dump_series, load_series
from service.errors import ForewarnError
from service.events.base import Stream
from service.monitors.registry import MONITORS
from tests.support.events import BURST, STEADY, Engine, alarms_of, failures
from tests.support.messy import RULES, messy_plant
from tests.support.sizes import sized


def stored(engine):
    return {key: dump_series(key, series) for key, series in engine.shard.series.items()}


@settings(max_examples=sized(8, 0.4))
@given(st.integers(0, 1000))
def test_batches_and_restarts_change_no_byte(seed):
    events, chance = messy_plant(seed), random.Random(seed)
    whole, parts = Engine(**RULES), Engine(**RULES)
    whole.feed(events)
    start = 0
    while start < len(events):
        size = chance.choice([1, 2, 7, 300])
        parts.feed(events[start : start + size])
        start += size
        for key, data in stored(parts).items():
            parts.shard.put(key, load_series(key, data))
    assert [alarm.to_json() for alarm in parts.alarms] == [alarm.to_json() for alarm in whole.alarms]
    assert stored(parts) == stored(whole)
    assert {key.stream for key in whole.shard.series} == set(MONITORS)


@settings(max_examples=sized(8, 0.4))
@given(st.integers(0, 1000))
def test_every_episode_is_well_formed(seed):
    alarms = alarms_of(messy_plant(seed), **RULES)
    episodes = {}
    for alarm in alarms:
        episodes.setdefault(alarm.episode, []).append(alarm.status[0])
        assert alarm.p_value is None or 0 < alarm.p_value <= 1
        assert alarm.summary.endswith(".")
    assert {"".join(letters) for letters in episodes.values()} <= {"o", "oe", "or", "oer"}
    assert len({alarm.id for alarm in alarms}) == len(alarms) > 0


def test_a_step_leaves_the_state_it_was_given_alone():
    events, engine = messy_plant(1), Engine(**RULES)
    engine.feed(events[: len(events) // 2])
    earlier, before = dict(engine.shard.series), stored(engine)
    engine.feed(events[len(events) // 2 :])
    assert {key: dump_series(key, series) for key, series in earlier.items()} == before != stored(engine)


def test_an_event_that_makes_a_monitor_raise_leaves_no_trace(monkeypatch):
    from service.engine.shard import arrivals_of
    from service.events.parse import parse_fields

    monitor = MONITORS[Stream.FAILURES]
    clean = Engine()
    clean.feed(failures(STEADY + BURST))

    def apply_then_raise(state, event, rule, reporter, apply=monitor.apply):
        outcome = apply(state, event, rule, reporter)
        if event.id == "poison":
            raise ZeroDivisionError
        return outcome

    monkeypatch.setattr(monitor, "apply", apply_then_raise)
    events = failures(STEADY + BURST[:2]) + failures([1011], id="poison") + failures(BURST[2:])
    engine = Engine()
    result = engine.shard.process(arrivals_of([parse_fields(event) for event in events])[0])
    assert [(item.arrival, item.cause) for item in result.rejections] == [(12, "monitor_error")]
    assert (result.alarms, stored(engine)) == (clean.alarms, stored(clean))


def test_state_stops_growing():
    engine = Engine()
    sizes = []
    for start in (0, 1500):
        engine.feed(
            [{**event, "id": str(event["usage"])} for event in failures(range(start + 1, start + 1501))]
        )
        sizes += map(len, stored(engine).values())
    assert sizes[0] == sizes[1] < 20_000


@pytest.mark.parametrize(
    ("damage", "cause"),
    [(lambda data: b"\x09" + data[1:], "upgrade"), (lambda data: data[:-9], "unreadable")],
)
def test_unreadable_state_is_an_error_not_a_fresh_start(damage, cause):
    engine = Engine()
    engine.feed(failures(STEADY))
    ((key, data),) = stored(engine).items()
    with pytest.raises(ForewarnError, match=cause):
        load_series(key, damage(data))
