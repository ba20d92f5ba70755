"""`serve` with a broker: publish intake, and fold the workers' alarms and statuses into SQLite."""

import logging
import sqlite3
import threading
import time
from collections.abc import Sequence
from typing import Any

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import CorruptRecordError, KafkaError, UnsupportedCodecError
from pydantic import ValidationError

from service.alarms.model import Alarm, SeriesKey, Status
from service.config.model import Config
from service.engine.submitted import Submitted
from service.errors import ForewarnError
from service.events.base import Event, Stream
from service.events.dead_letter import DeadLetter
from service.kafka.intake import sort_records
from service.kafka.layout import Topics
from service.kafka.publisher import Publisher
from service.kafka.readings import ReadingsFollower, following_options, offset_mark
from service.kafka.records import alarm_record
from service.kafka.topics import require_unchanged, topic_ids
from service.storage.alarms import save_alarms
from service.storage.archive import Archive
from service.storage.database import Database, set_mark
from service.storage.graded import save_raised
from service.storage.history import note_backfill, save_events
from service.storage.peers import note_ticks
from service.storage.statuses import delete_statuses, save_statuses

_log = logging.getLogger(__name__)
_CONTACT_SECONDS = 2.0


class BrokerRuntime:
    """Joins no consumer group: how far it has read is stored with what it read."""

    def __init__(self, config: Config, database: Database) -> None:
        self._config, settings = config, config.service
        self._settings, self._database, self._topics = settings, database, Topics(settings.prefix)
        self._publisher = Publisher(settings)
        self._ids = topic_ids(settings)
        self.fault: ForewarnError | None = None
        self._catching_up = True
        self._last_contact = time.monotonic()
        self._stop = threading.Event()
        self._thread = threading.Thread(target=self._run, name="follower", daemon=True)
        self._thread.start()

    def submit(self, events: Sequence[Event], malformed: Sequence[DeadLetter] = ()) -> Submitted:
        self._publisher.publish(events, malformed)
        return Submitted({})

    def raise_alarms(self, alarms: Sequence[Alarm]) -> None:
        self._publisher.send(
            [alarm_record(alarm, self._topics, self._publisher.partitions) for alarm in alarms]
        )
        with self._database.transaction() as connection:
            save_alarms(connection, alarms)

    def readings_follower(self, archive: Archive) -> ReadingsFollower:
        topic_id = self._ids[self._topics.of(Stream.READINGS)]
        return ReadingsFollower(self._settings, self._database, archive, self._publisher.partitions, topic_id)

    def tend(self) -> None:
        """The follower has a thread of its own."""

    def unready(self) -> str | None:
        if time.monotonic() - self._last_contact > 3 * _CONTACT_SECONDS:
            return f"no answer from Kafka at {self._settings.broker}"
        return "reading the alerts and status topics" if self._catching_up else None

    def close(self) -> None:
        self._stop.set()
        self._thread.join(timeout=10)
        self._publisher.close()

    def _run(self) -> None:
        while not self._stop.is_set() and not self.fault:
            try:
                self._connect_and_follow()
            except KafkaError as error:
                _log.warning("Kafka at %s: %s; trying again", self._settings.broker, error)
                self._stop.wait(1)
            except Exception as error:
                self.fault = error if isinstance(error, ForewarnError) else ForewarnError(repr(error))

    def _connect_and_follow(self) -> None:
        consumer = KafkaConsumer(**following_options(self._settings))
        try:
            alerts, statuses = self._partitions(self._topics.alerts), self._partitions(self._topics.status)
            kept = [topic for topic, stream in self._topics.inputs.items() if stream is not Stream.READINGS]
            events = [partition for topic in kept for partition in self._partitions(topic)]
            consumer.assign(alerts + statuses + events)
            for partition in alerts + statuses + events:
                if (offset := self._database.mark(self._mark(partition))) is not None:
                    consumer.seek(partition, offset)
            # Alerts first, so that statuses only add the open episodes that retention took from that topic.
            self._catching_up = True
            consumer.pause(*statuses, *events)
            self._catch_up(consumer, alerts)
            consumer.resume(*statuses)
            self._catch_up(consumer, statuses)
            consumer.resume(*events)
            self._catching_up = False
            checked_at = time.monotonic()
            while not self._stop.is_set():
                self._poll(consumer)
                # Only while the broker answers, since asking one that does not would hold readiness back.
                if self._last_contact - checked_at > self._settings.session_timeout:
                    require_unchanged(self._settings, self._publisher.partitions, self._ids)
                    checked_at = self._last_contact
        finally:
            consumer.close(timeout_ms=1000)

    def _partitions(self, topic: str) -> list[Any]:
        return [TopicPartition(topic, number) for number in range(self._publisher.partitions)]

    def _catch_up(self, consumer: Any, partitions: list[Any]) -> None:
        for partition, end in consumer.end_offsets(partitions).items():
            while consumer.position(partition) < end and not self._stop.is_set():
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
        elif time.monotonic() - self._last_contact > _CONTACT_SECONDS:
            consumer.end_offsets([TopicPartition(self._topics.alerts, 0)], timeout_ms=3000)
        else:
            return
        self._last_contact = time.monotonic()

    def _fold(self, fetched: dict[Any, list[Any]]) -> None:
        with self._database.transaction() as connection:
            for partition, records in fetched.items():
                if stream := self._topics.inputs.get(partition.topic):
                    intake = sort_records(
                        records, stream, partition.partition, self._topics, self._publisher.partitions
                    )
                    note_backfill(connection, (arrival.event for arrival in intake.arrivals))
                    note_ticks(connection, (arrival.event for arrival in intake.arrivals))
                    save_events(
                        connection,
                        ((stream, a.event, a.origin and str(tuple(a.origin))) for a in intake.arrivals),
                    )
                else:
                    self._fold_outputs(connection, records)
                set_mark(connection, self._mark(partition), records[-1].offset + 1)

    def _fold_outputs(self, connection: sqlite3.Connection, records: list[Any]) -> None:
        """All at once, since each call brings the cases that it touches up to date."""
        alarms, statuses, retired = list[Alarm](), dict[SeriesKey, list[Status]](), list[SeriesKey]()
        for record in records:
            try:
                if record.topic == self._topics.alerts:
                    alarms.append(Alarm.model_validate_json(record.value or b""))
                elif record.value is None:
                    retired.append(SeriesKey.decode(record.key or b""))
                    statuses.pop(retired[-1], None)
                else:
                    status = Status.model_validate_json(record.value)
                    statuses.setdefault(status.key, []).append(status)
                    alarms += status.open_alarms if self._catching_up else []
            except (ValidationError, ValueError):
                _log.warning(
                    "Skipped %s/%d offset %d: not Forewarn's", record.topic, record.partition, record.offset
                )
        save_raised(connection, self._config, alarms)
        delete_statuses(connection, retired)
        save_statuses(connection, (status for own in statuses.values() for status in own))

    def _mark(self, partition: Any) -> str:
        return offset_mark(partition, self._ids[partition.topic])
