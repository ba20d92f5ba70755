"""`serve` with a broker: follow the readings topic into the archive.

It has a consumer and a thread of its own, so that however far behind it falls, no alarm waits for it.
"""

import logging
import threading
from typing import Any

from kafka import KafkaConsumer
from kafka.errors import CorruptRecordError, KafkaError, TopicAuthorizationFailedError, UnsupportedCodecError

from service.config.settings import Settings
from service.engine.progress import Arrival
from service.engine.repeats import CONTROLS, marks_of
from service.engine.scans import as_readings
from service.events.base import Stream
from service.kafka.connection import client_options
from service.kafka.intake import sort_records
from service.kafka.layout import Topics
from service.kafka.runtime import Contact
from service.storage.archive import Archive
from service.storage.database import Connection, Database, add_mark, set_mark

_log = logging.getLogger(__name__)
_REST_SECONDS = 0.5
"""Between polls that found little, so that a trickle of readings is not a stream of transactions."""
_AT_ONCE = 5000
_UNREADABLE = (UnicodeDecodeError, CorruptRecordError, UnsupportedCodecError)


def following_options(settings: Settings) -> dict[str, Any]:
    return client_options(settings) | {
        "enable_auto_commit": False,
        "auto_offset_reset": "earliest",
        "allow_auto_create_topics": False,
        "max_poll_records": _AT_ONCE,
        "isolation_level": "read_committed",
        "fetch_max_wait_ms": 100,
    }


class ReadingsFollower:
    def __init__(self, settings: Settings, database: Database, archive: Archive, contact: Contact) -> None:
        self._settings, self._database, self._archive, self._contact = settings, database, archive, contact
        self._topics, self._count = Topics(settings.prefix), contact.publisher.partitions

    def follow(self, stop: threading.Event) -> None:
        while not stop.is_set():
            try:
                self._connect_and_follow(stop)
            except TopicAuthorizationFailedError as error:
                _log.warning("Cannot keep readings for the console: %s", error)
                stop.wait(60)
            except KafkaError:  # The other follower says so.
                stop.wait(1)

    def _connect_and_follow(self, stop: threading.Event) -> None:
        consumer = KafkaConsumer(**following_options(self._settings))
        try:
            partitions = self._contact.partitions_of(self._topics.of(Stream.READINGS))
            consumer.assign(partitions)
            for partition in partitions:
                if (offset := self._database.mark(self._contact.mark_of(partition))) is not None:
                    consumer.seek(partition, offset)
            while not stop.wait(0 if self._poll(consumer) >= _AT_ONCE // 5 else _REST_SECONDS):
                self._archive.file_if_due(stop)
        finally:
            consumer.close(timeout_ms=1000)

    def _poll(self, consumer: Any) -> int:
        try:
            fetched = consumer.poll(timeout_ms=200)
        except _UNREADABLE:
            fetched = _one_by_one(consumer)
        intakes = [
            sort_records(records, Stream.READINGS, partition.partition, self._topics, self._count)
            for partition, records in fetched.items()
        ]
        arrivals = [each for intake in intakes for each in as_readings(intake.arrivals, intake.scans)]
        if fetched:
            with self._database.transaction() as connection:
                self._archive.add(
                    connection, [each.event for each in arrivals if not _is_repeat(connection, each)]
                )
                for partition, records in fetched.items():
                    set_mark(connection, self._contact.mark_of(partition), records[-1].offset + 1)
        return sum(map(len, fetched.values()))


def _is_repeat(connection: Connection, arrival: Arrival) -> bool:
    """The workers ignore it, so it must not end the readings that have been kept since."""
    if type(arrival.event) not in CONTROLS:
        return False
    are_new = [
        add_mark(connection, f"control {mark} of {arrival.event.subject}") for mark in marks_of(arrival)
    ]
    return not all(are_new)


def _one_by_one(consumer: Any) -> dict[Any, list[Any]]:
    """Finds the partition that another producer has written unreadably, and passes over what it holds just now."""
    fetched, partitions = dict[Any, list[Any]](), consumer.assignment()
    consumer.pause(*partitions)
    for partition in partitions:
        consumer.resume(partition)
        try:
            fetched |= consumer.poll(timeout_ms=200)
        except _UNREADABLE as error:
            _log.warning("Cannot keep some readings of %s for the console: %s", partition, error)
            consumer.seek_to_end(partition)
        consumer.pause(partition)
    consumer.resume(*partitions)
    return fetched
