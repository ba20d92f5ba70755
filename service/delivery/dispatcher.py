"""Deciding which targets hear of which transitions.

A target that has been told of an episode always hears it resolve. Anything else is withheld while the episode is
acknowledged, its subject muted, or history being loaded; if it is still open when that ends, it goes out then.
An escalation ends the acknowledgement as it is stored, so that never holds one back.

An episode that ended while the database was lost is not opened again. Only its end is told, in case it has a ticket.
"""

import math
import time
from collections.abc import Iterator
from contextlib import contextmanager

from service.alarms.model import Alarm
from service.config.model import Config
from service.config.targets import Target
from service.delivery.case_tickets import MISSED, review_tickets, tell_case
from service.delivery.digest import queue_digest_if_due
from service.delivery.routing import wants
from service.storage import outbox, recovery, routing
from service.storage.alarms import blind_alarms
from service.storage.cases.log import end_acknowledgement
from service.storage.cases.tickets import cases_with_news, note_news, ticket_of
from service.storage.database import Connection, Database, Reader


class _RecoveringError(Exception):
    pass


class Dispatcher:
    def __init__(self, config: Config, database: Database) -> None:
        self._targets, self._settle, self._database = config.targets, config.service.backfill_settle, database
        self._is_ticked, self.started = config.service.daily_tick, False
        self._has_broker = bool(config.service.broker)
        self._recovered_at: float | None = None
        self._waited = 0.0
        self.tells_blindness = False
        """Whether that alone may go out, since it has not `started`."""
        self.dispatched_at = -math.inf
        """On the monotonic clock."""

    def start(self, waited: float = 0.0) -> None:
        """A new database, or a new target, is told what is open but not all that ever was.

        `waited` is for how long no one has been delivering. That counts toward the `group_wait` of what came meanwhile.
        """
        self._waited = waited
        with self._database.transaction() as connection:
            self._recovered_at = recovery.recovered_at(connection)
            if self._must_wait(connection):
                return
            routing.begin_routing(connection, routing.last_alarm(connection))
            routing.withhold_all_open(connection)
            # A target that was out of the configuration has missed the ends of its episodes.
            for name, alarm in routing.untold_endings(connection):
                if any(target.name == name for target in self._targets):
                    outbox.enqueue(connection, name, alarm, time.time())
            for target in self._targets:
                review_tickets(connection, target, time.time())
        self.started, self.tells_blindness = True, False

    def stop(self) -> None:
        self.started = self.tells_blindness = False

    def tell_only_blindness(self, now: float) -> None:
        """Without Kafka, there is no telling which of a restored database's other alarms have ended."""
        self.tells_blindness, self.dispatched_at = True, time.monotonic()
        for _, alarm in blind_alarms(self._database, only_open=True):
            with self._database.transaction() as connection:
                for target in (each for each in self._targets if wants(each, alarm) and not each.digest_only):
                    if not (
                        outbox.last_queued(connection, [target.name], alarm.episode)
                        or ticket_of(connection, target.name, alarm.case).last
                    ):
                        outbox.enqueue(connection, target.name, alarm, now)

    def _must_wait(self, reader: Reader) -> bool:
        """For a recovery to end, after which it starts again."""
        return self._has_broker and (
            recovery.is_in_doubt(reader) or recovery.recovered_at(reader) != self._recovered_at
        )

    @contextmanager
    def _transaction(self) -> Iterator[Connection]:
        with self._database.transaction() as connection:
            if self._must_wait(connection):
                raise _RecoveringError
            yield connection

    def dispatch(self, now: float) -> None:
        try:
            if self._must_wait(self._database):
                raise _RecoveringError
            self._dispatch(now)
        except _RecoveringError:
            self.stop()

    def _dispatch(self, now: float) -> None:
        database = self._database
        last = routing.last_alarm(database)
        while (cursor := routing.routed_until(database)) is not None and cursor < last:
            with self._transaction() as connection:
                self._route_some(connection, now)
        self._waited = 0.0
        if released := routing.releasable(database, now, self._settle, self._is_ticked):
            with self._transaction() as connection:
                for alarm in released:
                    self._tell(connection, alarm, now)
        for target in self._targets:
            self._tell_cases(target, now)
            queue_digest_if_due(database, target, now)
        self.dispatched_at = time.monotonic()

    def _tell_cases(self, target: Target, now: float) -> None:
        if due := cases_with_news(self._database, target.name, now - target.group_wait):
            with self._transaction() as connection:
                # A case is told as it stands, so all that has been stored must have been routed.
                while self._route_some(connection, now):
                    pass
                for case in due:
                    tell_case(connection, target, case, now)

    def _route_some(self, connection: Connection, now: float) -> bool:
        rows = routing.unrouted(connection, now)
        for row in rows:
            self._route(connection, row, now)
        if rows:
            routing.note_routed(connection, rows[-1].sequence)
        if any(row.alarm.backfill for row in rows):
            routing.note_history_routed(connection, now)
        return bool(rows)

    def _route(self, connection: Connection, row: routing.Unrouted, now: float) -> None:
        alarm = row.alarm
        if alarm.status == "resolved":
            end_acknowledgement(connection, alarm.episode)
            self._tell(connection, alarm, now, row.is_over and not (row.is_settled or alarm.backfill))
        elif row.is_over:
            return
        elif row.is_quiet or alarm.backfill:
            routing.withhold(connection, alarm.episode)
        else:
            self._tell(connection, alarm, now)

    def _tell(self, connection: Connection, alarm: Alarm, now: float, is_missed: bool = False) -> None:
        routing.stop_withholding(connection, alarm.episode)
        tickets = outbox.last_queued(connection, [target.name for target in self._targets], alarm.episode)
        for target in self._targets:
            queued = tickets.get(target.name)
            is_wanted = wants(target, alarm) and not target.digest_only
            if target.group_by == "case" and not queued and alarm.severity != "info":
                if is_wanted or alarm.status == "resolved":  # Its tags may have changed since it was told.
                    note_news(
                        connection,
                        target.name,
                        alarm.episode,
                        MISSED if is_missed else alarm.id,
                        now - self._waited,
                    )
            elif queued != alarm.id and (queued or (is_wanted and (alarm.status != "resolved" or is_missed))):
                outbox.enqueue(connection, target.name, alarm, now)
