"""Reading the dead-letters topic. A group's offsets mark how far it has been dealt with."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from kafka import KafkaConsumer, TopicPartition

from service.config.settings import Settings
from service.events.dead_letter import DeadLetter
from service.kafka.connection import client_options
from service.kafka.layout import Topics
from service.kafka.topics import check_topics


class DeadLetterQueue:
    def __init__(self, consumer: Any, partitions: list[Any]) -> None:
        self._consumer, self._ends = consumer, consumer.end_offsets(partitions)

    def batches(self) -> Iterator[list[DeadLetter]]:
        """Those that were there when we began."""
        while behind := [part for part, end in self._ends.items() if self._consumer.position(part) < end]:
            self._consumer.pause(*(set(self._ends) - set(behind)))
            letters = []
            for part, records in self._consumer.poll(timeout_ms=500).items():
                letters += [_letter(record) for record in records if record.offset < self._ends[part]]
                self._consumer.seek(part, min(records[-1].offset + 1, self._ends[part]))
            yield letters

    def mark_done(self) -> None:
        self._consumer.commit()


def _letter(record: Any) -> DeadLetter:
    notes: dict[str, Any] = {name: (value or b"").decode(errors="replace") for name, value in record.headers}
    return DeadLetter(
        record.value or b"",
        *(notes.get(f"forewarn-{name}", "") for name in ("origin", "cause", "reason", "envelope")),
    )


@contextmanager
def dead_letter_queue(settings: Settings) -> Iterator[DeadLetterQueue]:
    topic = Topics(settings.prefix).dead_letters
    partitions = [TopicPartition(topic, number) for number in range(check_topics(settings))]
    consumer = KafkaConsumer(
        **client_options(settings), group_id=topic, enable_auto_commit=False, auto_offset_reset="earliest"
    )
    try:
        consumer.assign(partitions)
        yield DeadLetterQueue(consumer, partitions)
    finally:
        consumer.close()
