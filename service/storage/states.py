"""The changes of each machine's state, such as its grade, which the archive keeps beside its readings."""

import math
import sqlite3
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

import numpy as np

from detectors._numeric import Floats
from service.events.columns import FIRST_TIME, order_at, position_at
from service.events.control import Reset, Retire
from service.events.readings import Reading, state_name
from service.storage.database import Database
from service.storage.measured import COUNT, LEAST, MOST, TIME, USAGE, points_of

_OWN = "states WHERE subject = ?1 AND sensor = ?2"
_NAMED = "subject = ?1 AND sensor = coalesce(?2, sensor)"


class Change(NamedTuple):
    sensor: str
    time: float | None
    usage: float | None
    state: str


def save_state(connection: sqlite3.Connection, reading: Reading) -> bool:
    """False if it says nothing new. Of two for one moment, the first stands.

    History is kept even where it repeats, since the load before it may be undone.
    """
    key, place = (reading.asset, reading.sensor), order_at(reading.time, reading.usage)
    before = connection.execute(
        f"SELECT place, state FROM {_OWN} AND place <= ?3 ORDER BY place DESC LIMIT 1", (*key, place)
    ).fetchone()
    if (
        reading.time is None
        and before != (place, reading.state)
        and _forget_old_meter(connection, *key, place)
    ):
        before = None
    if before and before[1] == reading.state and not reading.backfill:
        return False
    row = (*key, place, reading.usage, reading.state)
    return bool(connection.execute("INSERT OR IGNORE INTO states VALUES (?, ?, ?, ?, ?, 0)", row).rowcount)


def _forget_old_meter(connection: sqlite3.Connection, asset: str, sensor: str, place: int | None) -> bool:
    """Where usage begins again after a reset, what came before has no place on the axis."""
    later = f"SELECT 1 FROM {_OWN} AND was_reset AND place >= ?3 LIMIT 1"
    if not connection.execute(later, (asset, sensor, place)).fetchone():
        return False
    connection.execute(f"DELETE FROM {_OWN} AND was_reset", (asset, sensor))
    return True


def end_states(connection: sqlite3.Connection, event: Reset | Retire) -> None:
    named = (event.asset, event.sensor)
    if isinstance(event, Retire):
        connection.execute(f"DELETE FROM states WHERE {_NAMED}", named)
    elif not event.keep_models:
        connection.execute(
            f"UPDATE states SET was_reset = 1 WHERE {_NAMED} AND place < ?3", (*named, FIRST_TIME)
        )


def keep_latest(connection: sqlite3.Connection, sensors: Iterable[tuple[str, str]], most: int) -> None:
    connection.executemany(
        f"DELETE FROM {_OWN} AND place <= (SELECT place FROM {_OWN} ORDER BY place DESC LIMIT 1 OFFSET ?3)",
        ((*key, most) for key in sensors),
    )


def changes_of(database: Database, asset: str, sensor: str | None = None) -> list[Change]:
    """In order of time, or else of usage."""
    rows = database.query(
        f"SELECT sensor, place, usage, state FROM states WHERE {_NAMED} ORDER BY place", asset, sensor
    )
    return [
        Change(name, at.timestamp() if isinstance(at := position_at(place), datetime) else None, usage, state)
        for name, place, usage, state in rows
    ]


def changes_in_codes(sensor: str, points: Floats) -> list[Change]:
    """Of a sensor whose rule says that its numbers name states. A merged point that holds several names none."""
    points = points[(points[:, COUNT] > 0) & (points[:, LEAST] == points[:, MOST])]
    rows = points[np.diff(points[:, LEAST], prepend=np.nan) != 0][:, [TIME, USAGE, LEAST]].tolist()
    return [
        Change(
            sensor,
            None if math.isnan(at) else at,
            None if math.isnan(usage) else usage,
            str(state_name(code)),
        )
        for at, usage, code in rows
    ]


def points_at(changes: Iterable[Change]) -> Floats:
    """A reading of 0 for each, for those who ask only where readings lie."""
    return points_of(np.array([(each.time, each.usage, 0) for each in changes], np.float64).reshape(-1, 3))
