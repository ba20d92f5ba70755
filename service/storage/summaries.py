"""What `serve` keeps of each machine for its class: each sensor's sum in each period.

Taking a batch only queues it. It is added up later, off the path of any alarm.
"""

import math
import sqlite3
from array import array
from collections.abc import Iterable, Iterator

import msgspec
import numpy as np

from service.events.columns import FIRST_TIME
from service.outlook.summaries import MOST_PERIODS, NO_SUMMARY, Cells, Summary, periods_of, summary_of
from service.storage.database import Database

Row = tuple[str, str, float, float, float, bool, dict[str, str] | None]
"""A reading's asset, sensor, time, usage, value, `backfill` and tags. Time or usage may be NaN."""
Queued = list[Row] | bytes | str
"""Readings; or a control, as JSON; or a machine whose readings were archived before there were summaries."""
SUM, COUNT, FIRST, LAST = range(4)
"""What a period holds of each sensor. The last two are times, or else usages."""

_QUEUED = msgspec.msgpack.Decoder(list[Row] | bytes)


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


def enqueue(connection: sqlite3.Connection, items: Iterable[Queued]) -> None:
    connection.executemany(
        "INSERT INTO unsummarised VALUES (NULL, ?)",
        ((msgspec.msgpack.encode(item),) for item in items if item),
    )


def queued(database: Database) -> Iterator[tuple[int, Queued]]:
    """The oldest first, each with its number."""
    last = 0
    while rows := database.query("SELECT * FROM unsummarised WHERE sequence > ? ORDER BY 1 LIMIT 20", last):
        for last, body in rows:
            yield last, body if isinstance(body, str) else _QUEUED.decode(body)


def is_queue_empty(database: Database) -> bool:
    return not database.query("SELECT 1 FROM unsummarised LIMIT 1")


def dequeue(connection: sqlite3.Connection, last: int) -> None:
    connection.execute("DELETE FROM unsummarised WHERE sequence <= ?", (last,))


def descriptions(database: Database) -> dict[str, Described]:
    rows = database.query("SELECT subject, body FROM summarised")
    return {subject: msgspec.msgpack.decode(body, type=Described) for subject, body in rows}


def describe(connection: sqlite3.Connection, subject: str, described: Described) -> None:
    body = msgspec.msgpack.encode(described)
    connection.execute("INSERT OR REPLACE INTO summarised VALUES (?, ?)", (subject, body))


def period_at(database: Database, subject: str, meter: int, period: int) -> Period:
    sql = "SELECT usage, backfill, sums FROM summaries WHERE (subject, meter, period) = (?, ?, ?)"
    for usage, backfill, sums in database.query(sql, subject, meter, period):
        return Period(math.nan if usage is None else usage, bool(backfill), array("d", sums))
    return Period()


def save_periods(connection: sqlite3.Connection, periods: dict[tuple[str, int, int], Period]) -> None:
    """By machine, meter and period."""
    connection.executemany(
        "INSERT OR REPLACE INTO summaries VALUES (?, ?, ?, ?, ?, ?)",
        ((*key, each.usage, each.backfill, each.sums.tobytes()) for key, each in periods.items()),
    )


def trim(connection: sqlite3.Connection, subject: str) -> None:
    connection.execute(
        "DELETE FROM summaries WHERE subject = ?1 AND (meter, period) <= (SELECT meter, period FROM summaries"
        " WHERE subject = ?1 ORDER BY 1 DESC, 2 DESC LIMIT 1 OFFSET ?2)",
        (subject, MOST_PERIODS),
    )


def forget(connection: sqlite3.Connection, subject: str, column: int | None) -> None:
    """One sensor's sums, or all."""
    sql = "DELETE FROM summaries WHERE subject = ? RETURNING meter, period, usage, backfill, sums"
    kept = {}
    for meter, period, usage, backfill, body in connection.execute(sql, (subject,)).fetchall():
        sums = array("d", body)
        del sums[slice(None) if column is None else slice(4 * column, 4 * column + 4)]
        if any(sums[COUNT::4]):
            kept[subject, meter, period] = Period(usage, backfill, sums)
    save_periods(connection, kept)


def summary_since(
    database: Database, subject: str, meter: int, sensors: list[str], step: float, first: int, most: int
) -> Summary:
    """Of the latest periods from the `first` on. They are gathered into periods of `step`, which may have changed."""
    rows = database.query(
        "SELECT period, usage, backfill, sums FROM summaries WHERE subject = ? AND meter = ? AND period >= ?"
        " ORDER BY 1 DESC LIMIT ?",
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
