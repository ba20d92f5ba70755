"""The database that the settings name."""

from service.config.settings import Settings
from service.storage.database import Database
from service.storage.sqlite import SqliteDatabase


def open_database(settings: Settings) -> Database:
    if not settings.database:
        return SqliteDatabase(settings.data)
    from service.storage.postgres import PostgresDatabase  # The driver takes a while to import.

    return PostgresDatabase(settings.database, is_shared=bool(settings.broker))
