"""A `retire` that is sent twice, and a control that a crashed worker forwards twice, act once."""

import random

import pytest

from service.config.model import Config
from service.engine.progress import Arrival, Origin
from service.engine.repeats import MOST_MARKS
from service.engine.series import dump_series, load_series
from service.engine.shard import Shard
from service.events.parse import parse_fields
from tests.support.events import BURST, STEADY, Engine, dated_failures, day, readings, scans

SUBJECTS = {"failures": "asset", "readings": "asset", "warranty": "product", "fleet": "fleet"}


def life(stream, year):
    """A few records from that year, counted from 2024."""
    return {
        "failures": dated_failures([366 * year + 1, 366 * year + 9]),
        "readings": readings([1, 2, 3], start=366 * 86400 * year),
        "warranty": [{"type": "shipment", "product": "A", "vintage": f"{2024 + year}-01", "units": 5}],
        "fleet": [{"type": "fleet_period", "fleet": "A", "period": str(2024 + year), "installed": 5}],
    }[stream]


def logged(items):
    """A partition's log, from events and (event, origin sequence) pairs."""
    pairs = [item if isinstance(item, tuple) else (item, None) for item in items]
    return [
        Arrival(stream, event, offset, None if sequence is None else Origin("elsewhere/1", sequence))
        for offset, (fields, sequence) in enumerate(pairs)
        for event in [parse_fields(fields)]
        for stream in event.streams
    ]


def after(items):
    shard = Shard(Config())
    result = shard.process(logged(items))
    assert not result.rejections
    return [shard.status(key).to_json() for key in shard.live()], result.alarms


@pytest.mark.parametrize("stream", SUBJECTS)
@pytest.mark.parametrize("name", [{"id": "r"}, {"time": day(365)}, {"id": "r", "time": day(365)}], ids=str)
@pytest.mark.parametrize("had_a_life", [True, False])
def test_a_retire_sent_again_spares_the_next_series(stream, name, had_a_life):
    retire = {"type": "retire", SUBJECTS[stream]: "A", **name}
    once = [*life(stream, 0) * had_a_life, retire, *life(stream, 2)]
    assert after([*once, retire]) == after(once)
    assert after(once)[0]
    assert not after([*once, retire | {"id": "another"}])[0]


@pytest.mark.parametrize("stream", SUBJECTS)
def test_a_batch_that_ends_with_a_dated_retire_can_be_sent_again_whole(stream):
    batch = [*life(stream, 0), {"type": "retire", SUBJECTS[stream]: "A", "id": "r", "time": day(365)}]
    assert after(batch * 2)[0] == []


def test_a_repeat_is_counted_as_one_and_leaves_the_alarm_open():
    engine, retire = Engine(), {"type": "retire", "asset": "A", "id": "r"}
    assert engine.feed([retire, *dated_failures(STEADY + BURST)])
    assert (engine.feed([retire]), engine.outcomes) == ([], {"repeated": 1})


def test_the_retirements_of_two_sensors_at_one_time_are_no_repeats():
    ends = [{"type": "retire", "asset": "A", "sensor": name, "time": day(0)} for name in "ab"]
    assert after([*scans({"a": [1, 2], "b": [1, 2]}), *ends])[0] == []


@pytest.mark.parametrize("kind", ["retire", "reset", "pause"])
@pytest.mark.parametrize("before", [0, 32], ids=["no series yet", "a full group"])
def test_a_forward_that_is_replayed_spares_series_that_began_since(kind, before):
    old = scans({f"old{n}": [1] for n in range(before)})
    new = [*readings(range(20), sensor="new", start=9e4), *dated_failures(STEADY + BURST)]
    forward = ({"type": kind, "asset": "A", "time": day(1026)}, 7)
    assert after([*old, forward, *new, forward]) == after([*old, forward, *new])
    assert after([*old, forward, *new, ({"type": kind, "asset": "A", "time": day(1027)}, 8)]) != after(
        [*old, forward, *new]
    )


@pytest.mark.parametrize("seed", range(30))
def test_a_crash_that_stored_any_of_the_records_replays_to_the_same_state(seed):
    chance, items, sent = random.Random(seed), [], []
    for hour in range(40):
        names = chance.sample(range(70), 12)
        items += [e for n in names for e in readings([hour], sensor=f"s{n}", start=3600 * hour)]
        items += dated_failures([hour / 24])
        if chance.random() < 0.3:
            control = {"type": chance.choice(["retire", "retire", "reset", "pause"]), "asset": "A"}
            control |= chance.choice([{}, {"id": str(hour)}, {"time": day(hour / 24)}])
            control |= chance.choice([{}, {"sensor": f"s{names[0]}"}])
            sent.append(chance.choice([control, (control, hour)]))
            items.append(sent[-1])
        if sent and chance.random() < 0.3:
            items.append(chance.choice(sent))
    log = logged(items)

    def stored(count):
        shard = Shard(Config())
        shard.process([each for each in log if each.offset < count])
        return {key: dump_series(key, series) for key, series in shard.series.items()}

    committed, reached = sorted(chance.sample(range(len(items)), 2))
    kept = stored(committed) | {key: data for key, data in stored(reached).items() if chance.random() < 0.5}
    shard, whole = Shard(Config()), Shard(Config())
    shard.restore({key: load_series(key, data) for key, data in kept.items()})
    shard.process([each for each in log if each.offset >= committed])
    whole.process(log)
    assert [shard.status(key) for key in shard.live()] == [whole.status(key) for key in whole.live()]


def test_marks_are_bounded():
    engine = Engine()
    engine.feed([{"type": "retire", "product": "A", "id": str(n)} for n in range(2 * MOST_MARKS)])
    ((key, series),) = engine.shard.series.items()
    assert (len(series.marks), len(dump_series(key, series)) < 5000) == (MOST_MARKS, True)
