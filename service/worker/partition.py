"""What a worker holds for one partition number, across all input topics, and its records in the state topic."""

import json
import secrets
import time
from collections.abc import Iterable, Iterator
from typing import NamedTuple

from aiokafka.structs import OffsetAndMetadata, TopicPartition

from service.alarms.model import SeriesKey
from service.config.model import Config
from service.engine.series import Series, dump_series, load_series
from service.engine.shard import Shard
from service.errors import ForewarnError
from service.kafka.layout import Topics
from service.kafka.records import Outgoing
from service.kafka.topics import recreated_error, resized_error
from service.worker.published import Published

_STATUS_SECONDS = 30.0
_STATUSES_PER_SECOND = 100
"""Routine statuses of one partition. With more series than that allows, each is refreshed less often."""
_SEPARATOR = b"\x1e"
_IDENTITY = b"topics"
"""The key of the record that names the input topics to which this partition's offsets refer, and their size."""


class Snapshot(NamedTuple):
    unwritten: dict[SeriesKey, Series]
    keys: list[SeriesKey]
    positions: dict[str, int]
    urgent: set[SeriesKey]
    reconciled: bool


class Partition:
    """Each owner writes state under keys of its own, so a frozen predecessor that wakes overwrites nothing."""

    def __init__(self, number: int, config: Config) -> None:
        self.number = number
        self.shard = Shard(config)
        self.positions: dict[str, int] = {}
        """The next offset to process, by input topic."""
        self.alarmed: set[SeriesKey] = set()
        self.published = Published(self.shard)
        self.alerts_from = 0
        """Every alarm before this offset of the alerts topic is reflected in stored state."""
        self._topics = Topics(config.service.prefix)
        self.alerts = TopicPartition(self._topics.alerts, number)
        self._owner_id = secrets.token_hex(6).encode()
        self._inherited: dict[SeriesKey, list[bytes]] = {}
        """The record keys of predecessors' copies."""
        self._status_due: set[SeriesKey] = set()
        self._status_sent: dict[SeriesKey, float] = {}
        self._status_deleted: set[SeriesKey] = set()

    def identify(self, records: dict[bytes, bytes], topic_ids: dict[str, str], count: int) -> Outgoing | None:
        """Check that the inputs are those that the state was built from. A new partition gets a record saying so."""
        current = {topic: topic_ids[topic] for topic in self._topics.inputs}
        if _IDENTITY not in records:
            return self._state_record(_IDENTITY, json.dumps({"ids": current, "partitions": count}).encode())
        stored = json.loads(records.pop(_IDENTITY))
        for topic, identity in stored["ids"].items():
            if current.get(topic, identity) != identity:
                raise recreated_error(topic)
        if stored["partitions"] != count:
            raise resized_error(self._topics.state, count, stored["partitions"])
        return None

    def restore(self, records: dict[bytes, bytes]) -> None:
        """Take the state topic's latest value per key. Of a series' copies, the furthest along counts."""
        found: dict[SeriesKey, Series] = {}
        doubled = set()
        for record_key in list(records):
            try:
                key = SeriesKey.decode(record_key.rpartition(_SEPARATOR)[0])
            except ValueError:
                raise ForewarnError(
                    f"{self._topics.state} holds a record that is not Forewarn's state"
                ) from None
            series, known = load_series(key, records.pop(record_key)), found.get(key)
            if known is None or series.offset >= known.offset:
                found[key] = series
            if known is not None:
                doubled.add(key)
            self._inherited.setdefault(key, []).append(record_key)
        former = self.shard.restore(found)
        for key, group in former.items():
            self._inherited.setdefault(group, []).extend(self._inherited.pop(key))
        for key in doubled - former.keys():
            self.shard.touch(key)
        # A predecessor may have died with statuses still held back.
        self._status_due = {key for record in self.shard.series for key in self.shard.held_in(record)}
        self._status_sent = dict.fromkeys(self._status_due, time.monotonic())

    def snapshot(self) -> Snapshot:
        series = {key: self.shard.series[key] for key in self.shard.dirty}
        urgent, self.alarmed = self.alarmed, set()
        self.shard.stored(series)
        return Snapshot(series, list(series), dict(self.positions), urgent, not self.published)

    def marks(self, positions: dict[str, int]) -> dict[TopicPartition, OffsetAndMetadata]:
        note = str(self.alerts_from)
        return {
            TopicPartition(topic, self.number): OffsetAndMetadata(at, note) for topic, at in positions.items()
        }

    def state_records(self, series: dict[SeriesKey, Series]) -> Iterator[Outgoing]:
        """Each is let go of as it is written, so that a checkpoint does not hold a second copy of everything."""
        for key in list(series):
            yield self._state_record(self._own_key(key), dump_series(key, series.pop(key)))

    def superseded_records(self, keys: Iterable[SeriesKey]) -> Iterator[Outgoing]:
        """Tombstones for predecessors' copies. Safe once our own are acknowledged."""
        for key in keys if self._inherited else ():
            for record_key in self._inherited.pop(key, ()):
                if record_key != self._own_key(key):
                    yield self._state_record(record_key, None)

    def status_records(self, snapshot: Snapshot, final: bool) -> Iterator[Outgoing]:
        """At once for a series that is new, retired or has alarmed; else throttled, unless we are letting go."""
        now, routine = time.monotonic(), len(self.shard) / _STATUSES_PER_SECOND
        interval = 0 if final and routine < _STATUS_SECONDS else max(_STATUS_SECONDS, routine)
        self._status_due.update(key for record in snapshot.keys for key in self.shard.held_in(record))
        for key in list(self._status_due):
            if self.shard.is_retired(key):
                self._status_due.remove(key)
                self._status_sent.pop(key, None)
                if key not in self._status_deleted:
                    self._status_deleted.add(key)
                    yield Outgoing(self._topics.status, self.number, key.encode(), None)
            elif key in snapshot.urgent or now - self._status_sent.get(key, -interval) >= interval:
                self._status_due.remove(key)
                self._status_sent[key] = now
                self._status_deleted.discard(key)
                yield Outgoing(
                    self._topics.status, self.number, key.encode(), self.shard.status(key).to_json()
                )

    def _own_key(self, key: SeriesKey) -> bytes:
        return key.encode() + _SEPARATOR + self._owner_id

    def _state_record(self, key: bytes, value: bytes | None) -> Outgoing:
        return Outgoing(self._topics.state, self.number, key, value)
