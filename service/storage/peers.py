"""What `serve` needs to judge classes: their members' events, the date, and the episodes already published."""

import json
import sqlite3
import time
from collections.abc import Iterable, Iterator, Sequence

from service.alarms.model import Alarm, MonitorName
from service.events.base import Event, Stream
from service.events.control import Tick
from service.events.parse import parse_json
from service.storage.database import Database

LATEST_TICK = "latest_tick"
_SUBJECTS_AT_ONCE = 500
_CLOCK_ERROR = 86400.0
_OF_PEERS: tuple[MonitorName, ...] = ("bad_actor", "class_rate")


def note_ticks(connection: sqlite3.Connection, events: Iterable[Event]) -> None:
    """Of those that speak for all subjects. One from the future would stand for ever, so it is left out."""
    dates = [event.known_at or 0.0 for event in events if type(event) is Tick and event.subject is None]
    connection.executemany(
        "INSERT INTO marks VALUES (?, ?) ON CONFLICT DO UPDATE SET value = max(value, excluded.value)",
        [(LATEST_TICK, date) for date in dates if date < time.time() + _CLOCK_ERROR],
    )


def events_after(
    database: Database, sequence: int
) -> list[tuple[int, Stream, str, float | None, dict[str, str]]]:
    """The next few: each one's sequence, stream, subject, `known_at` and tags.

    A failure that was reported late has no `known_at` here, as it may show that its asset was in service earlier.
    """
    rows = database.query(
        "SELECT sequence, stream, subject,"
        " iif(stream = 'failures' AND json_extract(CAST(body AS TEXT), '$.reported') IS NOT NULL, NULL, known_at),"
        " json_extract(CAST(body AS TEXT), '$.tags') FROM events"
        " WHERE sequence > ? AND subject != '' ORDER BY 1 LIMIT 5000",
        sequence,
    )
    return [(row[0], Stream(row[1]), row[2], row[3], json.loads(row[4]) if row[4] else {}) for row in rows]


def events_of_members(database: Database, stream: Stream, subjects: list[str], until: int) -> Iterator[Event]:
    """Up to a sequence number, each subject's in order of arrival."""
    for first in range(0, len(subjects), _SUBJECTS_AT_ONCE):
        some = subjects[first : first + _SUBJECTS_AT_ONCE]
        sql = (
            f"SELECT body FROM events WHERE subject IN ({', '.join('?' * len(some))}) AND stream = ?"
            " AND sequence <= ? ORDER BY sequence"
        )
        yield from (parse_json(body) for (body,) in database.query(sql, *some, stream, until))


def save_members(database: Database, rows: list[tuple[str, str, str, str]]) -> None:
    """Each is a stream, a tag, a class and a subject. Their events are kept however old."""
    if rows:
        with database.transaction() as connection:
            connection.executemany("INSERT OR IGNORE INTO class_members VALUES (?, ?, ?, ?)", rows)


def known_classes(database: Database) -> list[tuple[str, str, str]]:
    return database.query("SELECT DISTINCT stream, tag, name FROM class_members")


def open_in_class(
    database: Database, tag: str, name: str, members: str | None, monitors: Sequence[MonitorName] = _OF_PEERS
) -> list[Alarm]:
    """`members` is `assets` or `products`, or None for the monitors of a class's readings."""
    rows = database.query(
        "SELECT body FROM open_episodes JOIN alarms ON sequence = latest"
        f" WHERE monitor IN ({', '.join('?' * len(monitors))})"
        " AND json_extract(CAST(body AS TEXT), '$.evidence.peers_by', '$.evidence.class', '$.evidence.members')"
        " = json_array(?, ?, ?)",
        *(*monitors, tag, name, members),
    )
    return [Alarm.model_validate_json(body) for (body,) in rows]


def save_comparisons(
    connection: sqlite3.Connection, key: tuple[str, str, str], members: dict[str, tuple[float, float]]
) -> None:
    """`key` is a stream, a tag and a class. Each member has its failures, and those expected at its class's rate."""
    connection.execute("DELETE FROM class_standings WHERE (stream, tag, name) = (?, ?, ?)", key)
    connection.executemany(
        "INSERT INTO class_standings VALUES (?, ?, ?, ?, ?, ?)",
        ((subject, *key, *figures) for subject, figures in members.items()),
    )


def comparisons_around(database: Database, subject: str) -> list[tuple[str, str, str, float, float]]:
    """The stream, class, name, failures and expected failures of every member of the classes that it is in."""
    return database.query(
        "SELECT s.stream, s.name, s.subject, s.observed, s.expected FROM class_members m"
        " JOIN class_standings own USING (stream, tag, name, subject) JOIN class_standings s USING (stream, tag, name)"
        " WHERE m.subject = ? ORDER BY 1, 2",
        subject,
    )
