"""How events, alarms and dead letters are laid out as Kafka records."""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

from service.alarms.model import Alarm
from service.config.settings import Settings
from service.engine.progress import Origin
from service.events.base import Event, Stream
from service.events.dead_letter import DeadLetter
from service.events.fields import format_time
from service.events.parse import LARGEST_RECORD_BYTES
from service.events.scan import Scans
from service.kafka.layout import Topics, partition_of

Headers = Sequence[tuple[str, bytes]]

EVERY_PARTITION = "forewarn-broadcast"
"""Marks one copy of an event that has no subject. Without it, a worker makes the copies."""
FORWARDED_FROM = "forewarn-forwarded-from"
_CAUSED_BY = "forewarn-caused-by"
_FRAMING_BYTES = 20_000
"""What a request holds besides its batches."""


class Outgoing(NamedTuple):
    """Never with a timestamp: retention would delete old history that bore its event time."""

    topic: str
    partition: int
    key: bytes | None
    value: bytes | None
    headers: Headers = ()


def largest_batch(settings: Settings) -> int:
    """In bytes."""
    limit = settings.kafka_max_request_bytes
    return limit - _FRAMING_BYTES if limit else 2 * LARGEST_RECORD_BYTES


def event_records(
    event: Event | Scans, streams: Sequence[Stream], topics: Topics, partitions: int, headers: Headers = ()
) -> Iterator[Outgoing]:
    value, subject = event.to_json(), event.subject
    for topic in map(topics.of, streams):
        if subject is not None:
            yield Outgoing(topic, partition_of(subject, partitions), subject.encode(), value, headers)
        else:
            for partition in range(partitions):
                yield Outgoing(topic, partition, None, value, [*headers, (EVERY_PARTITION, b"1")])


def origin_header(origin: Origin) -> tuple[str, bytes]:
    return FORWARDED_FROM, f"{origin.partition}@{origin.sequence}".encode()


def origin_in(headers: Headers) -> Origin | None:
    """None also for a header that Forewarn did not write."""
    partition, _, sequence = (dict(headers).get(FORWARDED_FROM) or b"").rpartition(b"@")
    if not (sequence.isdigit() and len(sequence) < 20 and int(sequence) < 2**63 and len(partition) < 300):
        return None
    return Origin(partition.decode(errors="replace"), int(sequence))


def cause_header(stream: Stream, offset: int, problem: str) -> tuple[str, bytes]:
    return _CAUSED_BY, f"{stream} {offset} {problem}".encode()


def cause_in(headers: Headers) -> tuple[Stream, int, str]:
    """Raises ValueError for a record without one."""
    stream, offset, problem = (dict(headers).get(_CAUSED_BY) or b"").decode().split(" ", 2)
    return Stream(stream), int(offset), problem


def alarm_record(alarm: Alarm, topics: Topics, partitions: int, extra: Headers = ()) -> Outgoing:
    """A CloudEvent in binary mode."""
    attributes = {
        "ce_specversion": "1.0",
        "ce_id": alarm.id,
        "ce_source": f"/{topics.prefix}/{alarm.monitor}",
        "ce_type": f"io.forewarn.alarm.{alarm.status}",
        "ce_subject": alarm.subject,
        "content-type": "application/json",
    }
    if alarm.time:
        attributes["ce_time"] = format_time(alarm.time)
    headers = [(name, value.encode()) for name, value in attributes.items()]
    partition = partition_of(alarm.subject, partitions)
    return Outgoing(topics.alerts, partition, alarm.subject.encode(), alarm.to_json(), [*headers, *extra])


def dead_letter_record(letter: DeadLetter, topics: Topics, partition: int, most_bytes: int) -> Outgoing:
    """The rejected bytes as they came, with the rest in headers."""
    notes = {
        "forewarn-origin": letter.origin,
        "forewarn-cause": letter.cause,
        "forewarn-reason": letter.reason[:2000],
    }
    if 0 < len(letter.envelope) < 20_000:
        notes["forewarn-envelope"] = letter.envelope
    room = most_bytes - 100_000
    if len(letter.value) > room:
        notes["forewarn-cut-from-bytes"] = str(len(letter.value))
    headers = [(name, text.encode(errors="replace")) for name, text in notes.items()]
    return Outgoing(topics.dead_letters, partition, letter.origin.encode(), letter.value[:room], headers)
