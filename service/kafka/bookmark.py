"""How far the alerts topic has been delivered, kept in Kafka so that it outlasts the database.

It is the committed offsets of a group that has no members. Each commit names its writer, by which two `serve`s that
do not share a database notice each other.
"""

import logging
import random
import secrets
import socket
import threading
import time
from collections.abc import Iterator
from typing import Any, NamedTuple

from kafka import OffsetAndMetadata, TopicPartition
from kafka.errors import GroupAuthorizationFailedError, NoError

from service.config.model import Config
from service.errors import ForewarnError
from service.kafka.connection import REQUEST_SECONDS, admin_client
from service.kafka.layout import Topics
from service.kafka.runtime import BrokerRuntime, Contact
from service.storage.database import Database, StorageError, set_mark
from service.storage.recovery import awaiting_delivery

_log = logging.getLogger(__name__)
_EVERY, _REMEMBERED, _WHEN_FORBIDDEN = 2.0, 30.0, 300.0
_OTHER = "other_serve"


class Bookmark(NamedTuple):
    """Offsets, by partition. A target that is down holds `delivered` back, and not `read`."""

    delivered: list[int]
    read: list[int]
    writer: str


def read_bookmark(admin: Any, topics: Topics, partitions: int) -> Bookmark | None:
    found = admin.list_group_offsets(topics.serve_group)[topics.serve_group]
    own = [found.get(TopicPartition(topics.alerts, number)) for number in range(partitions)]
    if not all(each and each.offset >= 0 for each in own):
        return None
    notes = [
        (each.metadata or "").partition(" ") for each in own
    ]  # There are none if someone has reset the group.
    read = [
        int(note) if note.isdecimal() else each.offset for each, (note, *_) in zip(own, notes, strict=True)
    ]
    return Bookmark([each.offset for each in own], read, notes[0][2])


def stored_offsets(database: Database, topics: Topics, contact: Contact) -> list[int]:
    """How far this database has read the alerts topic."""
    with database.snapshot():
        return [database.mark(contact.mark_of(each)) or 0 for each in contact.partitions_of(topics.alerts)]


def other_serve(database: Database, now: float) -> str | None:
    """The host of one that has been seen lately."""
    seen_at, host = database.mark(_OTHER) or (0, None)
    return host if now - seen_at < _REMEMBERED else None


class Bookmarker:
    def __init__(self, config: Config, database: Database, runtime: BrokerRuntime, contact: Contact) -> None:
        self._config, self._database, self._runtime, self._contact = config, database, runtime, contact
        self._topics, self._name = (
            Topics(config.service.prefix),
            f"{secrets.token_hex(4)} {socket.gethostname()}",
        )
        self._delivered, self._has_written, self._overwritten_at = self._progress(), False, -_REMEMBERED

    def keep(self, stop: threading.Event) -> None:
        while not stop.wait(0.2):
            if self._runtime.unready():
                continue
            try:
                with admin_client(self._config.service, REQUEST_SECONDS) as admin:
                    self._keep_with(admin, stop)
            except StorageError:
                raise
            except ForewarnError:  # The lookout says so.
                stop.wait(_EVERY)

    def _keep_with(self, admin: Any, stop: threading.Event) -> None:
        try:
            while not (stop.is_set() or self._runtime.unready()):
                self._write(admin)
                stop.wait(_EVERY * random.uniform(0.75, 1.25))
        except GroupAuthorizationFailedError:
            _log.warning(
                "If the database is lost, missed resolves cannot be found: grant serve Read on the group %s",
                self._topics.serve_group,
            )
            stop.wait(_WHEN_FORBIDDEN)

    def _progress(self) -> Iterator[list[int] | None]:
        """Gives offsets once all that was stored before them has been delivered, and None meanwhile."""
        targets = [target.name for target in self._config.targets]
        while True:
            offsets = stored_offsets(self._database, self._topics, self._contact)
            yield from awaiting_delivery(self._database, targets)
            yield offsets

    def _write(self, admin: Any) -> None:
        partitions, group = self._contact.partitions_of(self._topics.alerts), self._topics.serve_group
        known = read_bookmark(admin, self._topics, len(partitions))
        if known and self._has_written and known.writer != self._name:
            self._note_other(known.writer.partition(" ")[2])
        delivered = next(self._delivered) or (known.delivered if known else [0] * len(partitions))
        read = stored_offsets(self._database, self._topics, self._contact)
        self._database.await_writers()  # Fails if the term has ended, as when the database has been put back.
        marks = {
            each: OffsetAndMetadata(delivered[n], f"{read[n]} {self._name}", -1)
            for n, each in enumerate(partitions)
        }
        self._has_written = False
        for error in admin.alter_group_offsets(group, marks).values():
            if error is not NoError:
                raise error(group)
        self._has_written = True

    def _note_other(self, host: str) -> None:
        """Once may be the last word of a leader that has been replaced."""
        before, self._overwritten_at = self._overwritten_at, time.monotonic()
        if self._overwritten_at - before < _REMEMBERED:
            if not other_serve(self._database, time.time()):
                _log.warning("%s", twin_warning(self._topics, host))
            with self._database.transaction() as connection:
                set_mark(connection, _OTHER, [time.time(), host or "another host"])


def twin_warning(topics: Topics, host: str) -> str:
    return (
        f"Another forewarn serve, on {host}, follows the prefix {topics.prefix} with a database of its own. Both"
        " deliver every alarm, and neither knows the other's acknowledgements. Stop one, or give both the same"
        " --database."
    )
