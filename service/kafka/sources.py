"""The plant's own topics: which they are, what a record says, and where reading them begins."""

from contextlib import closing, suppress
from datetime import UTC, datetime
from functools import lru_cache
from typing import Any

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import CommitFailedError, KafkaError

from service.config.settings import Settings
from service.config.sources import Source
from service.errors import ForewarnError, InputError
from service.kafka.connection import admin_client, client_options
from service.sources.avro import SCHEMA_HEADER
from service.sources.message import Message


def source_group(settings: Settings, source: Source) -> str:
    return f"{settings.prefix}.source.{source.name}"


def message_of(record: Any) -> Message:
    headers = {
        name: (value or b"").hex() if name == SCHEMA_HEADER else (value or b"").decode(errors="replace")
        for name, value in record.headers
    }
    return Message(
        record.value, _time(record.timestamp), (record.key or b"").decode(errors="replace"), headers
    )


@lru_cache(maxsize=64)
def _time(milliseconds: int | None) -> datetime:
    return datetime.fromtimestamp(min(max(milliseconds or 0, 0) / 1000, 7e9), UTC)


def source_ids(settings: Settings, names: list[str]) -> dict[str, str]:
    """What tells each topic from an earlier one of its name. They must exist."""
    with admin_client(settings) as admin:
        if missing := set(names) - set(admin.list_topics()):
            raise InputError(f"[[sources]]: topic {min(missing)} does not exist, or we may not read it")
        return {
            topic["name"]: f"{topic['name']}#{str(topic.get('topic_id'))[:8]}"
            for topic in admin.describe_topics(names)
        }


def require_same_sources(settings: Settings, identities: dict[str, str]) -> None:
    for topic, identity in source_ids(settings, list(identities)).items():
        if identity != identities[topic]:
            raise ForewarnError(f"topic {topic} was recreated; start the worker again to read the new one")


def mark_latest_start(settings: Settings, source: Source) -> None:
    """Commit the topic's present end, the first time, so that no later start skips to a later one."""
    try:
        with closing(
            KafkaConsumer(
                **client_options(settings), group_id=source_group(settings, source), enable_auto_commit=False
            )
        ) as consumer:
            partitions = [
                TopicPartition(source.topic, n) for n in consumer.partitions_for_topic(source.topic)
            ]
            consumer.assign(partitions)
            if all(consumer.committed(partition) is None for partition in partitions):
                for partition, end in consumer.end_offsets(partitions).items():
                    consumer.seek(partition, end)
                with suppress(CommitFailedError):  # Another worker has done so, and joined.
                    consumer.commit()
    except KafkaError as error:
        raise ForewarnError(f"Kafka at {settings.broker}: {error}") from error
