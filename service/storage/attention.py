"""Open episodes, and what people have said about them: acknowledgements and mutes."""

import sqlite3

from pydantic import BaseModel, Field

from service.alarms.model import Alarm, Present
from service.storage.database import Database

MUTED_UNTIL = "(SELECT max(until) FROM mutes m WHERE m.subject = a.subject AND until > ?)"
_OPEN = (
    "FROM open_episodes e JOIN alarms a ON a.sequence = e.latest "
    "LEFT JOIN acknowledgements k ON k.episode = e.episode"
)


class OpenEpisode(BaseModel):
    alarm: Alarm = Field(description="Its latest transition.")
    acknowledged: bool
    muted_until: float | None = Field(description="In seconds since 1970.")
    present: Present | None = Field(None, description="Its figures now, if they have moved.")


def open_episodes(
    database: Database, now: float, limit: int, skip: int = 0, search: str = "", **equal: str | None
) -> tuple[list[OpenEpisode], int]:
    """Worst first, then what is acknowledged or muted, and good news last; and how many there are in all."""
    filters = {column: value for column, value in equal.items() if value}
    where = " AND ".join(["instr(a.words, ?)", *(f"a.{column} = ?" for column in filters)])
    values = [search.casefold(), *filters.values()]
    rows = database.query(
        f"SELECT body, k.episode IS NOT NULL AS acknowledged, {MUTED_UNTIL} AS muted,"
        f" (SELECT present FROM case_episodes WHERE episode = e.episode) {_OPEN} WHERE {where}"
        " ORDER BY severity = 'info', acknowledged OR muted IS NOT NULL, severity != 'critical',"
        " coalesce(a.p_value, 0), a.sequence LIMIT ? OFFSET ?",
        *(now, *values, limit, skip),
    )
    ((total,),) = database.query(f"SELECT count(*) {_OPEN} WHERE {where}", *values)
    found = [
        OpenEpisode(
            alarm=Alarm.model_validate_json(body),
            acknowledged=a,
            muted_until=m,
            present=p and Present.model_validate_json(p),
        )
        for body, a, m, p in rows
    ]
    return found, total


def acknowledge(connection: sqlite3.Connection, episode: str, acknowledged: bool) -> bool:
    """False if no such episode is open."""
    if not connection.execute("SELECT 1 FROM open_episodes WHERE episode = ?", (episode,)).fetchone():
        return False
    change = (
        "INSERT OR IGNORE INTO acknowledgements VALUES (?)"
        if acknowledged
        else "DELETE FROM acknowledgements WHERE episode = ?"
    )
    connection.execute(change, (episode,))
    return True


def mute(connection: sqlite3.Connection, subject: str, until: float) -> None:
    connection.execute("INSERT OR REPLACE INTO mutes VALUES (?, ?)", (subject, until))


def muted_until(database: Database, subject: str, now: float) -> float | None:
    rows = database.query("SELECT until FROM mutes WHERE subject = ? AND until > ?", subject, now)
    return rows[0][0] if rows else None
