"""Sort one partition's fetched records into events to apply, events to forward and dead letters."""

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, cast

from service.engine.progress import Arrival, Origin
from service.engine.scans import ScanArrival
from service.events.base import Event, Stream
from service.events.dead_letter import Cause, DeadLetter
from service.events.parse import EventError, parse_json
from service.events.scan import SCANS_START, Scans, parse_scans
from service.kafka.layout import Topics, partition_of
from service.kafka.records import EVERY_PARTITION, Outgoing, event_records, origin_header, origin_in


@dataclass(slots=True)
class Intake:
    arrivals: list[Arrival] = field(default_factory=list)
    scans: list[ScanArrival] = field(default_factory=list)
    forwards: list[Outgoing] = field(default_factory=list)
    malformed: list[DeadLetter] = field(default_factory=list)


def sort_records(
    records: Sequence[Any], stream: Stream, number: int, topics: Topics, partitions: int
) -> Intake:
    """The subject inside the event decides where it belongs; the record's key is never trusted."""
    intake, place = Intake(), f"{topics.of(stream)}/{number}"
    for record in records:
        event: Event | Scans
        try:
            if (value := record.value) is None:
                raise EventError("the record has no value (a tombstone)")
            event = parse_scans(value) if value.startswith(SCANS_START) else parse_json(value)
        except EventError as error:
            intake.malformed.append(dead_letter(record, place, "malformed", str(error)))
            continue
        origin = origin_in(record.headers) if record.headers else None
        if not (stream in event.streams and _belongs(event, record, number, partitions)):
            if origin is None and isinstance(event, Scans):
                event.sequences = None
            header = origin_header(origin or Origin(place, record.offset))
            streams = [stream] if stream in event.streams else event.streams
            intake.forwards += event_records(event, streams, topics, partitions, [header])
        elif type(event) is Scans:
            intake.scans.append(ScanArrival(event, record.offset, origin))
        else:
            intake.arrivals.append(Arrival(stream, cast(Event, event), record.offset, origin))
    return intake


def _belongs(event: Event | Scans, record: Any, number: int, partitions: int) -> bool:
    subject = event.subject
    if subject is None:
        return EVERY_PARTITION in dict(record.headers)
    return partition_of(subject, partitions) == number


def dead_letter(record: Any, place: str, cause: Cause, reason: str) -> DeadLetter:
    """`place` is topic/partition."""
    return DeadLetter(record.value or b"", f"{place}@{record.offset}", cause, reason)
