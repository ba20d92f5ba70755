"""Fetched records awaiting their turn, so that slow refits never hold readings up for long."""

import time
from collections.abc import Iterator
from typing import Any

from aiokafka.structs import TopicPartition

from service.events.base import Stream
from service.kafka.layout import Topics

_RECORDS_AT_ONCE = {Stream.FAILURES: 200, Stream.WARRANTY: 50, Stream.FLEET: 1}
_SLOW_SECONDS_PER_TURN = 0.02


class Backlog:
    def __init__(self, topics: Topics, positions: dict[TopicPartition, int]) -> None:
        self._streams = topics.inputs
        self._fetched_to = dict(positions)
        self._waiting: dict[TopicPartition, list[Any]] = {}

    def __bool__(self) -> bool:
        return bool(self._waiting)

    def wanted(self) -> list[TopicPartition]:
        return [source for source in self._fetched_to if source not in self._waiting]

    def add(
        self, fetched: dict[TopicPartition, list[Any]], reached: dict[TopicPartition, int]
    ) -> list[tuple[TopicPartition, int]]:
        """Returns where offsets were passed over: by a transaction's markers, or by retention."""
        gaps = []
        for source, position in reached.items():
            before, records = self._fetched_to.get(source, position), fetched.get(source, [])
            if position > before:
                self._fetched_to[source], self._waiting[source] = position, records
                if position - before != len(records):
                    gaps.append((source, before))
        return gaps

    def take(self) -> Iterator[tuple[TopicPartition, list[Any], int]]:
        """All the readings, then the others in rotation for a while. Each part comes with the offset after it."""
        for source in [source for source in self._waiting if self._streams[source.topic] is Stream.READINGS]:
            yield source, self._waiting.pop(source), self._fetched_to[source]
        deadline = time.monotonic() + _SLOW_SECONDS_PER_TURN
        while self._waiting and time.monotonic() < deadline:
            source = next(iter(self._waiting))
            records, count = self._waiting.pop(source), _RECORDS_AT_ONCE[self._streams[source.topic]]
            if len(records) > count:
                self._waiting[source] = records[count:]
            yield (
                source,
                records[:count],
                records[count].offset if len(records) > count else self._fetched_to[source],
            )
