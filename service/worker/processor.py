"""The worker's loop: take partitions over, process fetched batches, and checkpoint."""

import asyncio
import logging
import time
from collections import Counter
from dataclasses import dataclass
from typing import Any

from aiokafka.structs import OffsetAndMetadata, TopicPartition

from service.alarms.model import SeriesKey
from service.config.model import Config
from service.errors import ForewarnError
from service.kafka.layout import Topics
from service.kafka.records import alarm_record, dead_letter_record
from service.metrics import Metrics
from service.monitors.base import Outcome
from service.worker.faust_app import Consumer
from service.worker.intake import dead_letter, sort_records
from service.worker.partition import Partition
from service.worker.restore import SupersededError, log_reader
from service.worker.writer import Writer

_log = logging.getLogger(__name__)
_CHECKPOINT_SHARE = 0.1
"""Checkpoints grow apart so as to take no more than this share of the time."""


@dataclass(frozen=True, eq=False)
class Assignment:
    generation: int
    sources: list[TopicPartition]


class Processor:
    def __init__(
        self, config: Config, partitions: int, consumer: Consumer, writer: Writer, metrics: Metrics
    ) -> None:
        self._config, self._count, self._topics = config, partitions, Topics(config.service.prefix)
        self._consumer, self._writer, self._metrics = consumer, writer, metrics
        self._lock = asyncio.Lock()
        self._offered: Assignment | None = None
        self._held: Assignment | None = None
        """The assignment whose state is restored. Records are processed only while it is the offered one."""
        self._partitions: dict[int, Partition] = {}
        self._committed: dict[TopicPartition, int] = {}
        self._alarmed: set[SeriesKey] = set()
        self._next_checkpoint = 0.0
        self._stopping = False

    def unready(self) -> str | None:
        if self._offered is None:
            return "joining the consumer group"
        return None if self._held is self._offered else "restoring state"

    def assigned(self, partitions: list[TopicPartition], generation: int) -> None:
        self._offered = Assignment(generation, partitions)

    async def revoked(self) -> None:
        offered, self._offered = self._offered, None
        async with self._lock:
            if offered is not None and offered is self._held:
                await self._checkpoint(letting_go=True)

    def stop(self) -> None:
        self._stopping = True

    async def run(self) -> None:
        """Until `stop`. After an exception nothing more may be committed."""
        while not self._stopping:
            offered = self._offered
            if offered is None:
                await asyncio.sleep(0.05)
            elif offered is not self._held:
                async with self._lock:
                    await self._try_to_take_over(offered)
            else:
                fetched = await self._consumer.fetch(timeout=0.2)
                async with self._lock:
                    # Records fetched across a rebalance are dropped: the takeover seeks back to them.
                    if offered is self._offered:
                        await self._process(fetched)
                        if time.monotonic() >= self._next_checkpoint:
                            await self._checkpoint()
        await self.revoked()

    async def _try_to_take_over(self, offered: Assignment) -> None:
        try:
            await self._take_over(offered)
        except SupersededError:
            self._held, self._partitions = None, {}
            await asyncio.sleep(0.2)

    async def _take_over(self, offered: Assignment) -> None:
        began = time.monotonic()
        numbers = {source.partition for source in offered.sources}
        committed = await self._consumer.committed_offsets(offered.sources) if numbers else {}
        # State in memory is still good only if no one else can have held the partition meanwhile.
        unbroken = self._held is not None and self._held.generation + 1 == offered.generation
        kept = {number: held for number, held in self._partitions.items() if unbroken and number in numbers}
        self._partitions = dict(kept)
        if numbers - set(kept):
            await self._restore(offered, numbers - set(kept), committed)
        # A commit proves that we were still the owner after reading the state, so that every copy
        # we saw is a predecessor's and ours to delete.
        positions = self._positions()
        if not (await self._consumer.seek_all(positions) and await self._commit(offered, positions)):
            raise SupersededError
        self._held = offered
        self._metrics.partitions.set(len(numbers))
        series = sum(len(partition.shard.series) for partition in self._partitions.values())
        elapsed = time.monotonic() - began
        _log.info("Ready: %d partitions and %d series, taken over in %.1f s", len(numbers), series, elapsed)

    async def _restore(
        self, offered: Assignment, numbers: set[int], committed: dict[TopicPartition, Any]
    ) -> None:
        async with log_reader(
            self._config.service, lambda: self._offered is offered and not self._stopping
        ) as reader:
            stored = await reader.latest_values(self._topics.state, numbers)
            bounds = await reader.bounds(
                [source for source in offered.sources if source.partition in numbers]
            )
        for number in numbers:
            self._partitions[number] = Partition(number, self._config)
            self._partitions[number].restore(stored.pop(number))
        for source, (first, end) in bounds.items():
            partition = self._partitions[source.partition]
            start = committed[source].offset if source in committed else first
            stream = self._topics.inputs[source.topic]
            applied = (
                series.offset + 1 for key, series in partition.shard.series.items() if key.stream is stream
            )
            if max(start, max(applied, default=0)) > end:
                raise ForewarnError(
                    f"{source.topic}/{source.partition} ends at offset {end}, before what was already read: was it"
                    " recreated? Create new topics with another --prefix and send the history again"
                )
            partition.positions[source.topic] = start

    async def _process(self, fetched: dict[TopicPartition, list[Any]]) -> None:
        for source, records in fetched.items():
            partition, stream = self._partitions[source.partition], self._topics.inputs[source.topic]
            intake = sort_records(records, stream, source.partition, self._topics, self._count)
            result = partition.shard.process(intake.arrivals)
            letters = intake.malformed + [
                dead_letter(intake.sources[index], cause, reason)
                for index, cause, reason in result.rejections
            ]
            await self._writer.send(
                [
                    *(alarm_record(alarm, self._topics, self._count) for alarm in result.alarms),
                    *(dead_letter_record(letter, self._topics, source.partition) for letter in letters),
                    *intake.forwards,
                ]
            )
            partition.positions[source.topic] = records[-1].offset + 1
            self._alarmed.update(
                SeriesKey(stream, alarm.subject, alarm.sensor or "") for alarm in result.alarms
            )
            malformed = Counter({(stream, Outcome.MALFORMED): len(intake.malformed)})
            self._metrics.count(result.outcomes + malformed, result.alarms)
            self._metrics.forwarded.inc(len(intake.forwards))

    async def _checkpoint(self, letting_go: bool = False) -> None:
        """Alarms acknowledged, then state acknowledged, then offsets committed.

        A series counts as dirty even if it only skipped events that another tenure's copy had applied:
        before we commit past them, that progress must exist in a copy that no predecessor can delete.
        """
        assert self._held is not None
        began = time.monotonic()
        dirty = {partition: set(partition.shard.dirty) for partition in self._partitions.values()}
        await self._writer.acknowledged()
        for partition, keys in dirty.items():
            await self._writer.send(partition.state_records(keys))
            await self._writer.send(partition.status_records(keys, self._alarmed, letting_go))
            partition.shard.dirty.clear()
        self._alarmed.clear()
        await self._writer.acknowledged()
        positions = self._positions()
        if positions != self._committed:
            await self._commit(self._held, positions)
        for partition, keys in dirty.items():
            await self._writer.send(partition.superseded_records(keys))
        await self._writer.acknowledged()
        elapsed = time.monotonic() - began
        if any(dirty.values()):
            self._metrics.checkpoints.observe(elapsed)
        pause = max(self._config.service.checkpoint_interval, elapsed / _CHECKPOINT_SHARE)
        self._next_checkpoint = time.monotonic() + pause

    def _positions(self) -> dict[TopicPartition, int]:
        return {
            TopicPartition(topic, number): offset
            for number, partition in self._partitions.items()
            for topic, offset in partition.positions.items()
        }

    async def _commit(self, assignment: Assignment, positions: dict[TopicPartition, int]) -> bool:
        marks = {source: OffsetAndMetadata(offset, "") for source, offset in positions.items()}
        try:
            async with asyncio.timeout(self._config.service.write_timeout):
                accepted = not marks or await self._consumer.commit_as(assignment.generation, marks)
        except TimeoutError:
            raise ForewarnError("Kafka did not answer a commit of offsets in time") from None
        if accepted:
            self._committed = positions
        return accepted
