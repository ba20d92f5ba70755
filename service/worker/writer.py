"""Writes that are either acknowledged or fatal."""

import asyncio
from collections.abc import Iterable
from typing import Any

from aiokafka.errors import KafkaError
from aiokafka.producer.message_accumulator import BatchBuilder

from service.config.settings import Settings
from service.errors import ForewarnError
from service.kafka.layout import Topics
from service.kafka.records import Outgoing, largest_batch

_CODECS = {"none": 0, "gzip": 1, "snappy": 2, "lz4": 3, "zstd": 4}
_BATCH_BYTES = 1 << 19


class _Window:
    """aiokafka puts a batch for every partition in one request, whatever their size. So no more is let out at once."""

    def __init__(self, size: int) -> None:
        self._size, self._used, self._freed = size, 0, asyncio.Event()
        self._turn = asyncio.Lock()

    async def take(self, size: int) -> None:
        async with self._turn:
            while self._used and self._used + size > self._size:
                self._freed.clear()
                await self._freed.wait()
            self._used += size

    def free(self, size: int) -> None:
        self._used -= size
        self._freed.set()


class Writer:
    def __init__(self, producer: Any, settings: Settings, window: _Window | None = None) -> None:
        self._producer, self._settings, self._timeout = producer, settings, settings.write_timeout
        self.most_bytes, topics = largest_batch(settings), Topics(settings.prefix)
        self._window = window or (_Window(self.most_bytes) if settings.kafka_max_request_bytes else None)
        self._plain = (topics.alerts, topics.dead_letters)
        """Other people's consumers read these, and may have no codec."""
        self._pending: list[asyncio.Future[Any]] = []
        self.reached: dict[Any, int] = {}
        """By partition, an offset at or before that of the last acknowledged batch."""

    def another(self) -> "Writer":
        return Writer(self._producer, self._settings, self._window)

    def handed_over(self) -> "Writer":
        """A writer that takes over the wait for everything sent so far."""
        other = self.another()
        other._pending, self._pending = self._pending, []
        return other

    async def send(self, records: Iterable[Outgoing]) -> None:
        """Queue records, in order per partition. They are not yet safe."""
        batches: dict[tuple[str, int], Any] = {}
        for topic, partition, key, value, headers in records:
            fields = {"key": key, "value": value, "timestamp": None, "headers": list(headers)}
            batch = batches.get((topic, partition))
            if batch is None or batch.append(**fields) is None:
                if batch is not None:
                    await self._submit(batch, topic, partition)
                codec = "none" if topic in self._plain else self._settings.kafka_compression
                batches[topic, partition] = BatchBuilder(_BATCH_BYTES, _CODECS[codec])
                batches[topic, partition].append(**fields)
        for (topic, partition), batch in batches.items():
            await self._submit(batch, topic, partition)

    async def acknowledged(self) -> None:
        """Return once the broker holds everything sent so far."""
        pending, self._pending = self._pending, []
        for written in await self._within_time(asyncio.gather(*pending)):
            if written and written.offset >= 0:
                self.reached[written.topic_partition] = written.offset

    async def _submit(self, batch: Any, topic: str, partition: int) -> None:
        window, size = self._window, batch.size()
        if window:
            await self._within_time(window.take(size))
        written = await self._within_time(self._producer.send_batch(batch, topic, partition=partition))
        if window:
            written.add_done_callback(lambda _: window.free(size))
        self._pending.append(written)

    async def _within_time(self, write: Any) -> Any:
        try:
            async with asyncio.timeout(self._timeout):
                return await write
        except TimeoutError:
            raise ForewarnError(f"Kafka did not acknowledge a write within {self._timeout:g} s") from None
        except KafkaError as error:
            raise ForewarnError(f"a write to Kafka failed: {error}") from error
