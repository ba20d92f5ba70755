"""Forwarding the plant's own topics to ours. They have their own partitioning, so this is a group of its own.

Offsets are committed after the forwards are acknowledged. A repeat after a crash or a rebalance bears the same
origin, and each series drops what it has seen.

Each relay has a thread, a loop and a producer of its own. The detectors let go of the GIL, so it works while they do.
"""

import asyncio
import contextlib
import logging
from collections import Counter
from collections.abc import Callable
from functools import partial
from typing import Any

import aiokafka
from aiokafka.errors import CommitFailedError, IllegalStateError

from service.config.model import Config
from service.events.base import Stream
from service.events.scan import MOST_SENSORS
from service.kafka.layout import Topics
from service.kafka.records import Outgoing, dead_letter_record
from service.kafka.sources import message_of, require_same_sources, source_group
from service.metrics import Metrics
from service.monitors.base import Outcome
from service.sources.avro import RegistryError
from service.sources.decode import Decoded, Decoder, Failed
from service.sources.resend import letters_of
from service.worker.births import Births
from service.worker.faust_app import client_options, new_producer
from service.worker.forwarding import INDEX_BITS, Forwards
from service.worker.pipeline import Pipeline
from service.worker.takeover import report_loss
from service.worker.writer import Writer

_log = logging.getLogger(__name__)
_INDEX_BITS = 20
_MOST_RECORDS = 5000
_LONGEST_WAIT_SECONDS = 30.0


async def relay(config: Config, decoder: Decoder, identity: str, partitions: int, metrics: Metrics) -> None:
    """`identity` tells this topic from an earlier one of its name, whose offsets mean nothing here."""
    session_ms, producer = int(config.service.session_timeout * 1000), new_producer(config.service)
    await producer.start()
    writer = Writer(producer, config.service)
    pipeline = Pipeline(Topics(config.service.prefix), partitions, writer, metrics)
    source, births = decoder.source, Births(config.service, decoder)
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
        fetched = await consumer.getmany(timeout_ms=500, max_records=_MOST_RECORDS)
        if fetched and source.format == "sparkplug":
            newest = max(record.timestamp or 0 for records in fetched.values() for record in records)
            await births.read_until(newest, consumer.partitions_for_topic(source.topic))
        for partition, records in fetched.items():
            first = records[0].offset
            if first < expected.get(partition, first + 1):
                # Under the old identity, a new topic's records would be dropped as repeats.
                await asyncio.to_thread(require_same_sources, config.service, {partition.topic: identity})
            if first != expected.get(partition):
                await _check_retention(consumer, partition, pipeline)
            expected[partition] = records[-1].offset + 1
        await writer.send(await _patiently(partial(_forwards, fetched, decoder, identity, pipeline)))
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


async def _patiently(forwards: Callable[[], list[Outgoing]]) -> list[Outgoing]:
    """In a thread, since it may wait for Kafka or a registry. While a registry is down, only its source waits."""
    wait = 0.5
    while True:
        try:
            return await asyncio.to_thread(forwards)
        except RegistryError as error:
            _log.warning("Waiting for %s", error)
            await asyncio.sleep(wait := min(2 * wait, _LONGEST_WAIT_SECONDS))


def _forwards(
    fetched: dict[Any, list[Any]], decoder: Decoder, identity: str, pipeline: Pipeline
) -> list[Outgoing]:
    source, topics, most, metrics = (
        decoder.source,
        pipeline.topics,
        pipeline.writer.most_bytes,
        pipeline.metrics,
    )
    kept = [
        (number, each)
        for (_, number), records in fetched.items()
        for each in records
        if each.value is not None
    ]
    messages, outgoing = [message_of(record) for _, record in kept], list[Outgoing]()
    forwards = {number: Forwards(f"{identity}/{number}", source.scans) for _, number in fetched}
    for (number, record), message, decoded in zip(kept, messages, decoder.decode(messages), strict=True):
        if len(decoded.items) * MOST_SENSORS >= 1 << INDEX_BITS and decoded.size >= 1 << INDEX_BITS:
            decoded = Decoded([], [], [Failed(0, message.value, "the record holds too many events")], {})
        forwards[number].add(decoded.items, record.offset)
        if decoded.failed:
            metrics.count(Counter({(Stream.READINGS, Outcome.MALFORMED): len(decoded.failed)}))
            letters = letters_of(decoded, message, f"{source.topic}/{number}@{record.offset}")
            outgoing += (dead_letter_record(letter, topics, 0, most) for letter in letters)
        if decoded.skipped:
            metrics.count_skipped(source.name, decoded.skipped)
    for own in forwards.values():
        metrics.forwarded.inc(own.count)
        outgoing += own.records(topics, pipeline.partitions)
    return outgoing
