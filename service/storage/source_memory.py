"""The sources' log of names and aliases, for `serve` without a broker."""

from collections.abc import Sequence

from service.storage.database import Database


class StoredLog:
    def __init__(self, database: Database) -> None:
        self._database, self._read = database, 0

    def append(self, records: Sequence[bytes]) -> None:
        with self._database.transaction() as connection:
            connection.executemany("INSERT INTO source_memory VALUES (NULL, ?)", zip(records))

    def unread(self) -> list[bytes]:
        rows = self._database.query("SELECT * FROM source_memory WHERE sequence > ? ORDER BY 1", self._read)
        self._read = rows[-1][0] if rows else self._read
        return [record for _, record in rows]

    def lack(self) -> None:
        return None
