"""Making progress durable: alarms acknowledged, then state acknowledged, then offsets committed."""

import asyncio
import itertools
from collections.abc import Awaitable, Callable, Iterable, Iterator

from aiokafka.structs import OffsetAndMetadata, TopicPartition

from service.kafka.records import Outgoing
from service.worker.partition import Partition
from service.worker.writer import Writer

Marks = dict[TopicPartition, OffsetAndMetadata]
_SLICE = 500


class Checkpoint:
    """A snapshot, written while processing goes on. That is safe because a step never changes a series in place.

    A series is in it even if it only skipped events that another owner's copy had applied: before we commit past
    them, that progress must exist in a copy that no predecessor can delete.
    """

    def __init__(
        self,
        partitions: Iterable[Partition],
        outputs: Writer,
        commit: Callable[[Marks], Awaitable[bool]],
        final: bool,
    ) -> None:
        self._outputs, self._writer, self._commit, self._final = (
            outputs.handed_over(),
            outputs.another(),
            commit,
            final,
        )
        self._snapshots = {partition: partition.snapshot() for partition in partitions}

    @property
    def size(self) -> int:
        return sum(len(snapshot.keys) for snapshot in self._snapshots.values())

    async def run(self) -> None:
        await self.settle_outputs()
        await self.write_state()
        await self.commit_offsets()
        await self.tidy()

    async def settle_outputs(self) -> None:
        """Alarms, dead letters and forwards."""
        await self._outputs.acknowledged()

    async def write_state(self) -> None:
        for partition, snapshot in self._snapshots.items():
            await self._send(partition.state_records(snapshot.unwritten))
            await self._send(partition.status_records(snapshot, self._final))
        await self._writer.acknowledged()

    async def commit_offsets(self) -> None:
        marks: Marks = {}
        for partition, snapshot in self._snapshots.items():
            if snapshot.reconciled:
                partition.alerts_from = self._outputs.reached.get(partition.alerts, partition.alerts_from)
            marks |= partition.marks(snapshot.positions)
        await self._commit(marks)

    async def tidy(self) -> None:
        for partition, snapshot in self._snapshots.items():
            await self._send(partition.superseded_records(snapshot.keys))
        await self._writer.acknowledged()

    async def _send(self, records: Iterator[Outgoing]) -> None:
        while part := list(itertools.islice(records, _SLICE)):
            await self._writer.send(part)
            await asyncio.sleep(0)
