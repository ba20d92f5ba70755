"""What is waiting to be delivered, and what each target has been told."""

import sqlite3
from typing import NamedTuple

from service.alarms.model import Alarm
from service.storage.database import Database


class Notification(NamedTuple):
    sequence: int
    target: str
    alarm: Alarm
    queued_at: float
    attempts: int
    error: str | None
    failed: bool
    ticket: str
    """Notifications of one ticket go out in order. It is the episode, or for a case or a digest, a name of its own."""
    due: float


_COLUMNS = (
    "o.sequence, o.target, coalesce(o.body, a.body), queued_at, attempts, error, "
    "failed, o.episode, due FROM outbox o LEFT JOIN alarms a ON a.id = o.alarm"
)


def _notification(row: tuple[int, str, bytes, float, int, str | None, int, str, float]) -> Notification:
    return Notification(row[0], row[1], Alarm.model_validate_json(row[2]), *row[3:6], bool(row[6]), *row[7:])


def enqueue(
    connection: sqlite3.Connection, target: str, alarm: Alarm, now: float, ticket: str | None = None
) -> None:
    """Give `ticket` for what was made for this target, and is not among the stored alarms."""
    connection.execute(
        "INSERT INTO outbox (target, episode, alarm, queued_at, body) VALUES (?, ?, ?, ?, ?)",
        (target, ticket or alarm.episode, alarm.id, now, alarm.to_json() if ticket else None),
    )
    connection.execute(
        (
            "INSERT INTO tickets (target, episode, queued) VALUES (?, ?, ?) "
            "ON CONFLICT DO UPDATE SET queued = excluded.queued"
        ),
        (target, ticket or alarm.episode, alarm.id),
    )


def rename_ticket(connection: sqlite3.Connection, target: str, old: str, new: str) -> None:
    for table in ("outbox", "tickets"):
        connection.execute(
            f"UPDATE {table} SET episode = ? WHERE target = ? AND episode = ?", (new, target, old)
        )


def last_queued(connection: sqlite3.Connection, target: str, episode: str) -> str | None:
    """The id of the episode's latest transition that this target has been or will be told."""
    row = connection.execute(
        "SELECT queued FROM tickets WHERE target = ? AND episode = ?", (target, episode)
    ).fetchone()
    return row[0] if row else None


def next_notification(database: Database, target: str, now: float) -> Notification | None:
    """The oldest that is due, and has no earlier one of its episode before it."""
    rows = database.query(
        f"SELECT {_COLUMNS} WHERE o.target = ? AND NOT failed AND due <= ? AND NOT EXISTS (SELECT 1 FROM outbox e"
        " WHERE e.target = o.target AND e.episode = o.episode AND e.sequence < o.sequence) ORDER BY o.sequence LIMIT 1",
        *(target, now),
    )
    return _notification(rows[0]) if rows else None


def delivered(connection: sqlite3.Connection, notification: Notification) -> None:
    ticket = (notification.target, notification.ticket)
    ((body,),) = connection.execute(
        "DELETE FROM outbox WHERE sequence = ? RETURNING body", (notification.sequence,)
    ).fetchall()
    if notification.alarm.status == "resolved":
        own = "WHERE target = ? AND episode = ?"
        connection.execute(f"DELETE FROM tickets {own} AND queued = ?", (*ticket, notification.alarm.id))
        connection.execute(f"UPDATE tickets SET told = NULL, body = NULL {own}", ticket)  # It opens again.
    else:
        connection.execute(
            "UPDATE tickets SET told = ?3, told_at = ?4, body = ?5 WHERE target = ?1 AND episode = ?2",
            (*ticket, notification.alarm.id, notification.queued_at, body),
        )


def postpone(
    connection: sqlite3.Connection, notification: Notification, error: str, due: float, failed: bool
) -> None:
    connection.execute(
        "UPDATE outbox SET attempts = attempts + 1, error = ?, due = ?, failed = ? WHERE sequence = ?",
        (error, due, failed, notification.sequence),
    )


def hasten(connection: sqlite3.Connection, target: str, after: int) -> int:
    """End the back-off of the notifications that follow sequence number `after`. Returns the number of the last."""
    rows = connection.execute(
        "UPDATE outbox SET due = 0 WHERE target = ? AND sequence > ? AND due AND NOT failed RETURNING sequence",
        (target, after),
    )
    return max((sequence for (sequence,) in rows), default=after)


def told(database: Database, target: str, episode: str | None = None) -> list[tuple[Alarm, float]]:
    """The open alarms that a target holds, and since when."""
    where, values = ("", []) if episode is None else ("AND t.episode = ?", [episode])
    rows = database.query(
        "SELECT coalesce(t.body, a.body), told_at FROM tickets t LEFT JOIN alarms a ON id = told"
        f" WHERE target = ? AND told IS NOT NULL {where}",
        target,
        *values,
    )
    return [(Alarm.model_validate_json(body), since) for body, since in rows]


def waiting(database: Database, limit: int) -> list[Notification]:
    return [
        _notification(row)
        for row in database.query(f"SELECT {_COLUMNS} ORDER BY failed DESC, o.sequence LIMIT ?", limit)
    ]


def backlog(database: Database) -> dict[str, tuple[int, int, float]]:
    """By target: how many are pending, how many have failed, and when the oldest was queued."""
    rows = database.query(
        "SELECT target, sum(NOT failed), sum(failed), min(queued_at) FROM outbox GROUP BY 1"
    )
    return {target: (pending, failed, oldest) for target, pending, failed, oldest in rows}


def retry(connection: sqlite3.Connection, target: str, now: float) -> int:
    connection.execute(
        "DELETE FROM marks WHERE name IN (?, ?)", (disabled_mark(target), resting_mark(target))
    )
    return connection.execute(
        "UPDATE outbox SET queued_at = iif(failed, ?, queued_at), failed = 0, due = 0, attempts = 0 WHERE target = ?",
        (now, target),
    ).rowcount


def disabled_mark(target: str) -> str:
    return f"disabled/{target}"


def resting_mark(target: str) -> str:
    """Holds the time until which it has asked not to be called."""
    return f"resting/{target}"
