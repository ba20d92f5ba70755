"""The loads of history, and what each brought to each series."""

import sqlite3
import time
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import NamedTuple

import msgspec

from service.alarms.model import SeriesKey
from service.events.base import Stream
from service.storage.database import Database

Name = str | float
"""A record's name in its series: its id, a fleet's period with its figures, or a reading's time or usage."""

IS_VOID = "episode IN (SELECT episode FROM case_episodes WHERE case_id IN void_cases)"
"""Of an alarm that only an undone load raised."""


class Load(NamedTuple):
    number: int
    at: float
    who: str | None
    files: list[str]
    summary: str | None
    """None while it runs, or if it was cut short."""
    undone_at: float | None
    undone_by: str | None


def begin_load(connection: sqlite3.Connection, files: Sequence[str], who: str | None) -> int:
    sql = "INSERT INTO loads (at, who, files) VALUES (?, ?, ?) RETURNING sequence"
    return int(connection.execute(sql, (time.time(), who, "\n".join(files))).fetchone()[0])


def save_names(
    connection: sqlite3.Connection, load: int, names: Mapping[SeriesKey, list[Name]], begun: set[SeriesKey]
) -> None:
    connection.executemany(
        "INSERT INTO loaded VALUES (?, ?, ?, ?, ?, ?)",
        (
            (load, *key, key in begun, zlib.compress(msgspec.msgpack.encode(own), 1))
            for key, own in names.items()
        ),
    )


def end_load(connection: sqlite3.Connection, load: int, summary: str) -> None:
    """One that brought nothing is not worth listing."""
    connection.execute("UPDATE loads SET summary = ? WHERE sequence = ?", (summary, load))
    connection.execute(
        "DELETE FROM loads WHERE sequence = ? AND sequence NOT IN (SELECT load FROM loaded)", (load,)
    )


def forget_load(connection: sqlite3.Connection, load: int) -> None:
    connection.execute("DELETE FROM loaded WHERE load = ?", (load,))
    connection.execute("DELETE FROM loads WHERE sequence = ?", (load,))


def _loads(database: Database, rest: str, *values: int) -> list[Load]:
    rows = database.query(f"SELECT * FROM loads {rest}", *values)
    return [Load(*row)._replace(files=row[3].split("\n")) for row in rows]


def latest_loads(database: Database, skip: int, limit: int) -> tuple[list[Load], int]:
    ((total,),) = database.query("SELECT count(*) FROM loads")
    return _loads(database, "ORDER BY sequence DESC LIMIT ? OFFSET ?", limit, skip), total


def load_numbered(database: Database, number: int) -> Load | None:
    return next(iter(_loads(database, "WHERE sequence = ?", number)), None)


def series_of_load(database: Database, load: int) -> list[SeriesKey]:
    rows = database.query(
        "SELECT DISTINCT stream, subject, sensor FROM loaded WHERE load = ? ORDER BY 2", load
    )
    return [SeriesKey(Stream(stream), subject, sensor) for stream, subject, sensor in rows]


def names_by_load(database: Database, key: SeriesKey) -> dict[int, set[Name]]:
    """Of the loads that stand."""
    found: dict[int, set[Name]] = defaultdict(set)
    sql = "SELECT load, names FROM loaded WHERE (stream, subject, sensor) = (?, ?, ?) AND names IS NOT NULL"
    for load, names in database.query(sql, *key):
        found[load].update(msgspec.msgpack.decode(zlib.decompress(names)))
    return dict(found)


def was_begun_by_a_load(database: Database, key: SeriesKey) -> bool:
    return bool(
        database.query("SELECT 1 FROM loaded WHERE (stream, subject, sensor) = (?, ?, ?) AND began", *key)
    )


def mark_undone(connection: sqlite3.Connection, load: int, who: str | None) -> None:
    connection.execute("UPDATE loaded SET names = NULL WHERE load = ?", (load,))
    connection.execute(
        "UPDATE loads SET undone_at = ?, undone_by = ? WHERE sequence = ?", (time.time(), who, load)
    )


def forget_subject(connection: sqlite3.Connection, subject: str) -> None:
    """So that undoing an old load cannot touch a later machine of the same name."""
    connection.execute("DELETE FROM loaded WHERE subject = ?", (subject,))


def void_cases(connection: sqlite3.Connection, subject: str, episodes: Iterable[str]) -> None:
    """Those that have no other episode, and that no one has worked on."""
    connection.execute(
        "INSERT OR IGNORE INTO void_cases SELECT case_id FROM case_episodes WHERE case_id IN"
        " (SELECT case_id FROM case_episodes WHERE subject = ?) AND case_id NOT IN"
        " (SELECT case_id FROM case_log WHERE subject = ?1 AND case_id IS NOT NULL)"
        " GROUP BY 1 HAVING min(episode IN (SELECT value FROM json_each(?)))",
        (subject, msgspec.json.encode(list(episodes)).decode()),
    )


def episodes_from_history(database: Database, key: SeriesKey, since: float, only_ended: bool) -> list[str]:
    """Those that loaded history has opened since then."""
    rows = database.query(
        "SELECT e.episode FROM case_episodes e JOIN alarms a ON a.sequence = first WHERE e.subject = ? AND backfill"
        " AND coalesce(sensor, '') = ? AND stored_at >= ? AND NOT (? AND is_open)",
        *(key.subject, key.sensor, since, only_ended),
    )
    return [episode for (episode,) in rows]
