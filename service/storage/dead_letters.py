"""The dead letters of `serve` without a broker."""

from collections.abc import Iterable

from sqlalchemy import delete, func, select

from service.events.dead_letter import DeadLetter
from service.storage import tables as t
from service.storage.database import Connection, Database
from service.storage.sql import insert

_D = t.dead_letters.c


def save_dead_letters(connection: Connection, letters: Iterable[DeadLetter]) -> None:
    connection.run_many(
        lambda *row: insert(t.dead_letters, *row),
        ((letter.origin, letter.cause, letter.reason, letter.value, letter.envelope) for letter in letters),
    )


def page_of_dead_letters(database: Database, after: int, limit: int) -> list[tuple[int, DeadLetter]]:
    rows = database.rows(
        lambda after, limit: (
            select(_D.sequence, _D.value, _D.origin, _D.cause, _D.reason, _D.envelope)
            .where(_D.sequence > after)
            .order_by(_D.sequence)
            .limit(limit)
        ),
        *(after, limit),
    )
    return [(sequence, DeadLetter(*fields)) for sequence, *fields in rows]


def last_dead_letter(database: Database) -> int:
    return database.value(lambda: select(func.max(_D.sequence))) or 0


def delete_dead_letters(connection: Connection, until: int) -> None:
    connection.run(lambda until: delete(t.dead_letters).where(_D.sequence <= until), until)
