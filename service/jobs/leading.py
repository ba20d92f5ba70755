"""Which replica runs the jobs that must run only once."""

import logging
import math
import secrets
import threading
import time
from collections.abc import Callable
from contextlib import suppress

from service.storage import leases
from service.storage.database import Connection, Database, StorageError, Term

_log = logging.getLogger(__name__)
LEASE_SECONDS, _EVERY = 6.0, 0.5
"""A replica that has not renewed its lease for so long is taken for dead; and how often each one does."""


class Leadership:
    """Of a `serve` that has its database to itself. `term` is None while another replica leads."""

    def __init__(self) -> None:
        self.term: Term | None = Term("alone")
        self.connected_since = -math.inf
        """On the monotonic clock: when this replica last got its database back."""
        self.is_able: Callable[[], bool] = lambda: False
        """Whether it has Kafka. One that has not gives way to one that has."""

    @property
    def is_connected(self) -> bool:
        return True

    def close(self) -> None:
        """Once the jobs have stopped."""


class Election(Leadership):
    def __init__(self, database: Database) -> None:
        super().__init__()
        self._database, self.term, self._heard_at, self._has_failed = database, None, -math.inf, False
        self._closed, self._able_at = threading.Event(), -math.inf
        self._vote()
        self._thread = threading.Thread(target=self._run, name="election", daemon=True)
        self._thread.start()

    @property
    def is_connected(self) -> bool:
        return not self._has_failed and time.monotonic() - self._heard_at < LEASE_SECONDS

    def close(self) -> None:
        """Another takes over at once, and need not wait for the lease to run out."""
        self._closed.set()
        self._thread.join(timeout=3)

    def _run(self) -> None:
        while not self._closed.wait(_EVERY):
            try:
                self._vote()
                if self._has_failed:
                    _log.info("%s is back", self._database.place)
                self._has_failed = False
            except StorageError as error:
                if not self._has_failed:
                    _log.warning("%s; trying again", error)
                self._has_failed = True
        with suppress(StorageError), self._database.aside() as connection:
            leases.give_up(connection, self._database.replica, self.term.token if self.term else "")

    def _vote(self) -> None:
        began, is_able = time.monotonic(), self.is_able()
        with self._database.aside() as connection:
            leases.note_alive(connection, self._database.replica, LEASE_SECONDS, is_able)
            if time.monotonic() - self._heard_at >= LEASE_SECONDS:
                self.connected_since = time.monotonic()
            self._heard_at = time.monotonic()
            self._able_at = began if is_able else self._able_at
            was_able = (
                began - self._able_at < LEASE_SECONDS / 2
            )  # When Kafka goes, each notices in its own time.
            may_lead = was_able or not self._database.is_shared or not leases.is_anyone_able(connection)
            if term := self.term:
                if may_lead and leases.renew(connection, term.token, LEASE_SECONDS):
                    term.sure_until = began + LEASE_SECONDS
                else:
                    self._step_down(
                        connection, term, "its lease has ended" if may_lead else "another has Kafka"
                    )
            for name in leases.shut_out_the_silent(connection):
                _log.warning("The replica %r has stopped answering", name)
            token = secrets.token_hex(8)
            if may_lead and not self.term and leases.take_lead(connection, token, LEASE_SECONDS):
                self.term = Term(token, began + LEASE_SECONDS)
                if self._database.is_shared:
                    _log.info("This replica now leads")

    def _step_down(self, connection: Connection, term: Term, why: str) -> None:
        _log.warning("This replica no longer leads: %s", why)
        self.term, term.sure_until = None, -math.inf
        term.ended.set()
        leases.give_up(connection, term.token)
