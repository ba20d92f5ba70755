"""`format = "json"`: plain documents, Kafka Connect's, and Debezium's changes to rows."""

from collections import defaultdict
from collections.abc import Iterable, Iterator
from typing import Any

from service.config.sources import Source
from service.events.base import SUBJECT_KINDS, Event
from service.events.parse import EventError, is_hopeless, parse_fields, shown
from service.events.scan import Scan
from service.sources.connect import Change, change_of
from service.sources.mapping import Mapping
from service.sources.message import (
    UNREADABLE,
    Message,
    Skipped,
    SomeFailedError,
    as_object,
    cause_of,
    json_documents,
)
from service.sources.records import Record, search

_RETRACTABLE = ("failure", "work", "shipment", "claim", "withdrawal")
_ALONE = ("forewarn.record", "forewarn.operation")
"""The keys of a dead letter that holds one record of a message whose others were taken."""


class MappedReader:
    def __init__(self, source: Source) -> None:
        self._source, self._mapping = source, Mapping(source)

    def split(self, message: Message) -> Iterable[Any]:
        # A registry's serializer for JSON Schema puts a zero and the schema's id in front.
        return json_documents(message.value[5:] if message.value[:1] == b"\0" else message.value)

    def read(self, part: Any, message: Message, skipped: Skipped) -> Iterator[Event | Scan]:
        if isinstance(part, dict) and part.keys() == set(_ALONE):
            yield from self._mapping.items(as_object(part[_ALONE[0]]), part[_ALONE[1]], message, skipped)
            return
        change = Change(None, None, "d") if part is None else change_of(self._document(part, message))
        if change.operation not in ("", "c", "r", "u", "d"):
            skipped["housekeeping"] += 1
        elif change.operation in ("u", "d") and change.before and self._is_retractable(change.before):
            yield from self._amended(change, message, skipped)
        elif change.operation == "d":
            skipped["deletion"] += 1
        else:
            yield from self._items(change.after, change.operation, message, skipped)

    def _document(self, part: Any, message: Message) -> Any:
        return as_object(part)

    def _items(
        self, document: Any, operation: str, message: Message, skipped: Skipped
    ) -> Iterator[Event | Scan]:
        if not (path := self._source.records):
            yield from self._mapping.items(as_object(document), operation, message, skipped)
            return
        records = found if isinstance(found := search(path, document), list) else [found]
        failures: list[tuple[Any, str]] = []
        items: list[Event | Scan] = []
        for record in records:
            if is_hopeless(len(failures), len(items)):
                raise EventError(
                    f"none of its records is taken, since {len(failures):,} failed; the first: {failures[0][1]}"
                )
            try:
                if not isinstance(record, dict):
                    raise EventError(f"records: {path!r} must give objects (got {shown(record)})")
                items += list(self._mapping.items(record, operation, message, skipped))
            except (EventError, *UNREADABLE) as error:
                failures.append((dict(zip(_ALONE, (record, operation), strict=True)), cause_of(error)))
        yield from items
        if failures:
            raise SomeFailedError(failures) if len(failures) < len(records) else EventError(failures[0][1])

    def _is_retractable(self, row: Record) -> bool:
        try:
            return self._mapping.kind_of(row) in _RETRACTABLE
        except EventError:
            return False

    def _amended(self, change: Change, message: Message, skipped: Skipped) -> Iterator[Event]:
        """A correction withdraws the old event and adds the new one."""
        new = self._events(change.after, message, skipped)
        try:
            old, is_whole = self._events(change.before, message, defaultdict(int)), True
        except EventError:
            old, is_whole = [], False
        if change.after is None and not (is_whole and self._mapping.has_subject(change.before)):
            raise EventError(
                "a deletion must carry the whole row to be withdrawn; in PostgreSQL, set REPLICA IDENTITY FULL"
            )
        if old == new:
            skipped["deletion" if change.after is None else "unchanged"] += bool(old) or change.after is None
            return
        yield from (_retraction(event) for event in old if event not in new)
        yield from (event for event in new if event not in old)

    def _events(self, row: Record | None, message: Message, skipped: Skipped) -> list[Event]:
        items = () if row is None else self._items(row, "u", message, skipped)
        return [item for item in items if isinstance(item, Event)]


def _retraction(event: Event) -> Event:
    """The row may come back, corrected or as it was."""
    place = {"id": event.id, "frees_id": True} if event.id else {"time": event.time, "usage": event.usage}
    return parse_fields({"type": "retract", SUBJECT_KINDS[event.streams[0]]: event.subject, **place})
