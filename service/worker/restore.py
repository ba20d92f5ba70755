"""Reading the state topic, with a consumer that belongs to no group."""

from collections.abc import AsyncIterator, Callable, Iterable, Mapping
from contextlib import asynccontextmanager
from typing import Any

import aiokafka
from aiokafka.structs import TopicPartition

from service.config.settings import Settings
from service.worker.faust_app import client_options


class SupersededError(Exception):
    """The group was reassigned, or the worker told to stop, while it was taking partitions over."""


class LogReader:
    def __init__(self, consumer: Any, still_wanted: Callable[[], bool]) -> None:
        self._consumer, self._still_wanted = consumer, still_wanted

    async def bounds(self, partitions: list[TopicPartition]) -> dict[TopicPartition, tuple[int, int]]:
        """The first offset still kept, and the next to be written."""
        first = await self._consumer.beginning_offsets(partitions)
        end = await self._consumer.end_offsets(partitions)
        return {partition: (first[partition], end[partition]) for partition in partitions}

    async def read(self, starts: Mapping[TopicPartition, int]) -> AsyncIterator[tuple[int, list[Any]]]:
        """Partition numbers with their records from `starts`, until every one has been seen to its present end.

        The end is asked again until it stands still: otherwise compaction could take a copy of a series
        from behind the reader because of a newer one that lies past the end that it was reading to.
        """
        consumer = self._consumer
        consumer.assign(list(starts))
        for partition, offset in starts.items():
            consumer.seek(partition, offset)
        while behind := await self._behind(await consumer.end_offsets(list(starts))):
            while behind := await self._behind(behind):
                if not self._still_wanted():
                    raise SupersededError
                for (_, number), records in (await consumer.getmany(timeout_ms=200)).items():
                    yield number, records

    async def _behind(self, ends: Mapping[TopicPartition, int]) -> dict[TopicPartition, int]:
        return {
            partition: end
            for partition, end in ends.items()
            if await self._consumer.position(partition) < end
        }

    async def latest_values(self, topic: str, numbers: Iterable[int]) -> dict[int, dict[bytes, bytes]]:
        """A compacted topic's live records, by partition, oldest write first."""
        values: dict[int, dict[bytes, bytes]] = {number: {} for number in numbers}
        async for number, records in self.read({TopicPartition(topic, number): 0 for number in values}):
            live = values[number]
            for record in records:
                live.pop(record.key, None)
                if record.value is not None:
                    live[record.key] = record.value
        return values


@asynccontextmanager
async def log_reader(settings: Settings, still_wanted: Callable[[], bool]) -> AsyncIterator[LogReader]:
    consumer = aiokafka.AIOKafkaConsumer(
        **client_options(settings),
        auto_offset_reset="earliest",
        enable_auto_commit=False,
        max_partition_fetch_bytes=4 << 20,
        fetch_max_wait_ms=50,
    )
    try:
        await consumer.start()
        yield LogReader(consumer, still_wanted)
    finally:
        await consumer.stop()
