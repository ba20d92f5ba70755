"""Opening, upgrading and locking the database."""

import sqlite3
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from service.errors import ForewarnError, InputError
from service.storage.schema import MIGRATIONS

FILE_NAME = "forewarn.sqlite3"


class StorageError(ForewarnError):
    """A transaction failed, and none of it was stored."""


class Database:
    """One writer at a time; readers see the last commit and never wait for it."""

    def __init__(self, folder: Path) -> None:
        self.path = folder / FILE_NAME
        self._write_lock, self._read_lock = threading.RLock(), threading.RLock()
        self._after_commit: list[Callable[[], None]] = []
        self._folder_lock = FileLock(folder / "lock", thread_local=False)
        try:
            folder.mkdir(parents=True, exist_ok=True)
            self._folder_lock.acquire(blocking=False)
        except Timeout:
            raise InputError(
                f"{folder} is in use by another forewarn serve; stop it, or change --data"
            ) from None
        except OSError as error:
            raise InputError(f"cannot use {folder} as the data folder: {error.strerror}") from None
        try:
            self._writer, self._reader = self._connect(), self._connect()
            self._upgrade()
        except sqlite3.Error as error:
            raise StorageError(f"cannot open {self.path}: {error}") from error

    def _connect(self) -> sqlite3.Connection:
        connection = sqlite3.connect(self.path, isolation_level=None, check_same_thread=False)
        connection.execute("PRAGMA journal_mode = WAL")
        connection.execute("PRAGMA synchronous = FULL")
        return connection

    def _upgrade(self) -> None:
        (version,) = self._writer.execute("PRAGMA user_version").fetchone()
        if version > len(MIGRATIONS):
            raise StorageError(f"{self.path} was written by a newer Forewarn (format {version}): upgrade")
        for number, script in enumerate(MIGRATIONS[version:], version + 1):
            self._writer.executescript(f"BEGIN; {script}; PRAGMA user_version = {number}; COMMIT")

    @contextmanager
    def transaction(self) -> Iterator[sqlite3.Connection]:
        """All or nothing, and on disk when the block ends."""
        with self._write_lock:
            try:
                self._writer.execute("BEGIN IMMEDIATE")
                yield self._writer
                self._writer.execute("COMMIT")
                for action in self._after_commit:
                    action()
            except sqlite3.Error as error:
                raise StorageError(f"cannot write to {self.path}: {error}") from error
            finally:
                self._after_commit = []
                if self._writer.in_transaction:
                    self._writer.execute("ROLLBACK")

    def after_commit(self, action: Callable[[], None]) -> None:
        """Within a transaction: do this once it is stored, before another can begin."""
        self._after_commit.append(action)

    @contextmanager
    def snapshot(self) -> Iterator[None]:
        """Queries within it all see the same commit."""
        with self._read_lock:
            self._reader.execute("SAVEPOINT snapshot")
            try:
                yield
            finally:
                self._reader.execute("RELEASE snapshot")

    def query(self, sql: str, *parameters: object) -> list[Any]:
        with self._read_lock:
            return self._reader.execute(sql, parameters).fetchall()

    def scan(self, sql: str) -> Iterator[Any]:
        """For tables too large to hold twice."""
        with self._read_lock:
            yield from self._reader.execute(sql)

    def mark(self, name: str) -> Any:
        """A remembered value, such as how far a topic has been read; None if never set."""
        rows = self.query("SELECT value FROM marks WHERE name = ?", name)
        return rows[0][0] if rows else None

    def close(self) -> None:
        with self._write_lock, self._read_lock:
            self._reader.close()
            self._writer.close()
        self._folder_lock.release()


def set_mark(connection: sqlite3.Connection, name: str, value: object) -> None:
    connection.execute("INSERT OR REPLACE INTO marks VALUES (?, ?)", (name, value))


def add_mark(connection: sqlite3.Connection, name: str) -> bool:
    """False if it was there already."""
    return bool(connection.execute("INSERT OR IGNORE INTO marks VALUES (?, 0)", (name,)).rowcount)
