"""Which replica runs the jobs that must run only once."""

import logging
import math
import secrets
import threading
import time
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

    @property
    def is_connected(self) -> bool:
        return True

    def close(self) -> None:
        """Once the jobs have stopped."""


class Election(Leadership):
    def __init__(self, database: Database) -> None:
        self._database, self.term, self._heard_at = database, None, -math.inf
        self._closed = threading.Event()
        self._vote()
        self._thread = threading.Thread(target=self._run, name="election", daemon=True)
        self._thread.start()

    @property
    def is_connected(self) -> bool:
        return time.monotonic() - self._heard_at < LEASE_SECONDS

    def close(self) -> None:
        """Another takes over at once, and need not wait for the lease to run out."""
        self._closed.set()
        self._thread.join(timeout=3)

    def _run(self) -> None:
        problem = None
        while not self._closed.wait(_EVERY):
            try:
                self._vote()
                if problem:
                    _log.info("%s is back", self._database.place)
                problem = None
            except StorageError as error:
                if not problem:
                    _log.warning("%s; trying again", error)
                problem, self._heard_at = error, -math.inf
        with suppress(StorageError), self._database.aside() as connection:
            leases.give_up(connection, self._database.replica, self.term.token if self.term else "")

    def _vote(self) -> None:
        began = time.monotonic()
        with self._database.aside() as connection:
            leases.note_alive(connection, self._database.replica, LEASE_SECONDS)
            self._heard_at = began
            if term := self.term:
                self._renew(connection, term, began)
            for name in leases.shut_out_the_silent(connection):
                _log.warning("The replica %r has stopped answering", name)
            if not self.term and leases.take_lead(connection, token := secrets.token_hex(8), LEASE_SECONDS):
                self.term = Term(token, began + LEASE_SECONDS)
                if self._database.is_shared:
                    _log.info("This replica now leads")

    def _renew(self, connection: Connection, term: Term, began: float) -> None:
        if leases.renew(connection, term.token, LEASE_SECONDS):
            term.sure_until = began + LEASE_SECONDS
        else:
            _log.warning("Another replica has taken the lead")
            self.term, term.sure_until = None, -math.inf
            term.ended.set()
