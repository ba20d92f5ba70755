"""Alarm transitions, each stored once, and the episodes that are open."""

import sqlite3
from collections.abc import Iterable

from service.alarms.model import Alarm
from service.storage.database import Database


def save_alarms(connection: sqlite3.Connection, alarms: Iterable[Alarm]) -> list[Alarm]:
    """Returns those that are new. A repeat changes nothing, so it cannot reopen a resolved episode."""
    new = []
    for alarm in alarms:
        inserted = connection.execute(
            "INSERT OR IGNORE INTO alarms VALUES (NULL, ?, ?, ?, ?, ?, ?, ?)",
            (
                alarm.id,
                alarm.episode,
                alarm.status,
                alarm.severity,
                alarm.monitor,
                alarm.subject,
                alarm.to_json(),
            ),
        )
        if inserted.rowcount:
            new.append(alarm)
            _refresh_episode(connection, alarm.episode)
    return new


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


def count_open(database: Database) -> dict[tuple[str, str], int]:
    rows = database.query(
        "SELECT monitor, severity, count(*) FROM open_episodes JOIN alarms ON sequence = latest GROUP BY 1, 2"
    )
    return {(monitor, severity): count for monitor, severity, count in rows}
