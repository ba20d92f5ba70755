"""Sensors that release 0.1.0 stored carry on after a plain restart, on a broker and without one."""

import base64
import gzip
import json
from contextlib import closing
from pathlib import Path

import msgspec
import numpy as np

from detectors.sensor.machine import Machine
from detectors.sensor.memory import new_machine, sensors_of
from service.alarms.episodes import Episode
from service.alarms.model import SeriesKey
from service.config.model import Config
from service.embedded import EmbeddedRuntime
from service.engine.series import Series, dump_series
from service.engine.shard import arrivals_of
from service.events.parse import parse_fields
from service.kafka.layout import partition_of
from service.metrics import Metrics
from service.monitors.sensors.group import Group
from service.storage.archive import Archive
from service.storage.database import set_mark
from service.storage.series import save_series
from service.storage.sqlite import SqliteDatabase
from service.worker.partition import Partition
from tests.release.format1_sensors import BEHIND, HOURS, RULES, STORED_AT, events
from tests.support.events import Engine, day, readings, scans
from tests.support.sql import query

FIXTURE = json.loads(gzip.decompress(Path(__file__).with_name("format1_sensors.json.gz").read_bytes()))
LATEST, EARLIER = (
    {key.encode(): base64.b64decode(data) for key, data in FIXTURE[name].items()}
    for name in ("latest", "earlier")
)
ARRIVALS = arrivals_of([parse_fields(event) for event in events(0, HOURS)], 0)[0]
STORED = len(events(0, STORED_AT))
OPEN = {
    (SeriesKey.decode(key).sensor, kind): msgspec.convert(episode, Episode).id
    for key, data in LATEST.items()
    for kind, episode in msgspec.msgpack.decode(data[1:])[2].items()
}


def restored(records):
    partition = Partition(0, Config.model_validate(RULES))
    partition.restore({key + b"\x1eold": data for key, data in records.items()})
    return partition


def test_no_sensor_warms_up_again_and_each_keeps_its_tags_and_episodes():
    shard = restored(LATEST).shard
    statuses = [shard.status(key) for key in shard.live()]
    assert {status.key.encode().decode(): status.phase for status in statuses} == FIXTURE["phases"]
    assert all(status.tags == {"point": status.sensor} for status in statuses)
    assert {alarm.episode for status in statuses for alarm in status.open_alarms} == set(OPEN.values())
    assert len(OPEN) == 6


def test_what_was_learnt_is_used():
    result = restored(LATEST).shard.process(ARRIVALS)
    assert sum(count for (_, outcome), count in result.outcomes.items() if outcome == "replayed") == STORED
    (opened,) = [alarm for alarm in result.alarms if alarm.status == "opened"]
    assert (opened.sensor, opened.time.isoformat() < day(1300 / 24)) == ("wears later", True)
    assert opened.case in OPEN.values()
    resolved = {alarm.episode for alarm in result.alarms if alarm.status == "resolved"}
    assert resolved == {
        OPEN["plateau", "drift"],
        OPEN["wearing", "drift"],
        OPEN["passed", "drift"],
        OPEN["passed", "limit"],
    }
    assert OPEN["limited", "limit"] in {
        alarm.episode for alarm in result.alarms if alarm.status == "escalated"
    }


def test_sensors_stored_at_different_offsets_each_skip_what_they_had_seen():
    shard = restored(LATEST | dict(list(EARLIER.items())[::2])).shard
    result = shard.process(ARRIVALS[STORED - BEHIND : STORED + 50])
    assert {outcome for _, outcome in result.outcomes} == {"applied", "replayed", "paused"}
    level = restored(LATEST).shard
    level.process(ARRIVALS[STORED : STORED + 50])
    assert [shard.status(key).figures["readings"] for key in shard.live()] == [
        level.status(key).figures["readings"] for key in level.live()
    ]


def stored_apart(rules, arrivals, counts):
    """A shard restored from a record for each sensor, each stored after that many arrivals."""
    records = {}
    for name, count in counts.items():
        shard = Engine(**rules).shard
        shard.process(arrivals[:count])
        ((key, series),) = shard.series.items()
        slot = series.body.slots[name]
        machine = np.concatenate(
            [new_machine(), sensors_of(series.body.machine._memory)[slot : slot + 1].view(np.uint8)]
        )
        records[key._replace(sensor=name)] = Series(
            Group(Machine(machine), (series.body.places[slot],)), offset=count - 1
        )
    shard = Engine(**rules).shard
    shard.restore(records)
    return shard


