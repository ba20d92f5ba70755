"""Readings that come late, twice, or with a wrong date."""

import random

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from service.engine.series import dump_series, load_series
from service.events.parse import parse_fields
from service.web.batches import in_order
from simulators import machine_values
from tests.support.events import Engine, alarms_of, day, readings, scans, transitions
from tests.support.messy import delayed, with_repeats
from tests.support.series import N, between, minutes, worn_machine
from tests.support.sizes import sized

LIMIT = [{"upper_limit": 85}]


def minute(alarm):
    return round((alarm.time - parse_fields(minutes()[0]).time).total_seconds() / 60)


def story(alarms, monitor="limit_forecast"):
    return [(alarm.status, minute(alarm)) for alarm in alarms if alarm.monitor == monitor]


def sensor_of(engine):
    return next(iter(engine.shard.series.values())).body.sensor(0)


def as_bytes(alarms):
    return sorted(alarm.to_json() for alarm in alarms)


@settings(max_examples=sized(8, 0.4))
@given(st.integers(0, 1000), st.sampled_from([0.0, 0.2]), st.booleans())
def test_any_order_within_a_stated_lateness_and_any_repeats_give_the_same_alarms(seed, lost, is_uneven):
    chance, (events, rules) = random.Random(seed), worn_machine(seed)
    head, rest = events[:5], [event for event in events[5:] if chance.random() >= lost]
    if is_uneven:
        rest = [
            e | {"time": day((parse_fields(e).known_at - 1704067200 + chance.uniform(0, 3000)) / 86400)}
            for e in rest
        ]
        rest.sort(key=lambda event: event["time"])
    ordered, mixed = (Engine(sensors=[*rules, {"lateness": "6h"}]) for _ in range(2))
    ordered.feed(head + rest)
    mixed.feed(with_repeats(head + delayed(rest, 6 * 3600, chance), chance))
    assert as_bytes(mixed.finish()) == as_bytes(ordered.finish()) != []


@settings(max_examples=sized(8, 0.4))
@given(st.integers(0, 1000), st.integers(2, 9), st.sampled_from([5, 50, 1000]))
def test_evenly_spaced_readings_need_no_setting_for_that(seed, hours, in_order_until):
    chance, (events, rules) = random.Random(seed), worn_machine(seed)
    engine = Engine(sensors=rules)
    mixed = events[:in_order_until] + delayed(events[in_order_until:], hours * 3600, chance)
    assert (
        as_bytes(engine.feed(with_repeats(mixed, chance))) == as_bytes(alarms_of(events, sensors=rules)) != []
    )
    assert sum(engine.shard.status(key).figures["readings"] for key in engine.shard.live()) == len(events)


@pytest.mark.parametrize("seed", range(4))
def test_unevenly_spaced_readings_a_little_out_of_order_are_all_used(seed):
    offsets, engine = np.random.default_rng(seed).exponential(600, N.size).cumsum(), Engine()
    values = np.random.default_rng(seed).normal(size=N.size) + 8 * between(1500)
    alarms = engine.feed(delayed(readings(values, offsets), 2400, random.Random(seed)))
    assert engine.outcomes["applied"] + engine.outcomes["late"] + engine.outcomes.get("held", 0) == N.size
    engine.finish()
    assert sensor_of(engine).usable == N.size
    assert transitions(alarms)[0] == ("opened", "warning")


@pytest.mark.parametrize("seed", range(3))
def test_a_batch_gives_the_same_alarms_in_any_order(seed):
    events, rules = worn_machine(seed)
    head, batch = events[:500], random.Random(seed).sample(events[500:], len(events) - 500)
    ordered = [batch[index] for index in in_order([parse_fields(event) for event in batch])]
    assert (
        as_bytes(alarms_of(head + ordered, sensors=rules)) == as_bytes(alarms_of(events, sensors=rules)) != []
    )


def test_no_reading_in_a_batch_passes_a_reset():
    events = minutes()
    batch = [events[3], events[1], {"type": "reset", "asset": "A"}, events[2], events[0]]
    assert in_order([parse_fields(event) for event in batch]) == [1, 0, 2, 4, 3]


