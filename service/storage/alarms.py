"""Alarm transitions, each stored once, and the episodes that are open."""

import time
from collections.abc import Iterable, Sequence

from sqlalchemy import Insert, delete, exists, func, select, true

from service.alarms.model import Alarm, Status
from service.storage import tables as t
from service.storage.cases.filing import file_alarms
from service.storage.database import Connection, Database
from service.storage.loads import IS_VOID
from service.storage.sql import Term, among, count_of, equal_to, insert_all_new, insert_new, listed

_A, _O = t.alarms.c, t.open_episodes.c
IS_OPEN = exists().where(_O.episode == _A.episode).correlate(t.alarms)
"""Of an alarm's episode."""
LATEST_OF_OPEN = t.open_episodes.join(t.alarms, _A.sequence == _O.latest)
"""Each open episode with its latest alarm."""


def parsed(bodies: Iterable[bytes]) -> list[Alarm]:
    return [Alarm.model_validate_json(body) for body in bodies]


def search_words(item: Alarm | Status) -> str:
    """What the console's search looks in."""
    return " ".join([item.subject, item.sensor or "", *item.tags.values()]).casefold()


def save_alarms(connection: Connection, alarms: Iterable[Alarm]) -> list[Alarm]:
    """Returns those that are new. A repeat changes nothing, so it cannot reopen a resolved episode."""
    new, now = [], time.time()
    for alarm in alarms:
        names = (
            alarm.id,
            alarm.episode,
            alarm.status,
            alarm.severity,
            alarm.monitor,
            alarm.subject,
            alarm.sensor,
        )
        words = search_words(alarm)
        rest = (alarm.time and alarm.time.timestamp(), alarm.p_value, alarm.backfill, words, alarm.to_json())
        if sequence := connection.value(
            lambda *row: insert_new(t.alarms, *row).returning(_A.sequence), *names, *rest, now
        ):
            new.append((sequence, alarm))
    _refresh_episodes(connection, list(dict.fromkeys(alarm.episode for _, alarm in new)))
    file_alarms(connection, new)
    return [alarm for _, alarm in new]


def _refresh_episodes(connection: Connection, episodes: list[str]) -> None:
    """Each is open unless it has ever resolved. Its latest alarm is its last escalation, if it has one."""

    def still_open(episodes: Term) -> Insert:
        latest = func.coalesce(func.max(_A.sequence).filter(_A.status == "escalated"), func.max(_A.sequence))
        rows = select(_A.episode, latest).where(among(_A.episode, episodes)).group_by(_A.episode)
        return insert_all_new(t.open_episodes, rows.having(count_of(_A.status == "resolved") == 0))

    if episodes:
        connection.run(
            lambda episodes: delete(t.open_episodes).where(among(_O.episode, episodes)),
            names := listed(episodes),
        )
        connection.run(still_open, names)


def page_of_alarms(
    database: Database, after: int, limit: int, only_open: bool, **equal: str | None
) -> list[tuple[int, bytes]]:
    """Sequence numbers and JSON, oldest first. The names in `equal` are columns, never users' text."""
    filters = {column: value for column, value in equal.items() if value is not None}
    names = tuple(filters)
    return database.rows(
        lambda after, limit, *values: (
            select(_A.sequence, _A.body)
            .where(
                _A.sequence > after,
                *equal_to(t.alarms, names, values),
                *[_A.sequence.in_(select(_O.latest))] * only_open,
            )
            .order_by(_A.sequence)
            .limit(limit)
        ),
        *(after, limit, *filters.values()),
    )


def latest_alarms_of(database: Database, subject: str, until: float | None, limit: int) -> list[Alarm]:
    """One with no time of its own, such as that of a reset, was known when it was stored."""
    bodies = database.column(
        lambda subject, until, limit: (
            select(_A.body)
            .where(
                _A.subject == subject,
                func.coalesce(func.coalesce(_A.at, _A.stored_at) <= until, true()),
                ~IS_VOID,
            )
            .order_by(_A.sequence.desc())
            .limit(limit)
        ),
        *(subject, until, limit),
    )
    return parsed(bodies)


def count_open(database: Database) -> dict[tuple[str, str], int]:
    rows = database.rows(
        lambda: (
            select(_A.monitor, _A.severity, func.count())
            .select_from(LATEST_OF_OPEN)
            .group_by(_A.monitor, _A.severity)
        )
    )
    return {(monitor, severity): count for monitor, severity, count in rows}


def alarms_by(database: Database, monitors: Sequence[str]) -> list[Alarm]:
    """All that these monitors have raised, oldest first."""
    return parsed(
        database.column(
            lambda monitors: (
                select(_A.body).where(among(_A.monitor, monitors), ~IS_VOID).order_by(_A.sequence)
            ),
            listed(monitors),
        )
    )


def published(database: Database, episode: str) -> set[str]:
    """The statuses and the severities that an episode has had."""
    rows = database.rows(lambda episode: select(_A.status, _A.severity).where(_A.episode == episode), episode)
    return {word for row in rows for word in row}


def has_open_alarm_of_its_own(database: Database, subject: str) -> bool:
    """One that is not a sensor's."""
    return bool(
        database.value(
            lambda subject: select(
                exists().where(
                    _A.subject == subject,
                    _A.sensor.is_(None),
                    _O.episode == _A.episode,
                    _O.latest == _A.sequence,
                )
            ),
            subject,
        )
    )


def blind_alarms(database: Database, after: int = 0, only_open: bool = False) -> list[tuple[int, Alarm]]:
    rows = database.rows(
        lambda after: (
            select(_A.sequence, _A.body)
            .where(_A.monitor == "blind", _A.sequence > after, *[IS_OPEN] * only_open)
            .order_by(_A.sequence)
        ),
        after,
    )
    return [(sequence, Alarm.model_validate_json(body)) for sequence, body in rows]
