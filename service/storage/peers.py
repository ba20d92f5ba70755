"""What `serve` needs to judge classes: their members' events, the date, and the episodes already published."""

import json
import time
from collections.abc import Iterable, Iterator, Sequence

from sqlalchemy import delete, null, select

from service.alarms.model import Alarm, MonitorName
from service.events.base import Event, Stream
from service.events.control import Tick
from service.events.parse import parse_json
from service.storage import tables as t
from service.storage.alarms import LATEST_OF_OPEN, parsed
from service.storage.database import Connection, Database, set_mark
from service.storage.sql import Rows, Term, among, equal_to, field, iif, insert, insert_new, listed

_A, _E, _M = t.alarms.c, t.events.c, t.class_members.c
_SUBJECTS_AT_ONCE = 500
LATEST_TICK = "latest_tick"
_CLOCK_ERROR = 86400.0
_OF_PEERS: tuple[MonitorName, ...] = ("bad_actor", "class_rate")


def note_ticks(connection: Connection, events: Iterable[Event]) -> None:
    """Of those that speak for all subjects. One from the future would stand for ever, so it is left out."""
    dates = [event.known_at or 0.0 for event in events if type(event) is Tick and event.subject is None]
    if believed := [date for date in dates if date < time.time() + _CLOCK_ERROR]:
        known = connection.mark(LATEST_TICK)
        set_mark(connection, LATEST_TICK, max(believed if known is None else [known, *believed]))


def events_after(
    database: Database, sequence: int
) -> list[tuple[int, Stream, str, float | None, dict[str, str]]]:
    """The next few: each one's sequence, stream, subject, `known_at` and tags.

    A failure that was reported late has no `known_at` here, as it may show that its asset was in service earlier.
    """
    rows = database.rows(
        lambda after: (
            select(
                _E.sequence,
                _E.stream,
                _E.subject,
                iif(
                    (_E.stream == Stream.FAILURES.value) & field(_E.body, "reported").is_not(None),
                    null(),
                    _E.known_at,
                ),
                field(_E.body, "tags"),
            )
            .where(_E.sequence > after, _E.subject != "")
            .order_by(_E.sequence)
            .limit(5000)
        ),
        sequence,
    )
    return [(row[0], Stream(row[1]), row[2], row[3], json.loads(row[4]) if row[4] else {}) for row in rows]


def events_of_members(database: Database, stream: Stream, subjects: list[str], until: int) -> Iterator[Event]:
    """Up to a sequence number, each subject's in order of arrival."""
    for first in range(0, len(subjects), _SUBJECTS_AT_ONCE):
        bodies = database.column(
            lambda subjects, stream, until: (
                select(_E.body)
                .where(among(_E.subject, subjects), _E.stream == stream, _E.sequence <= until)
                .order_by(_E.sequence)
            ),
            *(listed(subjects[first : first + _SUBJECTS_AT_ONCE]), stream, until),
        )
        yield from map(parse_json, bodies)


def save_members(database: Database, rows: list[tuple[str, str, str, str]]) -> None:
    """Each is a stream, a tag, a class and a subject. Their events are kept however old."""
    if rows:
        with database.transaction() as connection:
            connection.run_many(lambda *row: insert_new(t.class_members, *row), rows)


def known_classes(database: Database) -> list[tuple[str, str, str]]:
    return database.rows(lambda: select(_M.stream, _M.tag, _M.name).distinct())


def open_in_class(
    database: Database, tag: str, name: str, members: str | None, monitors: Sequence[MonitorName] = _OF_PEERS
) -> list[Alarm]:
    """`members` is `assets` or `products`, or None for the monitors of a class's readings."""
    return parsed(
        database.column(
            lambda monitors, tag, name, members: (
                select(_A.body)
                .select_from(LATEST_OF_OPEN)
                .where(
                    among(_A.monitor, monitors),
                    field(_A.body, "evidence.peers_by") == tag,
                    field(_A.body, "evidence.class") == name,
                    field(_A.body, "evidence.members").is_not_distinct_from(members),
                )
            ),
            *(listed(monitors), tag, name, members),
        )
    )


def save_comparisons(
    connection: Connection, key: tuple[str, str, str], members: dict[str, tuple[float, float]]
) -> None:
    """`key` is a stream, a tag and a class. Each member has its failures, and those expected at its class's rate."""
    connection.run(
        lambda *key: delete(t.class_standings).where(
            *equal_to(t.class_standings, ("stream", "tag", "name"), key)
        ),
        *key,
    )
    connection.run_many(
        lambda *row: insert(t.class_standings, *row),
        ((subject, *key, *figures) for subject, figures in members.items()),
    )


def comparisons_around(database: Database, subject: str) -> list[tuple[str, str, str, float, float]]:
    """The stream, class, name, failures and expected failures of every member of the classes that it is in."""

    def around(subject: Term) -> Rows:
        own, each = t.class_standings.alias("own").c, t.class_standings.c
        return (
            select(each.stream, each.name, each.subject, each.observed, each.expected)
            .where(
                _M.subject == subject,
                own.subject == subject,
                *(side[name] == _M[name] for side in (own, each) for name in ("stream", "tag", "name")),
            )
            .order_by(each.stream, each.name, each.tag, each.subject)
        )

    return database.rows(around, subject)
