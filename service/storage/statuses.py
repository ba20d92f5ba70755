"""The latest status of each series, and the sensors' snapshots for stepping back."""

import json
import sqlite3
import time
from collections import Counter
from collections.abc import Iterable

from service.alarms.model import SeriesKey, Status
from service.alarms.wording import DAY
from service.config.tuning import Tuned
from service.events.base import Stream
from service.storage.alarms import search_words
from service.storage.cases.filing import save_present
from service.storage.database import Database


def save_statuses(connection: sqlite3.Connection, statuses: Iterable[Status]) -> None:
    now, rows, snapshots, ticks, present = time.time(), [], [], [], []
    for status in statuses:
        figures = status.figures
        words = search_words(status)
        body = status.model_dump_json(exclude={"snapshot"}).encode()
        numbers = (figures.get("false_per_month"), figures.get("readings", 0), figures.get("silent_after"))
        idle_since = now if status.phase in ("stopped", "paused") else None
        tuned = json.dumps(figures["tuned"]) if "tuned" in figures else None
        rows.append(
            (*status.key, status.phase, words, *numbers, now, idle_since, _is_live(status, now), body, tuned)
        )
        present += [
            (a.id, status.present[a.episode]) for a in status.open_alarms if a.episode in status.present
        ]
        if (tick_at := figures.get("tick_at")) and now - tick_at < DAY:  # Loaded history waits for no one.
            ticks.append((status.subject, status.sensor, tick_at, max(tick_at, now + figures["tick_after"])))
        if status.snapshot:
            # One a day of event time, and one more for each change in the alarms.
            at = figures.get("time")
            slot = f"{'' if at is None else int(at // DAY)}/{'/'.join(alarm.id[:6] for alarm in status.open_alarms)}"
            snapshots.append((status.subject, status.sensor, slot, at, now, status.snapshot))
    connection.executemany(
        "INSERT INTO statuses VALUES (?, ?, ?, ?, ?, ?, ?, ?, ?, ?, 0, ?, ?, ?) ON CONFLICT DO UPDATE SET"
        " phase = excluded.phase, words = excluded.words, false_per_month = excluded.false_per_month,"
        " silent_after = excluded.silent_after, body = excluded.body, readings = excluded.readings,"
        " live = iif(readings = excluded.readings, live, excluded.live),"
        " idle_for = iif(readings = excluded.readings, idle_for + coalesce(excluded.heard_at - idle_since, 0), 0),"
        " idle_since = excluded.idle_since, tuned = excluded.tuned,"
        " heard_at = iif(readings = excluded.readings, heard_at, excluded.heard_at)",
        rows,
    )
    connection.executemany(
        "INSERT INTO snapshots VALUES (?, ?, ?, ?, ?, ?) ON CONFLICT DO UPDATE SET"
        " at = excluded.at, stored_at = excluded.stored_at, state = excluded.state",
        snapshots,
    )
    connection.executemany(
        "INSERT INTO awaited_ticks VALUES (?, ?, ?, ?) ON CONFLICT DO UPDATE SET"
        " due = iif(at = excluded.at, due, excluded.due), at = excluded.at",
        ticks,
    )
    save_present(connection, present)


def _is_live(status: Status, now: float) -> bool:
    """Loaded history is not a sensor that has just fallen silent."""
    at, patience = status.figures.get("time"), status.figures.get("silent_after")
    return patience is not None and (at is None or now - at < patience + DAY)


def delete_statuses(connection: sqlite3.Connection, keys: Iterable[SeriesKey]) -> None:
    for key in keys:
        connection.execute("DELETE FROM statuses WHERE stream = ? AND subject = ? AND sensor = ?", key)
        connection.execute("DELETE FROM snapshots WHERE subject = ? AND sensor = ?", key[1:])


def page_of_statuses(
    database: Database, after: int, limit: int, search: str = "", **equal: str | None
) -> list[tuple[int, bytes]]:
    filters = {column: value for column, value in equal.items() if value is not None}
    where = " AND ".join(["rowid > ?", "instr(words, ?)", *(f"{column} = ?" for column in filters)])
    sql = f"SELECT rowid, body FROM statuses WHERE {where} ORDER BY rowid LIMIT ?"
    return database.query(sql, after, search.casefold(), *filters.values(), limit)


