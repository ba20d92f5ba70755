"""What people have said and done, with who and when. Entries are only ever added."""

import sqlite3
import time
from datetime import datetime
from typing import Literal

from pydantic import BaseModel, Field

from service.alarms.model import MonitorName
from service.alarms.wording import time_at
from service.events.fields import Time
from service.storage.database import Database

Kind = Literal["acknowledged", "unacknowledged", "worsened", "note", "repair", "revoked", "verdict", "tuned"]
Verdict = Literal["real", "not_useful", "sensor_fault"]
_EFFECT = (
    "CASE WHEN kind != 'repair' THEN NULL WHEN EXISTS (SELECT 1 FROM case_log r WHERE r.case_id = l.case_id"
    " AND r.kind = 'revoked' AND r.text = CAST(l.sequence AS TEXT)) THEN 'taken_back'"
    " WHEN is_only_logged THEN 'only_logged' ELSE 'applied' END"
)


class Entry(BaseModel):
    kind: Kind
    at: Time = Field(description="When it was written.")
    who: str | None = Field(description="Null where no name was known, and for Forewarn's own entries.")
    text: str
    date: Time | None = Field(description="Of a repair.")
    sensors: list[str] = Field(description="Those that a repair or a tuning was of. None stands for all.")
    number: int = Field(0, description="By which a repair is taken back.")
    effect: Literal["applied", "only_logged", "taken_back"] | None = Field(None, description="Of a repair.")


class Verdicts(BaseModel):
    monitor: MonitorName
    cases: int = Field(description="Those with an episode of this monitor.")
    real: int
    not_useful: int
    sensor_fault: int


def write_entry(
    connection: sqlite3.Connection,
    case: str | None,
    subject: str,
    kind: Kind,
    who: str | None,
    text: str = "",
    date: datetime | None = None,
    sensors: tuple[str, ...] = (),
    is_only_logged: bool = False,
) -> None:
    """The text of a `revoked` entry is the number of its repair."""
    when = date and date.timestamp()
    connection.execute(
        "INSERT INTO case_log VALUES (NULL, ?, ?, ?, ?, ?, ?, ?, ?, ?)",
        (case, subject, kind, time.time(), who, text, when, "\n".join(sensors), is_only_logged),
    )


def entries_of_case(database: Database, case: str) -> list[Entry]:
    return _entries(database, "case_id = ?", case)


def entries_of_subject(database: Database, subject: str, kind: Kind) -> list[Entry]:
    return _entries(database, "subject = ? AND kind = ?", subject, kind)


def repairs(database: Database) -> list[tuple[str, float, list[str]]]:
    """Each one's subject, date and sensors."""
    rows = database.query(
        f"SELECT subject, date, sensors FROM case_log l WHERE date IS NOT NULL AND {_EFFECT} != 'taken_back'"
    )
    return [(subject, date, sensors.split("\n") if sensors else []) for subject, date, sensors in rows]


def _entries(database: Database, where: str, *values: str) -> list[Entry]:
    rows = database.query(
        f"SELECT kind, at, who, text, date, sensors, sequence, {_EFFECT} FROM case_log l WHERE {where}"
        " ORDER BY sequence",
        *values,
    )
    return [
        Entry(
            kind=kind,
            at=time_at(round(at, 3)),
            who=who,
            text=text,
            date=None if date is None else time_at(date),
            sensors=sensors.split("\n") if sensors else [],
            number=number,
            effect=effect,
        )
        for kind, at, who, text, date, sensors, number, effect in rows
    ]


def acknowledge_case(connection: sqlite3.Connection, case: str, who: str | None, is_taken: bool) -> bool:
    """With all its open episodes. False if no such case is open."""
    episodes = "SELECT episode FROM case_episodes WHERE case_id = ? AND is_open = 1"
    if is_taken:
        connection.execute(f"INSERT OR IGNORE INTO acknowledgements {episodes}", (case,))
    else:
        connection.execute(f"DELETE FROM acknowledgements WHERE episode IN ({episodes})", (case,))
    return _set_acknowledged(connection, case, who, is_taken)


def follow_episode(connection: sqlite3.Connection, episode: str, who: str | None) -> None:
    """After one episode was acknowledged or let go: a case is acknowledged when all its open ones are."""
    for case, is_taken, was_taken in connection.execute(
        "SELECT id, NOT EXISTS (SELECT 1 FROM case_episodes o WHERE o.case_id = id AND o.is_open = 1"
        " AND o.episode NOT IN (SELECT episode FROM acknowledgements)), acknowledged"
        " FROM cases JOIN case_episodes ON case_id = id WHERE episode = ?",
        (episode,),
    ).fetchall():
        if is_taken != was_taken:
            _set_acknowledged(connection, case, who, bool(is_taken))


def _set_acknowledged(connection: sqlite3.Connection, case: str, who: str | None, is_taken: bool) -> bool:
    row = connection.execute(
        "SELECT subject, acknowledged, owner FROM cases WHERE id = ? AND is_open", (case,)
    ).fetchone()
    state = (is_taken, who if is_taken else None)
    if row and row[1:] != state:
        connection.execute("UPDATE cases SET acknowledged = ?, owner = ? WHERE id = ?", (*state, case))
        write_entry(connection, case, row[0], "acknowledged" if is_taken else "unacknowledged", who)
    return row is not None


def give_verdict(
    connection: sqlite3.Connection, case: str, subject: str, who: str | None, verdict: Verdict
) -> None:
    if connection.execute(
        "UPDATE cases SET verdict = ?1 WHERE id = ?2 AND verdict IS NOT ?1", (verdict, case)
    ).rowcount:
        write_entry(connection, case, subject, "verdict", who, verdict)


def count_verdicts(database: Database) -> list[Verdicts]:
    rows = database.query(
        "SELECT monitor, count(*), total(verdict = 'real'), total(verdict = 'not_useful'),"
        " total(verdict = 'sensor_fault') FROM (SELECT DISTINCT monitor, case_id FROM case_episodes)"
        " JOIN cases ON id = case_id WHERE id NOT IN void_cases GROUP BY 1 ORDER BY 2 DESC, 1"
    )
    return [Verdicts(**dict(zip(Verdicts.model_fields, row, strict=True))) for row in rows]
