"""Drift alarms as their sensors raised them. Those of a machine that has a class wait here for it to grade them."""

import json
import time
from collections.abc import Collection, Iterable, Sequence

from sqlalchemy import select, update

from service.alarms.model import Alarm, MonitorName
from service.config.model import Config
from service.events.base import Stream
from service.events.fields import seconds_of
from service.outlook.judge import is_graded
from service.peers.classes import class_of
from service.storage import tables as t
from service.storage.alarms import LATEST_OF_OPEN, parsed, save_alarms
from service.storage.database import Connection, Database
from service.storage.sql import Term, among, field, greatest, insert_new, listed

_R, _A = t.raised_drifts.c, t.alarms.c
_IS_WAITING = _R.waiting_since.is_not(None)
PATIENCE, PATIENCE_WITH_HISTORY = 30.0, 900.0
"""Seconds after which an alarm that has not been graded is stored as it was raised."""
OF_READINGS: tuple[MonitorName, ...] = ("drift", "failure_risk", "unlike_siblings")
_LIVE = 2 * 86400.0


def is_history(backfill: bool, at: float | None, now: float) -> bool:
    """Whether more is likely to be on its way at once, so that it is worth waiting for the rest."""
    return backfill or (at is not None and now - at > _LIVE)


def save_raised(connection: Connection, config: Config, alarms: Iterable[Alarm]) -> None:
    """Those of the monitors. The events that caused them must have been stored."""
    now, passing, classed = time.time(), list[Alarm](), dict[str, bool]()
    for alarm in alarms:
        if not is_graded(alarm):
            passing.append(alarm)
            continue
        if not classed.get(alarm.subject):
            classed[alarm.subject] = bool(config.service.keep_readings) and _may_have_a_class(
                connection, config, alarm
            )
        patience = (
            PATIENCE_WITH_HISTORY if is_history(alarm.backfill, seconds_of(alarm.time), now) else PATIENCE
        )
        is_new = connection.run(
            lambda *row: insert_new(t.raised_drifts, *row),
            *(alarm.id, alarm.subject, now if classed[alarm.subject] else None, patience, alarm.to_json()),
        )
        if is_new and not classed[alarm.subject]:
            passing.append(alarm)
    save_alarms(connection, passing)


def _may_have_a_class(connection: Connection, config: Config, alarm: Alarm) -> bool:
    logged = connection.column(
        lambda subject: (
            select(field(t.events.c.body, "tags"))
            .distinct()
            .where(t.events.c.subject == subject, t.events.c.stream == Stream.FAILURES.value)
        ),
        alarm.subject,
    )
    of_series = connection.rows(
        lambda subject: (
            select(t.series_tags.c.name, t.series_tags.c.value).distinct().filter_by(subject=subject)
        ),
        alarm.subject,
    )
    tags = [
        alarm.tags,
        *(json.loads(each) for each in logged if each),
        *({name: value} for name, value in of_series),
    ]
    return any(class_of(config, Stream.FAILURES, alarm.subject, each) for each in tags)


def raised_after(database: Database, sequence: int) -> list[tuple[int, str, bool | None]]:
    """Each one's number and subject, and whether it is history."""
    return database.rows(
        lambda after: (
            select(_R.sequence, _R.subject, _R.patience > PATIENCE)
            .where(_R.sequence > after)
            .order_by(_R.sequence)
        ),
        sequence,
    )


def raised_on(database: Database, subject: str, after: int, until: int) -> list[Alarm]:
    return parsed(
        database.column(
            lambda subject, after, until: (
                select(_R.body)
                .where(_R.subject == subject, _R.sequence > after, _R.sequence <= until)
                .order_by(_R.sequence)
            ),
            *(subject, after, until),
        )
    )


def released_after(database: Database, sequence: int) -> set[str]:
    """The machines of which a later alarm has gone out as it was raised."""
    return set(
        database.column(lambda after: select(_R.subject).where(_R.sequence > after, ~_IS_WAITING), sequence)
    )


def waiting_among(database: Database, subjects: Collection[str]) -> list[str]:
    waiting = database.column(lambda: select(_R.subject).distinct().where(_IS_WAITING)) if subjects else []
    return sorted(set(waiting).intersection(subjects))


def mark_graded(connection: Connection, subjects: Sequence[str], until: int) -> None:
    connection.run(
        lambda until, subjects: (
            update(t.raised_drifts)
            .values(waiting_since=None)
            .where(_IS_WAITING, _R.sequence <= until, among(_R.subject, subjects))
        ),
        *(until, listed(subjects)),
    )


def release_overdue(database: Database, now: float, listening_since: float) -> None:
    """So that none is lost to a class that cannot be judged. A machine's go together, to stay in order."""
    if database.row(
        lambda *times: select(_R.sequence).where(_is_overdue(*times)).limit(1), listening_since, now
    ):
        with database.transaction() as connection:
            rows = connection.rows(
                lambda *times: (
                    update(t.raised_drifts)
                    .values(waiting_since=None)
                    .where(_is_overdue(*times))
                    .returning(_R.sequence, _R.body)
                ),
                *(listening_since, now),
            )
            save_alarms(connection, parsed(body for _, body in sorted(rows)))


def _is_overdue(listening_since: Term, now: Term) -> Term:
    other = t.raised_drifts.alias("other").c
    is_late = other.waiting_since.is_not(None) & (
        greatest(other.waiting_since, listening_since) + other.patience <= now
    )
    return _IS_WAITING & _R.subject.in_(select(other.subject).where(is_late))


def classes_in_alarm(database: Database) -> list[tuple[str, str]]:
    """The tag and name of each whose readings raised or graded an episode that is open."""
    rows = database.rows(
        lambda: (
            select(field(_A.body, "evidence.peers_by"), field(_A.body, "evidence.class"))
            .distinct()
            .select_from(LATEST_OF_OPEN)
            .where(_A.monitor.in_(OF_READINGS))
        )
    )
    return [(tag, name) for tag, name in rows if tag is not None]