def count_series(database: Database) -> list[tuple[str, str, int, int, float]]:
    """By stream and phase: how many, how many with a known pace, and their false warnings a month."""
    return database.query(
        "SELECT stream, phase, count(*), count(false_per_month), total(false_per_month) FROM statuses GROUP BY 1, 2"
    )


def paced_under_earlier_rules(database: Database) -> list[tuple[SeriesKey, float, float, Tuned]]:
    """Series that may not have been heard since the rules changed. Each has its false warnings a month as they were,
    the seconds between its readings or failures, and its tuning.
    """
    spacing, mtbf = (f"json_extract(CAST(body AS TEXT), '$.figures.{name}')" for name in ("spacing", "mtbf"))
    rows = database.query(
        f"SELECT stream, subject, sensor, false_per_month, coalesce({spacing}, {mtbf}, 0), tuned FROM statuses"
        " WHERE false_per_month IS NOT NULL AND heard_at < (SELECT max(at) FROM rule_changes)"
    )
    return [
        (SeriesKey(Stream(stream), subject, sensor), rate, pace, tuple(json.loads(tuned or "{}").items()))
        for stream, subject, sensor, rate, pace, tuned in rows
    ]


def snapshot_of(database: Database, key: SeriesKey, until: float | None) -> bytes | None:
    """The last by `until`; failing that, the first after it. One that was just reset has no time."""
    order = "stored_at DESC"
    if until is not None:
        order = f"at IS NULL, at > {until:f}, abs(at - {until:f}), stored_at > {until:f}, abs(stored_at - {until:f})"
    rows = database.query(
        f"SELECT state FROM snapshots WHERE subject = ? AND sensor = ? ORDER BY {order} LIMIT 1", *key[1:]
    )
    return rows[0][0] if rows else None


def statuses_of(database: Database, subject: str, limit: int = -1) -> list[tuple[Status, float]]:
    """Each with when its latest event arrived."""
    rows = database.query(
        "SELECT body, iif(sensor != '', heard_at, coalesce((SELECT stored_at FROM events e WHERE e.subject = s.subject"
        " AND e.stream = s.stream ORDER BY sequence DESC LIMIT 1), heard_at))"
        " FROM statuses s WHERE subject = ? ORDER BY rowid LIMIT ?",
        *(subject, limit),
    )
    return [(Status.model_validate_json(body), heard_at) for body, heard_at in rows]


def status_of(database: Database, key: SeriesKey) -> Status | None:
    rows = database.query("SELECT body FROM statuses WHERE stream = ? AND subject = ? AND sensor = ?", *key)
    return Status.model_validate_json(rows[0][0]) if rows else None


def sensors_by_machine(database: Database) -> dict[str, dict[str, int | None]]:
    """Each with the day of its last reading, if it has dates. Those that have been read for longest come first."""
    time, spacing = (f"json_extract(CAST(body AS TEXT), '$.figures.{name}')" for name in ("time", "spacing"))
    rows = database.query(
        f"SELECT subject, sensor, CAST({time} / {DAY} AS INTEGER) FROM statuses WHERE sensor != ''"
        f" ORDER BY readings * {spacing} DESC, sensor"
    )
    found: dict[str, dict[str, int | None]] = {}
    for asset, sensor, day in rows:
        found.setdefault(asset, {})[sensor] = day
    return found


def latest_readings(database: Database, assets: list[str]) -> dict[str, float | None]:
    """The time of the last that each one's monitors have told of."""
    rows = database.query(
        "SELECT subject, max(json_extract(CAST(body AS TEXT), '$.figures.time')) FROM statuses"
        " WHERE sensor != '' AND subject IN (SELECT value FROM json_each(?)) GROUP BY 1",
        json.dumps(assets),
    )
    return dict(rows)


def tuned_sensors(database: Database) -> list[tuple[str, str, dict[str, float | str]]]:
    rows = database.query("SELECT subject, sensor, tuned FROM statuses WHERE tuned IS NOT NULL ORDER BY 1, 2")
    return [(subject, sensor, json.loads(tuned)) for subject, sensor, tuned in rows]


def phases_of(database: Database, subject: str) -> Counter[str]:
    return Counter(
        dict(database.query("SELECT +phase, count(*) FROM statuses WHERE subject = ? GROUP BY 1", subject))
    )