def test_readings_in_order_never_wait_twice_and_a_critical_alarm_does_not_wait():
    engine, events = Engine(sensors=LIMIT), minutes(40 * between(101, 104))
    assert story(engine.feed(events[:100] + events[101:104])) == [("opened", 103)]
    engine.feed(events[104:200] + events[201:220] + events[221:222])
    assert "waiting" not in engine.status.figures


def test_a_tick_ends_the_wait():
    engine, events = Engine(sensors=[*LIMIT, {"lateness": "10m"}]), minutes(40 * between(100))
    assert engine.feed(events[:103]) == []
    tick = {"type": "tick", "asset": "A", "sensor": "s", "time": day(120 / 1440)}
    assert story(engine.feed([tick])) == [("opened", 102)]


@settings(max_examples=sized(16, 0.4))
@given(st.integers(0, 10_000), st.integers(1, 900), st.integers(20, 200), st.sampled_from([0, 7, -3600]))
def test_no_older_reading_resolves_or_repeats_an_episode(seed, gap, live, offset):
    chance, engine = random.Random(seed), Engine(sensors=LIMIT)
    now = minutes(40 * between(1000), seed=seed)
    engine.feed(now[: 1000 - gap] + now[1000 : 1000 + live])
    open_ones = {alarm.episode for alarm in engine.status.open_alarms}
    older = minutes(start=offset - 60, seed=seed + chance.randrange(2))[chance.randrange(900) : 1000 + live]
    chance.choice([list.reverse, chance.shuffle, len])(older)
    assert not open_ones & {alarm.episode for alarm in engine.feed(older)}
    assert not [alarm for alarm in engine.result.alarms if alarm.severity == "critical"]
    assert not [
        a for a in engine.feed(now[1000 + live : 1300]) if a.status == "resolved" and a.episode in open_ones
    ]


@settings(max_examples=sized(16, 0.4))
@given(st.integers(0, 10_000))
def test_no_transition_is_dated_before_the_last_whatever_the_order(seed):
    chance = random.Random(seed)
    events = minutes(40 * (np.sin(N / chance.uniform(10, 90)) > 0.7) * between(300), seed=seed)
    cuts = sorted(chance.sample(range(1, N.size), 6))
    parts = [events[a:b][:: chance.choice([1, -1])] for a, b in zip([0, *cuts], [*cuts, N.size], strict=True)]
    engine, dates = Engine(sensors=LIMIT), {}
    for part in chance.sample(parts, len(parts)):
        engine.feed(part)
        for key, series in list(engine.shard.series.items()):
            engine.shard.put(key, load_series(key, dump_series(key, series)))
    for alarm in engine.finish():
        assert alarm.time >= dates.get(alarm.episode, alarm.time)
        dates[alarm.episode] = alarm.time
    assert dates


def interleaved(live, buffer):
    return [event for n, one in enumerate(live) for event in (one, *buffer[10 * n : 10 * n + 10])]


WAYS = {
    "after": lambda live, buffer: live + buffer,
    "newest first": lambda live, buffer: live + buffer[::-1],
    "interleaved": lambda live, buffer: live[:3] + interleaved(live[3:], buffer),
    "twice": lambda live, buffer: live + buffer + buffer,
}


@pytest.mark.parametrize("way", WAYS)
@pytest.mark.parametrize(
    ("hot", "episodes", "still_open"),
    [
        (between(1920), 1, 1),
        (between(1700, 1760), 1, 0),
        (between(1650, 1680) | between(1800, 1830), 2, 0),
        (between(1700, 1760) | between(1945), 2, 1),
        (between(1930, 1950), 1, 0),
        (between(1590, 1620), 1, 0),
    ],
    ids=["up to now", "inside", "twice inside", "inside and now", "across the end", "across the start"],
)
def test_each_stretch_past_the_limit_in_a_buffer_is_one_episode(way, hot, episodes, still_open):
    events, engine = minutes(40 * hot), Engine(sensors=LIMIT)
    alarms = engine.feed(events[:1600] + WAYS[way](events[1940:1980], events[1600:1940]) + events[1980:])
    statuses = [status for status, _ in story(alarms)]
    assert (statuses.count("opened"), statuses.count("resolved")) == (episodes, episodes - still_open)


