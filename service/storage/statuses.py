"""The latest status of each series."""

import sqlite3
from collections.abc import Iterable

from service.alarms.model import SeriesKey, Status
from service.storage.database import Database


def save_statuses(connection: sqlite3.Connection, statuses: Iterable[Status]) -> None:
    connection.executemany(
        "INSERT INTO statuses VALUES (?, ?, ?, ?, ?)"
        " ON CONFLICT DO UPDATE SET phase = excluded.phase, body = excluded.body",
        ((*status.key, status.phase, status.to_json()) for status in statuses),
    )


def delete_statuses(connection: sqlite3.Connection, keys: Iterable[SeriesKey]) -> None:
    connection.executemany("DELETE FROM statuses WHERE stream = ? AND subject = ? AND sensor = ?", keys)


def page_of_statuses(
    database: Database, after: int, limit: int, subject: str | None
) -> list[tuple[int, bytes]]:
    where, values = ("", []) if subject is None else ("AND subject = ?", [subject])
    sql = f"SELECT rowid, body FROM statuses WHERE rowid > ? {where} ORDER BY rowid LIMIT ?"
    return database.query(sql, after, *values, limit)
