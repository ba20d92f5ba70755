"""What one fetch from a source's topic sends on to our own topics."""

from collections import Counter
from collections.abc import Iterator
from dataclasses import dataclass
from typing import Any

from service.engine.progress import Origin
from service.events.base import Event, Stream
from service.events.scan import MOST_SENSORS, Scan, Scans, Shape
from service.kafka.layout import Topics, partition_of
from service.kafka.records import Outgoing, dead_letter_record, event_records, origin_header
from service.kafka.sources import message_of
from service.metrics import Metrics
from service.monitors.base import Outcome
from service.sources.decode import Decoded, Decoder, Failed
from service.sources.resend import letters_of

INDEX_BITS = 20
_MOST_VALUES = 8000
"""In one record."""


@dataclass(frozen=True)
class Forwarder:
    decoder: Decoder
    identity: str
    topics: Topics
    partitions: int
    most_bytes: int
    metrics: Metrics

    def records(self, fetched: dict[Any, list[Any]]) -> list[Outgoing]:
        """Events, and dead letters for what could not be used."""
        source, outgoing = self.decoder.source, list[Outgoing]()
        kept = [
            (number, each)
            for (_, number), records in fetched.items()
            for each in records
            if each.value is not None
        ]
        messages = [message_of(record) for _, record in kept]
        forwards = {number: Forwards(f"{self.identity}/{number}", source.scans) for _, number in fetched}
        for (number, record), message, decoded in zip(
            kept, messages, self.decoder.decode(messages), strict=True
        ):
            if len(decoded.items) * MOST_SENSORS >= 1 << INDEX_BITS and decoded.size >= 1 << INDEX_BITS:
                decoded = Decoded([], [], [Failed(0, message.value, "the record holds too many events")], {})
            forwards[number].add(decoded.items, record.offset)
            if decoded.failed:
                self.metrics.count(Counter({(Stream.READINGS, Outcome.MALFORMED): len(decoded.failed)}))
                letters = letters_of(decoded, message, f"{source.topic}/{number}@{record.offset}")
                outgoing += (dead_letter_record(each, self.topics, 0, self.most_bytes) for each in letters)
            if decoded.skipped:
                self.metrics.count_skipped(source.name, decoded.skipped)
        for own in forwards.values():
            self.metrics.forwarded.inc(own.count)
            outgoing += own.records(self.topics, self.partitions)
        return outgoing


class Forwards:
    """Each subject's records keep the source's order. An asset's scans of one shape, one after another, share one."""

    def __init__(self, origin: str, gathers_scans: bool) -> None:
        self._origin, self._gathers = origin, gathers_scans
        self._items: list[tuple[Event | Scan | Scans, list[int]]] = []
        self._open: dict[str | None, tuple[Shape, Scans, list[int]]] = {}
        self.count = 0

    def add(self, items: list[Event | Scan], offset: int) -> None:
        """A sequence counts the readings up to its own last, so it is the same however they are gathered."""
        sequence = first = (offset << INDEX_BITS) - 1
        for item in items:
            sequence += len(item.values) if isinstance(item, Scan) else 1
            if not isinstance(item, Scan):
                self._items.append((item, [sequence]))
                if item.subject is None:
                    self._open.clear()
                self._open.pop(item.subject, None)
            elif self._gathers:
                self._gather(item, sequence)
            else:
                self._items.append((item, [sequence]))
        self.count += sequence - first

    def records(self, topics: Topics, partitions: int) -> Iterator[Outgoing]:
        for item, sequences in self._items:
            if isinstance(item, Scans) and len(item.times) == len(item.sensors) == 1:
                item = next(item.each())
            if isinstance(item, Scan):
                yield from self._singly(item, sequences[-1], topics.of(Stream.READINGS), partitions)
            else:
                header = origin_header(Origin(self._origin, sequences[-1]))
                yield from event_records(item, item.streams, topics, partitions, [header])

    def _singly(self, scan: Scan, last: int, topic: str, partitions: int) -> Iterator[Outgoing]:
        partition, key = partition_of(scan.shape.asset, partitions), scan.shape.asset.encode()
        for sequence, value in enumerate(scan.readings_as_json(), last + 1 - len(scan.values)):
            yield Outgoing(topic, partition, key, value, [origin_header(Origin(self._origin, sequence))])

    def _gather(self, scan: Scan, sequence: int) -> None:
        shape = scan.shape
        found = self._open.get(shape.asset)
        if found is None or found[0] != shape or len(found[2]) * (len(shape.sensors) + 2) >= _MOST_VALUES:
            sequences: list[int] = []
            scans = Scans(
                shape.asset, shape.sensors, [], [], sequences, dict(shape.tags) or None, shape.backfill
            )
            found = self._open[shape.asset] = shape, scans, sequences
            self._items.append((scans, sequences))
        found[1].times.append(scan.time)
        found[1].values.append(scan.values)
        found[2].append(sequence)
