"""The state of the monitors that run inside `serve`, and the journal of events that it does not yet hold."""

from collections.abc import Iterable, Iterator

from sqlalchemy import delete, select

from service.alarms.model import SeriesKey
from service.storage import tables as t
from service.storage.database import Connection, Database
from service.storage.sql import insert, replace


def stored_series(database: Database) -> Iterator[tuple[SeriesKey, bytes]]:
    return ((SeriesKey.decode(key), state) for key, state in database.scan(lambda: select(t.series)))


def save_series(connection: Connection, states: Iterable[tuple[SeriesKey, bytes]]) -> None:
    connection.run_many(
        lambda *row: replace(t.series, *row), ((key.encode(), state) for key, state in states)
    )


def delete_series(connection: Connection, keys: Iterable[SeriesKey]) -> None:
    connection.run_many(lambda key: delete(t.series).filter_by(key=key), ((key.encode(),) for key in keys))


def journal(database: Database) -> Iterator[tuple[int, bytes]]:
    """Each batch's first offset, and its events as lines."""
    return database.scan(lambda: select(t.journal).order_by(t.journal.c.first_offset))


def add_to_journal(connection: Connection, first_offset: int, lines: bytes) -> None:
    connection.run(lambda *row: insert(t.journal, *row), first_offset, lines)


def clear_journal(connection: Connection) -> None:
    connection.run(lambda: delete(t.journal))
