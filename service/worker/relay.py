"""Forwarding the plant's own topics to ours. They have their own partitioning, so this is a group of its own.

Offsets are committed after the forwards are acknowledged. A repeat after a crash or a rebalance bears the same
origin, and each series drops what it has seen.
"""

import asyncio
import contextlib
from collections import Counter
from collections.abc import Iterator
from dataclasses import replace
from datetime import UTC, datetime
from typing import Any

import aiokafka
from aiokafka.errors import CommitFailedError, IllegalStateError

from service.config.model import Config
from service.config.sources import Source
from service.engine.shard import Origin
from service.events.base import Stream
from service.events.parse import EventError
from service.kafka.intake import dead_letter
from service.kafka.records import Outgoing, dead_letter_record, event_records, origin_header
from service.kafka.sources import require_same_sources, source_group
from service.monitors.base import Outcome
from service.sources.decode import decode
from service.sources.resend import envelope_of
from service.worker.faust_app import client_options
from service.worker.pipeline import Pipeline
from service.worker.takeover import report_loss

_INDEX_BITS = 20


async def relay(config: Config, source: Source, identity: str, pipeline: Pipeline) -> None:
    """`identity` tells this topic from an earlier one of its name, whose offsets mean nothing here."""
    session_ms, writer = int(config.service.session_timeout * 1000), pipeline.writer.another()
    consumer = aiokafka.AIOKafkaConsumer(
        source.topic,
        **client_options(config.service),
        group_id=source_group(config.service, source),
        enable_auto_commit=False,
        auto_offset_reset="earliest",
        isolation_level="read_committed",
        metadata_max_age_ms=session_ms,
        session_timeout_ms=session_ms,
        heartbeat_interval_ms=session_ms // 4,
    )
    await consumer.start()
    expected: dict[Any, int] = {}
    while True:
        fetched = await consumer.getmany(timeout_ms=500, max_records=1000)
        for partition, records in fetched.items():
            number, first = partition.partition, records[0].offset
            if first < expected.get(partition, first + 1):
                # Under the old identity, a new topic's records would be dropped as repeats.
                await asyncio.to_thread(require_same_sources, config.service, {partition.topic: identity})
            if first != expected.get(partition):
                await _check_retention(consumer, partition, pipeline)
            expected[partition] = records[-1].offset + 1
            await writer.send(
                out for record in records for out in _forwards(record, number, source, identity, pipeline)
            )
        await writer.acknowledged()
        with contextlib.suppress(CommitFailedError, IllegalStateError):
            if fetched:
                await consumer.commit(
                    {partition: records[-1].offset + 1 for partition, records in fetched.items()}
                )


async def _check_retention(consumer: Any, partition: Any, pipeline: Pipeline) -> None:
    if (committed := await consumer.committed(partition)) is not None:
        report_loss(
            pipeline.metrics, partition, committed, (await consumer.beginning_offsets([partition]))[partition]
        )


def _forwards(
    record: Any, number: int, source: Source, identity: str, pipeline: Pipeline
) -> Iterator[Outgoing]:
    headers = {name: (value or b"").decode(errors="replace") for name, value in record.headers}
    received, key = (
        datetime.fromtimestamp(min(max(record.timestamp or 0, 0) / 1000, 7e9), UTC),
        (record.key or b"").decode(errors="replace"),
    )
    try:
        events = [] if record.value is None else decode(source, record.value, key, headers, received)
        if len(events) >= 1 << _INDEX_BITS:
            raise EventError("the record holds too many events")
    except EventError as error:
        pipeline.metrics.count(Counter({(Stream.READINGS, Outcome.MALFORMED): 1}))
        letter = dead_letter(record, f"{source.topic}/{number}", "malformed", str(error))
        letter = replace(letter, envelope=envelope_of(key, headers, received))
        yield dead_letter_record(letter, pipeline.topics, 0)
        return
    pipeline.metrics.forwarded.inc(len(events))
    for index, event in enumerate(events):
        origin = Origin(f"{identity}/{number}", record.offset << _INDEX_BITS | index)
        yield from event_records(
            event, event.streams, pipeline.topics, pipeline.partitions, [origin_header(origin)]
        )