@pytest.mark.parametrize("way", WAYS)
def test_a_buffer_is_learnt_and_drawn(way):
    events, whole, engine = minutes(), Engine(), Engine()
    whole.feed(events)
    assert engine.feed(events[:1600] + WAYS[way](events[1940:1980], events[1600:1940]) + events[1980:]) == []
    drawn = sensor_of(engine).bins
    assert drawn.steps.sum() == engine.status.figures["readings"] == N.size
    assert 0 < np.diff(drawn.positions).min() <= np.diff(drawn.positions[-40:]).max() < 60 * 60
    learnt, all_of_it = (
        sensor_of(each).learning.covered / max(sensor_of(each).spacing, 60) for each in (engine, whole)
    )
    assert learnt == pytest.approx(all_of_it, abs=5)


def test_a_machines_buffer_is_judged_by_its_drivers():
    events = scans(machine_values(np.random.default_rng(0), 1500))
    engine = Engine()
    assert engine.feed(events[:5000] + events[7000:7100] + events[5000:7000] + events[7100:]) == []
    assert engine.outcomes["late"] == 2000


def test_a_stop_in_a_buffer_is_still_a_stop():
    running = ~between(1700, 1760)
    events = scans(
        {"run": 1.0 * running, "oil": (5 + np.random.default_rng(0).normal(0, 0.1, N.size)) * running}, 60.0
    )
    engine = Engine(sensors=[{"sensor": "oil", "gate_sensor": "run", "lower_limit": 2}])
    assert engine.feed(events[:3200] + events[3880:3940] + events[3200:3880] + events[3940:]) == []
    assert engine.outcomes["stopped"] == 120


def as_with_a_true_clock(extra, ahead, start, stop):
    right, fast = minutes(extra, step=600.0), minutes(extra, ahead, step=600.0)
    found, wanted = (
        [
            (alarm.monitor, alarm.status, minute(alarm) / 10)
            for alarm in alarms_of(events, sensors=LIMIT if extra.max() > 25 else [])
            if (alarm.monitor, alarm.status) not in (("drift", "resolved"), ("drift", "escalated"))
        ]
        for events in (right[:start] + fast[start:stop] + right[stop:], right)
    )
    assert (
        found
        == [(*one[:2], pytest.approx(one[2], abs=40 if one[1] == "resolved" else 5)) for one in wanted]
        != []
    )


@pytest.mark.parametrize("ahead", [3600, 80 * 3600, 80 * 3600 + 7, 73 * 365 * 86400])
@pytest.mark.parametrize("count", [1, 30, 600])
@pytest.mark.parametrize("size", [40, 5])
def test_a_clock_that_ran_fast_and_was_corrected_blinds_nothing(ahead, count, size):
    as_with_a_true_clock(size * between(1430, 1700), ahead, 1400 - count, 1400)


def test_an_alarm_from_before_a_wrong_year_resolves_when_the_machine_recovers():
    as_with_a_true_clock(40 * between(1000, 1500), 3650 * 86400, 1200, 1250)


