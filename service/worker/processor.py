"""The worker's loop: take partitions over, process fetched batches, and checkpoint."""

import asyncio
import logging
import time
from dataclasses import dataclass

from aiokafka.errors import KafkaError
from aiokafka.structs import TopicPartition

from service.errors import ForewarnError
from service.worker.backlog import Backlog
from service.worker.checkpoint import Checkpoint, Marks
from service.worker.faust_app import Consumer
from service.worker.partition import Partition
from service.worker.pipeline import Pipeline
from service.worker.restore import SupersededError
from service.worker.takeover import Takeover, report_loss

_log = logging.getLogger(__name__)
_CHECKPOINT_SECONDS_PER_SERIES = 3e-4
"""Checkpoints grow apart with their size, and so take about a tenth of the time. That only lengthens a replay."""
_CONTACT_SECONDS = 2.0


@dataclass(frozen=True, eq=False)
class Assignment:
    generation: int
    sources: list[TopicPartition]


class Processor:
    def __init__(self, consumer: Consumer, pipeline: Pipeline, takeover: Takeover) -> None:
        self._consumer, self._pipeline, self._takeover = consumer, pipeline, takeover
        self._settings, self._metrics = takeover.config.service, takeover.metrics
        self._lock = asyncio.Lock()
        self._offered: Assignment | None = None
        self._held: Assignment | None = None
        """The assignment whose state is restored. Records are processed only while it is the offered one."""
        self._partitions: dict[int, Partition] = {}
        self._backlog = Backlog(pipeline.topics, {})
        self._committed: Marks = {}
        self._checkpointing: asyncio.Task[None] | None = None
        self._checkpointed_at = self._contact_at = time.monotonic()
        self._stopping = False

    def unready(self) -> str | None:
        if self._offered is None:
            return "joining the consumer group"
        if self._held is not self._offered:
            return "restoring state"
        silent = time.monotonic() - self._contact_at > 3 * _CONTACT_SECONDS
        return f"no answer from Kafka at {self._settings.broker}" if silent else None

    def assigned(self, partitions: list[TopicPartition], generation: int) -> None:
        self._offered = Assignment(generation, partitions)

    async def revoked(self) -> None:
        offered, self._offered = self._offered, None
        async with self._lock:
            if self._checkpointing:
                await self._checkpointing
            if offered is not None and offered is self._held:
                await self._start_checkpoint(offered, final=True)

    def stop(self) -> None:
        self._stopping = True

    async def run(self) -> None:
        """Until `stop`. After an exception nothing more may be committed."""
        watching = asyncio.create_task(self._watch_lag())
        while not self._stopping:
            offered = self._offered
            if offered is None:
                await self._consumer.check_joining()
                await asyncio.sleep(0.05)
            elif offered is not self._held:
                async with self._lock:
                    await self._try_to_take_over(offered)
            else:
                await self._poll(offered)
        watching.cancel()
        await self.revoked()

    async def _poll(self, offered: Assignment) -> None:
        backlog = self._backlog
        fetched, reached = await self._consumer.fetch(backlog.wanted(), 0 if backlog else 0.2)
        async with self._lock:
            # Records fetched across a rebalance are dropped: the takeover seeks back to them.
            if offered is not self._offered:
                return
            for source, position in backlog.add(fetched, reached):
                report_loss(self._metrics, source, position, await self._consumer.first_offset(source))
            for source, records, position in backlog.take():
                await self._pipeline.process(
                    self._partitions[source.partition], source.topic, records, position
                )
                await asyncio.sleep(0)
            if self._checkpoint_is_due():
                self._start_checkpoint(offered, final=False)

    def _checkpoint_is_due(self) -> bool:
        if self._checkpointing:
            if not self._checkpointing.done():
                return False
            self._checkpointing.result()
        dirty = sum(partition.shard.dirty_series for partition in self._partitions.values())
        pause = max(self._settings.checkpoint_interval, dirty * _CHECKPOINT_SECONDS_PER_SERIES)
        return time.monotonic() - self._checkpointed_at >= pause

    def _start_checkpoint(self, held: Assignment, final: bool) -> asyncio.Task[None]:
        async def commit(marks: Marks) -> bool:
            return marks == self._committed or await self._commit(held, marks)

        checkpoint = Checkpoint(self._partitions.values(), self._pipeline.writer, commit, final)

        async def run() -> None:
            began = time.monotonic()
            await checkpoint.run()
            self._checkpointed_at = time.monotonic()
            self._metrics.checkpointed(self._checkpointed_at - began if checkpoint.size else None)

        self._checkpointing = asyncio.create_task(run())
        return self._checkpointing

    async def _try_to_take_over(self, offered: Assignment) -> None:
        try:
            await self._take_over(offered)
        except (SupersededError, KafkaError) as error:
            if isinstance(error, KafkaError) and not error.retriable:
                raise
            self._held, self._partitions = None, {}
            await asyncio.sleep(0.2)

    async def _take_over(self, offered: Assignment) -> None:
        began, numbers = time.monotonic(), {source.partition for source in offered.sources}
        # State in memory is still good only if no one else can have held the partition meanwhile.
        unbroken = self._held is not None and self._held.generation + 1 == offered.generation
        self._partitions = {n: held for n, held in self._partitions.items() if unbroken and n in numbers}
        if missing := numbers - set(self._partitions):
            committed = await self._consumer.committed_offsets(offered.sources)
            self._partitions |= await self._takeover.restore(
                missing, committed, lambda: self._offered is offered and not self._stopping
            )
        marks = {
            source: mark
            for held in self._partitions.values()
            for source, mark in held.marks(held.positions).items()
        }
        positions = {source: mark.offset for source, mark in marks.items()}
        # A commit proves that we were still the owner after reading the state, so that every copy
        # we saw is a predecessor's and ours to delete.
        if not (await self._consumer.seek_all(positions) and await self._commit(offered, marks)):
            raise SupersededError
        self._held, self._backlog = offered, Backlog(self._pipeline.topics, positions)
        self._checkpointed_at = self._contact_at = time.monotonic()
        self._metrics.partitions.set(len(numbers))
        series = sum(len(partition.shard) for partition in self._partitions.values())
        _log.info(
            "Ready: %d partitions and %d series, taken over in %.2f s",
            len(numbers),
            series,
            self._contact_at - began,
        )

    async def _commit(self, assignment: Assignment, marks: Marks) -> bool:
        try:
            async with asyncio.timeout(self._settings.write_timeout):
                accepted = not marks or await self._consumer.commit_as(assignment.generation, marks)
        except TimeoutError:
            raise ForewarnError("Kafka did not answer a commit of offsets in time") from None
        if accepted:
            self._committed = marks
        return accepted

    async def _watch_lag(self) -> None:
        """Asking for the topics' ends also tells whether the broker is there."""
        inputs = self._pipeline.topics.inputs
        while True:
            await asyncio.sleep(_CONTACT_SECONDS)
            held = dict(self._partitions)
            sources = [TopicPartition(topic, number) for topic in inputs for number in held or [0]]
            if (ends := await self._consumer.end_offsets(sources, timeout=2 * _CONTACT_SECONDS)) is not None:
                self._contact_at = time.monotonic()
                for topic, stream in inputs.items():
                    lags = (
                        ends[TopicPartition(topic, n)] - partition.positions[topic]
                        for n, partition in held.items()
                    )
                    self._metrics.lag.labels(stream).set(sum(max(lag, 0) for lag in lags))
