"""Each machine's latest outlook at its own horizon, by which the overview is ranked."""

import sqlite3
from collections.abc import Iterable, Sequence

from service.alarms.model import Status
from service.outlook.card import MachineOutlook
from service.storage.cases.filing import refresh
from service.storage.database import Database

WORTH_LISTING = 0.2
"""The chance of failing from which a machine is named among the likeliest."""


def save_outlooks(
    connection: sqlite3.Connection, rows: Sequence[MachineOutlook], gone: Iterable[str]
) -> None:
    """A case has its machine's time left only where that rests on the sensors. Age says nothing of a fault."""
    changed = {*gone, *(row.asset for row in rows)}
    connection.executemany("DELETE FROM outlooks WHERE subject = ?", ((name,) for name in changed))
    connection.executemany(
        "INSERT INTO outlooks VALUES (?, ?, ?, ?)",
        (
            (
                row.asset,
                row.chance,
                row.remaining.median if row.basis == "lives" else None,
                row.model_dump_json(),
            )
            for row in rows
            if row.basis != "none"
        ),
    )
    for case, subject in connection.execute("SELECT id, subject FROM cases WHERE is_open = 1").fetchall():
        if subject in changed:
            refresh(connection, case)


def subjects_with_outlooks(database: Database) -> set[str]:
    return {subject for (subject,) in database.query("SELECT subject FROM outlooks")}


def outlook_of(database: Database, subject: str) -> MachineOutlook | None:
    rows = database.query("SELECT body FROM outlooks WHERE subject = ?", subject)
    return MachineOutlook.model_validate_json(rows[0][0]) if rows else None


def likeliest(database: Database, most: int, least_chance: float = 0.0) -> list[MachineOutlook]:
    rows = database.query(
        "SELECT body FROM outlooks WHERE chance >= ? ORDER BY min(chance, 0.99) DESC,"
        " json_extract(body, '$.remaining.median'), subject LIMIT ?",
        *(least_chance, most),
    )
    return [MachineOutlook.model_validate_json(body) for (body,) in rows]


def expected_failures(database: Database) -> list[tuple[str, float]]:
    """By class."""
    return database.query(
        "SELECT json_extract(body, '$.class_name'), total(chance) FROM outlooks WHERE chance IS NOT NULL GROUP BY 1"
    )


def nearing_limits(database: Database) -> list[Status]:
    rows = database.query(
        "SELECT body FROM statuses WHERE (subject, stream, sensor) IN (SELECT a.subject, 'readings', a.sensor"
        " FROM case_episodes e JOIN alarms a ON sequence = told WHERE is_open = 1 AND time_left IS NOT NULL)"
    )
    return [Status.model_validate_json(body) for (body,) in rows]