def test_a_sensor_stored_behind_its_gate_still_hears_it():
    rules = {"sensors": [{"gate_sensor": "run"}, {"sensor": "oil", "lower_limit": 2}]}
    sent = scans({"run": [1] * 6 + [0] * 6, "oil": [5] * 6 + [0] * 6})
    arrivals = arrivals_of([parse_fields(event) for event in sent], 0)[0]
    result = stored_apart(rules, arrivals, {"run": 24, "oil": 12}).process(arrivals[12:])
    assert (result.alarms, {outcome for _, outcome in result.outcomes}) == ([], {"replayed", "stopped"})


def test_a_replayed_pause_does_not_reach_a_sensor_that_came_after_it():
    sent = [*scans({"a": [1], "b": [1]}), {"type": "pause", "asset": "A"}, *readings([1], sensor="c")]
    arrivals = arrivals_of([parse_fields(event) for event in sent], 0)[0]
    arrivals = [arrival for arrival in arrivals if arrival.stream == "readings"]
    shard = stored_apart({}, arrivals, {"a": 3, "b": 2})
    shard.process(arrivals[2:])
    assert [shard.status(key).phase for key in shard.live()] == ["paused", "paused", "warming_up"]


def test_old_records_that_outlive_their_group_are_ignored_and_deleted():
    first = restored(LATEST)
    first.shard.process(ARRIVALS[STORED : STORED + 500])
    groups = {key.encode(): dump_series(key, series) for key, series in first.shard.series.items()}
    second = restored(LATEST | groups)
    assert {key.encode(): dump_series(key, series) for key, series in second.shard.series.items()} == groups
    deleted = {record.key for record in second.superseded_records(second.snapshot().keys)}
    assert deleted == {key + b"\x1eold" for key in LATEST | groups}


def test_a_database_is_converted_once_and_goes_on(tmp_path):
    with closing(SqliteDatabase(tmp_path)) as database:
        with database.transaction() as connection:
            save_series(connection, ((SeriesKey.decode(key), state) for key, state in LATEST.items()))
            set_mark(connection, "next_offset", STORED)
        for part in (ARRIVALS[STORED : STORED + 2000], ARRIVALS[STORED + 2000 :]):
            runtime = EmbeddedRuntime(
                Config.model_validate(RULES), database, Metrics(), Archive(database, Config())
            )
            runtime.submit([arrival.event for arrival in part])
            runtime.close()
        assert len(query(database, "SELECT key FROM series")) == 1
        wanted = [alarm.to_json() for alarm in restored(LATEST).shard.process(ARRIVALS).alarms]
        assert [body for (body,) in query(database, "SELECT body FROM alarms ORDER BY sequence")] == wanted


def test_a_state_topic_is_converted_and_goes_on(cluster, tmp_path):
    (tmp_path / "rules.toml").write_text(
        "".join(
            f'[[sensors]]\nsensor = "{r["sensor"]}"\nupper_limit = {r["upper_limit"]}\n'
            for r in RULES["sensors"]
        )
    )
    number, producer = partition_of("A", cluster.partitions), cluster.producer()
    for key, data in LATEST.items():
        producer.produce(f"{cluster.prefix}.state", data, key + b"\x1eold", number)
    assert producer.flush(30) == 0
    sent = events(0, HOURS)
    for part in (sent[: STORED + 2000], sent[STORED + 2000 :]):
        cluster.produce("readings", [("A", event) for event in part], partitioner="murmur2")
        worker = cluster.worker("--config", tmp_path / "rules.toml")
        cluster.settle()
        assert worker.terminate() == 0
    assert cluster.alarm_bytes() == {
        alarm.to_json() for alarm in restored(LATEST).shard.process(ARRIVALS).alarms
    }
    live = {message.key(): message.value() for message in cluster.read("state")}
    assert len([key for key, value in live.items() if value and key != b"topics"]) == 1
