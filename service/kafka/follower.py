"""`serve` with a broker: fold the workers' alarms and statuses into the database."""

import logging
import sqlite3
import threading
from typing import Any

from kafka import KafkaConsumer, TopicPartition
from kafka.errors import CorruptRecordError, KafkaError, UnsupportedCodecError
from pydantic import ValidationError

from service.alarms.model import Alarm, SeriesKey, Status
from service.config.model import Config
from service.events.base import Stream
from service.kafka.intake import sort_records
from service.kafka.layout import Topics
from service.kafka.readings import following_options, offset_mark
from service.kafka.runtime import BrokerRuntime, Contact
from service.storage.database import Database, set_mark
from service.storage.graded import save_raised
from service.storage.history import note_backfill, save_events
from service.storage.peers import note_ticks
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
        self._topics, self._ids = Topics(config.service.prefix), contact.topic_ids
        self._count = contact.publisher.partitions

    def follow(self, stop: threading.Event) -> None:
        while not stop.is_set():
            self._runtime.is_catching_up = True
            try:
                self._connect_and_follow(stop)
            except KafkaError as error:
                _log.warning("Kafka at %s: %s; trying again", self._settings.broker, error)
                stop.wait(1)

    def _connect_and_follow(self, stop: threading.Event) -> None:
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
            consumer.pause(*statuses, *events)
            self._catch_up(consumer, alerts, stop)
            consumer.resume(*statuses)
            self._catch_up(consumer, statuses, stop)
            consumer.resume(*events)
            self._runtime.is_catching_up = False
            while not stop.is_set():
                self._poll(consumer)
        finally:
            consumer.close(timeout_ms=1000)

    def _partitions(self, topic: str) -> list[Any]:
        return [TopicPartition(topic, number) for number in range(self._count)]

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
                    alarms += status.open_alarms if self._runtime.is_catching_up else []
            except (ValidationError, ValueError):
                _log.warning(
                    "Skipped %s/%d offset %d: not Forewarn's", record.topic, record.partition, record.offset
                )
        save_raised(connection, self._config, alarms)
        delete_statuses(connection, retired)
        save_statuses(connection, (status for own in statuses.values() for status in own))

    def _mark(self, partition: Any) -> str:
        return offset_mark(partition, self._ids[partition.topic])
