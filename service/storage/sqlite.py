"""The database as one file, which one process has to itself."""

import sqlite3
import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout
from sqlalchemy import column, create_engine, delete, select, table
from sqlalchemy import insert as plain_insert
from sqlalchemy.dialects import sqlite
from sqlalchemy.exc import DBAPIError
from sqlalchemy.pool import NullPool

from service.errors import InputError
from service.storage import migrations
from service.storage.database import Connection, Database, StorageError
from service.storage.migrations.early import SCRIPTS
from service.storage.sql import Compiler, Query

FILE_NAME = "forewarn.sqlite3"
COMPILER = Compiler(sqlite.dialect(paramstyle="named"), "?")
_WITH_REVISIONS = len(SCRIPTS) + 1
"""The `user_version` of a file that Alembic keeps. It stops a release that knows only the scripts."""
_NUMBERS = table("sqlite_sequence", column("name"), column("seq"))


def lock_folder(folder: Path) -> FileLock:
    lock = FileLock(folder / "lock", thread_local=False)
    try:
        folder.mkdir(parents=True, exist_ok=True)
        lock.acquire(blocking=False)
    except Timeout:
        raise InputError(f"{folder} is in use by another forewarn serve; stop it, or change --data") from None
    except OSError as error:
        raise InputError(f"cannot use {folder} as the data folder: {error.strerror}") from None
    return lock


class SqliteDatabase(Database):
    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        super().__init__(str(self.path))
        self._read_lock, self._folder_lock = threading.RLock(), lock_folder(folder)
        try:
            self._upgrade()
            self._writer, self._reader = self._connect(), self._connect()
        except (sqlite3.Error, DBAPIError) as error:
            raise StorageError(f"cannot open {self.path}: {getattr(error, 'orig', error)}") from error
        self._writing, self._reading = Connection(self._writer, COMPILER), Connection(self._reader, COMPILER)

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(
            self.path, isolation_level=None, check_same_thread=False, cached_statements=512
        )
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        return connection

    def _upgrade(self) -> None:
        with create_engine("sqlite://", creator=self._connect, poolclass=NullPool).connect() as connection:
            own: Any = connection.connection.driver_connection
            (version,) = own.execute("PRAGMA user_version").fetchone()
            if version > _WITH_REVISIONS:
                raise StorageError(f"{self.path} was written by a newer Forewarn (format {version}): upgrade")
            for number, script in enumerate(SCRIPTS[version:], version + 1):
                own.executescript(f"BEGIN; {script}; PRAGMA user_version = {number}; COMMIT")
            if migrations.revision_of(connection) != migrations.HEAD:
                connection.exec_driver_sql("BEGIN IMMEDIATE")
                migrations.upgrade(connection, self.place)
                connection.exec_driver_sql(f"PRAGMA user_version = {_WITH_REVISIONS}")
                connection.commit()

    @contextmanager
    def _transaction(self) -> Iterator[Connection]:
        try:
            self._writer.execute("BEGIN IMMEDIATE")
            yield self._writing
            self._writer.execute("COMMIT")
        except sqlite3.Error as error:
            raise StorageError(f"cannot write to {self.path}: {error}") from error
        finally:
            if self._writer.in_transaction:
                self._writer.execute("ROLLBACK")

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        with self._read_lock:
            self._reader.execute("SAVEPOINT snapshot")
            try:
                yield
            finally:
                self._reader.execute("RELEASE snapshot")

    def rows(self, query: Query, *values: object) -> list[Any]:
        with self._read_lock:
            return self._reading.rows(query, *values)

    def scan(self, query: Query, *values: object) -> Iterator[Any]:
        compiled = COMPILER(query, len(values))
        with self._read_lock:
            yield from self._reader.execute(compiled.sql, compiled.among(values))

    def last_numbers(self) -> dict[str, int]:
        return dict(self.rows(lambda: select(_NUMBERS)))

    def number_from(self, connection: Connection, table: str, column: str, last: int) -> None:
        connection.run(lambda name: delete(_NUMBERS).where(_NUMBERS.c.name == name), table)
        connection.run(lambda name, last: plain_insert(_NUMBERS).values(name=name, seq=last), table, last)

    def close(self) -> None:
        with self._write_lock, self._read_lock:
            self._reader.close()
            self._writer.close()
        self._folder_lock.release()