@pytest.mark.parametrize(("before", "after"), [(3600, 60), (60, 3600), (600, 10), (10, 600), (3600, 18000)])
@pytest.mark.parametrize("cycle", [0, 3])
def test_a_change_of_pace_raises_nothing_and_hides_nothing(before, after, cycle):
    at = np.r_[np.arange(30 * 86400 // before if before > 10 else 30_000) * before]
    at = np.r_[at, at[-1] + (1 + np.arange(3000)) * after]
    values = 60 + cycle * np.sin(at * 2 * np.pi / 86400) + np.random.default_rng(0).normal(size=at.size)
    values[-1000:] += 10
    alarms = alarms_of(readings(values, at))
    assert [
        alarm.time.isoformat() > day(at[-1000] / 86400) for alarm in alarms if alarm.status == "opened"
    ] == [True]


@pytest.mark.parametrize("step", [1.0, 20.0, 60.0])
def test_the_time_past_a_limit_can_be_stated_whatever_the_pace(step):
    at = np.arange(0, 7200, step)
    hot = ((at >= 600) & (at < 780)) | ((at >= 1800) & (at < 3000))
    events = readings(60 + 40 * hot + np.random.default_rng(0).normal(size=at.size), step)
    alarms = alarms_of(events, sensors=[*LIMIT, {"limit_for": "5m"}])
    critical = [minute(alarm) for alarm in alarms if alarm.severity == "critical"]
    assert critical == [35, pytest.approx(70, abs=2)]


def critical(alarms):
    return [
        alarm.status for alarm in alarms if (alarm.monitor, alarm.severity) == ("limit_forecast", "critical")
    ]


@pytest.mark.parametrize("ahead", [8 * 3600, 30 * 86400])
def test_an_alarm_that_came_and_went_under_a_fast_clock_does_not_hide_the_next(ahead):
    extra = 40 * (between(1200, 1220) | between(1500))
    right, fast = minutes(extra), minutes(extra, ahead)
    alarms = alarms_of(right[:1150] + fast[1150:1300] + right[1300:1510], sensors=LIMIT)
    assert critical(alarms) == ["opened", "resolved", "opened"]


@pytest.mark.parametrize("pieces", [[(800, 960)], [(start, start + 20) for start in range(1230, 800, -20)]])
def test_a_buffer_that_ends_past_the_limit_or_comes_in_pieces_is_one_episode(pieces):
    events = minutes(40 * (between(900, 960) | between(1270)))
    buffer = [event for start, stop in pieces for event in events[start:stop]]
    alarms = alarms_of(events[:800] + events[1250:1300] + buffer + events[1300:], sensors=LIMIT)
    assert critical(alarms) == ["opened", "opened", "resolved"]


@pytest.mark.parametrize("live", [4, 10])
@pytest.mark.parametrize("known", [0, 300])
@pytest.mark.parametrize("axis", ["time", "usage"])
def test_a_buffer_after_a_very_long_outage_resolves_nothing(axis, known, live):
    events = minutes(40 * between(1900), step=86400 / 4)
    if axis == "usage":
        events = [event | {"time": None, "usage": n} for n, event in enumerate(events)]
    engine = Engine(sensors=LIMIT)
    opened = critical(engine.feed(events[:known] + events[1900 : 1900 + live]))
    assert opened == ["opened"] * (live > 4 or not known)
    assert critical(engine.feed(events[known:1900])) == []


def test_a_new_sensor_in_alarm_is_not_blinded_by_a_wrong_year():
    events = minutes(40 * (between(0, 3) | between(500)))
    alarms = alarms_of([*events[:3], events[3] | {"time": "2099-01-01"}, *events[4:]], sensors=LIMIT)
    assert critical(alarms) == ["opened", "resolved", "opened"]


def test_a_reading_that_was_passed_over_does_no_harm():
    events, engine = minutes(40 * between(200, 203)), Engine(sensors=LIMIT)
    strays = [events[0] | {"time": time} for time in (events[201]["time"], day(90), day(30))]
    sent = [
        *events[:100],
        strays[0],
        *events[100:120],
        strays[1],
        *events[120:150],
        strays[2],
        *events[150:203],
    ]
    assert story(engine.feed([*sent, {"type": "pause", "asset": "A"}])) == [("opened", 202)]
    assert engine.status.figures["time"] == parse_fields(events[202]).known_at


def test_wrong_years_in_a_batch_are_not_sorted_together():
    batch = [event | {"time": "2099-01-01"} if n % 2 else event for n, event in enumerate(minutes()[:6])]
    assert in_order([parse_fields(event) for event in batch[::-1]], now=1.8e9) == [0, 5, 2, 3, 4, 1]


@pytest.mark.parametrize("waits", ["run", "oil"])
def test_a_gate_and_its_sensors_keep_step(waits):
    running = N[:300] % 10 < 7
    events = scans({"run": 1.0 * running, "oil": (5 + N[:300] % 3) * running})
    rules = [{"sensor": "oil", "gate_sensor": "run", "lower_limit": 2}, {"sensor": waits, "lateness": "30h"}]
    engine = Engine(sensors=rules)
    engine.feed(events)
    assert engine.finish() == []


def test_one_sensors_refused_rule_does_not_block_those_that_wait_beside_it():
    events, engine = scans({"a": N[:60] % 3, "b": 90.0 * (N[:60] > 40)}), Engine(sensors=[{"lateness": "5h"}])
    engine.feed(events[:60])
    rules = [{"upper_limit": 85}, {"sensor": "a", "lower_limit": 99}]
    assert critical(engine.reconfigured(sensors=rules).feed(events[60:])) == ["opened"]
