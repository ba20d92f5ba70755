"""`serve` with a broker: fold the workers' alarms and statuses into the database."""

import logging
import operator
import threading
import time
from typing import Any

from kafka import KafkaConsumer
from kafka.errors import CorruptRecordError, GroupAuthorizationFailedError, KafkaError, UnsupportedCodecError
from pydantic import ValidationError

from service.alarms.model import Alarm, SeriesKey, Status
from service.config.model import Config
from service.errors import ForewarnError
from service.events.base import Stream
from service.kafka.bookmark import read_bookmark, stored_offsets
from service.kafka.connection import REQUEST_SECONDS, admin_client
from service.kafka.intake import sort_records
from service.kafka.layout import Topics
from service.kafka.readings import following_options
from service.kafka.runtime import BrokerRuntime, Contact
from service.storage import recovery
from service.storage.database import Connection, Database, StorageError, set_mark
from service.storage.graded import save_raised
from service.storage.history import note_backfill, save_events
from service.storage.peers import note_ticks
from service.storage.routing import routed_until
from service.storage.statuses import delete_statuses, save_statuses

_log = logging.getLogger(__name__)


class Follower:
    """Joins no consumer group: how far it has read is stored with what it read."""

    def __init__(self, config: Config, database: Database, runtime: BrokerRuntime, contact: Contact) -> None:
        self._config, self._settings, self._database, self._runtime = (
            config,
            config.service,
            database,
            runtime,
        )
        self._topics, self._contact = Topics(config.service.prefix), contact
        self._settled: list[int] | None = None
        """As `recovery` has it, while that goes on."""
        self._count = contact.publisher.partitions

    def follow(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._runtime.caught_up_in = None
            try:
                self._check_database()
                self._connect_and_follow(stop)
            except StorageError:
                self._runtime.caught_up_in = None
                raise
            except (KafkaError, ForewarnError) as error:
                if self._runtime.sight.is_kafka_up(time.monotonic()):  # If not, the lookout says so.
                    _log.warning("Cannot follow the topics: %s; trying again", error)
                stop.wait(1)

    def _check_database(self) -> None:
        """Whether it is new, or older than what has been delivered."""
        database, topics = self._database, self._topics
        with admin_client(self._settings, REQUEST_SECONDS) as admin:
            try:
                bookmark = read_bookmark(admin, topics, self._count)
            except GroupAuthorizationFailedError:
                bookmark = None
        stored = stored_offsets(database, topics, self._contact)
        is_new, is_restored = routed_until(database) is None, recovery.is_restored(database)
        settled: list[int] | None
        if bookmark:
            is_older, settled = any(map(operator.lt, stored, bookmark.read)), bookmark.delivered
        else:
            is_older, settled = is_restored, None if is_new else stored
        with database.transaction() as connection:
            recovery.note_checked(connection)
            if is_new or is_older:
                recovery.begin_recovery(connection, settled)
        if bookmark and is_older:
            _log.warning(
                "This database is %s, and alarms have been delivered from another. Missed resolves will be sent,"
                " and open alarms sent again. Acknowledgements, notes and mutes that it lacks are not in Kafka",
                "empty" if is_new else "an older copy",
            )
        self._settled = recovery.recovering_from(database)

    def _connect_and_follow(self, stop: threading.Event) -> None:
        consumer = KafkaConsumer(**following_options(self._settings))
        try:
            alerts, statuses = (
                self._contact.partitions_of(self._topics.alerts),
                self._contact.partitions_of(self._topics.status),
            )
            kept = [topic for topic, stream in self._topics.inputs.items() if stream is not Stream.READINGS]
            events = [partition for topic in kept for partition in self._contact.partitions_of(topic)]
            consumer.assign(alerts + statuses + events)
            for partition in alerts + statuses + events:
                if (offset := self._database.mark(self._contact.mark_of(partition))) is not None:
                    consumer.seek(partition, offset)
            # Alerts first, so that statuses only add the open episodes that retention took from that topic.
            consumer.pause(*statuses, *events)
            self._catch_up(consumer, alerts, stop)
            consumer.resume(*statuses)
            self._catch_up(consumer, statuses, stop)
            consumer.resume(*events)
            if self._settled is not None and not stop.is_set():
                with self._database.transaction() as connection:
                    recovery.end_recovery(connection)
            self._settled, self._runtime.caught_up_in = None, None if stop.is_set() else self._database.term
            while not stop.is_set():
                self._poll(consumer)
        finally:
            consumer.close(timeout_ms=1000)

    def _catch_up(self, consumer: Any, partitions: list[Any], stop: threading.Event) -> None:
        for partition, end in consumer.end_offsets(partitions).items():
            while consumer.position(partition) < end and not stop.is_set():
                self._poll(consumer)

    def _poll(self, consumer: Any) -> None:
        try:
            fetched = consumer.poll(timeout_ms=200)
        except (UnicodeDecodeError, CorruptRecordError, UnsupportedCodecError) as error:
            # Only other people's producers write such records. The workers read them; the pictures will lack them.
            inputs = [
                partition for partition in consumer.assignment() if partition.topic in self._topics.inputs
            ]
            _log.warning("Cannot keep some events for the console: %s", error)
            consumer.seek_to_end(*inputs)
            return
        if fetched:
            self._fold(fetched)

    def _fold(self, fetched: dict[Any, list[Any]]) -> None:
        with self._database.transaction() as connection:
            for partition, records in fetched.items():
                if stream := self._topics.inputs.get(partition.topic):
                    intake = sort_records(records, stream, partition.partition, self._topics, self._count)
                    note_backfill(connection, (arrival.event for arrival in intake.arrivals))
                    note_ticks(connection, (arrival.event for arrival in intake.arrivals))
                    save_events(
                        connection,
                        ((stream, a.event, a.origin and str(tuple(a.origin))) for a in intake.arrivals),
                    )
                else:
                    self._fold_outputs(connection, records)
                set_mark(connection, self._contact.mark_of(partition), records[-1].offset + 1)

    def _fold_outputs(self, connection: Connection, records: list[Any]) -> None:
        """All at once, since each call brings the cases that it touches up to date."""
        alarms, statuses, retired = list[Alarm](), dict[SeriesKey, list[Status]](), list[SeriesKey]()
        recovered = list[tuple[str, bool]]()
        for record in records:
            try:
                if record.topic == self._topics.alerts:
                    alarms.append(alarm := Alarm.model_validate_json(record.value or b""))
                    if (settled := self._settled) is not None:
                        is_end = alarm.status == "resolved"
                        is_settled = not settled or (is_end and record.offset < settled[record.partition])
                        recovered.append((alarm.episode, is_settled))
                elif record.value is None:
                    retired.append(SeriesKey.decode(record.key or b""))
                    statuses.pop(retired[-1], None)
                else:
                    status = Status.model_validate_json(record.value)
                    statuses.setdefault(status.key, []).append(status)
                    alarms += [] if self._runtime.caught_up_in else status.open_alarms
            except (ValidationError, ValueError):
                _log.warning(
                    "Skipped %s/%d offset %d: not Forewarn's", record.topic, record.partition, record.offset
                )
        recovery.note_recovered(connection, recovered)
        save_raised(connection, self._config, alarms)
        delete_statuses(connection, retired)
        save_statuses(connection, (status for own in statuses.values() for status in own))
