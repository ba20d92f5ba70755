"""The sources' log of names and aliases, for `serve` without a broker."""

from collections.abc import Sequence

from sqlalchemy import select

from service.storage import tables as t
from service.storage.database import Database
from service.storage.sql import insert

_NUMBER = t.source_memory.c.sequence


class StoredLog:
    def __init__(self, database: Database) -> None:
        self._database, self._read = database, 0

    def append(self, records: Sequence[bytes]) -> None:
        with self._database.transaction() as connection:
            connection.run_many(lambda record: insert(t.source_memory, record), zip(records))

    def unread(self) -> list[bytes]:
        rows = self._database.rows(
            lambda after: select(t.source_memory).where(after < _NUMBER).order_by(_NUMBER), self._read
        )
        self._read = rows[-1][0] if rows else self._read
        return [record for _, record in rows]

    def lack(self) -> None:
        return None
