"""Copying the database while it is in use, and putting a copy back."""

import sqlite3
from contextlib import closing
from pathlib import Path

from service.errors import InputError
from service.storage.database import FILE_NAME, Database


def back_up(folder: Path, target: Path) -> None:
    """A consistent copy of what was committed when it began. `serve` goes on meanwhile."""
    if not (folder / FILE_NAME).is_file():
        raise InputError(f"{folder} holds no Forewarn database; name the folder with --data")
    if target.exists():
        raise InputError(f"{target} exists already")
    partial = target.with_name(f"{target.name}.partial")
    try:
        with (
            closing(sqlite3.connect(folder / FILE_NAME)) as source,
            closing(sqlite3.connect(partial)) as copy,
        ):
            source.backup(copy)
            copy.execute("PRAGMA journal_mode = DELETE")
        partial.replace(target)
    except (sqlite3.Error, OSError) as error:
        partial.unlink(missing_ok=True)
        raise InputError(f"cannot write {target}: {error}") from None


def restore(backup: Path, folder: Path) -> None:
    """Into a folder with no database, so that nothing is ever overwritten."""
    if (folder / FILE_NAME).exists():
        raise InputError(f"{folder} holds a database already; move it away, or restore into another --data")
    try:
        with closing(sqlite3.connect(f"{backup.resolve().as_uri()}?mode=ro", uri=True)) as source:
            source.execute("SELECT count(*) FROM series, marks WHERE 0")
            if source.execute("PRAGMA quick_check").fetchone() != ("ok",):
                raise sqlite3.DatabaseError("it is damaged")
            with closing(Database(folder)) as database, closing(sqlite3.connect(database.path)) as copy:
                source.backup(copy)
    except sqlite3.Error as error:
        raise InputError(f"{backup} is not a usable backup: {error}") from None
