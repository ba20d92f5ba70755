"""Writes that are either acknowledged or fatal."""

import asyncio
from collections.abc import Iterable
from typing import Any

from aiokafka.errors import KafkaError

from service.errors import ForewarnError
from service.kafka.records import Outgoing


class Writer:
    def __init__(self, producer: Any, timeout: float) -> None:
        self._producer, self._timeout = producer, timeout
        self._pending: list[asyncio.Future[Any]] = []
        self.reached: dict[Any, int] = {}
        """By partition, an offset at or before that of the last acknowledged batch."""

    def another(self) -> "Writer":
        return Writer(self._producer, self._timeout)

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
                batches[topic, partition] = self._producer.create_batch()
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
        self._pending.append(
            await self._within_time(self._producer.send_batch(batch, topic, partition=partition))
        )

    async def _within_time(self, write: Any) -> Any:
        try:
            async with asyncio.timeout(self._timeout):
                return await write
        except TimeoutError:
            raise ForewarnError(f"Kafka did not acknowledge a write within {self._timeout:g} s") from None
        except KafkaError as error:
            raise ForewarnError(f"a write to Kafka failed: {error}") from error
