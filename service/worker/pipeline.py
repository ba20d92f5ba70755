"""One partition's records through the monitors, and what comes of them to the producer."""

import time
from bisect import bisect_right
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from operator import attrgetter
from typing import Any

from service.alarms.model import SeriesKey
from service.events.control import Reset, Tune
from service.kafka.intake import dead_letter, sort_records
from service.kafka.layout import Topics
from service.kafka.records import alarm_record, cause_header, dead_letter_record
from service.metrics import Metrics
from service.monitors.base import Outcome
from service.worker.partition import Partition
from service.worker.writer import Writer

_AWAITED = (Reset, Tune)
"""Someone is waiting to see these take effect, so their status goes out at once."""


@dataclass(frozen=True)
class Pipeline:
    topics: Topics
    partitions: int
    writer: Writer
    metrics: Metrics

    async def process(self, partition: Partition, topic: str, records: Sequence[Any], position: int) -> None:
        for offset in partition.published.offsets(self.topics.inputs[topic]):
            if 0 < (cut := bisect_right(records, offset, key=attrgetter("offset"))) < len(records):
                await self._process(partition, topic, records[:cut], records[cut].offset)
                records = records[cut:]
        await self._process(partition, topic, records, position)

    async def _process(self, partition: Partition, topic: str, records: Sequence[Any], position: int) -> None:
        topics, stream, began = self.topics, self.topics.inputs[topic], time.perf_counter()
        intake = sort_records(records, stream, partition.number, topics, self.partitions)
        parsed = time.perf_counter()
        result = partition.shard.process(intake.arrivals)
        self.metrics.spent(parsing=parsed - began, monitors=time.perf_counter() - parsed)
        alarms = result.alarms
        outgoing = [
            alarm_record(
                alarm, topics, self.partitions, [cause_header(stream, intake.arrivals[cause].offset, problem)]
            )
            for cause, problem, alarm in result.raised
        ]
        if partition.published:
            alarms += (owed := partition.published.reconcile(stream, position, alarms))
            outgoing += [alarm_record(alarm, topics, self.partitions) for alarm in owed]
        rejected = [
            dead_letter(intake.sources[index], f"{topic}/{partition.number}", cause, reason)
            for index, cause, reason in result.rejections
        ]
        outgoing += [
            dead_letter_record(letter, topics, partition.number) for letter in intake.malformed + rejected
        ]
        await self.writer.send(outgoing + intake.forwards)
        partition.positions[topic] = position
        partition.alarmed.update(SeriesKey(stream, alarm.subject, alarm.sensor or "") for alarm in alarms)
        for event in (arrival.event for arrival in intake.arrivals if type(arrival.event) in _AWAITED):
            key = SeriesKey(stream, event.subject or "", event.sensor_name or "")
            partition.alarmed.add(key)
        self.metrics.count(
            result.outcomes + Counter({(stream, Outcome.MALFORMED): len(intake.malformed)}), alarms
        )
        self.metrics.forwarded.inc(len(intake.forwards))
        if records and records[0].timestamp:
            self.metrics.latency.observe(max(time.time() - records[0].timestamp / 1000, 0))
