"""Alarm transitions, each stored once, and the episodes that are open."""

import sqlite3
import time
from collections.abc import Iterable, Sequence

from service.alarms.model import Alarm, Status
from service.storage.cases.filing import file_alarms
from service.storage.database import Database
from service.storage.loads import IS_VOID


def search_words(item: Alarm | Status) -> str:
    """What the console's search looks in."""
    return " ".join([item.subject, item.sensor or "", *item.tags.values()]).casefold()


def save_alarms(connection: sqlite3.Connection, alarms: Iterable[Alarm]) -> list[Alarm]:
    """Returns those that are new. A repeat changes nothing, so it cannot reopen a resolved episode."""
    new, now = [], time.time()
    for alarm in alarms:
        names = (
            alarm.id,
            alarm.episode,
            alarm.status,
            alarm.severity,
            alarm.monitor,
            alarm.subject,
            alarm.sensor,
        )
        words = search_words(alarm)
        rest = (alarm.time and alarm.time.timestamp(), alarm.p_value, alarm.backfill, words, alarm.to_json())
        inserted = connection.execute(
            f"INSERT OR IGNORE INTO alarms VALUES (NULL{', ?' * 13})", (*names, *rest, now)
        )
        if inserted.rowcount:
            new.append((inserted.lastrowid or 0, alarm))
            _refresh_episode(connection, alarm.episode)
    file_alarms(connection, new)
    return [alarm for _, alarm in new]


def _refresh_episode(connection: sqlite3.Connection, episode: str) -> None:
    sequence, status = connection.execute(
        "SELECT sequence, status FROM alarms WHERE episode = ?"
        " ORDER BY status = 'resolved' DESC, status = 'escalated' DESC, sequence DESC",
        (episode,),
    ).fetchone()
    if status == "resolved":
        connection.execute("DELETE FROM open_episodes WHERE episode = ?", (episode,))
    else:
        connection.execute("INSERT OR REPLACE INTO open_episodes VALUES (?, ?)", (episode, sequence))


def page_of_alarms(
    database: Database, after: int, limit: int, only_open: bool, **equal: str | None
) -> list[tuple[int, bytes]]:
    """Sequence numbers and JSON, oldest first. The names in `equal` are columns, never users' text."""
    filters = {column: value for column, value in equal.items() if value is not None}
    clauses = ["sequence > ?", *(f"{column} = ?" for column in filters)]
    if only_open:
        clauses.append("sequence IN (SELECT latest FROM open_episodes)")
    sql = f"SELECT sequence, body FROM alarms WHERE {' AND '.join(clauses)} ORDER BY sequence LIMIT ?"
    return database.query(sql, after, *filters.values(), limit)


def latest_alarms_of(database: Database, subject: str, until: float | None, limit: int) -> list[Alarm]:
    """One with no time of its own, such as that of a reset, was known when it was stored."""
    sql = (
        "SELECT body FROM alarms WHERE subject = ? AND coalesce(coalesce(at, stored_at) <= ?, 1)"
        f" AND NOT {IS_VOID} ORDER BY sequence DESC LIMIT ?"
    )
    return [Alarm.model_validate_json(body) for (body,) in database.query(sql, subject, until, limit)]


def count_open(database: Database) -> dict[tuple[str, str], int]:
    rows = database.query(
        "SELECT monitor, severity, count(*) FROM open_episodes JOIN alarms ON sequence = latest GROUP BY 1, 2"
    )
    return {(monitor, severity): count for monitor, severity, count in rows}


def alarms_by(database: Database, monitors: Sequence[str]) -> list[Alarm]:
    """All that these monitors have raised, oldest first."""
    places = ", ".join("?" * len(monitors))
    sql = f"SELECT body FROM alarms WHERE monitor IN ({places}) AND NOT {IS_VOID} ORDER BY sequence"
    return [Alarm.model_validate_json(body) for (body,) in database.query(sql, *monitors)]


def published(database: Database, episode: str) -> set[str]:
    """The statuses and the severities that an episode has had."""
    rows = database.query("SELECT status, severity FROM alarms WHERE episode = ?", episode)
    return {word for row in rows for word in row}
