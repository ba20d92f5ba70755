"""The changes of each machine's state, such as its grade, which the archive keeps beside its readings."""

import math
from collections.abc import Iterable
from datetime import datetime
from typing import NamedTuple

import numpy as np
from sqlalchemy import Delete, delete, exists, func, select, update

from detectors._numeric import Floats
from service.events.columns import FIRST_TIME, order_at, position_at
from service.events.control import Reset, Retire
from service.events.readings import Reading, state_name
from service.storage import tables as t
from service.storage.database import Connection, Database
from service.storage.measured import COUNT, LEAST, MOST, TIME, USAGE, points_of
from service.storage.sql import Term, insert_new, is_sensor

_S = t.states.c


class Change(NamedTuple):
    sensor: str
    time: float | None
    usage: float | None
    state: str


def _named(asset: Term, sensor: Term) -> Term:
    """With no sensor, all."""
    return is_sensor(t.states, asset, func.coalesce(sensor, _S.sensor))


def save_state(connection: Connection, reading: Reading) -> bool:
    """False if it says nothing new. Of two for one moment, the first stands.

    History is kept even where it repeats, since the load before it may be undone.
    """
    key, place = (reading.asset, reading.sensor), order_at(reading.time, reading.usage)
    before = connection.row(
        lambda place, *key: (
            select(_S.place, _S.state)
            .where(is_sensor(t.states, *key), _S.place <= place)
            .order_by(_S.place.desc())
            .limit(1)
        ),
        *(place, *key),
    )
    if (
        reading.time is None
        and before != (place, reading.state)
        and _forget_old_meter(connection, *key, place)
    ):
        before = None
    if before and before[1] == reading.state and not reading.backfill:
        return False
    row = (*key, place, reading.usage, reading.state)
    return bool(connection.run(lambda *row: insert_new(t.states, *row, False), *row))


def _forget_old_meter(connection: Connection, asset: str, sensor: str, place: int | None) -> bool:
    """Where usage begins again after a reset, what came before has no place on the axis."""
    if not connection.value(
        lambda place, *key: select(
            exists().where(is_sensor(t.states, *key), _S.was_reset, _S.place >= place)
        ),
        place,
        asset,
        sensor,
    ):
        return False
    connection.run(
        lambda *key: delete(t.states).where(is_sensor(t.states, *key), _S.was_reset), asset, sensor
    )
    return True


def end_states(connection: Connection, event: Reset | Retire) -> None:
    named = (event.asset, event.sensor)
    if isinstance(event, Retire):
        connection.run(lambda *named: delete(t.states).where(_named(*named)), *named)
    elif not event.keep_models:
        connection.run(
            lambda *named: (
                update(t.states).values(was_reset=True).where(_named(*named), _S.place < FIRST_TIME)
            ),
            *named,
        )


def keep_latest(connection: Connection, sensors: Iterable[tuple[str, str]], most: int) -> None:
    def trim(most: Term, *key: Term) -> Delete:
        newest_to_go = (
            select(_S.place).where(is_sensor(t.states, *key)).order_by(_S.place.desc()).limit(1).offset(most)
        )
        return delete(t.states).where(
            is_sensor(t.states, *key), _S.place <= newest_to_go.correlate(None).scalar_subquery()
        )

    connection.run_many(trim, ((most, *key) for key in sensors))


def changes_of(database: Database, asset: str, sensor: str | None = None) -> list[Change]:
    """In order of time, or else of usage."""
    rows = database.rows(
        lambda *named: (
            select(_S.sensor, _S.place, _S.usage, _S.state)
            .where(_named(*named))
            .order_by(_S.place, _S.sensor)
        ),
        asset,
        sensor,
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
