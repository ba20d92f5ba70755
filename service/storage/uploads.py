"""Files that people are looking at before they load them. Replicas also hand each other the files themselves."""

from collections.abc import Iterator
from pathlib import Path
from typing import NamedTuple

from sqlalchemy import delete, select, update

from service.storage import tables as t
from service.storage.database import Connection, Database, Reader
from service.storage.sql import insert, replace

_U, _P = t.uploads.c, t.upload_parts.c
_PART_BYTES = 4 << 20


class Kept(NamedTuple):
    id: str
    used_at: float
    runner: str | None
    """The replica that is at work on it."""


def kept_uploads(database: Reader) -> list[Kept]:
    """The one that has been idle longest comes first."""
    return [
        Kept(*row) for row in database.rows(lambda: select(_U.id, _U.used_at, _U.runner).order_by(_U.used_at))
    ]


def state_of(database: Reader, upload: str) -> tuple[Kept, bytes] | None:
    row = database.row(lambda upload: select(t.uploads).filter_by(id=upload), upload)
    return (Kept(*row[:3]), row[3]) if row else None


def save_upload(connection: Connection, kept: Kept, state: bytes) -> None:
    connection.run(lambda *row: replace(t.uploads, *row), *kept, state)


def note_used(connection: Connection, upload: str, now: float) -> None:
    connection.run(
        lambda upload, now: update(t.uploads).filter_by(id=upload).values(used_at=now), upload, now
    )


def delete_upload(connection: Connection, upload: str) -> None:
    connection.run(lambda upload: delete(t.uploads).filter_by(id=upload), upload)
    connection.run(lambda: delete(t.upload_parts).where(_P.upload.not_in(select(_U.id))))


def share_file(database: Database, upload: str, name: str, path: Path) -> None:
    """Aside, so that no alarm waits for it. No one asks for it until the state of its upload says so."""
    with database.aside() as connection, path.open("rb") as file:
        connection.run(
            lambda upload, name: delete(t.upload_parts).filter_by(upload=upload, path=name), upload, name
        )
        for place in range(path.stat().st_size // _PART_BYTES + 1):
            connection.run(
                lambda *row: insert(t.upload_parts, *row), upload, name, place, file.read(_PART_BYTES)
            )


def shared_file(database: Database, upload: str, name: str) -> Iterator[bytes]:
    """Even an empty one has a part."""
    rows = database.scan(
        lambda upload, name: select(_P.content).filter_by(upload=upload, path=name).order_by(_P.part),
        upload,
        name,
    )
    return (content for (content,) in rows)
