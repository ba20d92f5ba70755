"""Taking partitions over: restore their state, check it against the topics, and find where to resume."""

import logging
from collections.abc import Callable
from dataclasses import dataclass

from aiokafka.structs import TopicPartition

from service.config.model import Config
from service.errors import ForewarnError
from service.kafka.layout import Topics
from service.kafka.topics import recreated_error
from service.metrics import Metrics
from service.worker.checkpoint import Marks
from service.worker.partition import Partition
from service.worker.restore import log_reader
from service.worker.writer import Writer

_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Takeover:
    config: Config
    topic_ids: dict[str, str]
    partition_count: int
    writer: Writer
    metrics: Metrics

    async def restore(
        self, numbers: set[int], committed: Marks, still_wanted: Callable[[], bool]
    ) -> dict[int, Partition]:
        topics = Topics(self.config.service.prefix)
        partitions = {number: Partition(number, self.config) for number in numbers}
        async with log_reader(self.config.service, still_wanted) as reader:
            stored = await reader.latest_values(topics.state, numbers)
            sources = [TopicPartition(topic, number) for topic in topics.inputs for number in numbers]
            bounds = await reader.bounds(sources)
            for number, partition in partitions.items():
                marks = [mark for source, mark in committed.items() if source.partition == number]
                if identity := partition.identify(stored[number], self.topic_ids, self.partition_count):
                    if any(mark.offset for mark in marks):
                        raise ForewarnError(
                            f"{topics.state} has lost its state: was it recreated? Stop the workers and delete the"
                            f" consumer group {topics.group}, to rebuild it from the events that Kafka still keeps"
                        )
                    await self.writer.send([identity])
                partition.restore(stored.pop(number))
                partition.alerts_from = min(
                    (int(m.metadata) if m.metadata.isdecimal() else 0 for m in marks), default=0
                )
            async for number, records in reader.read(
                {held.alerts: held.alerts_from for held in partitions.values()}
            ):
                partitions[number].published.learn(records)
        await self.writer.acknowledged()
        for source, (first, end) in bounds.items():
            partition, stream = partitions[source.partition], topics.inputs[source.topic]
            applied = max(
                (s.reached() + 1 for key, s in partition.shard.series.items() if key.stream is stream),
                default=0,
            )
            start = committed[source].offset if source in committed else first
            if max(start, applied) > end:
                raise recreated_error(source.topic)
            report_loss(self.metrics, source, start if source in committed else applied or first, first)
            partition.positions[source.topic] = max(start, first)
        return partitions


def report_loss(metrics: Metrics, source: TopicPartition, position: int, first_kept: int) -> None:
    if first_kept > position:
        metrics.lost.inc(first_kept - position)
        _log.error(
            "Retention deleted %d unread events of %s/%d. Send them again from their source, and raise the topic's"
            " retention.ms or add workers. Carrying on from offset %d",
            *(first_kept - position, source.topic, source.partition, first_kept),
        )
