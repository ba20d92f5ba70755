"""Bringing a database up to today's tables.

A change of the tables is a revision in `versions`, written once for both databases, and `HEAD` names the last. A
SQLite file first runs those of the `early` scripts that it lacks. A new PostgreSQL database is made at the head.
"""

from pathlib import Path
from typing import TYPE_CHECKING

from sqlalchemy import Connection, column, inspect, select, table

from service.errors import InputError
from service.storage.database import StorageError
from service.storage.sql import as_json
from service.storage.tables import METADATA

if TYPE_CHECKING:
    from alembic.config import Config

HEAD = "1"
VERSION_TABLE = "forewarn_revision"
"""Not Alembic's usual name, which another program in the same database may use."""
_TAGS = as_json("convert_from(new.body, 'UTF8')")
_TRIGGERS = f"""
CREATE FUNCTION follow_status() RETURNS trigger LANGUAGE plpgsql AS $$ BEGIN
    IF tg_op = 'INSERT' THEN
        INSERT INTO subjects VALUES (new.subject) ON CONFLICT DO NOTHING;
    ELSE
        DELETE FROM series_tags WHERE (subject, stream, sensor) = (old.subject, old.stream, old.sensor);
    END IF;
    IF tg_op = 'DELETE' THEN
        DELETE FROM subjects WHERE subject = old.subject
            AND NOT EXISTS (SELECT 1 FROM statuses WHERE subject = old.subject);
    ELSE
        INSERT INTO series_tags SELECT new.subject, new.stream, new.sensor, key, value
            FROM json_each_text({_TAGS} -> 'tags') WHERE key != 'unit';
    END IF;
    RETURN NULL;
END $$;
CREATE TRIGGER status_added_or_deleted AFTER INSERT OR DELETE ON statuses
    FOR EACH ROW EXECUTE FUNCTION follow_status();
CREATE TRIGGER status_retagged AFTER UPDATE ON statuses
    FOR EACH ROW WHEN (old.words != new.words) EXECUTE FUNCTION follow_status()
"""


def revision_of(connection: Connection) -> str | None:
    if not inspect(connection).has_table(VERSION_TABLE):
        return None
    return connection.scalar(select(table(VERSION_TABLE, column("version_num"))))


def alembic_config() -> "Config":
    from alembic.config import Config  # It takes a while, and most starts do without it.

    config = Config()
    config.set_main_option("script_location", str(Path(__file__).parent).replace("%", "%%"))
    return config


def upgrade(connection: Connection, place: str) -> None:
    """Within the caller's transaction."""
    from alembic import command
    from alembic.script import ScriptDirectory

    config, revision = alembic_config(), revision_of(connection)
    config.attributes["connection"] = connection
    if revision not in {
        None,
        *(each.revision for each in ScriptDirectory.from_config(config).walk_revisions()),
    }:
        raise StorageError(f"{place} was written by a newer Forewarn (revision {revision}): upgrade")
    if revision or connection.dialect.name == "sqlite":
        return command.upgrade(config, HEAD)
    if taken := sorted(METADATA.tables.keys() & inspect(connection).get_table_names()):
        raise InputError(
            f"{place} has a table {taken[0]} that is not Forewarn's; give Forewarn its own database"
        )
    METADATA.create_all(connection, checkfirst=False)
    connection.exec_driver_sql(_TRIGGERS)
    return command.stamp(config, HEAD)
