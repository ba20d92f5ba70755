"""Failure, warranty and fleet events, kept so that a subject's page can be drawn as of any date, and classes judged."""

import sqlite3
import time
from collections.abc import Iterable
from typing import Any

from service.alarms.model import SeriesKey
from service.config.model import Config
from service.events.base import Event, Stream
from service.events.control import Tick
from service.events.parse import parse_json
from service.lives import Life, asset_rule, lives_of, since_retired
from service.storage.database import Database


def save_events(connection: sqlite3.Connection, events: Iterable[tuple[Stream, Event, str | None]]) -> None:
    """Each comes with where it was first read, if it may come twice."""
    now = time.time()
    rows = (
        (stream, event.subject, event.known_at, origin, now, event.to_json())
        for stream, event, origin in events
        if stream is not Stream.READINGS and event.subject is not None
    )
    connection.executemany("INSERT OR IGNORE INTO events VALUES (NULL, ?, ?, ?, ?, ?, ?)", rows)


def forget_refused(connection: sqlite3.Connection, events: Iterable[Event]) -> None:
    """The row stays, since its number is in use, but it is no longer any subject's."""
    connection.executemany(
        "UPDATE events SET subject = '' WHERE sequence = (SELECT max(sequence) FROM events"
        " WHERE subject = ? AND body = ?)",
        ((event.subject, event.to_json()) for event in events),
    )


def events_of(database: Database, key: SeriesKey, until: float | None, latest: int = -1) -> list[Event]:
    """In order of arrival: all, or so many of the `latest` that are not planned work.

    One with no time of its own was known when it arrived.
    """
    kinds = "" if latest < 0 else " AND json_extract(CAST(body AS TEXT), '$.type') != 'work'"
    rows = database.query(
        (
            "SELECT body FROM events WHERE stream = ? AND subject = ? AND "
            f"coalesce(known_at, stored_at) <= ?{kinds} ORDER BY sequence DESC LIMIT ?"
        ),
        *(key.stream, key.subject, 1e18 if until is None else until, latest),
    )
    return [parse_json(body) for (body,) in reversed(rows)]


def lives_of_asset(
    database: Database, config: Config, asset: str, until: float | None, latest: int = -1
) -> list[Life]:
    """Those of the machine that had the name then, and not of any that was retired before it."""
    events = since_retired(events_of(database, SeriesKey(Stream.FAILURES, asset), until, latest))
    return lives_of(events, asset_rule(config, asset))


def failure_logs(database: Database) -> dict[str, list[Event]]:
    """Each asset's events, in order of arrival."""
    logs: dict[str, list[Event]] = {}
    sql = "SELECT subject, body FROM events WHERE stream = ? AND subject != '' ORDER BY sequence"
    for asset, body in database.query(sql, Stream.FAILURES):
        logs.setdefault(asset, []).append(parse_json(body))
    return logs


def log_stamps(database: Database) -> dict[str, tuple[int, int]]:
    """For each asset with a log, in order of name, something that changes whenever that does."""
    sql = "SELECT subject, max(sequence), count(*) FROM events WHERE stream = ? AND subject != '' GROUP BY 1 ORDER BY 1"
    return {asset: (latest, count) for asset, latest, count in database.query(sql, Stream.FAILURES)}


def latest_numbers(database: Database, subject: str, stream: Stream, kind: str, limit: int) -> list[Any]:
    """Of a subject's latest events of one type: the time, usage, count, period and failures."""
    fields = ", ".join(
        f"json_extract(CAST(body AS TEXT), '$.{name}')" for name in ("usage", "count", "period", "failures")
    )
    return database.query(
        f"SELECT known_at, {fields} FROM events WHERE subject = ? AND stream = ?"
        " AND json_extract(CAST(body AS TEXT), '$.type') = ? ORDER BY sequence DESC LIMIT ?",
        *(subject, stream, kind, limit),
    )


def forget_old(connection: sqlite3.Connection, events_before: float, snapshots_before: float) -> None:
    """A sensor's newest snapshot stays, however old. So do the events of a class or of a machine that has readings,
    and the last, whose number is in use.
    """
    connection.execute(
        "DELETE FROM events AS e WHERE stored_at < ? AND sequence < (SELECT max(sequence) FROM events)"
        " AND NOT EXISTS (SELECT 1 FROM class_members WHERE subject = e.subject AND stream = e.stream)"
        " AND NOT (stream = 'failures' AND subject IN (SELECT subject FROM summarised))",
        (events_before,),
    )
    connection.execute(
        "DELETE FROM snapshots AS s WHERE stored_at < ? AND stored_at <"
        " (SELECT max(stored_at) FROM snapshots WHERE subject = s.subject AND sensor = s.sensor)",
        (snapshots_before,),
    )


def note_backfill(connection: sqlite3.Connection, events: Iterable[Event]) -> None:
    """Remember whose history is being loaded just now."""
    subjects = {event.subject for event in events if event.backfill and type(event) is not Tick} - {None}
    now = time.time()
    connection.executemany(
        "INSERT OR REPLACE INTO backfills VALUES (?, ?, NULL)", ((subject, now) for subject in subjects)
    )


def note_caught_up(connection: sqlite3.Connection, subjects: Iterable[str], now: float) -> None:
    """That these have been told the date since their history last grew."""
    connection.executemany(
        "INSERT INTO backfills VALUES (?, 0, ?) ON CONFLICT DO UPDATE SET caught_up = excluded.caught_up",
        ((subject, now) for subject in subjects),
    )


def not_caught_up(database: Database, settled: float) -> list[str]:
    """Those whose history has not grown since then."""
    sql = "SELECT subject FROM backfills WHERE caught_up IS NULL AND at <= ? LIMIT 5000"
    return [subject for (subject,) in database.query(sql, settled)]
