"""What `serve` keeps of each machine for its class: each sensor's sum in each period.

Taking a batch only queues it. It is added up later, off the path of any alarm.
"""

import math
from array import array
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np
from sqlalchemy import Delete, delete, func, select, true, tuple_

from service.events.columns import FIRST_TIME
from service.outlook.summaries import MOST_PERIODS, NO_SUMMARY, Cells, Summary, periods_of, summary_of
from service.storage import tables as t
from service.storage.database import Connection, Database
from service.storage.sql import Term, among, insert, listed, replace

ANNOUNCED_FOR = 600.0
_C, _P, _Q = t.summary_changes.c, t.summaries.c, t.unsummarised.c
Row = tuple[str, str, float, float, float, bool, dict[str, str] | None]
"""A reading's asset, sensor, time, usage, value, `backfill` and tags. Time or usage may be NaN."""
Queued = list[Row] | bytes | str
"""Readings; or a control, as JSON; or a machine whose readings were archived before there were summaries."""
SUM, COUNT, FIRST, LAST = range(4)
"""What a period holds of each sensor. The last two are times, or else usages."""

_QUEUED = msgspec.msgpack.Decoder(list[Row] | bytes | dict[str, str])


class Described(msgspec.Struct):
    """`sensors` have their tags, in the order of each period's sums. `controls` are events, as JSON.

    `ends` are repairs that came with no date or usage. Each has the meter, time and usage of the last reading before
    it, and its sensor.
    """

    sensors: dict[str, dict[str, str]] = {}
    controls: list[bytes] = []
    ends: list[tuple[int, float, float, str | None]] = []
    meter: int = 0


class Period(msgspec.Struct):
    usage: float = math.nan
    backfill: bool = True
    sums: "array[float]" = msgspec.field(default_factory=lambda: array("d"))


def enqueue(connection: Connection, items: Iterable[Queued]) -> None:
    connection.run_many(
        lambda body: insert(t.unsummarised, body),
        ((msgspec.msgpack.encode(item),) for item in items if item),
    )


def queued(database: Database) -> Iterator[tuple[int, Queued]]:
    """The oldest first, each with its number."""
    last = 0
    while rows := database.rows(
        lambda last: select(t.unsummarised).where(_Q.sequence > last).order_by(_Q.sequence).limit(20), last
    ):
        for last, body in rows:
            item = _QUEUED.decode(body)
            yield last, item["asset"] if isinstance(item, dict) else item


def is_queue_empty(database: Database) -> bool:
    return not database.row(lambda: select(_Q.sequence).limit(1))


def dequeue(connection: Connection, last: int) -> None:
    connection.run(lambda last: delete(t.unsummarised).where(_Q.sequence <= last), last)


def announce(connection: Connection, changes: bytes, now: float) -> None:
    """To the other replicas."""
    connection.run(lambda before: delete(t.summary_changes).where(_C.at < before), now - ANNOUNCED_FOR)
    connection.run(lambda *row: insert(t.summary_changes, *row), now, changes)


def announced(database: Database, after: int) -> list[tuple[int, bytes]]:
    return database.rows(
        lambda after: select(_C.sequence, _C.body).where(_C.sequence > after).order_by(_C.sequence), after
    )


def last_announcement(database: Database) -> int:
    return database.value(lambda: select(func.max(_C.sequence))) or 0


def descriptions(database: Database, subjects: Iterable[str] | None = None) -> dict[str, Described]:
    is_all = subjects is None
    rows = database.rows(
        lambda subjects: select(t.summarised).where(
            true() if is_all else among(t.summarised.c.subject, subjects)
        ),
        listed(subjects or ()),
    )
    return {subject: msgspec.msgpack.decode(body, type=Described) for subject, body in rows}


def describe(connection: Connection, subject: str, described: Described) -> None:
    body = msgspec.msgpack.encode(described)
    connection.run(lambda *row: replace(t.summarised, *row), subject, body)


def periods_stored(
    database: Database, subjects: Iterable[str], meters: Iterable[int], first: int, last: int
) -> set[tuple[str, int, int]]:
    """Each is a machine, a meter and a period."""
    return set(
        database.rows(
            lambda subjects, first, last, *meters: select(_P.subject, _P.meter, _P.period).where(
                among(_P.subject, subjects), _P.meter.in_(meters), _P.period.between(first, last)
            ),
            *(listed(subjects), first, last, *meters),
        )
    )


def period_at(database: Database, subject: str, meter: int, period: int) -> Period:
    for usage, backfill, sums in database.rows(
        lambda subject, meter, period: select(_P.usage, _P.backfill, _P.sums).filter_by(
            subject=subject, meter=meter, period=period
        ),
        *(subject, meter, period),
    ):
        return Period(math.nan if usage is None else usage, bool(backfill), array("d", sums))
    return Period()


def save_periods(connection: Connection, periods: dict[tuple[str, int, int], Period]) -> None:
    """By machine, meter and period."""
    connection.run_many(
        lambda *row: replace(t.summaries, *row),
        ((*key, each.usage, each.backfill, each.sums.tobytes()) for key, each in periods.items()),
    )


def trim(connection: Connection, subject: str) -> None:
    def oldest(subject: Term, most: Term) -> Delete:
        newest_to_go = (
            select(_P.meter, _P.period)
            .filter_by(subject=subject)
            .order_by(_P.meter.desc(), _P.period.desc())
            .limit(1)
            .offset(most)
        )
        return delete(t.summaries).where(
            _P.subject == subject,
            tuple_(_P.meter, _P.period) <= newest_to_go.correlate(None).scalar_subquery(),
        )

    connection.run(oldest, subject, MOST_PERIODS)


def forget(connection: Connection, subject: str, column: int | None) -> None:
    """One sensor's sums, or all."""
    kept = {}
    for _, meter, period, usage, backfill, body in connection.rows(
        lambda subject: delete(t.summaries).filter_by(subject=subject).returning(t.summaries), subject
    ):
        sums = array("d", body)
        del sums[slice(None) if column is None else slice(4 * column, 4 * column + 4)]
        if any(sums[COUNT::4]):
            kept[subject, meter, period] = Period(usage, backfill, sums)
    save_periods(connection, kept)


def summary_since(
    database: Database, subject: str, meter: int, sensors: list[str], step: float, first: int, most: int
) -> Summary:
    """Of the latest periods from the `first` on. They are gathered into periods of `step`, which may have changed."""
    rows = database.rows(
        lambda subject, meter, first, most: (
            select(_P.period, _P.usage, _P.backfill, _P.sums)
            .where(_P.subject == subject, _P.meter == meter, _P.period >= first)
            .order_by(_P.period.desc())
            .limit(most)
        ),
        *(subject, meter, first, most),
    )[::-1]
    if not rows:
        return NO_SUMMARY
    size = 32 * len(sensors)
    table = np.frombuffer(b"".join(row[3].ljust(size, b"\0")[:size] for row in rows)).reshape(
        len(rows), size // 32, 4
    )
    last = np.where(table[:, :, COUNT] > 0, table[:, :, LAST], -np.inf).max(axis=1, initial=-np.inf)
    periods, usages, backfill = (
        np.array([row[n] for row in rows], kind) for n, kind in enumerate((np.int64, np.float64, bool))
    )
    order = np.argsort(sensors)
    times = np.where(periods > FIRST_TIME, last, np.nan)
    cells = Cells(periods_of(periods, np.array(step)), times, usages, backfill, np.empty((0, 0), np.float32))
    return summary_of(sorted(sensors), cells, table[:, order, SUM], table[:, order, COUNT])
