"""What a worker holds for one partition number, across all input topics, and its records in the state topic."""

import secrets
import time
from collections.abc import Iterator

from service.alarms.model import SeriesKey
from service.config.model import Config
from service.engine.series import dump_series, load_series
from service.engine.shard import Shard
from service.errors import ForewarnError
from service.kafka.layout import Topics
from service.kafka.records import Outgoing

STATUS_INTERVAL_SECONDS = 30.0
_SEPARATOR = b"\x1e"


class Partition:
    """Each tenure writes state under keys of its own, so a frozen predecessor that wakes overwrites nothing."""

    def __init__(self, number: int, config: Config) -> None:
        self.number = number
        self.shard = Shard(config)
        self.positions: dict[str, int] = {}
        """The next offset to read, by input topic."""
        self._topics = Topics(config.service.prefix)
        self._tenure = secrets.token_hex(6).encode()
        self._inherited: dict[SeriesKey, list[bytes]] = {}
        """The record keys of predecessors' copies."""
        self._status_due: set[SeriesKey] = set()
        self._status_sent: dict[SeriesKey, float] = {}

    def restore(self, records: dict[bytes, bytes]) -> None:
        """Take the state topic's latest value per key. Of a series' copies, the furthest along counts."""
        for record_key, value in records.items():
            try:
                key = SeriesKey.decode(record_key.rpartition(_SEPARATOR)[0])
            except ValueError:
                raise ForewarnError(
                    f"{self._topics.state} holds a record that is not Forewarn's state"
                ) from None
            series, known = load_series(key, value), self.shard.series.get(key)
            if known is None or series.offset >= known.offset:
                self.shard.put(key, series)
            if known is not None:
                self.shard.dirty.add(key)
            self._inherited.setdefault(key, []).append(record_key)
        # A predecessor may have died with statuses still held back.
        self._status_due = set(self.shard.series)
        self._status_sent = dict.fromkeys(self._status_due, time.monotonic())

    def state_records(self, keys: set[SeriesKey]) -> Iterator[Outgoing]:
        for key in keys:
            yield self._state_record(self._own_key(key), dump_series(key, self.shard.series[key]))

    def superseded_records(self, keys: set[SeriesKey]) -> Iterator[Outgoing]:
        """Tombstones for predecessors' copies. Safe once our own are acknowledged."""
        for key in keys:
            for record_key in self._inherited.pop(key, ()):
                yield self._state_record(record_key, None)

    def status_records(
        self, changed: set[SeriesKey], urgent: set[SeriesKey], flush: bool
    ) -> Iterator[Outgoing]:
        """At most one per series per interval, unless it is `urgent` or we `flush` before letting go."""
        now = time.monotonic()
        self._status_due |= changed
        for key in list(self._status_due):
            sent = self._status_sent.get(key)
            retired = self.shard.series[key].retired
            if flush or retired or key in urgent or sent is None or now - sent >= STATUS_INTERVAL_SECONDS:
                self._status_due.remove(key)
                self._status_sent[key] = now
                status = None if retired else self.shard.status(key).to_json()
                yield Outgoing(self._topics.status, self.number, key.encode(), status)

    def _own_key(self, key: SeriesKey) -> bytes:
        return key.encode() + _SEPARATOR + self._tenure

    def _state_record(self, key: bytes, value: bytes | None) -> Outgoing:
        return Outgoing(self._topics.state, self.number, key, value)
