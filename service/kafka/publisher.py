"""Publishing events to their subjects' partitions."""

from collections.abc import Sequence

from kafka import KafkaProducer
from kafka.errors import KafkaError

from service.config.settings import Settings
from service.errors import ForewarnError
from service.events.base import Event
from service.events.dead_letter import DeadLetter
from service.kafka.connection import client_options
from service.kafka.layout import Topics
from service.kafka.records import Outgoing, dead_letter_record, event_records, largest_batch
from service.kafka.topics import check_topics


class PublishError(ForewarnError):
    """Kafka did not acknowledge every record. Some may have been written."""


class Publisher:
    def __init__(self, settings: Settings) -> None:
        self.partitions = check_topics(settings)
        self._settings, self._topics = settings, Topics(settings.prefix)
        timeout_ms = int(settings.write_timeout * 1000)
        self._producer = KafkaProducer(
            **client_options(settings),
            enable_idempotence=True,
            allow_auto_create_topics=False,
            batch_size=256_000,
            linger_ms=5,
            max_request_size=largest_batch(settings),
            max_block_ms=timeout_ms,
            request_timeout_ms=timeout_ms // 2,
            delivery_timeout_ms=timeout_ms,
            metrics_enabled=False,
        )

    def publish(self, events: Sequence[Event], malformed: Sequence[DeadLetter] = ()) -> None:
        """Returns once every record is acknowledged."""
        most = largest_batch(self._settings)
        records = [dead_letter_record(letter, self._topics, 0, most) for letter in malformed]
        for event in events:
            records += event_records(event, event.streams, self._topics, self.partitions)
        self.send(records)

    def send(self, records: Sequence[Outgoing]) -> None:
        try:
            futures = [
                self._producer.send(topic, value, key, list(headers), partition)
                for topic, partition, key, value, headers in records
            ]
            for future in futures:
                future.get(timeout=self._settings.write_timeout)
        except KafkaError as error:
            raise PublishError(
                f"Kafka at {self._settings.broker} did not take the events: {error}"
            ) from error

    def close(self) -> None:
        self._producer.close(timeout=5)
