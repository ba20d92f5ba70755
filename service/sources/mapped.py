"""`format = "json"`: plain documents, Kafka Connect's, and Debezium's changes to rows."""

import hashlib
from collections import defaultdict
from collections.abc import Iterator
from typing import Any

from service.config.sources import Source
from service.events.base import SUBJECT_KINDS, Event
from service.events.parse import EventError, parse_fields, shown
from service.events.scan import Scan
from service.sources.connect import Change, change_of
from service.sources.mapping import Mapping, Record, search
from service.sources.message import Message, Skipped, as_object, json_documents

_RETRACTABLE = ("failure", "shipment", "claim", "withdrawal")


class MappedReader:
    def __init__(self, source: Source) -> None:
        self._source, self._mapping = source, Mapping(source)

    def split(self, message: Message) -> list[Any]:
        # A registry's serializer for JSON Schema puts a zero and the schema's id in front.
        return json_documents(message.value[5:] if message.value[:1] == b"\0" else message.value)

    def read(self, part: Any, message: Message, skipped: Skipped) -> Iterator[Event | Scan]:
        change = change_of(self._document(part, message))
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
        path, failure = self._source.records, None
        found = search(path, document) if path else as_object(document)
        for record in found if isinstance(found, list) else [found]:
            try:
                if not isinstance(record, dict):
                    raise EventError(f"records: {path!r} must give objects (got {shown(record)})")
                yield from self._mapping.items(record, operation, message, skipped)
            except EventError as error:
                failure = failure or error
        if failure:
            raise failure

    def _is_retractable(self, row: Record) -> bool:
        try:
            return self._mapping.kind_of(row) in _RETRACTABLE
        except EventError:
            return False

    def _amended(self, change: Change, message: Message, skipped: Skipped) -> Iterator[Event]:
        """A correction withdraws the old event and adds the new one."""
        if change.after is None and not self._mapping.has_subject(change.before):
            raise EventError(
                "a deletion must carry the whole row to be withdrawn; in PostgreSQL, set REPLICA IDENTITY FULL"
            )
        new = self._events(change.after, message, skipped)
        try:
            old = self._events(change.before, message, defaultdict(int))
        except EventError:
            old = []  # It gave no event at the time, either.
        if old == new:
            skipped["deletion" if change.after is None else "unchanged"] += bool(old) or change.after is None
            return
        for event in old:
            retraction = {"type": "retract", SUBJECT_KINDS[event.streams[0]]: event.subject}
            if event.id is None:
                yield parse_fields(retraction | {"time": event.time, "usage": event.usage})
            else:  # It may itself have been a correction.
                yield from (parse_fields(retraction | {"id": each.id}) for each in (event, _corrected(event)))
        yield from map(_corrected, new) if old else new

    def _events(self, row: Record | None, message: Message, skipped: Skipped) -> list[Event]:
        items = () if row is None else self._items(row, "u", message, skipped)
        return [item for item in items if isinstance(item, Event)]


def _corrected(event: Event) -> Event:
    """An id that has been retracted cannot be used again, so a mark of the contents is added to it."""
    mark = hashlib.sha256(event.to_json()).hexdigest()[:12]
    return event.model_copy(update={"id": f"{event.id[:240]}#{mark}"}) if event.id else event
