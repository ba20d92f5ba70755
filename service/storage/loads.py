"""The loads of history, and what each brought to each series."""

import time
import zlib
from collections import defaultdict
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import msgspec
from sqlalchemy import Insert, delete, exists, func, select, update

from service.alarms.model import SeriesKey
from service.events.base import Stream
from service.storage import tables as t
from service.storage.database import Connection, Database
from service.storage.sql import Term, among, count_of, insert, insert_all_new, is_series, listed

_A, _E, _L, _S = t.alarms.c, t.case_episodes.c, t.loads.c, t.loaded.c
VOID_CASES = select(t.void_cases.c.case_id)
IS_VOID = _A.episode.in_(select(_E.episode).where(_E.case_id.in_(VOID_CASES)))
"""Of an alarm that only an undone load raised."""

Name = str | float
"""A record's name in its series: its id, a fleet's period with its figures, or a reading's time or usage."""


class Load(NamedTuple):
    number: int
    at: float
    who: str | None
    files: list[str]
    summary: str | None
    """None while it runs, or if it was cut short."""
    undone_at: float | None
    undone_by: str | None


def begin_load(connection: Connection, files: Sequence[str], who: str | None) -> int:
    return int(
        connection.value(
            lambda *row: insert(t.loads, *row).returning(_L.sequence), time.time(), who, "\n".join(files)
        )
    )


def save_names(
    connection: Connection, load: int, names: Mapping[SeriesKey, list[Name]], begun: set[SeriesKey]
) -> None:
    connection.run_many(
        lambda *row: insert(t.loaded, *row),
        (
            (load, *key, key in begun, zlib.compress(msgspec.msgpack.encode(own), 1))
            for key, own in names.items()
        ),
    )


def end_load(connection: Connection, load: int, summary: str) -> None:
    """One that brought nothing is not worth listing."""
    connection.run(
        lambda load, summary: update(t.loads).filter_by(sequence=load).values(summary=summary), load, summary
    )
    connection.run(
        lambda load: delete(t.loads).where(_L.sequence == load, ~exists().where(_S.load == load)), load
    )


def forget_load(connection: Connection, load: int) -> None:
    connection.run(lambda load: delete(t.loaded).filter_by(load=load), load)
    connection.run(lambda load: delete(t.loads).filter_by(sequence=load), load)


def _loads(rows: list[Any]) -> list[Load]:
    return [Load(*row)._replace(files=row[3].split("\n")) for row in rows]


def latest_loads(database: Database, skip: int, limit: int) -> tuple[list[Load], int]:
    rows = database.rows(
        lambda skip, limit: select(t.loads).order_by(_L.sequence.desc()).limit(limit).offset(skip),
        skip,
        limit,
    )
    return _loads(rows), database.value(lambda: select(func.count()).select_from(t.loads))


def load_numbered(database: Database, number: int) -> Load | None:
    return next(
        iter(_loads(database.rows(lambda load: select(t.loads).filter_by(sequence=load), number))), None
    )


def series_of_load(database: Database, load: int) -> list[SeriesKey]:
    rows = database.rows(
        lambda load: (
            select(_S.stream, _S.subject, _S.sensor)
            .distinct()
            .filter_by(load=load)
            .order_by(_S.subject, _S.stream, _S.sensor)
        ),
        load,
    )
    return [SeriesKey(Stream(stream), subject, sensor) for stream, subject, sensor in rows]


def names_by_load(database: Database, key: SeriesKey) -> dict[int, set[Name]]:
    """Of the loads that stand."""
    found: dict[int, set[Name]] = defaultdict(set)
    for load, names in database.rows(
        lambda *key: select(_S.load, _S.names).where(is_series(t.loaded, *key), _S.names.is_not(None)), *key
    ):
        found[load].update(msgspec.msgpack.decode(zlib.decompress(names)))
    return dict(found)


def was_begun_by_a_load(database: Database, key: SeriesKey) -> bool:
    return bool(
        database.value(lambda *key: select(exists().where(is_series(t.loaded, *key), _S.began)), *key)
    )


def mark_undone(connection: Connection, load: int, who: str | None) -> None:
    connection.run(lambda load: update(t.loaded).filter_by(load=load).values(names=None), load)
    connection.run(
        lambda load, now, who: update(t.loads).filter_by(sequence=load).values(undone_at=now, undone_by=who),
        load,
        time.time(),
        who,
    )


def forget_subject(connection: Connection, subject: str) -> None:
    """So that undoing an old load cannot touch a later machine of the same name."""
    connection.run(lambda subject: delete(t.loaded).filter_by(subject=subject), subject)


def void_cases(connection: Connection, subject: str, episodes: Iterable[str]) -> None:
    """Those that have no other episode, and that no one has worked on."""

    def void(subject: Term, episodes: Term) -> Insert:
        own, log = t.case_episodes.alias("own").c, t.case_log.c
        cases = (
            select(_E.case_id)
            .where(
                _E.case_id.in_(select(own.case_id).where(own.subject == subject)),
                _E.case_id.not_in(
                    select(log.case_id).where(log.subject == subject, log.case_id.is_not(None))
                ),
            )
            .group_by(_E.case_id)
            .having(count_of(~among(_E.episode, episodes)) == 0)
        )
        return insert_all_new(t.void_cases, cases)

    connection.run(void, subject, listed(episodes))


def episodes_from_history(database: Database, key: SeriesKey, since: float, only_ended: bool) -> list[str]:
    """Those that loaded history has opened since then."""
    return database.column(
        lambda subject, sensor, since: (
            select(_E.episode)
            .join(t.alarms, _A.sequence == _E.first)
            .where(
                _E.subject == subject,
                _A.backfill,
                func.coalesce(_A.sensor, "") == sensor,
                _A.stored_at >= since,
                *[~_E.is_open] * only_ended,
            )
        ),
        *(key.subject, key.sensor, since),
    )
