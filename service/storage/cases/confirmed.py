"""Which open drift episodes have had a `confirm` event, since their case was judged real."""

import sqlite3
from collections.abc import Iterable

from service.storage.database import Database

_OPEN_DRIFT = "e.is_open = 1 AND e.monitor = 'drift'"


def episodes_to_tell(database: Database, case: str, is_real: bool) -> dict[str, tuple[str, str]]:
    """The asset and sensor of each one of this case whose monitor believes otherwise."""
    rows = database.query(
        "SELECT e.episode, e.subject, sensor FROM case_episodes e JOIN alarms ON sequence = first"
        f" WHERE case_id = ? AND {_OPEN_DRIFT} AND (e.episode IN confirmed_episodes) != ? ORDER BY first",
        *(case, is_real),
    )
    return {episode: (asset, sensor) for episode, asset, sensor in rows}


def cases_to_confirm(database: Database) -> list[str]:
    rows = database.query(
        "SELECT DISTINCT case_id FROM case_episodes e JOIN cases ON id = case_id"
        f" WHERE {_OPEN_DRIFT} AND verdict = 'real' AND e.episode NOT IN confirmed_episodes"
    )
    return [case for (case,) in rows]


def note_confirmed(connection: sqlite3.Connection, episodes: Iterable[str], is_real: bool) -> None:
    connection.executemany(
        "INSERT OR IGNORE INTO confirmed_episodes VALUES (?)"
        if is_real
        else "DELETE FROM confirmed_episodes WHERE episode = ?",
        ((episode,) for episode in episodes),
    )
