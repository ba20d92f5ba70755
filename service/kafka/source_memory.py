"""The sources' log of names and aliases, on the names topic. Each record has a key of its own, so none is compacted."""

import logging
import time
import uuid
from collections.abc import Sequence
from typing import Any

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import KafkaError

from service.config.settings import Settings
from service.errors import ForewarnError
from service.kafka.creation import ensure_names_topic
from service.kafka.layout import Topics
from service.kafka.publisher import Publisher
from service.kafka.readings import following_options
from service.kafka.records import Outgoing
from service.sources.memory import LocalLog

_log = logging.getLogger(__name__)


class TopicLog:
    """It connects when first used, since most installations have no source that needs it."""

    def __init__(self, settings: Settings) -> None:
        self._settings, self._partition = settings, TopicPartition(Topics(settings.prefix).names, 0)
        self._consumer: Any = None
        self._publisher: Publisher | None = None
        self._instead: LocalLog | None = None

    def append(self, records: Sequence[bytes]) -> None:
        self._connect()
        if self._instead:
            return self._instead.append(records)
        self._publisher = self._publisher or Publisher(self._settings)
        return self._publisher.send(
            [Outgoing(self._partition.topic, 0, uuid.uuid4().bytes, each) for each in records]
        )

    def unread(self) -> list[bytes]:
        try:
            self._connect()
            return self._instead.unread() if self._instead else self._fetch()
        except KafkaError as error:
            self.close()  # The next try begins again, and so misses nothing that this one had fetched.
            raise ForewarnError(f"cannot read {self._partition.topic}: {error}") from error

    def lack(self) -> str | None:
        return self._instead.lack() if self._instead else None

    def close(self) -> None:
        consumer, publisher, self._consumer, self._publisher = self._consumer, self._publisher, None, None
        if consumer:
            consumer.close(timeout_ms=1000)
        if publisher:
            publisher.close()

    def _connect(self) -> None:
        if self._consumer or self._instead:
            return
        if ensure_names_topic(self._settings):
            options = following_options(self._settings) | {"fetch_max_wait_ms": 20}
            self._consumer = KafkaConsumer(**options)
            self._consumer.assign([self._partition])
        else:
            lack = (
                f"topic {self._partition.topic}, which keeps such series apart, is missing or not ours to use;"
                " run forewarn topics create, grant it, and restart"
            )
            _log.warning("Names and aliases are remembered only until this process stops: %s", lack)
            self._instead = LocalLog(lack)

    def _fetch(self) -> list[bytes]:
        seconds, records = self._settings.write_timeout, list[Any]()
        deadline = time.monotonic() + seconds
        (end,) = self._consumer.end_offsets([self._partition], timeout_ms=seconds * 1000).values()
        while (self._consumer.position(self._partition, timeout_ms=seconds * 1000) or 0) < end:
            if fetched := self._consumer.poll(timeout_ms=100).get(self._partition):
                records += fetched
                deadline = time.monotonic() + seconds
            elif time.monotonic() > deadline:
                raise KafkaError(f"no answer within {seconds:g} s")
        return [record.value for record in records if record.value]
