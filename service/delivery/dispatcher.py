"""Deciding which targets hear of which transitions.

A target that has been told of an episode always hears it resolve. Anything else is withheld while the episode is
acknowledged, its subject muted, or history being loaded; if it is still open when that ends, it goes out then.
An escalation ends the acknowledgement as it is stored, so that never holds one back.
"""

import math
import sqlite3
import time

from service.alarms.model import Alarm
from service.alarms.wording import YEAR
from service.config.model import Config
from service.config.targets import Target
from service.delivery.case_tickets import note_news, review_tickets, tell_case
from service.delivery.digest import queue_digest_if_due
from service.delivery.routing import wants
from service.storage import outbox
from service.storage.attention import MUTED_UNTIL
from service.storage.database import Database, set_mark

_CURSOR, _BACKFILLED = "dispatched", "backfilled_at"
_QUIET = f"({MUTED_UNTIL} IS NOT NULL OR a.episode IN (SELECT episode FROM acknowledgements))"
_LOADING = (
    "? < max(coalesce((SELECT at FROM backfills b WHERE b.subject = a.subject), 0),"
    " coalesce((SELECT heard_at FROM statuses s WHERE (s.subject, "
    "s.stream, s.sensor) = (a.subject, 'readings', a.sensor)"
    " AND silent_after AND NOT live), 0))"
)
"""Whether the subject's history has grown since a time. Readings on Kafka show only in their sensor's status."""
_BEHIND = "EXISTS (SELECT 1 FROM backfills b WHERE b.subject = a.subject AND coalesce(caught_up > ?, 1))"
"""Whether it has yet to be told the date, or was told so lately that the workers may not have answered."""
_LONG_GONE = (
    "coalesce((SELECT max(json_extract(CAST(s.body AS TEXT), '$.figures.time')) FROM statuses s WHERE"
    " (s.subject, s.stream) = (a.subject, 'readings') AND (s.sensor = a.sensor OR a.monitor = 'failure_risk')) < ?, 0)"
)
"""No tick can end a sensor's alarm. If its readings ended long ago, the alarm waits for the next."""


class Dispatcher:
    def __init__(self, config: Config, database: Database) -> None:
        self._targets, self._settle, self._database = config.targets, config.service.backfill_settle, database
        self._is_ticked, self.started = config.service.daily_tick, False
        self.dispatched_at = -math.inf
        """On the monotonic clock."""

    def start(self) -> None:
        """A new database, or a new target, is told what is open but not all that ever was."""
        with self._database.transaction() as connection:
            connection.execute(
                "INSERT OR IGNORE INTO marks SELECT ?, coalesce(max(sequence), 0) FROM alarms", (_CURSOR,)
            )
            connection.execute(
                "INSERT OR IGNORE INTO withheld SELECT episode FROM open_episodes"
                " WHERE latest <= (SELECT value FROM marks WHERE name = ?)",
                (_CURSOR,),
            )
            # A target that was out of the configuration has missed the ends of its episodes.
            for name, body in connection.execute(
                "SELECT target, a.body FROM tickets t JOIN alarms a USING (episode) WHERE status = 'resolved'"
                " AND a.id != t.queued AND sequence <= (SELECT value FROM marks WHERE name = ?)",
                (_CURSOR,),
            ).fetchall():
                if any(target.name == name for target in self._targets):
                    outbox.enqueue(connection, name, Alarm.model_validate_json(body), time.time())
            for target in self._targets:
                review_tickets(connection, target, time.time())
        self.started = True

    def dispatch(self, now: float) -> None:
        database = self._database
        while database.query("SELECT 1 FROM alarms WHERE sequence > ? LIMIT 1", database.mark(_CURSOR)):
            with database.transaction() as connection:
                self._route_some(connection, now)
        settled = now - (database.mark(_BACKFILLED) or 0) >= self._settle
        released = database.query(
            "SELECT body FROM withheld JOIN open_episodes USING (episode) JOIN alarms a ON sequence = latest"
            f" WHERE NOT {_QUIET} AND (NOT backfill OR (? AND NOT {_LOADING}"
            f" AND NOT (? AND a.at IS NOT NULL AND ({_BEHIND} OR {_LONG_GONE}))))"
            " AND sequence <= ? ORDER BY sequence LIMIT 5000",
            *(now, settled, now - self._settle, self._is_ticked, now - self._settle / 4, now - YEAR),
            database.mark(_CURSOR),
        )
        if released:
            with database.transaction() as connection:
                for (body,) in released:
                    self._tell(connection, Alarm.model_validate_json(body), now)
        for target in self._targets:
            self._tell_cases(target, now)
            queue_digest_if_due(database, target, now)
        self.dispatched_at = time.monotonic()

    def _tell_cases(self, target: Target, now: float) -> None:
        due = self._database.query(
            "SELECT case_id FROM case_news WHERE target = ? GROUP BY 1 HAVING min(at) <= ? ORDER BY min(at) LIMIT 500",
            *(target.name, now - target.group_wait),
        )
        if due:
            with self._database.transaction() as connection:
                # A case is told as it stands, so all that has been stored must have been routed.
                while self._route_some(connection, now):
                    pass
                for (case,) in due:
                    tell_case(connection, target, case, now)

    def _route_some(self, connection: sqlite3.Connection, now: float) -> bool:
        rows = connection.execute(
            f"SELECT sequence, body, iif(status = 'escalated', {MUTED_UNTIL} IS NOT NULL, {_QUIET}) FROM alarms a"
            " WHERE sequence > (SELECT value FROM marks WHERE name = ?) ORDER BY 1 LIMIT 500",
            (now, now, _CURSOR),
        ).fetchall()
        for _, body, quiet in rows:
            self._route(connection, Alarm.model_validate_json(body), quiet, now)
        if rows:
            set_mark(connection, _CURSOR, rows[-1][0])
        return bool(rows)

    def _route(self, connection: sqlite3.Connection, alarm: Alarm, quiet: bool, now: float) -> None:
        if alarm.status == "resolved":
            connection.execute("DELETE FROM acknowledgements WHERE episode = ?", (alarm.episode,))
        if alarm.backfill:
            set_mark(connection, _BACKFILLED, now)
        if alarm.status != "resolved" and (quiet or alarm.backfill):
            connection.execute("INSERT OR IGNORE INTO withheld VALUES (?)", (alarm.episode,))
        else:
            self._tell(connection, alarm, now)

    def _tell(self, connection: sqlite3.Connection, alarm: Alarm, now: float) -> None:
        connection.execute("DELETE FROM withheld WHERE episode = ?", (alarm.episode,))
        for target in self._targets:
            queued = outbox.last_queued(connection, target.name, alarm.episode)
            is_wanted = wants(target, alarm) and not target.digest_only
            if target.group_by == "case" and not queued and alarm.severity != "info":
                if is_wanted or alarm.status == "resolved":  # Its tags may have changed since it was told.
                    note_news(connection, target, alarm, now)
            elif queued != alarm.id and (queued or (alarm.status != "resolved" and is_wanted)):
                outbox.enqueue(connection, target.name, alarm, now)
