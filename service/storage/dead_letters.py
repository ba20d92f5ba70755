"""The dead letters of `serve` without a broker."""

import sqlite3
from collections.abc import Iterable

from service.events.dead_letter import DeadLetter
from service.storage.database import Database


def save_dead_letters(connection: sqlite3.Connection, letters: Iterable[DeadLetter]) -> None:
    connection.executemany(
        "INSERT INTO dead_letters VALUES (NULL, ?, ?, ?, ?, ?)",
        ((letter.origin, letter.cause, letter.reason, letter.value, letter.envelope) for letter in letters),
    )


def page_of_dead_letters(database: Database, after: int, limit: int) -> list[tuple[int, DeadLetter]]:
    rows = database.query(
        "SELECT sequence, value, origin, cause, reason, envelope FROM dead_letters"
        " WHERE sequence > ? ORDER BY 1 LIMIT ?",
        after,
        limit,
    )
    return [(sequence, DeadLetter(*fields)) for sequence, *fields in rows]
