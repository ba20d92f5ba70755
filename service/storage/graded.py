"""Drift alarms as their sensors raised them. Those of a machine that has a class wait here for it to grade them."""

import json
import sqlite3
import time
from collections.abc import Collection, Iterable, Sequence

from service.alarms.model import Alarm, MonitorName
from service.config.model import Config
from service.events.base import Stream
from service.events.fields import seconds_of
from service.outlook.judge import is_graded
from service.peers.classes import class_of
from service.storage.alarms import save_alarms
from service.storage.database import Database

PATIENCE, PATIENCE_WITH_HISTORY = 30.0, 900.0
"""Seconds after which an alarm that has not been graded is stored as it was raised."""
OF_READINGS: tuple[MonitorName, ...] = ("drift", "failure_risk", "unlike_siblings")
_LIVE = 2 * 86400.0


def is_history(backfill: bool, at: float | None, now: float) -> bool:
    """Whether more is likely to be on its way at once, so that it is worth waiting for the rest."""
    return backfill or (at is not None and now - at > _LIVE)


def save_raised(connection: sqlite3.Connection, config: Config, alarms: Iterable[Alarm]) -> None:
    """Those of the monitors. The events that caused them must have been stored."""
    now, passing, classed = time.time(), list[Alarm](), dict[str, bool]()
    for alarm in alarms:
        if not is_graded(alarm):
            passing.append(alarm)
            continue
        if not classed.get(alarm.subject):
            classed[alarm.subject] = bool(config.service.keep_readings) and _may_have_a_class(
                connection, config, alarm
            )
        patience = (
            PATIENCE_WITH_HISTORY if is_history(alarm.backfill, seconds_of(alarm.time), now) else PATIENCE
        )
        is_new = connection.execute(
            "INSERT OR IGNORE INTO raised_drifts VALUES (NULL, ?, ?, ?, ?, ?)",
            (alarm.id, alarm.subject, now if classed[alarm.subject] else None, patience, alarm.to_json()),
        ).rowcount
        if is_new and not classed[alarm.subject]:
            passing.append(alarm)
    save_alarms(connection, passing)


def _may_have_a_class(connection: sqlite3.Connection, config: Config, alarm: Alarm) -> bool:
    logged = connection.execute(
        "SELECT DISTINCT json_extract(CAST(body AS TEXT), '$.tags') FROM events WHERE subject = ?1 AND stream = ?2"
        " UNION SELECT json_object(name, value) FROM series_tags WHERE subject = ?1",
        (alarm.subject, Stream.FAILURES),
    )
    tags = [alarm.tags, *(json.loads(each) for (each,) in logged if each)]
    return any(class_of(config, Stream.FAILURES, alarm.subject, each) for each in tags)


def raised_after(database: Database, sequence: int) -> list[tuple[int, str, bool | None]]:
    """Each one's number and subject, and whether it is history."""
    sql = "SELECT sequence, subject, patience > ? FROM raised_drifts WHERE sequence > ? ORDER BY 1"
    return database.query(sql, PATIENCE, sequence)


def raised_on(database: Database, subject: str, after: int, until: int) -> list[Alarm]:
    sql = "SELECT body FROM raised_drifts WHERE subject = ? AND sequence > ? AND sequence <= ? ORDER BY sequence"
    return [Alarm.model_validate_json(body) for (body,) in database.query(sql, subject, after, until)]


def released_after(database: Database, sequence: int) -> set[str]:
    """The machines of which a later alarm has gone out as it was raised."""
    sql = "SELECT subject FROM raised_drifts WHERE sequence > ? AND waiting_since IS NULL"
    return {subject for (subject,) in database.query(sql, sequence)}


def waiting_among(database: Database, subjects: Collection[str]) -> list[str]:
    sql = "SELECT DISTINCT subject FROM raised_drifts WHERE waiting_since IS NOT NULL"
    return sorted({subject for (subject,) in database.query(sql)}.intersection(subjects)) if subjects else []


def mark_graded(connection: sqlite3.Connection, subjects: Sequence[str], until: int) -> None:
    connection.execute(
        "UPDATE raised_drifts SET waiting_since = NULL WHERE waiting_since IS NOT NULL AND sequence <= ?"
        " AND subject IN (SELECT value FROM json_each(?))",
        (until, json.dumps(subjects)),
    )


def release_overdue(database: Database, now: float, listening_since: float) -> None:
    """So that none is lost to a class that cannot be judged. A machine's go together, to stay in order."""
    overdue = (
        "waiting_since IS NOT NULL AND subject IN"
        " (SELECT subject FROM raised_drifts WHERE waiting_since IS NOT NULL AND max(waiting_since, ?) + patience <= ?)"
    )
    if database.query(f"SELECT 1 FROM raised_drifts WHERE {overdue} LIMIT 1", listening_since, now):
        with database.transaction() as connection:
            rows = connection.execute(
                f"UPDATE raised_drifts SET waiting_since = NULL WHERE {overdue} RETURNING sequence, body",
                (listening_since, now),
            )
            save_alarms(connection, [Alarm.model_validate_json(body) for _, body in sorted(rows)])


def classes_in_alarm(database: Database) -> list[tuple[str, str]]:
    """The tag and name of each whose readings raised or graded an episode that is open."""
    tag, name = (f"json_extract(CAST(body AS TEXT), '$.evidence.{each}')" for each in ("peers_by", "class"))
    return database.query(
        f"SELECT DISTINCT {tag}, {name} FROM open_episodes JOIN alarms ON sequence = latest"
        f" WHERE monitor IN (?, ?, ?) AND {tag} IS NOT NULL",
        *OF_READINGS,
    )
