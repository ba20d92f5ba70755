"""Copying the database while it is in use, and putting a copy back. A backup is a SQLite file, whatever it is of."""

import sqlite3
import tempfile
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

from sqlalchemy import Boolean, Table, exists, func, select

from service.config.settings import Settings
from service.errors import InputError
from service.storage.cases.filing import file_earlier_alarms
from service.storage.database import Connection, Database, StorageError
from service.storage.opening import open_database
from service.storage.recovery import note_restored
from service.storage.sql import insert
from service.storage.sqlite import FILE_NAME, SqliteDatabase
from service.storage.tables import KEPT_BY_TRIGGERS, METADATA, PASSING

_COPIED = [table for table in METADATA.tables.values() if table not in (*KEPT_BY_TRIGGERS, *PASSING)]


def back_up(settings: Settings, target: Path) -> None:
    """A consistent copy of what was committed when it began. `serve` goes on meanwhile."""
    if not (settings.database or (settings.data / FILE_NAME).is_file()):
        raise InputError(f"{settings.data} holds no Forewarn database; name it with --data or --database")
    if target.exists():
        raise InputError(f"{target} exists already")
    try:
        with tempfile.TemporaryDirectory(prefix=f"{target.name}.partial-", dir=target.parent) as folder:
            partial = Path(folder) / FILE_NAME
            if settings.database:
                _dump(settings, Path(folder))
            else:
                with closing(sqlite3.connect(settings.data / FILE_NAME)) as source:
                    _copy_file(source, partial)
            with closing(sqlite3.connect(partial)) as copy:
                copy.execute("PRAGMA journal_mode = DELETE")
            partial.replace(target)
    except (sqlite3.Error, OSError) as error:
        raise InputError(f"cannot write {target}: {getattr(error, 'strerror', error)}") from None


def _dump(settings: Settings, folder: Path) -> None:
    with closing(open_database(settings)) as source, closing(SqliteDatabase(folder)) as copy:
        if not _holds_rows(source):
            raise InputError(f"{source.place} holds nothing of Forewarn's under that name; check --database")
        _copy_rows(source, copy)


def restore(backup: Path, settings: Settings) -> None:
    """From a backup, or from a data folder. Only where there is no database yet, so that nothing is overwritten."""
    folder = settings.data
    if settings.database:
        with closing(open_database(settings)) as database, _upgraded(backup) as source:
            _copy_rows(source, database)
    elif (folder / FILE_NAME).exists():
        raise InputError(f"{folder} holds a database already; move it away, or restore into another --data")
    else:
        with (
            _upgraded(backup) as source,
            closing(SqliteDatabase(folder)) as database,
            closing(sqlite3.connect(source.path)) as file,
        ):
            _copy_file(file, database.path)


@contextmanager
def _upgraded(backup: Path) -> Iterator[SqliteDatabase]:
    """A copy in today's format. The backup itself is left as it is."""
    path = backup / FILE_NAME if backup.is_dir() else backup
    with tempfile.TemporaryDirectory(prefix="forewarn-", ignore_cleanup_errors=True) as name:
        folder = Path(name)
        try:
            with closing(sqlite3.connect(f"{path.resolve().as_uri()}?mode=ro", uri=True)) as source:
                source.execute("SELECT count(*) FROM series, marks WHERE 0")
                if source.execute("PRAGMA quick_check").fetchone() != ("ok",):
                    raise sqlite3.DatabaseError("it is damaged")
                _copy_file(source, folder / FILE_NAME)
            database = SqliteDatabase(folder)
        except (sqlite3.Error, StorageError) as error:
            cause = (
                str(error).replace(str(folder / FILE_NAME), "it")
                if path.exists()
                else "there is no such file"
            )
            raise InputError(f"{path} is not a usable backup: {cause}") from None
        with closing(database):
            file_earlier_alarms(database)
            with database.transaction() as connection:
                note_restored(connection)
            yield database


def _copy_file(source: sqlite3.Connection, path: Path) -> None:
    with closing(sqlite3.connect(path)) as copy:
        source.backup(copy)


def _holds_rows(database: Database) -> bool:
    return bool(database.value(lambda: select(exists(select(METADATA.tables["marks"])))))


def _copy_rows(source: Database, target: Database) -> None:
    """In one transaction, with their numbers: cursors, and people's links, refer to those."""
    with source.snapshot(), target.transaction() as connection:
        if _holds_rows(target):  # Every `serve` leaves a mark as it starts.
            raise InputError(
                f"{target.place} has been used by Forewarn already; restore into an empty database"
            )
        for table in _COPIED:
            _copy_table(source, connection, table)
        last = source.last_numbers()
        for table in _COPIED:
            for column in (column for column in table.c if column.identity):
                highest = connection.value(lambda: select(func.max(column))) or 0  # noqa: B023
                if highest := max(highest, last.get(table.name, 0)):
                    target.number_from(connection, table.name, column.name, highest)


def _copy_table(source: Database, connection: Connection, table: Table) -> None:
    flags = [place for place, column in enumerate(table.c) if isinstance(column.type, Boolean)]

    def typed(row: tuple[Any, ...]) -> list[Any]:
        values = list(row)
        for place in flags:
            values[place] = bool(values[place])
        return values

    connection.run_many(
        lambda *row: insert(table, **dict(zip(table.c.keys(), row, strict=True))),
        map(typed, source.scan(lambda: select(table))),
    )
