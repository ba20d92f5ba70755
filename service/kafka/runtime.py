"""`serve` with a broker: events go to Kafka, and the workers judge them."""

import logging
import threading
import time
from collections.abc import Sequence
from typing import Any, NamedTuple, Protocol

from kafka import TopicPartition
from kafka.errors import KafkaError

from service.alarms.model import Alarm
from service.config.settings import Settings
from service.engine.submitted import Submitted
from service.errors import ForewarnError, InputError
from service.events.base import Event
from service.events.dead_letter import DeadLetter
from service.kafka.connection import UnreachableError
from service.kafka.layout import Topics
from service.kafka.lookout import Sight
from service.kafka.publisher import Publisher, PublishError
from service.kafka.records import alarm_record
from service.kafka.topics import require_unchanged, topic_ids
from service.storage.alarms import save_alarms
from service.storage.database import Database, StorageError, Term, set_mark

_log = logging.getLogger(__name__)
_KNOWN_BROKER = "broker"


class Leading(Protocol):
    term: Term | None


class Contact(NamedTuple):
    publisher: Publisher
    topic_ids: dict[str, str]

    def partitions_of(self, topic: str) -> list[Any]:
        return [TopicPartition(topic, number) for number in range(self.publisher.partitions)]

    def mark_of(self, partition: Any) -> str:
        """Holds how far `serve` has read it. A topic that is made again has another id, and is read from its start."""
        return f"{partition.topic}/{partition.partition} of {self.topic_ids[partition.topic]}"


class BrokerRuntime:
    """It starts without Kafka if it has reached that address before. If not, the address is more likely wrong."""

    def __init__(self, settings: Settings, database: Database, leadership: Leading) -> None:
        self._settings, self._database, self._topics = settings, database, Topics(settings.prefix)
        self.fault: ForewarnError | None = None
        self.contact: Contact | None = None
        self._leadership = leadership
        self.caught_up_in: Term | None = None
        """The term in which this process has read all that the workers had written."""
        self.sight = Sight(settings, time.monotonic())
        try:
            self._connect()
        except UnreachableError as error:
            if database.mark(_KNOWN_BROKER) != settings.broker:
                raise
            _log.warning("%s Starting without it", error)
            self.sight.note_absence()

    def _connect(self) -> None:
        known = topic_ids(self._settings)
        self.contact = Contact(Publisher(self._settings), known)
        with self._database.transaction() as connection:
            set_mark(connection, _KNOWN_BROKER, self._settings.broker)

    def await_contact(self, stop: threading.Event) -> Contact | None:
        while not (self.contact or stop.wait(0.2)):
            pass
        return self.contact

    def keep_contact(self, stop: threading.Event) -> None:
        """Raises if the topics are no longer the same ones."""
        while not stop.wait(self._settings.session_timeout if self.contact else 1):
            if not self.sight.is_kafka_up(time.monotonic()):
                continue
            if self.contact:
                require_unchanged(self._settings, self.contact.publisher.partitions, self.contact.topic_ids)
            else:
                self._try_to_connect()

    def _try_to_connect(self) -> None:
        """A broker that is coming back may answer one request and not the next."""
        try:
            self._connect()
        except (ForewarnError, KafkaError) as error:
            if isinstance(error, InputError | StorageError) and not isinstance(error, UnreachableError):
                raise

    def submit(self, events: Sequence[Event], malformed: Sequence[DeadLetter] = ()) -> Submitted:
        self._publisher().publish(events, malformed)
        return Submitted({})

    def raise_alarms(self, alarms: Sequence[Alarm]) -> None:
        self.publish_alarms(alarms)
        with self._database.transaction() as connection:
            save_alarms(connection, alarms)

    def publish_alarms(self, alarms: Sequence[Alarm]) -> None:
        publisher = self._publisher()
        self._database.require_lead()
        publisher.send([alarm_record(alarm, self._topics, publisher.partitions) for alarm in alarms])

    def _publisher(self) -> Publisher:
        """Requests that waited for a dead broker would take up every thread, and leave none for the console."""
        if not (self.contact and self.sight.is_kafka_up(time.monotonic())):
            raise PublishError(f"Kafka at {self._settings.broker} does not answer; nothing was stored")
        return self.contact.publisher

    def tend(self) -> None:
        """Its jobs have threads of their own."""

    def unready(self) -> str | None:
        if not (self.contact and self.sight.is_kafka_up(time.monotonic())):
            return f"no answer from Kafka at {self._settings.broker}"
        term = self._leadership.term
        return "reading the alerts and status topics" if term and term is not self.caught_up_in else None

    def close(self) -> None:
        if self.contact:
            self.contact.publisher.close()
